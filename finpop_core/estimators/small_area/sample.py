"""A survey laid out by area: every small-area method starts from it, and is compared with its direct estimates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import Keyed, divide
from finpop_core.base.errors import InputError, rows
from finpop_core.base.labels import Label
from finpop_core.base.notes import Note
from finpop_core.base.thresholds import SAME_POPULATION
from finpop_core.design.survey import Survey, checked_survey
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.intervals import impossible_share, within_range
from finpop_core.estimators.results import Details, Result
from finpop_core.estimators.small_area import wording
from finpop_core.estimators.small_area.common import Direct, area_question, area_result, own_spread
from finpop_core.estimators.small_area.nested import usable_design
from finpop_core.estimators.small_area.variances import Own, SmallGroups
from finpop_core.estimators.wording import refuse_any


class Prediction(NamedTuple):
    """Every area's estimate under a model, its mean squared error, and the degrees of freedom of that."""

    estimate: np.ndarray
    mse: np.ndarray
    df: float


def direct_total(weights: np.ndarray, y: np.ndarray, used: np.ndarray, size: float) -> float:
    """The Horvitz-Thompson total or, if the weights count another population than `size`, the weighted mean times it.

    The `used` rows stand in for those with no value.
    """
    mean = (weights * used) @ y / (weights @ used)
    weighted = weights.sum()
    return float(mean * (weighted if abs(weighted / size - 1) <= SAME_POPULATION else size))


