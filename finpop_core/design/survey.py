"""A sample and its design, validated once."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, counted, listing, one_of, rows
from finpop_core.base.labels import Label, named, text
from finpop_core.base.notes import Note
from finpop_core.design import stages, wording
from finpop_core.design.calibration import CALIBRATIONS, Calibration, Request
from finpop_core.design.counts import Parents, Sizes, by_stage
from finpop_core.design.replicate_columns import find_replicate_columns
from finpop_core.design.replicates import Replicates, ReplicateWeights
from finpop_core.design.stages import LONELY, Level, Stage

EQUAL_WEIGHT = "(equal weight)"

# A model of a finite population treats one as endless by making it this many times as large.
ENDLESS = 1e7


class Survey:
    """A sample and how it was drawn. Declare it once; every estimator takes it.

    Variances are those of Särndal, Swensson and Wretman (1992), as R's `survey` computes them.

    Args:
        frame: one row per sampled unit.
        strata: the column of strata (planned domains).
        sizes: units in the population per stratum (N_h), as a mapping, a column name or one number.
        weight: the column of sampling weights. Without it they follow from the sizes, counts or fractions.
            Rows of weight zero stay in the design.
        cluster: the column of clusters, or a list with a column for each stage. Labels are nested in the stage above.
        cluster_counts: clusters in the population per stratum, given like `sizes`. Or a list with an entry for each
            stage, and optionally one more for the rows inside the last.
        fractions: sampling fractions in place of counts: one entry, or a list by stage.
        replicates: replicate weights, from which all variances then come.
        fpc: apply the finite population correction, where counts or fractions allow it.
        lonely: what to do about a stratum with one cluster; see `LONELY`. These are R survey's `lonely.psu`.
        subpopulation: a 0/1 column. Estimates describe the rows marked 1; the variance keeps the whole design.

    Example:
        >>> frame = pd.DataFrame({"region": ["N", "N", "S", "S"], "wage": [9, 12, 8, 7]})
        >>> Survey(frame, strata="region", sizes={"N": 800, "S": 1200}).population
        2000.0
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        strata: str | None = None,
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
    ) -> None:
        if columns.checked_table(frame).empty:
            raise InputError("The sample has no rows.", "Give a table with one row per sampled unit.")
        limits.at_most(len(frame), limits.ROWS, "rows", "Analyse a part of the survey at a time.")
        one_of("treatment of single-cluster strata", lonely, LONELY)
        self._frame = frame.copy(deep=False)
        self.n = len(frame)
        self.strata = strata
        self.weight = weight
        self.replicates = replicates
        self.fpc = limits.switch("fpc", fpc)
        self.lonely = lonely
        self.subpopulation = subpopulation
        self.cluster_columns: tuple[str, ...] = tuple(by_stage(cluster))
        self.cluster = self.cluster_columns[0] if self.cluster_columns else None
        self._counts = by_stage(cluster_counts)
        self._fractions = by_stage(fractions)
        self._check_keywords(sizes)
        notes: list[Note] = []

        self.stratum: np.ndarray
        labels: Sequence[Label]
        self.stratum, labels = (
            (np.zeros(self.n, dtype=np.intp), ["All"])
            if strata is None
            else columns.codes(frame, strata, complete=True)
        )
        self.stratum_labels = tuple(labels)
        self.sampled = np.bincount(self.stratum)
        parents = Parents(frame, column=strata, index=self.stratum, labels=labels, kind="stratum", notes=notes)
        self.known_sizes = parents.counts(sizes, "stratum sizes", self.sampled, "units")
        self.levels, self._drawn = self._levels(parents)
        self.psu = self.levels[0].of_rows
        self.psu_stratum = self.levels[0].parent
        self.psus = self.levels[0].sampled
        first = self._drawn[0]
        self.cluster_counts = self.psus / first if self.cluster is not None and first is not None else None

        self._set_weights(self._design_weights())
        self.replicate_weights = (
            None if replicates is None else ReplicateWeights.read(frame, replicates, weight, self.weights, notes)
        )
        self.stages, self.stage_assumed = self._stages()
        self.fraction = self.stages[0].fraction
        self.calibration: Calibration | None = None
        self.request: Request | None = None
        self.uncalibrated: Survey | None = None
        self._calibrate: Callable[[Survey], Survey] | None = None
        self.included = None if subpopulation is None else columns.numbers(frame, subpopulation) == 1
        self._remarks = tuple(notes)
        self._seal()

    def __setattr__(self, name: str, value: object) -> None:
        if getattr(self, "_sealed", False):
            raise AttributeError("A Survey cannot be changed. Make a new one.")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        return f"<Survey: {self.describe()}>"

    @property
    def frame(self) -> pd.DataFrame:
        """The sample. Changing the returned table does not change the survey."""
        return self._frame.copy(deep=False)

    @property
    def population(self) -> float:
        return float(self.stratum_sizes.sum())

    @property
    def clustered(self) -> bool:
        """It has clusters, or replicate weights that may stand for some."""
        return self.cluster is not None or self.replicates is not None

    @property
    def is_lonely(self) -> np.ndarray:
        """Per stratum: at some stage one cluster or unit was sampled, of several."""
        found = np.zeros(len(self.sampled), dtype=bool)
        stratum = np.arange(len(self.sampled))
        for stage in () if self.replicates else self.stages[: len(self.stages) - self.stage_assumed]:
            found[stratum[stage.lonely]] = True
            stratum = stratum[stage.level.parent]
        return found

    @property
    def relative_weights(self) -> bool:
        """The weights are scaled to the sample, so they say nothing about the population's size."""
        if self.known_sizes is not None or self.cluster_counts is not None or self.calibration is not None:
            return False
        total = self.summed_weights.sum()
        w = self.weights
        if self._drawn[0] is not None and np.allclose(self.summed_weights * self._drawn[0], self.sampled, rtol=0.01):
            return False
        return bool(total <= np.count_nonzero(w) * 1.0001 or (1 - w[(w < 1) & (w > 0)]).sum() > 0.01 * total)

    @property
    def simple(self) -> bool:
        """Each stratum is a simple random sample, which is the design that the Bayes linear and urn models assume."""
        if self.cluster is not None or self.replicates or self.calibration or self.unequal_weights().any():
            return False
        implied = divide(self.sampled, self.stratum_sizes)
        return self.all_count and (not self.fraction.any() or np.allclose(self.fraction, implied, rtol=1e-3))

    def unequal_weights(self) -> np.ndarray:
        """Per stratum: its units have different weights."""
        if self.weight is None and self.calibration is None and len(self.levels) == 1:
            return np.zeros(len(self.sampled), dtype=bool)
        average = (self.summed_weights / self.sampled)[self.stratum]
        return np.bincount(self.stratum, np.abs(self.weights - average) > 1e-6 * average) > 0

    def counts_toward_estimates(self) -> np.ndarray:
        """The rows with some weight, in the full sample or in a replicate."""
        found = self.weights != 0
        if self.replicate_weights and not self.all_count:
            zero = np.flatnonzero(~found)
            if self.replicate_weights.base is None:
                found[zero] = np.any([each[zero] != 0 for each in self.replicate_weights.values], axis=0)
        return found

    def describe(self) -> str:
        """The design in a sentence or two."""
        return _in_words(self)

    def require_variance(self, among: np.ndarray | bool = True) -> None:
        """Refuse to estimate while a single-cluster stratum (of those in `among`) has no treatment."""
        lonely = self.is_lonely & among
        if lonely.any() and self.lonely == "fail":
            raise InputError(
                f"{_lonely_strata(self, lonely)}, so its variance is unknown.",
                "Merge it with a similar one, or choose a treatment for single-cluster strata "
                "(lonely = 'adjust', 'average', 'certainty' or 'remove').",
            )
        if lonely.all() and self.stages[0].lonely.all() and self.lonely == "average":
            raise InputError(
                f"Every stratum has one {'cluster' if self.cluster else 'unit'}, so there is no variance to average.",
                "Merge strata in pairs, or choose lonely = 'adjust'.",
            )
        bare = any(stage.lonely.any() and not stage.factor.any() for stage in self.stages[1:])
        if lonely.any() and bare and self.lonely == "average":
            raise InputError(
                "At a later stage no cluster has a sample of two or more units, so there is no variance to average.",
                "Choose lonely = 'adjust', or turn the correction off, which leaves all to the first stage.",
            )

    def named(self, strata: np.ndarray) -> str:
        """The labels of the strata that a mask marks, for a message."""
        return named(self.stratum_labels, strata)

    def part(self, keep: np.ndarray) -> "Survey":
        """The survey that would exist had only these rows, or their clusters, been sampled from the same population."""
        if self.uncalibrated is not None and self._calibrate is not None:
            return self._calibrate(self.uncalibrated.part(keep))
        frame = self._frame[keep]
        strata = len(self.sampled)
        replicates = self.replicates
        if self.weight is not None:
            kept = np.bincount(self.stratum[keep], self.weights[keep], strata)
            scale = divide(self.summed_weights, kept, 1)[self.stratum[keep]]
            frame[self.weight] = self.weights[keep] * scale
            if replicates and self.replicate_weights and self.replicate_weights.base is None:
                frame[list(replicates.columns)] = frame[list(replicates.columns)].astype(float).mul(scale, axis=0)

        def by_stratum(values: np.ndarray | None) -> Sizes:
            return None if values is None else dict(zip(self.stratum_labels, values, strict=True))

        counts = list(self._counts)
        fractions = list(self._fractions)
        if fractions and self._drawn[0] is not None:
            share = np.bincount(self.psu_stratum[np.unique(self.psu[keep])], minlength=strata) / self.psus
            fractions[0] = by_stratum(self._drawn[0] * share)
        return Survey(
            frame,
            self.strata,
            by_stratum(self.known_sizes),
            self.weight,
            self.cluster_columns,
            cluster_counts=counts,
            fractions=fractions,
            replicates=replicates,
            fpc=self.fpc,
            lonely=self.lonely,
            subpopulation=self.subpopulation,
        )

    def _seal(self) -> "Survey":
        self.notes = (*self._remarks, *_design_notes(self))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self._sealed = True
        return self

    def _check_keywords(self, sizes: Sizes) -> None:
        counts = self._counts
        fractions = self._fractions
        depth = len(self.cluster_columns)
        if sizes is None and self.weight is None and not counts and not fractions:
            raise InputError(
                "Nothing says how large the population is.",
                "Give the stratum sizes, a column of weights, or known totals to calibrate to.",
            )
        if counts and not depth:
            raise InputError("Counts of clusters were given without clusters.", "Name the column of clusters.")
        if fractions and (counts or (sizes is not None and not depth)):
            raise InputError("Sampling fractions were given beside population counts.", "Give one or the other.")
        if max(len(counts), len(fractions)) > depth + 1:
            raise InputError(
                f"Counts or fractions were given for more stages than the {counted(depth, 'column')} of clusters make.",
                "Name a column for each stage.",
            )
        if self.replicates is not None and (counts or fractions):
            raise InputError(
                "Replicate weights carry the whole design, so they have no use for cluster counts or fractions.",
                "Leave those out. A correction for a finite population belongs in the replicates' scale.",
            )

    def _levels(self, parents: Parents) -> tuple[tuple[Level, ...], list[np.ndarray | None]]:
        """Each stage's units, and the share of them that was drawn where that is known."""
        depth = max(len(self.cluster_columns), len(self._counts), len(self._fractions), 1)
        levels = []
        drawn = []
        for stage in range(depth):
            column = self.cluster_columns[stage] if stage < len(self.cluster_columns) else None
            counts, fractions = (each[stage] if stage < len(each) else None for each in (self._counts, self._fractions))
            level = Level.within(parents.index, len(parents.labels), self._frame, column)
            noun = "units" if column is None or stage else "clusters"
            total = self.known_sizes if self.cluster is None else None
            total = parents.counts(counts, "cluster counts", level.sampled, noun) if total is None else total
            levels.append(level)
            drawn.append(parents.fractions(fractions) if total is None else level.sampled / total)
            if stage + 1 < depth and column is not None:
                names = level.names(self._frame, column)
                parents = Parents(
                    self._frame, column=column, index=level.of_rows, labels=names, kind="cluster", notes=parents.notes
                )
        return tuple(levels), drawn

    def _design_weights(self) -> np.ndarray:
        if self.weight is not None:
            weights = columns.numbers(self._frame, self.weight, complete=True).copy()
            if not weights.sum() > 0:
                raise InputError(
                    f"The weights in '{self.weight}' add up to {weights.sum():g}.", "Choose the column of weights."
                )
            return weights
        if self.known_sizes is not None and (len(self.levels) == 1 or any(each is None for each in self._drawn)):
            return (self.known_sizes / self.sampled)[self.stratum]
        weights = np.ones(self.n)
        for stage, (level, drawn) in enumerate(zip(self.levels, self._drawn, strict=True), 1):
            if drawn is None:
                raise InputError(
                    f"Stage {stage} has no count or fraction, so the weights cannot be worked out.",
                    "Give one for every stage, or a column of weights.",
                )
            weights /= drawn[level.parent][level.of_rows]
        return weights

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
        found = stages.nested(self.levels, [np.minimum(each, 1) for each in fractions], self.lonely)
        last = found[-1]
        whole = stages.whole(found) if len(found) == len(self.levels) else np.zeros(len(last.fraction), dtype=bool)
        inside = stages.implied(last.level, whole, self.weights)
        return (found, False) if inside is None else ((*found, inside), True)


