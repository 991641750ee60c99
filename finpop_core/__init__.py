"""The estimation core of finpop: totals, means and shares of a finite population from a survey sample, by domain.

The names in `__all__` are the interface; docs/python.md describes them. Everything else may change.
"""

from importlib import import_module
from typing import Any

from finpop_core.about import __version__
from finpop_core.base.errors import AmbiguityError, InputError
from finpop_core.design.replicates import Replicates
from finpop_core.design.survey import Survey
from finpop_core.design.weighting import calibrate
from finpop_core.estimators.bayes_linear.estimator import bayes_linear
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.compare import compare
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.predictive.estimator import predictive
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area.benchmark import benchmark
from finpop_core.estimators.small_area.eblup import eblup
from finpop_core.estimators.small_area.fay_herriot import fay_herriot, fay_herriot_from_units
from finpop_core.estimators.small_area.informative import informative
from finpop_core.estimators.small_area.synthetic import area_direct, composite, sample_size_dependent, synthetic
from finpop_core.priors.baseline import Baseline
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.coherence import nearest_valid
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.pooling import pool
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.studies.significance import association, equal_means, pairwise
from finpop_core.studies.sweeps import compare_priors, sweep, tornado
from finpop_core.studies.trajectory import trajectory

__all__ = [
    "AmbiguityError",
    "Baseline",
    "CategoricalPrior",
    "InputError",
    "MomentPrior",
    "PredictivePrior",
    "RegressionPrior",
    "Replicates",
    "Result",
    "Summary",
    "Survey",
    "__version__",
    "area_direct",
    "association",
    "bayes_linear",
    "benchmark",
    "calibrate",
    "compare",
    "compare_priors",
    "composite",
    "direct",
    "draw_sample",
    "eblup",
    "equal_means",
    "examples",
    "fay_herriot",
    "fay_herriot_from_units",
    "fit_chips",
    "fit_quantiles",
    "fit_sample",
    "import_priors",
    "informative",
    "join",
    "look_ahead",
    "nearest_valid",
    "open_analysis",
    "pairwise",
    "pool",
    "predictive",
    "publishable",
    "read_table",
    "repeated_sampling",
    "sample_size",
    "sample_size_dependent",
    "score_experts",
    "several_answers",
    "suggest_design",
    "sweep",
    "synthetic",
    "tabulate",
    "tornado",
    "trajectory",
    "verdict",
]


def __getattr__(name: str) -> Any:
    """The names of `__all__` that are not estimation live in the package `finpop`, and are loaded when first used."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("finpop"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
