import itertools

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.estimators.wording import MEANINGS
from tests import dense
from tests.dense import SIZES, close, covariance, flagged, indicators, linearised, rows


def row(result, label="All"):
    return result.table.iloc[result.row(label)]


def test_every_value_of_r_survey_is_matched(reference, schools, districts):
    expected = pd.read_csv(reference / "schools" / "expected.csv", keep_default_na=False)
    assert len(expected) == 36
    for case in expected.itertuples():
        variable, _, denominator = case.variable.partition("/")
        survey = schools if case.sample == "stratified" else districts
        found = row(
            fp.direct(survey, variable, case.by or None, case.statistic, denominator=denominator or None), case.domain
        )
        assert (found["estimate"], found["se"]) == pytest.approx((case.estimate, case.se), rel=1e-10)


def test_intervals_design_effects_and_quantiles_match_r_survey(schools):
    """The quoted values are R survey 4.1's."""
    mean = row(fp.direct(schools, "api00"))
    assert (mean["lower"], mean["upper"], mean["deff"]) == pytest.approx((643.732188272, 680.842538047, 1.20445726854))
    assert row(fp.direct(schools, "enroll", statistic="total"))["deff"] == pytest.approx(0.362018122363)
    share = row(fp.direct(schools, "awards", statistic="proportion"))
    assert (share["lower"], share["upper"]) == pytest.approx((0.567218701480, 0.706354783014))
    for level, *expected in ((0.5, 668, 13.1840557882, 642, 694), (0.9, 836, 14.9588325289, 806, 865)):
        found = row(fp.direct(schools, "api00", statistic="quantile", quantile=level))
        assert found[["estimate", "se", "lower", "upper"]].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("lonely", "total", "mean"),
    [
        ("adjust", 115114.472583, 9.41984161017),
        ("average", 132190.961822, 10.7802943358),
        ("certainty", 114480.731089, 9.33600875507),
        ("remove", 114480.731089, 9.33600875507),
    ],
)
def test_lonely_treatments_match_r_survey(schools, lonely, total, mean):
    frame = schools.frame
    frame.loc[0, ["stype", "fpc"]] = "X", 44
    survey = fp.Survey(frame, "stype", "fpc", "pw", lonely=lonely)
    assert row(fp.direct(survey, "enroll", statistic="total"))["se"] == pytest.approx(total)
    assert row(fp.direct(survey, "api00"))["se"] == pytest.approx(mean)
    assert row(fp.predictive(survey, "api00"))["se"] == pytest.approx(mean, rel=0.04)


def test_comparisons_use_the_covariance_as_r_survey_does(districts):
    result = fp.direct(districts, "api00", by="awards", interval="classical")
    assert fp.compare(result, "No", "Yes").table["se"][0] == pytest.approx(18.2656299981)
    gap = fp.compare(result, "No", "Yes", "gap").table.iloc[0]
    assert (gap["estimate"], gap["se"]) == pytest.approx(
        (100 * (1 - 651.815384615385 / 625.415094339623), 3.08384624875)
    )
    assert 0.05 < gap["probability_positive"] < 0.15


def test_totals_and_their_variances_are_unbiased_over_every_possible_sample():
    population = pd.DataFrame({"h": list("aaaabbbbb"), "g": list("pqpqppqqp"), "y": [3.0, 8, 1, 9, 20, 14, 31, 12, 25]})
    found = []
    for first, second in itertools.product(itertools.combinations(range(4), 3), itertools.combinations(range(4, 9), 3)):
        total = row(
            fp.direct(fp.Survey(population.iloc[[*first, *second]], "h", {"a": 4, "b": 5}), "y", "g", "total"), "p"
        )
        found.append((total["estimate"], total["se"] ** 2))
    estimates, variances = np.array(found).T
    assert estimates.mean() == pytest.approx(63)
    assert variances.mean() == pytest.approx(estimates.var())


def test_each_variance_form_is_its_textbook_formula(frame):
    survey, sizes = fp.Survey(frame, weight="w"), {"p": 7000, "q": 6500, "r": 6400}
    inside = frame[frame["g"] == "q"]
    a, y, n = inside["w"], inside["y"], len(inside)
    total, extended = (a * y).sum(), frame["w"] * frame["y"] * (frame["g"] == "q")
    formulas = {
        "planned": ((n * a * y - total) ** 2).sum() / (n * (n - 1)),
        "unplanned": ((360 * extended - total) ** 2).sum() / (360 * 359),
        "poisson": (a * (a - 1) * y**2).sum(),
        "with_replacement": 6500**2 * ((n / 6500 * a * y - total / 6500) ** 2).sum() / (n * (n - 1)),
    }
    for form, variance in formulas.items():
        mean = row(fp.direct(survey, "y", "g", estimator="horvitz_thompson", domain_sizes=sizes, variance=form), "q")
        assert (mean["estimate"], mean["se"]) == pytest.approx((total / 6500, variance**0.5 / 6500))
    simple = row(fp.direct(fp.Survey(frame, sizes=20_000), "y", "g", domain_sizes=sizes, variance="srs"), "q")
    assert (simple["estimate"], simple["se"] ** 2) == pytest.approx((y.mean(), (1 - n / 6500) * y.var() / n))


