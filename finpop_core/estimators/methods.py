"""The table of estimators. Pages, studies and exports offer whatever stands here."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear import estimator as linear
from finpop_core.estimators.bayes_linear.cells import Summary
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
    """An estimator, with what the rest of the product needs to know about it.

    Attributes:
        fixed: keywords that make `function` this method.
        priors: the kinds of prior that it takes.
        batch: a faster way to try many priors, for sweeps.
        on_frame: it takes the survey's table, with the design in columns, and not the Survey.
        source: how the report's methods paragraph describes it.
    """

    label: str
    colour: str
    function: Callable[..., Result]
    source: str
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
        about_shares = isinstance(prior, CategoricalPrior)
        if statistic == "size":
            return isinstance(prior, self.priors) and about_shares == ("composition" in self.parameters)
        return isinstance(prior, self.priors) and about_shares == (statistic == "proportion")

    def check_options(self, options: Mapping[str, object]) -> None:
        """Refuse a keyword that a study would otherwise pass over in silence."""
        if unknown := [name for name, value in options.items() if name not in self.parameters and value is not None]:
            raise InputError(
                f"{self.label} has no use for {quoted(unknown)}.", "Leave it out, or choose another method."
            )

    def arguments(self, question: Question, **offered: object) -> dict[str, Any]:
        """The keywords for `function`. Of those offered it gets the ones that it takes, so a study can offer all."""
        if question.statistic not in self.statistics:
            raise InputError(f"{self.label} gives no {question.statistic}.", "Choose another method or statistic.")
        asked = {**question.keywords(), **({"area": question.by} if self.for_areas else {})}
        given = {
            name: value for name, value in {**asked, **offered}.items() if name in self.parameters and value is not None
        }
        return {**given, **self.fixed}

    def run(self, survey: Survey | Summary, question: Question, **offered: object) -> Result:
        """Ask the question, with those of the keywords offered that the method takes."""
        arguments = self.arguments(question, **offered)
        lacking = [
            name
            for name, each in list(self.parameters.items())[1:]
            if each.default is each.empty and name not in arguments
        ]
        if lacking:
            raise InputError(f"{self.label} needs {', '.join(lacking)}.", "Give it, or choose another method.")
        if not (self.on_frame and isinstance(survey, Survey)):
            return self.function(survey, **arguments)
        if survey.included is not None:
            raise InputError(f"{self.label} cannot be restricted to a subpopulation.", "Choose another method.")
        return self.function(survey.frame, **{"fpc": survey.fpc, **arguments})


_PROCESS = (PredictivePrior, CategoricalPrior)
_PAPER = "Martínez-Ovando, Olivares-Guzmán and Roldán-Rodríguez (2014)"
# Colours are from Okabe and Ito's and Tol's colour-blind-safe palettes.
METHODS = {
    "direct": Method(
        "Direct",
        "#0087c8",
        direct,
        "Direct estimates are Horvitz-Thompson totals and Hájek means (Särndal, Swensson and Wretman 1992).",
        STATISTICS,
    ),
    "predictive": Method(
        "Predictive",
        "#d55e00",
        predictive,
        f"Predictive estimates follow the model of {_PAPER}, simulated in each stratum and domain; "
        "with clusters, unequal weights or replicates, the draws have the design's own covariance.",
        STATISTICS,
        _PROCESS,
    ),
    "bayes_linear": Method(
        "Bayes linear",
        "#009e73",
        linear.bayes_linear,
        "Bayes linear estimates follow Gonçalves, Moura and Migon (2014); "
        "their intervals are approximations from two moments.",
        linear.STATISTICS,
        (MomentPrior, CategoricalPrior, RegressionPrior),
        batch=linear.under_many,
    ),
    "published": Method(
        "Predictive, as published",
        "#cc79a7",
        predictive,
        f"Estimates marked 'as published' use the algorithm of {_PAPER} unchanged, whose intervals are too narrow.",
        STATISTICS,
        _PROCESS,
        {"rule": "published"},
    ),
    "area_direct": Method(
        "Direct, with known sizes",
        "#0087c8",
        area_direct,
        "Direct estimates of areas use their known sizes (Molina and Marhuenda 2015).",
    ),
    "synthetic": Method(
        "Synthetic",
        "#b8860b",
        synthetic,
        "Synthetic estimates are post-stratified (Molina and Marhuenda 2015), "
        "with an error that includes their average squared bias.",
    ),
    "sample_size_dependent": Method(
        "Sample-size dependent",
        "#aa4499",
        sample_size_dependent,
        "Sample-size-dependent estimates blend direct and synthetic ones (Molina and Marhuenda 2015).",
    ),
    "composite": Method(
        "Composite",
        "#44aa99",
        composite,
        "Composite estimates blend direct and synthetic ones, with the weights given (Molina and Marhuenda 2015).",
    ),
    "fay_herriot": Method(
        "Fay-Herriot",
        "#e08214",
        fay_herriot_from_units,
        "Area-level estimates use the model of Fay and Herriot (1979), fitted by REML, "
        "with an analytic mean squared error; shares are modelled as logits.",
    ),
    "eblup": Method(
        "Unit-level model",
        "#8877dd",
        eblup,
        "Unit-level estimates use the nested-error model of Battese, Harter and Fuller (1988), fitted by REML, "
        "with a bootstrap mean squared error; on a weighted or clustered sample, its pseudo-EBLUP (You and Rao 2002).",
    ),
    "unweighted": Method(
        "Model ignoring the design",
        "#8a8f98",
        eblup,
        "Estimates that ignore the design use the model of Battese, Harter and Fuller (1988) without weights.",
        on_frame=True,
    ),
    "informative": Method(
        "Corrected for selection",
        "#cc6677",
        informative,
        "Estimates corrected for informative selection follow Pfeffermann and Sverchkov, "
        "with a bootstrap mean squared error.",
        on_frame=True,
    ),
}


def method_named(key: str) -> Method:
    """The entry of `METHODS`; any other key is refused."""
    one_of("method", key, METHODS)
    return METHODS[key]


def domain_methods(statistic: str) -> list[str]:
    """The methods that answer an ordinary question about domains."""
    return [key for key, method in METHODS.items() if statistic in method.statistics and not method.for_areas]
