"""The clustered model (section 2.1.3): a unit is its stratum's level, plus its cluster's effect, plus its own.

Equations (3) and (5) drop the covariance between a cluster's sampled and unsampled units. Here it is kept, which
is what lets a cluster's sample speak for the rest of it.
"""

from dataclasses import dataclass, replace

import numpy as np

from finpop_core.base import columns
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import text, unmatched
from finpop_core.base.notes import Note
from finpop_core.design.partition import Partition
from finpop_core.design.survey import ENDLESS
from finpop_core.estimators.bayes_linear import adjust
from finpop_core.estimators.bayes_linear.cells import Cells, Summary
from finpop_core.estimators.bayes_linear.stratified import Fitted
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.question import Sample
from finpop_core.estimators.small_area.nested import NestedError
from finpop_core.priors.moments import MomentPrior


@dataclass(frozen=True)
class ClusterSizes:
    """The sizes of the sampled clusters, and per stratum the sum and the sum of squares of the others' sizes."""

    sampled: np.ndarray
    others: np.ndarray
    other_squares: np.ndarray


@dataclass(frozen=True, eq=False)
class Loadings:
    """The covariances of rows that share some factors: factors x rows."""

    values: np.ndarray

    def __call__(self, first: int, second: int) -> float:
        return float(self.values[:, first] @ self.values[:, second])


def _cluster_sizes(sample: Sample, given: Keyed | str | None) -> ClusterSizes:
    survey, stratum = sample.survey, sample.survey.psu_stratum
    n, names = np.bincount(survey.psu), np.empty(len(survey.psu_stratum), dtype=object)
    names[survey.psu] = survey.frame[survey.cluster].to_numpy(dtype=object)
    unlisted = None
    if isinstance(given, str):
        sizes = columns.per_group(
            columns.positive(survey.frame, given, "cluster size"), survey.psu, list(names), given, "cluster"
        )
    elif given is not None:
        if len(set(names)) < len(names):
            raise InputError(
                "Cluster labels repeat between strata.", "Give the clusters' sizes as a column of the sample."
            )
        labels, values = columns.keyed(given, "cluster sizes")
        found = columns.locate(list(names), labels, "cluster sizes", sample.notes)
        sizes, unlisted = values[found], values[unmatched(found, labels)]
    elif survey.cluster_counts is not None:
        sizes = np.maximum(np.bincount(survey.psu, survey.weights) * (survey.psus / survey.cluster_counts)[stratum], n)
        if (sizes < 1.001 * n).all() or survey.weight is None:
            sizes = n.astype(float)
        sample.notes.append(
            Note("The sampled clusters' sizes were worked out from the weights and the number of clusters.")
        )
    else:
        raise InputError(
            "The clustered model needs the clusters' sizes.",
            "Give them (cluster_sizes=), or the number of clusters in the population.",
        )
    if (sizes < n).any():
        raise InputError(
            f"Cluster {quoted(map(text, names[sizes < n]))} has more sampled units than its size.",
            "Check the cluster sizes.",
        )
    if unlisted is not None and len(unlisted) and len(survey.psus) == 1:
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
    count = others * survey.psus / inside if survey.cluster_counts is None else survey.cluster_counts - survey.psus
    unevenness = np.bincount(stratum, sizes**2) * survey.psus / inside**2
    return ClusterSizes(sizes, others, others**2 * np.minimum(divide(unevenness, count, 1), 1))


def _components(sample: Sample, cells: Cells, prior: MomentPrior | None) -> tuple[np.ndarray, float, float]:
    """sigma^2 per cell and the variance of cluster effects, from the prior or by REML; and their degrees of freedom."""
    unit, between, df = np.zeros(cells.n.shape), 0.0, np.inf
    if prior is None or prior.sigma is None or prior.cluster_sd is None:
        used, survey = sample.used, sample.survey
        cell = columns.compact((sample.cells[0] * len(survey.psus) + survey.stratum)[used], cells.n.size)[0]
        clusters = columns.compact(survey.psu[used], len(survey.psu_stratum))[0]
        y, design = sample.y[used], np.ones((len(cell), 1))
        if cell.max() < 50:
            design = np.eye(cell.max() + 1)[cell]
        else:
            y = y - (np.bincount(cell, y) / np.bincount(cell))[cell]
        fit = NestedError(design, clusters, sample.notes, noun="cluster").fit(y)
        # Centring on many cells' means takes degrees of freedom from the clusters that REML does not see.
        lost = 1 if cell.max() < 50 else len(survey.psu_stratum) / max(len(survey.psu_stratum) - len(survey.psus), 1)
        unit, between, df = unit + fit.unit_variance[0], lost * float(fit.area_variance[0]), 0
    if prior is not None and prior.sigma is not None:
        unit = adjust.over_cells(cells, [prior], "sigma", sample.notes)[0] ** 2
    return unit, between if prior is None or prior.cluster_sd is None else prior.cluster_sd**2, df


