"""Direct, post-stratified synthetic and composite estimates of area means (Molina and Marhuenda 2015)."""

from collections.abc import Mapping
from itertools import compress
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, one_of, rows
from finpop_core.base.labels import Label, match, named
from finpop_core.base.thresholds import FEW_DF, FEWEST_AREAS
from finpop_core.design.partition import Partition
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators.direct.estimator import ESTIMATORS
from finpop_core.estimators.estimate import bernoulli_variance
from finpop_core.estimators.intervals import impossible_share
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.common import area_result, own_spread
from finpop_core.estimators.small_area.sample import AreaSample, Prediction
from finpop_core.estimators.small_area.variances import Own
from finpop_core.estimators.wording import refuse_any

PostSizes: TypeAlias = pd.DataFrame | Mapping[Any, Keyed]


def wide_sizes(table: PostSizes, post_strata: list[Label]) -> tuple[list[Label], list[Label], np.ndarray]:
    """Areas, post-strata and their sizes, from a wide table or a long one (area, post-stratum, size)."""
    if isinstance(table, Mapping):
        table = pd.DataFrame.from_dict(table, orient="index").fillna(0).reset_index()
    if not isinstance(table, pd.DataFrame) or table.shape[1] < 2 or table.iloc[:, 0].isna().any():
        raise InputError(
            "The sizes by post-stratum need an area in the first column of every row.", "Start from the template."
        )
    first, *groups = table.columns
    if len(groups) == 2 and (match(post_strata, groups) < 0).all():
        second, third = groups
        area, areas = columns.codes(table, first, complete=True)
        group, groups = columns.codes(table, second, complete=True)
        columns.check_distinct(list(zip(table[first], table[second], strict=True)), "sizes by post-stratum")
        sizes = np.zeros((len(areas), len(groups)))
        sizes[area, group] = columns.numbers(table, third, complete=True)
    else:
        areas = table.iloc[:, 0].tolist()
        columns.check_distinct(areas, "sizes by post-stratum")
        sizes = np.column_stack([columns.numbers(table, name, complete=True) for name in groups])
    if (sizes < 0).any():
        raise InputError(f"A size by post-stratum is negative in {rows(sizes.min(axis=1) < 0)}.", "Correct the table.")
    return areas, groups, sizes


def _own(sample: AreaSample, estimator: str) -> Own:
    one_of("estimator", estimator, ESTIMATORS)
    hajek = sample.hajek
    if estimator == "hajek":
        return hajek
    own = sample.horvitz_thompson
    steady = hajek.unbiased
    both = steady > (1e-12 * hajek.estimate) ** 2
    if both.any() and (times := np.sqrt(np.median(own.variance[both] / steady[both]))) > 2:
        sample.notes.append(wording.NOISY_DIRECT(times=times))
    return own


