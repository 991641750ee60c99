"""What a result found, in sentences that can be pasted into a report. Pages and reports use the same ones."""

import math
import re
from dataclasses import replace

import numpy as np

from finpop.presenting.sentences import in_percent
from finpop.reading.non_answers import without_code
from finpop_core.base.errors import listing
from finpop_core.base.labels import MISSING, Label, text
from finpop_core.base.phrases import chance, lowered, number
from finpop_core.base.thresholds import SIGNIFICANCE
from finpop_core.estimators.compare import compare
from finpop_core.estimators.results import Result
from finpop_core.studies.f_tests import p_value

_LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (1.0, ""))
# A label that says nothing without its column's name: numbers, a letter or a bare yes.
_BARE = re.compile(r"(?i)([\W\d]+|[a-z]|yes|no|true|false|\(missing\))").fullmatch


class Figures:
    """Writes some rows of a result to one precision: the first digit of their standard error."""

    def __init__(self, result: Result, rows: list[int]) -> None:
        self.result = result
        self.scale = 100.0 if in_percent(result) else 1
        lines = result.table.iloc[rows]
        largest = self.scale * np.nan_to_num(lines["estimate"].abs().max())
        step, self.unit = next((each for each in _LARGE if largest >= each[0]), _LARGE[-1])
        self.scale /= step
        self.unit += "%" * (in_percent(result) or result.details.get("comparison") == "gap")
        magnitude = math.floor(math.log10(largest / step or 1))
        widths = self.scale * (lines["upper"] - lines["lower"])
        measured = widths > 4e-11 * largest / step
        # Beside another figure, a zero needs no digits, however sure it is.
        nonzero = measured & (lines["estimate"] != 0)
        error = widths[nonzero if nonzero.any() else measured].min() / 4
        if error > 0:
            wanted = -math.floor(math.log10(1.1 * error))
        else:
            # A census is exact. A figure whose error the sample cannot show gets three digits.
            exact = widths.notna().all() and not lines["flag"].str.contains("no spread").any()
            wanted = 4 * bool(largest) - magnitude if exact else 2 * bool(largest) - magnitude
        # Whole numbers keep three digits, so that 742 does not become 740. Nobody reads more than five.
        self.decimals = int(
            np.clip(wanted, min(2 - magnitude, 0), 4 - magnitude if largest else max(min(wanted, 4), 0))
        )

    def bare(self, value: float) -> str:
        return f"{round(self.scale * value, self.decimals) + 0.0:,.{max(self.decimals, 0)}f}"

    def between(self, lower: float, upper: float) -> str:
        return f"{self.bare(lower)} to {self.bare(upper)}"

    def estimate(self, row: int) -> str:
        return self.bare(self.result.table["estimate"].iloc[row]) + self.unit

    def interval(self, row: int, named: bool = True) -> str:
        """In brackets. The first in a sentence is `named`."""
        lower, upper = self.result.table[["lower", "upper"]].iloc[row]
        if math.isnan(lower):
            return "(the sample gives no interval)"
        if self.bare(lower) == self.bare(upper):
            tied = "no spread" in self.result.table["flag"].iloc[row]
            return "(the sampled values are tied)" if tied else "(with no sampling error to speak of)"
        level = f"{100 * self.result.level:g}%"
        kind = self.result.kind
        assurance = f"about {level} probability" if kind.startswith("approx") else f"{level} {kind}"
        return f"({f'{assurance}: ' * named}{self.between(lower, upper)}{self.unit})"


def _name(result: Result, column: str) -> str:
    label = result.details.get("labels", {}).get(column)
    return f"“{label}”" if label else column


def _subject(result: Result, row: int) -> str:
    """What is estimated, such as 'The mean wage'."""
    title = result.title.rstrip(",")
    if title.startswith("Shares of ") and "category" in result.table:
        category = without_code(text(result.table["category"].iloc[row]))
        title = f"Share with “{category}” for {title.removeprefix('Shares of ')}"
    if allowed := result.details.get("adjusted_for"):
        title += f", allowing for {listing((_name(result, name) for name in allowed), 8)},"
    if any(note.code == "nonrespondents" for note in result.notes):
        title += ", counting those who did not answer,"
    return "The " + re.sub(r"^share with (“[^”]*”) for (“[^”]*\?”)", r"share who answered \1 to \2", lowered(title))


def whose(result: Result, domain: Label, again: bool = False) -> str:
    """Such as ' for Men' or ' where awards is Yes'. `again` says that the column was just named."""
    groupings = result.question.groupings
    if text(domain) == result.details.get("overall"):
        return " for everyone together"
    parts = [without_code(part) for part in text(domain).split(" / ", len(groupings) - 1)]
    if not groupings or not any(map(_BARE, parts)):
        return f" for {', '.join(parts) if groupings else text(domain)}"
    names = ["it"] if again and len(groupings) == 1 else [_name(result, name) for name in groupings]
    return " where " + " and ".join(f"{name} is {part}" for name, part in zip(names, parts, strict=False))


