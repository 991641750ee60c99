"""Suggesting which columns describe the design, from their names, their labels and their values."""

import itertools
import operator
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.typing import DataFrameGroupBy

from finpop.reading.codebook import Codebook
from finpop.reading.presets import Run, replicate_runs
from finpop.reading.reader import Table
from finpop.reading.role_names import HEIGHT, KNOWN, evidence, words
from finpop_core.base.errors import InputError, counted, quoted
from finpop_core.base.notes import Caution, Note
from finpop_core.design.replicates import Replicates
from finpop_core.design.survey import Survey

_FINAL = re.compile(r"\b(final|fin|full|analysis|calib\w*|post ?strat\w*)|final|fnl|^anweight")
_PERSON = re.compile(r"\bpe?r?s?w|\b(person|individu|pessoa)")
_PARTIAL = re.compile(r"\b(base|design|initial|rep\w*|sub\w*|population size)\b")
_NOUNS = {"weight": "a weight", "strata": "strata", "cluster": "clusters"}
# Every column is compared with the counts, so a wide file's later ones are passed over.
_MOST_COMPARED = 200


@dataclass(frozen=True)
class Suggestion:
    """Keywords for `Survey`, a sentence on why each was chosen, and all that looks like replicate weights."""

    keywords: dict[str, Any]
    reasons: tuple[Note, ...]
    runs: list[Run]


class _Guess:
    def __init__(self, frame: pd.DataFrame, codebook: Codebook) -> None:
        self.frame = frame
        self.codebook = codebook
        self.keywords: dict[str, Any] = {}
        self.reasons: dict[str, Note] = {}
        self.runs = replicate_runs(frame)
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
        by_capitals = {name.upper(): name for name in self.names}
        for known, meaning in KNOWN[role].items() if role in KNOWN else ():
            name = by_capitals.get(known)
            # Any questionnaire may number a question V005, so such a name counts only beside its survey's design.
            numbered = re.fullmatch(r"H?V[0-9]{3,4}", known)
            beside = known.replace("005", "021") if known.endswith("005") else "UPA" if known == "V1028" else ""
            if name is None or (name not in self.hints and self.codebook.of(name).label):
                continue
            if not numbered or (beside in by_capitals if beside else self.keywords.get("weight", "").endswith("005")):
                yield name, f"it is {meaning}"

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
        if name.upper().endswith("V005") and np.median(given) < 10_000:
            return False
        answers = len(given) > 30 and (given % 1 == 0).all() and given.min() <= 1 and given.max() <= 9
        return (given < 0).mean() < 0.05 and not answers and self.complete("weight", name)

    def weight(self) -> None:
        fitting = {}
        for name, why in self.candidates("weight"):
            if name not in fitting and self.can_weigh(name):
                fitting[name] = why
        for run in self.runs[:1]:
            if run.weight is not None and self.complete("weight", run.weight):
                fitting.pop(run.weight, None)
                fitting = {run.weight: f"{run.label} vary about it", **fitting}
        for name in () if fitting or "weight" in self.reasons else self.names:
            if (values := self.numbers(name)) is None or len(values) < 50:
                continue
            if values.min() > 0 and abs(values.mean() - 1) < 1e-4 and len(np.unique(values)) > 3:
                fitting[name] = "it is positive and averages exactly 1, as scaled weights do"
        if fitting:
            (name, why), *others = fitting.items()
            also = f" The file also has {quoted(dict(others), 4)}: see its documentation." * bool(others)
            self.take("weight", name, f"The weight is '{name}': {why}.{also}")

    def replicates(self) -> None:
        for run in [run for run in self.runs if run.weight in (None, self.keywords.get("weight"))][:1]:
            if run.preset and "weight" in self.keywords:
                made = Replicates(run.columns, run.preset.method, run.preset.rho)
                self.take("replicates", made, f"{run.label} are replicate weights, as in the {run.preset.survey}.")
            else:
                self.reasons["replicates"] = Caution(
                    f"{run.label} look like replicate weights. Only the documentation can say how they were made."
                )

    def groups(self, role: str) -> None:
        for name, why in self.candidates(role):
            values = self.numbers(name)
            if (values is not None and (values[np.isfinite(values)] % 1).any()) or not self.complete(role, name):
                continue
            count = self.grouped([*self.strata, name]).ngroups
            least = self.grouped(self.strata).ngroups
            if least < count < len(self.frame) or (role == "strata" and 1 < count == len(self.frame) < 10):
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


def suggestion(frame: pd.DataFrame, codebook: Codebook) -> Suggestion:
    """`suggest_design`, with its reasons."""
    guess = _Guess(frame, codebook)
    guess.weight()
    guess.replicates()
    if "replicates" not in guess.keywords:
        guess.groups("strata")
        guess.groups("cluster")
        if not guess.keywords.keys() & {"strata", "cluster"}:
            guess.strata_of_counts()
        if "cluster" not in guess.keywords:
            guess.stages()
        if "cluster_counts" not in guess.keywords:
            guess.counts()
    for keyword in guess.keywords.keys() & {"sizes", "fractions", "cluster_counts", "replicates"}:
        try:
            Survey(frame, **guess.keywords)
        except InputError as error:
            del guess.keywords[keyword]
            guess.reasons[keyword] = Caution(f"The {keyword.replace('_', ' ')} were left out. {error.problem}")
    return Suggestion(guess.keywords, tuple(guess.reasons.values()), guess.runs)


def suggest_design(table: Table | pd.DataFrame) -> dict[str, Any]:
    """Keywords for `Survey`: the weight, strata, clusters, replicate weights and counts that a table seems to have.

    A column is proposed by its name or label, in English, Spanish, Portuguese, French or German, or by how its values
    lie against the others, and only if its values fit the role. Replicate weights are included only for a survey whose
    method is known. Check the result against the survey's documentation.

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
    return suggestion(frame.loc[:, ~frame.columns.duplicated()], codebook).keywords if len(frame) else {}
