"""The clustered model: a unit is its stratum's level, plus its cluster's effect, plus its own.

That is section 2.1.3 of Gonçalves, Moura and Migon (2014). Their (3) and (5) drop the covariance between a cluster's
sampled and unsampled units. Here it is kept, which is what lets a cluster's sample speak for the rest of it. With
vague levels the model gives the best linear unbiased predictor, which the rule then adjusts by the opinion.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop_core.base import columns
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import unmatched
from finpop_core.design.covariance import Covariance
from finpop_core.design.partition import Partition
from finpop_core.design.survey import ENDLESS
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Adjustment, Opinion
from finpop_core.estimators.bayes_linear.model import Fitted
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.beliefs import about_means
from finpop_core.estimators.by_group import centred, equal_weights, group_means
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.evidence import UNSAMPLED, Evidence, as_blocks, parts_of
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.link import Link
from finpop_core.estimators.question import Sample
from finpop_core.estimators.results import Details
from finpop_core.estimators.small_area.nested import NestedError
from finpop_core.estimators.wording import refuse_any
from finpop_core.priors.moments import MomentPrior
from finpop_core.priors.scope import DOMAIN_CELLS, in_words

# With more cells than this, their means are taken out before REML, and are not columns of its design.
MOST_FIXED_EFFECTS = 50


class ClusterSizes(NamedTuple):
    """The sizes of the sampled clusters, and per stratum the sum and the sum of squares of the others' sizes."""

    sampled: np.ndarray
    others: np.ndarray
    other_squares: np.ndarray


def _cluster_sizes(sample: Sample, given: Keyed | str | None) -> ClusterSizes:
    survey = sample.survey
    stratum = survey.psu_stratum
    drawn = survey.psus
    counts = survey.cluster_counts
    psu = survey.psu
    n = np.bincount(psu)
    names = survey.frame[survey.cluster].groupby(psu).first().tolist()
    unlisted = np.empty(0)
    if isinstance(given, str):
        sizes = columns.per_group(columns.positive(survey.frame, given, "cluster size"), psu, names, given, "cluster")
    elif given is not None:
        if len(set(names)) < len(names):
            raise InputError(
                "Cluster labels repeat between strata.", "Give the clusters' sizes as a column of the sample."
            )
        labels, values = columns.keyed(given, "cluster sizes")
        found = columns.locate(names, labels, "cluster sizes", sample.notes)
        sizes = values[found]
        unlisted = values[unmatched(found, labels)]
    elif counts is not None:
        sizes = np.maximum(np.bincount(psu, survey.weights) * (drawn / counts)[stratum], n)
        if (sizes < 1.001 * n).all() or survey.weight is None:
            sizes = n.astype(float)
        sample.notes.append(wording.CLUSTER_SIZES_IMPLIED())
    else:
        raise InputError(
            "The clustered model needs the clusters' sizes.",
            "Give them (cluster_sizes=), or the number of clusters in the population.",
        )
    refuse_any(sizes < n, names, "Cluster {labels} has more sampled units than its size.", "Check the cluster sizes.")
    if len(unlisted) and len(drawn) == 1:
        if survey.known_sizes is not None and abs(sizes.sum() + unlisted.sum() - survey.population) > 0.5:
            raise InputError(
                "The cluster sizes do not add up to the population's size.",
                "List every cluster, or only the sampled ones.",
            )
        return ClusterSizes(sizes, unlisted.sum(keepdims=True), (unlisted**2).sum(keepdims=True))
    inside = np.bincount(stratum, sizes)
    others = survey.stratum_sizes - inside
    if (others < -1e-3 * inside).any():
        raise InputError(
            f"The clusters of {survey.named(others < 0)} hold more units than the stratum.", "Check both sets of sizes."
        )
    others = np.maximum(others, 0)
    # Unsampled clusters are taken to vary in size as the sampled ones do.
    count = others * drawn / inside if counts is None else counts - drawn
    unevenness = np.bincount(stratum, sizes**2) * drawn / inside**2
    return ClusterSizes(sizes, others, others**2 * np.minimum(divide(unevenness, count, 1), 1))


def _check(sample: Sample, prior: MomentPrior | None) -> None:
    survey = sample.survey
    remedy = "Use the default model, which follows any design."
    if survey.replicates or survey.calibration or survey.weights.min() <= 0:
        raise InputError(
            "The clustered model has no place for replicate weights, calibration, or weights of zero or less.", remedy
        )
    # The opinion's parts must be the model's cells: the domains within the strata.
    strata = len(survey.sampled)
    domains = sample.domains
    if prior and not strata == domains.count == 1:
        by_stratum = domains.planned and strata == domains.count and not isinstance(prior.correlation, tuple)
        by_domain = by_stratum or (strata == 1 and not prior.correlation)
        if not {"population": False, "stratum": domains.planned, "domain": by_domain}.get(prior.per or "", True):
            whom = in_words(prior.per)
            raise InputError(
                f"With these strata and groups, the clustered model cannot take an opinion about {whom}.", remedy
            )
    if survey.cluster is None:
        raise InputError("The clustered model needs clusters.", "Name the column of clusters in the design.")


