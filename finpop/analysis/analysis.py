"""Everything that a user has set up: data, preparation, design, priors, and the calls that they have made."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd

from finpop.analysis import design_doubts
from finpop.analysis.annotation import Annotation, Doubt, doubt
from finpop.analysis.declared_design import Design
from finpop.analysis.effort import MOST_GROUPS, check_groups
from finpop.analysis.mappings import only, without
from finpop.analysis.preparation import JOINED, Step
from finpop.analysis.prepared import Prepared
from finpop.analysis.ungrouped import without_ungrouped
from finpop.planning.forecast import look_ahead
from finpop.reading.codebook import Codebook
from finpop.reading.non_answers import without_code
from finpop.reading.roles import Suggestion, suggestion
from finpop.simulation.repeated import repeated_sampling
from finpop.tables.publication import publishable
from finpop.tables.several import several_answers
from finpop.tables.tables import tabulate
from finpop.workshop.meeting import Meeting
from finpop.workshop.named import NamedPrior
from finpop_core.base.columns import SUBPOPULATION, column
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.notes import Note
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.compare import compare
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area.benchmark import benchmark
from finpop_core.estimators.small_area.fay_herriot import fay_herriot
from finpop_core.priors.kinds import Prior
from finpop_core.studies.significance import association, equal_means, pairwise
from finpop_core.studies.sweeps import compare_priors, sweep, tornado
from finpop_core.studies.trajectory import trajectory

T = TypeVar("T")
Source = Literal["survey", "frame", "table", "summary", "counts"]
Standard = str | dict[str, float] | None
Data: TypeAlias = Survey | pd.DataFrame | Summary
# Studies repeat an estimate under other samples or priors. The rest give estimates or tests of their own.
STUDIES: tuple[Callable[..., Result], ...] = (trajectory, look_ahead, repeated_sampling, sweep, tornado, compare_priors)
_CALLABLE: tuple[Callable[..., Result], ...] = (
    *STUDIES,
    fay_herriot,
    tabulate,
    several_answers,
    association,
    equal_means,
    pairwise,
)
FUNCTIONS = {each.__name__: each for each in (*(method.function for method in METHODS.values()), *_CALLABLE)}
SAMPLE = "sample"
WITH_A_TABLE = ("join", "stack")
# The arguments of a job that hold words of their own, which a column might share by chance.
_NOT_COLUMNS = {
    "statistic",
    "method",
    "methods",
    "model",
    "estimator",
    "variance",
    "design",
    "percent",
    "interval",
    "category",
    "domain",
}
_TESTS = {"mean": "equal_means", "median": "equal_means", "proportion": "association"}


def _words(value: object) -> Iterator[str]:
    """Every text in some plain data."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _words(part)


