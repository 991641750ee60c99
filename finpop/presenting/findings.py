"""What a result found, in sentences that can be pasted into a report. Pages and reports use the same ones."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from finpop.presenting.sentences import in_percent, level_of, three_steps, to_places
from finpop.reading.non_answers import without_code
from finpop_core.base.errors import listing
from finpop_core.base.labels import MISSING, Label, text
from finpop_core.base.phrases import chance, lowered, number
from finpop_core.base.thresholds import SIGNIFICANCE
from finpop_core.estimators.compare import compare
from finpop_core.estimators.results import Result
from finpop_core.studies.f_tests import p_value

_LARGE = ((1e12, " trillion"), (1e9, " billion"), (1e6, " million"))
# A label that says nothing without its column's name: numbers, a letter or a bare yes.
_BARE = re.compile(r"(?i)([\W\d]+|[a-z]|yes|no|true|false|\(missing\))").fullmatch


def _unit_for(size: float) -> tuple[float, str]:
    """The step in which a figure of this size is counted, and its name."""
    return next(((step, name) for step, name in _LARGE if size >= step), (1.0, ""))


class Figures:
    """Writes some rows of a result to one precision: the first digit of their standard error."""

    def __init__(self, result: Result, rows: list[int]) -> None:
        self.result = result
        table = result.table
        self.estimates = table["estimate"].to_numpy()
        lines = table.iloc[rows]
        sizes = lines["estimate"].abs()
        percent = in_percent(result)
        scale = 100 if percent else 1
        largest = scale * np.nan_to_num(sizes.max())
        step, self.unit = _unit_for(largest)
        self.scale = scale / step
        largest /= step
        if percent or result.details.get("comparison") == "gap":
            self.unit += "%"
        magnitude = math.floor(math.log10(largest or 1))
        widths = self.scale * (lines["upper"] - lines["lower"])
        measured = widths > 4e-11 * largest
        # Beside another figure, a zero needs no digits, however sure it is.
        nonzero = measured & (sizes != 0)
        error = widths[nonzero if nonzero.any() else measured].min() / 4
        if error > 0:
            wanted = -math.floor(math.log10(1.1 * error))
        elif largest:
            # A census is exact. A figure whose error the sample cannot show gets three digits.
            exact = widths.notna().all() and not lines["flag"].str.contains("no spread").any()
            wanted = (4 if exact else 2) - magnitude
        else:
            wanted = 0
        # Whole numbers keep three digits, so that 742 does not become 740. Nobody reads more than five.
        self.decimals = int(np.clip(wanted, min(2 - magnitude, 0), 4 - magnitude))

    def bare(self, value: float) -> str:
        return to_places(self.scale * value, self.decimals)

    def between(self, lower: float, upper: float) -> str:
        return f"{self.bare(lower)} to {self.bare(upper)}"

    def estimate(self, row: int) -> str:
        return self.bare(self.estimates[row]) + self.unit

    def with_interval(self, row: int, group: str = "", named: bool = True) -> str:
        """The estimate, its `group`, and its interval in brackets. The first interval in a sentence is `named`."""
        result = self.result
        lower, upper, flag = result.table[["lower", "upper", "flag"]].iloc[row]
        if math.isnan(lower):
            interval = "the sample gives no interval"
        elif self.bare(lower) == self.bare(upper):
            interval = "the sampled values are tied" if "no spread" in flag else "with no sampling error to speak of"
        else:
            level = level_of(result)
            kind = result.kind
            assurance = f"about {level} probability: " if kind.startswith("approx") else f"{level} {kind}: "
            interval = f"{assurance if named else ''}{self.between(lower, upper)}{self.unit}"
        return f"{self.estimate(row)}{group} ({interval})"


def _category(table: pd.DataFrame, row: int) -> str:
    return f"“{without_code(text(table['category'].iloc[row]))}”"


def has_categories(table: pd.DataFrame) -> bool:
    """Whether it gives the shares of more than one."""
    return "category" in table and table["category"].nunique() > 1


def _name(result: Result, column: str) -> str:
    label = result.details.get("labels", {}).get(column)
    return f"“{label}”" if label else column


def _subject(result: Result, row: int) -> str:
    """What is estimated, such as 'The mean wage'."""
    title = result.title.rstrip(",")
    if title.startswith("Shares of ") and "category" in result.table:
        title = f"Share with {_category(result.table, row)} for {title.removeprefix('Shares of ')}"
    if allowed := result.details.get("adjusted_for"):
        title += f", allowing for {listing((_name(result, name) for name in allowed), 8)},"
    if any(note.code == "nonrespondents" for note in result.notes):
        title += ", counting those who did not answer,"
    return "The " + re.sub(r"^share with (“[^”]*”) for (“[^”]*\?”)", r"share who answered \1 to \2", lowered(title))


def whose(result: Result, domain: Label, again: bool = False) -> str:
    """Such as ' for Men' or ' where awards is Yes'. `again` says that the column was just named."""
    groupings = result.question.groupings
    label = text(domain)
    if label == result.details.get("overall"):
        return " for everyone together"
    if not groupings:
        return f" for {label}"
    parts = [without_code(part) for part in label.split(" / ", len(groupings) - 1)]
    if not any(map(_BARE, parts)):
        return f" for {', '.join(parts)}"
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
    if percent:
        step = 0.01
        unit = " points"
    else:
        step, unit = _unit_for(margin)
    size = margin / step
    return f"±{number(size, size)}{unit}"


def headline(result: Result, row: int = 0) -> str:
    """One row of a result as a sentence."""
    line = result.table.iloc[row]
    subject = _subject(result, row)
    group = "" if "comparison" in result.details else _group(result, row)
    if "suppressed" in line.get("flag", ""):
        return f"{subject}{group} is suppressed: it does not meet the standard for publication."
    if math.isnan(line["estimate"]):
        return f"{subject}{group} cannot be estimated from this sample."
    unsampled = " Nothing was sampled there." if line["n"] == 0 else ""
    return f"{subject} is {Figures(result, [row]).with_interval(row, group)}.{unsampled}"


def gap_between(result: Result, high: int, low: int) -> pd.Series:
    """The difference of two rows, with its limits."""
    labels = result.labels
    return compare(result, labels[high], labels[low]).table.iloc[0]


def _gap(figures: Figures, high: int, low: int) -> str:
    """The second sentence on two groups."""
    result = figures.result
    estimate, lower, upper = gap_between(result, high, low)[["estimate", "lower", "upper"]]
    size = figures.bare(estimate)
    unit = figures.unit
    if in_percent(result):
        unit = " point" if size == "1" else " points"
    said = f"That is {size}{unit} more"
    if math.isnan(lower) or figures.bare(lower) == figures.bare(upper):
        return f"{said}."
    if not size.strip("0."):
        said = "That is next to no difference"
    doubt = ", which could be chance" if lower <= 0 else ""
    return f"{said} ({figures.between(lower, upper)}){doubt}."


def _two(result: Result, high: int, low: int) -> list[str]:
    figures = Figures(result, [high, low])
    one, other = (figures.scale * figures.estimates[[high, low]]).tolist()
    # A reader will subtract the two figures. Where rounding would spoil that, they get one more digit.
    decimals = figures.decimals
    if round(round(one, decimals) - round(other, decimals), decimals) != round(one - other, decimals):
        figures.decimals += 1
    first = figures.with_interval(high, _group(result, high))
    second = figures.estimate(low) + _group(result, low, again=True)
    return [f"{_subject(result, high)} is {first}, against {second}.", _gap(figures, high, low)]


def _beyond_chance(result: Result, rows: list[int], test: Result | None) -> list[str]:
    """By the design's test if there is one; else by the two extremes, allowing for every pair (Bonferroni)."""
    count = len(rows)
    if test is not None:
        p, n = test.table[["p", "n"]].iloc[0]
        figure = re.sub(r"^([<>]?)", lambda sign: f"p {sign[1] or '='} ", p_value(p))
        how_much = "more than chance would" if p < SIGNIFICANCE else "no more than chance could"
        # A test of means leaves out the groups that have no interval.
        counted = f"{count:,} " if n == result.table["n"].iloc[rows].sum() else ""
        return [f"The {counted}groups differ {how_much} explain ({figure})."]
    spread = result.uncertainty()
    if spread.covariance is None and spread.draws is None:
        # Estimates that borrow from one another have no known covariance.
        return []
    high, *_, low = rows
    together = replace(result, level=1 - SIGNIFICANCE / math.comb(count, 2))
    lower = gap_between(together, high, low)["lower"]
    verdict = "is more than chance would explain" if lower > 0 else "could be chance"
    return [] if math.isnan(lower) else [f"Among {count:,} groups, a gap so wide {verdict}."]


