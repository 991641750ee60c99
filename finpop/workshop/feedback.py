"""What a prior implies, in words and as distributions that can be drawn."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special

from finpop.workshop.judgements import Bar, bar_of
from finpop.workshop.region import entry_name
from finpop_core.base.phrases import number
from finpop_core.priors.baseline import FAMILY_NAMES, Baseline, Distribution, Mixture
from finpop_core.priors.categorical import ROUNDING, CategoricalPrior
from finpop_core.priors.checks import Matrix, values_of
from finpop_core.priors.coherence import entries
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior, RegressionPrior, spread_over
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.priors.scope import in_words

ONE_IN_TWENTY = float(special.ndtri(0.95))


def share_curves(prior: CategoricalPrior) -> list[Baseline]:
    """For each share of a valid prior, in percent, the beta distribution with its two moments."""
    return [Baseline("beta", 100 * m, 100 * sd, 0, 100) for m, sd in zip(prior.m, prior.sd.tolist(), strict=True)]


def normal_bar(mean: float, sd: float) -> Bar:
    """The 5% point, mean and 95% point of a normal distribution."""
    reach = ONE_IN_TWENTY * sd
    return mean - reach, mean, mean + reach


def ranges(prior: Prior) -> dict[str, Bar]:
    """For each quantity that the prior speaks of: its 5% point, best guess and 95% point.

    Shares use each expert's beta distribution; averages and coefficients use the normal with the prior's moments.
    """
    if isinstance(prior, PredictivePrior):
        return {label or "one unit": bar_of(each) for label, each in prior.baselines().items()}
    if isinstance(prior, CategoricalPrior):
        weights, members = zip(*prior.members, strict=True)
        mixtures = (Mixture(parts, weights) for parts in zip(*map(share_curves, members), strict=True))
        low, high = np.array([each.quantile([0.05, 0.95]) for each in mixtures]).T / 100
        return dict(zip(prior.names, zip(low, prior.m, high, strict=True), strict=True))
    if isinstance(prior, RegressionPrior):
        names = prior.names
        best = np.array(prior.a)
        variance = np.diag(prior.R)
    else:
        names = prior.labels or ["the average"]
        best = spread_over(prior.m, names, "guesses")
        variance = spread_over(prior.c, names, "variances")
    return dict(zip(names, map(normal_bar, best, np.sqrt(variance)), strict=True))


def implied_total(prior: MomentPrior | PredictivePrior, size: float) -> tuple[float, float]:
    """The 5% and 95% points of the total of `size` units, under one opinion about the whole population.

    With variance v for a unit and covariance c for two, the total's variance is N v + N (N - 1) c. It is taken to be
    gamma if no value can be negative, and otherwise normal.
    """
    if isinstance(prior, MomentPrior):
        [m], [c], [sigma] = map(values_of, (prior.m, prior.c, prior.sigma or 0.0))
        v = c + sigma**2
        positive = False
    else:
        baseline = prior.baselines()[""]
        m, sd = prior.mean_sd()
        v = baseline.sd**2
        c = sd**2
        positive = baseline.positive
    mean = size * m
    variance = size * (v + (size - 1) * c)
    if positive:
        low, high = special.gammaincinv(mean**2 / variance, [0.05, 0.95]) * variance / mean
    else:
        low, _, high = normal_bar(mean, math.sqrt(variance))
    return low, high


def _rounded(end: float, width: float, share: bool) -> str:
    """The end of a range. A share is never rounded to 0 or 100%, beyond which nothing can lie."""
    precision = width / 4
    if not share:
        return number(end, precision)
    margin = min(1e-4, width / 1000)
    end = min(max(end, margin), 1 - margin)
    return number(end, min(precision, 9 * min(end, 1 - end)), percent=True)


def about_the_total(prior: MomentPrior | PredictivePrior, size: float) -> str:
    """`implied_total` in a sentence."""
    low, high = implied_total(prior, size)
    precision = (high - low) / 4
    return (
        f"There is about 1 chance in 20 that the total of all {size:,.0f} is below {number(low, precision)}, "
        f"and 1 in 20 that it is above {number(high, precision)}."
    )


def implications(prior: Prior) -> list[str]:
    """Sentences to read back to the expert."""
    sentences = []
    shares = isinstance(prior, CategoricalPrior)
    for name, (low, _, high) in list(ranges(prior).items())[:12]:
        low_text, high_text = (_rounded(end, high - low, shares) for end in (low, high))
        subject = name
        if shares:
            subject = f"the share of {name}"
        elif isinstance(prior, RegressionPrior):
            subject = "the intercept" if name == "intercept" else f"the slope on {name}"
        elif name not in ("one unit", "the average"):
            subject = f"{'one unit' if isinstance(prior, PredictivePrior) else 'the average'} in {name}"
        sentences.append(
            f"There is 1 chance in 20 that {subject} exceeds {high_text}, and 1 in 20 that it is below {low_text}."
        )
    return sentences


def pair_table(prior: CategoricalPrior) -> pd.DataFrame:
    """The probability of each pair of categories for two units, as text, with the impossible ones marked."""
    rows = [
        [name, *(f"✗ {100 * each:.2g}%" if each < -ROUNDING else f"{abs(each):.1%}" for each in row)]
        for name, row in zip(prior.names, prior.pairs, strict=True)
    ]
    return pd.DataFrame(rows, columns=["One unit, and another", *prior.names])


def describe_baseline(baseline: Distribution) -> str:
    """Its family, moments and limits, as a phrase."""
    moments = f"with mean {number(baseline.mean)} and standard deviation {number(baseline.sd)}"
    if not isinstance(baseline, Baseline):
        return f"A mixture of {len(baseline.parts)}, {moments}"
    described = f"{FAMILY_NAMES[baseline.family]}, {moments}"
    ends = {"below": baseline.low, "above": baseline.high}
    limits = " or ".join(f"{side} {end:,.10g}" for side, end in ends.items() if end is not None)
    return f"{described}, never {limits}" if limits else described


def percent(share: float) -> str:
    """To four digits."""
    return f"{100 * share:.4g}%"


def _by_name(names: Iterable[str], values: Iterable[float], write: Callable[[float], str] = number) -> str:
    return "; ".join(f"{name}: {write(value)}" for name, value in zip(names, values, strict=True))


def _written(value: float | Mapping[str, float] | None) -> str:
    if isinstance(value, Mapping):
        return _by_name(value, value.values())
    return "left to the sample" if value is None else number(value)


def _pairs(matrix: Matrix | np.ndarray, names: Sequence[str]) -> str:
    pairs = combinations(range(len(matrix)), 2)
    return "; ".join(f"{names[i]} and {names[j]}: {number(matrix[i][j])}" for i, j in pairs)


def follows_from_worth(prior: CategoricalPrior) -> bool:
    """Whether the shares and their worth say it all, with no fine-tuning."""
    return prior.check().ok and np.allclose(prior.rho, prior.ceiling / (1 + prior.worth), rtol=1e-6, atol=0)


def _of_shares(prior: CategoricalPrior) -> dict[str, str]:
    found = {"Expected shares (m)": _by_name(prior.names, prior.m, percent)}
    for group, shares in (prior.groups or {}).items():
        found[f"Expected shares in {group}"] = _by_name(prior.names, shares, percent)
    if prior.correlation:
        found["Correlation between them"] = number(prior.correlation)
    if prior.check().ok:
        found["Worth, in observations"] = number(prior.worth)
    if not (prior.experts or follows_from_worth(prior)):
        rho = {entry_name(prior, (i, j)): prior.rho[i][j] for i, j in entries(prior)}
        found["Correlations between two units (ρ)"] = _written(rho)
    return found


def _of_averages(prior: MomentPrior) -> dict[str, str]:
    found = {
        "Expected average (m)": _written(prior.m),
        "Its variance (c)": _written(prior.c),
        "Spread of single values (σ)": _written(prior.sigma),
    }
    if prior.per != "population":
        alike = prior.correlation
        found["Correlation between them"] = _pairs(alike, prior.labels) if isinstance(alike, tuple) else number(alike)
    if prior.cluster_sd is not None:
        found["Spread between clusters"] = number(prior.cluster_sd)
    return found


def _of_coefficients(prior: RegressionPrior) -> dict[str, str]:
    names = prior.names
    found = {
        "Expected coefficients (a)": _by_name(names, prior.a),
        "Their variances (R)": _by_name(names, np.diag(prior.R)),
        "Their covariances": _pairs(prior.R, names),
        "Spread about the line (σ)": _written(prior.sigma),
    }
    return {name: value for name, value in found.items() if value}


def _of_values(prior: PredictivePrior) -> dict[str, str]:
    found = {}
    for label, each in prior.baselines().items():
        where = f" in {label}" if label else ""
        found[f"Single values{where} (G0)"] = describe_baseline(each)
    fading = ", fading to nothing at a census" if prior.vanishing else ""
    found["Worth, in observations (α)"] = _written(prior.alpha) + fading
    if prior.discount:
        found["Room for new values (Pitman-Yor discount)"] = number(prior.discount)
    if prior.composition:
        found["Observations imagined in each group"] = _written(prior.composition)
    return found


def parameters(prior: Prior) -> dict[str, str]:
    """The prior's numbers for the record, each named in words and then by the papers' symbol."""
    if isinstance(prior, RegressionPrior):
        return _of_coefficients(prior)
    about = {"Holds for": in_words(prior.per)}
    if members := getattr(prior, "experts", ()):
        about["A mixture of"] = f"{len(members)} opinions, which the numbers below only summarise"
    if isinstance(prior, CategoricalPrior):
        return about | _of_shares(prior)
    return about | (_of_averages(prior) if isinstance(prior, MomentPrior) else _of_values(prior))
