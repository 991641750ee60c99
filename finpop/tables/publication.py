"""What may be published: standards that mark or suppress the estimates that are too uncertain."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.limits import positive
from finpop_core.base.notes import Note
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import explain
from finpop_core.estimators.results import Result, checked, with_widening_note

Standard: TypeAlias = str | Mapping[str, float] | None
SUPPRESSED = "suppressed"
MARKED = "use with caution"
# Numbers that say nothing of an estimate, and so stay in a suppressed row.
_KEPT = ("domain", "category", "n", "N", "df", "p", "p_adjusted")


@dataclass(frozen=True)
class Figures:
    """What a standard looks at, for each estimate. `share` marks the shares, and `exact` the values of a census."""

    estimate: np.ndarray
    se: np.ndarray
    n: np.ndarray
    df: np.ndarray
    share: np.ndarray
    exact: np.ndarray

    @property
    def cv(self) -> np.ndarray:
        """Infinite where the sample cannot give one."""
        found = divide(self.se, np.abs(self.estimate))
        return np.where(self.exact, 0, np.where(found > 1e-12, found, np.inf))


Reasons: TypeAlias = dict[str, np.ndarray]


@dataclass(frozen=True)
class Rules:
    """A standard in words, and as reasons to suppress and reasons to mark.

    Attributes:
        signs: what stands in a suppressed cell, and what follows a marked one.
    """

    words: str
    judge: Callable[[Figures], tuple[Reasons, Reasons]]
    signs: tuple[str, str] = ("*", "†")


def _nchs(found: Figures) -> tuple[Reasons, Reasons]:
    """Parker and others (2017). The interval is theirs: 95%, with an effective size no larger than the sample."""
    share = np.clip(found.estimate, 0, 1)
    n = found.n
    judged = found.share & ~found.exact
    events = (share > 1e-12) & (share < 1 - 1e-12)
    effective = np.where(events, np.fmin(divide(share * (1 - share), found.se**2), n), n)
    simple = np.maximum(n - 1, 1)
    allowance = (special.stdtrit(simple, 0.975) / special.stdtrit(np.minimum(found.df, simple), 0.975)) ** 2
    size = np.where(events, effective * allowance, n)
    hits = share * size
    misses = (1 - share) * size
    lower = np.where(share > 1e-12, special.betaincinv(hits, misses + 1, 0.025), 0)
    width = np.where(share < 1 - 1e-12, special.betaincinv(hits + 1, misses, 0.975), 1) - lower
    wide = events & (width > 0.05)
    suppress = {
        "fewer than 30 units were sampled": n < 30,
        "the sample gives no standard error": np.isnan(found.se),
        "the effective sample size is below 30": effective < 30,
        "the 95% interval is 30 points wide or more": width >= 0.3,
        "the 95% interval is over 5 points wide and over 130% of the share": wide & (width > 1.3 * share),
    }
    mark = {
        "no sampled unit, or every one, is in the category, which calls for review": ~events,
        "there are fewer than 8 degrees of freedom, which calls for review": found.df < 8,
        "the share meets the standard, but its complement does not": wide & (width > 1.3 * (1 - share)),
    }
    suppress, mark = ({why: where & judged for why, where in each.items()} for each in (suppress, mark))
    return suppress, mark


@dataclass(frozen=True)
class Limits:
    """One's own standard. A limit that is left out does not apply."""

    least_n: float | None = None
    mark_cv: float | None = None
    suppress_cv: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if not given:
            raise InputError("The standard has no limits.", "Give a least sample size or a largest relative error.")
        for name, value in given.items():
            positive(f"The limit {name}", value, "a CV of 30% is 0.3.")
        if (self.mark_cv or 0) > (self.suppress_cv or math.inf):
            raise InputError("The limit for marking is above the limit for suppressing.", "Exchange them.")

    def __call__(self, found: Figures) -> tuple[Reasons, Reasons]:
        suppress: Reasons = {}
        if self.least_n:
            suppress[f"fewer than {self.least_n:,g} units were sampled"] = found.n < self.least_n
        if self.suppress_cv:
            suppress["the sample gives no coefficient of variation"] = np.isinf(found.cv)
            suppress[self._over(self.suppress_cv)] = found.cv > self.suppress_cv
        return suppress, {self._over(self.mark_cv): found.cv > self.mark_cv} if self.mark_cv else {}

    @staticmethod
    def _over(cv: float) -> str:
        return f"the coefficient of variation is over {100 * cv:g}%"

    def describe(self) -> str:
        reasons = [f"fewer than {self.least_n:,g} units were sampled"] if self.least_n else []
        reasons += [self._over(self.suppress_cv)] if self.suppress_cv else []
        parts = [f"suppressed if {' or '.join(reasons)}"] * bool(reasons)
        return listing([*parts, *([f"marked if {self._over(self.mark_cv)}"] if self.mark_cv else [])])


# The release guidelines of its microdata user guides. Some surveys set another minimum, such as 10.
_BANDS = Limits(least_n=30, mark_cv=0.165, suppress_cv=0.333)
STANDARDS = {
    "nchs": Rules(
        "Shares are suppressed or marked by the data presentation standards of the US National Center for Health "
        "Statistics (Parker and others 2017), which do not cover other estimates.",
        _nchs,
    ),
    "statcan": Rules(f"Following Statistics Canada's bands, an estimate is {_BANDS.describe()}.", _BANDS, ("F", "E")),
}


def rules_of(standard: str | Mapping[str, float]) -> Rules:
    """A standard by its name, or from one's own limits."""
    if not isinstance(standard, Mapping):
        one_of("standard for publication", standard, STANDARDS)
        return STANDARDS[standard]
    for name in standard:
        one_of("limit", name, [each.name for each in fields(Limits)])
    limits = Limits(**standard)
    return Rules(f"An estimate is {limits.describe()}.", limits)


