"""The data as each step of preparation leaves them, with their codebook and what is known of each column."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from finpop.analysis import formulas
from finpop.analysis.preparation import COMPARISONS, DECISIONS, Step
from finpop.analysis.stacking import stacked
from finpop.reading import numerals, ticks
from finpop.reading.arrays import Column, array_of, arrays_of, as_frame
from finpop.reading.codebook import Codebook, Variable, distinct_labels, is_scale, with_labels
from finpop.reading.joining import joined
from finpop.reading.non_answers import Code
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
    if step.test in COMPARISONS:
        holds = COMPARISONS[step.test](columns.numbers(frame, step.column), step.numbers[0])
    elif step.test == "has a value":
        return frame[step.column].notna().to_numpy(float)
    else:
        holds = _among(frame[step.column], step.labels) == (step.test == "is one of")
    return np.where(frame[step.column].isna(), np.nan, holds)


def _binned(values: np.ndarray, edges: tuple[float, ...]) -> pd.Categorical:
    ends = [text(float(edge)) for edge in edges]
    inner = (f"{low} to under {high}" for low, high in itertools.pairwise(ends))
    codes = np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right"))
    return pd.Categorical.from_codes(codes, [f"under {ends[0]}", *inner, f"{ends[-1]} and over"])


def _emptied(values: pd.Series, labels: tuple[str, ...], decimal: str | None) -> tuple[Column | pd.Series, int]:
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        array = values.to_numpy()
        wanted = set(labels)
        hit = np.isin(array, [each for each in pd.unique(array).tolist() if text(each) in wanted], kind="sort")
        return np.where(hit, np.nan, array) if hit.any() else values, int(hit.sum())
    chosen = _among(values, labels)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.cat.remove_categories([each for each in values.cat.categories if text(each) in labels])
    elif values.dtype == "str":
        values = pd.Series(numerals.from_text(values.mask(chosen), decimal), values.index)
    else:
        values = values.mask(chosen)
    return values, int(chosen.sum())


def _merged(values: pd.Series, variable: Variable, step: Step) -> tuple[pd.Series, Variable]:
    """The merged category takes the place and the code of the first of its parts."""
    merged = values.map(text, na_action="ignore").astype("str").mask(_among(values, step.labels), step.name)
    if not variable.values or values.dtype.kind in "iuf":
        return merged, variable
    codes = dict[str, Code]()
    for code, label in variable.values.items():
        codes.setdefault(step.name if label in step.labels else label, code)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = (step.name if level in step.labels else level for level in values.cat.categories)
        merged = merged.astype(pd.CategoricalDtype(list(dict.fromkeys(levels))))
    return merged, replace(variable, values={code: label for label, code in codes.items()})


def _labelled(values: pd.Series, variable: Variable, step: Step) -> tuple[pd.Series, Variable]:
    """New labels, which replace the codes on the same terms as a file's own."""
    given = {old: new.strip() for old, new in zip(step.labels, step.others, strict=True)}
    present = sorted(values.dropna().unique().tolist(), key=text if values.dtype == object else None)
    decoded = values.dtype.kind not in "iuf" and set(present) <= set(variable.values.values())
    if decoded or isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories.tolist() if isinstance(values.dtype, pd.CategoricalDtype) else present
        code_of: Mapping[Code, Code] = {label: code for code, label in variable.values.items()}
        old = {code_of.get(level, level): level for level in levels}
        new = distinct_labels({code: given.get(text(level)) or level for code, level in old.items()}, old)
        renamed = with_labels(values.astype(object), {old[code]: label for code, label in new.items()})
        return renamed, Variable(step.name, {**variable.values, **new})
    codes = [int(each) if isinstance(each, float) and each.is_integer() else each for each in present]
    labels = {**variable.values, **{code: given[text(code)] for code in codes if text(code) in given}}
    labels = {code: label for code, label in labels.items() if label}
    if given and set(codes) <= labels.keys() and not is_scale(labels):
        labels = distinct_labels(labels, codes)
        values = with_labels(values, {code: labels[code] for code in codes})
    return values, Variable(step.name, labels)


