"""The four kinds of prior, as one type."""

from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior

Prior = CategoricalPrior | MomentPrior | RegressionPrior | PredictivePrior
