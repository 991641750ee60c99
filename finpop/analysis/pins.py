"""Keeping results for the report: pinning, ordering and removing them, and the standard that they must all meet."""

import hashlib
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from finpop.analysis import policies
from finpop.analysis.analysis import FUNCTIONS, STUDIES, Analysis, Job, Pin, Standard
from finpop.analysis.mappings import only, starting_with, without
from finpop.analysis.saved import is_microdata
from finpop.tables.tables import tabulate
from finpop_core.base import limits
from finpop_core.base.errors import InputError

MOST_PINS = 200
STANDARD = "publish."
CHOSEN_STANDARD = f"{STANDARD}standard"
# The settings that say how a result is shown or worded, and are no part of its call.
_LAYOUT = "layout."
_CONCLUSION = ("sweep.side", "sweep.certainty")
_MAP = "map.category"
_COPY = " as pinned "


def standard_of(settings: Mapping[str, object]) -> Standard:
    """The standard for publication that the controls state. Their limits on the CV are in percent."""
    chosen = settings.get(CHOSEN_STANDARD)
    if chosen != "own":
        return chosen if isinstance(chosen, str) and chosen else None
    typed = ((name, settings.get(STANDARD + name)) for name in ("least_n", "mark_cv", "suppress_cv"))
    return {name: value / (100 if "cv" in name else 1) for name, value in typed if isinstance(value, int | float)}


def under(standard: Standard, job: Job) -> Job:
    """The job, held to a standard if it gives estimates. A study of them is judged by the report."""
    return job if FUNCTIONS[job.function] in STUDIES else replace(job, publish=standard)


def _roles(jobs: Iterable[Job]) -> set[str]:
    return {role for job in jobs for role in (job.table, *job.tables.values()) if role}


def _fingerprint(table: pd.DataFrame) -> str:
    cells = pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
    return hashlib.sha256(repr(list(table)).encode() + cells).hexdigest()[:8]


def _as_pinned(analysis: Analysis, title: str, jobs: Iterable[Job]) -> tuple[Pin, dict[str, pd.DataFrame]]:
    """Tables of totals are part of a question, and the next question overwrites them: so a pin has its own copies."""
    jobs = tuple(jobs)
    loaded = analysis.tables
    copied = [role for role in _roles(jobs) if role in loaded and not is_microdata(role)]
    new = {role: f"{role}{_COPY}{_fingerprint(loaded[role])}" for role in copied}

    pinned = []
    for job in jobs:
        tables = {keyword: new.get(role, role) for keyword, role in job.tables.items()}
        job = replace(job, table=new.get(job.table, job.table), tables=tables, publish=None)
        pinned.append(policies.without_interval(analysis.settings, job))
    functions = {FUNCTIONS[job.function] for job in jobs}
    if tabulate in functions:
        showing: str | tuple[str, ...] = _LAYOUT
    elif functions.intersection(STUDIES):
        showing = _CONCLUSION
    else:
        showing = _MAP
    pin = Pin(title, tuple(pinned), settings=starting_with(analysis.settings, showing))
    return pin, {copy: loaded[role] for role, copy in new.items()}


def is_pinned(analysis: Analysis, jobs: Iterable[Job]) -> bool:
    """Whether a pin holds these calls, shown as they are now."""
    wanted = _as_pinned(analysis, "", jobs if analysis.pins else ())[0]
    return any((pin.jobs, pin.settings) == (wanted.jobs, wanted.settings) for pin in analysis.pins.values())


def ordered(analysis: Analysis) -> dict[str, Pin]:
    """The pins by key, in the report's order."""
    return dict(sorted(analysis.pins.items(), key=lambda entry: entry[1].place))


def added(analysis: Analysis, title: str, jobs: Iterable[Job]) -> Analysis:
    """With one more pin, after the others."""
    earlier = analysis.pins
    limits.at_most(len(earlier) + 1, MOST_PINS, "pinned results", "Remove some on the Report page.")
    pin, tables = _as_pinned(analysis, title, jobs)
    if not pin.jobs:
        raise InputError("There is no result to pin.", "Make one first.")
    place = 1 + max((each.place for each in earlier.values()), default=0)
    pins = {**earlier, secrets.token_hex(4): replace(pin, place=place)}
    return replace(analysis, pins=pins, tables={**analysis.tables, **tables})


def reworded(analysis: Analysis, key: str, title: str, comment: str) -> Analysis:
    """An empty title leaves the old one."""
    pin = analysis.pins[key]
    new = replace(pin, title=" ".join(title.split()) or pin.title, comment=comment.strip())
    return replace(analysis, pins={**analysis.pins, key: new})


def moved(analysis: Analysis, key: str, steps: int) -> Analysis:
    """With one pin so many places later, or earlier if `steps` is negative."""
    keys = list(ordered(analysis))
    place = keys.index(key)
    keys.insert(max(place + steps, 0), keys.pop(place))
    return replace(analysis, pins={each: replace(analysis.pins[each], place=at) for at, each in enumerate(keys, 1)})


def _with_pins(analysis: Analysis, pins: dict[str, Pin], source: Analysis) -> Analysis:
    used = _roles(job for pin in pins.values() for job in pin.jobs)
    needed = {role for role in used if _COPY in role}
    tables = {role: table for role, table in analysis.tables.items() if _COPY not in role or role in needed}
    copies = only(source.tables, needed)
    return replace(analysis, pins=pins, tables=tables | copies)


def removed(analysis: Analysis, key: str) -> Analysis:
    """Without a pin, or the tables that only it used."""
    return _with_pins(analysis, without(analysis.pins, [key]), analysis)


def alone(analysis: Analysis, key: str) -> Analysis:
    """One pin with its tables, and nothing else."""
    return restored(Analysis(), key, analysis)


def restored(analysis: Analysis, key: str, earlier: Analysis) -> Analysis:
    """With a pin that was removed from `earlier`."""
    return _with_pins(analysis, {**analysis.pins, key: earlier.pins[key]}, earlier)


def carried(old: Analysis, new: Analysis) -> Analysis:
    """`new`, with the pins and the standard of `old`, so that next year's file gives the same report."""
    standard = starting_with(old.settings, STANDARD)
    return replace(_with_pins(new, old.pins | new.pins, old), settings=standard | new.settings)


def reported(analysis: Analysis) -> list[Pin]:
    """What a report holds: the pins, then each page's last result unless it is pinned, all under the standard."""
    settings = analysis.settings
    last = [
        Pin(title, jobs, settings=settings)
        for title, jobs in analysis.jobs.items()
        if jobs and not is_pinned(analysis, jobs)
    ]
    standard = standard_of(settings)
    return [
        replace(pin, jobs=tuple(policies.with_interval(settings, under(standard, job)) for job in pin.jobs))
        for pin in (*ordered(analysis).values(), *last)
    ]