def checked_survey(survey: Survey) -> Survey:
    """The first argument of an estimator."""
    if not isinstance(survey, Survey):
        raise InputError("The first argument is not a Survey.", "Declare the design with Survey(frame, ...).")
    return survey


def unweighted(
    frame: pd.DataFrame,
    strata: str | None = None,
    cluster: str | Sequence[str] | None = None,
    lonely: str = "fail",
    subpopulation: str | None = None,
) -> Survey:
    """A sample whose rows all weigh the same, as the start of a calibration."""
    equal = columns.checked_table(frame).assign(**{EQUAL_WEIGHT: 1.0})
    return Survey(equal, strata, None, EQUAL_WEIGHT, cluster, lonely=lonely, subpopulation=subpopulation)


# --- The design in words, and the notes that go with every result from it


def _in_words(survey: Survey) -> str:
    """The size, stages, strata, weights and calibration of a sample, and the source of its variance."""
    parts = [f"A sample of {counted(survey.n, 'unit')}"]
    if survey.cluster is not None:
        of = "" if survey.cluster_counts is None else f" out of {survey.cluster_counts.sum():,.0f}"
        parts.append(f" in {counted(survey.psus.sum(), 'cluster')}{of} ({survey.cluster})")
    if len(survey.levels) > 1:
        later = listing([*survey.cluster_columns, "the rows"][1 : len(survey.levels)])
        parts.append(f", in {len(survey.levels)} stages (then {later})")
    if survey.strata is not None:
        parts.append(f", drawn within {counted(len(survey.sampled), 'stratum', 'strata')} ({survey.strata})")
    if survey.known_sizes is not None or (survey.calibration and survey.calibration.targets.size):
        parts.append(f", from a population of {survey.population:,.0f}")
    elif not survey.relative_weights:
        parts.append(f", from a population estimated at {survey.population:,.0f}")
    if survey.weight not in (None, EQUAL_WEIGHT):
        parts.append(f", weighted by {survey.weight}")
    if (request := survey.request) is not None:
        how = CALIBRATIONS[request.distance.method]
        bounds = request.distance.bounds
        if survey.calibration and len(request.totals) == 1 and hasattr(next(iter(request.totals.values())), "keys"):
            how = "post-stratification"
        within = f", within {bounds[0]:g} to {bounds[1]:g} times the weights" if bounds else ""
        parts.append(f", matched to the totals of {listing(map(text, request.totals))} by {how}{within}")
    if survey.replicates:
        return f"{''.join(parts)}. Standard errors come from {survey.replicates.describe()}."
    corrected = "is applied" if survey.fraction.any() else "is not applied"
    return f"{''.join(parts)}. The correction for having seen part of the population {corrected}."


