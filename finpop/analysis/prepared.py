"""The data as each step of preparation leaves them, with their codebook and what is known of each column."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api.types import is_object_dtype

from finpop.analysis import formulas
from finpop.analysis.mappings import without
from finpop.analysis.preparation import COMPARISONS, DECISIONS, Step
from finpop.analysis.stacking import stacked
from finpop.reading import numerals, ticks
from finpop.reading.arrays import Column, array_of, arrays_of, as_frame
from finpop.reading.codebook import Codebook, Variable, as_code, distinct_labels, is_scale, with_labels
from finpop.reading.joining import joined
from finpop.reading.non_answers import Code, numbered
from finpop.reading.plain_numbers import as_whole
from finpop.reading.profiles import Profile, column_kinds, profile
from finpop_core.base import columns
from finpop_core.base.columns import SUBPOPULATION
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.labels import text
from finpop_core.base.notes import Caution, Note


def _among(values: pd.Series, labels: Iterable[str]) -> np.ndarray:
    index, found = pd.factorize(values)
    wanted = set(labels)
    return np.array([*(text(label) in wanted for label in found.tolist()), False])[index]


def _holds(frame: pd.DataFrame, step: Step) -> np.ndarray:
    """1 or 0, and NaN where the column is empty."""
    test = step.test
    values = columns.column(frame, step.column)
    if test == "has a value":
        return values.notna().to_numpy(float)
    if compare := COMPARISONS.get(test):
        holds = compare(columns.numbers(frame, step.column), step.numbers[0])
    else:
        holds = _among(values, step.labels) == (test == "is one of")
    return np.where(values.isna(), np.nan, holds)


def _binned(values: np.ndarray, edges: tuple[float, ...]) -> pd.Categorical:
    ends = list(map(text, edges))
    inner = (f"{low} to under {high}" for low, high in itertools.pairwise(ends))
    codes = np.where(np.isnan(values), -1, np.digitize(values, edges))
    return pd.Categorical.from_codes(codes, [f"under {ends[0]}", *inner, f"{ends[-1]} and over"])


def _scored(values: pd.Series, variable: Variable) -> np.ndarray:
    codes = {label: code for code, label in numbered(variable.values).items()}
    scores = values.astype(object).map(codes).to_numpy(float)
    unknown = values[np.isnan(scores)].dropna()
    if len(unknown):
        raise InputError(f"In '{values.name}', {quoted(unknown.unique())} has no numeric code.", "Ask for a share.")
    return as_whole(scores)


def _emptied(values: pd.Series, labels: tuple[str, ...], decimal: str | None) -> tuple[Column | pd.Series, int]:
    kind = values.dtype
    wanted = set(labels)
    if isinstance(kind, np.dtype) and kind.kind in "iuf":
        array = values.to_numpy()
        hit = np.isin(array, [each for each in pd.unique(array).tolist() if text(each) in wanted], kind="sort")
        return np.where(hit, np.nan, array) if hit.any() else values, hit.sum()
    hit = _among(values, labels)
    values = values.mask(hit)
    if isinstance(kind, pd.CategoricalDtype):
        values = values.cat.remove_categories([each for each in kind.categories if text(each) in wanted])
    elif kind == "str":
        values = pd.Series(numerals.from_text(values, decimal), values.index)
    return values, hit.sum()


def _merged(values: pd.Series, variable: Variable, step: Step) -> tuple[pd.Series, Variable]:
    """The merged category takes the place and the code of the first of its parts."""
    kind = values.dtype
    name = step.name
    parts = step.labels
    merged = values.map(text, na_action="ignore").astype("str").mask(_among(values, parts), name)
    if not variable.values or kind.kind in "iuf":
        return merged, variable
    codes = dict[str, Code]()
    for code, label in variable.values.items():
        codes.setdefault(name if label in parts else label, code)
    if isinstance(kind, pd.CategoricalDtype):
        levels = dict.fromkeys(name if level in parts else level for level in kind.categories)
        merged = merged.astype(pd.CategoricalDtype(list(levels)))
    return merged, replace(variable, values={code: label for label, code in codes.items()})


def _labelled(values: pd.Series, labels: Mapping[Code, str], step: Step) -> tuple[pd.Series, dict[Code, str]]:
    """New labels, which replace the codes on the same terms as a file's own."""
    kind = values.dtype
    given = dict(zip(step.labels, map(str.strip, step.others), strict=True))
    present = sorted(values.dropna().unique().tolist(), key=text if is_object_dtype(kind) else None)
    code_of: dict[Code, Code] = {label: code for code, label in labels.items()}
    categorical = isinstance(kind, pd.CategoricalDtype)
    if categorical or (kind.kind not in "iuf" and set(present).issubset(code_of)):
        levels = kind.categories if categorical else present
        old = {code_of.get(level, level): level for level in levels}
        new = distinct_labels({code: given.get(text(level)) or level for code, level in old.items()}, old)
        return with_labels(values.astype(object), {old[code]: new[code] for code in new}), {**labels, **new}
    codes = list(map(as_code, present))
    new = {code: given[text(code)] for code in codes if text(code) in given}
    new = {code: label for code, label in {**labels, **new}.items() if label}
    if given and set(codes).issubset(new) and not is_scale(new):
        new = distinct_labels(new, codes)
        values = with_labels(values, {code: new[code] for code in codes})
    return values, new


