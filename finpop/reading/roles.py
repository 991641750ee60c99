"""A table's design: that which its file holds, that of a known survey, or else a guess from its names and values."""

import itertools
import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from finpop.reading import catalogue, versions
from finpop.reading.codebook import Codebook
from finpop.reading.reader import Table
from finpop.reading.role_names import HEIGHT, evidence, words
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.notes import Caution, Note
from finpop_core.base.thresholds import FEW_DF
from finpop_core.design.replicate_columns import find_replicate_columns
from finpop_core.design.replicates import Replicates
from finpop_core.design.survey import Survey

_FINAL = re.compile(r"\b(final|fin|full|analysis|calib\w*|post ?strat\w*)|final|fnl|^anweight")
_PERSON = re.compile(r"\bpe?r?s?w|\b(person|individu|pessoa)")
_PARTIAL = re.compile(r"\b(base|design|initial|rep\w*|sub\w*|population size)\b")
_NOUNS = {"weight": "a weight", "strata": "strata", "cluster": "clusters"}
# Every column is compared with the counts, so a wide file's later ones are passed over.
_MOST_COMPARED = 200
_MOST_ROWS = 20_000
_MANY_ZEROS = 0.2


@dataclass(frozen=True)
class Run:
    """Numbered columns that look like replicate weights, and the column that they vary about, if one does."""

    columns: tuple[str, ...]
    weight: str | None

    @property
    def label(self) -> str:
        return f"{self.columns[0]} to {self.columns[-1]}"


@dataclass(frozen=True)
class Suggestion:
    """Keywords for `Survey`, with a sentence on why each was chosen.

    Attributes:
        known: where the design is known from. If it is empty, the design is a guess.
        runs, weights, clusters: all that could serve as replicate weights, as a weight, or as clusters.
        interval: the kind that a known survey's agency publishes.
    """

    keywords: dict[str, Any]
    reasons: tuple[Note, ...]
    known: str
    runs: list[Run]
    weights: list[str]
    clusters: list[str]
    interval: str | None


