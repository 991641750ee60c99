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
from functools import cached_property, partial

import numpy as np
from scipy import special

from finpop_core.base.columns import divide
from finpop_core.design.algebra import generalised_inverse
from finpop_core.estimators.beliefs import Belief, PartsCovariance
from finpop_core.estimators.estimate import Estimate, bernoulli_variance
from finpop_core.estimators.evidence import Evidence, scaled
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, Scores, surprise_at_a_mean, surprise_at_a_share
from finpop_core.estimators.link import Link, by_part, flat

# Each opinion, with its B Omega for some rows.
Gains = list[tuple["Opinion", np.ndarray]]
# Joins two sets of rows x K x q: either row by row, or every row with every row.
Product = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _row_by_row(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...kq,...kq->...", first, second)


def _every_pair(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return flat(first) @ flat(second).T


def _variance_by_part(rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """... x rows x K: the variance that each row takes from each part, if the parts' covariances are `blocks`."""
    return np.einsum("...q,...q->...", by_part(rows, blocks), rows)


def lifted(values: np.ndarray, floor: np.ndarray, total: np.ndarray | None = None) -> np.ndarray:
    """Values raised to their floors. The others along the last axis pay for it in proportion, so the sum is kept."""
    added_up = partial(np.nansum, axis=-1, keepdims=True)
    total = added_up(values) if total is None else total
    room = np.maximum(values - floor, 0)
    spare = np.maximum(total - added_up(floor), 0)
    return floor + room * divide(spare, added_up(room), 0)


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

    @property
    def evidence(self) -> Evidence:
        return self.link.evidence

    @cached_property
    def _of_finite_parts(self) -> np.ndarray:
        """The mean of N units varies about the average of an endless part by a unit's variance over N."""
        return scaled(self.belief.unit_variance, self.evidence.finite)

    @cached_property
    def prior_covariance(self) -> PartsCovariance:
        """C."""
        return self.belief.covariance + self._of_finite_parts

    @cached_property
    def sampling_variance(self) -> np.ndarray:
        """The V_k in Omega: a unit's variance, times the design's V / s^2."""
        return scaled(self.belief.unit_variance, self.evidence.variance_ratio) * self.shrink

    @cached_property
    def _gap_covariance(self) -> PartsCovariance:
        """V + C, the covariance of m - g."""
        return self.prior_covariance + self.sampling_variance

    @property
    def gap(self) -> np.ndarray:
        """m - g."""
        return self.belief.mean - self.evidence.estimate

    def gain(self, rows: np.ndarray) -> np.ndarray:
        """B Omega for some rows."""
        return self._gap_covariance.solve(by_part(self.link.slopes[rows], self.sampling_variance))

    def _moves(self, V: np.ndarray) -> np.ndarray:
        """How far the parts move, ... x K x q, if g errs about them by V. For the finite parts it is Omega (m - g)."""
        return by_part(self._gap_covariance.solve(self.gap[..., None, :, :]), V)[..., 0, :, :]

    @property
    def shift(self) -> np.ndarray:
        """B Omega (m - g) for all rows."""
        return flat(self._moves(self.sampling_variance)) @ flat(self.link.slopes).T

    def averages(self) -> tuple[np.ndarray, np.ndarray]:
        """The adjusted mean (... x K x q) and covariance of each part's average, were the part endless."""
        V = self.sampling_variance + self._of_finite_parts
        return self.evidence.estimate + self._moves(V), V - V @ self._gap_covariance.inverse_blocks @ V

    @cached_property
    def unmeasured(self) -> np.ndarray:
        """The evidence's F. For a silent mean it is at least what the belief expects."""
        evidence = self.evidence
        unmeasured = evidence.unmeasured * self.shrink
        if evidence.of_means:
            return np.maximum(unmeasured, scaled(self.sampling_variance, evidence.silent))
        return unmeasured

    def at_the_samples_shares(self, gain: np.ndarray) -> np.ndarray:
        """B Omega, scaled so that C counts as if the opinion had expected the shares that were sampled.

        A unit's variance depends on the shares. That of the opinion gives good weights, but it is no posterior
        variance: 30 of 100 with an opinion of 10% worth 2 would have half the Beta posterior's standard error.
        """
        if self.evidence.of_means:
            return gain
        sampled = self.link.within_parts * self.shrink + self.unmeasured
        if self.link.fit.shares:
            ratio = divide(_variance_by_part(gain, sampled), _variance_by_part(gain, self.sampling_variance), 0)
        else:
            # Totals must still add up, so all their rows take one factor.
            ratio = divide(np.linalg.trace(sampled), np.linalg.trace(self.sampling_variance), 0)[..., None, :]
        return gain * np.sqrt(np.maximum(ratio, 0))[..., None]

    @cached_property
    def weights(self) -> np.ndarray:
        """The opinion's weight in each part: how far the part follows when the belief about every part moves by 1."""
        count, q = self.evidence.estimate.shape
        # Shares can only move in the q - 1 directions that keep their sum.
        moves = np.eye(q) - (q > 1) / q
        solved = self._gap_covariance.solve(np.repeat(moves[:, None], count, axis=1))
        followed = by_part(solved, self.sampling_variance)
        return np.clip(np.einsum("aka->k", followed) / np.trace(moves), 0, 1)

    @cached_property
    def _predictive(self) -> PartsCovariance:
        """The covariance of g as the expert foresees it. A mean has at least the variance that the sample shows."""
        evidence = self.evidence
        if not evidence.of_means:
            return self._gap_covariance
        shown = scaled(evidence.unit_or_pooled, evidence.variance_ratio)
        return self.prior_covariance + np.maximum(self.sampling_variance, shown)

    @property
    def surprise(self) -> np.ndarray:
        """K x q: how far the sample lies above the belief, in standard deviations."""
        evidence = self.evidence
        measure = surprise_at_a_mean if evidence.of_means else surprise_at_a_share
        spoken_of = (evidence.n > 0) & self.belief.unit_variance.any(axis=(1, 2))
        return measure(evidence.estimate, self.belief.mean, self._predictive.diagonal) * spoken_of[:, None]

    @property
    def scores(self) -> Scores:
        """How well the belief foresaw g, and how well a vague one would have (Schmidli and others 2014)."""
        evidence = self.evidence
        belief = self.belief
        if evidence.of_means:
            unit = np.where(evidence.unit_or_pooled > 0, evidence.unit_or_pooled, belief.unit_variance)
            return scores_of_means(self._predictive, self.gap, unit=unit, counted=evidence.n > 0)
        # Dirichlet-multinomials of the effective counts: at the belief's worth, and for the uniform distribution.
        counts = evidence.effective_n[:, None] * evidence.estimate.clip(0)
        within = np.linalg.trace(belief.unit_variance)
        worth = np.minimum(divide(within, belief.covariance.diagonal.sum(axis=-1), 0), 1e9)[..., None]
        masses = np.where(worth > 1e-6, worth * belief.mean, 1)
        by_parts = _dirichlet_multinomial(counts, masses) - _dirichlet_multinomial(counts, np.ones(evidence.q))
        odds = by_parts.sum(axis=-1)
        return Scores(odds, np.zeros_like(odds))

    def effect_on_whole(self, categories: np.ndarray) -> Effect:
        """For an opinion about the population: what it does to the population's mean, or to these of its shares."""
        link = self.link.whole()
        return Adjustment(link.fit, [replace(self, link=link)], categories).effect()


def scores_of_means(foreseen: PartsCovariance, gap: np.ndarray, *, unit: np.ndarray, counted: np.ndarray) -> Scores:
    """N(m - g; 0, C + V), and N(0; 0, C + V + s^2): the vague belief is centred on the sample, and worth one unit."""
    return Scores(foreseen.normal_log_density(gap, counted), (foreseen + unit).normal_log_density(0 * gap, counted))


def joint_scores(opinions: Sequence[Opinion]) -> Scores:
    """Those of several opinions together, or of none."""
    return Scores(*np.sum([each.scores for each in opinions] or np.zeros((1, 2)), axis=0))


def _log_rising(start: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The log of the rising factorial start (start + 1) ... (start + count - 1)."""
    return special.gammaln(start + count) - special.gammaln(start)


def _dirichlet_multinomial(counts: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """The log chance of one sequence of units with these counts."""
    each = _log_rising(masses, counts).sum(axis=-1)
    return each - _log_rising(masses.sum(axis=-1), counts.sum(axis=-1))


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

        gains = [(each, each.gain(rows)) for each in opinions]
        # The rows in which the design shows no variance.
        lacking = self.fit.spread.no_variance
        sampled = self._sampled(gains)
        before, unmeasured = (each * lacking for each in self._unmeasured(gains))
        from_design = sampled + unmeasured
        variance = unscaled = from_design + self._stated(gains, _row_by_row)
        self.from_sample = divide(sampled, unscaled, 1)
        if fit.shares and opinions:
            variance = self._at_adjusted_shares(self.fit.variance * self.shrink + before, unscaled, lacking)
            # A share with no variance of either kind takes its limits from the sample's size alone.
            self.from_sample = np.where(~lacking | (before > 0), divide(from_design, unscaled, 1), 1)
        # A row in one cluster shows no variance. It gets some only from an opinion about a part of its own.
        lone = self.fit.lone & lacking
        if lone.any():
            for opinion in opinions:
                lone &= (opinion.link.fraction[rows] < 1 - 1e-9).all(axis=1)
        self.variance = np.where(lone, np.nan, variance)
        self._rescaling = np.sqrt(np.nan_to_num(divide(self.variance, unscaled, 0)))
        self._reported = self.variance
        if self.published:
            self._reported = np.maximum(sampled + self._as_published(gains, rows, _row_by_row), 0)

    def _possible(self, estimate: np.ndarray, additive: bool) -> np.ndarray:
        """The rule is linear, so a strong opinion far from the sample can take a row below what is possible."""
        fit = self.all_rows
        if self.published or not (estimate < fit.floor).any():
            return estimate
        floor = np.where(fit.exact | np.isinf(fit.floor), fit.estimate, fit.floor)
        if fit.shares:
            domains = len(self.opinions[0].evidence.overlap)
            floor = floor.reshape(domains, -1)
            return lifted(estimate.reshape(-1, *floor.shape), floor).reshape(estimate.shape)
        raised = lifted(estimate, floor) if additive else np.maximum(estimate, floor)
        return np.where(self.allows_negative[..., None], estimate, raised)

    @property
    def allows_negative(self) -> np.ndarray:
        """An expert who expects a negative mean knows of values that the sample does not show."""
        return np.array((self.opinions[0].belief.mean < 0).any(axis=(-2, -1)) if self.opinions else False)

    def _sampled(self, gains: Gains) -> np.ndarray:
        """The diagonal of Var(t - B Omega g), from the design."""
        variance = self.fit.variance
        if len(gains) == 1:
            [(opinion, gain)] = gains
            if opinion.link.rows_are_parts and not opinion.prior_covariance.shared.size:
                return (1 - flat(gain).sum(axis=-1)) ** 2 * variance * self.shrink
        return np.maximum(variance + self._removed(gains, self.rows, _row_by_row), 0) * self.shrink

    def _removed(self, gains: Gains, rows: np.ndarray, product: Product) -> np.ndarray | float:
        """Var(t - B Omega g) less Var(t): -2 B Omega Cov(g, t) + B Omega V Omega' B'."""
        change: np.ndarray | float = 0.0
        for opinion, gain in gains:
            link = opinion.link
            change = change - 2 * product(gain, link.cross[rows])
            for other, other_gain in gains:
                covariance = other.evidence.covariance
                between = link.among_parts if other is opinion else link.evidence.covariance.matrix(covariance)
                change = change + product((flat(gain) @ between).reshape(other_gain.shape), other_gain)
        return change

    def _stated(self, gains: Gains, product: Product) -> np.ndarray | float:
        """B Omega C Omega' B'."""
        stated: np.ndarray | float = 0.0
        for opinion, gain in gains:
            rescaled = opinion.at_the_samples_shares(gain)
            stated = stated + product((opinion.prior_covariance + opinion.belief.scatter).times(rescaled), rescaled)
        return stated

    def _unmeasured(self, gains: Gains) -> tuple[np.ndarray | float, np.ndarray | float]:
        """What their parts' F gives the rows, before and after. It counts where the design shows no variance."""
        before: np.ndarray | float = 0.0
        after: np.ndarray | float = 0.0
        rows = self.rows
        for opinion, gain in gains:
            link = opinion.link
            slopes = link.slopes[rows]
            unmeasured = opinion.unmeasured
            whole = _variance_by_part(slopes, unmeasured)
            # A row that is a third of its part has three times the variance, and the opinion bears on a third of it.
            apart = whole * np.maximum(divide(1, link.fraction[rows], 1) - 1, 0)
            before = before + (apart + whole).sum(axis=-1)
            after = after + (apart + _variance_by_part(slopes - gain, unmeasured)).sum(axis=-1)
        return before, after

    def _at_adjusted_shares(self, before: np.ndarray, after: np.ndarray, lacking: np.ndarray) -> np.ndarray:
        """A share's variance is p (1 - p) over an effective size, which grows by what the opinion takes away."""
        fit = self.fit
        sampled = bernoulli_variance(fit.estimate)
        adjusted = np.maximum(bernoulli_variance(self.estimate), 0)
        kept = np.minimum(divide(after, before, 1), 1)
        # Where the sample shows no variance, its size stands in for its effective size, as for Korn and Graubard.
        simple = divide(self.shrink, fit.n) * (before > 0)
        counted = lacking & ~(fit.lone & (sampled > 1e-12))
        # Such a share has variance only as far as the opinion moves it, so that a faint one leaves the sample's result.
        variance = np.where(counted, simple * abs(adjusted - sampled), divide(before, sampled, 0) * adjusted)
        return kept * np.where(sampled < -1e-12, before, variance)

    def _as_published(self, gains: Gains, rows: np.ndarray, product: Product) -> np.ndarray | float:
        """What the published model adds to Var(t - B Omega g): C as stated, and its V_k in place of the design's."""
        added: np.ndarray | float = 0.0
        for opinion, gain in gains:
            left = opinion.link.slopes[rows] - gain
            replaced = (opinion.sampling_variance - opinion.link.within_parts * self.shrink) * opinion.published
            added = added + product(opinion.prior_covariance.times(gain), gain) + product(by_part(left, replaced), left)
        return added

    @property
    def spread(self) -> Estimate:
        """t*, with the design's degrees of freedom divided by the share of the variance that comes from the sample."""
        df = np.minimum(divide(self.fit.df, self.from_sample, np.inf), 1e15)
        return Estimate(self.estimate.ravel(), np.sqrt(self._reported).ravel(), df.ravel(), covariance=self)

    def matrix(self, some: np.ndarray) -> np.ndarray:
        """The covariance matrix of some of the adjusted rows."""
        rows = self.rows[some]
        gains = [(each, each.gain(rows)) for each in self.opinions]
        found = self.all_rows.covariance.matrix(rows=rows) + self._removed(gains, rows, _every_pair)
        found += self._as_published(gains, rows, _every_pair) if self.published else self._stated(gains, _every_pair)
        found = (found + found.T) / 2
        if self.published:
            return found
        rescaling = self._rescaling[some]
        found *= np.outer(rescaling, rescaling)
        np.fill_diagonal(found, np.nan_to_num(self.variance[some]))
        return found

    def __call__(self, first: int, second: int) -> float:
        """The covariance of two rows."""
        if not self.opinions:
            return self.all_rows.covariance(*self.rows[[first, second]])
        return float(self.matrix(np.unique([first, second]))[0, -1])

    def carried_over(self) -> tuple[np.ndarray, np.ndarray]:
        """The regression M of the error of t* on that of t, and the covariance which it explains."""
        rows = self.rows
        design = self.all_rows.covariance.matrix(rows=rows)
        taken = sum(_every_pair(each.gain(rows), each.link.cross[rows]) for each in self.opinions)
        M = self._rescaling[:, None] * (np.eye(len(design)) - taken @ generalised_inverse(design))
        return M, M @ design @ M.T

    def effect(self) -> Effect:
        """What the first opinion did to the rows."""
        opinion = self.opinions[0]
        link = opinion.link
        evidence = link.evidence
        fit = self.fit
        rows = self.rows
        slopes = link.slopes[rows]
        believed = fit.estimate + flat(slopes) @ opinion.gap.ravel()
        believed_variance = np.maximum(_row_by_row(opinion.belief.covariance.times(slopes), slopes), 0)
        weights = opinion.weights

        # A row is as surprising as its most surprising part. Among J parts, the largest square is 2 log J by chance.
        surprise = opinion.surprise
        # Only an opinion on the rows' own shares has a surprise for each category. One on sizes has no make-up in them.
        if not (fit.shares and link.make_up.any()):
            surprise = _largest(surprise, axis=1)[:, None]
        meets = (evidence.overlap != 0) & (evidence.n > 0)
        largest = _largest(meets[..., None] * surprise, axis=1)
        by_chance = 2 * np.log(np.maximum(meets.sum(axis=1, keepdims=True), 1))
        surprise = np.sign(largest) * np.sqrt(np.maximum(largest**2 - by_chance, 0))
        return Effect(
            prior=Estimate(believed, np.sqrt(believed_variance)),
            sample=Estimate(np.where(fit.n > 0, fit.estimate, np.nan), np.sqrt(fit.variance), fit.df),
            combined=self.spread,
            weight=link.of_rows(evidence.held @ weights)[rows],
            overall=float(divide(evidence.sizes @ weights, evidence.sizes.sum(), 0)),
            surprise=link.of_rows(surprise.ravel())[rows],
        )


def _largest(values: np.ndarray, axis: int) -> np.ndarray:
    """The value that is furthest from zero, with its sign."""
    return np.take_along_axis(values, np.abs(values).argmax(axis=axis, keepdims=True), axis).squeeze(axis)
