"""Saved format 2: its committed files, every kind of design, and what a prior of format 1 means in it."""

import html
import json
import runpy
import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import saved, script
from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.declared_design import Design, Matching
from finpop.presenting import report
from finpop.workshop import outcome, pools
from finpop.workshop.named import NamedPrior
from finpop.workshop.reopening import as_answered
from tests import designs
from tests.analysis.test_keeping import FIXTURES, assert_same_numbers, tables
from tests.analysis.test_pins import run_script

FAY = fp.Replicates([f"f{r}" for r in range(48)], "fay", 0.5)
JACKKNIFE = fp.Replicates(
    [f"j{r}" for r in range(60)], "jkn", scale=0.9, rscales=np.linspace(0.5, 1, 60), centre="mean", df=20
)
PERCENTAGES = {"h": {"a": 30, "b": 45, "c": 25}, "yes": {0: 78, 1: 22}}
COUNTS = {"u": {"m": 15_000, "n": 18_000}, "x": 530_000}
# Each design as it is saved, and as a program would declare it.
DESIGNS = {
    "stages": (
        Design("h", cluster="c", cluster_counts=({"a": 50.0, "b": 60.0, "c": 70.0}, "units")),
        lambda rows: fp.Survey(rows, "h", cluster="c", cluster_counts=[{"a": 50, "b": 60, "c": 70}, "units"]),
    ),
    "fractions": (
        Design(cluster=("h", "c"), fractions=(0.5, "f", 0.3)),
        lambda rows: fp.Survey(rows, cluster=["h", "c"], fractions=[0.5, "f", 0.3]),
    ),
    "replicates": (
        Design(weight="w", replicates=JACKKNIFE),
        lambda rows: fp.Survey(rows, weight="w", replicates=JACKKNIFE),
    ),
    "no weights": (
        Design(calibration=Matching(PERCENTAGES, size=50_000)),
        lambda rows: fp.calibrate(rows, PERCENTAGES, size=50_000),
    ),
    "calibrated replicates": (
        Design(weight="w", replicates=FAY, calibration=Matching(COUNTS, "logit", (0.4, 2.5))),
        lambda rows: fp.calibrate(fp.Survey(rows, weight="w", replicates=FAY), COUNTS, "logit", bounds=(0.4, 2.5)),
    ),
}


@pytest.fixture(scope="module")
def kept():
    return fp.open_analysis(FIXTURES / "version-2.finpop")


def test_the_committed_analysis_opens_whole(kept):
    with zipfile.ZipFile(FIXTURES / "version-2.finpop") as archive:
        assert json.loads(archive.read(saved.MANIFEST))["version"] == 2
    assert kept.design == Design(
        weight="weight",
        replicates=fp.Replicates([f"rep{r}" for r in range(1, 17)], "fay", 0.5, df=12),
        calibration=Matching({"sex": {"Men": 48, "Women": 52}, "age": 400_000}, "linear", size=10_000),
    )
    assert kept.prior("A average") == fp.MomentPrior(600, 400, per="population")
    assert kept.prior("by sex") == fp.MomentPrior({"Men": 700, "Women": 600}, 900, 150, 0.4, "domain")
    assert {named.kind for named in kept.priors.values() if named.is_pool} == {
        *["average", "shares", "regression", "baseline"]
    }
    assert pools.following(kept.priors) == kept.priors
    assert [(pin.title, pin.comment) for pin in kept.pins.values()] == [("Wages by sex", "Synthetic data.")]
    [topic] = kept.meeting.topics
    assert [answer.typed["best.0"] for answer in topic.answers] == ["600", "700"] and not topic.is_open
    for name, remade in outcome.updated({}, kept.meeting, kept.meeting).items():
        assert replace(remade, judgements={}) == replace(kept.priors[name], judgements={})
        assert as_answered(remade) == as_answered(kept.priors[name])
    assert fp.import_priors(FIXTURES / "version-2-priors.json") == list(kept.priors.values())