def test_exact_forms_are_their_double_sums():
    rng = np.random.default_rng(1)
    samples = np.array([np.isin(range(8), each) for each in itertools.combinations(range(8), 5)])
    chance = rng.dirichlet(np.full(len(samples), 20))
    joint = ((samples.T * chance) @ samples)[:5, :5]
    frame = pd.DataFrame({"y": [4.0, 9, 2, 7, 12], "g": list("ppqpp"), "w": 1 / np.diag(joint)})
    survey, a, y = fp.Survey(frame, weight="w"), frame["w"], frame["y"] * (frame["g"] == "p")
    pairs = list(itertools.product(range(5), repeat=2))

    def double_sum(z):
        return sum((a[k] * a[j] - 1 / joint[k, j]) * z[k] * z[j] for k, j in pairs)

    def variance(form, **options):
        return row(fp.direct(survey, "y", "g", "total", variance=form, joint=joint, **options), "p")["se"] ** 2

    assert variance("joint") == pytest.approx(double_sum(y))
    grundy = sum((1 / joint[k, j] / (a[k] * a[j]) - 1) * (a[k] * y[k] - a[j] * y[j]) ** 2 for k, j in pairs if j < k)
    assert variance("sen_yates_grundy") == pytest.approx(grundy)
    size = a[frame["g"] == "p"].sum()
    residual = (y - (a * y).sum() / size) * (frame["g"] == "p")
    assert variance("joint", domain_sizes={"p": 6, "q": 2}) == pytest.approx((6 / size) ** 2 * double_sum(residual))


def test_a_hajek_total_is_the_known_size_times_the_mean(stratified):
    mean = fp.direct(stratified, "y", "g").table
    total = fp.direct(stratified, "y", "g", "total", domain_sizes={"p": 1000, "q": 1100, "r": 1200}).table
    assert total[["estimate", "se"]].to_numpy() == pytest.approx(
        mean[["estimate", "se"]].to_numpy() * [[1000], [1100], [1200]]
    )
    with pytest.raises(fp.InputError, match="true sizes"):
        fp.direct(stratified, "y", "g", "total", estimator="hajek")


def test_a_proportion_never_observed_has_an_interval_within_bounds(frame):
    frame["yes"] = (frame.index == 0).astype(int)
    table = fp.direct(fp.Survey(frame, "h", weight="w"), "yes", "g", "proportion").table
    assert (table["lower"] >= 0).all() and (table["upper"] > 0.02).all()
    assert not table["flag"].str.contains("rare").any()
    classical = fp.direct(fp.Survey(frame, "h", weight="w"), "yes", "g", "proportion", interval="classical")
    assert classical.table["flag"].str.contains("rare").all()


def test_a_subpopulation_keeps_the_design(frame):
    frame["inside"] = frame["g"] == "p"
    restricted = fp.direct(
        fp.Survey(frame, "h", weight="w", cluster="c", subpopulation="inside"), "y", statistic="total"
    )
    domain = fp.direct(fp.Survey(frame, "h", weight="w", cluster="c"), "y", "g", "total")
    assert row(restricted)["se"] == pytest.approx(row(domain, "p")["se"])


def test_a_domain_of_one_unit_has_no_interval(frame):
    frame.loc[0, "g"] = "single"
    result = fp.direct(fp.Survey(frame, weight="w"), "y", "g")
    assert np.isnan(row(result, "single")[["se", "lower", "upper"]].astype(float)).all()
    assert any(MEANINGS["no interval"] in note for note in result.notes)


def test_clusters_of_very_uneven_size_are_flagged_and_even_ones_are_not(frame):
    population = fp.examples.school_file("population")
    options = {"n": 330, "design": "cluster", "cluster": "dnum", "methods": ["direct"], "repetitions": 400}
    scores = fp.repeated_sampling(population[["api00", "dnum"]], "api00", **options).table.iloc[0]
    assert scores["coverage"] > 0.92 and scores["flagged"] > 0.5
    assert fp.direct(fp.Survey(frame, "h", weight="w", cluster="c"), "y").table["flag"][0] == ""


