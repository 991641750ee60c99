"""Totals, means and shares of a finite population from a survey sample, by domain.

`import finpop as fp` offers the whole interface: the estimators of `finpop_core`, and the reading, tables and saved
analyses that surround them here. The names in `__all__` are that interface; docs/python.md describes them.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import finpop_core

if TYPE_CHECKING:
    from finpop_core import *  # noqa: F403

    # isort: split
    from finpop.analysis.saved import import_priors, open_analysis  # noqa: F401
    from finpop.planning.drawing import draw_sample  # noqa: F401
    from finpop.planning.forecast import look_ahead  # noqa: F401
    from finpop.planning.size import sample_size  # noqa: F401
    from finpop.presenting.tipping import verdict  # noqa: F401
    from finpop.reading.joining import join  # noqa: F401
    from finpop.reading.reader import read_table  # noqa: F401
    from finpop.reading.roles import suggest_design  # noqa: F401
    from finpop.simulation.repeated import repeated_sampling  # noqa: F401
    from finpop.tables.publication import publishable  # noqa: F401
    from finpop.tables.several import several_answers  # noqa: F401
    from finpop.tables.tables import tabulate  # noqa: F401
    from finpop.teaching import examples  # noqa: F401
    from finpop.workshop.fitting import fit_chips, fit_quantiles, fit_sample  # noqa: F401
    from finpop.workshop.scoring import score_experts  # noqa: F401
else:
    __all__ = finpop_core.__all__

# Each module is loaded when one of its names is first used, since some bring heavy libraries with them.
_MODULES = {
    "draw_sample": "finpop.planning.drawing",
    "fit_chips": "finpop.workshop.fitting",
    "fit_quantiles": "finpop.workshop.fitting",
    "fit_sample": "finpop.workshop.fitting",
    "import_priors": "finpop.analysis.saved",
    "join": "finpop.reading.joining",
    "look_ahead": "finpop.planning.forecast",
    "open_analysis": "finpop.analysis.saved",
    "publishable": "finpop.tables.publication",
    "read_table": "finpop.reading.reader",
    "repeated_sampling": "finpop.simulation.repeated",
    "sample_size": "finpop.planning.size",
    "score_experts": "finpop.workshop.scoring",
    "several_answers": "finpop.tables.several",
    "suggest_design": "finpop.reading.roles",
    "tabulate": "finpop.tables.tables",
    "verdict": "finpop.presenting.tipping",
}


def __getattr__(name: str) -> object:
    if name == "examples":
        return import_module("finpop.teaching.examples")
    if name not in finpop_core.__all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES.get(name, "finpop_core")), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *finpop_core.__all__})