def _with_columns(frame: pd.DataFrame, new: Mapping[str, Column | pd.Series]) -> pd.DataFrame:
    if len(new) > 20:
        # Set one by one, they would cut a wide table into thousands of pieces.
        made = as_frame({name: array_of(each) if isinstance(each, pd.Series) else each for name, each in new.items()})
        both = pd.concat([frame, made.set_axis(frame.index)], axis=1)
        # A name keeps its first place, and takes its last column.
        order = {name: at for at, name in enumerate(both.columns.tolist())}
        return both.take(list(order.values()), axis=1)
    frame = frame.copy(deep=False)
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
    _profiles: dict[str, Profile] = field(default_factory=dict)

    def profile(self, name: str) -> Profile:
        """A column at a glance, worked out once for all the steps that leave it alone."""
        owner = self
        while name not in owner._profiles and owner.before is not None and name not in owner.changed:
            owner = owner.before
        if name not in owner._profiles:
            owner._profiles[name] = profile(name, owner._columns[name], owner.codebook.of(name))
        return owner._profiles[name]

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
        made = {name for names in self.several.values() for name in names}
        return {
            **ticks.questions(self.frame, {name: each for name, each in self.profiles.items() if name not in made}),
            **self.several,
        }

    def doubts(self, name: str) -> Iterator[tuple[str, Mapping[str, int]]]:
        """The undecided non-answers that bear on a column: its own, or those of the columns that it was made from."""
        for source in self.origins.get(name, ()):
            yield from self.doubts(source)
        if name not in self.origins and name not in self.decided and (found := self.profile(name).non_answers):
            yield name, found

    def join(self, step: Step, table: pd.DataFrame, codebook: Codebook) -> "Prepared":
        """The data with another table's columns added, or its rows."""
        if step.action == "stack":
            frame, merged, differences = stacked(self.frame, self.codebook, step, table, codebook)
            said = " ".join([f"{step.describe()} ({counted(len(table), 'row')}).", *differences])
            return Prepared(frame, merged, (*self.notes, (Caution if differences else Note)(said)))
        done = joined(self.frame, table, step.labels, step.others)
        account = done.describe()
        variables = {new: codebook.of(old) for old, new in done.added.items()}
        return self._next(done.frame, variables, variables, type(account)(f"{step.describe()}: {account}"))

    def apply(self, step: Step, decimal: str | None) -> "Prepared":
        """Any step but a join."""
        if step.action in DECISIONS:
            return self._decide(step, decimal)
        if step.action == "several":
            return self._several(step)
        if step.action == "compute":
            computed, sources = formulas.computed(step.formula, self.frame)
            values = pd.Series(as_whole(computed))
        else:
            sources = (step.column,)
            values = columns.column(self.frame, step.column)
        variable = self.codebook.of(step.column)
        name = step.column
        touched = values.notna().sum()
        if step.action == "missing":
            made, touched = _emptied(values, step.labels, decimal)
        elif step.action == "merge":
            made, variable = _merged(values, variable, step)
            touched = _among(values, step.labels).sum()
        elif step.action == "label":
            made, variable = _labelled(values, variable, step)
        else:
            name = SUBPOPULATION if step.action == "restrict" else step.name
            if step.action != "restrict" and name in self.frame:
                raise InputError(f"There is already a column '{name}'.", "Choose another name.")
            made, variable = self._derived(step, values, variable)
            touched = np.nansum(made) if step.action in ("indicator", "restrict") else touched
        frame = _with_columns(self.frame, {name: made})
        done = self._next(frame, [name], {name: variable}, Note(f"{step.describe()} ({counted(touched, 'row')})."))
        if name == step.column:
            return done._followed(self, [name])
        return replace(done, origins={**self.origins, name: (*self.origins.get(name, ()), *sources)})

    def _several(self, step: Step) -> "Prepared":
        made = ticks.indicators(
            self.frame.assign(**{each: columns.column(self.frame, each) for each in step.labels}), step.labels
        )
        if not made or (len(step.labels) == 1 and self.frame.columns.isin(made).any()):
            raise InputError(f"{quoted(step.labels)} cannot be split into new columns of answers.", "Check its values.")
        variables = {name: Variable(self.codebook.of(name).label) for name in made}
        done = self._next(_with_columns(self.frame, made), made, variables, Note(f"{step.describe()}."))
        origins = dict.fromkeys(made, step.labels) if len(step.labels) == 1 else {}
        return replace(done, several={**self.several, step.name: tuple(made)}, origins={**self.origins, **origins})

    def _followed(self, before: "Prepared", names: Iterable[str]) -> "Prepared":
        """Where these columns have just become missing, so is whatever was made from them, and so on."""
        sources = {each for listed in self.origins.values() for each in listed}
        gone = {name: self.frame[name].isna() & before.frame[name].notna() for name in names if name in sources}
        made = {}
        for name in sorted(self.origins, key=lambda name: name == SUBPOPULATION):
            if masks := [gone[each] for each in self.origins[name] if each in gone]:
                gone[name] = pd.concat(masks, axis=1).any(axis=1)
                made[name] = self.frame[name].mask(gone[name], 0 if name == SUBPOPULATION else np.nan)
        return (
            replace(self, frame=_with_columns(self.frame, made), changed=self.changed | made.keys()) if made else self
        )

    def _derived(self, step: Step, values: pd.Series, variable: Variable) -> tuple[Column, Variable]:
        if step.action == "compute":
            return values.to_numpy(), Variable()
        if step.action == "bin":
            return _binned(columns.numbers(self.frame, step.column), step.numbers), Variable(variable.label)
        if step.action == "score":
            codes = {label: code for code, label in variable.values.items() if not isinstance(code, str)}
            scores = values.astype(object).map(codes).astype(float)
            if (unknown := scores.isna() & values.notna()).any():
                raise InputError(
                    f"In '{step.column}', {quoted(values[unknown].unique())} has no numeric code.", "Ask for a share."
                )
            return as_whole(scores.to_numpy()), variable
        holds = _holds(self.frame, step)
        if step.action == "restrict":
            holds = (holds == 1) & (self.frame.get(SUBPOPULATION, 1) == 1)
        return as_whole(np.asarray(holds, dtype=float)), Variable()

    def _decide(self, step: Step, decimal: str | None) -> "Prepared":
        frame = self.frame
        emptied = {}
        cells = 0
        if step.action == "non-answers":
            for name, codes in step.codes.items():
                emptied[name], count = _emptied(columns.column(frame, name), codes, decimal)
                cells += count
            frame = _with_columns(frame, emptied)
        note = Note(step.describe() + f" ({counted(cells, 'cell')})" * bool(emptied) + ".")
        return replace(
            self._next(frame, emptied, {}, note)._followed(self, emptied), decided=self.decided | step.codes.keys()
        )

    def _next(self, frame: pd.DataFrame, changed: Iterable[str], new: Mapping[str, Variable], note: Note) -> "Prepared":
        codebook = self.codebook.for_columns(frame.columns.tolist(), new) if new else self.codebook
        return Prepared(
            frame,
            codebook=codebook,
            notes=(*self.notes, note),
            decided=self.decided,
            origins=self.origins,
            several=self.several,
            before=self,
            changed=frozenset(changed),
        )