def test_a_comparison_of_numbered_groups_does_not_read_as_a_sum(stratified):
    found = fp.compare(fp.direct(stratified, "y", "yes"), 1, 0)
    assert found.title == "The difference in mean y by yes, group 1 minus group 0,"
    assert found.labels == ["1 against 0"]


N = np.array(list(SIZES.values()))


@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.parametrize("estimator", ["hajek", "horvitz_thompson"])
def test_each_estimator_takes_the_sizes_of_planned_groups_from_the_design(estimator, statistic):
    frame = rows()
    w, Q = frame["w"].to_numpy(), dense.stage(frame["h"], frame["c"])
    own = "mean" if estimator == "hajek" else "total"
    estimate, Z = linearised(w, frame["y"], indicators(frame["h"]), own)
    scale = 1 if own == statistic else N if own == "mean" else 1 / N
    result = fp.direct(fp.Survey(frame, "h", SIZES, "w", "c"), "y", "h", statistic, estimator=estimator)
    close(result.table["estimate"], estimate * scale)
    close(covariance(result), (Z * scale).T @ Q @ (Z * scale))


def test_the_size_of_a_planned_group_is_known_and_that_of_another_is_not():
    survey = fp.Survey(rows(), "h", SIZES)
    assert not any(fp.direct(survey, by="h", statistic="size").table["flag"])
    assert flagged(fp.direct(survey, by="g", statistic="size"), "thin")[2]


def test_the_surveys_own_standard_counts_the_subpopulation_and_a_class_of_one():
    frame = rows().assign(inside=lambda frame: (frame["row"] % 4 > 0) * 1)
    frame.loc[1, "h"] = "z"
    inside = frame.query("inside == 1")
    found = fp.direct(fp.Survey(frame, weight="w", subpopulation="inside"), "y", standardise="h").table
    close(found["estimate"], np.average(inside["y"], weights=inside["w"]))


def test_with_weights_scaled_to_the_sample_the_design_effect_has_no_correction():
    close(fp.direct(fp.Survey(rows().assign(w=1.0), weight="w"), "y").table["deff"], 1)


@pytest.mark.parametrize("statistic", ["mean", "total", "ratio"])
def test_the_design_effect_is_over_a_simple_sample_of_each_group(statistic):
    frame = rows()
    frame.loc[4, "w"] = 0
    (survey, w, _, _), over = dense.design("clusters", frame), "x" if statistic == "ratio" else None
    D, x = indicators(frame["g"]) * (w > 0)[:, None], frame["x"].to_numpy() if over else np.ones(61)
    n, size, ratio = D.sum(axis=0), w @ D, linearised(w, frame["y"], D, x=x)[0]
    unit = w @ (D * (frame[["y"]].to_numpy() - np.outer(x, ratio)) ** 2) / size * n / (n - 1)
    simple = (1 - n / size) * unit / n * (size if statistic == "total" else size / (w * x @ D)) ** 2
    table = fp.direct(survey, "y", "g", statistic, denominator=over).table
    close(table["deff"], table["se"] ** 2 / simple)


@pytest.mark.parametrize("replicated", [False, True])
def test_over_known_sizes_the_answers_are_reweighted_to_stand_in_for_the_gaps(replicated):
    frame, sizes = rows(), np.array([200.0, 150, 110])
    survey, w, Q, _ = dense.design("clusters", frame)
    D, y, answered = indicators(frame["g"]), frame["gappy"].fillna(0).to_numpy(), frame["gappy"].notna().to_numpy()

    def mean(w):
        return (w * y) @ D / ((w * answered) @ D) * (w @ D) / sizes

    Z = np.array([mean(w * (1 + 1e-20j * step)).imag * 1e20 for step in np.eye(61)])
    if replicated:
        W = w * np.random.default_rng(1).uniform(0.5, 1.5, (4, 61))
        frame, Z, Q = frame.assign(**dict(zip("ABCD", W, strict=True))), mean(W) - mean(w), np.eye(4) / 4
        survey = fp.Survey(frame, weight="w", replicates=fp.Replicates(list("ABCD"), "brr"))
    known = dict(zip("pqr", sizes, strict=True))
    result = fp.direct(survey, "gappy", "g", estimator="horvitz_thompson", domain_sizes=known)
    close(result.table["estimate"], mean(w))
    close(covariance(result), Z.T @ Q @ Z)
    close(
        fp.area_direct(survey, "gappy", area="g", sizes=known).table[["estimate", "se"]],
        result.table[["estimate", "se"]],
    )
