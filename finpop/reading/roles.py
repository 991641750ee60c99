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
from finpop.reading.role_names import HEIGHT, SETTLED, evidence, words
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


def _numbers(column: pd.Series | pd.Index) -> np.ndarray:
    """As floats. A column of anything else is all NaN, and so passes no comparison."""
    return column.to_numpy(float, na_value=np.nan) if column.dtype.kind in "iuf" else np.full(len(column), np.nan)


def _has_fractions(column: pd.Series | pd.Index) -> bool:
    """If so, it measures something, and does not name groups."""
    return bool(np.modf(np.nan_to_num(_numbers(column)))[0].any())


def _is_shared(column: pd.Series, groups: np.ndarray) -> bool:
    return column.groupby(groups).nunique().max() == 1


class _Guess:
    def __init__(self, frame: pd.DataFrame, codebook: Codebook) -> None:
        self.frame = frame
        self.codebook = codebook
        self.keywords: dict[str, Any] = {}
        self.reasons: dict[str, Note] = {}
        self.runs = [Run(tuple(names), weight) for names, weight in find_replicate_columns(frame).values()]
        replicates = {name for run in self.runs for name in run.columns}
        names = [name for name in frame.columns.tolist() if isinstance(name, str) and name not in replicates]
        self.names = names
        self.compared = names[:_MOST_COMPARED]
        self.hints = {name: found for name in names if (found := evidence(name, codebook.of(name).label))}
        # Every column that could be a weight, if only a subsample's, with what speaks for it.
        self.weights = {name: why for name, why in self.candidates("weight") if self.can_weigh(name)}

    def take(self, keyword: str, value: object, reason: str) -> None:
        self.keywords[keyword] = value
        self.reasons[keyword] = Note(reason)

    def grouped(self, *inner: str) -> DataFrameGroupBy:
        """By the strata, if any are taken, and these columns within them. With neither, all rows form one group."""
        frame = self.frame
        keys = [frame[name] for name in (self.keywords.get("strata"), *inner) if name]
        return frame.groupby(keys or np.zeros(len(frame)), observed=True)

    def strength(self, name: str, role: str) -> int:
        return self.hints[name][role]

    def candidates(self, role: str) -> Iterator[tuple[str, str]]:
        """Columns whose name or label speaks for a role, likeliest first, each with what does."""

        def rank(name: str) -> tuple[int, ...]:
            strength = self.strength(name, role)
            said = words(f"{name} {self.codebook.of(name).label}")
            # The names of a design's columns often start like the weight's.
            kin = sum(itertools.takewhile(bool, map(operator.eq, name, self.keywords.get("weight", ""))))
            marks = (_FINAL.search(said), not _PARTIAL.search(said), _PERSON.search(said))
            return min(strength, SETTLED), kin if kin > 3 else 0, *map(bool, marks), strength

        hinted = [name for name, found in self.hints.items() if role in found and name not in self.keywords.values()]
        for name in sorted(hinted, key=rank, reverse=True):
            by_label = self.strength(name, role) > SETTLED
            yield name, f"it is labelled '{self.codebook[name].label}'" if by_label else "its name says so"

    def complete(self, role: str, name: str) -> bool:
        if gaps := self.frame[name].isna().sum():
            said = f"'{name}' looks like {_NOUNS[role]}, but was not chosen: it is empty in {counted(gaps, 'row')}."
            self.reasons.setdefault(role, Caution(said))
        return not gaps

    @cached_property
    def measures_bodies(self) -> bool:
        return any(map(HEIGHT, map(words, self.names)))

    def can_weigh(self, name: str) -> bool:
        column = self.frame[name]
        values = _numbers(column)
        given = values[~np.isnan(values)]
        if np.isinf(given).any() or not (given > 0).any():
            return False
        bare = self.strength(name, "weight") < SETTLED
        if bare and 2 < np.median(given) < 250 and given.std() < 0.5 * given.mean() and self.measures_bodies:
            return False
        answers = len(given) > 30 and not _has_fractions(column) and given.min() <= 1 and given.max() <= 9
        return (given < 0).mean() < 0.05 and not answers

    def weight(self) -> None:
        frame = self.frame
        # One that many rows have as zero belongs to a subsample, so it comes last.
        ranked = sorted(self.weights, key=lambda name: (frame[name] == 0).mean() > _MANY_ZEROS)
        fitting = {name: self.weights[name] for name in ranked if self.complete("weight", name)}
        for run in self.runs[:1]:
            if (centre := run.weight) is not None and self.complete("weight", centre):
                fitting.pop(centre, None)
                fitting = {centre: f"{run.label} vary about it", **fitting}
        if not (fitting or self.reasons) and len(frame) >= 50:
            with np.errstate(all="ignore"):
                means = frame.mean(numeric_only=True).astype(float)
            for name in means.index[abs(means - 1) < 1e-4].intersection(self.names):
                if _numbers(frame[name]).min() > 0 and frame[name].nunique() > 3:
                    fitting[name] = "it is positive and averages exactly 1, as scaled weights do"
        if fitting:
            name, *others = fitting
            also = f" The file also has {quoted(others, 4)}: see its documentation." if others else ""
            self.take("weight", name, f"The weight is '{name}': {fitting[name]}.{also}")
        for name, why in self.candidates("probability"):
            values = _numbers(frame[name])
            if (values > 0).all() and (values <= 1).all():
                said = (
                    f"'{name}' looks like the chance of selection: {why}. Compute 1 / {name}, and make that the weight."
                )
                self.reasons.setdefault("weight", Caution(said))

    def replicates(self) -> None:
        for run in self.runs:
            if run.weight in (None, self.keywords.get("weight")):
                said = f"{run.label} look like replicate weights. Only the documentation can say how they were made."
                self.reasons.setdefault("replicates", Caution(said))

    def can_cluster(self, name: str) -> bool:
        """Clusters are many or small, and are more than the strata. Two of 600 rows each are a mere grouping."""
        count = self.grouped(name).ngroups
        rows = len(self.frame)
        return self.grouped().ngroups < count < rows and min(rows / count, FEW_DF**2 / count) <= FEW_DF

    def clusters(self) -> list[str]:
        """Those named like clusters, then those whose values alone speak for it.

        The rows of a cluster stand together in the file or share a weight, and lie in one stratum.
        """
        frame = self.frame.iloc[:_MOST_ROWS]
        rows = len(frame)
        weight = self.keywords.get("weight")
        strata = self.keywords.get("strata")
        found = [name for name, hint in self.hints.items() if "cluster" in hint]
        for name in self.compared:
            index, labels = pd.factorize(frame[name])
            count = len(labels)
            if name in self.hints or not FEW_DF <= count < rows or index.min() < 0 or _has_fractions(labels):
                continue
            together = np.count_nonzero(np.diff(index)) < 2 * count and count < rows / 1.2
            likely = together or (weight and _is_shared(frame[weight], index))
            if likely and (not strata or _is_shared(frame[strata], index)):
                found.append(name)
        return [name for name in found if not self.frame[name].hasnans and self.can_cluster(name)]

    def groups(self, role: str) -> None:
        for name, why in self.candidates(role):
            if _has_fractions(self.frame[name]) or not self.complete(role, name):
                continue
            count = self.grouped(name).ngroups
            if self.can_cluster(name) if role == "cluster" else 1 < count < max(len(self.frame), 10):
                self.take(role, name, f"The {_NOUNS[role]} are '{name}': {why}, and it makes {count:,} groups.")
                return

    def per_group(self, name: str, *inner: str) -> pd.Series | None:
        """A column's one positive value in each of the groups that `grouped` makes, if it has just one."""
        if not (_numbers(self.frame[name]) > 0).all():
            return None
        groups = self.grouped(*inner)[name]
        values = groups.max()
        return values if values.equals(groups.min()) else None

    def stages(self) -> None:
        """A column such as `school` beside its population count `schools`, and so on inwards."""
        found: dict[str, str] = {}
        called = {words(name): name for name in self.compared}
        for said, name in called.items():
            forms = (f"{said}s", f"{said}es", f"n {said}", f"n {said}s", f"{said} count")
            count = next(filter(None, map(called.get, forms)), None)
            if count is None or self.frame[name].hasnans or (sizes := self.per_group(count, *found)) is None:
                continue
            if (sizes >= self.grouped(*found)[name].nunique()).all():
                found[name] = count
        stages = list(found)
        if stages and not self.frame[stages[0]].is_unique:
            pairs = ", then ".join(f"'{name}', counted by '{count}'" for name, count in found.items())
            self.take("cluster", stages, f"The stages are {pairs}: each count is the same within the stage above.")
            self.keywords["cluster_counts"] = list(found.values())

    def strata_of_counts(self) -> None:
        """Counts or fractions that vary do so by stratum, so the strata are a column that goes one to one with them."""
        frame = self.frame
        for figures, _ in (*self.candidates("sizes"), *self.candidates("fractions")):
            count = frame[figures].nunique()
            bare = "sizes" in self.hints[figures] and self.strength(figures, "sizes") < SETTLED
            if bare or not 1 < count <= len(frame) / 2:
                continue
            for name in self.compared:
                column = frame[name]
                if name in self.hints or column.nunique() != count or column.hasnans or _has_fractions(column):
                    continue
                if self.per_group(figures, name) is not None:
                    self.take("strata", name, f"The strata are '{name}': '{figures}' has one value in each.")
                    return

    def counts(self) -> None:
        weight = self.keywords.get("weight")
        cluster = self.keywords.get("cluster")
        rows = self.grouped()
        where = "in each stratum" if "strata" in self.keywords else "in every row"
        for name, why in self.candidates("fractions"):
            if (values := self.per_group(name)) is not None and values.max() <= 1:
                self.take("fractions", name, f"'{name}' holds sampling fractions: {why}, with one value {where}.")
                return
        for name, why in self.candidates("sizes"):
            if (values := self.per_group(name)) is None:
                continue
            agrees = np.allclose(rows[weight].sum(), values, rtol=0.2) if weight else not cluster
            if agrees and (values >= rows.size()).all():
                check = "the weights add up to it" if weight else f"it has one value {where}"
                self.take("sizes", name, f"'{name}' counts the population: {why}, and {check}.")
                return
            if self.strength(name, "sizes") < SETTLED:
                continue
            if cluster and (values >= rows[cluster].nunique()).all():
                said = f"'{name}' counts the population's clusters: {why}, and it has one value {where}."
                self.take("cluster_counts", name, said)
                return
            self.reasons["sizes"] = Caution(
                f"'{name}' does not agree with the weights, so it may count clusters. If so, choose their column."
            )


