"""Fitting the area-level model y = Q beta + u + e, where e has known variances psi. Nothing here is areas x areas."""

from typing import NamedTuple

import numpy as np
from scipy import special

from finpop_core.base.thresholds import NEGLIGIBLE_OWN_WEIGHT
from finpop_core.estimators.estimate import bernoulli_variance
from finpop_core.estimators.small_area.nested import adjustment_power

MOST_ITERATIONS = 200
# Logits are held within this range, which a level with no case in its sample would otherwise leave.
FURTHEST_LOGIT = 12.0


class AreaFit(NamedTuple):
    """A fit, with an entry for every area. An unsampled area has psi = infinity.

    Attributes:
        variance: A, between areas. It is `adjusted` where REML left next to none.
        own: gamma, the weight on the area's own estimate.
        residuals: the direct estimates less the regression, over their standard deviation.
    """

    variance: float
    adjusted: bool
    converged: bool
    beta: np.ndarray
    fitted: np.ndarray
    own: np.ndarray
    estimate: np.ndarray
    mse: np.ndarray
    residuals: np.ndarray


def _gls(Q: np.ndarray, y: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    covariance = np.linalg.inv((Q.T / variance) @ Q)
    return covariance @ (Q.T @ (y / variance)), covariance


def area_variance(Q: np.ndarray, y: np.ndarray, psi: np.ndarray, adjust: bool = False) -> tuple[float, bool, bool]:
    """A by REML or, where that is next to zero, by the adjusted likelihood A L(A) of Li and Lahiri (2010).

    Also returns whether it was adjusted, and whether the search converged.
    """
    from scipy import optimize

    def score(A: float, power: float) -> float:
        variance = A + psi
        beta, covariance = _gls(Q, y, variance)
        weighted = Q / variance[:, None]
        trace = (1 / variance).sum() - (covariance * (weighted.T @ weighted)).sum()
        return float((((y - Q @ beta) / variance) ** 2).sum() - trace + 2 * power / A)

    least = NEGLIGIBLE_OWN_WEIGHT * float(np.median(psi))
    top = 8 * (len(y) * y.var() + psi.max())
    adjust = adjust or score(least, 0) <= 0
    power = adjustment_power(len(y) - Q.shape[1]) * adjust
    root, report = optimize.brentq(
        score,
        least * (1e-12 if adjust else 1),
        top,
        (power,),
        xtol=1e-13 * psi.min(),
        maxiter=MOST_ITERATIONS,
        full_output=True,
        disp=False,
    )
    return root, bool(adjust), report.converged


def mse_given_beta(A: float, psi: np.ndarray) -> np.ndarray:
    """g1 + 2 g3: each area's mean squared error if A were known, and what estimating A by REML adds.

    That is the MSE of Datta and Lahiri (2000), without the g2 that estimating beta adds.
    """
    precision = 1 / (A + psi)
    borrowed = 1 - A * precision
    g1 = A * borrowed
    g3 = 2 * borrowed**2 * precision / (precision @ precision)
    return g1 + 2 * g3


def fit_linear(Q: np.ndarray, y: np.ndarray, psi: np.ndarray, adjust: bool = False) -> AreaFit:
    """The EBLUP, with the MSE g1 + g2 + 2 g3 of Prasad and Rao (1990) and Datta and Lahiri (2000)."""
    sampled = np.isfinite(psi)
    Q_sampled = Q[sampled]
    y_sampled = y[sampled]
    A, adjusted, converged = area_variance(Q_sampled, y_sampled, psi[sampled], adjust)
    variance = A + psi
    beta, covariance = _gls(Q_sampled, y_sampled, variance[sampled])
    fitted = Q @ beta
    own = A / variance
    g2 = (1 - own) ** 2 * np.vecdot(Q @ covariance, Q)
    gaps = np.where(sampled, y - fitted, 0)
    return AreaFit(
        A,
        adjusted=adjusted,
        converged=converged,
        beta=beta,
        fitted=fitted,
        own=own,
        estimate=fitted + own * gaps,
        mse=mse_given_beta(A, psi) + g2,
        residuals=gaps / np.sqrt(variance),
    )


def fit_logit(Q: np.ndarray, share: np.ndarray, effective: np.ndarray) -> AreaFit:
    """The same model for the logits of shares, by penalised quasi-likelihood (Breslow and Clayton 1993).

    Each share is linearised at its own prediction p, with the variance 1 / (effective p (1 - p)). So a sample with
    no case, whose logit is infinite, counts for what it is worth. An unsampled area has `effective` = 0.
    """
    sampled = effective > 0
    share = np.where(sampled, share, 0)
    size = np.where(sampled, effective, 1)
    logit = special.logit((size * share + share[sampled].mean() * 2) / (size + 2))
    adjusted = False
    for step in range(MOST_ITERATIONS):
        p = special.expit(logit)
        slope = bernoulli_variance(p)
        psi = np.where(sampled, 1 / (size * slope), np.inf)
        # Once settled, an adjustment stays on: the fit could otherwise swing between the two likelihoods.
        fit = fit_linear(Q, logit + (share - p) / slope, psi, step > 5 and adjusted)
        adjusted = fit.adjusted
        move = np.clip(np.nan_to_num(fit.estimate), -FURTHEST_LOGIT, FURTHEST_LOGIT) - logit
        if np.abs(move[sampled]).max() < 1e-7:
            break
        logit = logit + np.clip(move, -2, 2) * (1 if step < 20 else 0.5)
    return fit._replace(converged=fit.converged and step + 1 < MOST_ITERATIONS)
