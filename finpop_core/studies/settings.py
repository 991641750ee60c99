"""The settings of a prior that can be swept: what each is now, a sensible range, and how to change it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import singledispatch
from statistics import fmean

import numpy as np

from finpop_core.base.errors import InputError
from finpop_core.base.phrases import lowered
from finpop_core.priors.baseline import FAMILIES, Baseline, Distribution, Mixture
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.checks import PerGroup, values_of
from finpop_core.priors.coherence import entries
from finpop_core.priors.kinds import Prior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior

Value = float | str
_WORTH = "Opinion's worth in observations"


@dataclass(frozen=True)
class Setting:
    """A number from `low` to `high`, or one of `choices`. `target` says which keyword of the estimator holds it."""

    label: str
    value: Value
    low: float = 0
    high: float = 0
    log: bool = False
    choices: tuple[str, ...] = ()
    target: str = "prior"

    def says(self, amount: str) -> str:
        """A clause that gives the setting an amount, such as 'more than 20'."""
        if self.label == _WORTH:
            return f"the opinion is worth {amount} observations"
        return f"the {lowered(self.label)} is {amount}"

    def grid(self, points: int, low: float | None = None, high: float | None = None) -> list[Value]:
        if self.choices:
            return list(self.choices)
        low = self.low if low is None else low
        high = self.high if high is None else high
        if not low < high:
            raise InputError(
                f"The range of '{self.label}' runs from {low:,.10g} to {high:,.10g}.",
                "Give a low end below the high end.",
            )
        spaced = np.geomspace if self.log and low > 0 else np.linspace
        return spaced(low, high, points).tolist()


@singledispatch
def settings_of(prior: Prior | None) -> dict[str, Setting]:
    """Every setting of a prior, by its key. Each kind of prior registers its own below."""
    return {}


@settings_of.register
def _predictive(prior: PredictivePrior) -> dict[str, Setting]:
    mass = fmean(values_of(prior.composition) or [0])
    alpha = fmean(values_of(prior.alpha))
    sizes = Setting("Weight on equal group sizes", mass, min(0.1, mass or 1), max(30, 3 * mass), True)
    baselines = list(prior.baselines().values())
    if not baselines:
        return {"composition": sizes}
    mean = fmean(each.mean for each in baselines)
    sd = fmean(each.sd for each in baselines)
    reach = min(sd, mean / 2) if baselines[0].positive else sd
    return {
        "alpha": Setting(_WORTH, alpha, min(0.1, alpha or 1), max(100, 3 * alpha), True),
        "location": Setting("Expected average", mean, mean - reach, mean + reach),
        "spread": Setting("Expected spread", sd, sd / 3, 3 * sd, True),
        "family": Setting("Expected shape", getattr(baselines[0], "family", "mixture"), choices=FAMILIES),
        "composition": sizes,
        "discount": Setting("Room for new values", prior.discount, 0, max(0.5, prior.discount)),
    }


@settings_of.register
def _moments(prior: MomentPrior) -> dict[str, Setting]:
    m = fmean(values_of(prior.m))
    c = fmean(values_of(prior.c))
    usual = c or 1.0
    reach = 3 * usual**0.5
    found = {
        "m": Setting("Best guess of the average", m, m - reach, m + reach),
        "c": Setting("Variance of the best guess", c, usual / 25, 25 * usual, True),
    }
    of_units = prior.v
    if of_units is not None:
        v = fmean(values_of(of_units))
        within = v - c
        found["v"] = Setting("Variance of one unit", v, c + within / 4, c + 4 * within, True)
    if not isinstance(prior.correlation, tuple) and prior.per != "population":
        label = "Likeness of the groups" if prior.per == "domain" else "Likeness of the strata"
        found["correlation"] = Setting(label, prior.correlation, 0, 1)
    return found


@settings_of.register
def _regression(prior: RegressionPrior) -> dict[str, Setting]:
    found = {}
    for at, a in enumerate(prior.a):
        reach = 3 * prior.R[at][at] ** 0.5 or 1.0
        found[f"a{at + 1}"] = Setting(f"Best guess for {prior.names[at]}", a, a - reach, a + reach)
    found["R"] = Setting("Multiple of the guesses' variances", 1.0, 0.04, 25, True)
    sigma = prior.sigma
    if sigma is not None:
        found["sigma"] = Setting("Spread of units", sigma, sigma / 2, 2 * sigma, True)
    return found


@settings_of.register
def _categorical(prior: CategoricalPrior) -> dict[str, Setting]:
    worth = prior.worth
    names = prior.names
    rho = prior.rho
    found = {"worth": Setting(_WORTH, worth, min(1, worth / 2), max(500, 3 * worth), True)}
    for at, m in enumerate(prior.m):
        found[f"m{at + 1}"] = Setting(f"Expected share of {names[at]}", m, m / 4, m + (1 - m) / 2)
    for i, j in entries(prior):
        value = rho[i][j]
        key = f"rho{i + 1},{j + 1}"
        label = f"Correlation of {names[i]} with "
        if i == j:
            found[key] = Setting(f"{label}itself", value, value / 10, min(10 * value, (1 + value) / 2), True)
        else:
            reach = 1.2 * (rho[i][i] * rho[j][j]) ** 0.5
            found[key] = Setting(f"{label}{names[j]}", value, -reach, reach)
    return found


def _moved(old: PerGroup, now: float, new: float, scaled: bool = True) -> PerGroup:
    """`old`, as an average that it is part of goes from `now` to `new`. A mapping keeps its pattern."""

    def one(each: float) -> float:
        return new * (each / now) if scaled and now else new + (each - now)

    return {label: one(each) for label, each in old.items()} if isinstance(old, Mapping) else one(old)


def _each_baseline(prior: PredictivePrior, change: Callable[[Baseline], Baseline]) -> PredictivePrior:
    def one(given: Distribution) -> Distribution:
        return Mixture(tuple(map(change, given.parts)), given.weights) if isinstance(given, Mixture) else change(given)

    def by_label(given: Mapping[str, Distribution]) -> dict[str, Distribution]:
        return {label: one(each) for label, each in given.items()}

    given = prior.baseline
    of_domains = prior.domain_baselines
    baseline = by_label(given) if isinstance(given, Mapping) else given and one(given)
    return replace(prior, baseline=baseline, domain_baselines=of_domains and by_label(of_domains))


@singledispatch
def changed(prior: Prior, key: str, now: Value, new: Value) -> Prior:
    """The prior with one of `settings_of(prior)` moved from its present value to a new one."""
    raise NotImplementedError


@changed.register
def _changed_process(prior: PredictivePrior, key: str, now: Value, new: Value) -> PredictivePrior:
    """A pool's members change with it. Their strengths keep their proportions, and their means their gaps."""
    prior = replace(prior, experts=tuple((w, _changed_process(each, key, now, new)) for w, each in prior.experts))
    if isinstance(now, str) or isinstance(new, str):
        return _each_baseline(prior, lambda each: each.in_family(str(new)))
    if key == "location":
        return _each_baseline(prior, lambda each: replace(each, mean=each.mean + new - now))
    if key == "spread":
        return _each_baseline(prior, lambda each: replace(each, sd=each.sd * new / now))
    if key == "alpha":
        return replace(prior, alpha=_moved(prior.alpha, now, new))
    if key == "composition":
        return replace(prior, composition=_moved(prior.composition or 0.0, now, new))
    return replace(prior, discount=new)