@dataclass(frozen=True)
class Job:
    """A call to an estimator or a study, as plain data: pages show it, the report repeats it, the script prints it.

    Priors and tables are named, not copied, so a job always uses their present state.

    Attributes:
        source: what the first argument is: the "survey", its "frame", or the table `table`, which may be read as a
            "summary" or as "counts".
        priors, tables: from a keyword to the name of its table or prior (or a list of names, or one for each variable).
        comparison: (first, second, kind) to compare two domains of the result.
        benchmarked: whether to benchmark the result: to `benchmark_total`, or else to the direct total.
        publish: the standard that the result must meet; see `publishable`.
        ungrouped: whether rows that lack a group are shown as a group. If not, a note counts them.
    """

    function: str
    arguments: dict[str, Any] = field(default_factory=dict)
    source: Source = "survey"
    table: str = ""
    priors: dict[str, str | list[str] | dict[str, str]] = field(default_factory=dict)
    tables: dict[str, str] = field(default_factory=dict)
    comparison: tuple[str, str, str] | None = None
    benchmarked: bool = False
    benchmark_total: float | None = None
    publish: Standard = None
    ungrouped: bool = True

    def __post_init__(self) -> None:
        one_of("function", self.function, FUNCTIONS)

    @property
    def prior_names(self) -> list[str]:
        return list(_words(self.priors))

    @property
    def may_be_overruled(self) -> bool:
        """Whether it has an opinion that the sample can speak against. It says nothing of non-respondents."""
        return bool(set(self.priors) - {"nonrespondents"})

    def takes(self, keyword: str) -> bool:
        """Whether the job's function has such a parameter."""
        return keyword in inspect.signature(FUNCTIONS[self.function]).parameters

    def given(self, **arguments: object) -> "Job":
        """The job with more arguments."""
        return replace(self, arguments={**self.arguments, **arguments})

    def apply(self, first: Data, keywords: Mapping[str, object]) -> Result:
        """Make the call. A saved job may have been edited, so its keywords are checked first."""
        function = FUNCTIONS[self.function]
        try:
            inspect.signature(function).bind(first, **keywords)
        except TypeError as error:
            problem = f"The saved call to {self.function} is not valid: {error}."
            raise InputError(problem, "Set it up again on its page.") from None
        if function in (trajectory, sweep, tornado):
            check_groups(first, self.arguments.get("by"), self.arguments.get("strata"))
        return function(first, **keywords)

    def finish(self, result: Result, annotation: Annotation) -> Result:
        """The call's result benchmarked, held to the standard, labelled and compared, as far as the job asks."""
        result = benchmark(result, self.benchmark_total) if self.benchmarked else result
        result = result if self.ungrouped else without_ungrouped(result)
        result = annotation.label(publishable(result, self.publish))
        if comparison := self.comparison:
            result = compare(result, *comparison)
            for label in comparison[:2]:
                result = replace(result, title=result.title.replace(f" {label}", f" {without_code(label)}"))
        return annotation.finish(result)


@dataclass(frozen=True)
class Pin:
    """A result that is kept for the report. It holds calls and no numbers, so it follows the data, design and priors.

    Attributes:
        place: its order among the pins.
        comment: the user's own words about it.
        settings: those of the controls that say how it is shown.
    """

    title: str
    jobs: tuple[Job, ...]
    place: int = 0
    comment: str = ""
    settings: dict[str, Any] = field(default_factory=dict)


def leading(answers: Iterable[tuple[Job, Result]]) -> Result:
    """Which of several methods' results is put into words: the first that uses a prior, or else the first."""
    return max(answers, key=lambda answer: bool(answer[0].priors))[1]


def difference_test(job: Job, result: Result) -> Job | None:
    """The design-based test of whether a job's groups differ, if its statistic has one."""
    asked = result.question
    variable = asked.variable
    statistic = asked.statistic
    groupings = asked.groupings
    groups = result.table["domain"].nunique() - ("overall" in result.details)
    testable = job.function in domain_methods("mean") and job.source == "survey" and "nonrespondents" not in job.priors
    if not (testable and statistic in _TESTS and groupings and variable not in groupings and 1 < groups <= MOST_GROUPS):
        return None
    shared = only(job.arguments, ("category", "standardise", "adjust"))
    ranks = {"ranks": True} if statistic == "median" else {}
    return Job(_TESTS[statistic], {"variable": variable, "by": asked.by, **ranks, **shared})


