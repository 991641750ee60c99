"""Predictive margins: each group's mean as it would be if it had everyone's mix of some other variables.

A weighted linear model is fitted, or a logistic one for a share. Everyone is predicted as if they were in each group,
and the predictions are averaged (Graubard and Korn 1999).
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, quoted
from finpop_core.base.labels import text
from finpop_core.design.algebra import dependent_columns
from finpop_core.design.covariance import Covariance
from finpop_core.design.imputation import rubin
from finpop_core.design.statistic import Statistic
from finpop_core.design.survey import Survey
from finpop_core.estimators import wording
from finpop_core.estimators.direct.standardising import Allowing
from finpop_core.estimators.estimate import bernoulli_variance
from finpop_core.estimators.question import Question

MOST_TERMS = 200
MOST_STEPS = 60
# A group is extrapolated if this share of the population lies outside its range of some variable.
MOST_OUTSIDE = 0.25


class Model:
    """One outcome's regression on X, whose first `groups` columns mark the groups."""

    def __init__(self, X: np.ndarray, y: np.ndarray, weights: np.ndarray, groups: int, logistic: bool) -> None:
        self.X = X
        self.y = y
        self.groups = groups
        self.logistic = logistic
        self.weights = weights
        self.beta = np.zeros(X.shape[1])
        self.beta, self.inverse, self.fitted = self._solved(weights)
        # A row's linearised value for the coefficients is J^-1 x times this.
        self.residuals = weights * (y - self.fitted)
        self._refits = {hash(weights.tobytes()): self.beta}

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return special.expit(eta) if self.logistic else eta

    def slope(self, mean: np.ndarray) -> np.ndarray:
        """The derivative of the mean by the linear predictor."""
        return bernoulli_variance(mean) if self.logistic else np.ones(len(mean))

    def _solved(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The root of sum w x (y - mean) = 0 by Newton's method, the inverse of its information J, and the means."""
        X = self.X
        beta = self.beta
        mean = self.mean(X @ beta)
        for _ in range(MOST_STEPS):
            inverse = np.linalg.pinv(X.T @ (X * (weights * self.slope(mean))[:, None]), 1e-14, hermitian=True)
            beta = beta + inverse @ (X.T @ (weights * (self.y - mean)))
            before = mean
            mean = self.mean(X @ beta)
            if not self.logistic or np.abs(mean - before).max() < 1e-8:
                break
        return beta, inverse, mean

    def coefficients(self, weights: np.ndarray) -> np.ndarray:
        """Under the survey's weights, or a replicate's."""
        if (key := hash(weights.tobytes())) not in self._refits:
            self._refits[key] = self._solved(weights)[0]
        return self._refits[key]

    def predictions(self, beta: np.ndarray) -> list[np.ndarray]:
        """Everyone's, as if in each group."""
        groups = self.groups
        rest = self.X[:, groups:] @ beta[groups:]
        return [self.mean(rest + level) for level in beta[:groups]]

    def margins(self, weights: np.ndarray) -> np.ndarray:
        """Each group's average prediction. NaN for a group that the weights leave empty."""
        found = np.array([weights @ each for each in self.predictions(self.coefficients(weights))]) / weights.sum()
        return np.where(weights @ self.X[:, : self.groups] > 0, found, np.nan)

    def scores(self) -> list[np.ndarray]:
        """Each margin's linearised values: the part from the mix of covariates, plus that from the coefficients."""
        shares = self.weights / self.weights.sum()
        found = []
        for group, predicted in enumerate(self.predictions(self.beta)):
            of_the_mix = shares * (predicted - shares @ predicted)
            slopes = shares * self.slope(predicted)
            gradient = slopes @ self.X
            gradient[: self.groups] = 0
            gradient[group] = slopes.sum()
            found.append(of_the_mix + self.residuals * (self.X @ (self.inverse @ gradient)))
        return found


def _terms(frame: pd.DataFrame, name: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    """A number as it is. A category has an indicator for each value but the first."""
    if pd.api.types.is_numeric_dtype(columns.column(frame, name)):
        return {name: columns.numbers(frame, name)[rows]}
    index, labels = columns.codes(frame, name)
    present = np.flatnonzero(np.bincount(index[rows]))
    limits.at_most(len(present), MOST_TERMS, f"categories in '{name}'", "Merge some, or leave it out.")
    indicators = {f"{name}: {text(labels[at])}": index[rows] == at for at in present[1:]}
    return indicators or {name: np.zeros(rows.sum())}


class Adjusted(Allowing):
    """A sample whose `averages` are predictive margins, allowing for the columns `names`."""

    how = "adjusted"

    def __init__(self, survey: Survey, question: Question, names: Sequence[str]) -> None:
        super().__init__(survey, question, names)
        self.names = list(names)
        notes = self.notes
        notes.append(wording.ADJUSTED(columns=quoted(names, 20)))
        self._keep_complete_rows(names)
        self.sampled = sampled = np.flatnonzero(self.n).tolist()
        self.group_names = [text(self.domain_labels[group]) for group in sampled]
        count = len(sampled)
        outcomes = self.outcomes()
        used = self.used
        weights = self.weights[used]
        terms = {term: x for name in names for term, x in _terms(survey.frame, name, used).items()}
        limits.at_most(len(terms) + count, MOST_TERMS, "terms and groups", "Merge some categories.")
        cells = survey.n * (len(terms) + count * len(outcomes))
        limits.at_most(cells, limits.CELLS, "rows times terms", "Ask for one category, or for fewer groups.")
        X = self._design_matrix(terms, count)
        self._note_extrapolation(X, weights, count)
        self.models = [Model(X, y[used], weights, count, question.of_shares) for y in outcomes]
        self.whole = self.everyone()
        [df] = self.whole.df
        parameters = X.shape[1]
        self.residual_df = df + 1 - parameters
        if self.residual_df < 1:
            notes.append(wording.MANY_TERMS(terms=parameters, df=df))
        if len(outcomes) > 2:
            notes.append(wording.MODEL_PER_CATEGORY())
        for model in self.models:
            self._note_separation(model)

    def _keep_complete_rows(self, names: Sequence[str]) -> None:
        lacking = np.array([columns.column(self.survey.frame, name).isna() for name in names]) & self.used
        lost = lacking.any(axis=0)
        count = lost.sum()
        if count == self.used.sum():
            raise InputError(f"No row has a value of all of {quoted(names)}.", "Allow for fewer columns.")
        if count:
            which = quoted(compress(names, lacking.any(axis=1)))
            share = self.weights[lost].sum() / self.weights.sum()
            self.notes.append(wording.COVARIATE_MISSING(rows=count, share=share, columns=which))
            self.narrow(~lost)

    def _design_matrix(self, terms: dict[str, np.ndarray], count: int) -> np.ndarray:
        """The `count` groups' indicators, then the terms that add something, centred and scaled."""
        index = self.domains.index[self.used]
        indicators = [index == group for group in self.sampled]
        X = np.array([*indicators, *terms.values()], dtype=float).T
        covariates = X[:, count:]
        centres = covariates.mean(axis=0)
        scales = np.ptp(covariates, axis=0)
        covariates -= centres
        covariates *= columns.divide(1, scales, 0)
        gram = X.T @ X
        idle = dependent_columns(gram[count:, count:])
        names = np.array(list(terms), dtype=object)
        if idle.any():
            self.notes.append(wording.IDLE_TERMS(terms=quoted(names[idle])))
        useful = ~idle
        kept = np.append(np.ones(count, dtype=bool), useful)
        self.terms = names[useful]
        parameters = kept.sum()
        if parameters >= len(X):
            raise InputError(f"The model has {parameters} terms for {len(X)} rows.", "Allow for fewer columns.")
        if (confounded := dependent_columns(gram[np.ix_(kept, kept)])[count:]).any():
            raise InputError(
                f"The groups do not overlap in {quoted(self.terms[confounded])}, so the two cannot be told apart.",
                "Do not allow for it.",
            )
        # This takes the coefficients to the usual ones: with an intercept, and in the columns' own units.
        self._usual = np.diag(np.append(np.ones(count), 1 / scales[useful]))
        self._usual[1:count, 0] = -1
        self._usual[0, count:] = -centres[useful] / scales[useful]
        return X if kept.all() else X[:, kept]

    def _note_extrapolation(self, X: np.ndarray, weights: np.ndarray, count: int) -> None:
        step = 1 + len(X) // 20_000
        some = X[::step]
        terms = some[:, count:]
        found = []
        for at, name in enumerate(self.group_names):
            rows = some if self.n[self.sampled[at]] > 1000 * step else X
            own = rows[rows[:, at] > 0, count:]
            outside = (terms < own.min(axis=0, initial=np.inf)) | (terms > own.max(axis=0, initial=-np.inf))
            if (far := np.average(outside, axis=0, weights=weights[::step]) > MOST_OUTSIDE).any():
                found.append(f"'{name}' in {quoted(self.terms[far])}")
        if found:
            self.notes.append(wording.EXTRAPOLATED(where="; ".join(found)))

    def _note_separation(self, model: Model) -> None:
        """Where some terms predict a share's outcome perfectly, Newton's method runs off along them."""
        perfect = model.slope(model.fitted) < 1e-7
        if not (perfect.any() and np.ptp(model.y)):
            return
        if perfect.all():
            raise InputError(f"{quoted(self.terms)} and the groups predict every answer.", "Allow for fewer columns.")
        spread = np.diag(model.inverse)
        names = compress([*self.group_names, *self.terms], spread > spread.max() / 100)
        self.notes.append(wording.SEPARATION(terms=quoted(names), rows=perfect.sum()))

    def _of_everyone(self, refit: Callable[[np.ndarray], np.ndarray], scores: np.ndarray) -> Statistic:
        """Estimates that every used row has a say in. `refit` gives them under any weights of those rows."""
        padded = np.zeros((len(scores), self.survey.n))
        used = self.used
        padded[:, used] = scores
        estimate = refit(self.weights[used]).reshape(1, -1)
        return Statistic(estimate, list(padded), np.ones(1), refit=lambda weights: refit(weights[used]))

    @cached_property
    def averages(self) -> Statistic:
        models = self.models
        shape = (self.domains.count, len(models))

        def margins(weights: np.ndarray) -> np.ndarray:
            found = np.full(shape, np.nan)
            found[self.sampled] = np.transpose([model.margins(weights) for model in models])
            return found

        scores = np.zeros((*shape, self.used.sum()))
        for at, model in enumerate(models):
            scores[self.sampled, at] = model.scores()
        across = self._of_everyone(margins, scores.reshape(-1, scores.shape[-1]))
        # The shape of a margin's error is judged on its own group's rows.
        by_group = np.reshape(across.scores, (*shape, -1))
        own = by_group[self.domains.index, :, np.arange(self.survey.n)].T
        return Statistic(across.estimate.reshape(shape), list(own), np.where(self.n, 1.0, np.nan), across=across)

    def coefficients(self) -> pd.DataFrame:
        """Those of the first outcome, over all the versions. The first group is the reference."""
        estimates, covariances = zip(*(each._usual_coefficients() for each in self.versions), strict=True)
        estimate, covariance = rubin(estimates, covariances)
        terms = ["(Intercept)", *self.group_names[1:], *self.terms]
        df = self.residual_df if self.residual_df > 0 else np.nan
        table = pd.DataFrame({"term": terms, "estimate": estimate.ravel(), "se": np.sqrt(covariance.variances)})
        return table.assign(df=df, p=2 * special.stdtr(df, -abs(table["estimate"] / table["se"])))

    def _usual_coefficients(self) -> tuple[np.ndarray, Covariance]:
        model = self.models[0]
        scores = self._usual @ model.inverse @ model.X.T * model.residuals
        found = self._of_everyone(lambda weights: self._usual @ model.coefficients(weights), scores)
        return found.estimate, self.whole.covariance(found)
