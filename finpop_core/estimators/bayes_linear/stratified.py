"""From beliefs about cells to estimates for domains: the exchangeable, stratified and categorical models."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from finpop_core.base.columns import divide, locate
from finpop_core.base.errors import InputError
from finpop_core.base.notes import Note
from finpop_core.estimators.bayes_linear import adjust
from finpop_core.estimators.bayes_linear.beliefs import LinearPrior
from finpop_core.estimators.bayes_linear.cells import Cells
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior


@dataclass(frozen=True)
class Fitted:
    """What every Bayes linear model returns, with one value per table row.

    `before` is what the prior alone would say, and `alone` the sample alone. `surprise` is the gap between them, in
    standard deviations of that gap.
    """

    estimate: np.ndarray
    variance: np.ndarray
    prior_weight: np.ndarray
    before: Estimate
    alone: Estimate
    surprise: np.ndarray
    df: np.ndarray | float = np.inf
    covariance: Callable[[int, int], float] | None = None
    details: Details = field(default_factory=Details)


def unrelated(first: int, second: int) -> float:
    return 0.0


class Composition:
    """How each stratum's unsampled units split over the layers. Arrays are priors x layers x strata."""

    def __init__(self, cells: Cells, priors: Sequence[CategoricalPrior] | None, notes: list[Note]) -> None:
        n, M = cells.n.sum(axis=0), cells.unsampled
        self.shares = divide(cells.n, n, 1)
        self._scale = divide(M * (M + n), n - 1, 0)
        self._matrix = None
        self.prior_weight, self.prior_shares = np.zeros((1, *cells.n.shape)), np.full((1, *cells.n.shape), np.nan)
        self.surprise, self.prior_sd = np.zeros(cells.n.shape), np.zeros(len(cells.n))
        if priors is None:
            self.units = (M * self.shares)[None]
            self.variance = (self._scale * self.shares * (1 - self.shares))[None]
            return
        layers, used = len(cells.layers), cells.n[: len(cells.layers)].sum(axis=0)
        order = (
            np.arange(layers)
            if priors[0].labels is None
            else locate(cells.layers, priors[0].labels, "composition prior's groups", notes)
        )
        if priors[0].k != layers or (cells.owner[:layers] < 0).any():
            raise InputError(
                f"The composition prior has {priors[0].k} groups, which are not the {layers} that occur in the sample.",
                "Use a prior on exactly these groups, or none.",
            )
        sampled = divide(cells.n[:layers], used, 0)[np.argsort(order)].T
        mean, covariance, one, weight = adjust.adjust_shares(priors, sampled, used)
        mean, weight = (np.swapaxes(each[..., order], 1, 2) for each in (mean, weight))
        # Rows that are not used keep their sample share; the prior divides the rest.
        inside, rest = M * used / n, self._scale * used / n * (1 - used / n)
        matrix = (inside[:, None, None] ** 2 * covariance + inside[:, None, None] * one)[..., order, :][..., order]
        matrix = matrix + np.einsum("h,pih,pjh->phij", rest, mean, mean)
        pad = ((0, 0), (0, len(cells.n) - layers), (0, 0))
        self._matrix = matrix
        self.units = np.pad(inside * mean, pad)
        self.variance = np.pad(np.einsum("phii->pih", matrix), pad)
        self.prior_weight = np.pad(weight, pad)
        m, sd = np.array(priors[0].m)[order, None], priors[0].sd[order, None]
        self.prior_sd[:layers] = sd[:, 0]
        self.prior_shares = np.pad((m * used / n)[None], pad)
        self.surprise[:layers] = divide(
            cells.n[:layers] - used * m, np.sqrt(used * (m * (1 - m) + (used - 1) * sd**2)), 0
        )

    def covariance(self, first: int, second: int) -> np.ndarray:
        """Per stratum, under the first prior: the covariance of two layers' unsampled counts."""
        if self._matrix is not None:
            return self._matrix[0, :, first, second]
        return self._scale * self.shares[first] * ((first == second) - self.shares[second])


