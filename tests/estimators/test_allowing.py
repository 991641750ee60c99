"""Adjusted comparisons, and opinions about those who did not answer."""

import runpy

import numpy as np
import pandas as pd
import pytest

import finpop as fp
from finpop.analysis import saved, script
from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.declared_design import Design
from finpop.presenting import contents, methods_text, nonresponse
from finpop.presenting.findings import finding
from finpop.workshop.named import NamedPrior
from finpop_core.estimators.question import Question


def people(n=240, seed=3):
    rng = np.random.default_rng(seed)
    group = rng.choice(["a", "b", "c"], n)
    age = rng.normal(40, 9, n) + 4 * (group == "a")
    frame = pd.DataFrame({"g": group, "age": age, "school": rng.choice(["low", "high"], n), "w": rng.uniform(5, 20, n)})
    frame["y"] = 3 * age + 10 * (group == "b") + rng.normal(0, 15, n)
    frame["yes"] = (frame["y"] + rng.normal(0, 20, n) > 130).astype(int)
    return frame.assign(psu=np.arange(n) % 24, h=np.arange(n) % 4, gappy=frame["y"].mask(rng.random(n) < age / 150))


FRAME = people()
ADJUST = {"by": "g", "adjust": ["age", "school"]}
SHARE = {"statistic": "proportion"}


def survey(frame=FRAME, **more):
    return fp.Survey(frame, weight="w", **more)


@pytest.mark.parametrize("model", ["nhanes_logit", "apiclus1_linear", "apistrat_linear"])
def test_margins_and_coefficients_match_r(reference, model):
    def read(name):
        return pd.read_csv(reference / "adjusted" / f"{name}.csv")

    frame = read(model.split("_")[0])
    if "logit" in model:
        design = fp.Survey(frame, strata="SDMVSTRA", cluster="SDMVPSU", weight="WTMEC2YR")
        found = fp.direct(design, "HI_CHOL", "race", "proportion", adjust=["agecat", "RIAGENDR"])
    else:
        parts = {"cluster": "dnum", "cluster_counts": "fpc"} if "clus" in model else {"strata": "stype", "sizes": "fpc"}
        found = fp.direct(fp.Survey(frame, weight="pw", **parts), "api00", "awards", adjust=["ell", "meals"])
    wanted = read("adjusted_means").query("model == @model")
    np.testing.assert_allclose(found.table[["estimate", "se"]], wanted[["adjusted", "se_full_linearisation"]], 1e-6)
    gap = fp.compare(found, found.labels[1], found.labels[0]).table["se"].item()
    assert gap == pytest.approx(wanted["se_difference_full"].iloc[1], rel=1e-6)
    ours, theirs = (
        each.sort_values("estimate") for each in (found.details["terms"], read("coefficients").query("model == @model"))
    )
    slopes = [table[table["term"] != "(Intercept)"][["estimate", "se", "df"]] for table in (ours, theirs)]
    np.testing.assert_allclose(*slopes, 1e-5)


@pytest.mark.parametrize(("variable", "more"), [("y", {}), ("yes", SHARE)])
def test_the_variance_is_that_of_the_numerical_derivatives_and_replicates_refit(variable, more):
    def margins(weights):
        return fp.direct(survey(FRAME.assign(w=weights)), variable, **ADJUST, **more).table["estimate"].to_numpy()

    found = fp.direct(survey(cluster="psu"), variable, **ADJUST, **more).table
    nudged = [margins(FRAME["w"] * (1 + 1e-5 * (FRAME["psu"] == psu))) for psu in range(24)]
    scores = (nudged - found["estimate"].to_numpy()) / 1e-5
    np.testing.assert_allclose(found["se"] ** 2, 24 * scores.var(axis=0, ddof=1), 1e-3)
    weights = {f"r{psu}": FRAME["w"] * (FRAME["psu"] != psu) * 24 / 23 for psu in range(24)}
    replicated = survey(FRAME.assign(**weights), replicates=fp.Replicates(list(weights), "jk1"))
    gaps = [margins(each) for each in weights.values()] - found["estimate"].to_numpy()
    se = fp.direct(replicated, variable, **ADJUST, **more).table["se"]
    np.testing.assert_allclose(se**2, 23 / 24 * (gaps**2).sum(axis=0), 1e-5)