def _blend(method: str, sample: AreaSample, own: Own, weight: np.ndarray, other: Prediction, level: float) -> Result:
    """`weight` on the area's own estimate, and the rest on `other`."""

    def part(share: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.where(share > 0, share * values, 0)

    borrowed = 1 - weight
    synthetic_estimate = other.estimate
    estimate = part(weight, own.estimate) + part(borrowed, synthetic_estimate)
    own_share = weight**2
    noise = part(own_share, own.variance)
    rest = part(borrowed**2, other.mse)
    groups = sample.groups
    doubt = part(own_share, own.unbiased)
    binary = sample.binary
    if binary:
        # A sample with no case, or with nothing else, is no more precise than the borrowed share would make it.
        share = np.clip(synthetic_estimate, 0, 1)
        usual = divide(own_share * bernoulli_variance(share) * groups.unsampled, groups.effective, 0)
        doubt = np.where((weight < 1) & (doubt < 1e-24), usual, doubt)
    widened = doubt + rest
    # Satterthwaite's rule.
    df = np.maximum(divide(widened**2, doubt**2 / own.df + rest**2 / other.df, np.inf), 1)
    whole = groups.whole & (widened == 0)
    spread = own_spread(
        estimate,
        noise + rest,
        widened=widened,
        df=df,
        n=sample.n,
        whole=whole,
        binary=binary,
        skewness=own.skewness * divide(doubt, widened, 0) ** 1.5,
    )
    flags = {
        "few clusters": groups.clustered & sample.sampled & (groups.clusters <= FEW_DF),
        "outside 0-100%": binary & impossible_share(estimate),
    }
    more: dict[str, Any] = {} if method == "direct" else {"own_weight": weight, "synthetic": synthetic_estimate}
    return area_result(
        method,
        sample.direct(own),
        spread=spread,
        level=level,
        notes=sample.notes,
        flags=flags,
        N=sample.N,
        **more,
    )


def area_direct(
    survey: Survey, variable: str, *, area: str, sizes: Keyed, estimator: str = "horvitz_thompson", level: float = 0.95
) -> Result:
    """Each area's mean from its own sample alone: (1) and (2) of Molina and Marhuenda (2015), on any design.

    Args:
        survey: the sample and its design.
        variable: the column to estimate.
        area: the column that names each row's area.
        sizes: the size of every area, sampled or not.
        estimator: the weighted total is divided by the known size ("horvitz_thompson", which R's sae computes) or by
            the summed weights ("hajek", which is far steadier for a variable that is not often zero).
        level: the intervals' confidence.

    Example:
        >>> survey = Survey(pd.DataFrame({"a": list("xxyy"), "y": [1, 3, 4, 8], "w": 10}), weight="w")
        >>> area_direct(survey, "y", area="a", sizes={"x": 20, "y": 30}).table["estimate"].tolist()
        [2.0, 4.0]
    """
    sample = AreaSample(survey, variable, area, sizes)
    nothing = np.full_like(sample.N, np.nan)
    return _blend(
        "direct",
        sample,
        own=_own(sample, estimator),
        weight=np.ones_like(nothing),
        other=Prediction(nothing, nothing, np.inf),
        level=level,
    )


def _squared_bias(sample: AreaSample, residuals: np.ndarray) -> tuple[np.ndarray, float]:
    """What the areas' residual means vary beyond their sampling noise (NaN if nothing), and its df.

    The mean of an area of few units strays at least as far as those units take it.
    """
    groups = sample.groups
    bias = 0.0
    df = np.inf
    gaps = groups.means(residuals)
    spread = groups.spread(residuals)
    k = groups.clusters
    usable = k > 1
    if usable.sum() >= FEWEST_AREAS and spread > 1e-24 * np.max(sample.y**2):
        noise = gaps.unbiased
        smoothed = divide(np.average((noise * k)[usable], weights=k[usable] - 1), k)
        if groups.clustered:
            # Most areas then hold too few clusters for a variance of their own.
            usable = sample.sampled
            smoothed = groups.of_means(groups.noise(residuals))
            noise = smoothed * groups.unsampled
        smoothed = smoothed[usable]
        excess = (gaps.estimate**2 - noise)[usable]
        if smoothed.all():
            for _ in range(20):
                bias = max(np.average(excess, weights=(bias + smoothed) ** -2.0), 0)
            df = max(((bias / (bias + smoothed)) ** 2).sum(), FEWEST_AREAS - 1)
    sample.notes.append(wording.SYNTHETIC_BIAS(bias=np.sqrt(bias)) if bias > 0 else wording.BIAS_UNKNOWN())
    return np.maximum(bias or np.nan, sample.unseen(spread, 1)), df


def _synthetic(
    survey: Survey,
    variable: str,
    area: str,
    post_stratum: str,
    post_sizes: PostSizes,
    sizes: Keyed | None,
    estimator: str,
) -> tuple[AreaSample, Own, Prediction]:
    """The sample, its direct estimates, and the synthetic ones with their mean squared errors."""
    code, post_strata = columns.codes(checked_survey(survey).frame, post_stratum, complete=True)
    labels, kinds, counts = wide_sizes(post_sizes, post_strata)
    sizes = dict(zip(labels, counts.sum(axis=1), strict=True)) if sizes is None else sizes
    sample = AreaSample(survey, variable, area, sizes)
    own = _own(sample, estimator)
    notes = sample.notes
    areas = sample.labels
    columns.locate(labels, areas, "area sizes")
    counts = counts[columns.locate(areas, labels, "sizes by post-stratum", notes)]
    kind = columns.locate(post_strata, kinds, "columns of sizes by post-stratum", notes)[code]
    groups = Partition(survey, kind, len(kinds))
    known = counts.sum(axis=0)
    standing_in = sample.standing_in
    estimated = groups.sums(survey.weights * standing_in)
    refuse_any(
        (estimated <= 0) & (known > 0),
        kinds,
        "No sampled unit is in post-stratum {labels}, or its weights add up to zero or less.",
        "Merge it with a similar one, or remove its column if it is a total.",
    )
    listed = counts.sum(axis=1)
    if (off := np.abs(listed - sample.N) > 0.005 * sample.N).any():
        notes.append(wording.POST_SIZES_OFF(areas=named(areas, off)))
    by_known_sizes = estimator != "hajek"
    empty = by_known_sizes & (known == 0) & (estimated > 0)
    refuse_any(empty, kinds, "Post-stratum {labels} has sampled units, but a size of zero.", "Correct the table.")
    y = sample.y * standing_in
    means = groups.ratios([y], standing_in)
    statistic = groups.totals([y], divide(1, known, 0)) if by_known_sizes else means
    mix = divide(counts, listed[:, None])
    variance = np.vecdot(mix @ np.nan_to_num(sample.groups.covariance(groups, statistic).matrix()), mix)
    bias, df = _squared_bias(sample, sample.y - np.nan_to_num(means.estimate[kind, 0]))
    return sample, own, Prediction(mix @ np.nan_to_num(statistic.estimate[:, 0]), np.maximum(variance, 0) + bias, df)


def synthetic(
    survey: Survey,
    variable: str,
    *,
    area: str,
    post_stratum: str,
    post_sizes: PostSizes,
    sizes: Keyed | None = None,
    estimator: str = "horvitz_thompson",
    level: float = 0.95,
) -> Result:
    """Each area's mean if its units were like the rest of their post-stratum (Molina and Marhuenda 2015).

    Args:
        survey: the sample and its design.
        variable: the column to estimate.
        area: the column that names each row's area.
        post_stratum: the column of post-strata: the kinds of unit that are taken to be alike in every area.
        post_sizes: population counts by area and post-stratum: wide (the area, then a column per post-stratum),
            long (area, post-stratum, size), or a mapping of mappings.
        sizes: the areas' sizes; by default the sums of `post_sizes`.
        estimator: weighted totals are divided by known sizes ("horvitz_thompson", which R's sae computes) or by
            summed weights ("hajek", which is steadier).
        level: the intervals' confidence.

    Example:
        >>> survey = Survey(pd.DataFrame({"a": list("xxyy"), "k": [1, 2] * 2, "y": [1, 4, 3, 8], "w": 10}), weight="w")
        >>> sizes = {"x": {1: 15, 2: 5}, "y": {1: 5, 2: 15}}
        >>> synthetic(survey, "y", area="a", post_stratum="k", post_sizes=sizes).table["estimate"].tolist()
        [3.0, 5.0]
    """
    sample, own, predicted = _synthetic(
        survey, variable, area=area, post_stratum=post_stratum, post_sizes=post_sizes, sizes=sizes, estimator=estimator
    )
    return sample.result("synthetic", sample.direct(own), predicted, level)


def sample_size_dependent(
    survey: Survey,
    variable: str,
    *,
    area: str,
    post_stratum: str,
    post_sizes: PostSizes,
    sizes: Keyed | None = None,
    estimator: str = "horvitz_thompson",
    delta: float = 1.0,
    level: float = 0.95,
) -> Result:
    """The direct estimate where an area's weights reach delta N_d, and otherwise a blend with the synthetic one.

    The rule is that of Drew, Singh and Choudhry (1982).

    Args:
        survey, variable, area, post_stratum, post_sizes, sizes, estimator, level: as for `synthetic`.
        delta: the multiple of N_d that an area's weights must reach for it to stand alone.

    Example:
        >>> survey = Survey(pd.DataFrame({"a": list("xxyy"), "k": 1, "y": [1, 3, 4, 8], "w": 10}), weight="w")
        >>> known = {"area": "a", "post_stratum": "k", "post_sizes": {"x": {1: 20}, "y": {1: 40}}}
        >>> sample_size_dependent(survey, "y", **known).table["own_weight"].tolist()
        [1.0, 0.5]
    """
    limits.positive("Delta", delta, "1 is usual.")
    sample, own, other = _synthetic(
        survey, variable, area=area, post_stratum=post_stratum, post_sizes=post_sizes, sizes=sizes, estimator=estimator
    )
    sample.require_counts("The sample-size-dependent estimator")
    estimated = sample.groups.rows.sums(survey.weights * sample.standing_in)
    weight = np.clip(estimated / (delta * sample.N), 0, 1)
    return _blend("sample_size_dependent", sample, own=own, weight=weight, other=other, level=level)


def composite(
    survey: Survey,
    variable: str,
    *,
    area: str,
    post_stratum: str,
    post_sizes: PostSizes,
    own_weight: float | Keyed = 0.5,
    sizes: Keyed | None = None,
    estimator: str = "hajek",
    level: float = 0.95,
) -> Result:
    """A blend of each area's direct and synthetic estimates, in proportions that the user chooses.

    Args:
        survey: the sample and its design.
        variable: the column to estimate.
        area: the column that names each row's area.
        post_stratum: the column of post-strata: the kinds of unit that are taken to be alike in every area.
        post_sizes: population counts by area and post-stratum, as for `synthetic`.
        own_weight: the weight on the direct estimate, from 0 to 1: one number, or one for each sampled area.
        sizes: the areas' sizes; by default the sums of `post_sizes`.
        estimator: "horvitz_thompson" or "hajek", as for `synthetic`.
        level: the intervals' confidence.

    Example:
        >>> survey = Survey(pd.DataFrame({"a": list("xxyy"), "k": 1, "y": [1, 3, 4, 8], "w": 10}), weight="w")
        >>> known = {"area": "a", "post_stratum": "k", "post_sizes": {"x": {1: 20}, "y": {1: 20}}}
        >>> composite(survey, "y", own_weight={"x": 0.5, "y": 1}, **known).table["estimate"].tolist()
        [3.0, 6.0]
    """
    sample, own, other = _synthetic(
        survey, variable, area=area, post_stratum=post_stratum, post_sizes=post_sizes, sizes=sizes, estimator=estimator
    )
    weight = np.zeros_like(sample.N)
    sampled = list(compress(sample.labels, sample.sampled))
    weight[sample.sampled] = (
        own_weight
        if isinstance(own_weight, Real | float)
        else columns.lookup(sampled, own_weight, "weights", sample.notes)
    )
    refuse_any(
        ~((weight >= 0) & (weight <= 1)),
        sample.labels,
        "The weight on the area's own estimate is not between 0 and 1 for {labels}.",
        "Give 1 for the direct estimate, 0 for the synthetic one, or something between.",
    )
    return _blend("composite", sample, own=own, weight=weight, other=other, level=level)
