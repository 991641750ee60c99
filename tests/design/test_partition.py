"""Each design's covariances and degrees of freedom, against dense quadratic forms."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.design import stages
from finpop_core.design.algebra import dependent_columns
from finpop_core.design.partition import Partition
from finpop_core.design.textbook import covariance_in_form
from tests import dense
from tests.dense import CLUSTERS, SIZES, close, covariance, indicators, limits, linearised, rows, stage
from tests.design.test_replicated_statistics import KNOWN, replicated


@pytest.mark.parametrize("name", ["stratified", "weighted", "clusters", "two stages"])
@pytest.mark.parametrize("statistic", ["mean", "total", "ratio"])
def test_groups_and_the_whole_have_the_covariance_of_the_quadratic_form(name, statistic):
    frame = rows()
    survey, w, Q, units = dense.design(name, frame)
    D, over = np.column_stack([indicators(frame["g"]), np.ones(len(w))]), "x" if statistic == "ratio" else None
    estimate, Z = linearised(w, frame["gappy"], D, statistic, frame.get(over))
    result = fp.direct(survey, "gappy", "g", statistic, denominator=over, overall=True, interval="classical")
    close(result.table["estimate"], estimate)
    close(covariance(result), Z.T @ Q @ Z)
    close(result.table["df"], dense.degrees(frame, units, D * frame[["gappy"]].notna().to_numpy()))


@pytest.mark.parametrize("room", [0, 10**6])
def test_shares_have_that_covariance_whether_or_not_their_totals_fit_in_a_dense_table(room, monkeypatch):
    monkeypatch.setattr(stages, "DENSE", room)
    frame = rows().assign(g=lambda frame: frame["g"] == "p")
    survey, w, Q, _ = dense.design("two stages", frame)
    estimate, Z = dense.shares(w, frame["k"], np.column_stack([indicators(frame["g"]), np.ones(len(w))]))
    result = fp.direct(survey, "k", "g", "proportion", overall=True)
    close(result.table["estimate"], estimate)
    close(covariance(result), Z.T @ Q @ Z)


def test_three_stages_each_count_by_the_fractions_above_them():
    frame = rows().loc[np.repeat(np.arange(61), 2)].reset_index(drop=True)
    frame = frame.assign(y=frame["y"] + np.sin(frame.index), people=3 + frame["row"] % 3)
    survey = fp.Survey(frame, "h", cluster=["c", "row"], cluster_counts=[CLUSTERS, "units", "people"])
    first = (frame.groupby("h")["c"].transform("nunique") / frame["h"].map(CLUSTERS)).to_numpy()
    second = (frame.groupby("c")["row"].transform("nunique") / frame["units"]).to_numpy()
    Q = stage(frame["h"], frame["c"], CLUSTERS)
    Q += first * stage(frame["c"], frame["row"], frame.groupby("c")["units"].first())
    Q += first * second * stage(frame["row"], frame.index, frame.groupby("row")["people"].first())
    z = frame["y"] * frame["people"] / 2 / first / second
    close(fp.direct(survey, "y", statistic="total").table[["estimate", "se"]], [[z.sum(), np.sqrt(z @ Q @ z)]])
    close(survey.cluster_counts, list(CLUSTERS.values()))


@pytest.mark.parametrize("lonely", ["adjust", "average", "remove", "certainty"])
def test_a_lone_cluster_adds_what_its_treatment_says(lonely):
    frame, counts = rows(), {**CLUSTERS, "d": 5}
    frame.loc[frame["c"] == 14, "h"] = "d"
    alone = (frame["h"] == "d").to_numpy()
    Q = stage(frame["h"], frame["c"], counts) * (4 / 3 if lonely == "average" else 1)
    Q += np.outer(alone, alone) * (1 - 1 / 5) * (lonely == "adjust")
    Z = linearised(frame["w"].to_numpy(), frame["y"], indicators(frame["g"]), "total")[1]
    survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts=counts, lonely=lonely)
    close(covariance(fp.direct(survey, "y", "g", "total")), Z.T @ Q @ Z)
    assert survey.is_lonely.tolist() == [False, False, False, True]


def test_where_every_cluster_was_taken_the_rows_give_the_variance_and_the_degrees_of_freedom():
    frame, counts = rows(), {**CLUSTERS, "b": 6}
    frame.loc[frame["c"] == 5, "w"] = 1.0
    survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts=counts)
    inside = stage(frame["c"], frame["row"], frame.groupby("c")["w"].sum()) * (frame["h"] == "b").to_numpy()
    Z = linearised(frame["w"].to_numpy(), frame["y"], indicators(frame["h"]), "total")[1]
    result = fp.direct(survey, "y", "h", "total")
    close(covariance(result), Z.T @ (stage(frame["h"], frame["c"], counts) + inside) @ Z)
    assert result.table["df"].tolist() == [3, 25 - 6, 4]
    assert all(dense.flagged(result, "stage assumed"))


def test_a_stratum_that_was_wholly_observed_is_known_and_the_others_are_not():
    frame = rows()
    inside = frame.groupby("c")["c"].transform("size")
    whole = frame.assign(units=inside + (frame["c"] == 9) + 2 * (frame["h"] == "c"))
    for survey in (
        fp.Survey(frame, "h", {**SIZES, "a": 16}),
        fp.Survey(whole, "h", cluster="c", cluster_counts=[{"a": 4, "b": 6, "c": 9}, "units"]),
        fp.Survey(frame.assign(w=frame["w"].mask(frame["h"] == "a", 1)), "h", {**SIZES, "a": 16}, "w", "c"),
    ):
        result = fp.direct(survey, "k", "h", "proportion", category="k")
        assert (result.table["upper"] == result.table["lower"]).tolist() == [True, False, False]
        assert dense.flagged(result, "thin") == [False, True, True]
        assert all(dense.flagged(fp.direct(survey, "y", "g"), "thin")[1:])


def test_a_domain_has_fewer_degrees_of_freedom_than_clusters_and_no_more_than_its_strata_give():
    frame = rows()
    frame["d"] = np.select([frame["c"] < 3, frame["c"] == 3, frame["c"] < 6], ["few", "one", "pair"], "wide")
    survey = fp.Survey(frame, "h", weight="w", cluster="c")
    assert fp.direct(survey, "y", "d").table["df"].tolist() == [2, 1, 1, 8]
    assert fp.direct(survey, "y").table["df"].tolist() == [15 - 3]


def jackknife(frame):
    return {f"j{c}": frame["w"] * (frame["c"] != c) * 15 / 14 for c in range(15)}


def test_with_replicates_a_domain_has_fewer_degrees_of_freedom_than_rows():
    frame = rows()
    frame["d"] = np.select([frame["row"] == 0, frame["row"] % 30 == 1, frame["row"] % 12 == 2], [0, 1, 2], 3)
    columns = jackknife(frame)
    survey = fp.Survey(frame.assign(**columns), weight="w", replicates=fp.Replicates(list(columns), "jk1"))
    assert fp.direct(survey, "y", "d").table["df"].tolist() == [1, 1, 4, 14]


@pytest.mark.parametrize(("rank", "df"), [(1, 1), (2, 1), (3, 2), (5, 4), (6, 5)])
def test_replicates_have_their_rank_less_one_however_many_rows_there_are(rank, df):
    rng = np.random.default_rng(rank)
    mixing = np.eye(6) if rank == 6 else rng.dirichlet(np.ones(rank), 6).T
    weights = pd.DataFrame(rng.uniform(2, 8, (700, rank)) @ mixing).add_prefix("r")
    survey = fp.Survey(weights.assign(w=5.0), weight="w", replicates=fp.Replicates(list(weights), "brr"))
    assert fp.direct(survey, "r0").table["df"].item() == df


@pytest.mark.parametrize("centre", ["estimate", "mean"])
@pytest.mark.parametrize("multipliers", [False, True])
def test_replicates_that_count_for_nothing_or_empty_a_group_stay_out_of_its_centre(centre, multipliers):
    frame = rows().assign(d=lambda frame: np.minimum(frame["c"] // 2, 2))
    W = np.random.default_rng(1).uniform(0.4, 1.7, (7, 61)) * frame["w"].to_numpy()
    W[2, frame["d"] == 0] = 0
    rscales, given = np.array([0.5, 0, 0.8, 0.3, 1.4, 0.6, 0.9]), W / frame["w"].to_numpy() if multipliers else W
    declared = fp.Replicates(list("ABCDEFG"), "jkn", rscales=rscales, centre=centre)
    survey = fp.Survey(frame.assign(**dict(zip("ABCDEFG", given, strict=True))), weight="w", replicates=declared)
    D = indicators(frame["d"])
    with np.errstate(invalid="ignore"):
        means = (W * frame["y"].to_numpy()) @ D / (W @ D)
    middle = np.nanmean(means[rscales > 0], 0) if centre == "mean" else linearised(frame["w"].values, frame["y"], D)[0]
    gaps = np.nan_to_num(means - middle)
    close(covariance(fp.direct(survey, "y", "d")), gaps.T * rscales @ gaps)
    close(fp.tabulate(survey, ["y"], ["d"]).table.query("domain != 'All'")["se"], np.sqrt(rscales @ gaps**2))


@pytest.mark.parametrize("form", ["planned", "unplanned", "poisson", "srs"])
def test_textbook_forms_leave_out_the_rows_with_no_value(form):
    frame = rows()
    frame.loc[[0, 1, 2], "g"] = ["s", "t", "t"]
    w, answered, D = frame["w"].to_numpy(), frame["gappy"].notna(), indicators(frame["g"])
    parents, sizes = frame["g"].where(answered, "gap"), frame[answered].groupby("g")["w"].sum()
    Q = {
        "planned": stage(parents, frame["row"]),
        "unplanned": stage(np.zeros(61), frame["row"]),
        "poisson": np.diag(1 - 1 / w),
        "srs": stage(parents, frame["row"], {**sizes, "gap": 99}),
    }[form]
    Z = linearised(w, frame["gappy"], D, "total")[1]
    table = fp.direct(fp.Survey(frame, weight="w"), "gappy", "g", "total", variance=form).table
    several = table["n"] > 1
    close(table["se"][several], np.sqrt(np.diag(Z.T @ Q @ Z))[several])
    close(table["df"], np.maximum(table["n"] - 1, 1))


@pytest.mark.parametrize("form", ["joint", "sen_yates_grundy"])
def test_the_joint_probabilities_of_a_stratified_sample_give_its_covariances(form):
    frame = rows().assign(g=lambda frame: frame["g"] == "p")
    survey, w, Q, _ = dense.design("stratified", frame)
    N, H = frame["h"].map(SIZES).to_numpy(), indicators(frame["h"])
    joint = np.where(H @ H.T, (N / w - 1) / (N - 1) / w, np.outer(1 / w, 1 / w))
    np.fill_diagonal(joint, 1 / w)
    Z = dense.shares(w, frame["k"], indicators(frame["g"]))[1]
    close(covariance(fp.direct(survey, "k", "g", "proportion", variance=form, joint=joint)), Z.T @ Q @ Z)


def test_a_part_of_a_sample_stands_for_the_same_population():
    frame = rows()
    keep, columns = (frame["c"] % 3 > 0).to_numpy(), jackknife(frame)
    kept = frame[keep]
    scale = kept["h"].map(frame.groupby("h")["w"].sum() / kept.groupby("h")["w"].sum())
    drawn = {h: k / CLUSTERS[h] for h, k in frame.groupby("h")["c"].nunique().items()}
    part = fp.Survey(frame, "h", weight="w", cluster="c", fractions=drawn).part(keep)
    close(part.weights, kept["w"] * scale)
    close(part.fraction, [2 / 11, 4 / 9, 4 / 23])
    replicated = fp.Survey(frame.assign(**columns), "h", weight="w", replicates=fp.Replicates(list(columns), "jk1"))
    close(replicated.part(keep).frame["j4"], columns["j4"][keep] * scale)


@pytest.mark.parametrize(
    ("weights", "relative"),
    [
        ([0.5, 1.5, 1, 1], True),
        ([1, 1, 1, 1], True),
        ([1, 1, 1, 1.01], False),
        ([0, 0, 1.5, 1.5], False),
        ([0.7, 9, 9, 9], True),
        ([0.75, 9, 9, 9], False),
        ([-2, 9, 9, 9], False),
    ],
)
def test_weights_that_average_one_or_fall_well_below_it_do_not_count_the_population(weights, relative):
    assert fp.Survey(pd.DataFrame({"w": weights}), weight="w").relative_weights == relative


def test_a_design_is_simple_only_with_equal_weights_that_agree_with_its_fractions():
    frame = rows().assign(w=lambda frame: frame["h"].map({"a": 4.0, "b": 2.5, "c": 10.0}))
    fractions = {"a": 0.25, "b": 0.4, "c": 0.1}
    assert fp.Survey(frame, "h", weight="w", fractions=fractions).simple
    assert not fp.Survey(frame, "h", weight="w", fractions={**fractions, "b": 0.41}).simple
    assert not fp.Survey(frame.assign(w=frame["w"] + 1e-4 * (frame["row"] == 3)), "h", weight="w").simple
    census = frame.assign(w=1.0)
    assert not fp.Survey(census, weight="w", fractions=1.0).relative_weights
    assert fp.Survey(census, weight="w", fractions=0.9).relative_weights


def test_a_row_with_weight_only_in_replicates_counts_in_the_variance():
    frame = pd.DataFrame({"y": [1.0, 4, 9, 30], "w": [5, 7, 0, 0], "A": [4, 6, 1, 0], "B": [7, 6, 0, 0]})
    table = fp.direct(
        fp.Survey(frame, weight="w", replicates=fp.Replicates(["A", "B"], "brr")), "y", None, "total"
    ).table
    close(table[["n", "estimate", "se"]], [[3, 33, np.sqrt(((37 - 33) ** 2 + (31 - 33) ** 2) / 2)]])


def whole(survey, used=None):
    return Partition(survey, np.zeros(survey.n, dtype=np.intp), 1, used)


def test_tiny_columns_are_not_taken_for_dependent_ones():
    X = 1e-8 * np.array([[1.0, 0, 1], [0, 1, 1], [2, 1, 3]])
    assert dependent_columns(X.T @ X).tolist() == [False, False, True]


def test_the_first_row_counts_toward_the_rank_of_replicates():
    frame = pd.DataFrame({"w": 1.0, "A": [1.5, 1, 1, 1], "B": 1.0, "C": 1.0, "D": [1, 1, 0.5, 1.5]})
    assert fp.Survey(frame, weight="w", replicates=fp.Replicates(list("ABCD"), "brr")).replicate_weights.df == 2


def test_a_weightless_row_counts_only_if_a_replicate_weighs_it():
    frame = pd.DataFrame({"w": [0, 0, 5, 5.0], "A": [0, 1, 4, 5.0], "B": [0, 0, 6, 4.0]})
    survey = fp.Survey(frame, weight="w", replicates=fp.Replicates(["B", "A"], "brr", multipliers=False))
    assert survey.counts_toward_estimates().tolist() == [False, True, True, True]
    swapped = fp.Survey(frame, weight="w", replicates=fp.Replicates(["A", "B"], "brr", multipliers=False))
    assert swapped.counts_toward_estimates().tolist() == [False, True, True, True]


def test_a_group_without_answers_is_not_blamed_on_the_replicates():
    frame = rows().assign(y=lambda frame: frame["y"].mask(frame["g"] == "q"))
    assert not any("Some replicates" in note for note in fp.direct(replicated(frame), "y", "g").notes)


@pytest.mark.parametrize(
    ("weights", "design", "relative"), [([0.2, 3.8], {"fractions": 0.5}, False), ([0.5, 1.9], {}, True)]
)
def test_weights_below_one_count_the_population_only_if_a_fraction_bears_them_out(weights, design, relative):
    assert fp.Survey(pd.DataFrame({"w": weights * 5}), weight="w", **design).relative_weights == relative


def test_with_sizes_the_weights_come_from_the_stages_only_if_there_are_two_and_both_are_counted():
    frame = rows()
    h, c = frame["h"], frame["c"]
    two = fp.Survey(frame, "h", SIZES, cluster="c", cluster_counts=[CLUSTERS, "units"])
    first = h.map(CLUSTERS) / frame.groupby("h")["c"].transform("nunique")
    close(two.weights, first * frame["units"] / c.map(c.value_counts()))
    assert two.unequal_weights().all()
    one = fp.Survey(frame, "h", SIZES, cluster="c", cluster_counts=CLUSTERS)
    close(one.weights, h.map(SIZES) / h.map(h.value_counts()))


def test_a_second_stage_adds_nothing_after_a_first_that_is_not_counted():
    surveys = (fp.Survey(rows(), "h", {**SIZES, "a": 16}, cluster=each) for each in ("c", ["c", "row"]))
    close(*(limits(fp.direct(each, "y")) for each in surveys))


@pytest.mark.parametrize(("fractions", "assumed"), [([1, 1], True), ([0.5, 1], False), ([1, 0.5], False)])
def test_a_stage_of_rows_is_assumed_only_below_stages_that_were_all_taken_whole(fractions, assumed):
    survey = fp.Survey(rows(), weight="w", cluster=["h", "c"], fractions=fractions)
    assert survey.stage_assumed == assumed


def test_an_assumed_stage_takes_every_row_of_the_other_strata():
    frame = rows()
    survey = fp.Survey(frame, "h", weight="w", cluster="c", cluster_counts={**CLUSTERS, "a": 4})
    clusters = frame.groupby("c")["w"]
    close(survey.stages[-1].fraction, np.where(np.arange(15) < 4, 1 / clusters.mean(), 1))


def test_sparse_products_leave_a_lone_cluster_uncentred_as_dense_ones_do(monkeypatch):
    survey = fp.Survey(rows().query("c > 2"), "h", weight="w", cluster="c", lonely="adjust")
    expected = covariance(fp.direct(survey, "y", "g"))
    monkeypatch.setattr(stages, "DENSE", 0)
    close(covariance(fp.direct(survey, "y", "g")), expected)


def test_only_the_subpopulation_stands_in_for_its_missing_values():
    frame = rows().assign(inside=lambda frame: (frame["k"] != "l") * 1)
    survey, own = fp.Survey(frame, weight="w", subpopulation="inside"), frame.query("inside == 1")
    found = fp.direct(survey, "gappy", "g", estimator="horvitz_thompson", domain_sizes=KNOWN).table["estimate"]
    w, D = own["w"].to_numpy(), indicators(own["g"])
    close(found, dense.linearised(w, own["gappy"], D)[0] * (w @ D) / list(KNOWN.values()))


@pytest.mark.parametrize(("at", "share"), [(2, 0.2), (3, 0.2), (1, 0.6)])
def test_the_share_above_a_value_is_the_share_at_it_only_if_nothing_is_above(at, share):
    groups = whole(fp.Survey(pd.DataFrame({"y": range(5)}), sizes=50))
    close(groups.share_above(np.array([1.0, 1, 2, 2, 3]), np.array([at])).estimate, [[share]])


def test_a_textbook_fraction_stops_at_one_and_joint_variances_may_be_small():
    frame = rows()
    y, groups = frame["y"].to_numpy(), whole(fp.Survey(frame, sizes=122))
    assert covariance_in_form(groups, groups.ratios([y]), "srs", np.array([40.0])).variances == 0
    joint = np.where(np.eye(61), 0.5, 0.5 * 60 / 121)
    found = covariance_in_form(groups, groups.ratios([1e-6 * y]), "joint", groups.sizes, joint).variances
    close(found, [0.5e-12 * y.var(ddof=1) / 61])
