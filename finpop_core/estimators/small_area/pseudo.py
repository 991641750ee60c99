"""The unit-level model on a weighted or clustered sample: the pseudo-EBLUP of You and Rao (2002)."""

import numpy as np

from finpop_core.base.errors import InputError
from finpop_core.estimators.by_group import column_sums
from finpop_core.estimators.small_area.area_model import area_variance, mse_given_beta
from finpop_core.estimators.small_area.nested import Fit
from finpop_core.estimators.small_area.sample import AreaSample
from finpop_core.estimators.small_area.variances import Noise


def pseudo_eblup(
    sample: AreaSample, X: np.ndarray, population: np.ndarray, start: Fit
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Fit]:
    """X_d' beta + own_d (weighted mean residual), for the finite-population mean, with the MSE g1 + g2 + 2 g3.

    `start` is the unweighted fit, which supplies the variance components. Where clusters cut across the areas it
    would credit their differences to the areas, so the components then come from the design.
    `X` is used rows x coefficients, and `population` is areas x coefficients.

    Returns:
        Every area's estimate, its mean squared error and the weight on its own sample; and the fit behind them.
    """
    groups = sample.groups
    used = sample.used
    sampled = sample.sampled
    if (groups.weights < 0).any():
        raise InputError(
            "The unit-level model cannot use negative weights: its weighted regression may then have no best fit.",
            "Use Fay-Herriot on weighted means, or weights that stay positive, such as raked ones.",
        )
    # An orthonormal basis keeps the equations well conditioned whatever the covariates' units.
    Q = np.zeros((len(used), X.shape[1]))
    inverse = np.linalg.inv(np.linalg.qr(X, mode="r"))
    Q[used] = X @ inverse
    population = population @ inverse
    weights = groups.weights / groups.weights.mean()
    y = sample.y
    rows = groups.rows
    index = sample.index
    shares = groups.shares
    means = column_sums(index, shares[:, None] * Q, groups.count)
    A = start.area_variance
    unit = start.unit_variance
    adjusted = start.adjusted
    noise = Noise(unit, 0.0, unit)
    psi = groups.of_means(noise)
    if groups.clustered or sample.survey.replicates:
        residuals = np.zeros(len(y))
        residuals[used] = y[used] - X @ start.beta
        noise = groups.noise(residuals)
        gaps = rows.sums(shares * residuals)[sampled]
        psi = groups.smoothed(residuals, noise)
        A, adjusted, _ = area_variance(np.ones((len(gaps), 1)), gaps, psi[sampled])
    psi = np.where(sampled, psi, np.inf)
    gamma = A / (A + psi)

    # beta solves Z'(y - Q beta) = 0 for Z = w (Q - gamma_d weighted mean of Q); H turns the rows' errors into its own.
    Z = weights[:, None] * (Q - (gamma[:, None] * means)[index])
    H = Z @ np.linalg.inv(Q.T @ Z)
    beta = H.T @ y
    by_area = column_sums(index, H)
    covariance = groups.of_sums(noise, H) + A * by_area.T @ by_area

    # The sample's part in its area is measured at its effective size, which makes `own` the best linear weight.
    fraction = np.minimum(groups.effective / sample.N, 1) * sample.survey.fpc
    unsampled = 1 - fraction
    own = fraction + unsampled * gamma
    gaps = rows.sums(shares * y) - means @ beta
    rest = population - own[:, None] * means
    g2 = np.vecdot(rest @ covariance, rest)
    per_unit = psi[sampled] * groups.effective[sampled]
    unseen = sample.unseen(sample.everywhere(per_unit, per_unit.mean()), unsampled)
    estimate = population @ beta + own * gaps
    mse = unsampled**2 * mse_given_beta(A, psi) + g2 + unseen

    gamma = gamma[sampled]
    gaps = gaps[sampled]
    fit = start._replace(
        beta=inverse @ beta,
        area_variance=A,
        unit_variance=noise.spread,
        gaps=gaps,
        shrinkage=gamma,
        effects=gamma * gaps,
        adjusted=adjusted,
    )
    return estimate, mse, own, fit
