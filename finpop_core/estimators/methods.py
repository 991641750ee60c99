"""The registry of estimators, through which a study or a table calls any of them by its key."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from finpop_core.base.errors import InputError, one_of, refuse_unused
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear import estimator as linear
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.predictive.estimator import predictive
from finpop_core.estimators.question import STATISTICS, Question
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area.eblup import eblup
from finpop_core.estimators.small_area.fay_herriot import fay_herriot_from_units
from finpop_core.estimators.small_area.informative import informative
from finpop_core.estimators.small_area.synthetic import area_direct, composite, sample_size_dependent, synthetic
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior


@dataclass(frozen=True)
class Method:
    """An estimator, with what a caller needs to know about it.

    Attributes:
        label: its name in messages and in the tables of studies.
        statistics: what it can estimate.
        priors: the kinds of prior that it takes.
        fixed: keywords that make `function` this method.
        batch: a faster way to try many priors, for sweeps.
        on_frame: it takes the survey's table, with the design in columns, and not the Survey.
    """

    label: str
    function: Callable[..., Result]
    statistics: tuple[str, ...] = ("mean",)
    priors: tuple[type, ...] = ()
    fixed: Mapping[str, str] = field(default_factory=dict)
    batch: Callable[..., Estimate] | None = None
    on_frame: bool = False

    @cached_property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    @property
    def for_areas(self) -> bool:
        return "area" in self.parameters

    def accepts(self, prior: object, statistic: str) -> bool:
        """Whether a prior speaks to this statistic."""
        # A method that takes a `composition` estimates the domains' sizes from a prior on their shares.
        needs_shares = statistic == "proportion" or (statistic == "size" and "composition" in self.parameters)
        return isinstance(prior, self.priors) and isinstance(prior, CategoricalPrior) == needs_shares

    def check_options(self, options: Mapping[str, object]) -> None:
        """Refuse a keyword that a study would otherwise pass over in silence."""
        given = [name for name, value in options.items() if value is not None]
        refuse_unused(f"{self.label} has", given, self.parameters, "Leave it out, or choose another method.")

    def arguments(self, question: Question, **offered: object) -> dict[str, Any]:
        """The keywords for `function`. Of those offered it gets the ones that it takes, so a study can offer all."""
        if question.statistic not in self.statistics:
            raise InputError(f"{self.label} gives no {question.statistic}.", "Choose another method or statistic.")
        available = {**question.keywords(), "area": question.by, **offered}
        taken = {name: value for name, value in available.items() if name in self.parameters and value is not None}
        return {**taken, **self.fixed}

    def run(self, survey: Survey | Summary, question: Question, **offered: object) -> Result:
        """Ask the question, with those of the keywords offered that the method takes."""
        arguments = self.arguments(question, **offered)
        _, *keywords = self.parameters.values()
        lacking = [each.name for each in keywords if each.default is each.empty and each.name not in arguments]
        if lacking:
            raise InputError(f"{self.label} needs {', '.join(lacking)}.", "Give it, or choose another method.")
        if not (self.on_frame and isinstance(survey, Survey)):
            return self.function(survey, **arguments)
        if survey.included is not None or survey.copies:
            raise InputError(f"{self.label} cannot take a subpopulation or imputed copies.", "Choose another method.")
        return self.function(survey.frame, **{"fpc": survey.fpc, **arguments})


_DIRICHLET_PRIORS = (PredictivePrior, CategoricalPrior)
METHODS = {
    # For domains
    "direct": Method("Direct", direct, STATISTICS),
    "predictive": Method("Predictive", predictive, STATISTICS, _DIRICHLET_PRIORS),
    "bayes_linear": Method(
        "Bayes linear",
        linear.bayes_linear,
        statistics=linear.STATISTICS,
        priors=(MomentPrior, CategoricalPrior, RegressionPrior),
        batch=linear.under_many,
    ),
    "published": Method(
        "Predictive, as published", predictive, STATISTICS, _DIRICHLET_PRIORS, fixed={"rule": "published"}
    ),
    # For small areas
    "area_direct": Method("Direct, with known sizes", area_direct),
    "synthetic": Method("Synthetic", synthetic),
    "sample_size_dependent": Method("Sample-size dependent", sample_size_dependent),
    "composite": Method("Composite", composite),
    "fay_herriot": Method("Fay-Herriot", fay_herriot_from_units),
    "eblup": Method("Unit-level model", eblup),
    "unweighted": Method("Model ignoring the design", eblup, on_frame=True),
    "informative": Method("Corrected for selection", informative, on_frame=True),
}


def method_named(key: str) -> Method:
    """The entry of `METHODS`; any other key is refused."""
    one_of("method", key, METHODS)
    return METHODS[key]


def domain_methods(statistic: str) -> list[str]:
    """The methods that answer an ordinary question about domains."""
    return [key for key, method in METHODS.items() if statistic in method.statistics and not method.for_areas]