def _group(result: Result, row: int, again: bool = False) -> str:
    domains = result.table["domain"]
    return whose(result, domains.iloc[row], again) if result.question.groupings or domains.nunique() > 1 else ""


def margin_in_words(margin: float, percent: bool) -> str:
    """To two digits, and in points for a share.

    >>> margin_in_words(0.0128, True), margin_in_words(2_240_000, False)
    ('±1.3 points', '±2.2 million')
    """
    step, unit = (0.01, " points") if percent else next((each for each in _LARGE if margin >= each[0]), _LARGE[-1])
    return f"±{number(margin / step, margin / step)}{unit}"


def headline(result: Result, row: int = 0) -> str:
    """One row of a result as a sentence."""
    line = result.table.iloc[row]
    subject = _subject(result, row)
    group = "" if "comparison" in result.details else _group(result, row)
    if "suppressed" in line.get("flag", ""):
        return f"{subject}{group} is suppressed: it does not meet the standard for publication."
    if math.isnan(line["estimate"]):
        return f"{subject}{group} cannot be estimated from this sample."
    figures = Figures(result, [row])
    unsampled = " Nothing was sampled there." * int(line["n"] == 0)
    return f"{subject} is {figures.estimate(row)}{group} {figures.interval(row)}.{unsampled}"


def _gap(compared: Result, figures: Figures) -> str:
    """The second sentence on two groups, of which the first is the higher."""
    estimate, lower, upper = compared.table[["estimate", "lower", "upper"]].iloc[0]
    size = figures.bare(estimate)
    unit = (" point" + "s" * (size != "1")) if in_percent(compared) else figures.unit
    if math.isnan(lower) or figures.bare(lower) == figures.bare(upper):
        return f"That is {size}{unit} more."
    said = f"That is {size}{unit} more" if size.strip("0.") else "That is next to no difference"
    return f"{said} ({figures.between(lower, upper)})" + ", which could be chance" * int(lower <= 0) + "."


def _two(result: Result, high: int, low: int) -> list[str]:
    figures = Figures(result, [high, low])
    one, other = (figures.scale * result.table["estimate"].iloc[[high, low]]).tolist()
    # A reader will subtract the two figures. Where rounding would spoil that, they get one more digit.
    rounded = round(one, figures.decimals) - round(other, figures.decimals)
    figures.decimals += round(rounded, figures.decimals) != round(one - other, figures.decimals)
    first = f"{_subject(result, high)} is {figures.estimate(high)}{_group(result, high)} {figures.interval(high)}"
    second = f"{figures.estimate(low)}{_group(result, low, again=True)}"
    return [f"{first}, against {second}.", _gap(compare(result, result.labels[high], result.labels[low]), figures)]


def _beyond_chance(result: Result, rows: list[int], test: Result | None) -> list[str]:
    """By the design's test if there is one; else by the two extremes, allowing for every pair (Bonferroni)."""
    count = len(rows)
    if test is not None:
        p = test.table["p"].iloc[0]
        figure = re.sub(r"^([<>]?)", lambda sign: f"p {sign[1] or '='} ", p_value(p))
        how_much = "more than chance would" if p < SIGNIFICANCE else "no more than chance could"
        # A test of means leaves out the groups that have no interval.
        counted = f"{count:,} " * int(test.table["n"].iloc[0] == result.table["n"].iloc[rows].sum())
        return [f"The {counted}groups differ {how_much} explain ({figure})."]
    spread = result.uncertainty()
    if spread.covariance is None and spread.draws is None:
        # Estimates that borrow from one another have no known covariance.
        return []
    together = replace(result, level=1 - SIGNIFICANCE / math.comb(count, 2))
    lower = compare(together, result.labels[rows[0]], result.labels[rows[-1]]).table["lower"].iloc[0]
    verdict = "is more than chance would explain" if lower > 0 else "could be chance"
    return [] if math.isnan(lower) else [f"Among {count:,} groups, a gap so wide {verdict}."]


def _about(figures: Figures, high: int, low: int) -> str:
    """The one figure that two rows round to."""
    equal = math.isclose(*figures.result.table["estimate"].iloc[[high, low]])
    return figures.estimate(high) if equal else f"about {figures.estimate(high)}"


