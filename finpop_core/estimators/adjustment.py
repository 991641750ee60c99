"""The one rule by which an opinion adjusts the design's estimates, on any design.

The design gives the rows t, the parts' means or shares g, and their covariances. An opinion gives the parts a mean m
and a covariance C. This is the Bayes linear adjustment of t by m (Goldstein and Wooff 2007; O'Hagan 1985):

    Omega = V (V + C)^-1                      the opinion's weight
    t* = t + B Omega (m - g)                  B is the regression of t on g: see `link`
    Var(t*) = Var(t - B Omega g) + B Omega C Omega' B'

The last is Var(t) - B Omega V B' where Omega has the design's own V. Here Omega has each part's V_k alone, since few
clusters cannot estimate the rest, and its variance of a unit can be the opinion's: see `beliefs.about_means`. The
form above holds for any Omega. On a simple or stratified random sample these are the estimators of Gonçalves, Moura and
Migon (2014), and for a Dirichlet process Omega is the weight that its Pólya urn gives the baseline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.design.algebra import generalised_inverse
from finpop_core.estimators.beliefs import Belief, PartsCovariance
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, Scores, surprise_at_a_mean, surprise_at_a_share
from finpop_core.estimators.link import Link, by_part, flat

# Joins two sets of rows x K x q: either row by row, or every row with every row.
Product = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _row_by_row(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...kq,...kq->...", first, second)


def _every_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return flat(first) @ flat(second).T


def lifted(values: np.ndarray, floor: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
    """Values raised to their floors. The others along the last axis pay for it in proportion, so the sum is kept."""
    total = np.nansum(values, axis=-1, keepdims=True) if total is None else total
    room = np.maximum(values - floor, 0)
    spare = np.maximum(total - np.nansum(floor, axis=-1, keepdims=True), 0)
    return floor + room * divide(spare, np.nansum(room, axis=-1, keepdims=True), 0)


@dataclass(frozen=True, eq=False)
class Opinion:
    """One belief, set against the evidence on its parts.

    Attributes:
        published: the variance has the belief's variance of a unit in place of the sample's, as in the published model.
        shrink: multiplies every sampling variance, to forecast a larger sample.
    """

    link: Link
    belief: Belief
    published: bool = False
    shrink: float = 1.0

    @cached_property
    def prior_covariance(self) -> PartsCovariance:
        """C. The mean of N units varies about the average of an endless part by a unit's variance over N."""
        return self.belief.covariance + self.belief.unit_variance * self.link.evidence.finite[:, None, None]

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        """The V_k in Omega: a unit's variance, times the design's V / s^2."""
        return self.belief.unit_variance * self.link.evidence.variance_ratio[:, None, None] * self.shrink

    @cached_property
    def _gap_covariance(self) -> PartsCovariance:
        """V + C, the covariance of m - g."""
        return self.prior_covariance + self.sampling_variance

    @property
    def gap(self) -> np.ndarray:
        """m - g."""
        return self.belief.mean - self.link.evidence.estimate

    def omega_times(self, gaps: np.ndarray) -> np.ndarray:
        """Omega times each of some vectors, given as ... x vectors x K x q."""
        return by_part(self._gap_covariance.solve(gaps), self.sampling_variance)

    def gain(self, rows: np.ndarray) -> np.ndarray:
        """B Omega for some rows."""
        return self._gap_covariance.solve(by_part(self.link.slopes[rows], self.sampling_variance))

    @property
    def shift(self) -> np.ndarray:
        """B Omega (m - g) for all rows."""
        return flat(self.omega_times(self.gap[..., None, :, :]))[..., 0, :] @ flat(self.link.slopes).T

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """The adjusted mean (... x K x q) and covariance of each part's average, were the part endless."""
        evidence = self.link.evidence
        sampling_variance = self.sampling_variance + self.belief.unit_variance * evidence.finite[:, None, None]
        moved = by_part(self._gap_covariance.solve(self.gap[..., None, :, :]), sampling_variance)[..., 0, :, :]
        return (
            evidence.estimate + moved,
            sampling_variance - sampling_variance @ self._gap_covariance.inverse_blocks @ sampling_variance,
        )

    @property
    def unmeasured(self) -> np.ndarray:
        """The evidence's F. For a silent mean it is at least what the belief expects."""
        evidence = self.link.evidence
        unmeasured = evidence.unmeasured * self.shrink
        return (
            unmeasured
            if evidence.q > 1
            else np.maximum(unmeasured, self.sampling_variance * evidence.silent[:, None, None])
        )

    def at_the_samples_shares(self, gain: np.ndarray) -> np.ndarray:
        """B Omega, scaled so that C counts as if the opinion had expected the shares that were sampled.

        A unit's variance depends on the shares. That of the opinion gives good weights, but it is no posterior
        variance: 30 of 100 with an opinion of 10% worth 2 would have half the Beta posterior's standard error.
        """
        if self.link.evidence.q == 1:
            return gain
        sampled = self.link.within_parts * self.shrink + self.unmeasured
        if self.link.fit.shares:
            ours, theirs = (
                (by_part(gain, each) * gain).sum(axis=-1, keepdims=True) for each in (sampled, self.sampling_variance)
            )
        else:
            # Totals must still add up, so all their rows take one factor.
            ours, theirs = (
                np.einsum("...kaa->...k", each)[..., None, :, None] for each in (sampled, self.sampling_variance)
            )
        return gain * np.sqrt(np.maximum(divide(ours, theirs, 0), 0))

    @property
    def weights(self) -> np.ndarray:
        """The opinion's weight in each part: how far the part follows when the belief about every part moves by 1."""
        count, q = self.link.evidence.estimate.shape
        # Shares can only move in the q - 1 directions that keep their sum.
        moves = np.eye(q) - (q > 1) / q
        followed = self.omega_times(np.repeat(moves[:, None], count, axis=1))
        return np.clip(np.einsum("aka->k", followed) / np.trace(moves), 0, 1)

    @cached_property
    def _predictive(self) -> PartsCovariance:
        """The covariance of g as the expert foresees it. A mean has at least the variance that the sample shows."""
        evidence = self.link.evidence
        if evidence.q > 1:
            return self._gap_covariance
        return self.prior_covariance + np.maximum(
            self.sampling_variance, evidence.unit_or_pooled * evidence.variance_ratio[:, None, None]
        )

    @property
    def surprise(self) -> np.ndarray:
        """K x q: how far the sample lies above the belief, in standard deviations."""
        evidence = self.link.evidence
        measure = surprise_at_a_share if evidence.q > 1 else surprise_at_a_mean
        spoken_of = (evidence.n > 0) & self.belief.unit_variance.any(axis=(1, 2))
        return measure(evidence.estimate, self.belief.mean, self._predictive.diagonal) * spoken_of[:, None]

    @property
    def scores(self) -> Scores:
        """How well the belief foresaw g, and how well a vague one would have (Schmidli and others 2014)."""
        evidence = self.link.evidence
        if evidence.q == 1:
            unit = np.where(evidence.unit_or_pooled > 0, evidence.unit_or_pooled, self.belief.unit_variance)
            return scores_of_means(self._predictive, self.gap, unit=unit, counted=evidence.n > 0)
        # Dirichlet-multinomials of the effective counts: at the belief's worth, and for the uniform distribution.
        counts = evidence.effective_n[:, None] * evidence.estimate.clip(0)
        within = np.trace(self.belief.unit_variance, axis1=-2, axis2=-1)
        worth = np.minimum(divide(within, self.belief.covariance.diagonal.sum(axis=-1), 0), 1e9)
        stated = worth > 1e-6
        masses = np.where(stated[..., None], worth[..., None] * self.belief.mean, 1)
        odds = _dirichlet_multinomial(counts, masses) - _dirichlet_multinomial(counts, np.ones(evidence.q))
        return Scores(odds.sum(axis=-1), np.zeros(odds.shape[:-1]))

    def effect_on_whole(self, categories: np.ndarray) -> Effect:
        """For an opinion about the population: what it does to the population's mean, or to these of its shares."""
        link = self.link.whole()
        return Adjustment(link.fit, [replace(self, link=link)], categories).effect()


