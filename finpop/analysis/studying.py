"""Holding a study to the standard for publication, on its page and in the report alike."""

from collections.abc import Callable

from finpop.analysis import pins
from finpop.analysis.analysis import Analysis, Job
from finpop.tables.publication import SUPPRESSED
from finpop_core.base.errors import InputError, listing
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result


def check_standard(job: Job, asked: Question, analysis: Analysis, run: Callable[[Job], Result]) -> None:
    """A study shows its estimates at every step, so it is refused whole if the standard suppresses any of them."""
    standard = pins.standard_of(analysis.settings)
    source = job.source
    if standard is None or source in ("table", "frame"):
        return
    function = "direct" if source == "survey" else "bayes_linear"
    plain = run(Job(function, asked.keywords(), source, job.table, publish=standard))
    named = [*(job.arguments.get("comparison") or ())[:2], *filter(None, [job.arguments.get("domain")])]
    labels = plain.labels
    used = set(named if named and set(named) <= set(labels) else labels)
    verdicts = zip(labels, plain.table["publish"], strict=True)
    if hidden := [label for label, status in verdicts if status == SUPPRESSED and label in used]:
        raise InputError(
            f"The standard for publication suppresses the estimate for {listing(hidden, 4)}, which this study uses.",
            "Ask about larger groups, or choose another standard on the Report page.",
        )