@changed.register
def _changed_moments(prior: MomentPrior, key: str, now: float, new: float) -> MomentPrior:
    if key == "v" and (old := prior.v) is not None:
        v = _moved(old, fmean(values_of(old)), new)
        return replace(prior, sigma=MomentPrior.from_paper(prior.m, v, prior.c).sigma)
    if key == "m":
        return replace(prior, m=_moved(prior.m, now, new, scaled=False))
    return replace(prior, c=_moved(prior.c, now, new)) if key == "c" else replace(prior, correlation=new)


@changed.register
def _changed_regression(prior: RegressionPrior, key: str, now: float, new: float) -> RegressionPrior:
    if key == "R":
        return replace(prior, R=(np.array(prior.R) * new).tolist())
    if key == "sigma":
        return replace(prior, sigma=new)
    return replace(prior, a=tuple(new if key == f"a{at}" else each for at, each in enumerate(prior.a, 1)))


@changed.register
def _changed_shares(prior: CategoricalPrior, key: str, now: float, new: float) -> CategoricalPrior:
    if key == "worth":
        if new <= 0:
            raise InputError("An opinion must be worth more than nothing.")
        return replace(prior, rho=(np.array(prior.rho) * (1 + prior.worth) / (1 + new)).tolist())
    if key.startswith("rho"):
        i, j = (int(each) - 1 for each in key.removeprefix("rho").split(","))
        return prior.with_correlation(i, j, new)
    at = int(key.removeprefix("m")) - 1
    m = tuple(new if j == at else each * (1 - new) / (1 - prior.m[at]) for j, each in enumerate(prior.m))
    if prior.k == 2:
        return replace(prior, m=m)
    worth = prior.worth
    # The correlations keep their place relative to the one-slider prior, whose own move with the shares.
    slider = CategoricalPrior.from_worth(m, max(worth, 1e-9), prior.labels)
    rho = np.add(slider.rho, prior.rho) - prior.ceiling / (1 + worth)
    return replace(prior, m=slider.m, rho=rho.tolist())