class _Guess:
    def __init__(self, frame: pd.DataFrame, codebook: Codebook) -> None:
        self.frame = frame
        self.codebook = codebook
        self.keywords: dict[str, Any] = {}
        self.reasons: dict[str, Note] = {}
        self.runs = [Run(tuple(names), weight) for names, weight in find_replicate_columns(frame).values()]
        replicates = {name for run in self.runs for name in run.columns}
        self.names = [name for name in frame.columns if isinstance(name, str) and name not in replicates]
        self.hints = {name: found for name in self.names if (found := evidence(name, codebook.of(name).label))}

    def take(self, keyword: str, value: object, reason: str) -> None:
        self.keywords[keyword] = value
        self.reasons[keyword] = Note(reason)

    @property
    def strata(self) -> list[str]:
        """The column of strata, if one is taken."""
        return [self.keywords["strata"]] if "strata" in self.keywords else []

    def grouped(self, within: list[str]) -> DataFrameGroupBy:
        """By these columns; with none, all rows form one group."""
        return self.frame.groupby([self.frame[each] for each in within] or np.zeros(len(self.frame)), observed=True)

    def numbers(self, name: str) -> np.ndarray | None:
        column = self.frame[name]
        return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else None

    def candidates(self, role: str) -> Iterator[tuple[str, str]]:
        """Columns whose name or label speaks for a role, likeliest first, each with what does."""

        def rank(name: str) -> tuple[int, ...]:
            said = words(f"{name} {self.codebook.of(name).label}")
            kin = sum(itertools.takewhile(bool, map(operator.eq, name, self.keywords.get("weight", ""))))
            marks = (_FINAL.search(said), not _PARTIAL.search(said), _PERSON.search(said))
            return min(self.hints[name][role][0], 2), kin * (kin > 3), *map(bool, marks), self.hints[name][role][0]

        used = [each for each in self.keywords.values() if isinstance(each, str)]
        hinted = [name for name, found in self.hints.items() if role in found and name not in used]
        for name in sorted(hinted, key=rank, reverse=True):
            by_label = self.hints[name][role][1] == "label"
            yield name, f"it is labelled '{self.codebook[name].label}'" if by_label else "its name says so"

    def complete(self, role: str, name: str) -> bool:
        if gaps := int(self.frame[name].isna().sum()):
            said = f"'{name}' looks like {_NOUNS[role]}, but was not chosen: it is empty in {counted(gaps, 'row')}."
            self.reasons.setdefault(role, Caution(said))
        return not gaps

    @cached_property
    def measures_bodies(self) -> bool:
        return any(HEIGHT(words(name)) for name in self.names)

    def can_weigh(self, name: str) -> bool:
        values = self.numbers(name)
        if values is None or not np.isfinite(given := values[~np.isnan(values)]).all() or not (given > 0).any():
            return False
        bare = self.hints.get(name, {}).get("weight", (2, ""))[0] == 1
        if bare and self.measures_bodies and 2 < np.median(given) < 250 and given.std() < 0.5 * given.mean():
            return False
        answers = len(given) > 30 and (given % 1 == 0).all() and given.min() <= 1 and given.max() <= 9
        return (given < 0).mean() < 0.05 and not answers

    @cached_property
    def weights(self) -> dict[str, str]:
        """Every column that could be a weight, if only a subsample's, with what speaks for it."""
        return {name: why for name, why in self.candidates("weight") if self.can_weigh(name)}

    def averaging_one(self) -> list[str]:
        with np.errstate(all="ignore"):
            means = self.frame.mean(numeric_only=True).astype(float)
        found = set(means.index[(means - 1).abs() < 1e-4])
        return [name for name in self.names if name in found]

    def weight(self) -> None:
        # One that many rows have as zero belongs to a subsample, so it comes last.
        ranked = sorted(self.weights, key=lambda name: (self.frame[name] == 0).mean() > _MANY_ZEROS)
        fitting = {name: self.weights[name] for name in ranked if self.complete("weight", name)}
        for run in self.runs[:1]:
            if run.weight is not None and self.complete("weight", run.weight):
                fitting.pop(run.weight, None)
                fitting = {run.weight: f"{run.label} vary about it", **fitting}
        searched = not fitting and "weight" not in self.reasons and len(self.frame) >= 50
        for name in self.averaging_one() if searched else ():
            if (values := self.numbers(name)) is not None and values.min() > 0 and len(np.unique(values)) > 3:
                fitting[name] = "it is positive and averages exactly 1, as scaled weights do"
        if fitting:
            (name, why), *others = fitting.items()
            also = f" The file also has {quoted(dict(others), 4)}: see its documentation." * bool(others)
            self.take("weight", name, f"The weight is '{name}': {why}.{also}")
        for name, why in () if fitting else self.candidates("probability"):
            if (values := self.numbers(name)) is not None and ((values > 0) & (values <= 1)).all():
                said = (
                    f"'{name}' looks like the chance of selection: {why}. Compute 1 / {name}, and make that the weight."
                )
                self.reasons.setdefault("weight", Caution(said))

    def replicates(self) -> None:
        for run in [run for run in self.runs if run.weight in (None, self.keywords.get("weight"))][:1]:
            self.reasons["replicates"] = Caution(
                f"{run.label} look like replicate weights. Only the documentation can say how they were made."
            )

    def can_cluster(self, name: str) -> bool:
        """Clusters are many or small, and are more than the strata. Two of 600 rows each are a mere grouping."""
        count = self.grouped([*self.strata, name]).ngroups
        rows = len(self.frame)
        return self.grouped(self.strata).ngroups < count < rows and min(rows / count, FEW_DF**2 / count) <= FEW_DF

    def clusters(self) -> list[str]:
        """Those named like clusters, then those whose values alone speak for it.

        The rows of a cluster stand together in the file or share a weight, and lie in one stratum.
        """
        frame = self.frame.iloc[:_MOST_ROWS]
        weight = self.keywords.get("weight")
        found = [name for name, hint in self.hints.items() if "cluster" in hint]
        for name in self.names[:_MOST_COMPARED]:
            index, labels = pd.factorize(frame[name])
            whole = labels.dtype.kind != "f" or not (labels % 1).to_numpy().any()
            if name in self.hints or not whole or index.min() < 0 or not FEW_DF <= len(labels) < len(frame):
                continue
            together = np.count_nonzero(np.diff(index)) < 2 * len(labels) and len(labels) < len(frame) / 1.2
            shared = [frame[each].groupby(index).nunique().max() == 1 for each in (*self.strata, weight) if each]
            if (together or (weight is not None and shared[-1])) and all(shared[: len(self.strata)]):
                found.append(name)
        return [name for name in found if not self.frame[name].hasnans and self.can_cluster(name)]

    def groups(self, role: str) -> None:
        for name, why in self.candidates(role):
            values = self.numbers(name)
            if (values is not None and (values[np.isfinite(values)] % 1).any()) or not self.complete(role, name):
                continue
            count = self.grouped([*self.strata, name]).ngroups
            if self.can_cluster(name) if role == "cluster" else 1 < count < max(len(self.frame), 10):
                self.take(role, name, f"The {_NOUNS[role]} are '{name}': {why}, and it makes {count:,} groups.")
                return

    def per_group(self, name: str, within: list[str]) -> pd.Series | None:
        """A column's one positive value in each group, if it has just one."""
        values = self.numbers(name)
        if values is None or not (values > 0).all():
            return None
        groups = self.grouped(within)[name]
        return groups.max() if (groups.min() == groups.max()).all() else None

    def stages(self) -> None:
        """A column such as `school` beside its population count `schools`, and so on inwards."""
        within = self.strata
        found = {}
        called = {words(name): name for name in self.names[:_MOST_COMPARED]}
        for said, name in called.items():
            forms = (f"{said}s", f"{said}es", f"n {said}", f"n {said}s", f"{said} count")
            count = next((called[form] for form in forms if form in called), None)
            if count is None or self.frame[name].hasnans or (sizes := self.per_group(count, within)) is None:
                continue
            if (sizes >= self.grouped(within)[name].nunique()).all():
                within = [*within, name]
                found[name] = count
        if found and not self.frame[next(iter(found))].is_unique:
            pairs = ", then ".join(f"'{name}', counted by '{count}'" for name, count in found.items())
            self.take("cluster", list(found), f"The stages are {pairs}: each count is the same within the stage above.")
            self.keywords["cluster_counts"] = list(found.values())

    def strata_of_counts(self) -> None:
        """Counts or fractions that vary do so by stratum, so the strata are a column that goes one to one with them."""
        for figures, _ in (*self.candidates("sizes"), *self.candidates("fractions")):
            count = self.frame[figures].nunique()
            if self.hints[figures].get("sizes", (2,))[0] < 2 or not 1 < count <= len(self.frame) / 2:
                continue
            for name in self.names[:_MOST_COMPARED]:
                if name not in self.hints and self.frame[name].nunique() == count and not self.frame[name].hasnans:
                    values = self.numbers(name)
                    if (values is None or not (values % 1).any()) and self.per_group(figures, [name]) is not None:
                        self.take("strata", name, f"The strata are '{name}': '{figures}' has one value in each.")
                        return

    def counts(self) -> None:
        within = self.strata
        rows = self.grouped(self.strata)
        where = "in each stratum" if within else "in every row"
        for name, why in self.candidates("fractions"):
            if (values := self.per_group(name, within)) is not None and (values <= 1).all():
                return self.take(
                    "fractions", name, f"'{name}' holds sampling fractions: {why}, with one value {where}."
                )
        for name, why in self.candidates("sizes"):
            if (values := self.per_group(name, within)) is None:
                continue
            weighed = "weight" in self.keywords
            agrees = weighed and np.allclose(rows[self.keywords["weight"]].sum(), values, rtol=0.2)
            if (values >= rows.size()).all() and (agrees or not (weighed or "cluster" in self.keywords)):
                check = "the weights add up to it" if agrees else f"it has one value {where}"
                return self.take("sizes", name, f"'{name}' counts the population: {why}, and {check}.")
            if self.hints[name]["sizes"][0] < 2:
                continue
            if "cluster" in self.keywords and (values >= rows[self.keywords["cluster"]].nunique()).all():
                said = f"'{name}' counts the population's clusters: {why}, and it has one value {where}."
                return self.take("cluster_counts", name, said)
            self.reasons["sizes"] = Caution(
                f"'{name}' does not agree with the weights, so it may count clusters. If so, choose their column."
            )
        return None


