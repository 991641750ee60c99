"""A visitor's analysis, and running calls against it.

A session key of the form "page.name" is a setting: it is saved with the analysis. Keys that start with "_" are not.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NoReturn, ParamSpec, TypeVar, cast

import pandas as pd
import streamlit as st

from finpop.analysis import current, policies
from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.migration import CHANGED
from finpop.analysis.preparation import Step
from finpop.analysis.prepared import Prepared
from finpop.reading.codebook import Codebook, Variable
from finpop.workshop.named import NamedPrior, free_name
from finpop_core.base import columns
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.survey import Survey
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Result
from pages.shell import display, internals, waiting
from pages.shell.cache import Memo

P = ParamSpec("P")
T = TypeVar("T")
_SETTING = re.compile(r"[a-z]+\.")


def analysis() -> Analysis:
    """The visitor's work as it stands. Its `settings` are as last saved: `snapshot` has the present ones."""
    return st.session_state.setdefault("_analysis", Analysis())


def update(**changes: Any) -> None:
    """Replace some fields of the analysis."""
    st.session_state["_analysis"] = replace(analysis(), **changes)


@contextmanager
def refusing(prefix: str = "") -> Iterator[None]:
    """For callbacks: bad input ends the block, and is shown at the top of the coming page."""
    try:
        yield
    except InputError as error:
        st.session_state["_problem"] = f"{prefix}{error}"


def settings(prefix: str = "") -> dict[str, Any]:
    """The controls' values whose keys start with `prefix`."""
    held = st.session_state.to_dict()
    return {key: held[key] for key in sorted(held) if key.startswith(prefix) and _SETTING.match(key)}


def set_settings(values: Mapping[str, object], clearing: str | None = None) -> None:
    """For callbacks, before the widgets exist. `clearing` is a prefix of settings to drop first."""
    for key in settings(clearing) if clearing is not None else ():
        del st.session_state[key]
    st.session_state.update({key: value for key, value in values.items() if _SETTING.match(key)})
    # Table editors and uploaders cannot be set from here, so they are replaced.
    st.session_state["_edition"] = edition() + 1
    for value in st.session_state.to_dict().values():
        internals.release(value)


def edition() -> int:
    """Goes into the keys of controls that cannot be set, so that they are replaced when the settings are."""
    return st.session_state.get("_edition", 0)


def snapshot() -> Analysis:
    """The analysis with the controls' present values, as it would be saved."""
    return replace(analysis(), settings=settings())


def switch_to(new: Analysis) -> None:
    """Make another analysis the present one. With other data, let go of everything computed from the old."""
    same = new.data is not None and new.data is analysis().data
    st.session_state["_analysis"] = replace(new, _derived=analysis()._derived if same else dict(new._derived))
    for key in () if same else ("_memo", "_upload", display.CANCELLED):
        st.session_state.pop(key, None)
    set_settings(policies.opening_settings(new), clearing="")
    if not same:
        st.session_state["_changed"] = " ".join(note for note in new.reading_notes if note.startswith(CHANGED))


def _memo() -> Memo:
    return st.session_state.setdefault("_memo", Memo())