def _components(sample: Sample, cells: Partition) -> tuple[float, float]:
    """The variances of units and of cluster effects, by REML."""
    survey = sample.survey
    used = sample.used
    cell, occupied = columns.compact(cells.index[used], cells.count)
    clusters = len(survey.psu_stratum)
    cluster, _ = columns.compact(survey.psu[used], clusters)
    y = sample.y[used]
    count = len(occupied)
    if count <= MOST_FIXED_EFFECTS:
        design = np.eye(count)[cell]
        lost = 1.0
    else:
        design = np.ones((len(cell), 1))
        y = centred(cell, y)
        # Centring takes degrees of freedom from the clusters that REML does not see.
        lost = clusters / max(clusters - len(survey.psus), 1)
    fit = NestedError(design, cluster, sample.notes, noun="cluster").fit(y)
    return float(fit.unit_variance), lost * float(fit.area_variance)


class _Cells(NamedTuple):
    """A cell's total is `settled`, plus `on_level` units at its level, plus an error of variance `rest`.

    Attributes:
        level: the generalised least squares estimate of the level, and `precision` 1 over its variance.
    """

    size: np.ndarray
    settled: np.ndarray
    on_level: np.ndarray
    rest: np.ndarray
    level: np.ndarray
    precision: np.ndarray


def _cells(
    sample: Sample, cells: Partition, stratum: np.ndarray, sizes: ClusterSizes, *, unit: np.ndarray, between: float
) -> _Cells:
    """An unplanned domain is fitted on its own units, with its share of each cluster taken from the sample."""
    survey = sample.survey
    used = sample.used
    psu = survey.psu
    sampled = sizes.sampled
    # A piece is one cluster's part in one cell.
    piece, cluster, cell = columns.crossed(psu[used], len(sampled), cells.index[used], cells.count)
    n = np.bincount(piece)
    means = group_means(piece, sample.y[used])
    N = n * (sampled / np.bincount(psu))[cluster]
    unseen = N - n
    own_unit = unit[cell]
    precision = 1 / (between + own_unit / n)
    shrinkage = between * precision
    on_level = unseen * (1 - shrinkage)
    per_cell = partial(np.bincount, cell, minlength=cells.count)

    inside = per_cell(N)
    share = inside / np.bincount(survey.psu_stratum, sampled)[stratum]
    others = share * sizes.others[stratum]
    other_squares = share**2 * sizes.other_squares[stratum]
    if not survey.fpc:
        # In an endless population the sampled clusters are a vanishing part.
        others = (others + inside) * ENDLESS
        other_squares = other_squares * ENDLESS
    in_sampled_clusters = per_cell(unseen * (own_unit + on_level * between))
    level_precision = per_cell(precision)
    return _Cells(
        size=inside + others,
        settled=per_cell((n + unseen * shrinkage) * means),
        on_level=per_cell(on_level) + others,
        rest=in_sampled_clusters + others * unit + other_squares * between,
        level=divide(per_cell(precision * means), level_precision, 0),
        precision=level_precision,
    )