def test_units_row_order_and_idle_columns_change_nothing():
    plain = fp.direct(survey(), "y", **ADJUST).table[["estimate", "se"]]
    other = FRAME.assign(age=1e6 + 12 * FRAME["age"], one=1, twice=2 * FRAME["age"]).sample(frac=1, random_state=1)
    found = fp.direct(survey(other), "y", "g", adjust=["age", "one", "school", "twice"])
    np.testing.assert_allclose(found.table[["estimate", "se"]], plain, 1e-7)
    assert "'one' and 'twice'" in next(note for note in found.notes if note.code == "idle_terms")
    assert ", allowing for age, one, school and twice, is highest" in finding(found)[0]


def test_it_works_with_calibration_plausible_values_tables_and_tests():
    calibrated = fp.calibrate(survey(), {"school": {"low": 1500, "high": 1500}, "age": 125_000}, method="linear")
    assert (fp.direct(calibrated, "y", **ADJUST).table["se"] < fp.direct(survey(), "y", **ADJUST).table["se"]).all()
    frame = FRAME.assign(p1=FRAME["age"], p2=FRAME["age"] + people(seed=4)["age"] / 3)
    each = [fp.direct(survey(frame), "y", "g", adjust=name).table["estimate"] for name in ("p1", "p2")]
    both = fp.direct(survey(frame, plausible={"p": ["p1", "p2"]}), "y", "g", adjust="p")
    np.testing.assert_allclose(both.table["estimate"], np.mean(each, axis=0))
    table = fp.tabulate(survey(), ["y"], **ADJUST, tests=True)
    direct = fp.direct(survey(), "y", **ADJUST, overall=True)
    np.testing.assert_allclose(sorted(table.table["estimate"]), sorted(direct.table["estimate"]))
    assert table.details["tests"]["p"].item() == fp.equal_means(survey(), "y", **ADJUST).table["p"].item()
    assert table.details["tests"]["p"].item() != fp.equal_means(survey(), "y", "g").table["p"].item()


@pytest.mark.parametrize(
    ("frame", "more", "code"),
    [
        (FRAME.assign(age=FRAME["age"].mask(FRAME.index < 7)), {}, "covariate_missing"),
        (FRAME.assign(age=FRAME["age"] + 60 * (FRAME["g"] == "a")), {}, "extrapolated"),
        (FRAME.assign(yes=FRAME["yes"] * (FRAME["school"] == "low")), {}, "separation"),
        (FRAME.assign(psu=FRAME["psu"] % 4), {"cluster": "psu"}, "many_terms"),
    ],
)
def test_what_weakens_an_adjustment_is_named(frame, more, code):
    assert code in [note.code for note in fp.direct(survey(frame, **more), "yes", **ADJUST, **SHARE).notes]
    assert code not in [note.code for note in fp.direct(survey(), "yes", **ADJUST, **SHARE).notes]


@pytest.mark.parametrize(
    "more",
    [
        {"by": None},
        {"statistic": "total"},
        {"adjust": "g"},
        {"adjust": "same"},
        {"standardise": "school"},
        {"variance": "with_replacement"},
    ],
)
def test_an_adjustment_that_cannot_be_right_is_refused(more):
    with pytest.raises(fp.InputError):
        fp.direct(survey(FRAME.assign(same=FRAME["g"])), "y", **ADJUST | more)


def test_opinions_on_nonrespondents_and_the_bounds_match_r(reference):
    design = fp.Survey(
        pd.read_csv(reference / "nonresponse" / "nhis.csv"), strata="stratum", cluster="psu", weight="svywt"
    )
    for row in pd.read_csv(reference / "nonresponse" / "opinion_on_nonrespondents.csv").itertuples():
        opinion = fp.MomentPrior(row.delta_mean, row.delta_sd**2)
        found = fp.bayes_linear(design, "degree", nonrespondents=opinion, **SHARE).table
        assert found[["estimate", "se"]].iloc[0].tolist() == pytest.approx([row.estimate, row.se_total], rel=1e-3)
    plain = fp.direct(design, "degree", **SHARE)
    [q] = nonresponse.not_answered(design, Question("degree", None, "proportion"), None)
    assert "from 25 to 55%" in nonresponse.reach(plain, 0, q)