def scores_of_means(foreseen: PartsCovariance, gap: np.ndarray, *, unit: np.ndarray, counted: np.ndarray) -> Scores:
    """N(m - g; 0, C + V), and N(0; 0, C + V + s^2): the vague belief is centred on the sample, and worth one unit."""
    return Scores(foreseen.normal_log_density(gap, counted), (foreseen + unit).normal_log_density(0 * gap, counted))


def _dirichlet_multinomial(counts: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The log chance of one sequence of units with these counts."""
    each = (special.gammaln(masses + counts) - special.gammaln(masses)).sum(axis=-1)
    return each - special.gammaln(masses.sum(axis=-1) + counts.sum(axis=-1)) + special.gammaln(masses.sum(axis=-1))


class Adjustment:
    """Some rows of a fit under an opinion on the variable, one on the domains' sizes, both, or neither.

    Attributes:
        estimate: t*, and `variance` its variance; ... x rows.
        from_sample: the share of that variance which comes from the sample.
    """

    def __init__(
        self, fit: DesignBasedFit, opinions: Sequence[Opinion], rows: np.ndarray, *, additive: bool = False
    ) -> None:
        """`additive` says that the fit's rows are totals, whose sum is to be kept."""
        self.all_rows = fit
        self.fit = fit.at(rows)
        self.opinions = opinions
        self.rows = rows
        self.shrink = opinions[0].shrink if opinions else 1.0
        self.published = any(each.published for each in opinions)
        self.estimate = self._possible(fit.estimate + sum(each.shift for each in opinions), additive)[..., rows]

        gains = [each.gain(rows) for each in opinions]
        sampled = self._sampled(gains)
        before, unmeasured = self._unmeasured(gains)
        stated = self._stated(gains, _row_by_row)
        self._unscaled = sampled + unmeasured + stated
        self.variance = self._unscaled
        self.from_sample = divide(sampled, self.variance, 1)
        if fit.shares and opinions:
            self.variance = self._at_adjusted_shares(self.fit.variance * self.shrink + before)
            # A share with no variance of either kind takes its limits from the sample's size alone.
            has_variance = ~self.fit.spread.no_variance | (before > 0)
            self.from_sample = np.where(has_variance, divide(sampled + unmeasured, self._unscaled, 1), 1)
        self.variance = np.where(self._without_interval, np.nan, self.variance)
        self.published_variance = np.maximum(sampled + self._as_published(gains, rows, _row_by_row), 0)

    @property
    def _without_interval(self) -> np.ndarray:
        """A row in one cluster shows no variance. It gets some only from an opinion about a part of its own."""
        lone = self.fit.lone & self.fit.spread.no_variance
        for opinion in self.opinions if lone.any() else ():
            lone = lone & (opinion.link.fraction[self.rows] < 1 - 1e-9).all(axis=1)
        return lone

    def _possible(self, estimate: np.ndarray, additive: bool) -> np.ndarray:
        """The rule is linear, so a strong opinion far from the sample can take a row below what is possible."""
        fit = self.all_rows
        if self.published or not (estimate < fit.floor).any():
            return estimate
        floor = np.where(fit.exact | np.isinf(fit.floor), fit.estimate, fit.floor)
        if fit.shares:
            domains = len(self.opinions[0].link.evidence.overlap)
            by_domain = estimate.reshape(*estimate.shape[:-1], domains, -1)
            return lifted(by_domain, floor.reshape(domains, -1)).reshape(estimate.shape)
        raised = lifted(estimate, floor) if additive else np.maximum(estimate, floor)
        return np.where(self.allows_negative[..., None], estimate, raised)

    @property
    def allows_negative(self) -> np.ndarray:
        """An expert who expects a negative mean knows of values that the sample does not show."""
        return np.array((self.opinions[0].belief.mean < 0).any(axis=(-2, -1)) if self.opinions else False)

    def _sampled(self, gains: list[np.ndarray]) -> np.ndarray:
        """The diagonal of Var(t - B Omega g), from the design."""
        opinions = self.opinions
        if len(opinions) == 1 and opinions[0].link.rows_are_parts and not opinions[0].prior_covariance.shared.size:
            return (1 - gains[0].sum(axis=(-2, -1))) ** 2 * self.fit.variance * self.shrink
        return np.maximum(self.fit.variance + self._removed(gains, self.rows, _row_by_row), 0) * self.shrink

    def _removed(self, gains: list[np.ndarray], rows: np.ndarray, product: Product) -> np.ndarray | float:
        """Var(t - B Omega g) less Var(t): -2 B Omega Cov(g, t) + B Omega V Omega' B'."""
        change: np.ndarray | float = 0.0
        for opinion, gain in zip(self.opinions, gains, strict=True):
            link = opinion.link
            change = change - 2 * product(gain, link.cross[rows])
            for other, other_gain in zip(self.opinions, gains, strict=True):
                covariance = other.link.evidence.covariance
                between = link.among_parts if other is opinion else link.evidence.covariance.matrix(covariance)
                change = change + product((flat(gain) @ between).reshape(other_gain.shape), other_gain)
        return change

    def _stated(self, gains: list[np.ndarray], product: Product) -> np.ndarray | float:
        """B Omega C Omega' B'."""
        stated: np.ndarray | float = 0.0
        for opinion, gain in zip(self.opinions, gains, strict=True):
            scaled = opinion.at_the_samples_shares(gain)
            stated = stated + product((opinion.prior_covariance + opinion.belief.scatter).times(scaled), scaled)
        return stated

    def _unmeasured(self, gains: list[np.ndarray]) -> tuple[np.ndarray | float, np.ndarray | float]:
        """For rows in which the design shows no variance: what their parts' F gives them, before and after."""
        before: np.ndarray | float = 0.0
        after: np.ndarray | float = 0.0
        for opinion, gain in zip(self.opinions, gains, strict=True):
            link = opinion.link
            slopes = link.slopes[self.rows]
            whole = (by_part(slopes, opinion.unmeasured) * slopes).sum(axis=-1)
            # A row that is a third of its part has three times the variance, and the opinion bears on a third of it.
            apart = (whole * np.maximum(divide(1, link.fraction[self.rows], 1) - 1, 0)).sum(axis=-1)
            before = before + apart + whole.sum(axis=-1)
            after = after + apart + _row_by_row(by_part(slopes - gain, opinion.unmeasured), slopes - gain)
        lacking = self.fit.spread.no_variance
        return before * lacking, after * lacking

    def _at_adjusted_shares(self, before: np.ndarray) -> np.ndarray:
        """A share's variance is p (1 - p) over an effective size, which grows by what the opinion takes away."""
        sampled = self.fit.estimate * (1 - self.fit.estimate)
        adjusted = np.maximum(self.estimate * (1 - self.estimate), 0)
        kept = np.minimum(divide(self._unscaled, before, 1), 1)
        # Where the sample shows no variance, its size stands in for its effective size, as for Korn and Graubard.
        simple = divide(self.shrink, self.fit.n) * (before > 0)
        counted = self.fit.spread.no_variance & ~(self.fit.lone & (sampled > 1e-12))
        relative = np.where(counted, simple, divide(before, sampled, 0))
        # Such a share has variance only as far as the opinion moves it, so that a faint one leaves the sample's result.
        adjusted = np.where(counted, np.abs(adjusted - sampled), adjusted)
        return kept * np.where(sampled < -1e-12, before, relative * adjusted)

    def _as_published(self, gains: list[np.ndarray], rows: np.ndarray, product: Product) -> np.ndarray | float:
        """What the published model adds to Var(t - B Omega g): C as stated, and its V_k in place of the design's."""
        added: np.ndarray | float = 0.0
        for opinion, gain in zip(self.opinions, gains, strict=True) if self.published else ():
            left = opinion.link.slopes[rows] - gain
            replaced = (opinion.sampling_variance - opinion.link.within_parts * self.shrink) * opinion.published
            added = added + product(opinion.prior_covariance.times(gain), gain) + product(by_part(left, replaced), left)
        return added

    @property
    def spread(self) -> Estimate:
        """t*, with the design's degrees of freedom divided by the share of the variance that comes from the sample."""
        variance = self.published_variance if self.published else self.variance
        df = np.minimum(divide(self.fit.df, self.from_sample, np.inf), 1e15)
        return Estimate(self.estimate.ravel(), np.sqrt(variance).ravel(), df.ravel(), covariance=self)

    def matrix(self, some: np.ndarray) -> np.ndarray:
        """The covariance matrix of some of the adjusted rows."""
        rows = self.rows[some]
        gains = [each.gain(rows) for each in self.opinions]
        found = self.all_rows.covariance.matrix(rows=rows) + self._removed(gains, rows, _every_pair)
        if self.published:
            found = found + self._as_published(gains, rows, _every_pair)
            return (found + found.T) / 2
        found = found + self._stated(gains, _every_pair)
        scale = np.sqrt(np.nan_to_num(divide(self.variance, self._unscaled, 0)))[some]
        found = (found + found.T) / 2 * np.outer(scale, scale)
        np.fill_diagonal(found, np.nan_to_num(self.variance[some]))
        return found

    def __call__(self, first: int, second: int) -> float:
        """The covariance of two rows."""
        if not self.opinions:
            return self.all_rows.covariance(*self.rows[[first, second]])
        return float(self.matrix(np.unique([first, second]))[0, -1])

    def carried_over(self) -> np.ndarray:
        """M, such that the error of t* is M times that of t, plus an independent error. That is the regression."""
        design = self.all_rows.covariance.matrix(rows=self.rows)
        taken = sum(_every_pair(each.gain(self.rows), each.link.cross[self.rows]) for each in self.opinions)
        scale = np.sqrt(np.nan_to_num(divide(self.variance, self._unscaled, 0)))
        return scale[:, None] * (np.eye(len(design)) - taken @ generalised_inverse(design))

    @property
    def scores(self) -> Scores:
        """Those of all its opinions together."""
        return Scores(*np.sum([each.scores for each in self.opinions] or np.zeros((1, 2)), axis=0))

    def effect(self) -> Effect:
        """What the first opinion did to the rows."""
        opinion = self.opinions[0]
        link = opinion.link
        evidence = link.evidence
        slopes = link.slopes[self.rows]
        believed = self.fit.estimate + flat(slopes) @ opinion.gap.ravel()
        believed_variance = np.maximum(_row_by_row(opinion.belief.covariance.times(slopes), slopes), 0)
        weights = opinion.weights

        # A row is as surprising as its most surprising part. Among J parts, the largest square is 2 log J by chance.
        surprise = opinion.surprise
        if len(link.make_up) != len(evidence.overlap) * evidence.q or not self.fit.shares:
            surprise = _largest(surprise, axis=1)[:, None]
        meets = (evidence.overlap != 0) & (evidence.n > 0)
        largest = _largest(meets[..., None] * surprise, axis=1)
        by_chance = 2 * np.log(np.maximum(meets.sum(axis=1, keepdims=True), 1))
        surprise = np.sign(largest) * np.sqrt(np.maximum(largest**2 - by_chance, 0))
        return Effect(
            prior=Estimate(believed, np.sqrt(believed_variance)),
            sample=Estimate(
                np.where(self.fit.n > 0, self.fit.estimate, np.nan), np.sqrt(self.fit.variance), self.fit.df
            ),
            combined=self.spread,
            weight=link.of_rows(evidence.held @ weights)[self.rows],
            overall=float(divide(evidence.sizes @ weights, evidence.sizes.sum(), 0)),
            surprise=link.of_rows(surprise.ravel())[self.rows],
        )


def _largest(values: np.ndarray, axis: int) -> np.ndarray:
    """The value that is furthest from zero, with its sign."""
    return np.take_along_axis(values, np.abs(values).argmax(axis=axis, keepdims=True), axis).squeeze(axis)
