"""Sentences on where the experts stand, who moved, and how the question ended."""

from functools import partial
from operator import itemgetter

from finpop.workshop import outcome
from finpop.workshop.judgements import Bar
from finpop.workshop.meeting import Meeting, Topic
from finpop_core.base.errors import listing
from finpop_core.base.phrases import lowered, number
from finpop_core.estimators.results import Result


def _written(value: float, bar: Bar, topic: Topic) -> str:
    low, _, high = bar
    return topic.question.written(value, (high - low) / 4)


def _unit(topic: Topic) -> str:
    """What follows a number. A coefficient's unit is not the quantity's own."""
    unit = topic.question.unit
    return f" {unit}" if topic.question.kind in ("average", "baseline") and unit not in ("", "%") else ""


def standing(meeting: Meeting, topic: Topic, row: str) -> list[str]:
    """How far apart the best guesses are in the last revealed round, and who moved most since the one before."""
    said = outcome.by_round(meeting, topic).values()
    rounds = [{who: each[row] for who, each in bars.items() if row in each} for bars in said]
    if not rounds or not (last := rounds[-1]):
        return []
    ordered = sorted(last.values(), key=itemgetter(1))
    least, most = (_written(bar[1], bar, topic) for bar in (ordered[0], ordered[-1]))
    guesses = f"is {least}" if least == most else f"runs from {least} to {most}"
    found = [f"In round {len(rounds)}, the best guess of {topic.question.subject(row)} {guesses}{_unit(topic)}."]
    before = {who: bar for each in rounds[:-1] for who, bar in each.items() if who in last}
    if before:
        who = max(before, key=lambda who: abs(last[who][1] - before[who][1]))
        was, now = (_written(bar[1], last[who], topic) for bar in (before[who], last[who]))
        found.append("No best guess moved." if was == now else f"{who} moved most, from {was} to {now}.")
    return found


def belief(topic: Topic, row: str, bar: Bar) -> str:
    """The result for one row."""
    low, best, high = (_written(value, bar, topic) for value in bar)
    subject = topic.question.subject(row)
    if topic.question.is_baseline:
        return f"The middle value of {subject} is {best}{_unit(topic)}, and 9 in 10 lie between {low} and {high}."
    return f"The best guess of {subject} is {best}{_unit(topic)}, with 90% probability between {low} and {high}."


def kept(meeting: Meeting, topic: Topic, row: str) -> list[str]:
    """What an estimate takes from the group's belief, where that is not its best guess."""
    curve = outcome.group_curves(meeting, topic).get(row)
    if curve is None or topic.question.is_baseline:
        return []
    bar = outcome.group_bars(meeting, topic)[row]
    best, mean, sd = (_written(value, bar, topic) for value in (bar[1], curve.mean, curve.sd))
    return [] if mean == best else [f"An estimate uses its mean, which is {mean}{_unit(topic)}, give or take {sd}."]


def how_it_ended(meeting: Meeting, topic: Topic) -> list[str]:
    """What the final prior is, and whose answers count in it."""
    names = meeting.shown_names()
    counted_in = meeting.standing(topic)
    if topic.by_consensus:
        return [
            "The result is a consensus that the group entered." if topic.consensus else "No consensus is entered yet."
        ]
    if len(counted_in) < 2:
        return [f"The result is the answer of {names[key]} alone." for key in counted_in] or ["There is no result yet."]
    weights = outcome.weights(meeting, topic)
    shares = listing((f"{names[key]} {share:.0%}" for key, share in weights.items()), len(names))
    how = "equal weights" if len(set(weights.values())) == 1 else f"these weights: {shares}"
    found = [f"The result is a pool of {len(counted_in)} answers, with {how}."]
    rounds = meeting.shown_rounds(topic)
    if earlier := [key for key in counted_in if key not in rounds[-1].latest]:
        found.append(f"For {meeting.who(earlier)}, with no answer in round {len(rounds)}, the earlier answer stands.")
    if silent := [key for key in names if key not in counted_in]:
        found.append(f"There is no answer from {meeting.who(silent)}.")
    return found


def estimates(study: Result, final: str) -> str:
    """What `compare_priors` found, for the sample alone, the experts, and the prior named `final`."""
    table = study.table.set_index("prior")
    written = partial(number, se=table["se"].min(), percent=study.question.statistic == "proportion")
    estimate = table["estimate"]
    alone = estimate.iloc[0]
    experts = estimate.iloc[1:].drop(final)
    best, low, high = map(written, table.loc[final, ["estimate", "lower95", "upper95"]])
    about = "about " if study.kind.startswith("approximate") else ""
    found = (
        f"With this prior, {lowered(study.title)} is {best}, between {low} and {high} with {about}95% probability. "
        f"Without it, {written(alone)}."
    )
    if len(experts) > 1:
        found += f" Under single experts it runs from {written(experts.min())} to {written(experts.max())}."
    return found
