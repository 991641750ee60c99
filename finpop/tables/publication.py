"""What may be published: standards that mark or suppress the estimates that are too uncertain."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, listing, one_of
from finpop_core.base.limits import positive
from finpop_core.base.notes import Note
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.flags import explain
from finpop_core.estimators.intervals import TAILS_95, korn_graubard_limits
from finpop_core.estimators.results import Result, checked, with_widening_note

Standard: TypeAlias = str | Mapping[str, float] | None
SUPPRESSED = "suppressed"
MARKED = "use with caution"
# The graver comes first.
_STATUSES = (SUPPRESSED, MARKED)
LIMITS = ("least_n", "mark_cv", "suppress_cv")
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
    complement = 1 - share
    unit_variance = share * complement
    events = (share > 1e-12) & (share < 1 - 1e-12)
    effective = np.where(events, np.fmin(divide(unit_variance, found.se**2), n), n)
    # With no events the sample's own size counts, whatever the degrees of freedom.
    capped = Estimate(share, np.sqrt(divide(unit_variance, effective)), np.where(events, found.df, np.inf))
    lower, upper = korn_graubard_limits(capped, n, found.exact, TAILS_95)
    width = upper - lower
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
        "the share meets the standard, but its complement does not": wide & (width > 1.3 * complement),
    }
    suppress, mark = ({why: where & judged for why, where in each.items()} for each in (suppress, mark))
    return suppress, mark


def _of_limits(given: Mapping[str, float], opening: str = "An") -> Rules:
    """One's own standard. A limit that is left out does not apply."""
    for name in given:
        one_of("limit", name, LIMITS)
    limits = {name: given[name] for name in LIMITS if given.get(name) is not None}
    if not limits:
        raise InputError("The standard has no limits.", "Give a least sample size or a largest relative error.")
    for name in limits:
        positive(f"The limit {name}", limits[name], "a CV of 30% is 0.3.")
    least_n, mark_cv, suppress_cv = (limits.get(name, 0) for name in LIMITS)
    if 0 < suppress_cv < mark_cv:
        raise InputError("The limit for marking is above the limit for suppressing.", "Exchange them.")
    few = f"fewer than {least_n:,g} units were sampled"
    doubtful, unfit = (f"the coefficient of variation is over {100 * cv:g}%" for cv in (mark_cv, suppress_cv))

    def judge(found: Figures) -> tuple[Reasons, Reasons]:
        cv = divide(found.se, abs(found.estimate))
        # It is infinite where the sample cannot give one.
        cv = np.where(found.exact, 0, np.where(cv > 1e-12, cv, np.inf))
        suppress = {few: found.n < least_n}
        if suppress_cv:
            suppress["the sample gives no coefficient of variation"] = np.isinf(cv)
            suppress[unfit] = cv > suppress_cv
        return suppress, {doubtful: cv > mark_cv} if mark_cv else {}

    parts = []
    if reasons := [why for why, limit in ((few, least_n), (unfit, suppress_cv)) if limit]:
        parts.append(f"suppressed if {' or '.join(reasons)}")
    if mark_cv:
        parts.append(f"marked if {doubtful}")
    return Rules(f"{opening} estimate is {listing(parts)}.", judge)


# The release guidelines of its microdata user guides. Some surveys set another minimum, such as 10.
_BANDS = _of_limits({"least_n": 30, "mark_cv": 0.165, "suppress_cv": 0.333}, "Following Statistics Canada's bands, an")
STANDARDS = {
    "nchs": Rules(
        "Shares are suppressed or marked by the data presentation standards of the US National Center for Health "
        "Statistics (Parker and others 2017), which do not cover other estimates.",
        _nchs,
    ),
    "statcan": replace(_BANDS, signs=("F", "E")),
}


def rules_of(standard: str | Mapping[str, float]) -> Rules:
    """A standard by its name, or from one's own limits."""
    if isinstance(standard, Mapping):
        return _of_limits(standard)
    one_of("standard for publication", standard, STANDARDS)
    return STANDARDS[standard]


def _figures(result: Result) -> Figures:
    table = result.table
    estimate, se, lower, upper = table[["estimate", "se", "lower", "upper"]].to_numpy(float).T
    n, df = table.reindex(columns=["n", "df"]).astype(float).fillna(np.inf).to_numpy().T
    share = np.asarray(table.get("statistic", result.question.statistic) == "proportion")
    exact = (se <= 1e-12 * abs(estimate)) & (lower >= upper) & (table["flag"] == "").to_numpy()
    return Figures(estimate, se=se, n=np.minimum(n, 1e15), df=df, share=share, exact=exact)


def _verdicts(found: Figures, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    """Each estimate's status, and the first reason for it."""
    status = np.full(len(found.n), "", dtype=object)
    reason = status.copy()
    for name, reasons in zip(_STATUSES, rules.judge(found), strict=True):
        for why, where in reasons.items():
            new = where & (status == "") & ~np.isnan(found.estimate)
            status[new] = name
            reason[new] = why
    return status, reason


def _judged(result: Result, rules: Rules) -> tuple[np.ndarray, np.ndarray]:
    table = result.table
    details = result.details
    study = details.get("study")
    if study == "pairs":
        status, _ = _verdicts(_figures(details["compared"]), rules)
        ends = status[np.array(details["pairs"])]
        status = np.select([(ends == each).any(axis=1) for each in _STATUSES], _STATUSES, "")
        return status, np.where(status == "", "", "one of the two estimates does not meet the standard")
    status, reason = _verdicts(_figures(result), rules)
    if study == "table":
        cell = table.groupby(["variable", "category", "grouping", "domain"], sort=False, dropna=False).ngroup()
        hidden = status == SUPPRESSED
        linked = np.isin(cell, cell[hidden]) & ~hidden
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
    details = checked(result).details
    study = details.get("study")
    if standard is None:
        return result
    rules = rules_of(standard)
    if study == "test":
        return result
    if study not in (None, "table", "pairs") or "comparison" in details or "standard" in details:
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
    flags = [", ".join(filter(None, pair)) for pair in zip(status, table["flag"], strict=True)]
    table = table.assign(flag=flags, publish=status.astype(str), reason=reason.astype(str))
    is_table = study == "table"
    raised = {} if is_table else {name: status == name for name in _STATUSES}
    notes = (*result.notes, *explain(raised, table["domain"].tolist())[1], Note(rules.words, "standard"))
    details = details | {"standard": standard}
    details.pop("compared", None)
    spread = result.spread
    any_hidden = hidden.any()
    if spread and any_hidden:
        spread = _without(spread, hidden)
    published = replace(result, table=table, notes=notes, spread=spread, details=details)
    if is_table or not any_hidden:
        return published
    # The note on widened intervals quotes their standard limits, which must not give a suppressed estimate away.
    if spread is None:
        return replace(published, notes=tuple(note for note in notes if note.code != "widened"))
    return with_widening_note(published)
