"""A sample and its design, validated once."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, counted, listing, one_of, quoted, rows
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.design import stages, wording
from finpop_core.design.counts import Parents, Sizes, by_stage
from finpop_core.design.description import design_notes, in_words, lonely_strata
from finpop_core.design.imputation import copies_of
from finpop_core.design.replicates import Replicates, ReplicateWeights
from finpop_core.design.sample_design import SampleDesign
from finpop_core.design.stages import LONELY, Level, Stage

# A model of a finite population treats one as endless by making it this many times as large.
ENDLESS = 1e7


class Survey(SampleDesign):
    """A sample and how it was drawn. Declare it once; every estimator takes it.

    Variances are those of Särndal, Swensson and Wretman (1992), as R's `survey` computes them.

    Args:
        frame: one row per sampled unit.
        strata: the column of strata (planned domains), or several whose combinations are the strata.
        sizes: units in the population per stratum (N_h), as a mapping, a column name or one number. Weights that do not
            count the population are scaled to the sizes, or to one number for all the strata together.
        weight: the column of sampling weights. Without it they follow from the sizes, counts or fractions; without
            those all rows count alike, and only means, shares and the like can be estimated. Rows of weight zero
            stay in the design.
        cluster: the column of clusters, or a list with a column for each stage. Labels are nested in the stage above.
        cluster_counts: clusters in the population per stratum, given like `sizes`. Or a list with an entry for each
            stage, and optionally one more for the rows inside the last.
        fractions: sampling fractions in place of counts: one entry, or a list by stage.
        replicates: replicate weights, from which all variances then come.
        fpc: apply the finite population correction, where counts or fractions allow it.
        lonely: what to do about a stratum with one cluster; see `LONELY`. These are R survey's `lonely.psu`.
        subpopulation: a 0/1 column. Estimates describe the rows marked 1; the variance keeps the whole design.
            Rows outside it may lack their design, and are then set aside.
        weight_scale: what the weights must be multiplied by to count the population. None says that nothing does.
        plausible: new variables by name, each with the columns that hold its plausible values.
        imputation: for stacked imputed copies, the column that numbers the copies, or else the units.

    Example:
        >>> frame = pd.DataFrame({"region": ["N", "N", "S", "S"], "wage": [9, 12, 8, 7]})
        >>> Survey(frame, strata="region", sizes={"N": 800, "S": 1200}).population
        2000.0
    """

    copies: "tuple[Survey, ...]"
    uncalibrated: "Survey | None"
    _calibrate: "Callable[[Survey], Survey] | None" = None
    _sealed = False

    def __init__(
        self,
        frame: pd.DataFrame,
        strata: str | Sequence[str] | None = None,
        sizes: Sizes = None,
        weight: str | None = None,
        cluster: str | Sequence[str] | None = None,
        *,
        cluster_counts: Sizes | Sequence[Sizes] = None,
        fractions: Sizes | Sequence[Sizes] = None,
        replicates: Replicates | None = None,
        fpc: bool = True,
        lonely: str = "fail",
        subpopulation: str | None = None,
        weight_scale: float | None = 1.0,
        plausible: Mapping[str, Sequence[str]] | None = None,
        imputation: str | None = None,
    ) -> None:
        if columns.checked_table(frame).empty:
            raise InputError("The sample has no rows.", "Give a table with one row per sampled unit.")
        limits.at_most(len(frame), limits.ROWS, "rows", "Analyse a part of the survey at a time.")
        one_of("treatment of single-cluster strata", lonely, LONELY)
        notes: list[Note] = []
        frame, *others = [frame] if imputation is None else copies_of(frame, imputation, notes)
        self._keywords: dict[str, Any] = {
            "strata": strata,
            "sizes": sizes,
            "weight": weight,
            "cluster": cluster,
            "cluster_counts": cluster_counts,
            "fractions": fractions,
            "replicates": replicates,
            "fpc": fpc,
            "lonely": lonely,
            "subpopulation": subpopulation,
            "weight_scale": weight_scale,
            "plausible": plausible,
        }
        self.copies = tuple(Survey(each, **self._keywords) for each in others)
        self.imputation = imputation
        of_strata = by_stage(strata)
        of_clusters = by_stage(cluster)
        frame = _with_a_design(frame, [*of_strata, *of_clusters, *by_stage(weight)], subpopulation, notes)
        frame, strata = _one_column_of_strata(frame, of_strata)
        self.plausible = _checked_plausible(frame, {} if plausible is None else plausible, len(others))
        self._frame = frame.copy(deep=False)
        self.n = len(frame)
        self.strata = strata
        self.weight = weight
        self.replicates = replicates
        self.fpc = limits.switch("fpc", fpc)
        self.lonely = lonely
        self.subpopulation = subpopulation
        self.cluster_columns = tuple(of_clusters)
        self.cluster = next(iter(of_clusters), None)
        self._counts = by_stage(cluster_counts)
        self._fractions = by_stage(fractions)
        self._check_keywords(sizes)

        if strata is None:
            self.stratum = np.zeros(self.n, dtype=np.intp)
            labels: list[Label] = ["All"]
        else:
            self.stratum, labels = columns.codes(frame, strata, complete=True)
        self.stratum_labels = tuple(labels)
        self.sampled = np.bincount(self.stratum)
        parents = Parents(frame, column=strata, index=self.stratum, labels=labels, kind="stratum", notes=notes)
        # With weights, one number may be the size of all the strata together.
        size: Any = sizes if isinstance(sizes, Real) and weight is not None and len(labels) > 1 else None
        self.known_sizes = None if size else parents.counts(sizes, "stratum sizes", self.sampled, "units")
        self.levels, self._drawn = self._levels(parents)
        first = self.levels[0]
        self.psu = first.of_rows
        self.psu_stratum = first.parent
        self.psus = first.sampled
        drawn = self._drawn[0]
        self.cluster_counts = self.psus / drawn if self.cluster is not None and drawn is not None else None

        weights = self._design_weights()
        scale = self._scale_to_population(weights, weight_scale, size)
        self.relative_weights = scale is None
        factor = scale or 1
        self._set_weights(weights * factor)
        if replicates is not None:
            read = ReplicateWeights.read(frame, replicates, weight, weights, notes)
            self.replicate_weights = read if factor == 1 else read.times(factor)
        self.stages, self.stage_assumed = self._stages()
        self.fraction = self.stages[0].fraction
        self.included = None if subpopulation is None else columns.numbers(frame, subpopulation) == 1
        self._remarks = tuple(notes)
        self._seal()

    def __setattr__(self, name: str, value: object) -> None:
        if self._sealed:
            raise AttributeError("A Survey cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Survey: {self.describe()}>"

    def describe(self) -> str:
        """The design in a sentence or two."""
        return in_words(self, self._keywords)

    def require_variance(self, among: np.ndarray | bool = True) -> None:
        """Refuse to estimate while a single-cluster stratum (of those in `among`) has no treatment."""
        lonely = self.is_lonely & among
        if not lonely.any():
            return
        if self.lonely == "fail":
            raise InputError(
                f"{lonely_strata(self, lonely)}, so its variance is unknown.",
                "Merge it with a similar one, or choose a treatment for single-cluster strata "
                "(lonely = 'adjust', 'average', 'certainty' or 'remove').",
            )
        if self.lonely != "average":
            return
        first, *later = self.stages
        if lonely.all() and first.lonely.all():
            raise InputError(
                f"Every stratum has one {'cluster' if self.cluster else 'unit'}, so there is no variance to average.",
                "Merge strata in pairs, or choose lonely = 'adjust'.",
            )
        if any(stage.lonely.any() and not stage.factor.any() for stage in later):
            raise InputError(
                "At a later stage no cluster has a sample of two or more units, so there is no variance to average.",
                "Choose lonely = 'adjust', or turn the correction off, which leaves all to the first stage.",
            )

    def require_population(self) -> None:
        """Refuse a total or a count while nothing says how large the population is."""
        if self.relative_weights:
            said = "The weights do not count the population" if self.weight else "The sample has no weights"
            raise InputError(
                f"{said}, so its totals and counts are unknown.",
                "Give the population's size (sizes=), or ask for a mean or a share.",
            )

    def require_one_version(self, names: Iterable[Label]) -> None:
        """For a method that cannot combine several versions of these variables."""
        if self.copies or any(name in names for name in self.plausible):
            raise InputError(
                f"This method cannot combine {'imputed copies' if self.copies else 'plausible values'}.",
                "Use the direct method, or Bayes linear estimation with an opinion that says whom it is about.",
            )

    def versions(self, names: Iterable[Label]) -> list["Survey"]:
        """A plain survey for each imputed copy, or for each plausible value of these variables, if any."""
        used = {name: values for name, values in self.plausible.items() if name in names}
        count = max(map(len, used.values()), default=0)
        surveys = [self, *self.copies] if self.copies else [self] * count
        found = []
        for at, each in enumerate(map(copy.copy, surveys)):
            frame = each._frame.assign(**{name: each._frame[values[at]] for name, values in used.items()})
            vars(each).update(_frame=frame, plausible={}, copies=())
            found.append(each)
        return found

    def part(self, keep: np.ndarray) -> "Survey":
        """The survey that would exist had only these rows, or their clusters, been sampled from the same population."""
        if self.uncalibrated and self._calibrate:
            return self._calibrate(self.uncalibrated.part(keep))
        if self.copies:
            raise InputError("Imputed copies cannot be thinned alike.", "Use one copy for this study.")
        frame = self._frame[keep]
        strata = len(self.sampled)
        if self.weight is not None:
            stratum = self.stratum[keep]
            weights = self.weights[keep]
            scale = divide(self.summed_weights, np.bincount(stratum, weights, strata), 1)[stratum]
            frame[self.weight] = weights * scale
            if (replicates := self.replicate_weights) and replicates.base is None:
                frame[list(replicates.declared.columns)] = np.array(replicates.values).T[keep] * scale[:, None]

        def by_stratum(values: np.ndarray | None) -> Sizes:
            return None if values is None else dict(zip(self.stratum_labels, values, strict=True))

        fractions = list(self._fractions)
        if fractions and (drawn := self._drawn[0]) is not None:
            share = np.bincount(self.psu_stratum[np.unique(self.psu[keep])], minlength=strata) / self.psus
            fractions[0] = by_stratum(drawn * share)
        keywords: dict[str, Any] = dict(
            self._keywords,
            strata=self.strata,
            sizes=by_stratum(self.known_sizes),
            cluster_counts=self._counts,
            fractions=fractions,
            weight_scale=None if self.relative_weights else 1.0,
        )
        return Survey(frame, **keywords)

    def _seal(self) -> "Survey":
        self.notes = (*self._remarks, *design_notes(self))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._sealed = True
        return self

    def _check_keywords(self, sizes: Sizes) -> None:
        counts = self._counts
        fractions = self._fractions
        depth = len(self.cluster_columns)
        replicated = self.replicates is not None
        if replicated and sizes is None and self.weight is None:
            raise InputError("Replicate weights were given without the weight.", "Name the column of weights.")
        if counts and not depth:
            raise InputError("Counts of clusters were given without clusters.", "Name the column of clusters.")
        if fractions and (counts or (sizes is not None and not depth)):
            raise InputError("Sampling fractions were given beside population counts.", "Give one or the other.")
        if max(len(counts), len(fractions)) > depth + 1:
            raise InputError(
                f"Counts or fractions were given for more stages than the {counted(depth, 'column')} of clusters make.",
                "Name a column for each stage.",
            )
        if replicated and (counts or fractions):
            raise InputError(
                "Replicate weights carry the whole design, so they have no use for cluster counts or fractions.",
                "Leave those out. A correction for a finite population belongs in the replicates' scale.",
            )

    def _levels(self, parents: Parents) -> tuple[tuple[Level, ...], list[np.ndarray | None]]:
        """Each stage's units, and the share of them that was drawn where that is known."""
        declared = list(zip_longest(self.cluster_columns or [None], self._counts, self._fractions))
        levels: list[Level] = []
        drawn = []
        for stage, (column, counts, fractions) in enumerate(declared, 1):
            level = Level.within(parents.index, len(parents.labels), self._frame, column)
            total = self.known_sizes if self.cluster is None else None
            if total is None:
                total = parents.counts(counts, "cluster counts", level.sampled, "units" if levels else "clusters")
            levels.append(level)
            drawn.append(parents.fractions(fractions) if total is None else level.sampled / total)
            if column is not None and stage < len(declared):
                names = level.names(self._frame, column)
                parents = replace(parents, column=column, index=level.of_rows, labels=names, kind="cluster")
        return tuple(levels), drawn

    def _design_weights(self) -> np.ndarray:
        if self.weight is not None:
            weights = columns.numbers(self._frame, self.weight, complete=True).copy()
            total = weights.sum()
            if not total > 0:
                raise InputError(
                    f"The weights in '{self.weight}' add up to {total:g}.", "Choose the column of weights."
                )
            return weights
        if self.known_sizes is not None and (len(self.levels) == 1 or any(each is None for each in self._drawn)):
            return (self.known_sizes / self.sampled)[self.stratum]
        weights = np.ones(self.n)
        if not (self._counts or self._fractions):
            return weights
        for stage, (level, drawn) in enumerate(zip(self.levels, self._drawn, strict=True), 1):
            if drawn is None:
                raise InputError(
                    f"Stage {stage} has no count or fraction, so the weights cannot be worked out.",
                    "Give one for every stage, or a column of weights.",
                )
            weights /= drawn[level.parent][level.of_rows]
        return weights

    def _scale_to_population(self, weights: np.ndarray, stated: float | None, size: float | None) -> float | None:
        """What makes the weights count the population. None if nothing does."""
        if stated is not None:
            limits.positive("The weights' scale", stated, "None says that they do not count the population.")
        w = weights * (stated or 1)
        total = float(w.sum())
        drawn = self._drawn[0]
        by_design = self.cluster_counts is not None or (
            drawn is not None and np.allclose(np.bincount(self.stratum, w) * drawn, self.sampled, rtol=0.01)
        )
        # Weights that were scaled to the sample add up to no more than it, or are often below 1.
        small = total <= np.count_nonzero(w) * 1.0001 or (1 - w[(w < 1) & (w > 0)]).sum() > 0.01 * total
        counts = stated is not None and (by_design or not small)
        if size is None and self.known_sizes is not None and not counts:
            size = float(self.known_sizes.sum())
        if size is None:
            return stated if counts else None
        remedy = f"Give at least the {self.n:,} that were sampled."
        size = limits.within("The population's size", size, remedy, low=self.n, high=1e15, closed="left")
        return size / weights.sum()

    def _set_weights(self, weights: np.ndarray) -> None:
        self.weights = weights
        self.all_count = bool(weights.all())
        self.summed_weights = np.bincount(self.stratum, weights)
        self.stratum_sizes = self.summed_weights if self.known_sizes is None else self.known_sizes

    def _stages(self) -> tuple[tuple[Stage, ...], bool]:
        """The terms of the variance, and whether the last is inferred from the weights."""
        corrected = self.fpc and self.replicates is None
        fractions = [
            drawn if corrected and drawn is not None else np.zeros(len(level.sampled))
            for level, drawn in zip(self.levels, self._drawn, strict=True)
        ]
        if corrected and self.known_sizes is not None and self._drawn[0] is None:
            # Counts of units give no fraction of clusters. So a stratum is either a census at every stage, or counts
            # as drawn with replacement, which leaves nothing to the later stages.
            census = (self.known_sizes == self.sampled).astype(float)
            fractions = [census, *map(np.ones_like, fractions[1:])]
        return stages.nested(self.levels, [np.minimum(each, 1) for each in fractions], self.lonely, self.weights)