def _lonely_strata(survey: Survey, strata: np.ndarray) -> str:
    """Where only one cluster or unit was drawn, among these strata."""
    if (first := survey.stages[0].lonely & strata).any():
        return f"Only one {'cluster' if survey.cluster else 'unit'} was sampled in stratum {survey.named(first)}"
    depth = next(depth for depth, stage in enumerate(survey.stages) if depth and stage.lonely.any())
    column = survey.cluster_columns[depth - 1]
    names = np.array(survey.levels[depth - 1].names(survey.frame, column))[survey.stages[depth].lonely]
    return f"Only one of several units was sampled in {column} {listing(names)}"


def _design_notes(survey: Survey) -> list[Note]:
    """What a reader of any result should know about the weights and the stages."""
    found = _weight_notes(survey) + _unused_replicates(survey)
    if (lonely := survey.is_lonely).any():
        chosen = survey.lonely != "fail"
        treatment = f"Treatment: {LONELY[survey.lonely].lower()}" if chosen else "A treatment must be chosen"
        found.append(wording.LONELY(where=_lonely_strata(survey, lonely), treatment=treatment))
    if survey.stage_assumed:
        found.append(wording.STAGE_ASSUMED(column=survey.cluster_columns[-1]))
    elif len(survey.levels) == 1 and survey.cluster is not None and _hides_a_stage(survey):
        found.append(wording.HIDDEN_STAGE())
    if survey.replicates and survey.cluster is not None:
        found.append(wording.CLUSTERS_BESIDE_REPLICATES())
    if survey.request and survey.calibration:
        found.append(survey.calibration.describe())
    if survey.weight == EQUAL_WEIGHT and survey.request:
        found.append(wording.NO_DESIGN_WEIGHTS())
    return found