def _derived(frame: pd.DataFrame, step: Step, variable: Variable) -> tuple[Column, Variable]:
    """A new column from one that the codebook describes as `variable`."""
    action = step.action
    if action == "bin":
        return _binned(columns.numbers(frame, step.column), step.numbers), Variable(variable.label)
    if action == "score":
        return _scored(columns.column(frame, step.column), variable), variable
    holds = _holds(frame, step)
    if action == "restrict":
        holds = np.where((holds == 1) & (frame.get(SUBPOPULATION, 1) == 1), 1, 0)
    return as_whole(holds), Variable()


def _with_columns(frame: pd.DataFrame, new: Mapping[str, Column | pd.Series]) -> pd.DataFrame:
    if len(new) > 20:
        # Set one by one, they would cut a wide table into thousands of pieces.
        made = as_frame({name: array_of(each) if isinstance(each, pd.Series) else each for name, each in new.items()})
        both = pd.concat([frame, made.set_axis(frame.index)], axis=1)
        # A name keeps its first place, and takes its last column.
        order = {name: at for at, name in enumerate(both.columns.tolist())}
        return both.take(list(order.values()), axis=1)
    frame = frame.copy(deep=False) if new else frame
    for name, values in new.items():
        frame[name] = values
    return frame


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data after some steps, with every row that they had.

    Attributes:
        notes: what each step touched.
        decided: the columns whose non-answers the user has ruled on.
        origins: for a column that steps made, the columns that it was made from. It is missing wherever they become so.
        several: the questions that take several answers, each with its columns of 1 and 0.
        before: the data one step earlier, which answer for every column that is not among the `changed`.
    """

    frame: pd.DataFrame
    codebook: Codebook
    notes: tuple[Note, ...] = ()
    decided: frozenset[str] = frozenset()
    origins: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    several: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    before: "Prepared | None" = None
    changed: frozenset[str] = frozenset()
    _profiles: dict[str, Profile] = field(default_factory=dict, init=False)

    def profile(self, name: str) -> Profile:
        """A column at a glance, worked out once for all the steps that leave it alone."""
        owner = self
        while name not in owner._profiles and owner.before is not None and name not in owner.changed:
            owner = owner.before
        known = owner._profiles
        if name not in known:
            known[name] = profile(name, owner._columns[name], owner.codebook.of(name))
        return known[name]

    @cached_property
    def _columns(self) -> dict[str, Column]:
        """Those that this stage answers for."""
        return arrays_of(self.frame if self.before is None else self.frame[list(self.changed)])

    @cached_property
    def profiles(self) -> dict[str, Profile]:
        return {name: self.profile(name) for name in self.frame.columns.tolist() if name != SUBPOPULATION}

    @cached_property
    def kinds(self) -> dict[str, list[str]]:
        return column_kinds(self.profiles)

    @cached_property
    def may_be_several(self) -> dict[str, tuple[str, ...]]:
        """The questions that seem to take several answers, with their columns, made into one or not."""
        made = set(itertools.chain(*self.several.values()))
        others = without(self.profiles, made)
        return {**ticks.questions(self.frame, others), **self.several}

    def doubts(self, name: str) -> Iterator[tuple[str, Mapping[str, int]]]:
        """The undecided non-answers that bear on a column: its own, or those of the columns that it was made from."""
        for source in self.origins.get(name, ()):
            yield from self.doubts(source)
        if name not in self.origins and name not in self.decided and (found := self.profile(name).non_answers):
            yield name, found

    def join(self, step: Step, table: pd.DataFrame, codebook: Codebook) -> "Prepared":
        """The data with another table's columns added, or its rows."""
        described = step.describe()
        if step.action == "stack":
            frame, merged, differences = stacked(self.frame, self.codebook, step, table, codebook)
            said = " ".join([f"{described} ({counted(len(table), 'row')}).", *differences])
            return Prepared(frame, merged, (*self.notes, (Caution if differences else Note)(said)))
        done = joined(self.frame, table, step.labels, step.others)
        account = done.account
        variables = {new: codebook.of(old) for old, new in done.added.items()}
        return self._next(done.frame, variables, variables, account.reworded(f"{described}: {account}"))

    def apply(self, step: Step, decimal: str | None) -> "Prepared":
        """Any step but a join."""
        action = step.action
        if action in DECISIONS:
            return self._decide(step, decimal)
        if action == "several":
            return self._several(step)
        frame = self.frame
        name = step.column
        sources: tuple[str, ...] = (name,)
        variable = self.codebook.of(name)
        if action in ("missing", "merge", "label"):
            values = columns.column(frame, name)
            if action == "missing":
                made, touched = _emptied(values, step.labels, decimal)
            elif action == "merge":
                made, variable = _merged(values, variable, step)
                touched = _among(values, step.labels).sum()
            else:
                made, labels = _labelled(values, variable.values, step)
                variable = Variable(step.name, labels)
                touched = values.count()
        else:
            if action == "compute":
                computed, sources = formulas.computed(step.formula, frame)
                made = as_whole(computed)
                variable = Variable()
            else:
                made, variable = _derived(frame, step, variable)
            name = step.name
            if action == "restrict":
                name = SUBPOPULATION
            elif name in frame:
                raise InputError(f"There is already a column '{name}'.", "Choose another name.")
            touched = np.nansum(made if action in ("indicator", "restrict") else pd.notna(made))
        return self._with({name: made}, {name: variable}, f"{step.describe()} ({counted(touched, 'row')}).", sources)

    def _several(self, step: Step) -> "Prepared":
        sources = step.labels
        made = ticks.indicators(self.frame, sources)
        if not made or (len(sources) == 1 and self.frame.columns.isin(made).any()):
            raise InputError(f"{quoted(sources)} cannot be split into new columns of answers.", "Check its values.")
        variables = {name: Variable(self.codebook.of(name).label) for name in made}
        done = self._with(made, variables, f"{step.describe()}.", sources)
        return replace(done, several={**self.several, step.name: tuple(made)})

    def _decide(self, step: Step, decimal: str | None) -> "Prepared":
        said = step.describe()
        emptied = {}
        cells = 0
        if step.action == "non-answers":
            for name, codes in step.codes.items():
                emptied[name], count = _emptied(columns.column(self.frame, name), codes, decimal)
                cells += count
            said += f" ({counted(cells, 'cell')})"
        return replace(self._with(emptied, {}, f"{said}."), decided=self.decided.union(step.codes))

    def _with(
        self,
        made: Mapping[str, Column | pd.Series],
        variables: Mapping[str, Variable],
        said: str,
        sources: Collection[str] = (),
    ) -> "Prepared":
        """The data with some columns changed, or newly made from `sources`.

        Where a column has just become missing, so is whatever was made from it, and so on.
        """
        frame = _with_columns(self.frame, made)
        origins = dict(self.origins)
        used = set(itertools.chain(*origins.values()))
        gone = {name: frame[name].isna() & self.frame[name].notna() for name in used.intersection(made)}
        followed = {}
        for name in sorted(origins, key=lambda name: name == SUBPOPULATION):
            if masks := [gone[each] for each in origins[name] if each in gone]:
                gone[name] = lost = np.any(masks, axis=0)
                followed[name] = frame[name].mask(lost, 0 if name == SUBPOPULATION else np.nan)
        for name in made:
            if sources and name not in sources:
                origins[name] = (*origins.get(name, ()), *sources)
        done = self._next(_with_columns(frame, followed), [*made, *followed], variables, Note(said))
        return replace(done, origins=origins)

    def _next(self, frame: pd.DataFrame, changed: Iterable[str], new: Mapping[str, Variable], note: Note) -> "Prepared":
        codebook = self.codebook.for_columns(frame.columns.tolist(), new) if new else self.codebook
        notes = (*self.notes, note)
        return replace(self, frame=frame, codebook=codebook, notes=notes, before=self, changed=frozenset(changed))