def _many(result: Result, rows: list[int], test: Result | None) -> list[str]:
    """The extremes. A group too small to give an interval is often one by chance, and is passed over."""
    measured = [row for row in rows if not math.isnan(result.table["lower"].iloc[row])]
    passed_over = len(measured) > 1 and (measured[0], measured[-1]) != (rows[0], rows[-1])
    rows = measured if passed_over else rows
    high, *_, low = rows
    figures = Figures(result, [high, low])
    subject = _subject(result, high)
    if passed_over:
        subject = f"Of the {len(rows):,} groups that have an interval, {lowered(subject)}"
    if figures.estimate(high) == figures.estimate(low):
        return [f"{subject} is {_about(figures, high, low)} in every group."]
    top = f"highest{_group(result, high)}, at {figures.estimate(high)} {figures.interval(high)}"
    bottom = f"lowest{_group(result, low, again=True)}, at {figures.estimate(low)} {figures.interval(low, False)}"
    return [f"{subject} is {top}, and {bottom}.", *_beyond_chance(result, rows, test)]


def _categories(result: Result, rows: list[int]) -> list[str]:
    """The shares of one variable, with no groups."""
    high, *_, low = rows
    figures = Figures(result, [high, low])
    first, last = (f"“{without_code(text(result.table['category'].iloc[row]))}”" for row in (high, low))
    name = result.title.removeprefix("Shares of ")
    if figures.estimate(high) == figures.estimate(low):
        return [f"In {name}, every category has a share of {_about(figures, high, low)}."]
    top = f"{first} has the largest share, {figures.estimate(high)} {figures.interval(high)}"
    bottom = f"{last} the smallest, {figures.estimate(low)} {figures.interval(low, False)}"
    return [f"In {name}, {top}, and {bottom}."]


def finding(result: Result, test: Result | None = None) -> list[str]:
    """What an estimator's result comes to: one figure, two with their gap, or the highest and the lowest of many.

    Args:
        result: that of an estimator. Of several categories in several groups, the commonest is spoken of.
        test: the design's test of whether the groups differ. It is not used where an opinion has moved them.
    """
    table = result.table.reset_index(drop=True)
    grouped = bool(result.question.groupings)
    apart = [MISSING in text(domain) or domain == result.details.get("overall") for domain in table["domain"]]
    usable = table[table["estimate"].notna() & ~np.array(apart)]
    several = "category" in table and table["category"].nunique() > 1
    if several and grouped and len(usable):
        commonest = (usable["estimate"] * usable["n"]).groupby(usable["category"], sort=False).sum().idxmax()
        usable = usable[usable["category"] == commonest]
    rows = usable.sort_values("estimate", ascending=False, kind="stable").index.tolist()
    if len(rows) < 2:
        return [headline(result, rows[0] if rows else 0)]
    if several and not grouped:
        return _categories(result, rows)
    if len(rows) == 2:
        return _two(result, *rows)
    return _many(result, rows, None if "opinion" in result.details else test)


def comparison_in_words(result: Result, after_finding: bool = False) -> list[str]:
    """A comparison's size, and how sure its direction is. After the finding, its subject need not be repeated."""
    if math.isnan(result.table["estimate"].iloc[0]):
        return [headline(result)]
    figures = Figures(result, [0])
    if in_percent(result):
        figures.unit = " points"
    word = "confidence" if result.kind == "confidence" else "probability"
    neutral = 1 if result.details["comparison"] == "ratio" else 0
    above = chance(result.table["probability_positive"].iloc[0])
    subject = f"The {result.details['comparison']} of {result.labels[0]}" if after_finding else result.title
    return [
        f"{subject} is {figures.estimate(0)} {figures.interval(0, not after_finding)}.",
        f"The {word} that it is above {neutral} is {above}.",
    ]


def best_sampled(trajectory: Result, count: int) -> list[str]:
    """The labels of the `count` rows that rest on the most units, in their own order."""
    last = trajectory.table.drop_duplicates("label", keep="last").set_index("label")
    units = last["n"] * (last["estimate"].fillna(0) if "category" in last else 1)
    named = units[[MISSING not in label for label in units.index]]
    most = (named if len(named) else units).nlargest(count).index
    return [label for label in units.index if label in most]


def narrowing(trajectory: Result, label: str) -> str:
    """How the margin of error of one row of a trajectory falls as the sample grows."""
    rows = trajectory.table[trajectory.table["label"] == label]
    group = whose(trajectory, rows["domain"].iloc[0]) if trajectory.question.groupings else ""
    several = "category" in rows and trajectory.table["category"].nunique() > 1
    share = f" of the share with “{without_code(text(rows['category'].iloc[0]))}”" if several else ""
    rows = rows.dropna(subset="lower").drop_duplicates("sampled")
    if rows.empty:
        return f"There is too little sample{group} to give an interval."
    steps = rows.iloc[list(dict.fromkeys((0, (len(rows) - 1) // 2, len(rows) - 1)))]
    margins = (steps["upper"] - steps["lower"]) / 2
    parts = [
        f"{margin_in_words(margin, in_percent(trajectory))} with {sampled:,}"
        for margin, sampled in zip(margins, steps["sampled"], strict=True)
    ]
    opening = f"{group[1].upper()}{group[2:]}, the" if group else "The"
    return f"{opening} margin of error{share} is {listing(parts)} units sampled."
