"""What an opinion about the population is expected to do for a sample that has yet to be taken."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special

from finpop_core.base.errors import InputError
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior
from finpop_core.priors.predictive import PredictivePrior

_NODES = np.linspace(-7, 7, 141)
# The normal density at the nodes, scaled to add up to 1.
_CHANCES = special.softmax(-(_NODES**2) / 2)


@dataclass(frozen=True)
class Opinion:
    """A mean or a first category's share m, the variance c of that belief, and the spread of units if it says."""

    m: float
    c: float
    sd: float | None = None
    is_share: bool = False

    @classmethod
    def of(cls, prior: object) -> "Opinion":
        if isinstance(prior, MomentPrior | CategoricalPrior | PredictivePrior) and prior.per in (None, "population"):
            prior.check().require()
            if isinstance(prior, CategoricalPrior):
                return cls(prior.m[0], float(prior.sd[0]) ** 2, is_share=True)
            if isinstance(prior, PredictivePrior):
                mean, sd = prior.mean_sd()
                alpha = prior.alpha
                if isinstance(alpha, Real) and float(alpha) > 0:
                    baseline, *_ = prior.baselines().values()
                    return cls(mean, sd**2, baseline.sd)
            elif isinstance(prior.m, Real) and isinstance(prior.c, Real):
                sigma = prior.sigma
                return cls(float(prior.m), float(prior.c), float(sigma) if isinstance(sigma, Real) else None)
        raise InputError(
            "A plan can use only an opinion about the whole population's mean or share.", "Choose another."
        )

    def variance(self, design: float, unit: float, N: float, doubt: float) -> float:
        """The variance to expect if the opinion is sound, from the design's variance and that of one unit.

        Without doubt, precisions add. With it, the estimate is a mixture of that and the sample alone, whose chances
        depend on the estimate t that the sample will give. The mixture's variance is averaged over t.
        """
        if not design:
            return 0.0
        # A finite population's own mean strays from the one that is believed in.
        c = self.c + unit / N
        sound = design + c
        weight = design / sound
        combined = weight * c
        if not doubt:
            return combined
        rival = sound + unit
        # The gap between t and the opinion has the variance `sound` or `rival`. This is its square at each node.
        squared = _NODES**2 * sound
        log_odds = (np.log(rival / sound) - squared / sound + squared / rival) / 2 - special.logit(doubt)
        chance = special.expit(log_odds)
        mixed = chance * combined + (1 - chance) * design + chance * (1 - chance) * weight**2 * squared
        return float(_CHANCES @ mixed)