def test_the_committed_analysis_gives_the_numbers_it_had(kept):
    found = np.array([table.loc[0, ["estimate", "se"]].to_numpy(float) for table in tables(kept)])
    had = [
        [654.530521, 18.9379891],
        [656.334653, 18.6454132],
        [669.625098, 15.5285124],
        [0.272705344, 0.0377696172],
        [651.222958, 19.2891195],
    ]
    np.testing.assert_allclose(found[0], had[0], rtol=1e-6)
    # The others have an opinion, whose rule has since been corrected. They may move by 0.15 of their error.
    assert (np.abs(found - had) < 0.15 * np.array(had)[:, 1:]).all()


def test_a_script_that_imports_the_core_still_repeats_the_analysis(kept, tmp_path):
    """The committed script is as the release that wrote format 2 exported it."""
    shutil.copy(FIXTURES / "version-2.finpop", tmp_path / script.SAVED_AS)
    shutil.copy(FIXTURES / "version-2-script.txt", tmp_path / "earlier.py")
    (tmp_path / "present.py").write_text(script.script(kept), encoding="utf-8")
    earlier, present = (runpy.run_path(str(tmp_path / name))["results"] for name in ("earlier.py", "present.py"))
    assert len(earlier) == 6
    assert_same_numbers([result.table for result in earlier], [result.table for result in present])
    assert "import finpop as fp" in script.script(kept)


@pytest.mark.filterwarnings("error:Pydantic")
@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_is_saved_reported_and_repeated_by_the_script(kind, tmp_path):
    (design, declare), prior = DESIGNS[kind], fp.MomentPrior(35, 4, per="population")
    asked, survey = {"variable": "y", "by": "g", "statistic": "total"}, declare(designs.rows())
    jobs = (
        Job("direct", asked),
        Job("predictive", {**asked, "draws": 200}),
        Job("bayes_linear", asked, priors={"prior": "view"}),
    )
    work = Analysis(
        "synthetic", designs.rows(), design=design, priors={"view": NamedPrior("view", prior)}, jobs={"Estimates": jobs}
    )
    expected = [
        fp.direct(survey, **asked).table,
        fp.predictive(survey, **asked, draws=200).table,
        fp.bayes_linear(survey, **asked, prior=prior).table,
    ]
    reopened = fp.open_analysis(saved.save_analysis(work))
    assert reopened.design == design
    assert_same_numbers(tables(reopened), expected)
    assert_same_numbers([result.table for result in run_script(reopened, tmp_path)], expected)
    assert survey.describe() in html.unescape(report.html_report(replace(reopened, jobs={})))


@pytest.mark.parametrize(
    ("per", "m", "had"),
    [
        ("stratum", 700, [729.27901, 680.644732, 15.733181, 16.408209]),
        (
            "stratum",
            {"Capital": 800, "North": 700, "South": 600, "Islands": 500},
            [708.228784, 650.613308, 17.467213, 18.009931],
        ),
        ("domain", 700, [729.27901, 680.644732, 15.733181, 16.408209]),
        ("domain", {"Men": 800, "Women": 600}, [774.631738, 631.470289, 15.705614, 16.424415]),
    ],
)
def test_a_moment_prior_of_format_1_keeps_its_numbers(per, m, had):
    """The figures are those of the release that wrote format 1. They hold after saving in format 2 as well."""
    record = json.loads((FIXTURES / "version-1-priors.json").read_text(encoding="utf-8"))
    record["priors"][1]["parameters"].update(per=per, m=m)
    first = fp.import_priors(json.dumps(record).encode())[1]
    [second] = fp.import_priors(saved.export_priors([first]))
    old = fp.open_analysis(FIXTURES / "version-1.finpop")
    for named in (first, second):
        found = fp.bayes_linear(old.survey(), "<i>wage", "sex", prior=named.prior).table
        pd.testing.assert_series_equal(found["estimate"], pd.Series(had[:2]), check_names=False, rtol=1e-8)
        pd.testing.assert_series_equal(found["se"], pd.Series(had[2:]), check_names=False, rtol=1e-6)