def _common(figures: Figures, high: int, low: int) -> str | None:
    """The one figure that two rows round to, if they do."""
    figure = figures.estimate(high)
    if figure != figures.estimate(low):
        return None
    return figure if math.isclose(*figures.estimates[[high, low]]) else f"about {figure}"


def _many(result: Result, rows: list[int], test: Result | None) -> list[str]:
    """The extremes. A group too small to give an interval is often one by chance, and is passed over."""
    measured = [row for row in rows if not math.isnan(result.table["lower"].iloc[row])]
    high, *_, low = rows
    subject = _subject(result, high)
    if len(measured) > 1 and not (high in measured and low in measured):
        rows = measured
        high, *_, low = rows
        subject = f"Of the {len(rows):,} groups that have an interval, {lowered(subject)}"
    figures = Figures(result, [high, low])
    if common := _common(figures, high, low):
        return [f"{subject} is {common} in every group."]
    top = f"highest{_group(result, high)}, at {figures.with_interval(high)}"
    bottom = f"lowest{_group(result, low, again=True)}, at {figures.with_interval(low, named=False)}"
    return [f"{subject} is {top}, and {bottom}.", *_beyond_chance(result, rows, test)]


def _categories(result: Result, rows: list[int]) -> list[str]:
    """The shares of one variable, with no groups."""
    table = result.table
    high, *_, low = rows
    figures = Figures(result, [high, low])
    name = result.title.removeprefix("Shares of ")
    if common := _common(figures, high, low):
        return [f"In {name}, every category has a share of {common}."]
    top = f"{_category(table, high)} has the largest share, {figures.with_interval(high)}"
    bottom = f"{_category(table, low)} the smallest, {figures.with_interval(low, named=False)}"
    return [f"In {name}, {top}, and {bottom}."]