def _figures(result: Result) -> Figures:
    table = result.table

    def column(name: str) -> np.ndarray:
        return table[name].astype(float).fillna(np.inf).to_numpy() if name in table else np.full(len(table), np.inf)

    share = np.broadcast_to(table.get("statistic", result.question.statistic) == "proportion", len(table))
    exact = (
        (table["se"] <= 1e-12 * table["estimate"].abs()) & (table["lower"] >= table["upper"]) & (table["flag"] == "")
    )
    estimate = table["estimate"].to_numpy(float)
    se = table["se"].to_numpy(float)
    return Figures(
        estimate, se=se, n=np.minimum(column("n"), 1e15), df=column("df"), share=share, exact=exact.to_numpy()
    )


def _verdicts(found: Figures, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Each estimate's status, and the first reason for it."""
    status, reason = (np.full(len(found.n), "", dtype=object) for _ in range(2))
    for name, reasons in zip((SUPPRESSED, MARKED), rules.judge(found), strict=True):
        for why, where in reasons.items():
            new = where & (status == "") & ~np.isnan(found.estimate)
            status[new] = name
            reason[new] = why
    return status, reason


def _judged(result: Result, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    table = result.table
    study = result.details.get("study")
    if study == "pairs":
        ends = _verdicts(_figures(result.details["compared"]), rules)[0][np.array(result.details["pairs"])]
        status = np.select([(ends == each).any(axis=1) for each in (SUPPRESSED, MARKED)], [SUPPRESSED, MARKED], "")
        return status, np.where(status == "", "", "one of the two estimates does not meet the standard")
    status, reason = _verdicts(_figures(result), rules)
    if study == "table":
        cell = table.groupby(["variable", "category", "grouping", "domain"], sort=False, dropna=False).ngroup()
        linked = np.isin(cell, cell[status == SUPPRESSED]) & (status != SUPPRESSED)
        status[linked] = SUPPRESSED
        reason[linked] = "it would give away the suppressed share or count of its cell"
    return status, reason


def _withheld_limits(spread: Estimate, hidden: np.ndarray, tails: np.ndarray) -> np.ndarray:
    return np.where(hidden, np.nan, spread.limits(tails))


def _without(spread: Estimate, hidden: np.ndarray) -> Estimate:
    estimate, se = np.where(hidden, np.nan, [spread.estimate, spread.se])
    draws = None if spread.draws is None else np.where(hidden, np.nan, spread.draws)
    classical = spread.classical and _without(spread.classical, hidden)
    return replace(
        spread,
        estimate=estimate,
        se=se,
        draws=draws,
        ends=partial(_withheld_limits, spread, hidden),
        classical=classical,
    )


def _blanked(table: pd.DataFrame, names: list[str], hidden: np.ndarray) -> pd.DataFrame:
    return table.assign(**{name: table[name].mask(hidden) for name in names}) if hidden.any() else table


def publishable(result: Result, standard: Standard) -> Result:
    """A result without the numbers that a standard for publication suppresses.

    Its table gains `publish` ("suppressed", "use with caution" or "") and `reason`. A suppressed row keeps its name
    and sample size, and so gives no comparison either. The standards are about reliability: they do not protect
    anyone's privacy, and a suppressed share may follow from the others.

    Args:
        result: that of an estimator, of `tabulate` or of `pairwise`. A test has no estimate, and is left as it is.
        standard: "nchs", the US National Center for Health Statistics' for shares (Parker and others 2017);
            "statcan", Statistics Canada's bands for the coefficient of variation; or one's own limits, as a mapping
            with any of "least_n", "mark_cv" and "suppress_cv". None changes nothing.

    Example:
        >>> from finpop_core import direct, examples
        >>> result = direct(examples.schools().survey(), "api00", by="stype")
        >>> publishable(result, {"least_n": 60}).table["estimate"].round().tolist()
        [674.0, nan, nan]
    """
    study = checked(result).details.get("study")
    if standard is None:
        return result
    rules = rules_of(standard)
    if study == "test":
        return result
    if study not in (None, "table", "pairs") or "comparison" in result.details or "standard" in result.details:
        raise InputError(
            "A standard for publication judges estimates as they come, not studies or comparisons of them.",
            "Apply one standard to the estimates first.",
        )
    status, reason = _judged(result, rules)
    hidden = status == SUPPRESSED
    figures = [name for name in result.table.select_dtypes("number") if name not in _KEPT]
    table = _blanked(result.table, figures, hidden)
    if "direct_se" in table:
        own = replace(_figures(result), estimate=table["direct"].to_numpy(float), se=table["direct_se"].to_numpy(float))
        unfit = _verdicts(own, rules)[0] == SUPPRESSED
        table = _blanked(table, [name for name in figures if name.startswith("direct")], unfit)
    flags = [", ".join(filter(None, pair)) for pair in zip(status.tolist(), table["flag"], strict=True)]
    table = table.assign(flag=flags, publish=status.astype(str), reason=reason.astype(str))
    raised = {} if study == "table" else {name: status == name for name in (SUPPRESSED, MARKED)}
    notes = (*result.notes, *explain(raised, table["domain"].tolist())[1], Note(rules.words, "standard"))
    details = result.details | {"standard": standard}
    details.pop("compared", None)
    spread = _without(result.spread, hidden) if result.spread is not None and hidden.any() else result.spread
    published = replace(result, table=table, notes=notes, spread=spread, details=details)
    if study == "table" or not hidden.any():
        return published
    # The note on widened intervals quotes their standard limits, which must not give a suppressed estimate away.
    if spread is None:
        return replace(published, notes=tuple(note for note in notes if note.code != "widened"))
    return with_widening_note(published)