def _guessed(guess: _Guess) -> list[Note]:
    """Fill in the keywords, and give the reasons."""
    keywords = guess.keywords
    guess.weight()
    guess.replicates()
    guess.groups("strata")
    guess.groups("cluster")
    if not keywords.keys() & {"strata", "cluster"}:
        guess.strata_of_counts()
    if "cluster" not in keywords:
        guess.stages()
    if "cluster_counts" not in keywords:
        guess.counts()
    for keyword in keywords.keys() & {"sizes", "fractions", "cluster_counts"}:
        try:
            Survey(guess.frame, **keywords)
        except InputError as error:
            del keywords[keyword]
            guess.reasons[keyword] = Caution(f"The {keyword.replace('_', ' ')} were left out. {error.problem}")
    return list(guess.reasons.values())


def suggestion(frame: pd.DataFrame, codebook: Codebook, stored: Mapping[str, Any] | None = None) -> Suggestion:
    """`suggest_design`, with its reasons. `stored` is the design that the file itself holds."""
    guess = _Guess(frame, codebook)
    keywords = guess.keywords
    columns = catalogue.Columns(frame)
    entry = catalogue.recognised(columns)
    weights = columns.weights(entry) if entry else {}
    known = ""
    if stored:
        known = "a survey object of R"
        keywords |= stored
        if "replicates" in stored:
            keywords["replicates"] = Replicates(**stored["replicates"])
        reasons = [Note("Its design was read from the file.")]
    elif entry:
        known = entry.name
        design, reasons = catalogue.design_of(entry, columns)
        keywords |= design
    else:
        reasons = _guessed(guess)
    if column := versions.imputation(frame):
        keywords["imputation"] = column
        reasons.append(Note(f"'{column}' is taken to number imputed copies, which are then combined."))
    if plausible := versions.plausible_values(frame, codebook, entry.plausible if entry else ""):
        keywords["plausible"] = plausible
        reasons.append(Note(f"The plausible values are offered as {quoted(plausible, 3)}, which combine them."))
    return Suggestion(
        keywords,
        reasons=tuple(reasons),
        known=known,
        runs=guess.runs,
        weights=list(weights | guess.weights),
        clusters=[] if "replicates" in keywords else guess.clusters(),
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
    if isinstance(table, pd.DataFrame):
        table = Table(table)
    if not isinstance(table, Table):
        raise InputError(f"A {type(table).__name__} is not a table.", "Give read_table(path), or a data frame.")
    frame = table.frame.loc[:, ~table.frame.columns.duplicated()]
    return suggestion(frame, table.codebook, table.design).keywords if len(frame) else {}