def remember(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    """Call a function, unless the visitor's cache has its value."""
    return _memo().get((function, *arguments, keywords), lambda: function(*arguments, **keywords))


def runner() -> Callable[..., Result]:
    """Runs jobs on the present analysis without touching the session, as a download's thread must."""
    present = analysis()
    memo = _memo()

    def run_job(job: Job, progress: waiting.Progress | None = None) -> Result:
        first, keywords = present.call(job)
        watched = {"progress": progress} if progress and job.takes("progress") else {}
        result = memo.get((job.function, first, keywords), lambda: job.apply(first, keywords | watched))
        annotation = present.annotation_of(job)
        return memo.get((job, result, annotation), lambda: job.finish(result, annotation))

    return run_job


def is_ready(job: Job) -> bool:
    """Whether the cache has the job's result."""
    return (job.function, *analysis().call(job)) in _memo()


def set_steps(steps: tuple[Step, ...]) -> None:
    """For callbacks. The steps are kept only if all of them work."""
    with refusing("Nothing was changed. "):
        st.session_state["_analysis"] = analysis().with_steps(steps)


def add_step(step: Step, then_set: Mapping[str, object] | None = None, unless: bool = False) -> NoReturn:
    """Take one more step, or raise its InputError, and draw the page again with the settings `then_set`."""
    steps = analysis().steps if unless else (*analysis().steps, step)
    st.session_state.update({"_analysis": analysis().with_steps(steps), "_then_set": then_set or {}})
    st.rerun()


def has(name: str) -> bool:
    """Whether the sample has such a column, set of plausible values, or question with several answers."""
    table = frame()
    return table is not None and (
        name in table or name in analysis().design.plausible or name in analysis().stage().several
    )


def question() -> Question | None:
    """The current question, if there is one and the data have its columns."""
    asked = current.question(cast(Mapping[str, Any], st.session_state))
    named = asked and filter(None, (asked.variable, *asked.groupings))
    return asked if named and all(map(has, named)) else None


def opinion() -> str | None:
    """The name of the current opinion, if there is one and a method can use it on the current question."""
    asked = question()
    name = asked and st.session_state.get(current.opinion_key(current.subject(asked)))
    named = analysis().priors.get(str(name))
    return named.name if asked and named and current.method_for(named.prior, asked.statistic) else None


def record(section: str, jobs: Iterable[Job]) -> None:
    """Say what a section of the report holds. Priors and tables are named, so the report follows their changes."""
    update(jobs={**analysis().jobs, section: tuple(jobs)})


def set_table(role: str, table: pd.DataFrame | None) -> None:
    """Keep one of the other tables, or drop it if None. An equal table changes nothing, so the cache holds."""
    tables = {name: each for name, each in analysis().tables.items() if name != role}
    present = analysis().tables.get(role)
    if table is not present and not (table is not None and present is not None and table.equals(present)):
        update(tables=tables if table is None else {**tables, role: table})


def _if_any(part: Callable[[], T]) -> T | None:
    with suppress(InputError):
        return part()
    return None


def survey() -> Survey | None:
    """The survey, if there are data and a valid design."""
    return _if_any(analysis().survey)


def frame() -> pd.DataFrame | None:
    """The prepared data, if there are any."""
    return _if_any(analysis().frame)


def codebook() -> Codebook:
    """That of the prepared data; an empty one if there are none."""
    return _if_any(analysis().codebook) or Codebook()


def several(name: str) -> tuple[str, ...]:
    """The columns of a question that takes several answers; none for any other. On first use a step makes them."""
    stage = analysis().stage()
    if name not in stage.several and name in stage.may_be_several:
        add_step(Step("several", "", stage.may_be_several[name], name=name))
    return stage.several.get(name, ())


def _kinds(table: pd.DataFrame) -> dict[str, list[str]]:
    return Prepared(table, Codebook()).kinds


def kinds(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns by what they can serve as, with the design's own columns last among the numbers."""
    if table is not frame():
        return remember(_kinds, table)
    found = analysis().stage().kinds
    design = set(analysis().design.columns)
    design.update(name for run in analysis().suggested().runs for name in run.columns)
    # Plausible values are offered as one variable, and come singly only at the end.
    plausible = analysis().design.plausible
    design.update(name for names in plausible.values() for name in names)
    found = found | {kind: [*plausible, *found[kind]] for kind in ("variables", "numeric")}
    found["variables"] += analysis().stage().may_be_several
    return {kind: sorted(names, key=lambda name: kind != "groups" and name in design) for kind, names in found.items()}


def _labels(table: pd.DataFrame, name: str) -> list[str]:
    labels = columns.codes(table, name)[1]
    return [text(label) for label in (labels[:-1] if table[name].hasnans else labels)[:5001]]


def labels(table: pd.DataFrame, name: str) -> list[str]:
    """A column's distinct values as text, in order, up to one past the limit on domains."""
    return remember(_labels, table, name)


def values_of(table: pd.DataFrame, name: str) -> dict[str, str]:
    """A column's values as text, each as it should read: a code with its label."""
    variable = codebook().of(name) if table[name].dtype.kind in "iuf" and table is frame() else Variable()
    return {label: variable.shown(label) for label in labels(table, name)}


def add_prior(named: NamedPrior) -> str:
    """Keep a prior under a free name, which is returned."""
    name = free_name(named.name, analysis().priors)
    update(priors={**analysis().priors, name: replace(named, name=name)})
    return name