class Stratified:
    """Estimates and variances, as priors x domains x outcomes, for a batch of priors of one kind (or None)."""

    def __init__(
        self,
        cells: Cells,
        priors: Sequence[LinearPrior | None],
        compositions: Sequence[CategoricalPrior | None],
        notes: list[Note],
    ) -> None:
        self.cells, self.split = cells, Composition(cells, [each for each in compositions if each] or None, notes)
        if on_shares := [each for each in priors if isinstance(each, CategoricalPrior)]:
            self.beliefs = adjust.categorical(cells, on_shares)
        elif on_means := [each for each in priors if isinstance(each, MomentPrior)]:
            self.beliefs = adjust.numeric(cells, on_means, notes)
        else:
            self.beliefs = adjust.vague(cells)
        beliefs, units, doubt = self.beliefs, self.split.units[:, None], self.split.variance[:, None]
        self.averaged = cells.question.statistic in ("mean", "proportion")
        self.sizes = cells.to_domains(cells.n + units)
        totals = cells.to_domains(cells.n * cells.means + units * beliefs.mean)
        self.scale = divide(1, self.sizes) if self.averaged else np.full(self.sizes.shape, 1 / cells.enlarged)
        estimate = totals * self.scale
        # A mean's error is that of the total of (y - mean), over the size.
        self.gaps = beliefs.mean - (np.nan_to_num(estimate)[..., cells.owner] if self.averaged else 0)
        local = units**2 * beliefs.own + units * beliefs.unit + doubt * self.gaps**2
        if priors[0] is not None:
            local = local + doubt * (beliefs.own + (beliefs.shared**2).sum(axis=-1))
        self.loadings = cells.to_domains(np.moveaxis(units[..., None] * beliefs.shared, -1, 0))
        variance = (cells.to_domains(local) + (self.loadings**2).sum(axis=0)) * self.scale**2
        self.estimate, self.variance = self._rows(estimate), self._rows(variance)
        weight = self.split.prior_weight[:, None] if cells.question.statistic == "size" else beliefs.prior_weight
        share = divide(cells.to_domains(units * weight), self.sizes, 0)
        self.prior_weight = np.broadcast_to(self._rows(share), self.estimate.shape)

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """From priors x outcomes x domains to priors x table rows."""
        return np.swapaxes(values[:, self.cells.shown], 1, 2).reshape(len(values), -1)

    def covariance(self, first: int, second: int) -> float:
        cells, beliefs = self.cells, self.beliefs
        (d, i), (e, j) = ((row // len(cells.shown), cells.shown[row % len(cells.shown)]) for row in (first, second))
        a, b = (int((cells.owner == domain).any(axis=1).argmax()) for domain in (d, e))
        both = (cells.owner[a] == d) & (cells.owner[b] == e)
        total = (self.split.covariance(a, b) * self.gaps[0, i, a] * self.gaps[0, j, b])[both].sum()
        if a == b:
            total += self.loadings[:, 0, i, d] @ self.loadings[:, 0, j, e]
        if d == e and beliefs.between is not None:
            shares, one = (each[0, a, :, i, j] for each in beliefs.between)
            units, doubt = self.split.units[0, a], self.split.variance[0, a] * (beliefs.prior_mean is not None)
            total += ((units**2 + doubt) * shares + units * one)[both].sum()
        return float(total * self.scale[0, 0, d] * self.scale[0, 0, e])

    def fitted(self) -> Fitted:
        """The first prior's results, with how prior and sample compare."""
        cells, beliefs, split = self.cells, self.beliefs, self.split
        units, N = split.units[:1, None], cells.n.sum(axis=0) + cells.unsampled
        expanded = np.broadcast_to(N * split.shares * (cells.n > 0), beliefs.mean[:1].shape)
        base = cells.to_domains(expanded) if self.averaged else cells.enlarged
        alone = divide(cells.to_domains(expanded * cells.means), base)
        before, surprise = np.full(alone.shape, np.nan), np.zeros(alone.shape)
        noise = divide(
            cells.to_domains(expanded**2 * divide(beliefs.unit[:1], cells.n, 0) * cells.unsampled / N), base**2
        )
        doubt = np.zeros(alone.shape)
        if cells.question.statistic == "size":
            doubt = cells.to_domains((N * split.prior_sd[:, None] / base) ** 2)[None, None]
            noise = cells.to_domains(
                N * cells.unsampled / base**2 * divide(split.shares * (1 - split.shares), cells.n.sum(axis=0) - 1, 0)
            )[None, None]
            before = cells.to_domains(N * split.prior_shares[:1, None]) / base
            surprise = self._largest(split.surprise[None, None])
        elif beliefs.prior_mean is not None and beliefs.prior_variance is not None:
            before = cells.to_domains((cells.n + units) * beliefs.prior_mean[:1]) * self.scale[:1]
            sd = (cells.n + units) * np.sqrt(beliefs.prior_variance[:1])
            shared = cells.to_domains(np.moveaxis(sd[..., None] * beliefs.linked[1][:1, None], -1, 0))
            doubt = (cells.to_domains(sd**2 * beliefs.linked[0][:1, None]) + (shared**2).sum(axis=0)) * self.scale[
                :1
            ] ** 2
            spread = np.sqrt(beliefs.prior_variance[:1] + divide(beliefs.unit[:1], cells.n, np.inf))
            surprise = self._largest(divide(cells.means - beliefs.prior_mean[:1], spread, 0))
        before, doubt, alone, noise, surprise = (
            self._rows(each)[0] for each in (before, doubt, alone, noise, surprise)
        )
        apart = Estimate(before, np.sqrt(doubt)), Estimate(alone, np.sqrt(noise))
        return Fitted(
            self.estimate[0], self.variance[0], self.prior_weight[0], *apart, surprise, covariance=self.covariance
        )

    def _largest(self, surprises: np.ndarray) -> np.ndarray:
        """A domain's most surprising cell, discounted for the number of cells that had the chance to surprise."""
        cells = self.cells
        largest = np.zeros((*surprises.shape[:2], len(cells.domains) + 1))
        for outcome, values in enumerate(surprises[0]):
            np.maximum.at(largest[0, outcome], cells.owner.ravel(), values.ravel() ** 2)
        chances = np.maximum(cells.to_domains((cells.n > 0).astype(float)), 1)
        return np.sqrt(np.maximum(largest[..., :-1] - 2 * np.log(chances), 0))
