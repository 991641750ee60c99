from dataclasses import replace

import pandas as pd
import pytest

import finpop as fp
from finpop.analysis import pins, policies
from finpop.analysis.analysis import Analysis, Job
from tests.conftest import ROOT

STANDARD = {policies.INTERVAL: "classical"}


def test_work_saved_before_there_was_doubt_goes_on_taking_its_opinions_at_their_word():
    for version in (1, 2):
        saved = fp.open_analysis(ROOT / "tests" / "fixtures" / f"version-{version}.finpop")
        job = next(job for jobs in saved.jobs.values() for job in jobs if job.priors)
        assert policies.with_doubt(policies.opening_settings(saved), job) == job
    assert policies.with_doubt(policies.opening_settings(Analysis()), job).arguments["doubt"] == 0.5


def test_only_a_job_that_can_use_a_choice_is_given_it():
    published = Job("predictive", {"rule": "published"}, priors={"prior": "Expert A"})
    for job in (published, Job("eblup"), Job("association"), Job("trajectory", {"method": "published"})):
        assert policies.with_doubt({}, policies.with_interval(STANDARD, job)) == job
    assert policies.with_doubt({}, Job("bayes_linear")) == Job("bayes_linear")


def test_logit_limits_go_to_shares_alone():
    logit = {policies.INTERVAL: "logit"}
    assert policies.with_interval(logit, Job("direct", {"statistic": "proportion"})).arguments["interval"] == "logit"
    assert policies.with_interval(logit, Job("direct", {"statistic": "mean"})).arguments["interval"] == "classical"


@pytest.mark.parametrize(
    "job",
    [
        Job("several_answers", {"variables": ["ill"]}),
        Job("look_ahead", {"variable": "ill", "statistic": "proportion"}),
    ],
)
def test_logit_limits_reach_the_direct_shares_of_a_job_that_names_no_method(job):
    work = Analysis(data=pd.DataFrame({"ill": [1] * 3 + [0] * 37}))
    result = work.run(policies.with_interval({policies.INTERVAL: "logit"}, job))
    share = fp.direct(work.survey(), "ill", statistic="proportion", interval="logit").table.iloc[0]
    reach = result.details["now"] if job.function == "look_ahead" else result.table["upper"][0] - 3 / 40
    assert reach == pytest.approx(share["upper"] - 3 / 40)


@pytest.mark.parametrize("function", ["predictive", "trajectory", "compare_priors", "repeated_sampling"])
def test_under_logit_limits_a_predictive_share_gets_its_standard_ones(function):
    job = Job(function, {"statistic": "proportion"})
    assert policies.with_interval({policies.INTERVAL: "logit"}, job).arguments["interval"] == "classical"


def test_a_pin_follows_the_kind_of_interval_that_is_chosen_later():
    job = Job("direct", {"variable": "y"})
    work = pins.added(Analysis(settings=STANDARD), "A mean", [policies.with_interval(STANDARD, job)])
    assert pins.reported(work)[0].jobs == (job.given(interval="classical"),)
    assert pins.reported(replace(work, settings={policies.INTERVAL: "auto"}))[0].jobs == (job,)