def test_the_opinion_shifts_by_the_silent_share_and_its_doubt_is_shared_by_the_groups():
    design = survey(cluster="psu", strata="h")
    plain = fp.direct(design, "gappy", "g")
    q = (
        FRAME.assign(no=FRAME["gappy"].isna())
        .groupby("g")
        .apply(lambda each: np.average(each["no"], weights=each["w"]))
    )
    sure = fp.bayes_linear(design, "gappy", "g", nonrespondents=fp.MomentPrior(0, 0))
    np.testing.assert_allclose(sure.table[["estimate", "se"]], plain.table[["estimate", "se"]])
    found = fp.bayes_linear(design, "gappy", "g", nonrespondents=fp.MomentPrior(-5, 400), response_rate=0.5)
    silent = 1 - 0.5 * (1 - q.to_numpy())
    np.testing.assert_allclose(found.table["estimate"], plain.table["estimate"] - 5 * silent)
    assert (found.table["se"] > 20 * silent).all()
    assert fp.compare(found, "a", "b").table["se"].item() < 1.2 * fp.compare(plain, "a", "b").table["se"].item()
    total = fp.bayes_linear(design, "gappy", "g", "total", nonrespondents=fp.MomentPrior(-5, 400), response_rate=0.5)
    np.testing.assert_allclose(
        total.table["estimate"], found.table["estimate"] * FRAME.groupby("g")["w"].sum().to_numpy()
    )


def test_at_the_tipping_point_the_interval_reaches_the_threshold():
    plain = fp.direct(survey(), "gappy", interval="classical")
    [q] = nonresponse.not_answered(survey(), Question("gappy"), None)
    said = nonresponse.against_threshold(plain, 0, q, 110)
    shift = float(said.split()[-2])
    moved = fp.bayes_linear(survey(), "gappy", nonrespondents=fp.MomentPrior(-shift, 0), interval="classical")
    assert said.endswith("lower.") and moved.table["lower"].item() == pytest.approx(110, abs=1)
    gaps = nonresponse.differences(survey(), Question("gappy"), ["school", "age"]).set_index("")
    silent = FRAME[FRAME["gappy"].isna()]
    assert gaps.loc["age, mean", "Did not"] == pytest.approx(np.average(silent["age"], weights=silent["w"]))


@pytest.mark.parametrize(
    "more",
    [
        {"prior": fp.MomentPrior(100, 9)},
        {"nonrespondents": None, "response_rate": 0.5},
        {"response_rate": 60},
        {"nonrespondents": fp.MomentPrior({"a": 1, "b": 2, "c": 3}, 9, per="domain")},
        {"variable": "yes", **SHARE},
        {"model": "clustered"},
    ],
)
def test_an_opinion_on_nonrespondents_that_cannot_be_right_is_refused(more):
    with pytest.raises(fp.InputError):
        fp.bayes_linear(survey(), **{"variable": "gappy", "by": "g", "nonrespondents": fp.MomentPrior(-5, 9)} | more)


def test_both_are_saved_described_and_repeated_by_the_script(tmp_path, capsys):
    jobs = {
        "Gap": (Job("direct", {"variable": "y", **ADJUST}, comparison=("a", "b", "difference")),),
        "Silent": (Job("bayes_linear", {"variable": "gappy", "response_rate": 0.8}, priors={"nonrespondents": "A"}),),
    }
    priors = {"A": NamedPrior("A", fp.MomentPrior(-5, 9))}
    work = Analysis("people", FRAME, design=Design(weight="w"), priors=priors, jobs=jobs)
    (tmp_path / script.SAVED_AS).write_bytes(saved.save_analysis(work))
    opened = fp.open_analysis(tmp_path / script.SAVED_AS)
    parts = contents.sections(opened)
    assert "allowing for age and school" in parts[0].sentences[0]
    words = methods_text.paragraph(opened, parts)
    assert "predictive margins" in words and "The response rate is 80.0%" in words
    (tmp_path / "again.py").write_text(script.script(opened))
    runpy.run_path(str(tmp_path / "again.py"))
    printed = capsys.readouterr().out
    assert all(f"{work.run(job).table['estimate'].item():.6f}"[:-2] in printed for [job] in jobs.values())


def test_the_opinions_variance_is_multiplied_by_the_mean_square_of_the_silent_share():
    design = survey(FRAME.assign(silent=FRAME["gappy"].isna().astype(float)), cluster="psu")
    q, se = fp.direct(design, "silent").table[["estimate", "se"]].iloc[0]
    sure, unsure = (fp.bayes_linear(design, "gappy", nonrespondents=fp.MomentPrior(-5, c)).table["se"] for c in (0, 9))
    assert (unsure**2 - sure**2).item() == pytest.approx(9 * (q**2 + se**2), rel=1e-9)
