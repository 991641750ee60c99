"""The current question and the current opinion, which every page starts from. Both are settings of the analysis."""

from collections.abc import Mapping
from typing import Any

from finpop.planning.forecast import methods_for
from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.estimators.question import Question
from finpop_core.priors.kinds import Prior

KEY = "question"
# In place of a variable, it asks for the number of units.
COUNT = "(how many)"
# In place of a statistic, with a category after it, it asks for the share of that category.
SHARE_OF = "proportion of "


def question(settings: Mapping[str, Any], key: str = KEY) -> Question | None:
    """The question that the settings under `key` ask, if they ask one."""
    variable = settings.get(f"{key}.variable")
    counting = variable == COUNT
    statistic = "size" if counting else str(settings.get(f"{key}.statistic", "mean"))
    by = list(settings.get(f"{key}.by") or ())
    one_category = statistic.startswith(SHARE_OF)
    try:
        return Question(
            None if counting else variable or None,
            by=by[0] if len(by) == 1 else by or None,
            statistic="proportion" if one_category else statistic,
            denominator=(settings.get(f"{key}.denominator") or None) if statistic == "ratio" else None,
            category=statistic.removeprefix(SHARE_OF) if one_category else None,
            quantile=settings.get(f"{key}.percent", 90) / 100 if statistic == "quantile" else None,
        )
    except (InputError, TypeError):
        return None


def asking(variable: str | None, statistic: str, category: object = None, key: str = KEY) -> dict[str, object]:
    """The settings that ask for a statistic of a variable."""
    return {
        f"{key}.variable": COUNT if statistic == "size" else variable,
        f"{key}.statistic": SHARE_OF + text(category) if statistic == "proportion" and category else statistic,
    }


def subject(asked: Question) -> str:
    """The column that an opinion on this question is about."""
    return str(asked.variable or next(iter(asked.groupings), ""))


def opinion_key(about: str, key: str = KEY) -> str:
    """Each column has its own setting, so that an opinion about one never lands on another."""
    return f"{key}.opinion of {about}"


def prior_key(key: str, method: str, opinion: str | None) -> str:
    """The setting that gives one of several compared methods a prior of its own. Another opinion starts afresh."""
    beside = f" beside {opinion}" if opinion else ""
    return f"{key}.prior for {method}{beside}"


def method_for(prior: Prior, statistic: str) -> str | None:
    """The method that follows from an opinion. None if no method can use it for this statistic."""
    return next(iter(methods_for(prior, statistic)), None)
