"""A survey's design in words, and the notes that go with every result from it."""

from typing import TYPE_CHECKING

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.errors import counted, listing, rows
from finpop_core.base.labels import text
from finpop_core.base.notes import Note
from finpop_core.design import wording
from finpop_core.design.calibration import CALIBRATIONS
from finpop_core.design.replicate_columns import find_replicate_columns
from finpop_core.design.stages import LONELY

if TYPE_CHECKING:
    from finpop_core.design.survey import Survey

EQUAL_WEIGHT = "(equal weight)"


def sentence(survey: "Survey") -> str:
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


def lonely_strata(survey: "Survey", strata: np.ndarray) -> str:
    """Where only one cluster or unit was drawn, among these strata."""
    if (first := survey.stages[0].lonely & strata).any():
        return f"Only one {'cluster' if survey.cluster else 'unit'} was sampled in stratum {survey.named(first)}"
    depth = next(depth for depth, stage in enumerate(survey.stages) if depth and stage.lonely.any())
    column = survey.cluster_columns[depth - 1]
    names = np.array(survey.levels[depth - 1].names(survey.frame, column))[survey.stages[depth].lonely]
    return f"Only one of several units was sampled in {column} {listing(names)}"


def notes(survey: "Survey") -> list[Note]:
    """What a reader of any result should know about the weights and the stages."""
    found = _weight_notes(survey) + _unused_replicates(survey)
    if (lonely := survey.is_lonely).any():
        chosen = survey.lonely != "fail"
        treatment = f"Treatment: {LONELY[survey.lonely].lower()}" if chosen else "A treatment must be chosen"
        found.append(wording.LONELY(where=lonely_strata(survey, lonely), treatment=treatment))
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


def _unused_replicates(survey: "Survey") -> list[Note]:
    runs = {} if survey.replicates or survey.weight is None else find_replicate_columns(survey.frame)
    if not runs:
        return []
    ranges = listing(f"{run[0]} to {run[-1]}" for run, _ in runs.values())
    if survey.cluster is not None:
        return [wording.REPLICATES_NOT_NEEDED(columns=ranges)]
    return [wording.UNUSED_REPLICATES(columns=ranges)]


def _hides_a_stage(survey: "Survey") -> bool:
    within = survey.fraction * divide(survey.summed_weights, survey.sampled)
    return survey.calibration is None and bool(((survey.fraction > 0.1) & (within > 1.5)).any())


def _weight_notes(survey: "Survey") -> list[Note]:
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
