"""Totals, means and shares of a finite population from a survey sample, by domain.

The names in `__all__` are the interface; docs/python.md describes them. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from finpop_core.about import __version__
from finpop_core.base.errors import AmbiguityError, InputError
from finpop_core.design.replicates import Replicates
from finpop_core.design.survey import Survey
from finpop_core.design.weighting import calibrate
from finpop_core.estimators.bayes_linear.cells import Summary
from finpop_core.estimators.bayes_linear.estimator import bayes_linear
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
from finpop_core.priors.fitting import fit_chips, fit_quantiles, fit_sample
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.pooling import pool
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.studies.planning import look_ahead
from finpop_core.studies.repeated import repeated_sampling
from finpop_core.studies.significance import association, equal_means, pairwise
from finpop_core.studies.sweeps import compare_priors, sweep, tornado
from finpop_core.studies.trajectory import trajectory

if TYPE_CHECKING:
    from finpop.analysis.saved import import_priors, open_analysis
    from finpop.presenting.tipping import verdict
    from finpop.reading.joining import join
    from finpop.reading.reader import read_table
    from finpop.reading.roles import suggest_design
    from finpop.tables.publication import publishable
    from finpop.tables.tables import tabulate
    from finpop.teaching import examples

# What lies around the estimation core is loaded when it is first used.
_AROUND = {
    "verdict": "finpop.presenting.tipping",
    "tabulate": "finpop.tables.tables",
    "publishable": "finpop.tables.publication",
    "import_priors": "finpop.analysis.saved",
    "join": "finpop.reading.joining",
    "suggest_design": "finpop.reading.roles",
    "open_analysis": "finpop.analysis.saved",
    "read_table": "finpop.reading.reader",
}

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
    "sample_size_dependent",
    "suggest_design",
    "sweep",
    "synthetic",
    "tabulate",
    "tornado",
    "trajectory",
    "verdict",
]


def __getattr__(name: str) -> object:
    if name == "examples":
        return import_module(f"{__name__}.examples")
    if name not in _AROUND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_AROUND[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
