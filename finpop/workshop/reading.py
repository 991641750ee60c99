"""From an answer as typed to its prior, with the feedback that is read back before it is kept."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import TypeVar

import numpy as np

from finpop.workshop import feedback
from finpop.workshop.doubts import object_to_units, query
from finpop.workshop.judgements import Reading, judge_rows, written
from finpop.workshop.meeting import DECLINED
from finpop.workshop.question import POINTS, REST, ExpertQuestion
from finpop.workshop.shares import read_shares
from finpop.workshop.steps import box_name, in_row
from finpop.workshop.typed import Typed, Unfinished
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.base.phrases import number
from finpop_core.priors.baseline import Baseline
from finpop_core.priors.checks import PerGroup
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior

T = TypeVar("T")


def _by_group(question: ExpertQuestion, by_row: Mapping[str, T]) -> T | dict[str, T]:
    """One value, or one for each group, with that of the last row for those left empty."""
    if not question.groups:
        return by_row[""]
    return {group: by_row[group if group in by_row else REST] for group in question.groups}


def _amounts(question: ExpertQuestion, typed: Typed, name: str) -> PerGroup:
    boxes = {row: box_name(name, at) for at, row in enumerate(question.rows)}
    needed = () if boxes.get(REST) in typed else question.groups or ("",)
    return _by_group(
        question, {row: typed.positive(box) for row, box in boxes.items() if box in typed or row in needed}
    )


def _alike(typed: Typed, labels: Sequence[str], usual: float) -> np.ndarray:
    matrix = np.eye(len(labels))
    for i, j in combinations(range(len(labels)), 2):
        name = box_name("pair", i, j)
        matrix[i, j] = matrix[j, i] = typed.fraction(name, low=-100) if name in typed else usual
    return matrix


def _two_moments(question: ExpertQuestion, reading: Reading) -> None:
    """Say what is left of each curve in a method that takes only its mean and variance."""
    opening = "The method can use only a mean and a variance. "
    for row, said in reading.judgements.items():
        curve = said.curve
        kept = feedback.normal_bar(curve.mean, curve.sd)
        reading.judgements[row] = replace(said, kept=kept)
        low, mean, high, sd = written((*kept, curve.sd), curve, question)
        which = "all others" if row == REST else row
        subject = f"For {which} it" if row else "It"
        reading.fits.append(
            Note(f"{opening}{subject} keeps a mean of {mean}, give or take {sd}: a 90% range of {low} to {high}.")
        )
        opening = ""


def _average(question: ExpertQuestion, typed: Typed, curves: dict[str, Baseline]) -> MomentPrior:
    alike = typed.fraction("alike") if question.part else 0.0
    unit = 0.01 if question.nonresponse and question.unit == POINTS else 1
    return MomentPrior(
        _by_group(question, {row: unit * curve.mean for row, curve in curves.items()}),
        c=_by_group(question, {row: (unit * curve.sd) ** 2 for row, curve in curves.items()}),
        sigma=_amounts(question, typed, "spread") if any(name.startswith("spread.") for name in typed) else None,
        correlation=_alike(typed, question.groups, alike).tolist() if "pairs" in typed else alike,
        per=question.per,
        cluster_sd=typed.between("clusters", 0, np.inf) if "clusters" in typed else None,
    )


def _regression(question: ExpertQuestion, typed: Typed, curves: dict[str, Baseline]) -> RegressionPrior:
    sd = np.array([curve.sd for curve in curves.values()])
    return RegressionPrior(
        tuple(curve.mean for curve in curves.values()),
        (_alike(typed, question.rows, 0) * np.outer(sd, sd)).tolist(),
        typed.positive("spread.0") if "spread.0" in typed else None,
        question.labels,
    )


def _composition(question: ExpertQuestion, typed: Typed) -> PerGroup:
    sizes = {group: typed.between(box_name("size", at), 0, np.inf) for at, group in enumerate(question.composition)}
    if not (total := sum(sizes.values())):
        raise InputError("Every group's share is zero.", "Give at least one a share above zero.")
    return {group: typed.positive("size worth") * size / total for group, size in sizes.items()}


def _baseline(question: ExpertQuestion, typed: Typed, curves: dict[str, Baseline]) -> PredictivePrior:
    own = {group: curves[group] for group in question.groups if group in curves and question.needs_rest}
    return PredictivePrior(
        curves[REST] if question.needs_rest else _by_group(question, curves),
        alpha=typed.positive("worth") if "worth" in typed.labels else _amounts(question, typed, "worth"),
        vanishing=question.vanishing,
        discount=question.discount,
        composition=_composition(question, typed) if question.composition else 0.0,
        domain_baselines=own or None,
        per=question.per,
    )


_BUILDERS: dict[str, Callable[..., MomentPrior | PredictivePrior | RegressionPrior]] = {
    "average": _average,
    "baseline": _baseline,
    "regression": _regression,
}


def _read_numbers(question: ExpertQuestion, typed: Typed, reading: Reading) -> None:
    judge_rows(question, typed, reading)
    curves = {row: each.curve for row, each in reading.judgements.items()}
    if question.is_baseline:
        reading.fits += [Note(in_row(row, feedback.describe_baseline(curve) + ".")) for row, curve in curves.items()]
    else:
        _two_moments(question, reading)
    if reading.missing or reading.problems:
        return
    build = _BUILDERS[question.kind]
    reading.prior = prior = build(question, typed, curves)
    check = prior.check()
    reading.problems += [condition.detail for condition in check.failures]
    reading.conditions = check.conditions if "pairs" in typed else ()
    if question.part or isinstance(prior, RegressionPrior):
        return
    if isinstance(prior, PredictivePrior):
        mean, sd = prior.mean_sd()
        reading.sentences.append(f"At that worth, their average is {number(mean, sd)}, give or take {number(sd, sd)}.")
    if check.ok and question.size:
        reading.sentences.append(feedback.about_the_total(prior, question.size))


@lru_cache(1024)
def _read(question: ExpertQuestion, texts: tuple[tuple[str, str], ...]) -> Reading:
    reading = Reading()
    try:
        typed = Typed(question, dict(texts))
        object_to_units(typed, reading)
        (read_shares if question.is_shares else _read_numbers)(question, typed, reading)
        query(question, typed, reading)
    except InputError as error:
        reading.stop(error)
    return reading


def read(question: ExpertQuestion, typed: object) -> Reading:
    """As much as follows from the boxes that are filled. Bad input is reported in the reading, and never raised.

    Example:
        >>> typed = {"lowest": "10", "highest": "50", "low.0": "17", "high.0": "32", "best.0": "20"}
        >>> [round(end, 6) for end in read(ExpertQuestion("age"), typed).judgements[""].bar]
        [17.0, 20.0, 32.0]
    """
    try:
        texts = Typed(question, typed)
    except InputError as error:
        return Reading(problems=[str(error)])
    return _read(question, tuple((name, text) for name, text in texts.items() if name != "reason"))


def accepted(question: ExpertQuestion, typed: object) -> dict[str, str]:
    """The boxes to keep of an answer that is complete and coherent."""
    if typed == DECLINED:
        return dict(DECLINED)
    reading = read(question, typed)
    if not reading.acceptable:
        said = " ".join([*reading.problems, *reading.objections, *reading.queries])
        raise InputError(said) if said else Unfinished(reading.missing)
    return dict(Typed(question, typed))


def as_typed(question: ExpertQuestion, given: Mapping[str, str]) -> dict[str, str]:
    """An answer's filled boxes by label, but for the reasons, for people to read. A bin's label has its ends."""
    typed = Typed(question, given)
    bins = read(question, given).hints if question.by_chips else {}
    found = {}
    for name, text in typed.items():
        if name not in ("reason", "repair", "sure"):
            ends = f" ({bins[name]})" if name in bins else ""
            found[typed.labels[name] + ends] = typed.boxes[name].choices.get(text, text)
    return found


def in_a_line(boxes: Mapping[str, str]) -> str:
    """The boxes of `as_typed`, with each row of a grid named once.

    >>> in_a_line({"Bus: Low": "10", "Bus: High": "30", "Car: Low": "40", "Observations": "20"})
    'Bus: Low 10; High 30; Car: Low 40; Observations 20'
    """
    parts = []
    last_row = ""
    for label, typed in boxes.items():
        row, _, column = label.rpartition(": ")
        parts.append(f"{column if row == last_row else label} {typed}")
        last_row = row
    return "; ".join(parts)