def finding(result: Result, test: Result | None = None) -> list[str]:
    """What an estimator's result comes to: one figure, two with their gap, or the highest and the lowest of many.

    Args:
        result: that of an estimator. Of several categories in several groups, the commonest is spoken of.
        test: the design's test of whether the groups differ. It is not used where an opinion has moved them.
    """
    table = result.table.reset_index(drop=True)
    grouped = result.question.groupings
    apart = [MISSING in text(domain) or domain == result.details.get("overall") for domain in table["domain"]]
    usable = table[table["estimate"].notna() & ~np.array(apart)]
    several = has_categories(table)
    if several and grouped and len(usable):
        categories = usable["category"]
        commonest = (usable["estimate"] * usable["n"]).groupby(categories, sort=False).sum().idxmax()
        usable = usable[categories == commonest]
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
    line = result.table.iloc[0]
    if math.isnan(line["estimate"]):
        return [headline(result)]
    figures = Figures(result, [0])
    if in_percent(result):
        figures.unit = " points"
    comparison = result.details["comparison"]
    word = "confidence" if result.kind == "confidence" else "probability"
    neutral = 1 if comparison == "ratio" else 0
    subject = f"The {comparison} of {result.labels[0]}" if after_finding else result.title
    return [
        f"{subject} is {figures.with_interval(0, named=not after_finding)}.",
        f"The {word} that it is above {neutral} is {chance(line['probability_positive'])}.",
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
    table = trajectory.table
    rows = table[table["label"] == label]
    group = whose(trajectory, rows["domain"].iloc[0]) if trajectory.question.groupings else ""
    share = f" of the share with {_category(rows, 0)}" if has_categories(table) else ""
    rows = rows.dropna(subset="lower").drop_duplicates("sampled")
    if rows.empty:
        return f"There is too little sample{group} to give an interval."
    parts = [
        f"{margin_in_words((step.upper - step.lower) / 2, in_percent(trajectory))} with {step.sampled:,}"
        for step in three_steps(rows).itertuples()
    ]
    opening = f"{group[1].upper()}{group[2:]}, the" if group else "The"
    return f"{opening} margin of error{share} is {listing(parts)} units sampled."
