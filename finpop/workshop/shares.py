"""An answer about shares: its prior, why it clashes in plain words, and its repair."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from finpop.workshop import region
from finpop.workshop.feedback import percent, share_curves
from finpop.workshop.judgements import Judgement, Reading, bar_about_mean, judge_rows, written
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.steps import box_name
from finpop.workshop.typed import Typed
from finpop_core.base.errors import InputError, listing
from finpop_core.base.notes import Caution, Note
from finpop_core.base.phrases import number
from finpop_core.priors import coherence
from finpop_core.priors.categorical import ROUNDING, CategoricalPrior
from finpop_core.priors.checks import involved
from finpop_core.priors.coherence import Entry

# Medians of lopsided beliefs need not add up to 100% exactly.
SLACK = 5
MOST_HINTED = 10
MOST_PROJECTED = 12


def _tuned(way: str, typed: Typed) -> dict[Entry, float]:
    """The filled fine-tuning boxes by (given, other): chances as fractions, or correlations."""
    found = {}
    for name in typed:
        kind, *entry = name.split(".")
        if kind == way:
            given, other = map(int, entry)
            found[given, other] = typed.fraction(name) if way == "chance" else typed.between(name, -1, 1)
    return found


def _too_much(names: Sequence[str], given: int, chances: dict[int, float]) -> str:
    each = listing(f"{percent(chance)} to be {names[other]}" for other, chance in chances.items())
    return (
        f"If one is {names[given]}, the next would have a chance of {each}. It can be only one of them, so "
        f"{'two such' if len(chances) == 2 else 'these'} chances cannot add to {percent(sum(chances.values()))}."
    )


def _refuse_the_impossible(names: Sequence[str], chances: dict[Entry, float]) -> None:
    """No arithmetic can say which of two contradictory statements was meant, so no repair is offered for them."""
    for given in range(len(names)):
        own = {other: chance for (first, other), chance in chances.items() if first == given}
        if sum(own.values()) > 1 + 1e-9:
            raise InputError(_too_much(names, given, own), "Lower one of them.")


def clash(prior: CategoricalPrior) -> str:
    """The plainest reason why correlations fail their check, for shares that add up to 1."""
    names = prior.names
    chances = prior.conditionals
    last = prior.k - 1
    for given in range(last):
        share = prior.m[given]
        again = chances[given, given]
        if again <= share:
            return (
                f"Meeting one who is {names[given]} must make another more likely than the {percent(share)} "
                f"that you gave at first, but you make it {percent(again)}."
            )
    for given in range(last):
        named = {at: chance for at, chance in enumerate(chances[:last, given].tolist()) if chance > 0}
        if chances[last, given] < -ROUNDING and len(named) > 1:
            return _too_much(names, given, named)
    if (least := chances.min()) < -ROUNDING:
        other, given = divmod(int(chances.argmin()), prior.k)
        return (
            f"If one is {names[given]}, your answers leave the next a chance of {percent(least)} to "
            f"be {names[other]}. No chance can be below zero."
        )
    values, vectors = np.linalg.eigh(prior.rho)
    if values[0] <= ROUNDING:
        return (
            f"Your answers on {involved(vectors[:, 0], names)} tie those shares together more tightly than your doubt "
            "about each of them allows."
        )
    tied = involved(np.linalg.eigh(prior.ceiling - prior.rho)[1][:, 0], names)
    return f"Your answers on {tied} say that meeting one tells you as much about the next as meeting the next would."


def _as_percents(shares: np.ndarray) -> dict[str, str]:
    """Boxes that add up to exactly 100."""
    percents = np.round(100 * shares, 3)
    percents[percents.argmax()] += 100 - percents.sum()
    return {box_name("share", at): f"{each:.6g}" for at, each in enumerate(percents)}


def _stated_shares(question: ExpertQuestion, typed: Typed, reading: Reading) -> np.ndarray | None:
    """The expected shares, adding up to 1; None if they are incomplete or wait for a repair."""
    names = question.labels
    if question.by_worth:
        shares = said = np.array([typed.between(box_name("share", at), 0, 100) for at in range(len(names))])
        slack = 1e-6
    else:
        judge_rows(question, typed, reading)
        if reading.missing or reading.problems:
            return None
        shares, said = np.array([(each.curve.mean, each.bar[1]) for each in reading.judgements.values()]).T
        if len(names) == 2:
            return np.append(shares, 100 - shares) / 100
        slack = SLACK
    if not (total := said.sum()):
        raise InputError("Every share is zero.", "Give percents that add up to 100.")
    faults = []
    if abs(total - 100) > slack:
        faults.append(f"The shares add up to {total:.8g}%, not 100%.")
    if none := [name for name, share in zip(names, shares, strict=True) if not share]:
        faults.append(f"A share of 0 rules out {listing(none)}, whatever the sample shows. Give a small one instead.")
    scaled = np.where(shares > 0, shares, 0.001 * total)
    scaled /= scaled.sum()
    if not faults:
        return scaled
    if "repair" not in typed:
        reading.problems = faults
        reading.repairable = True
        return None
    if not reading.judgements:
        reading.boxes = _as_percents(scaled)
    changed = (f"{name} from {old:.4g}% to {percent(new)}" for name, old, new in zip(names, said, scaled, strict=True))
    reading.repairs.append(f"To add up to 100%, the shares were changed: {listing(changed, len(names))}.")
    return scaled


def _within_groups(question: ExpertQuestion, typed: Typed) -> dict[str, tuple[float, ...]]:
    """The shares in each group for which any was typed."""
    found = {}
    for at, group in enumerate(question.groups):
        boxes = [box_name("within", at, each) for each in range(len(question.labels))]
        if any(name in typed for name in boxes):
            percents = [typed.positive(name) for name in boxes]
            total = sum(percents)
            if abs(total - 100) > 1e-6:
                raise InputError(f"The shares in {group} add up to {total:.8g}%, not 100%.", "Change one.")
            found[group] = tuple(each / total for each in percents)
    return found


def _from_ranges(question: ExpertQuestion, shares: np.ndarray, typed: Typed, reading: Reading) -> CategoricalPrior:
    """The prior in which each share is as unsure as its range says, as far as the ranges can hold together."""
    sd = np.array([each.curve.sd for each in reading.judgements.values()]) / 100
    judged = shares[: len(sd)]
    # The Dirichlet whose variances add up to those of the ranges. With two shares it keeps the one range exactly.
    worth = max(judged @ (1 - judged) / sum(sd**2) - 1, 0.01)
    prior = CategoricalPrior.from_worth(shares, worth, question.labels, per=question.per)
    if prior.k == 2:
        return prior
    widest = int(sd.argmax())
    room = np.delete(sd, widest).sum()
    name = prior.names[widest]
    # The shares add to 1, so one can move only as far as all the others together.
    if sd[widest] >= room:
        sd[widest] = 0.99 * room
        narrowed = f"The range of {name} was narrowed to what the others leave."
        reading.fits.append(Caution(narrowed))
        if "repair" in typed:
            reading.repairs.append(narrowed)
        else:
            reading.repairable = True
            reading.objections.append(
                f"These ranges cannot all hold. The shares add up to 100%, so {name} cannot be less certain than all "
                "the others together. Narrow its range, or widen theirs."
            )
    stated = replace(prior, rho=(region.closed_covariance(sd)[:-1, :-1] / prior.scale).tolist())
    if stated.check().ok:
        return stated
    reading.fits.append(Caution("The method cannot keep ranges as unequal as these. Check those that it does keep."))
    return region.drawn_back(stated, prior)


def _hints(prior: CategoricalPrior, way: str, tuned: dict[Entry, float]) -> dict[str, str]:
    hints = {}
    for entry in coherence.entries(prior) if prior.k <= MOST_HINTED else tuned:
        given, other = entry
        correlations = [prior.rho[given][other], *(region.valid_range(prior, entry) or ())]
        now, *ends = (
            percent(prior.conditional_at(other, given, each)) if way == "chance" else f"{each:.3g}"
            for each in correlations
        )
        room = f"Fits from {' to '.join(ends)}" if ends else "Nothing fits until another changes"
        hints[box_name(way, given, other)] = room if entry in tuned else f"Now {now}. {room}"
    return hints


def _repairs(before: CategoricalPrior, after: CategoricalPrior) -> list[str]:
    names = before.names
    was = before.conditionals
    now = after.conditionals
    moved = abs(was - now) > 5e-5
    return [
        f"If one is {names[given]}, the chance that the next is {names[other]} went from "
        f"{percent(was[other, given])} to {percent(now[other, given])} "
        f"(correlation {before.rho[given][other]:.3g} to {after.rho[given][other]:.3g})."
        for given, other in coherence.entries(before)
        if moved[other, given]
    ] or ["The correlations were moved by a hair, to just inside what is possible."]


def _read_back(question: ExpertQuestion, prior: CategoricalPrior, reading: Reading, where: str = "") -> None:
    for name, curve in zip(question.rows, share_curves(prior), strict=False):
        reading.add(question, name + where, Judgement(curve, bar_about_mean(curve)))


def _say_what_is_kept(question: ExpertQuestion, prior: CategoricalPrior, reading: Reading) -> None:
    kept = []
    for name, curve in zip(question.rows, share_curves(prior), strict=False):
        bar = bar_about_mean(curve)
        reading.judgements[name] = replace(reading.judgements[name], kept=bar)
        low, mean, high = written(bar, curve, question)
        kept.append(f"{name} {mean} ({low} to {high})")
    reading.fits.append(
        Note(
            f"The method keeps each share's mean and spread, with these 90% ranges: {listing(kept, prior.k)}. "
            f"Together they are worth {number(prior.worth, prior.worth)} observations."
        )
    )


def read_shares(question: ExpertQuestion, typed: Typed, reading: Reading) -> None:
    """Fill in the reading of an answer about shares, as far as its boxes allow."""
    way = typed.get("fine", "")
    as_chances = way == "chance"
    tuned = _tuned(way, typed)
    if as_chances:
        _refuse_the_impossible(question.labels, tuned)
    if (shares := _stated_shares(question, typed, reading)) is None:
        return
    if question.by_worth:
        worth = typed.between("worth", 0.01, 1e9)
        untuned = CategoricalPrior.from_worth(shares, worth, question.labels, per=question.per)
    else:
        untuned = _from_ranges(question, shares, typed, reading)
    prior = untuned
    for (given, other), value in tuned.items():
        correlation = prior.correlation_at(other, given, value) if as_chances else value
        prior = prior.with_correlation(given, other, correlation)
    if way:
        reading.hints = _hints(prior, way, tuned)
    if not prior.check().ok and "repair" in typed:
        quick = prior.k > MOST_PROJECTED
        repaired = region.drawn_back(prior, untuned) if quick else coherence.nearest_valid(prior)
        reading.repairs += _repairs(prior, repaired)
        reading.fits.append(Caution("The repair changed some of your answers. Check that you can stand by them."))
        prior = repaired
        for given, other in tuned:
            now = 100 * prior.conditionals[other, given] if as_chances else prior.rho[given][other]
            reading.boxes[box_name(way, given, other)] = f"{now:.6g}"
    check = prior.check()
    reading.prior = prior
    reading.conditions = check.conditions
    if not check.ok:
        reading.problems = [clash(prior)]
        reading.repairable = True
        return
    reading.fits += check.cautions
    if question.by_worth:
        _read_back(question, prior, reading)
    else:
        _say_what_is_kept(question, prior, reading)
    if question.part:
        groups = _within_groups(question, typed)
        for group, own in groups.items():
            _read_back(question, prior.for_group(own), reading, f" in {group}")
        reading.prior = replace(prior, groups=groups or None, correlation=typed.fraction("alike"))
