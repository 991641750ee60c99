"""A visitor's analysis, and running calls against it.

A session key of the form "page.name" is a setting: it is saved with the analysis. Keys that start with "_" are not.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NoReturn, ParamSpec, TypeVar

import pandas as pd
import streamlit as st

from finpop.analysis import current, policies
from finpop.analysis.analysis import Analysis, Job
from finpop.analysis.declared_design import Design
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


def has_data() -> bool:
    """Whether a sample is loaded."""
    return analysis().data is not None


def priors() -> dict[str, NamedPrior]:
    """The saved priors, by name."""
    return analysis().priors


def tables() -> dict[str, pd.DataFrame]:
    """The tables other than the sample, by role."""
    return analysis().tables


def design() -> Design:
    """How the sample was drawn, as far as the user has said."""
    return analysis().design


def stage() -> Prepared:
    """The sample after every step, with what is known of its columns. Without a sample, an InputError."""
    return analysis().stage()


def sample() -> pd.DataFrame:
    """The prepared data, where there must be some. `frame` is for where there need not."""
    return stage().frame


def adopt(new: Analysis) -> None:
    """Go on with a later state of the same analysis."""
    st.session_state["_analysis"] = new


def update(**changes: Any) -> None:
    """Replace some fields of the analysis."""
    adopt(replace(analysis(), **changes))


def update_design(**changes: Any) -> None:
    """Replace some fields of the design."""
    update(design=replace(design(), **changes))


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
    if clearing is not None:
        for key in settings(clearing):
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
    old = analysis()
    same = new.data is not None and new.data is old.data
    adopt(replace(new, _derived=old._derived if same else dict(new._derived)))
    set_settings(policies.opening_settings(new), clearing="")
    if not same:
        for key in ("_memo", "_upload", display.CANCELLED):
            st.session_state.pop(key, None)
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
        adopt(analysis().with_steps(steps))


def add_step(step: Step, then_set: Mapping[str, object] = {}, unless: bool = False) -> NoReturn:
    """Take one more step, or raise its InputError, and draw the page again with the settings `then_set`."""
    if not unless:
        work = analysis()
        adopt(work.with_steps((*work.steps, step)))
    st.session_state["_then_set"] = then_set
    st.rerun()


def has(name: str) -> bool:
    """Whether the sample has such a column, set of plausible values, or question with several answers."""
    table = frame()
    return table is not None and (name in table or name in design().plausible or name in stage().several)


def question() -> Question | None:
    """The current question, if there is one and the data have its columns."""
    held: Any = st.session_state
    asked = current.question(held)
    named = asked and filter(None, (asked.variable, *asked.groupings))
    return asked if named and all(map(has, named)) else None


def opinion() -> str | None:
    """The name of the current opinion, if there is one and a method can use it on the current question."""
    asked = question()
    name = asked and st.session_state.get(current.opinion_key(current.subject(asked)))
    named = priors().get(str(name))
    return named.name if asked and named and current.method_for(named.prior, asked.statistic) else None


def record(section: str, jobs: Iterable[Job]) -> None:
    """Say what a section of the report holds. Priors and tables are named, so the report follows their changes."""
    update(jobs={**analysis().jobs, section: tuple(jobs)})


def set_table(role: str, table: pd.DataFrame | None) -> None:
    """Keep one of the other tables, or drop it if None. An equal table changes nothing, so the cache holds."""
    others = dict(tables())
    present = others.pop(role, None)
    if table is present:
        return
    if table is None:
        update(tables=others)
    elif not table.equals(present):
        update(tables={**others, role: table})


def if_possible(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T | None:
    """A call's value, or None if it refuses its input."""
    with suppress(InputError):
        return function(*arguments, **keywords)
    return None


def survey() -> Survey | None:
    """The survey, if there are data and a valid design."""
    return if_possible(analysis().survey)


def frame() -> pd.DataFrame | None:
    """The prepared data, if there are any."""
    return if_possible(sample)


def codebook() -> Codebook:
    """That of the prepared data; an empty one if there are none."""
    return if_possible(analysis().codebook) or Codebook()


def variable(name: str | tuple[str, ...]) -> Variable:
    """What the codebook says of a column."""
    return codebook().of(name)


def several(name: str) -> tuple[str, ...]:
    """The columns of a question that takes several answers; none for any other. On first use a step makes them."""
    done = stage()
    if name not in done.several and name in done.may_be_several:
        add_step(Step("several", "", done.may_be_several[name], name=name))
    return done.several.get(name, ())


def _kinds(table: pd.DataFrame) -> dict[str, list[str]]:
    return Prepared(table, Codebook()).kinds


def kinds(table: pd.DataFrame) -> dict[str, list[str]]:
    """The columns by what they can serve as, with the design's own columns last among the numbers."""
    if table is not frame():
        return remember(_kinds, table)
    done = stage()
    # Plausible values are offered as one variable, and come singly only at the end.
    plausible = design().plausible
    replicates = (run.columns for run in analysis().suggested().runs)
    last = set(design().columns).union(*replicates, *plausible.values())
    found = done.kinds | {kind: [*plausible, *done.kinds[kind]] for kind in ("variables", "numeric")}
    found["variables"] += done.may_be_several
    return {kind: sorted(names, key=lambda name: kind != "groups" and name in last) for kind, names in found.items()}


def _labels(table: pd.DataFrame, name: str) -> list[str]:
    labels = columns.codes(table, name)[1]
    return [text(label) for label in (labels[:-1] if table[name].hasnans else labels)[:5001]]


def labels(table: pd.DataFrame, name: str) -> list[str]:
    """A column's distinct values as text, in order, up to one past the limit on domains."""
    return remember(_labels, table, name)


def values_of(table: pd.DataFrame, name: str) -> dict[str, str]:
    """A column's values as text, each as it should read: a code with its label."""
    about = variable(name) if table[name].dtype.kind in "iuf" and table is frame() else Variable()
    return {label: about.shown(label) for label in labels(table, name)}


def add_prior(named: NamedPrior) -> str:
    """Keep a prior under a free name, which is returned."""
    name = free_name(named.name, priors())
    update(priors={**priors(), name: replace(named, name=name)})
    return name
