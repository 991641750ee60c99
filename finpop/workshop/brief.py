"""An opinion given on the spot: the shortest question that asks for what an estimate is about."""

from collections.abc import Callable

from finpop.workshop import outcome
from finpop.workshop.meeting import ALONE, Answer, Link, Topic
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import LONGEST_NAME, POINTS, WAYS, ExpertQuestion
from finpop_core.base.labels import OTHERS, text
from finpop_core.estimators.question import Question

BEFOREHAND = "Say what you believed before you saw this sample. Otherwise the sample counts twice."


def can_ask(asked: Question) -> bool:
    """No prior is about a ratio of two variables, or about the sizes of crossed groups."""
    return asked.statistic != "ratio" and (asked.statistic != "size" or len(asked.groupings) == 1)


def kind_for(asked: Question) -> str:
    """The kind of question whose answer bears on an estimate."""
    if asked.statistic in ("proportion", "size"):
        return "shares"
    return "baseline" if asked.probability else "average"


def question(asked: Question, label: str, categories: Callable[[], list[str]]) -> ExpertQuestion:
    """One screen about the whole population. `label` and `categories` are those of the column that it is about."""
    quantity = (label or str(asked.variable or asked.groupings[0]))[:LONGEST_NAME]
    kind = kind_for(asked)
    way = WAYS[kind][0]
    labels = tuple(categories()) if kind == "shares" else ()
    if asked.category is not None:
        way = "range"
        category = text(asked.category)
        others = [each for each in labels if each != category]
        labels = (category, others[0] if len(others) == 1 else OTHERS)
    return ExpertQuestion(quantity, kind, way, background=BEFOREHAND, labels=labels, brief=True)


def about_nonrespondents(asked: Question, label: str) -> ExpertQuestion:
    """How far those who did not answer lie above the others, in what an estimate is about."""
    quantity = label or str(asked.variable)
    shares = asked.statistic == "proportion"
    if shares:
        value = "" if asked.category is None else f" = {text(asked.category)}"
        quantity = f"the share with {quantity}{value}"
    background = "Give a negative number if those who did not answer are lower than those who did."
    return ExpertQuestion(
        quantity[:LONGEST_NAME], unit=POINTS if shares else "", background=background, brief=True, nonresponse=True
    )


def named(asked: ExpertQuestion, typed: dict[str, str], column: str) -> NamedPrior:
    """The prior of an answer, with its record. It belongs to no meeting."""
    return outcome.prior_of(Topic("", asked.title, asked, Link(column)), ALONE, Answer(ALONE, typed))
