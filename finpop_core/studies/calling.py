"""How every study calls a method again and again."""

from collections.abc import Collection, Iterator, Mapping
from typing import TypeVar

from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.base.limits import Progress
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.methods import method_named
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result

T = TypeVar("T")


class Call:
    """One question for one method.

    The method must take every keyword in `stated`. Of those `offered` to all methods alike, it gets the ones it takes.
    """

    def __init__(self, method: str, question: Question, stated: Mapping[str, object], **offered: object) -> None:
        self.method = method_named(method)
        self.question = question
        self.keywords = {**offered, **stated}
        self.method.check_options(stated)
        for name, fixed in self.method.fixed.items():
            if stated.get(name, fixed) != fixed:
                raise InputError(f"{self.method.label} has the {name} '{fixed}'.", "Leave it out.")
        limits.whole_number("number of draws", offered["draws"], 2, limits.DRAWS)
        limits.check_seed(offered["seed"])

    def on(self, data: Survey | Summary, **changed: object) -> Result:
        return self.method.run(data, self.question, **{**self.keywords, **changed})


def reporting(items: Collection[T], progress: Progress) -> Iterator[T]:
    """The items one by one, with the share that is done reported after each."""
    limits.check_progress(progress)
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(done / len(items))
