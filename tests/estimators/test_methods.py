"""The recipe for a new estimator in docs/architecture.md, followed with a toy: the geometric mean."""

from dataclasses import replace

import numpy as np
import pytest

import finpop_core as fp
from finpop.analysis import analysis, saved, script
from finpop.presenting import methods_text, report
from finpop.presenting.findings import headline
from finpop_core.estimators import methods
from finpop_core.estimators.answer import Answer, finish
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.methods import METHODS
from finpop_core.estimators.question import Question, Sample
from tests import designs


def geometric(survey, variable, by=None, statistic="mean", *, level=0.95):
    sample = Sample(survey, Question(variable, by, statistic))
    logs = sample.groups.ratios([np.log(np.where(sample.used, sample.y, 1))])
    means = np.exp(logs.estimate)
    wanted = replace(
        logs, estimate=means, scale=logs.scale * means[:, 0], formula=lambda sums: np.exp(logs.formula(sums))
    )
    fit = DesignBasedFit.of(sample, wanted)
    return finish(
        sample, Answer(fit.spread, fit), method="geometric", kind="confidence", interval="classical", level=level
    )


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(methods.METHODS, "geometric", methods.Method("Geometric", geometric))
    monkeypatch.setitem(methods_text.DESCRIPTIONS, "geometric", "Geometric means come from weighted logarithms.")
    monkeypatch.setattr(fp, "geometric", geometric, raising=False)
    monkeypatch.setattr(fp, "__all__", [*fp.__all__, "geometric"])
    # This table is built from METHODS on import, which is already past.
    monkeypatch.setitem(analysis.FUNCTIONS, "geometric", geometric)


DESIGNS = {
    "stratified": lambda frame: fp.Survey(frame, "h", designs.SIZES),
    "two stages": lambda frame: fp.Survey(frame, "h", cluster="c", cluster_counts=["clusters", "units"]),
    "raked": lambda frame: fp.calibrate(frame, {"h": designs.SIZES, "u": {"m": 15_000, "n": 18_000}}),
    "fay": lambda frame: fp.Survey(frame, weight="w", replicates=designs.survey("fay").replicates),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_it_gets_the_variance_of_any_design(name):
    survey = DESIGNS[name](designs.rows().assign(log=np.log(designs.rows()["x"])))
    logs, found = fp.direct(survey, "log", by="g").table, geometric(survey, "x", by="g").table
    assert found["estimate"].to_numpy() == pytest.approx(np.exp(logs["estimate"]))
    # The delta method is exact for a linearised variance, and good to first order for replicates.
    tolerance = 0.01 if name == "fay" else 1e-9
    assert found["se"].to_numpy() == pytest.approx(found["estimate"] * logs["se"], rel=tolerance)


def test_pickers_and_studies_offer_it():
    assert "geometric" in methods.domain_methods("mean")
    assert "geometric" not in methods.domain_methods("total")
    survey = fp.examples.schools().survey()
    expected = geometric(survey, "api00").table["estimate"].item()
    assert fp.tabulate(survey, ["api00"], by=["stype"], method="geometric").table["estimate"][0] == expected
    path = fp.trajectory(fp.examples.school_file("stratified"), "api00", statistic="mean", method="geometric", steps=3)
    assert path.table["estimate"].iloc[-1] == pytest.approx(np.exp(np.log(survey.frame["api00"]).mean()))


def test_it_is_saved_reported_and_scripted(tmp_path):
    job = analysis.Job("geometric", {"variable": "api00"})
    work = replace(fp.examples.schools(), jobs={"Estimates": (job,)})
    (tmp_path / script.SAVED_AS).write_bytes(saved.save_analysis(work))
    result = fp.open_analysis(tmp_path / script.SAVED_AS).run(job)
    expected = np.exp(np.average(np.log(work.frame()["api00"]), weights=work.survey().weights))
    assert result.table["estimate"].item() == pytest.approx(expected)
    assert f"{expected:.0f}" in headline(result)
    assert "Geometric means come from weighted logarithms." in report.html_report(work, work.run)
    names = {"__file__": str(tmp_path / "reproduce.py")}
    exec(script.script(work), names)
    assert names["results"][0].table.equals(result.table)


def test_each_method_takes_its_own_kind_of_prior_for_a_size():
    priors = fp.CategoricalPrior.from_worth([0.5, 0.5], 9), fp.PredictivePrior(composition=1), fp.MomentPrior(1, 1)
    assert [METHODS["bayes_linear"].accepts(each, "size") for each in priors] == [True, False, False]
    assert [METHODS["predictive"].accepts(each, "size") for each in priors] == [False, True, False]