def clustered(sample: Sample, prior: MomentPrior | None, given: Keyed | str | None) -> Fitted:
    """Means or totals. The variances that the prior does not state are estimated, and cost degrees of freedom."""
    _check(sample, prior)
    survey = sample.survey
    sizes = _cluster_sizes(sample, given)
    parts, groups = parts_of(sample, DOMAIN_CELLS if prior and prior.per in ("domain", DOMAIN_CELLS) else None)
    assert parts.stratum is not None
    count = groups.count
    sigma = prior.sigma if prior else None
    cluster_sd = prior.cluster_sd if prior else None
    stated = None not in (sigma, cluster_sd)
    unit, between = (0.0, 0.0) if stated else _components(sample, groups)
    units = np.full(count, unit) if sigma is None else parts.values(sigma, "sigma", sample.notes) ** 2
    between = between if cluster_sd is None else cluster_sd**2
    cells = _cells(sample, groups, parts.stratum, sizes, unit=units, between=between)

    domains = sample.domains
    members = np.arange(domains.count)[:, None] == parts.domain
    size = members @ cells.size
    enlarged = 1 if survey.fpc else 1 + ENDLESS
    to_rows = divide(members, enlarged if sample.question.additive else size[:, None])
    on_levels = to_rows * cells.on_level
    level_variance = divide(1, cells.precision, 0)
    level_se = np.sqrt(level_variance)
    # The independent errors are those of the cells' levels, and then their rests.
    loadings = np.hstack([on_levels * level_se, to_rows * np.sqrt(cells.rest)]).T
    df = np.where(stated, np.inf, sample.groups.df)
    covariance = Covariance.of_loadings(loadings, df, exact=np.zeros_like(df, dtype=bool))
    predicted = to_rows @ cells.settled + on_levels @ cells.level
    fit = DesignBasedFit.plain(predicted[:, None], covariance, sample.n, shares=False)
    of_size = _variance_of_sizes(sample)

    def with_unknown_sizes(spread: Estimate) -> Estimate:
        mean = divide(spread.estimate * enlarged, size, 0)
        covariance = spread.covariance if domains.planned else None
        return Estimate(spread.estimate, np.sqrt(spread.se**2 + mean**2 * of_size), df, covariance=covariance)

    uneven = not equal_weights(survey.psu, survey.weights)
    if uneven:
        sample.notes.append(wording.UNEQUAL_IN_CLUSTERS())
    fitted = Fitted(
        with_unknown_sizes(fit.spread),
        fit,
        flags={"ignores design": uneven},
        details=Details(cluster_variance=between, unit_variance=float(units.mean())),
    )
    if not prior:
        return fitted

    n = groups.n
    of_levels = np.eye(2 * count, count) * level_se
    unit_variance = level_variance * n
    evidence = Evidence(
        parts=parts,
        estimate=cells.level[:, None],
        covariance=Covariance.of_loadings(of_levels, groups.df, exact=np.zeros(count, dtype=bool)),
        unit_variance=as_blocks(unit_variance),
        variance_ratio=divide(1, n, UNSAMPLED),
        silent=n == 0,
        n=n,
        sizes=cells.size,
        finite=np.zeros(count),
        overlap=members * cells.on_level,
        sample_variance=unit_variance,
    )
    link = Link(fit, evidence, np.nan_to_num(on_levels)[..., None])
    belief = about_means(replace(prior, sigma=None), evidence, published=False)
    opinion = Opinion(link, belief)
    adjusted = Adjustment(fit, [opinion], sample.shown_rows())
    combined = with_unknown_sizes(adjusted.spread)
    # The opinion bears only on the units that rest on the levels, and alone it would speak for all.
    effect = adjusted.effect()
    weight = effect.weight * divide(members @ cells.on_level, size, 0)
    everyone = to_rows * cells.size
    believed = Estimate(everyone @ belief.mean.ravel(), np.sqrt(everyone**2 @ belief.covariance.diagonal.ravel()))
    effect = replace(effect, prior=believed, combined=combined, weight=weight, overall=weight @ size / size.sum())
    return replace(fitted, combined=combined, effect=effect, scores=opinion.scores)


def _variance_of_sizes(sample: Sample) -> np.ndarray | float:
    """The size of an unplanned domain is uncertain, and a total with it. Its variance comes from the design."""
    survey = sample.survey
    domains = sample.domains
    if not sample.question.additive or (domains.planned and sample.complete):
        return 0.0
    whole = sample.groups.pooled(None)
    members = (np.where(domains.index == d, sample.used, 0.0) for d in range(domains.count))
    return np.hstack([whole.covariance(whole.ratios([each], times=survey.population)).variances for each in members])


def by_cluster(sample: Sample, given: Keyed | str | None) -> Summary:
    """The sample with every cluster as a stratum, for a prior with an opinion about each."""
    survey = sample.survey
    cluster = survey.cluster
    if cluster is None or given is None or isinstance(given, str) or not sample.complete:
        raise InputError(
            "An opinion about each cluster needs the size of every cluster, sampled or not, and no missing values.",
            "Declare the clusters, and give cluster_sizes as a mapping by cluster.",
        )
    if sample.question.groupings not in ((), (cluster,)):
        raise InputError("An opinion about each cluster answers for the whole or by cluster.", "Change the grouping.")
    _cluster_sizes(sample, given)
    labels, sizes = columns.keyed(given, "cluster sizes")
    index, names = columns.codes(survey.frame, cluster)
    index = columns.locate(names, labels, "cluster sizes")[index]
    moments = pd.Series(sample.y).groupby(index).agg(["size", "mean", "std"]).reindex(range(len(labels))).fillna(0)
    return Summary(*(dict(zip(labels, each, strict=True)) for each in (sizes, *moments.to_numpy().T)))
