"""Designs at the edges of their formulas: weights near 1 or 0, stages taken whole, and lone units."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.design import stages
from finpop_core.design.algebra import dependent_columns
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import SmallSampleCorrection
from finpop_core.design.textbook import Form
from tests import dense
from tests.dense import CLUSTERS, SIZES, close, covariance, indicators, limits, rows
from tests.design.test_replicated_statistics import KNOWN, replicated
from tests.estimators.test_fit import rough_rows, roughness


def whole(survey, used=None):
    return Partition(survey, np.zeros(survey.n, dtype=np.intp), 1, used)


def rough(groups, statistic):
    return SmallSampleCorrection.of(groups, statistic, groups.covariance(statistic))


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
    assert Form("srs", np.array([40.0])).covariance(groups, groups.ratios([y])).variances == 0
    joint = np.where(np.eye(61), 0.5, 0.5 * 60 / 121)
    found = Form("joint", groups.sizes, joint).covariance(groups, groups.ratios([1e-6 * y])).variances
    close(found, [0.5e-12 * y.var(ddof=1) / 61])


def test_the_range_of_adjustments_is_over_the_rows_with_weight():
    frame = pd.DataFrame({"x": [50.0, 1, 2, 3], "w": [0, 1, 2, 4.0]})
    close(fp.calibrate(fp.Survey(frame, weight="w"), {"x": 21.5}, "linear").calibration.range, [1.1, 1.3])


def test_one_row_can_carry_a_category():
    frame = pd.DataFrame({"k": list("aaab"), "w": 5.0})
    close(fp.calibrate(fp.Survey(frame, weight="w"), {"k": {"a": 18, "b": 7}}).weights, [6, 6, 6, 7])


def test_small_counts_are_not_taken_for_percentages_of_the_known_size():
    close(fp.calibrate(fp.Survey(rows(), sizes=85), {"g": {"p": 35, "q": 25, "r": 20}}).population, 80)


def test_bounds_apply_to_replicates_once_they_are_on_the_populations_scale():
    frame = rows()
    surveys = (replicated(frame.assign(w=frame["w"] * total / frame["w"].sum())) for total in (61, 460))
    close(*(covariance(fp.direct(fp.calibrate(s, {"g": KNOWN}, "logit", bounds=(0.3, 3)), "y", "k")) for s in surveys))


def test_corrected_limits_do_not_depend_on_the_scale_of_the_weights():
    frame = rough_rows()
    surveys = (fp.Survey(frame.assign(w=frame["w"] * scale), "h", weight="w", cluster="c") for scale in (1, 1e-8))
    close(*(limits(fp.direct(each, "y")) for each in surveys))


def test_calibration_to_nearly_as_many_totals_as_rows_at_most_doubles_an_error():
    frame = rows().head(12).assign(k=[0, *range(11)])
    groups = whole(fp.calibrate(fp.Survey(frame, weight="w"), {"k": dict.fromkeys(range(11), 8)}))
    close(rough(groups, groups.totals([frame["y"].to_numpy()])).inflation, [2])


def test_a_cluster_without_answers_does_not_count_in_the_jackknife():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    used, y = ~frame["c"].isin([2, 5, 12]).to_numpy(), frame["y"].to_numpy() + 90 * (frame["c"] == 6).to_numpy()
    groups, expected = whole(survey, used), roughness(frame, w, y, used[:, None] * 1.0, units)[0]
    assert expected > 1
    close(rough(groups, groups.ratios([y * used])).inflation, expected)


def test_the_correlation_within_clusters_stops_at_one():
    frame = rows().assign(y=lambda frame: np.select([frame["c"] == 6, frame["c"] == 3], [30.0, -30], frame["c"] / 9))
    survey, w, _, units = dense.design("clusters", frame)
    groups, y = whole(survey), frame["y"].to_numpy()
    close(rough(groups, groups.ratios([y])).df, roughness(frame, w, y, np.ones((61, 1)), units)[1])
