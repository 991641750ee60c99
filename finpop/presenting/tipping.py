"""Whether a conclusion survives a sensitivity study, and where it tips."""

from dataclasses import dataclass
from functools import partial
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
from finpop_core.studies.trials import SIDES, Trials


@dataclass(frozen=True)
class Verdict:
    """`holds` is True or False if the conclusion holds everywhere or nowhere, and None if it tips."""

    holds: bool | None
    sentence: str
    tipping_points: tuple[float, ...] = ()


def holding(study: Result, trials: Trials, side: str, certainty: float) -> np.ndarray:
    """Whether the conclusion holds under each of some priors. Under an invalid one it does not."""
    return trials.chances(study.details["threshold"])[side].to_numpy() >= certainty


def holds_as_stated(study: Result, side: str, certainty: float) -> bool:
    """Whether it holds under the prior that a sweep or a tornado starts from."""
    return bool(holding(study, study.details["trials"].as_stated, side, certainty)[0])


def overturning(study: Result, side: str, certainty: float) -> np.ndarray:
    """Which of a tornado's settings can change the verdict on the prior as stated."""
    least, most = (study.table[f"{end}_{side}"].to_numpy() for end in ("least", "most"))
    return least < certainty if holds_as_stated(study, side, certainty) else most >= certainty


def written(point: float, values: np.ndarray, setting: Setting) -> str:
    """A tipping point, as precisely as the values tried can place it, and never rounded past the stated value."""
    return number(point, min(4 * np.sort(np.abs(values - point))[1], 5 * abs(point - float(setting.value))))


def _tipping(study: Result, key: str, setting: Setting, side: str, certainty: float) -> Verdict:
    """A point is where the line of `Trials.bounds` meets the threshold, just as the chart draws it."""
    gaps = study.details["trials"].bounds(side, certainty) - study.details["threshold"]
    table = study.table.assign(gap=gaps).dropna(subset=side).sort_values(key)
    values = table[key].to_numpy()
    held = table[side].to_numpy() >= certainty
    gap = table["gap"].to_numpy()
    logs = setting.log and values.min() > 0
    at = np.flatnonzero(held[1:] != held[:-1])
    places = at + divide(gap[at], gap[at] - gap[at + 1], 0.5).clip(0, 1)
    points = np.interp(places, np.arange(len(values)), np.log(values) if logs else values)
    points = np.exp(points) if logs else points
    ends = [written(point, values, setting) for point in points]
    now = holds_as_stated(study, side, certainty)
    # The sentence names the stretches in which the verdict is not the present one.
    stretches = [f"less than {ends[0]}", *(f"from {a} to {b}" for a, b in pairwise(ends)), f"more than {ends[-1]}"]
    other = setting.says(" or ".join(stretches[int(held[0] == now) :: 2]))
    stated = f"It is now {number(float(setting.value))}."
    return Verdict(None, f"Your conclusion {'holds' if now else 'fails'} unless {other}. {stated}", (*points.tolist(),))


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
    kind = study.details["study"]
    table = study.table
    table = table.dropna(subset=(names := [f"least_{side}", f"most_{side}"] if kind == "tornado" else [side]))
    if table.empty:
        raise InputError(
            "There is no probability to judge: the study has no threshold, or no valid point.",
            "Give a threshold, or another range.",
        )
    chances = table[names].to_numpy()
    where = "under every prior" if kind == "priors" else "over the whole range"
    held = (chances >= certainty).all(axis=1)
    if held.all():
        least = chance(chances.min()).removeprefix("over ")
        return Verdict(True, f"Your conclusion holds {where}: its probability is never below {least}.")
    if not (chances >= certainty).any():
        most = chance(chances.max()).removeprefix("under ")
        return Verdict(False, f"Your conclusion fails {where}: its probability is at most {most}.")
    if kind == "priors":
        return Verdict(None, f"Your conclusion holds, except under {quoted(table['prior'][~held], 4)}.")
    now = "holds" if holds_as_stated(study, side, certainty) else "fails"
    if kind == "tornado":
        able = [f"the {lowered(name)}" for name in study.table["setting"][overturning(study, side, certainty)]]
        changes = " or ".join(listing(able, 3).rsplit(" and ", len(able) > 1))
        return Verdict(None, f"Your conclusion {now} unless you change {changes}.")
    (key, setting), *others = study.details["settings"].items()
    if others:
        share = f"It holds for {held.sum():,} of the {len(held):,} valid combinations"
        return Verdict(None, f"Your conclusion {now} as the prior stands, and tips at the line. {share}.")
    if setting.choices:
        other = " or ".join(name.replace("_", " ") for name in table[key][held != (now == "holds")])
        return Verdict(None, f"Your conclusion {now} unless {setting.says(other)}.")
    return _tipping(study, key, setting, side, certainty)


def movement(study: Result) -> str:
    """How far a sensitivity study moves the answer, beside the margin of error that it has anyway."""
    table = study.table
    ends = table[["least", "most"]] if study.details["study"] == "tornado" else table[["estimate"]]
    low = ends.min(axis=None)
    high = ends.max(axis=None)
    stated = study.details["trials"].estimates(study.level)
    margin = ((stated["upper"] - stated["lower"]) / 2).max()
    written = partial(number, se=margin / 2, percent=in_percent(study))
    if study.details["study"] == "sweep":
        varied = listing(f"the {lowered(each.label)}" for each in study.details["settings"].values())
        opening = f"Over this range of {varied}"
    else:
        opening = "Under these opinions" if study.details["study"] == "priors" else "As each setting moves in turn"
    unit = "%" * (study.details.get("comparison") == "gap")
    span = f"runs from {written(low)}{unit} to {written(high)}{unit}"
    span = f"stays at {written(low)}{unit}" if written(low) == written(high) else span
    beside = "more than" if high - low > margin else "within"
    error = margin_in_words(margin, in_percent(study)) + " points" * bool(unit)
    judged = f" The change is {beside} the margin of error, {error}." * bool(margin > 0)
    judged *= written(low) != written(high)
    subject = lowered(study.title).removeprefix("the ")
    if group := study.details.get("followed"):
        subject = subject.removesuffix(f" for {group}") + whose(study, group)
    return f"{opening}, the {subject}{',' * ('comparison' in study.details)} {span}.{judged}"
