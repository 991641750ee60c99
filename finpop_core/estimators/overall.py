"""The row "All": the answer for the whole population, joined below those for its groups."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd

from finpop_core.base import limits
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.design.covariance import Covariance
from finpop_core.estimators import wording
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Details, Result, with_fresh_notes
from finpop_core.priors.scope import DOMAIN_CELLS

ALL = "All"
AnyPrior = TypeVar("AnyPrior")


def about_groups(prior: object) -> bool:
    """Whether a prior speaks of domains, so that asking without them would pass it off as one about the population."""
    return getattr(prior, "per", None) in ("domain", DOMAIN_CELLS) or bool(getattr(prior, "domain_baselines", None))


def apart() -> InputError:
    """The refusal to compare a group with a whole that was estimated on its own."""
    return InputError(
        "A group is a part of the whole, and this result does not know how their errors move together.",
        "Compare two groups, or use the direct method with the declared design.",
    )


def with_overall(
    estimator: Callable[[Question, AnyPrior | None], Result],
    question: Question,
    overall: bool,
    *,
    prior: AnyPrior | None = None,
    linked: bool = False,
) -> Result:
    """Any method's result, with the same question's answer for everyone as its last rows if `overall` is set.

    Args:
        estimator: answers a question under a prior.
        question: what is asked.
        overall: the estimators' keyword.
        prior: it is left out for everyone if it is about the groups.
        linked: both come from one design's covariance, so that a group can be compared with the whole. Otherwise
            `details["apart"]` is the first row that cannot be compared with those above it.
    """
    wanted = limits.switch("overall", overall) and question.groupings
    groups = estimator(question, prior)
    if not wanted:
        return groups
    whole = estimator(replace(question, by=None), None if about_groups(prior) else prior)

    above = groups.table
    below = whole.table
    taken = set(map(text, above["domain"]))
    label = ALL
    while label in taken:
        label += " together"
    naming = ["domain", *(name for name in above if name not in below and above[name].dtype.kind != "f")]
    both = [above.astype(dict.fromkeys(naming, object)), below.assign(**dict.fromkeys(naming, label))]
    table = pd.concat(both, ignore_index=True)[above.columns]

    details: Details = {**groups.details, "overall": label}
    if not linked:
        details["apart"] = len(above)
    notes = [*groups.notes, *whole.notes]
    if "opinion" in groups.details and "opinion" not in whole.details:
        notes.append(wording.SAMPLE_ALONE())
    adds_up = np.isclose(above["estimate"].sum(), below["estimate"].sum(), rtol=1e-6)
    if question.additive and not adds_up:
        notes.append(wording.NOT_ADDED_UP(label=label))
    spread = _joined(groups.uncertainty(), whole.uncertainty(), linked)
    joined = replace(groups, table=table, notes=tuple(notes), spread=spread, details=details)
    return with_fresh_notes(joined)


def _joined(groups: Estimate, whole: Estimate, linked: bool) -> Estimate:
    """Two sets of rows, one after the other."""
    joined = Estimate(
        estimate=np.append(groups.estimate, whole.estimate),
        se=np.append(groups.se, whole.se),
        df=np.append(groups.df_by_row, whole.df_by_row),
        draws=None if groups.draws is None or whole.draws is None else np.hstack([groups.draws, whole.draws]),
        ends=(groups.ends or whole.ends) and partial(_joined_limits, groups, whole),
        covariance=partial(_joined_covariance, groups.covariance, whole.covariance, len(groups.se), linked),
    )
    if not (groups.classical or whole.classical):
        return joined
    standard = _joined(groups.classical or groups, whole.classical or whole, linked)
    return replace(joined, classical=standard, widened=np.append(groups.is_widened, whole.is_widened))


def _joined_limits(groups: Estimate, whole: Estimate, tails: np.ndarray) -> np.ndarray:
    return np.hstack([groups.limits(tails), whole.limits(tails)])


def _joined_covariance(
    groups: Callable[[int, int], float] | None,
    whole: Callable[[int, int], float] | None,
    count: int,
    linked: bool,
    *rows: int,
) -> float:
    """From those among the first `count` rows, and among the others."""
    first, second = sorted(rows)
    if second < count:
        return groups(first, second) if groups else 0.0
    if first >= count:
        return whole(first - count, second - count) if whole else 0.0
    if not (linked and isinstance(groups, Covariance) and isinstance(whole, Covariance)):
        raise apart()
    return float(groups.matrix(whole, np.array([first]))[0, second - count])