def _guessed(guess: _Guess) -> None:
    guess.weight()
    guess.replicates()
    guess.groups("strata")
    guess.groups("cluster")
    if not guess.keywords.keys() & {"strata", "cluster"}:
        guess.strata_of_counts()
    if "cluster" not in guess.keywords:
        guess.stages()
    if "cluster_counts" not in guess.keywords:
        guess.counts()
    for keyword in guess.keywords.keys() & {"sizes", "fractions", "cluster_counts"}:
        try:
            Survey(guess.frame, **guess.keywords)
        except InputError as error:
            del guess.keywords[keyword]
            guess.reasons[keyword] = Caution(f"The {keyword.replace('_', ' ')} were left out. {error.problem}")


def suggestion(frame: pd.DataFrame, codebook: Codebook, stored: Mapping[str, Any] | None = None) -> Suggestion:
    """`suggest_design`, with its reasons. `stored` is the design that the file itself holds."""
    guess = _Guess(frame, codebook)
    weights = list(guess.weights)
    known = ""
    if entry := catalogue.recognised(frame):
        weights = list(dict.fromkeys([*catalogue.Columns(frame).weights(entry), *weights]))
    if stored:
        known = "a survey object of R"
        replicates = {"replicates": Replicates(**stored["replicates"])} if "replicates" in stored else {}
        guess.keywords = {**stored, **replicates}
        reasons = [Note("Its design was read from the file.")]
    elif entry:
        known = entry.name
        guess.keywords, reasons = catalogue.design_of(entry, frame)
    else:
        _guessed(guess)
        reasons = list(guess.reasons.values())
    if column := versions.imputation(frame):
        guess.keywords["imputation"] = column
        reasons.append(Note(f"'{column}' is taken to number imputed copies, which are then combined."))
    if plausible := versions.plausible_values(frame, codebook, entry.plausible if entry else ""):
        guess.keywords["plausible"] = plausible
        reasons.append(Note(f"The plausible values are offered as {quoted(plausible, 3)}, which combine them."))
    return Suggestion(
        guess.keywords,
        reasons=tuple(reasons),
        known=known,
        runs=guess.runs,
        weights=weights,
        clusters=[] if "replicates" in guess.keywords else guess.clusters(),
        interval=entry.interval if entry else None,
    )


def suggest_design(table: Table | pd.DataFrame) -> dict[str, Any]:
    """Keywords for `Survey`: the design that a table has, or seems to have.

    A survey object of R gives its own. A known survey gets that of its documentation; docs/designs.md lists them. For
    any other table this is a guess, to be checked: a column is proposed by its name or label, in English, Spanish,
    Portuguese, French or German, and only if its values fit the role.

    Args:
        table: what `read_table` returned, whose labels then count too, or a data frame.

    Example:
        >>> frame = pd.DataFrame({"estrato": [1, 1, 2, 2], "factor_exp": [80, 80, 95, 95], "edad": [30, 41, 25, 60]})
        >>> suggest_design(frame)
        {'weight': 'factor_exp', 'strata': 'estrato'}
    """
    if not isinstance(table, Table | pd.DataFrame):
        raise InputError(f"A {type(table).__name__} is not a table.", "Give read_table(path), or a data frame.")
    frame, codebook = (table.frame, table.codebook) if isinstance(table, Table) else (table, Codebook())
    stored = table.design if isinstance(table, Table) else None
    return suggestion(frame.loc[:, ~frame.columns.duplicated()], codebook, stored).keywords if len(frame) else {}