class AreaSample:
    """One variable of a survey, in every area of the table of sizes, sampled or not.

    Attributes:
        y: the variable, with zeros in the rows that add nothing.
        used: the rows with a value and a weight, in the subpopulation.
        index: each row's area.
        n, N: each area's used rows, and its size.
    """

    def __init__(self, survey: Survey, variable: str, area: str, sizes: Keyed, notes: Sequence[Note] | None = None):
        self.survey = checked_survey(survey)
        survey.require_one_version([variable, area])
        self.notes = notes = list(survey.notes if notes is None else notes)
        y = columns.numbers(survey.frame, variable)
        code, found = columns.codes(survey.frame, area, complete=True)
        included = survey.included
        self._wanted = wanted = survey.counts_toward_estimates() & (True if included is None else included)
        self._answered = answered = wanted & ~np.isnan(y)
        self.used = used = answered & (survey.weights != 0)
        if not used.any():
            raise InputError(f"No row has a value of '{variable}'.", "Choose another variable.")
        if gaps := (wanted & ~answered).sum():
            notes.append(wording.MISSING_VALUES(variable=variable, rows=gaps))
        if included is not None:
            notes.append(wording.SUBPOPULATION())
        self.y = y = np.where(answered, y, 0)
        self.binary = bool(((y == 0) | (y == 1)).all())
        self.question = area_question(variable, area, self.binary)

        labels, N = columns.keyed(sizes, "area sizes")
        self.labels = labels
        self.N = N
        limits.at_most(len(labels), limits.AREAS, "areas", "Work on one region at a time.")
        self.index = index = columns.locate(found, labels, "area sizes", notes)[code]
        self.n = n = np.bincount(index[used], minlength=len(N))
        sums = (n == 0) & np.isclose(2 * N, N.sum(), rtol=1e-3) & (len(N) > 3)
        refuse_any(
            sums,
            labels,
            "The size of {labels} is the sum of all the others, and it has no sample.",
            "If that row is the total, take it out of the area sizes.",
        )
        self.sampled = n > 0
        refuse_any(
            np.maximum(n, 1) > N,
            labels,
            "The size of area {labels} is below 1, or below its number of sampled units.",
            "Check the area sizes.",
        )
        self.groups = groups = SmallGroups(survey, area, index, N, answered)
        wrong = self.sampled & (groups.rows.sizes <= 0)
        refuse_any(
            wrong,
            labels,
            "The weights add up to zero or less in {labels}, which then has no mean.",
            "Use weights that stay positive, such as raked ones, or larger areas.",
        )
        if groups.conditional:
            notes.append(wording.AREAS_IN_CLUSTERS())

    @property
    def sampled_index(self) -> np.ndarray:
        """Each used row's position among the sampled areas."""
        return np.searchsorted(np.flatnonzero(self.sampled), self.index[self.used])

    def everywhere(self, inside: np.ndarray, outside: np.ndarray | float) -> np.ndarray:
        """From values for the sampled areas and a common one for the others, along the last axis."""
        values = np.full((*inside.shape[:-1], len(self.N)), np.expand_dims(outside, -1), dtype=float)
        values[..., self.sampled] = inside
        return values

    def require_counts(self, what: str) -> None:
        if self.survey.relative_weights:
            raise InputError(
                f"{what} needs weights that count the population, and these are scaled to the sample.",
                "Give the population's size in the design, or choose another method.",
            )

    @cached_property
    def standing_in(self) -> np.ndarray:
        """Per row, what makes an area's answers stand in for its missing values. A total would count those as zeros."""
        areas = self.groups.rows
        whole = areas.sums(self.survey.weights * self._wanted)
        return divide(whole, areas.sizes, 0)[self.index] * self._answered

    @cached_property
    def hajek(self) -> Own:
        own = self.groups.means(self.y)
        return own if self.binary else own._replace(skewness=self.groups.skewness(self.y))

    @cached_property
    def horvitz_thompson(self) -> Own:
        """Each area's weighted total over its known size."""
        self.require_counts("Dividing by the known sizes (estimator='horvitz_thompson')")
        groups = self.groups.rows
        statistic = groups.filled_totals([self.y], self._wanted, 1 / self.N)
        found = self.groups.covariance(groups, statistic)
        estimate, variance = np.where(self.sampled, [statistic.estimate[:, 0], found.variances], np.nan)
        df = np.minimum(found.df, np.maximum(self.groups.clusters - 1, 1))
        return Own(estimate, variance, variance, df)

    def direct(self, own: Own | None = None) -> Direct:
        """What a method is compared with and benchmarked to; weighted means, unless `own` says otherwise."""
        own = own or self.hajek
        whole = self.groups.whole
        spread = own_spread(
            own.estimate,
            own.variance,
            widened=own.unbiased,
            df=own.df,
            n=self.n,
            whole=whole,
            binary=self.binary,
            skewness=own.skewness,
        )
        return Direct(
            self.question,
            labels=self.labels,
            n=self.n,
            sampled=self.sampled,
            whole=whole,
            spread=spread,
            se=np.sqrt(own.variance),
            total=direct_total(self.survey.weights * self._wanted, self.y, self.used, self.N.sum()),
        )

    def unseen(self, unit_variance: np.ndarray | float, unsampled: np.ndarray | float) -> np.ndarray:
        """What the errors of the `unsampled` share of its units add to the variance of each area's mean."""
        return unsampled * unit_variance / self.N * self.survey.fpc

    def clipped(self, estimate: np.ndarray) -> np.ndarray:
        """A linear model can predict a share beyond 0 or 1. The nearer end is then closer to the truth."""
        return np.clip(estimate, 0, 1) if self.binary else estimate

    def result(
        self,
        method: str,
        direct: Direct,
        predicted: Prediction,
        level: float,
        details: Details | None = None,
        **more: np.ndarray,
    ) -> Result:
        """That of a method which rests on a model. `more` holds its own columns."""
        estimate, mse, df = predicted
        spread = Estimate(self.clipped(estimate), np.where(np.isnan(estimate), np.nan, np.sqrt(mse)), df)
        return area_result(
            method,
            direct,
            within_range(spread) if self.binary else spread,
            level,
            self.notes,
            flags={"outside 0-100%": self.binary & impossible_share(estimate)},
            details=details,
            N=self.N,
            **more,
        )

    def covariates(self, names: Sequence[str], means: pd.DataFrame | None) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """The design matrix of the used rows, its population mean in each area, and the names of its columns.

        An area that cannot be predicted has NaN for its means.
        """
        names = columns.names(names)
        X = _with_intercept(self.survey.frame, names, complete=False)
        if (gaps := self.used & np.isnan(X).any(axis=1)).any():
            raise InputError(f"A covariate is missing in {rows(gaps)}.", "Fill it in, or leave that covariate out.")
        population = _with_intercept(area_covariates(self.labels, means, names, self.notes), names, complete=True)
        X = X[self.used]
        indicators = np.isin(X, (0, 1)).all(axis=0) & (X.var(axis=0) > 0)
        percents = indicators & (population > 1 + 1e-9).any(axis=0)
        refuse_any(
            percents,
            ["", *names],
            "{labels} is 0 or 1 in the sample, but some areas' means of it are above 1.",
            "Write 45% as 0.45.",
        )
        return usable_design(X, population, sampled=self.sampled, names=names, labels=self.labels, notes=self.notes)


def _with_intercept(frame: pd.DataFrame, names: Sequence[str], complete: bool) -> np.ndarray:
    return np.column_stack([np.ones(len(frame)), *(columns.numbers(frame, name, complete=complete) for name in names)])


def area_covariates(
    labels: Sequence[Label], means: pd.DataFrame | None, names: Sequence[str], notes: list[Note]
) -> pd.DataFrame:
    """The named columns of a table whose first column is the area, in the order of `labels`."""
    if not names:
        if means is not None and not columns.checked_table(means).empty:
            notes.append(wording.MEANS_UNUSED())
        return pd.DataFrame(index=range(len(labels)))
    if not isinstance(means, pd.DataFrame) or means.empty:
        raise InputError(
            "Covariates need their population mean in every area.",
            "Give a table with the area first, then a column for each.",
        )
    offered = means.iloc[:, 0].tolist()
    columns.check_distinct(offered, "covariate means")
    columns.locate(offered, labels, "area sizes")
    order = columns.locate(labels, offered, "covariate means", notes)
    return pd.DataFrame({name: columns.column(means, name).iloc[order].to_numpy() for name in names})
