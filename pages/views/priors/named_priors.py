"""For the Sensitivity page: every prior about the question, whichever method it suits, and any that is left out."""

from dataclasses import replace

from finpop.analysis.analysis import Job
from finpop_core.base.errors import InputError, quoted
from finpop_core.estimators.question import Question
from pages.controls import opinion_picker
from pages.shell import display, prerequisites, running, widgets


def _comparing(job: Job, names: list[str]) -> Job:
    return replace(job, function="compare_priors", priors={**job.priors, "priors": names})


def _refusal(job: Job, names: list[str]) -> str:
    try:
        running.run(_comparing(job, names), "Trying other priors")
    except display.Cancelled:
        raise
    except InputError as error:
        return error.problem
    return ""


def choose(job: Job, asked: Question) -> tuple[Job, list[str]]:
    """The comparison, and a sentence for each prior that its verdict does not cover."""
    names = opinion_picker.about(asked)
    if not names:
        prerequisites.lacking("No prior is about this variable.", "priors", "State a prior, or link one to it")
    dropped = widgets.several("Leave out", names, "sweep.left out", placeholder="Nobody")
    chosen = [name for name in names if name not in dropped]
    refused = {name: why for name in chosen if (why := _refusal(job, [name]))} if _refusal(job, chosen) else {}
    left_out = [f"That says nothing of {quoted(dropped)}, which you left out."] if dropped else []
    left_out += [f"That says nothing of '{name}', which cannot be used here. {why}" for name, why in refused.items()]
    return _comparing(job, [name for name in chosen if name not in refused]), left_out