@dataclass(frozen=True, eq=False)
class Analysis:
    """A whole piece of work. It never changes: `dataclasses.replace` makes the next state.

    Attributes:
        data: the sample as read, before preparation. None if there is none, or it was saved without.
        reading: what the reader detected, and `reading_notes` what it said.
        tables: other tables by role, such as area sizes.
        jobs: by section of the report, the calls last made.
        settings: the state of the pages' controls.
        codebooks: as read, for the `SAMPLE` and for each joined table. `codebook()` is that of the prepared data.
    """

    name: str = ""
    data: pd.DataFrame | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    reading_notes: tuple[Note, ...] = ()
    steps: tuple[Step, ...] = ()
    design: Design = field(default_factory=Design)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    priors: dict[str, NamedPrior] = field(default_factory=dict)
    jobs: dict[str, tuple[Job, ...]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    meeting: Meeting = field(default_factory=Meeting)
    codebooks: dict[str, Codebook] = field(default_factory=dict)
    pins: dict[str, Pin] = field(default_factory=dict)
    _derived: dict[str, tuple[object, object, Any]] = field(default_factory=dict, repr=False)

    def _once(self, name: str, source: object, options: object, make: Callable[[], T]) -> T:
        """Later states share `_derived`, so the work is redone only when its source or options change."""
        kept = self._derived.get(name)
        if kept is None or kept[0] is not source or kept[1] != options:
            kept = self._derived[name] = source, options, make()
        return kept[2]

    @property
    def joins(self) -> dict[int, Step]:
        """The steps that join or stack a table, by their places among the steps."""
        return {at: step for at, step in enumerate(self.steps) if step.action in WITH_A_TABLE}

    @property
    def restricted(self) -> bool:
        """Whether a step keeps the estimates to a subpopulation."""
        return any(step.action == "restrict" for step in self.steps)

    def stage(self, count: int | None = None) -> Prepared:
        """The data after the first `count` steps, or after all. Adding a step does not repeat the earlier ones."""
        data = self.data
        if data is None:
            raise InputError("The analysis has no data.", "Load the sample on the Data page.")
        books = defaultdict(Codebook, self.codebooks)
        done = self._once(
            "stage 0", data, None, lambda: Prepared(data, books[SAMPLE].for_columns(data.columns.tolist()))
        )
        for at, step in enumerate(self.steps[:count], 1):
            table = self.tables.get(step.table)
            if step.action not in WITH_A_TABLE:
                make = partial(done.apply, step, self.reading.get("decimal"))
            elif table is not None:
                make = partial(done.join, step, table, books[step.table])
            else:
                raise InputError(f"{step.name}, which is joined to the sample, is not loaded.", "Upload it again.")
            edition = self._once(f"table {at}", table, None, object)
            done = self._once(f"stage {at}", done, (step, edition), make)
        return done

    def prepared(self) -> tuple[pd.DataFrame, list[Note]]:
        """The data after preparation, and what each step did."""
        stage = self.stage()
        return stage.frame, list(stage.notes)

    def frame(self) -> pd.DataFrame:
        """The sample after preparation."""
        return self.stage().frame

    def codebook(self) -> Codebook:
        """The labels and codes of every column of `frame()`."""
        return self.stage().codebook

    def suggested(self) -> Suggestion:
        """The design that the sample seems to have, going also by whatever is joined to it."""
        stage = self.stage(max(self.joins, default=-1) + 1)
        return self._once(
            "suggested", stage, None, lambda: suggestion(stage.frame, stage.codebook, self.reading.get("design"))
        )

    def doubts(self, names: Iterable[str] | None = None) -> dict[str, Mapping[str, int]]:
        """The likely non-answers that nobody has ruled on, by column, each with its number of rows.

        Args:
            names: look only at these columns and at those that they were made from. By default all are looked at,
                except the design's, where 99 is a stratum like any other.
        """
        stage = self.stage()
        apart = set(replace(self.design, calibration=None).columns)
        names = stage.frame.columns.tolist() if names is None else names
        return {source: found for name in names if name not in apart for source, found in stage.doubts(name)}

    def deciding(self, names: Iterable[str], missing: bool) -> tuple[Step, ...]:
        """The steps, and one more that makes some columns' doubted values missing or keeps them."""
        codes = {name: tuple(self.stage().profile(name).non_answers) for name in names}
        return (*self.steps, Step("non-answers" if missing else "answers", "", codes=codes)) if codes else self.steps

    def with_steps(self, steps: tuple[Step, ...]) -> "Analysis":
        """The analysis with other steps, which must all work. A table that is no longer joined goes, with its notes."""
        still = {step.table for step in steps if step.action in WITH_A_TABLE}
        gone = {step.table for step in self.joins.values()} - still
        tables = without(self.tables, gone)
        codebooks = without(self.codebooks, gone)
        names = tuple(f"{role.removeprefix(JOINED)}: " for role in gone)
        notes = tuple(note for note in self.reading_notes if not note.startswith(names))
        new = replace(self, steps=steps, tables=tables, codebooks=codebooks, reading_notes=notes)
        new.stage()
        return new

    def survey(self, weight: str | None = None) -> Survey:
        """The prepared data under the declared design, or under that with a subsample's `weight`."""
        frame = self.frame()
        subpopulation = SUBPOPULATION if self.restricted else None
        return self._once(
            f"survey {weight}", frame, self.design, lambda: self.design.survey(frame, subpopulation, weight)
        )

    def weight_of(self, job: Job) -> str | None:
        """The subsample's weight that a job's variables call for: that of the smallest, if they have several."""
        own = set(filter(None, map(self.design.weights_for.get, _words(job.arguments))))
        if not own or job.source != "survey" or self.data is None:
            return None
        return min(sorted(own), key=lambda name: (column(self.frame(), name) > 0).sum())

    def subsample_doubts(self, names: Iterable[str]) -> list[Doubt]:
        """For each of these variables that seems to have a weight of its own, which the user has yet to decide on."""
        frame = self.frame()
        weights = [name for name in self.suggested().weights if name in frame]
        found = (design_doubts.about_subsample(frame, name, self.design, weights) for name in dict.fromkeys(names))
        return list(filter(None, found)) if len(weights) > 1 else []

    def prior(self, name: str) -> Prior:
        """A named prior, which must not be a draft."""
        if name not in list(self.priors):
            raise InputError(f"There is no prior called '{name}'.", "Choose another.")
        named = self.priors[name]
        if named.draft:
            raise InputError(f"The prior '{name}' is a draft: it fails its check.", "Repair it on the Priors page.")
        return named.prior

    def table(self, role: str) -> pd.DataFrame:
        """One of the other tables, such as the area sizes."""
        if role not in list(self.tables):
            raise InputError(f"The table of {role} is not loaded.", "Upload it again.")
        return self.tables[role]

    def _source(self, job: Job) -> Data:
        source = job.source
        if source == "survey":
            return self.survey(self.weight_of(job))
        if source != "frame":
            table = self.table(job.table)
            return table if source == "table" else Summary.from_table(table, source == "counts")
        if self.restricted:
            raise InputError("This method cannot be restricted to a subpopulation.", "Remove that step on Data.")
        return self.frame()

    def call(self, job: Job) -> tuple[Data, dict[str, Any]]:
        """The job's first argument and keywords, with names replaced by what they name."""
        first = self._source(job)
        keywords = dict(job.arguments)
        for keyword, named in job.priors.items():
            if isinstance(named, str):
                keywords[keyword] = self.prior(named)
            else:
                keywords[keyword] = {key: self.prior(named[key] if isinstance(named, dict) else key) for key in named}
        keywords |= {keyword: self.table(role) for keyword, role in job.tables.items()}
        if job.takes("codebook"):
            keywords["codebook"] = self.codebook()
        return first, keywords

    def columns_of(self, job: Job) -> list[str]:
        """The columns of the sample that a job names, and the one that restricts it."""
        if job.source not in ("survey", "frame"):
            return []
        named = _words(without(job.arguments, _NOT_COLUMNS))
        frame = self.frame()
        return [name for name in dict.fromkeys([*named, SUBPOPULATION]) if name in frame]

    def annotation(self, names: list[str]) -> Annotation:
        """The labels of some columns, and the doubts about them."""
        if not names:
            return Annotation()
        stage = self.stage()
        codebook = stage.codebook
        variables = {name: codebook.of(name) for name in names}
        profiles = {name: stage.profile(name) for name in names}
        labelled = [name for name in variables if variables[name].values]
        return Annotation(
            variables,
            coded=tuple(name for name in labelled if profiles[name].numeric),
            yes_or_no=tuple(name for name in names if profiles[name].yes_or_no),
            unseen={name: list(profiles[name].unseen) for name in labelled if profiles[name].unseen},
            doubts=tuple(doubt(name, codebook.of(name), found) for name, found in self.doubts(names).items()),
        )

    def annotation_of(self, job: Job) -> Annotation:
        """That of a job's columns, with what is to be said of the design that it rests on."""
        names = self.columns_of(job)
        found = self.annotation(names)
        if job.source != "survey":
            return found
        notes: list[Note] = [*design_doubts.unconfirmed(self.design), *self.subsample_doubts(names), *found.doubts]
        if weight := self.weight_of(job):
            notes.append(Note(f"The weight here is that of the subsample, '{weight}'.", "own_weight"))
        return replace(found, doubts=tuple(notes))

    def run(self, job: Job) -> Result:
        """A job's result, on the present data and priors."""
        return job.finish(job.apply(*self.call(job)), self.annotation_of(job))
