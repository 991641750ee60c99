"""Putting together what two tabs of one browser have each done to the same analysis."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from finpop.analysis.analysis import Analysis
from finpop.analysis.mappings import without
from finpop.analysis.preparation import Step
from finpop.workshop import outcome
from finpop.workshop.history import joined
from finpop.workshop.meeting import Meeting
from finpop_core.base.errors import InputError

T = TypeVar("T")


def _same(one: object, other: object) -> bool:
    tables = isinstance(one, pd.DataFrame) or isinstance(other, pd.DataFrame)
    return one is other or (not tables and one == other)


def _entries(before: Mapping[str, T], ours: Mapping[str, T], theirs: Mapping[str, T]) -> dict[str, T]:
    kept = {key: value for key, value in theirs.items() if key in ours or not _same(before.get(key), value)}
    return kept | {key: value for key, value in ours.items() if key not in before or not _same(before[key], value)}


def _steps(before: tuple[Step, ...], ours: tuple[Step, ...], theirs: tuple[Step, ...]) -> tuple[Step, ...]:
    """Theirs without those that we removed, and each that we added ahead of the step that follows it here."""
    merged = [step for step in theirs if step in ours or step not in before]
    for at, step in enumerate(ours):
        if step not in before and step not in merged:
            merged.insert(next((merged.index(each) for each in ours[at:] if each in merged), len(merged)), step)
    return tuple(merged)


def merged(before: Analysis, ours: Analysis, theirs: Analysis) -> Analysis | None:
    """`theirs`, plus what `ours` changed since `before`. None if the steps of the two cannot both be taken."""
    changes: dict[str, object] = {}
    for name, old in without(vars(before), ["_derived"]).items():
        new = getattr(ours, name)
        other = getattr(theirs, name)
        if name == "steps":
            changes[name] = _steps(old, new, other)
        elif isinstance(new, dict):
            changes[name] = _entries(old, new, other)
        elif not _same(old, new):
            changes[name] = new
    both = replace(theirs, **changes)  # type: ignore[arg-type]
    if both.steps != theirs.steps:
        try:
            both.prepared()
        except InputError:
            return None
    return with_history(both, theirs.meeting) if before.meeting not in (ours.meeting, theirs.meeting) else both


def with_history(work: Analysis, other: Meeting) -> Analysis:
    """With whatever another copy of its meeting knows, and with the priors that follow from that."""
    own = work.meeting
    meeting = joined(own, other)
    if meeting is own:
        return work
    return replace(work, meeting=meeting, priors=outcome.updated(work.priors, own, meeting))
