"""Tests of association and of equal means, against R survey 4.1, SciPy and their stated size."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop_core.studies.f_tests import anova_test
from finpop_core.studies.significance import association, equal_means, pairwise
from tests.design.test_agreement import TYPES, reference_design


def figures(result):
    return result.table.loc[0, ["statistic", "df1", "df2", "p"]].tolist()


def test_rao_and_scotts_test_matches_r_on_every_reference_design(reference):
    for case in pd.read_csv(reference / "designs" / "expected_tests.csv").itertuples():
        found = association(reference_design(reference / "designs", case.case), case.rows, case.columns)
        assert figures(found) == pytest.approx([case.F, case.df1, case.df2, case.p], rel=1e-8), case


def test_association_matches_r_in_a_subpopulation_and_after_calibration(districts):
    assert figures(association(districts, "awards", "stype"))[:3] == pytest.approx([5.02587564, 1.71200283, 23.9680397])
    frame = districts.frame.assign(good=lambda rows: rows["api00"] > 600)
    part = fp.Survey(frame, weight="pw", cluster="dnum", cluster_counts="fpc", subpopulation="good")
    assert figures(association(part, "stype", "awards"))[:3] == pytest.approx([4.49954794, 1.58991309, 14.3092178])
    matched = fp.calibrate(districts, {"stype": TYPES})
    assert figures(association(matched, "sch.wide", "awards"))[:3] == pytest.approx([140.602504, 1, 14])


def test_rows_without_a_group_are_left_out_of_a_test_and_counted(frame):
    gaps = frame.assign(g=frame["g"].mask(frame.index % 9 == 0), known=frame.index % 9 > 0)
    for test, variable in ((association, "yes"), (equal_means, "y")):
        found = test(fp.Survey(gaps, "h", weight="w", cluster="c"), variable, "g")
        inside = test(fp.Survey(gaps, "h", weight="w", cluster="c", subpopulation="known"), variable, "g")
        assert figures(found) == pytest.approx(figures(inside)) and found.table["n"][0] == 320
        assert "The test leaves out 40 rows with no value of 'g'." in found.notes


def test_equal_means_is_rs_wald_statistic_with_korn_and_graubards_allowance(districts):
    assert figures(equal_means(districts, "api00", "stype"))[:3] == pytest.approx([1.27820074 * 13 / 14, 2, 13])
    assert figures(equal_means(districts, "api00", "awards", ranks=True))[0] == pytest.approx(1.33806767**2)


def test_with_groups_sampled_apart_equal_means_is_welchs_test():
    rng = np.random.default_rng(3)
    groups = [rng.normal(mean, sd, n) for mean, sd, n in ((0, 1, 200), (1, 4, 6), (0.5, 2, 11))]
    frame = pd.DataFrame({"y": np.concatenate(groups), "g": np.repeat([0, 1, 2], [200, 6, 11]), "w": 50.0})
    found = equal_means(fp.Survey(frame, "g", weight="w"), "y", "g")
    assert found.table["p"][0] == pytest.approx(stats.f_oneway(*groups, equal_var=False).pvalue)


def test_the_tests_keep_their_size_where_ignoring_the_clusters_does_not():
    rng, cluster, found = np.random.default_rng(5), np.repeat(np.arange(45), 12), []
    for _ in range(200):
        y = rng.normal(size=45)[cluster] + rng.normal(size=540)
        frame = pd.DataFrame({"c": cluster, "g": cluster % 3, "y": y, "high": y > 0, "w": rng.uniform(5, 15, 540)})
        survey = fp.Survey(frame, weight="w", cluster="c")
        naive = stats.chi2_contingency(pd.crosstab(frame["g"], frame["high"])).pvalue
        found.append([figures(association(survey, "high", "g"))[3], figures(equal_means(survey, "y", "g"))[3], naive])
    rao_scott, wald, naive = (np.array(found) < 0.05).mean(axis=0)
    assert 0.015 < rao_scott < 0.09 and 0.015 < wald < 0.09 and naive > 0.3


def small_groups(rng, effect=0.0):
    group = rng.choice(25, 400, p=np.geomspace(30, 1, 25) / np.geomspace(30, 1, 25).sum())
    score = rng.normal(size=400) + effect * (group % 2)
    frame = pd.DataFrame({"g": group, "y": np.exp(score), "kind": np.digitize(score, [0, 0.8, 1.5, 2.2])})
    return fp.Survey(frame.assign(w=10 * rng.lognormal(0, 0.7, 400)), weight="w")


@pytest.mark.parametrize(("test", "variable"), [(association, "kind"), (equal_means, "y")])
def test_among_many_small_groups_a_test_keeps_its_size_and_still_finds_a_real_difference(test, variable):
    rng = np.random.default_rng(2)
    none, real = ([test(small_groups(rng, effect), variable, "g") for _ in range(40)] for effect in (0, 2))
    assert np.mean([figures(each)[3] < 0.05 for each in none]) <= 0.05
    assert np.mean([figures(each)[3] < 0.05 for each in real]) > 0.5
    assert any("errs toward finding no difference" in note for note in none[0].notes)


@pytest.mark.parametrize(("test", "variable"), [(association, "high"), (equal_means, "y")])
def test_a_test_keeps_its_size_among_large_groups_of_three_clusters_each(test, variable):
    rng, cluster, found = np.random.default_rng(4), np.repeat(np.arange(30), 60), []
    for _ in range(50):
        y = rng.normal(0, 0.5, 30)[cluster] + rng.normal(size=1800)
        frame = pd.DataFrame({"c": cluster, "g": cluster % 10, "y": y, "high": y > 0.8, "w": 10.0})
        found.append(figures(test(fp.Survey(frame, weight="w", cluster="c"), variable, "g"))[3])
    assert np.mean(np.array(found) < 0.05) <= 0.06


def test_association_keeps_its_size_with_many_rare_categories_in_large_groups():
    rng, found, chances = np.random.default_rng(6), [], np.geomspace(200, 1, 40)
    for _ in range(40):
        kind = rng.choice(40, 600, p=chances / chances.sum())
        frame = pd.DataFrame({"kind": kind, "g": np.arange(600) % 4, "w": 10 * rng.lognormal(0, 0.7, 600)})
        found.append(figures(association(fp.Survey(frame, weight="w"), "kind", "g"))[3])
    assert np.mean(np.array(found) < 0.05) <= 0.05


def test_small_groups_are_compared_with_the_variances_of_a_literal_jackknife():
    rng, g = np.random.default_rng(8), np.arange(24) % 6
    y, w = rng.normal(size=24), 10 * rng.lognormal(0, 0.7, 24)
    means = np.array([np.bincount(g, kept * y) / np.bincount(g, kept) for kept in [w, *(w * (1 - np.eye(24)))]])
    variances = 23 / 24 * ((means[1:] - means[0]) ** 2).sum(axis=0)
    found = equal_means(fp.Survey(pd.DataFrame({"y": y, "g": g, "w": w}), weight="w"), "y", "g")
    assert figures(found)[0] == pytest.approx(means[0].var(ddof=1) / variances.mean())


def test_with_groups_sampled_apart_the_analysis_of_variance_is_brown_and_forsythes():
    n, means, s2 = np.array([4, 9, 30]), np.array([1.0, 3.5, 2.0]), np.array([6.0, 1.0, 2.5])
    parts = (1 - n / n.sum()) * s2
    found = anova_test(means[:, None], np.diag(s2 / n), n, n - 1, 40)
    assert found.statistic == pytest.approx((n * (means - n @ means / n.sum()) ** 2).sum() / parts.sum())
    assert found.df2 == pytest.approx(parts.sum() ** 2 / (parts**2 / (n - 1)).sum())
    # With equal variances the numerator has the usual degrees of freedom.
    assert anova_test(means[:, None], np.diag(2 / n), n, n - 1, 40).df1 == pytest.approx(2)


def test_pairs_allow_for_their_number_and_say_so(stratified):
    found, base = pairwise(stratified, "y", "h"), fp.direct(stratified, "y", "h", level=1 - 0.05 / 3)
    alone = fp.compare(base, "a", "c").table.iloc[0]
    row = found.table.set_index("domain").loc["a minus c"]
    assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(alone[["estimate", "lower", "upper"]].tolist())
    weak = pairwise(stratified, "y", "g").table.sort_values("p")
    assert weak["p_adjusted"].iloc[0] == pytest.approx(min(3 * weak["p"].iloc[0], 1)) and weak["p"].min() > 0.01
    assert "allows for making 3 comparisons" in found.notes[0]


@pytest.mark.parametrize(
    ("test", "arguments", "message"),
    [
        (association, ("g", "g"), "against itself"),
        (association, ("g", "one"), "fewer than two values of 'one'"),
        (association, ("g", None), "needs groups"),
        (equal_means, ("one", "g"), "no sampling error"),
        (equal_means, ("y", "one"), "Fewer than two groups"),
        (equal_means, ("y", "many"), "too few to compare 90 groups"),
        (pairwise, ("y", "many"), "Too many pairs"),
        (pairwise, ("y", None), "not two groups"),
    ],
)
def test_a_test_that_cannot_be_made_says_why(frame, test, arguments, message):
    survey = fp.Survey(frame.assign(one=1, many=frame.index % 90), "h", weight="w", cluster="c")
    with pytest.raises(fp.InputError, match=message):
        test(survey, *arguments)