def checked_survey(survey: Survey) -> Survey:
    """The first argument of an estimator."""
    if not isinstance(survey, Survey):
        raise InputError("The first argument is not a Survey.", "Declare the design with Survey(frame, ...).")
    return survey


def _with_a_design(frame: pd.DataFrame, names: list[str], inside: str | None, notes: list[Note]) -> pd.DataFrame:
    """Without the rows that have no design, which must all lie outside the subpopulation."""
    gappy = [name for name in names if columns.column(frame, name).hasnans]
    if not gappy:
        return frame
    lacking = frame[gappy].isna().any(axis=1).to_numpy()
    wanted = lacking if inside is None else lacking & (columns.numbers(frame, inside) == 1)
    if wanted.any():
        raise InputError(
            f"The design's {quoted(gappy)} {'is' if len(gappy) == 1 else 'are'} missing in {rows(wanted)}.",
            "Fill those in, or restrict the analysis to a subpopulation that has a design.",
        )
    notes.append(wording.WITHOUT_DESIGN(rows=lacking.sum(), columns=gappy))
    return frame[~lacking]


def _one_column_of_strata(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, str | None]:
    """Several columns of strata are crossed into a new one."""
    if len(names) < 2:
        return frame, next(iter(names), None)
    name, index, labels = columns.classes(frame, tuple(names))
    return frame.assign(**{name: np.array(list(map(text, labels)), dtype=object)[index]}), name


def _checked_plausible(frame: pd.DataFrame, given: Mapping[str, Sequence[str]], copies: int) -> dict[str, list[str]]:
    limits.require("plausible values", given, Mapping, "the columns of each new variable, by its name")
    found = {name: columns.names(values) for name, values in given.items()}
    for name, values in found.items():
        if name in frame:
            raise InputError(f"There is already a column '{name}'.", "Give its plausible values another name.")
        columns.check_distinct(values, f"plausible values of '{name}'")
        for each in values:
            columns.numbers(frame, each)
    counts = {len(values) for values in found.values()} | ({copies + 1} if copies else set())
    if len(counts) > 1 or min(counts, default=2) < 2:
        raise InputError(
            f"The variables have {listing(sorted(counts))} versions.", "Give each the same number, and at least two."
        )
    return found
