"""A design in words, and the notes that go with every result from it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.errors import counted, listing, rows
from finpop_core.base.labels import text
from finpop_core.base.notes import Note
from finpop_core.design import wording
from finpop_core.design.calibration import CALIBRATIONS
from finpop_core.design.counts import by_stage
from finpop_core.design.replicate_columns import find_replicate_columns
from finpop_core.design.sample_design import SampleDesign
from finpop_core.design.stages import LONELY


def in_words(design: SampleDesign, keywords: Mapping[str, Any]) -> str:
    """The size, stages, strata, weights and calibration of a sample, and the source of its variance.

    The `keywords` that declared it tell the figures that were stated from those that were worked out.
    """
    words = f"A sample of {counted(design.n, 'unit')}"
    if design.cluster is not None:
        words += f" in {counted(design.psus.sum(), 'cluster')}"
        # Under unequal chances, fractions do not tell how many clusters there are.
        if design.cluster_counts is not None and not by_stage(keywords["fractions"]):
            words += f" out of {design.cluster_counts.sum():,.0f}"
        words += f" ({design.cluster})"
    if (depth := len(design.levels)) > 1:
        later = listing([*design.cluster_columns, "the rows"][1:depth])
        words += f", in {depth} stages (then {later})"
    if design.strata is not None:
        words += f", drawn within {counted(len(design.sampled), 'stratum', 'strata')} ({design.strata})"
    if not design.relative_weights:
        stated = keywords["sizes"] is not None or (design.calibration and design.calibration.targets.size)
        words += f", from a population {'of' if stated else 'estimated at'} {design.population:,.0f}"
    if design.weight is not None:
        words += f", weighted by {design.weight}"
    if design.copies:
        words += f", in {len(design.copies) + 1} imputed copies ({design.imputation})"
    if request := design.request:
        distance = request.distance
        first, *others = request.totals.values()
        how = "post-stratification" if hasattr(first, "keys") and not others else CALIBRATIONS[distance.method]
        words += f", matched to the totals of {listing(map(text, request.totals))} by {how}"
        if distance.bounds:
            low, high = distance.bounds
            words += f", within {low:g} to {high:g} times the weights"
    if design.replicates:
        return f"{words}. Standard errors come from {design.replicates.describe()}."
    corrected = "is applied" if design.fraction.any() else "is not applied"
    return f"{words}. The correction for having seen part of the population {corrected}."


def lonely_strata(design: SampleDesign, strata: np.ndarray) -> str:
    """Where only one cluster or unit was drawn, among these strata."""
    if (first := design.stages[0].lonely & strata).any():
        return f"Only one {'cluster' if design.cluster else 'unit'} was sampled in stratum {design.named(first)}"
    depth = next(depth for depth, stage in enumerate(design.stages) if depth and stage.lonely.any())
    above = depth - 1
    column = design.cluster_columns[above]
    names = np.array(design.levels[above].names(design.frame, column))[design.stages[depth].lonely]
    return f"Only one of several units was sampled in {column} {listing(names)}"


def design_notes(design: SampleDesign) -> list[Note]:
    """What a reader of any result should know about the weights and the stages."""
    found = _weight_notes(design) + _unused_replicates(design)
    if (lonely := design.is_lonely).any():
        chosen = design.lonely != "fail"
        treatment = f"Treatment: {LONELY[design.lonely].lower()}" if chosen else "A treatment must be chosen"
        share = design.summed_weights[lonely].sum() / design.summed_weights.sum()
        found.append(wording.LONELY(where=lonely_strata(design, lonely), treatment=treatment, share=share))
    if design.stage_assumed:
        found.append(wording.STAGE_ASSUMED(column=design.cluster_columns[-1]))
    elif len(design.levels) == 1 and design.cluster is not None and _hides_a_stage(design):
        found.append(wording.HIDDEN_STAGE())
    if design.replicates and design.cluster is not None:
        found.append(wording.CLUSTERS_BESIDE_REPLICATES())
    if design.request and design.calibration:
        found.append(design.calibration.describe())
    if design.uncalibrated and design.uncalibrated.relative_weights and design.weight is None:
        found.append(wording.NO_DESIGN_WEIGHTS())
    return found


def _unused_replicates(design: SampleDesign) -> list[Note]:
    runs = {} if design.replicates or design.weight is None else find_replicate_columns(design.frame)
    if not runs:
        return []
    ranges = listing(f"{run[0]} to {run[-1]}" for run, _ in runs.values())
    words = wording.UNUSED_REPLICATES if design.cluster is None else wording.REPLICATES_NOT_NEEDED
    return [words(columns=ranges)]


def _hides_a_stage(design: SampleDesign) -> bool:
    within = design.fraction * divide(design.summed_weights, design.sampled)
    return design.calibration is None and bool(((design.fraction > 0.1) & (within > 1.5)).any())


def _weight_notes(design: SampleDesign) -> list[Note]:
    found = []
    weights = design.weights
    if not design.all_count:
        found.append(wording.ZERO_WEIGHTS(rows=(weights == 0).sum()))
    negative = weights < 0
    if negative.any():
        source = "after calibration" if design.calibration else f"in '{design.weight}'"
        found.append(wording.NEGATIVE_WEIGHTS(source=source, rows=rows(negative)))
    if design.relative_weights:
        found.append(wording.RELATIVE_WEIGHTS(column=design.weight) if design.weight else wording.NO_WEIGHTS())
    elif (sizes := design.known_sizes) is not None:
        summed = design.summed_weights
        off = np.flatnonzero(np.abs(summed - sizes) > 0.005 * sizes)
        if len(off):
            shown = listing(
                f"'{text(design.stratum_labels[h])}' ({summed[h]:,.0f} against {sizes[h]:,.0f})" for h in off
            )
            found.append(wording.WEIGHTS_MISS_SIZES(column=design.weight, strata=shown))
    return found