def _unused_replicates(survey: Survey) -> list[Note]:
    runs = {} if survey.replicates or survey.weight is None else find_replicate_columns(survey.frame)
    if not runs:
        return []
    ranges = listing(f"{run[0]} to {run[-1]}" for run, _ in runs.values())
    if survey.cluster is not None:
        return [wording.REPLICATES_NOT_NEEDED(columns=ranges)]
    return [wording.UNUSED_REPLICATES(columns=ranges)]


def _hides_a_stage(survey: Survey) -> bool:
    within = survey.fraction * divide(survey.summed_weights, survey.sampled)
    return survey.calibration is None and bool(((survey.fraction > 0.1) & (within > 1.5)).any())


def _weight_notes(survey: Survey) -> list[Note]:
    found: list[Note] = []
    weights = survey.weights
    source = "after calibration" if survey.calibration else f"in '{survey.weight}'"
    if not survey.all_count:
        found.append(wording.ZERO_WEIGHTS(rows=(weights == 0).sum()))
    if weights.min() < 0:
        found.append(wording.NEGATIVE_WEIGHTS(source=source, rows=rows(weights < 0)))
    if survey.relative_weights:
        found.append(wording.RELATIVE_WEIGHTS(column=survey.weight))
    elif len(
        off := np.flatnonzero(np.abs(survey.summed_weights - survey.stratum_sizes) > 0.005 * survey.stratum_sizes)
    ):
        shown = listing(
            f"'{text(survey.stratum_labels[h])}' ({survey.summed_weights[h]:,.0f} against "
            f"{survey.stratum_sizes[h]:,.0f})"
            for h in off
        )
        if survey.known_sizes is not None:
            found.append(wording.WEIGHTS_MISS_SIZES(column=survey.weight, strata=shown))
    return found