def clustered(sample: Sample, prior: MomentPrior | None, given: Keyed | str | None) -> Fitted:
    """An unplanned domain is fitted on its own units, with its share of each cluster taken from the sample."""
    survey, cells = sample.survey, Cells.of_sample(sample)
    if survey.cluster is None:
        raise InputError("The clustered model needs clusters.", "Name the column of clusters in the design.")
    sizes, (layers, strata) = _cluster_sizes(sample, given), cells.n.shape
    unit, between, df = _components(sample, cells, prior)
    piece, psu, layer = columns.crossed(survey.psu, len(survey.psu_stratum), sample.cells[0], layers)
    cell = layer * strata + survey.psu_stratum[psu]

    def per_cell(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, cells.n.size).reshape(cells.n.shape)

    n, own_unit = np.bincount(piece).astype(float), unit.ravel()[cell]
    means, N = np.bincount(piece, sample.y) / n, n * (sizes.sampled / np.bincount(survey.psu))[psu]
    precision = 1 / (between + own_unit / n)
    trust, left = between * precision, N - n
    share = divide(per_cell(N), np.bincount(survey.psu_stratum, sizes.sampled), 0)
    others = share * sizes.others
    observed = divide(per_cell(precision * means), per_cell(precision), 0)
    if prior is None:
        level, own, shared = observed, divide(1, per_cell(precision), 0), np.zeros((*cells.n.shape, 0))
        kept, m, c = np.zeros(cells.n.shape), np.full(cells.n.shape, np.nan), np.full(cells.n.shape, np.inf)
    else:
        m, c = (adjust.over_cells(cells, [prior], name, sample.notes)[0] for name in ("m", "c"))
        private, root = (each[0] for each in adjust.factors(cells, [prior]))
        level, own, shared, kept = adjust.adjust_means(
            m, private * c, root * np.sqrt(c)[..., None], observed, per_cell(precision)
        )

    if not survey.fpc:
        # In an endless population the sampled clusters are a vanishing part.
        others = (others + per_cell(N)) * ENDLESS
        sizes = replace(sizes, other_squares=sizes.other_squares * ENDLESS)
    reliance, add = per_cell(left * (1 - trust)) + others, cells.to_domains
    settled, size = per_cell((n + left * trust) * means), add(per_cell(N) + others)
    spread = per_cell(left * own_unit + left**2 * between * (1 - trust)) + others * unit
    spread += between * share**2 * sizes.other_squares + reliance**2 * own
    loadings = add(np.moveaxis(reliance[..., None] * shared, -1, 0))
    total, variance = add(settled + reliance * level), add(spread) + (loadings**2).sum(axis=0)
    averaged = sample.question.statistic == "mean"
    scale = divide(1, size) if averaged else np.full(len(size), 1.0 if survey.fpc else 1 / (1 + ENDLESS))
    if not averaged and len(cells.n) > 1:
        # The size of an unplanned domain is uncertain too; its variance comes from the design.
        whole = Partition(survey, np.zeros(survey.n, dtype=np.intp), 1)
        members = [(sample.domains.index == d) * sample.used * 1.0 for d in range(len(size))]
        of_size = [whole.covariance(whole.ratios([each], times=survey.population)).variances[0] for each in members]
        variance += (divide(total, size, 0) / scale) ** 2 * of_size
    gap = np.nan_to_num(add(reliance * (observed - m) * (cells.n > 0)))
    noise = add(reliance**2 * divide(1, per_cell(precision), 0))
    sd = np.sqrt(np.minimum(c, 1e200))
    doubt = np.sqrt(noise + add(reliance * sd) ** 2)
    everyone = per_cell(N) + others
    return Fitted(
        total * scale,
        variance * scale**2,
        divide(add(reliance * kept), size, 0),
        Estimate(add(everyone * m) * scale, np.sqrt(add((everyone * sd) ** 2)) * scale),
        Estimate(add(settled + reliance * observed) * scale, np.sqrt(add(spread - reliance**2 * own) + noise) * scale),
        np.abs(divide(gap, doubt, 0)),
        df or sample.groups.df,
        Loadings(loadings * scale) if sample.domains.planned else None,
        {"cluster_variance": between, "unit_variance": float(unit.mean())},
    )


def by_cluster(sample: Sample, given: Keyed | str | None) -> Summary:
    """The sample with every cluster as a stratum, for a prior with an opinion about each (section 2.1.3)."""
    survey = sample.survey
    if survey.cluster is None or given is None or isinstance(given, str) or not sample.complete:
        raise InputError(
            "An opinion about each cluster needs the size of every cluster, sampled or not, and no missing values.",
            "Declare the clusters, and give cluster_sizes as a mapping by cluster.",
        )
    if sample.question.groupings not in ((), (survey.cluster,)):
        raise InputError("An opinion about each cluster answers for the whole or by cluster.", "Change the grouping.")
    _cluster_sizes(sample, given)
    labels, sizes = columns.keyed(given, "cluster sizes")
    index, names = columns.codes(survey.frame, survey.cluster)
    index = columns.locate(names, labels, "cluster sizes")[index]
    n = np.bincount(index, minlength=len(labels))
    mean = divide(np.bincount(index, sample.y, len(labels)), n, 0)
    sd = np.sqrt(divide(np.bincount(index, (sample.y - mean[index]) ** 2, len(labels)), np.maximum(n - 1, 0), 0))
    return Summary(*(dict(zip(labels, each.tolist(), strict=True)) for each in (sizes, n, mean, sd)))
