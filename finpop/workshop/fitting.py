"""Fitting a baseline to stated quantiles, to chips in bins, or to an earlier sample."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from finpop_core.base.errors import InputError, one_of
from finpop_core.base.limits import check_seed
from finpop_core.base.notes import Caution, Note, Wording
from finpop_core.base.thresholds import POOR_FIT
from finpop_core.priors.baseline import CV_RANGE, FAMILIES, FAMILY_NAMES, Baseline, unable
from finpop_core.priors.checks import listed, numbers

EMPTY_VALUES = Wording("empty_values", "{count:counted empty value} left out.")
SUBSAMPLED = Wording("subsampled", "Fitted to a random {used:,} of the {count:,} values.")
BEYOND_LIMITS = Wording("family_ruled_out", "{reason}")
NOT_POSITIVE = Wording(
    "family_ruled_out", "{family} allows only positive values, and {count:,} given here are zero or negative."
)
EXTREME_SPREAD = Wording(
    "family_ruled_out", "{family} cannot follow values whose spread is so large or so small beside their mean."
)
MISSED = Wording("poor_fit", "It puts {fitted:.0%} below {value:,g}, where you said {stated:.0%}.", Caution)

# The folds of the cross-validation, and the most values that it uses.
FOLDS = 5
MOST_VALUES = 20_000
Limits = tuple[float | None, float | None]


@dataclass(frozen=True)
class Fit:
    """One family's fit, or no baseline and a note saying why.

    `score` is the sum of squared misses on the probability scale for quantiles and chips (lower is better), and
    the mean held-out log density for a sample (higher is better). Lists of fits come best first.
    """

    family: str
    baseline: Baseline | None
    score: float
    notes: tuple[Note, ...] = ()


def fit_quantiles(
    values: Sequence[float],
    probabilities: Sequence[float] = (0.25, 0.5, 0.75),
    *,
    families: Sequence[str] | None = None,
    limits: Limits | None = None,
) -> list[Fit]:
    """Least-squares fits of each family's CDF to statements 'a share p of units lies below this value'.

    This is the criterion of SHELF, the Sheffield elicitation framework.

    Args:
        values, probabilities: the statements, two or more. By default the values are the quartiles.
        families: by default `FAMILIES`; with limits, every family that can keep to them. One of those is "stated",
            which meets each statement exactly.
        limits: (lowest, highest), beyond which a fit puts nothing. Either may be None or infinite.

    Returns:
        A `Fit` for each family, the best first. Its `baseline` is None if the family cannot hold these values.

    Example:
        >>> [fit.family for fit in fit_quantiles([420, 600, 900], families=["normal", "lognormal"])]
        ['lognormal', 'normal']
        >>> fit_quantiles([0.80, 0.92, 0.97], limits=(0, 1))[0].baseline.cdf([0.92, 1]).round(6)
        array([0.5, 1. ])
    """
    x = numbers("values", values)
    p = numbers("probabilities", probabilities)
    if x.shape != p.shape or len(x) < 2 or not np.isfinite([x, p]).all():
        raise InputError("A fit needs at least two values, each with its probability.", "Fill in the empty ones.")
    order = np.lexsort((x, p))
    x = x[order]
    p = p[order]
    if not 0 < p[0] < p[-1] < 1:
        raise InputError(
            "The probabilities must differ, and lie strictly between 0 and 1.", "Change those that do not."
        )
    falls = np.diff(x) <= 0
    if falls.any():
        at = falls.argmax()
        raise InputError(
            f"The {p[at + 1]:.0%} point ({x[at + 1]:,.10g}) is not above the {p[at]:.0%} point ({x[at]:,.10g}).",
            "A larger share must go with a larger value.",
        )
    low, high = _ends(limits, x)
    if families is None:
        families = FAMILIES if limits is None else [name for name in FAMILY_NAMES if not unable(name, low, high)]
    fits = [
        _ruled_out(name, x, low, high) or _least_squares(name, x, p, low, high)
        for name in _named(families, FAMILY_NAMES)
    ]
    return sorted(fits, key=lambda fit: (fit.baseline is None, fit.score))


def _named(families: Sequence[str], known: Collection[str]) -> list[str]:
    names = [families] if isinstance(families, str) else listed("families", families)
    for name in names or [""]:
        one_of("family for this fit", name, known)
    return names


def _ends(limits: Limits | None, x: np.ndarray) -> Limits:
    try:
        lowest, highest = (None, None) if limits is None else limits
        low = -math.inf if lowest is None else float(lowest)
        high = math.inf if highest is None else float(highest)
    except (TypeError, ValueError):
        raise InputError(f"The limits are {limits}.", "Give two, the lowest and the highest.") from None
    if not low < high:
        raise InputError(f"The limits run from {low:,.10g} to {high:,.10g}.", "Put the lower one first.")
    remedy = "Change the value or the limit."
    if (least := min(x)) <= low:
        raise InputError(f"{least:,.10g} is not above the lower limit, {low:,.10g}.", remedy)
    if (most := max(x)) >= high:
        raise InputError(f"{most:,.10g} is not below the upper limit, {high:,.10g}.", remedy)
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None


def fit_chips(
    edges: Sequence[float],
    chips: Sequence[float],
    *,
    families: Sequence[str] | None = None,
    limits: Limits | None = None,
) -> list[Fit]:
    """The roulette method: each chip in a bin is an equal share of the population. There is one more edge than bins.

    The share of the chips below each edge is a statement for `fit_quantiles`, which also explains `families`, `limits`
    and the result.

    Args:
        edges: the ends of the bins, rising.
        chips: the number in each bin.
        families: as for `fit_quantiles`.
        limits: as for `fit_quantiles`.

    Example:
        >>> [fit] = fit_chips([0, 10, 20, 30, 40], [1, 4, 4, 1], families=["normal"])
        >>> round(fit.baseline.mean, 1), round(fit.baseline.sd, 1)
        (20.0, 7.8)
    """
    ends = numbers("edges", edges)
    placed = numbers("chips", chips)
    if len(ends) != len(placed) + 1 or not ((placed >= 0) & (placed < np.inf)).all() or not (np.diff(ends) > 0).all():
        raise InputError("The bins and chips do not fit together.", "Give rising edges, and a count for every bin.")
    if (placed > 0).sum() < 3:
        raise InputError("Chips in fewer than three bins cannot show a spread.", "Use more bins, or narrower ones.")
    below = np.cumsum(placed) / placed.sum()
    inside = (below > 0) & (below < 1 - 1e-12)
    return fit_quantiles(ends[1:][inside].tolist(), below[inside].tolist(), families=families, limits=limits)


def fit_sample(values: Sequence[float], *, families: Sequence[str] = FAMILIES, seed: int = 1) -> list[Fit]:
    """Maximum-likelihood fits to an earlier sample, ranked by five-fold cross-validated log predictive density.

    Args:
        values: five or more different ones. Empty ones are left out, and of over 20,000 a random 20,000 are used.
        families: any of `FAMILIES`.
        seed: decides the folds.

    Returns:
        A `Fit` for each family, the best first.

    Example:
        >>> wages = np.random.default_rng(1).lognormal(6, 0.8, 500)
        >>> fit_sample(wages, families=["normal", "gamma", "lognormal"])[0].family
        'lognormal'
    """
    families = _named(families, FAMILIES)
    given = numbers("values", values)
    x = np.sort(given[~np.isnan(given)])
    if not np.isfinite(x).all() or len(np.unique(x)) < FOLDS:
        raise InputError(f"A fit needs at least {FOLDS} different finite values.", "Choose another column or file.")
    count = len(x)
    notes = [EMPTY_VALUES(count=len(given) - count)] if count < len(given) else []
    shuffled = np.random.default_rng(check_seed(seed)).permutation(x)[:MOST_VALUES]
    if count > MOST_VALUES:
        notes.append(SUBSAMPLED(used=MOST_VALUES, count=count))
    fits = [_ruled_out(family, x) or _cross_validated(family, shuffled, tuple(notes)) for family in families]
    return sorted(fits, key=lambda fit: (fit.baseline is None, -fit.score))


def _ruled_out(family: str, x: np.ndarray, low: float | None = None, high: float | None = None) -> Fit | None:
    if reason := unable(family, low, high):
        return Fit(family, None, math.nan, (BEYOND_LIMITS(reason=reason),))
    if family in ("normal", "stated") or low is not None or x.min() > 0:
        return None
    return Fit(family, None, math.nan, (NOT_POSITIVE(family=FAMILY_NAMES[family], count=(x <= 0).sum()),))


def _positive(family: str, scale: float, low: float | None, point: np.ndarray) -> Baseline:
    """A positive family at (log of mean / scale, log of cv) from `low`, held within the range that Baseline accepts."""
    reach = scale * math.exp(np.clip(point[0], -10 if low else -50, 50))
    return Baseline(family, (low or 0) + reach, reach * math.exp(0.999 * np.clip(point[1], *np.log(CV_RANGE))), low)


def _beta(low: float, high: float, point: np.ndarray) -> Baseline:
    """A beta at (log odds of its mean, log of the sum of its shapes)."""
    share = special.expit(np.clip(point[0], -20, 20))
    worth = math.exp(np.clip(point[1], -8, 40))
    sd = (high - low) * math.sqrt(share * (1 - share) / (1 + worth))
    return Baseline("beta", low + (high - low) * share, sd, low, high)


def _normal(centre: float, spread: float, point: np.ndarray) -> Baseline:
    return Baseline("normal", centre + spread * point[0], spread * math.exp(np.clip(point[1], -50, 50)))


def _untied(p: np.ndarray) -> np.ndarray:
    """An empty bin between chips gives equal probabilities. A curve must rise, so they are parted by a hair."""
    gaps = np.diff(np.unique([0, *p, 1]))
    return p + (np.arange(len(p)) - np.searchsorted(p, p)) * 0.02 * gaps.min() / len(p)


def _search(
    family: str, x: np.ndarray, p: np.ndarray, low: float | None, high: float | None
) -> tuple[Callable[[np.ndarray], Baseline], list[list[float]]]:
    """A family as a function of two free numbers, and where to start looking for them."""
    z = special.ndtri(p)
    # The sum of squares has a local minimum near each pair of statements, so the search starts from several.
    middle = len(x) // 2
    last = len(x) - 1
    rises = {(i, j): z[j] - z[i] for i, j in [(0, last), (0, middle), (middle, last)] if z[j] > z[i]}
    starts = []
    if family == "normal":
        centre = x.mean()
        spread = x.std()
        for (i, j), rise in rises.items():
            sd = (x[j] - x[i]) / rise
            starts.append([(x[i] - sd * z[i] - centre) / spread, math.log(sd / spread)])
        return partial(_normal, centre, spread), starts
    if low is not None and high is not None:
        odds = special.logit((x - low) / (high - low))
        for (i, j), rise in rises.items():
            sigma = (odds[j] - odds[i]) / rise
            centre = odds[i] - sigma * z[i]
            starts.append([centre, math.log((2 + 2 * math.cosh(np.clip(centre, -20, 20))) / sigma**2)])
        return partial(_beta, low, high), starts
    x = x - (low or 0)
    scale = x.mean()
    for (i, j), rise in rises.items():
        sigma = min(math.log(x[j] / x[i]) / rise, 3)
        starts.append([math.log(x[i] / scale) - sigma * z[i] + sigma**2 / 2, math.log(math.expm1(sigma**2)) / 2])
    return partial(_positive, family, scale, low), starts


def _least_squares(family: str, x: np.ndarray, p: np.ndarray, low: float | None, high: float | None) -> Fit:
    from scipy import optimize

    if family == "stated":
        curve = Baseline.through(tuple(zip(_untied(p).tolist(), x.tolist(), strict=True)), low, high)
        return Fit(family, curve, float(((curve.cdf(x) - p) ** 2).sum()))
    build, starts = _search(family, x, p, low, high)
    runs = [
        optimize.least_squares(lambda point: build(point).cdf(x) - p, start, method="lm", ftol=1e-12)
        for start in starts
    ]
    best = min(runs, key=lambda run: run.cost)
    worst = np.abs(best.fun).argmax()
    miss = best.fun[worst]
    missed = MISSED(fitted=p[worst] + miss, value=x[worst], stated=p[worst])
    return Fit(family, build(best.x), 2 * best.cost, (missed,) if abs(miss) > POOR_FIT else ())


def _likeliest(family: str, x: np.ndarray) -> Baseline:
    """The maximum-likelihood fit. The Weibull's shape is the root of its profile score equation."""
    from scipy import optimize, stats

    mean = float(x.mean())
    if family == "normal":
        return Baseline(family, mean, x.std())
    logs = np.log(x / mean)
    if family == "lognormal":
        return Baseline.lognormal(math.log(mean) + logs.mean(), logs.std())
    if family == "inverse_gaussian":
        return Baseline(family, mean, mean * math.sqrt(max((mean / x).mean() - 1, 0)))
    if family == "gamma":
        shape = stats.gamma.fit(x / mean, floc=0)[0]
        return Baseline(family, mean, mean / math.sqrt(shape))
    shape = optimize.brentq(lambda shape: special.softmax(shape * logs) @ logs - 1 / shape - logs.mean(), 0.03, 1e4)
    return Baseline.weibull(shape, mean * math.exp((special.logsumexp(shape * logs) - math.log(len(x))) / shape))


def _cross_validated(family: str, x: np.ndarray, notes: tuple[Note, ...]) -> Fit:
    fold = np.arange(len(x)) % FOLDS
    try:
        held_out = [_likeliest(family, x[fold != each]).log_density(x[fold == each]) for each in range(FOLDS)]
        return Fit(family, _likeliest(family, x), float(np.concatenate(held_out).mean()), notes)
    except ValueError:
        return Fit(family, None, math.nan, (EXTREME_SPREAD(family=FAMILY_NAMES[family]),))
