"""Whether a conclusion survives a sensitivity study, and where it tips."""

from dataclasses import dataclass

import numpy as np

from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.wording import chance, number
from finpop_core.questions.results import Result


@dataclass(frozen=True)
class Verdict:
    """`holds` is True or False if the conclusion holds everywhere or nowhere, and None if it tips."""

    holds: bool | None
    sentence: str
    tipping_points: tuple[float, ...] = ()


def verdict(study: Result, side: str = "above", certainty: float = 0.95) -> Verdict:
    """Judge 'the truth is above (or below) the study's threshold, with at least this certainty'.

    Args:
        study: from `sweep`, `tornado` or `compare_priors`, called with a `threshold`.

    Example:
        >>> from finpop_core import MomentPrior, Summary, sweep
        >>> case = {"method": "bayes_linear", "prior": MomentPrior(8, 1, 5), "threshold": 8}
        >>> round(verdict(sweep(Summary(10**6, 25, 10.0), over={"m": 30}, **case)).tipping_points[0], 1)
        8.3
    """
    one_of("side", side, ("above", "below"))
    table = study.table[study.table["valid"]] if "valid" in study.table else study.table
    chances = table[[f"least_{side}", f"most_{side}"] if study.details["study"] == "tornado" else [side]].to_numpy()
    if study.details["threshold"] is None or np.isnan(chances).all():
        raise InputError(
            "There is no probability to judge: the study has no threshold, or no valid point.",
            "Give a threshold, or another range.",
        )
    held = (chances >= certainty).all(axis=1)
    if held.all():
        return Verdict(
            True,
            "The conclusion holds over the whole range: its probability is never below "
            f"{chance(np.nanmin(chances)).removeprefix('over ')}.",
        )
    if not (chances >= certainty).any():
        return Verdict(
            False,
            "The conclusion holds nowhere in this range: its probability is at most "
            f"{chance(np.nanmax(chances)).removeprefix('under ')}.",
        )
    if study.details["study"] != "sweep":
        names = listing(table["setting" if "setting" in table else "prior"][~held])
        return Verdict(
            None,
            f"The conclusion can be overturned by: {names}."
            if "setting" in table
            else f"The conclusion fails under: {names}.",
        )
    if len(study.details["settings"]) == 2:
        return Verdict(
            None,
            f"The conclusion holds for {held.mean():.0%} of the valid combinations. "
            "The line on the chart is where it tips.",
        )
    [(key, setting)] = study.details["settings"].items()
    values = table[key].to_numpy()
    if setting.choices:
        return Verdict(None, f"The conclusion holds for {listing(values[held])}, but not for {listing(values[~held])}.")
    logs = setting.log and values.min() > 0
    axis, gap, points = np.log(values) if logs else values, chances[:, 0] - certainty, []
    for at in np.flatnonzero(held[1:] != held[:-1]):
        crossing = axis[at] + (axis[at + 1] - axis[at]) * gap[at] / (gap[at] - gap[at + 1])
        points.append(float(np.exp(crossing) if logs else crossing))
    where = listing(number(point, abs(point) / 2) for point in points)
    sides = "it holds below that, and fails above" if held[0] else "it fails below that, and holds above"
    sentence = f"The conclusion tips where '{setting.label}' is about {where}"
    return Verdict(
        None,
        f"{sentence}: {sides}."
        if len(points) == 1
        else f"{sentence}, and {'holds' if held[0] else 'fails'} at the low end.",
        tuple(points),
    )


def suggested_threshold(result: Result, row: int) -> float:
    """A round value that the truth is just about sure to exceed, which makes an instructive first conclusion."""
    line = result.table.iloc[row]
    if not line["se"] > 0:
        return float(np.nan_to_num(line["estimate"]))
    step = 10 ** np.floor(np.log10(line["se"] / 2))
    return float(f"{np.floor((line['estimate'] - 1.8 * line['se']) / step) * step:.12g}")
