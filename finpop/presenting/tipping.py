"""Whether a conclusion survives a sensitivity study, and where it tips."""

from dataclasses import dataclass
from itertools import pairwise
from numbers import Real

import numpy as np

from finpop.presenting.findings import margin_in_words, whose
from finpop.presenting.sentences import in_percent
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of, quoted
from finpop_core.base.limits import require
from finpop_core.base.phrases import chance, lowered, number
from finpop_core.estimators.results import Result
from finpop_core.studies.settings import Setting
from finpop_core.studies.trials import SIDES


@dataclass(frozen=True)
class Verdict:
    """`holds` is True or False if the conclusion holds everywhere or nowhere, and None if it tips."""

    holds: bool | None
    sentence: str
    tipping_points: tuple[float, ...] = ()


def holds_as_stated(study: Result, side: str, certainty: float) -> bool:
    """Whether the conclusion holds under the prior that a sweep or a tornado starts from."""
    details = study.details
    return details["trials"].as_stated.chances(details["threshold"])[side].item() >= certainty


def overturning(study: Result, side: str, certainty: float) -> np.ndarray:
    """Which of a tornado's settings can change the verdict on the prior as stated."""
    if holds_as_stated(study, side, certainty):
        return study.table[f"least_{side}"].to_numpy() < certainty
    return study.table[f"most_{side}"].to_numpy() >= certainty


def written(point: float, values: np.ndarray, setting: Setting) -> str:
    """A tipping point, as precisely as the values tried can place it, and never rounded past the stated value."""
    return number(point, min(4 * np.sort(abs(values - point))[1], 5 * abs(point - float(setting.value))))


def _tipping_points(study: Result, key: str, setting: Setting, side: str, certainty: float) -> tuple[list[float], str]:
    """Where the line of `Trials.bounds` meets the threshold, just as the chart draws it.

    The words name the stretches in which the verdict is not the present one.
    """
    details = study.details
    gaps = details["trials"].bounds(side, certainty) - details["threshold"]
    table = study.table.assign(gap=gaps).dropna(subset=side).sort_values(key)
    values, chances, gap = table[[key, side, "gap"]].to_numpy(float).T
    held = chances >= certainty
    logs = setting.log and values.min() > 0
    at = np.flatnonzero(np.diff(held))
    places = at + divide(gap[at], gap[at] - gap[at + 1], 0.5).clip(0, 1)
    points = np.interp(places, range(len(values)), np.log(values) if logs else values)
    points = np.exp(points) if logs else points
    ends = [written(point, values, setting) for point in points]
    stretches = [f"less than {ends[0]}", *(f"from {a} to {b}" for a, b in pairwise(ends)), f"more than {ends[-1]}"]
    first = 1 if held[0] == holds_as_stated(study, side, certainty) else 0
    return points.tolist(), " or ".join(stretches[first::2])


def verdict(study: Result, side: str = "above", certainty: float = 0.95) -> Verdict:
    """Judge 'the truth is above (or below) the study's threshold, with at least this certainty'.

    Args:
        study: from `sweep`, `tornado` or `compare_priors`, called with a `threshold`.
        side: "above" or "below".
        certainty: the least probability at which the conclusion holds.

    Example:
        >>> from finpop_core import MomentPrior, Summary, sweep
        >>> case = {"method": "bayes_linear", "prior": MomentPrior(8, 1, 5), "threshold": 8}
        >>> round(verdict(sweep(Summary(10**6, 25, 10.0), over={"m": 30}, **case)).tipping_points[0], 1)
        8.3
    """
    one_of("side", side, SIDES)
    require("certainty", certainty, Real, "a probability, such as 0.95")
    if not 0 < certainty <= 1:
        raise InputError(f"The certainty is {certainty}.", "Give a probability, such as 0.95.")
    if not isinstance(study, Result) or "trials" not in study.details:
        raise InputError("That is not a sensitivity study.", "Use the result of sweep, tornado or compare_priors.")
    details = study.details
    kind = details["study"]
    of_tornado = kind == "tornado"
    of_priors = kind == "priors"
    names = [f"least_{side}", f"most_{side}"] if of_tornado else [side]
    table = study.table.dropna(subset=names)
    if table.empty:
        raise InputError(
            "There is no probability to judge: the study has no threshold, or no valid point.",
            "Give a threshold, or another range.",
        )
    chances = table[names].to_numpy()
    where = "under every prior" if of_priors else "over the whole range"
    sure = chances >= certainty
    held = sure.all(axis=1)
    if held.all():
        least = chance(chances.min()).removeprefix("over ")
        return Verdict(True, f"Your conclusion holds {where}: its probability is never below {least}.")
    if not sure.any():
        most = chance(chances.max()).removeprefix("under ")
        return Verdict(False, f"Your conclusion fails {where}: its probability is at most {most}.")
    if of_priors:
        return Verdict(None, f"Your conclusion holds, except under {quoted(table['prior'][~held], 4)}.")
    holds = holds_as_stated(study, side, certainty)
    now = "Your conclusion holds" if holds else "Your conclusion fails"
    if of_tornado:
        able = [f"the {lowered(name)}" for name in study.table["setting"][overturning(study, side, certainty)]]
        changes = " or ".join(listing(able, 3).rsplit(" and ", len(able) > 1))
        return Verdict(None, f"{now} unless you change {changes}.")
    (key, setting), *others = details["settings"].items()
    if others:
        share = f"It holds for {held.sum():,} of the {len(held):,} valid combinations"
        return Verdict(None, f"{now} as the prior stands, and tips at the line. {share}.")
    if setting.choices:
        other = " or ".join(table[key][held != holds]).replace("_", " ")
        return Verdict(None, f"{now} unless {setting.says(other)}.")
    points, other = _tipping_points(study, key, setting, side, certainty)
    return Verdict(
        None, f"{now} unless {setting.says(other)}. It is now {number(float(setting.value))}.", tuple(points)
    )


def movement(study: Result) -> str:
    """How far a sensitivity study moves the answer, beside the margin of error that it has anyway."""
    details = study.details
    kind = details["study"]
    percent = in_percent(study)
    gap = details.get("comparison") == "gap"
    ends = study.table[["least", "most"] if kind == "tornado" else "estimate"]
    low = ends.min(axis=None)
    high = ends.max(axis=None)
    stated = details["trials"].estimates(study.level)
    margin = (stated["upper"] - stated["lower"]).max() / 2
    lowest, highest = (number(end, margin / 2, percent=percent) + ("%" if gap else "") for end in (low, high))
    if kind == "sweep":
        varied = listing(f"the {lowered(each.label)}" for each in details["settings"].values())
        opening = f"Over this range of {varied}"
    else:
        opening = "Under these opinions" if kind == "priors" else "As each setting moves in turn"
    subject = lowered(study.title).removeprefix("the ")
    if group := details.get("followed"):
        subject = subject.removesuffix(f" for {group}") + whose(study, group)
    said = f"{opening}, the {subject}{',' if 'comparison' in details else ''}"
    if lowest == highest:
        return f"{said} stays at {lowest}."
    said += f" runs from {lowest} to {highest}."
    if margin > 0:
        beside = "more than" if high - low > margin else "within"
        unit = " points" if gap else ""
        said += f" The change is {beside} the margin of error, {margin_in_words(margin, percent)}{unit}."
    return said
