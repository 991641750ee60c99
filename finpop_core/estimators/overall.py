"""The row "All": a result for the whole population, joined below that for its groups."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.notes import Note
from finpop_core.design.covariance import Covariance
from finpop_core.estimators import wording
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import merged_notes
from finpop_core.estimators.results import Result
from finpop_core.priors.scope import DOMAIN_CELLS

ALL = "All"
SAMPLE_ALONE = Note("The opinion is about the groups and not about everyone, so 'All' is the sample alone.")


def about_groups(prior: object) -> bool:
    """Whether a prior speaks of domains, so that asking without them would pass it off as one about the population."""
    return getattr(prior, "per", None) in ("domain", DOMAIN_CELLS) or bool(getattr(prior, "domain_baselines", None))


def apart() -> InputError:
    """The refusal to compare a group with a whole that was estimated on its own."""
    return InputError(
        "A group is a part of the whole, and this result does not know how their errors move together.",
        "Compare two groups, or use the direct method with the declared design.",
    )


@dataclass(frozen=True, eq=False)
class _Joined:
    """The limits and covariances of two spreads, one after the other."""

    groups: Estimate
    whole: Estimate
    linked: bool

    def limits(self, tails: np.ndarray) -> np.ndarray:
        return np.hstack([self.groups.limits(tails), self.whole.limits(tails)])

    def covariance(self, first: int, second: int) -> float:
        (first, second), count = sorted((first, second)), len(self.groups.se)
        ours, theirs = self.groups.covariance, self.whole.covariance
        if second < count:
            return ours(first, second) if ours else 0.0
        if first >= count:
            return theirs(first - count, second - count) if theirs else 0.0
        if not (self.linked and isinstance(ours, Covariance) and isinstance(theirs, Covariance)):
            raise apart()
        return float(ours.matrix(theirs, np.array([first]))[0, second - count])


def _joined(groups: Estimate, whole: Estimate, linked: bool) -> Estimate:
    both, parts = _Joined(groups, whole, linked), (groups, whole)
    corrected = any(each.classical is not None for each in parts)
    widened = [np.zeros(len(each.se), dtype=bool) if each.widened is None else each.widened for each in parts]
    return Estimate(
        np.concatenate([each.estimate for each in parts]),
        np.concatenate([each.se for each in parts]),
        np.concatenate([np.broadcast_to(each.df, each.se.shape) for each in parts]),
        None if groups.draws is None or whole.draws is None else np.hstack([groups.draws, whole.draws]),
        both.limits,
        both.covariance,
        _joined(groups.classical or groups, whole.classical or whole, linked) if corrected else None,
        np.concatenate(widened) if corrected else None,
    )


def _naming_the_row(note: Note, label: str) -> Note:
    """A note about the only interval of the whole has to say which it means, once there are others."""
    if note.code == "widened" and note.values["single"]:
        return wording.WIDENED(**{**note.values, "labels": [label], "whose": f"The interval for '{label}' was"})
    return note


def with_overall(groups: Result, whole: Result, linked: bool = False) -> Result:
    """Any method's result by group, with the same question's answer for everyone as its last rows.

    Args:
        linked: both come from one design's covariance, so that a group can be compared with the whole. Otherwise
            `details["apart"]` is the first row that cannot be compared with those above it.
    """
    taken, label = set(map(text, groups.table["domain"])), ALL
    while label in taken:
        label += " together"
    parts = [name for name in groups.table if name not in whole.table and groups.table[name].dtype.kind not in "f"]
    last = whole.table.assign(**dict.fromkeys(["domain", *parts], label))
    table = pd.concat([groups.table.astype(dict.fromkeys(["domain", *parts], object)), last], ignore_index=True)
    details: Details = {**groups.details, "overall": label}
    if not linked:
        details["apart"] = len(groups.table)
    spread = _joined(groups.uncertainty(), whole.uncertainty(), linked)
    notes = [*groups.notes, *(_naming_the_row(note, label) for note in whole.notes)]
    notes += [SAMPLE_ALONE] * ("opinion" in groups.details and "opinion" not in whole.details)
    added = groups.table["estimate"].sum()
    if groups.question.statistic in ("total", "size") and not np.isclose(added, whole.table["estimate"].sum(), 1e-6):
        notes.append(Note(f"'{label}' is estimated on its own, so the groups do not add up to it exactly."))
    joined = replace(groups, table=table[groups.table.columns], notes=tuple(notes), spread=spread, details=details)
    return replace(joined, notes=tuple(merged_notes([joined])))
