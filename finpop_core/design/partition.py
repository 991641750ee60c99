"""The variance engine: groups of a survey's rows, which answer for the covariance of any statistic of theirs.

Without replicates the variance is by Taylor linearisation (Särndal, Swensson and Wretman 1992, sections 4.3 and 5.6).
Each row has a score z, such as w (y - mean) for a mean. With z_hi the sum of the scores in unit i of stratum h,

    V = sum_h (1 - f_h) n_h / (n_h - 1) sum_i (z_hi - mean_h)^2,

and each later stage adds a term of the same form. A domain's scores are zero outside it, so every unit still counts.
V is the variance of the scores' total. For a mean it is divided by the squared sum of weights: see `Statistic.scale`.
After calibration the scores are replaced by their residuals on the calibration variables, as for the GREG estimator.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from finpop_core.base import columns
from finpop_core.base.columns import divide
from finpop_core.design.calibration import Calibration
from finpop_core.design.covariance import Covariance, Credit, Independent, Term
from finpop_core.design.replicates import ReplicateWeights
from finpop_core.design.stages import Stage
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey


@dataclass(frozen=True, eq=False)
class Crossing:
    """How groups lie across one stage. A piece is a unit's part in one group, and a pair is a parent's part.

    A unit with no member of a group counts as a zero there, which is the extended variable of Lehtonen's (5).
    Those zeros are counted, never stored.

    Attributes:
        piece: each row's piece; None if the rows are the units.
        unit, group, pair: those of each piece.
        pair_parent, pair_group: those of each pair.
    """

    stage: Stage
    piece: np.ndarray | None
    unit: np.ndarray
    group: np.ndarray
    pair: np.ndarray
    pair_parent: np.ndarray
    pair_group: np.ndarray

    @classmethod
    def of(cls, stage: Stage, index: np.ndarray, count: int) -> "Crossing":
        level = stage.level
        parent = level.parent
        if level.unit is None:
            piece = None
            unit = level.of_rows
            group = index
        elif count == 1:
            piece = level.unit
            unit = np.arange(len(parent))
            group = np.zeros(len(unit), dtype=np.intp)
        else:
            piece, unit, group = columns.crossed(level.unit, len(parent), index, count)
            parent = parent[unit]
        return cls(stage, piece, unit, group, *columns.crossed(parent, len(level.sampled), group, count))

    @cached_property
    def absent(self) -> np.ndarray:
        """Per pair: the parent's units that have no piece in it."""
        return self.stage.level.sampled[self.pair_parent] - np.bincount(self.pair)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """Per piece."""
        return values if self.piece is None else np.bincount(self.piece, values)

    def gaps(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's total less its pair's mean, and those means."""
        means = np.bincount(self.pair, totals) * self.stage.level.centring[self.pair_parent]
        gaps = means[self.pair]
        return np.subtract(totals, gaps, out=gaps), means

    def squares(self, gaps: np.ndarray, absent_gaps: np.ndarray) -> np.ndarray:
        """Per pair: the stage's factor times the sum of squares over all its parent's units. It overwrites `gaps`."""
        squares = np.bincount(self.pair, np.square(gaps, out=gaps)) + self.absent * absent_gaps**2
        return self.stage.factor[self.pair_parent] * squares

    def variances(self, totals: np.ndarray) -> np.ndarray:
        """What each pair adds to the variance of its group's total: one term of the sum over h above."""
        return self.squares(*self.gaps(totals))

    def term(self, scores: Sequence[np.ndarray]) -> Term:
        units = len(self.stage.level.parent)
        return Term(self.stage, units, self.unit, self.group, [self.totals(each) for each in scores])


class Partition:
    """A survey's rows in `count` groups. Rows that are not `used` add nothing, and stay in the design.

    An estimator builds a Statistic, with `totals` or `ratios` or by hand, and asks for its `covariance`. It need
    not know whether that comes from strata and stages, from replicate weights, or after calibration.

    Example:
        >>> import pandas as pd
        >>> survey = Survey(pd.DataFrame({"y": [1.0, 2, 6]}), sizes=30)
        >>> whole = Partition(survey, np.zeros(3, dtype=int), 1)
        >>> whole.covariance(whole.ratios([np.array([1.0, 2, 6])])).variances.round(2)
        array([2.1])
    """

    def __init__(self, survey: Survey, index: np.ndarray, count: int, used: np.ndarray | None = None) -> None:
        self.survey = survey
        self.index = index
        self.count = count
        self.used = used
        self.weights = survey.weights if used is None else survey.weights * used

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sums of a per-row quantity by group."""
        return np.array([values.sum()]) if self.count == 1 else np.bincount(self.index, values, self.count)

    def per_row(self, values: np.ndarray) -> np.ndarray:
        """A new array with each row's group's value."""
        return np.full(len(self.index), values[0]) if self.count == 1 else values[self.index]

    @cached_property
    def n(self) -> np.ndarray:
        """The used rows in each group."""
        return np.bincount(self.index if self.used is None else self.index[self.used], minlength=self.count)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each group's size, estimated from the weights of its used rows."""
        return self.sums(self.weights)

    def pooled(self, used: np.ndarray | None) -> "Partition":
        """These rows as one group."""
        return Partition(self.survey, np.zeros_like(self.index), 1, used)

    def members(self) -> list[np.ndarray]:
        """The used rows of each group."""
        used = np.arange(len(self.index)) if self.used is None else np.flatnonzero(self.used)
        return np.split(used[np.argsort(self.index[used], kind="stable")], np.cumsum(self.n)[:-1])

    @cached_property
    def crossings(self) -> list[Crossing]:
        return [Crossing.of(stage, self.index, self.count) for stage in self.survey.stages]

    @cached_property
    def clusters(self) -> np.ndarray:
        """How many first-stage units hold each group's used rows."""
        if self.survey.cluster is None:
            return self.n
        first = self.crossings[0]
        return np.bincount(
            first.group if self.used is None else first.group[first.totals(self.used) > 0], None, self.count
        )

    @cached_property
    def df(self) -> np.ndarray:
        """Clusters less strata where the group was sampled, but fewer than the clusters that hold it.

        Where every cluster of a stratum was taken, the stage inside them supplies the degrees of freedom.
        """
        if replicates := self.survey.replicate_weights:
            return np.maximum(np.minimum(replicates.df, self.n - 1), 1)
        found = np.zeros(self.count)
        most = self.clusters
        certain = np.ones(len(self.survey.psus), dtype=bool)
        for crossing in self.crossings:
            stage = crossing.stage
            drawn = certain if crossing is self.crossings[-1] else certain & (stage.fraction < 1)
            own = (stage.level.sampled - 1) * drawn
            found += np.bincount(crossing.pair_group, own[crossing.pair_parent], self.count)
            certain = certain & ~drawn
            if not certain.any():
                break
            certain = certain[stage.level.parent]
            most = self.n
        return np.maximum(np.minimum(found, most - 1), 1)

    @cached_property
    def within_strata(self) -> bool:
        """Every stratum lies in one group, so that the groups are planned."""
        return len(self.crossings[0].pair_parent) == len(self.survey.psus)

    @cached_property
    def enumerated(self) -> np.ndarray:
        """Per group: every unit that could belong to it was observed."""
        first_stage, *later = self.survey.stages
        partial = first_stage.fraction < 1
        stratum = first_stage.level.parent
        for stage in later:
            partial[stratum[stage.fraction < 1]] = True
            stratum = stratum[stage.level.parent]
        census = not partial.any()
        if census or partial.all() or not self.within_strata:
            return np.full(self.count, census)
        first = self.crossings[0]
        return np.bincount(first.pair_group, partial[first.pair_parent], self.count) == 0

    def _masked(self, values: np.ndarray) -> np.ndarray:
        return values if self.used is None else values * self.used

    def totals(self, outcomes: Sequence[np.ndarray], times: np.ndarray | float = 1.0) -> Statistic:
        """Horvitz-Thompson totals of each outcome, multiplied by `times`."""
        scores = [self.weights * y for y in outcomes]
        scale = np.broadcast_to(times, self.count)

        def formula(sums: np.ndarray) -> np.ndarray:
            return sums * scale[:, None]

        estimate = formula(np.column_stack([self.sums(z) for z in scores]))
        return Statistic(estimate, scores, scale, [self._masked(y) for y in outcomes], formula)

    def ratios(
        self, outcomes: Sequence[np.ndarray], over: np.ndarray | None = None, times: np.ndarray | float = 1.0
    ) -> Statistic:
        """Each outcome's total divided by that of `over`, multiplied by `times`. With no `over`, Hájek means.

        The Taylor score of a ratio R = Y / X is w (y - R x) / X. The division by X is left to the statistic's `scale`.
        """
        base = self.weights if over is None else self.weights * over
        bottom = self.sizes if over is None else self.sums(base)
        times = np.broadcast_to(times, self.count)
        ratios = []
        scores = []
        for y in outcomes:
            ratios.append(divide(self.sums(self.weights * y), bottom))
            z = self.per_row(np.nan_to_num(ratios[-1]))
            if over is not None:
                z *= over
            np.subtract(y, z, out=z)
            scores.append(np.multiply(z, self.weights, out=z))
        values = [*outcomes, np.broadcast_to(1.0, len(base)) if over is None else over]

        def formula(sums: np.ndarray) -> np.ndarray:
            return divide(sums[..., :-1], sums[..., -1:]) * times[:, None]

        estimate = np.column_stack(ratios) * times[:, None]
        return Statistic(
            estimate,
            scores=scores,
            scale=divide(times, bottom),
            columns=[self._masked(y) for y in values],
            formula=formula,
            base=base,
        )

    def filled_totals(self, outcomes: Sequence[np.ndarray], wanted: np.ndarray, times: np.ndarray) -> Statistic:
        """Totals over the `wanted` rows, multiplied by `times`, in which the used rows stand in for the others.

        That is the Hájek mean of the used rows times the weight of all the wanted ones.
        """
        if self.n.sum() == wanted.sum():
            return self.totals(outcomes, times)
        means = self.ratios(outcomes)
        everyone = self.survey.weights * wanted
        size = self.sums(everyone)
        stretch = self.per_row(size * np.nan_to_num(means.scale))
        centres = (self.per_row(each) for each in np.nan_to_num(means.estimate).T)
        return Statistic(
            means.estimate * (size * times)[:, None],
            [z * stretch + everyone * centre for z, centre in zip(means.scores, centres, strict=True)],
            np.where(self.n > 0, times, np.nan),
            [*means.columns, wanted.astype(float)],
            lambda sums: means.formula(sums[..., :-1]) * sums[..., -1:] * times[:, None],
        )

    def share_above(self, y: np.ndarray, values: np.ndarray) -> Statistic:
        """The share of each group above its one of `values`. Where ties leave nothing above, the share at it."""
        at = self.per_row(values)
        above = np.where(self.per_row(self.sums(self._masked(y > at)) > 0), y > at, y >= at)
        return self.ratios([above.astype(float)])

    def squares(self, averages: Statistic) -> np.ndarray:
        """Groups x outcomes: sum w (y - mean)^2, from the scores z = w (y - mean) of some `ratios`."""
        weights = (
            self.weights if self.used is None and self.survey.all_count else np.where(self.weights, self.weights, 1)
        )
        return np.column_stack([self.sums(z * z / weights) for z in averages.scores])

    def covariance(self, statistic: Statistic) -> Covariance:
        """The covariance of a statistic's estimates under the survey's design, with their degrees of freedom."""
        survey = self.survey
        if statistic.across:
            found = self.pooled(self.used).covariance(statistic.across)
            variances = np.where(np.isnan(statistic.estimate.ravel()), np.nan, found.variances)
            return replace(found, variances=variances, df=np.repeat(self.df, len(statistic.scores)))
        calibration = survey.calibration
        if replicates := survey.replicate_weights:
            found = self._replicated(statistic, replicates)
        else:
            found = self.linearised(statistic, self.crossings)
            if calibration:
                found = self._credited(found, statistic, calibration)
        if not calibration:
            return found
        reach = np.column_stack([self.sums(np.abs(z)) * np.abs(statistic.scale) for z in statistic.scores]).ravel()
        fixed = (reach > 0) & (found.variances <= (1e-11 * reach) ** 2) & (found.emptied == 0)
        return replace(found, variances=np.where(fixed, 0, found.variances), exact=found.exact | fixed)

    def wrap(self, statistic: Statistic, variances: np.ndarray, terms: Sequence[Term]) -> Covariance:
        """A Covariance from the variance of each estimate's sum of scores."""
        each = len(statistic.scores)
        scale, df, exact = (np.repeat(values, each) for values in (statistic.scale, self.df, self.enumerated))
        found = variances * scale**2
        return Covariance(
            found, df=df, scale=scale, terms=tuple(terms), exact=exact, emptied=np.zeros(len(scale), dtype=int)
        )

    def linearised(self, statistic: Statistic, crossings: Sequence[Crossing]) -> Covariance:
        """The Taylor variance: the sum of the stages' variances of the scores."""
        terms = [crossing.term(statistic.scores) for crossing in crossings]
        variances = np.zeros((len(statistic.scores), self.count))
        for crossing, term in zip(crossings, terms, strict=True):
            variances += [np.bincount(crossing.pair_group, crossing.variances(z), self.count) for z in term.totals]
        return self.wrap(statistic, variances.T.ravel(), terms)

    def _credited(self, plain: Covariance, statistic: Statistic, calibration: Calibration) -> Covariance:
        """The GREG variance, that of the residuals on the calibration variables: V(z) - 2 b' C(X, z) + b' V(X) b."""
        n = self.survey.n
        count = len(plain.scale)
        stages = self.survey.stages
        slopes = calibration.slopes(Term(Independent(), n, np.arange(n), self.index, statistic.scores).table(count))
        X = [calibration.unit_totals(stage.level.of_rows, len(stage.level.parent)) for stage in stages]
        T = [term.table(count) for term in plain.terms]
        own, shared = (
            np.sum([stage.products(x, each) for stage, x, each in zip(stages, X, tables, strict=True)], axis=0)
            for tables in (X, T)
        )
        squared_scale = plain.scale**2
        before = divide(plain.variances, squared_scale, 0)
        left = before + np.einsum("pk,pk->k", slopes, own @ slopes - 2 * shared)
        # Where the totals explain nearly everything, that difference is mostly rounding: form the residuals instead.
        raw = sum(x.power(2).sum(axis=0) for x in X) @ slopes**2
        if len(doubtful := np.flatnonzero(left < 1e-7 * (before + raw))):
            left[doubtful] = 0
            for stage, x, table in zip(stages, X, T, strict=True):
                scores = table.tocsc()
                rows = x.tocsr()
                for column in doubtful:
                    residuals = scores[:, [column]].toarray() - rows @ slopes[:, [column]]
                    left[column] += max(np.vdot(residuals, stage.weigh(residuals)), 0)
        return replace(plain, variances=left * squared_scale, credit=Credit(slopes, shared, own))

    def _replicated(self, statistic: Statistic, replicates: ReplicateWeights) -> Covariance:
        """scale * sum_r rscale_r (theta_r - centre)^2. A replicate in which a group is empty is left out for it."""
        factors = replicates.declared.factors[:, None]
        count = len(replicates.values)
        if statistic.refit is None:
            index, cells = statistic.cells or (self.index, self.count)
            estimates = statistic.formula(replicates.totals(index, cells, statistic.columns))
        else:
            estimates = np.array([statistic.refit(replicates.column(at)) for at in range(count)])
        estimates = estimates.reshape(count, -1)
        full = statistic.estimate.ravel()
        defined = np.isfinite(estimates)
        gaps = np.where(defined, estimates - full, 0)
        if replicates.declared.centre == "mean":
            counted = defined & (factors > 0)
            gaps -= divide((gaps * counted).sum(axis=0), counted.sum(axis=0), 0) * defined
        gaps = np.where(np.abs(gaps) > 1e-14 * np.abs(full), gaps, 0)
        loadings = gaps * np.sqrt(factors)
        df = np.repeat(self.df, len(statistic.scores))
        estimated = np.isfinite(full)
        found = Covariance.of_loadings(loadings, df, exact=np.zeros_like(estimated))
        return replace(
            found,
            variances=np.where(estimated, found.variances, np.nan),
            emptied=np.where(estimated, count - defined.sum(axis=0), 0),
        )

    def by_stratum(self, statistic: Statistic, row: int) -> tuple[np.ndarray, np.ndarray]:
        """Per stratum, the variance of one estimate: the part that more clusters would cut, and the rest.

        Replicates and calibration do not split by stratum, so there each stratum keeps its share of the plain variance.
        """
        group, outcome = divmod(row, len(statistic.scores))
        parts = []
        strata = len(self.survey.psus)
        stratum = np.arange(strata)
        for crossing in self.crossings:
            added = crossing.variances(crossing.totals(statistic.scores[outcome])) * (crossing.pair_group == group)
            parts.append(np.bincount(stratum[crossing.pair_parent], added, strata))
            stratum = stratum[crossing.stage.level.parent]
        whole = self.covariance(statistic).variances[row]
        shares = np.array(parts) * divide(whole, np.sum(parts), 0)
        return shares[0], shares[1:].sum(axis=0)
