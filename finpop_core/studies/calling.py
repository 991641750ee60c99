"""How every study calls a method again and again."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TypeVar

from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.cells import Summary
from finpop_core.estimators.methods import method_named
from finpop_core.questions.question import Question
from finpop_core.questions.results import Result

T = TypeVar("T")
Progress = Callable[[float], object] | None


class Call:
    """One question for one method.

    The method must take every keyword in `stated`. Of those `offered` to all methods alike, it gets the ones it takes.
    """

    def __init__(self, method: str, question: Question, stated: Mapping[str, object], **offered: object) -> None:
        self.method, self.question, self.keywords = method_named(method), question, {**offered, **stated}
        self.method.check_options(stated)

    def on(self, data: Survey | Summary, **changed: object) -> Result:
        return self.method.run(data, self.question, **{**self.keywords, **changed})


def reporting(items: Collection[T], progress: Progress) -> Iterator[T]:
    """The items one by one, with the share that is done reported after each."""
    for done, item in enumerate(items, 1):
        yield item
        if progress:
            progress(done / len(items))
