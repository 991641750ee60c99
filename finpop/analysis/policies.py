"""Two choices that hold for a whole analysis: the kind of interval, and whether the sample may overrule an opinion."""

from collections.abc import Mapping
from dataclasses import replace

from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.mappings import without
from finpop_core.estimators.intervals import INTERVALS
from finpop_core.estimators.methods import METHODS, domain_methods

INTERVAL = "publish.interval"
OVERRULE = "opinion.overrule"
# Real experts' 90% ranges hold the truth about half the time: see docs/opinions.md.
USUAL_DOUBT = 0.5
# These studies use the predictive method unless they are told of another. No other function does.
_PREDICTIVE = ("trajectory", "sweep", "tornado", "compare_priors", "repeated_sampling")


def _methods(job: Job) -> list[str]:
    """The keys of the methods that a job runs, other than the published rule, which has no options."""
    function = job.function
    given = job.arguments
    if function in METHODS:
        named = ["published" if given.get("rule") == "published" else function]
    elif function in _PREDICTIVE:
        named = given.get("methods") or [given.get("method", "predictive")]
    elif function in ("tabulate", "pairwise") or job.takes("interval"):
        named = [given.get("method", "direct")]
    else:
        named = []
    return [key for key in named if key in domain_methods("mean") and key != "published"]


def without_interval(settings: Mapping[str, object], job: Job) -> Job:
    """The job with no kind of interval of its own, if the analysis has one."""
    if settings.get(INTERVAL) not in list(INTERVALS):
        return job
    return replace(job, arguments=without(job.arguments, ["interval"]))


def with_interval(settings: Mapping[str, object], job: Job) -> Job:
    """The job with the analysis's kind of interval. What can have no logit limits gets the standard ones."""
    job = without_interval(settings, job)
    kind = settings.get(INTERVAL)
    if kind not in ("classical", "logit") or not _methods(job):
        return job
    has_shares = job.function in ("tabulate", "several_answers") or job.arguments.get("statistic") == "proportion"
    from_draws = "predictive" in _methods(job)
    return job.given(interval=kind if has_shares and not from_draws else "classical")


def with_doubt(settings: Mapping[str, object], job: Job) -> Job:
    """The job with the usual doubt, if it has an opinion that the sample may overrule."""
    doubted = settings.get(OVERRULE, True) and job.may_be_overruled and _methods(job)
    return job.given(doubt=USUAL_DOUBT) if doubted else job


def opening_settings(analysis: Analysis) -> dict[str, object]:
    """An analysis's settings. Work that took its opinions at their word, and has no setting for that, goes on so."""
    lists = (*analysis.jobs.values(), *(pin.jobs for pin in analysis.pins.values()))
    at_their_word = any(job.may_be_overruled and not job.arguments.get("doubt") for jobs in lists for job in jobs)
    settings = analysis.settings
    return {OVERRULE: False, **settings} if at_their_word else settings
