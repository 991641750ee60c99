"""Bringing a record of an earlier saved format up to the present one."""

from contextlib import suppress
from typing import Any

from finpop.analysis import current
from finpop_core.priors.scope import DOMAIN_CELLS

CHANGED = "Results may differ from when this analysis was saved:"


def _from_1(record: dict[str, Any]) -> None:
    for prior in record["priors"]:
        if prior["kind"] == "average":
            # There `per` said only what the labels name. The prior itself stood in every cell.
            parameters = prior["parameters"]
            parameters["per"] = {"stratum": None, "domain": DOMAIN_CELLS}[parameters["per"]]


def _one_question(settings: dict[str, Any], key: str) -> None:
    """Format 2 had one control for a number's column and another for a share's, and a third for the category."""
    if statistic := settings.get(f"{key}.statistic"):
        variable = settings.get(f"{key}.categorical" if statistic == "proportion" else f"{key}.variable")
        settings |= current.asking(variable, statistic, settings.get(f"{key}.category"), key)


def _one_opinion(settings: dict[str, Any]) -> None:
    """Format 2 had a prior for each method on each page. Estimate's first is now the opinion, and the rest stay."""
    methods = ("predictive", "bayes_linear", "published")
    shown = (settings.get(f"question.prior for {each}") for each in methods if each in settings["question.methods"])
    opinion = next(filter(None, shown), None)
    if opinion and (asked := current.question(settings)):
        settings[current.opinion_key(current.subject(asked))] = opinion
        for key in [key for key in settings if ".prior for " in key]:
            page, method = key.split(".prior for ", 1)
            settings[current.prior_key(page, method, opinion)] = settings[key]


def _followed(record: dict[str, Any]) -> None:
    """In format 2 a derived column kept its values when codes of its source were marked as missing later."""
    sources = set()
    for step in record["steps"]:
        action = step["action"]
        column = step["column"]
        if action in ("bin", "indicator", "score", "restrict"):
            sources.add(column)
        emptied = {"missing": [column], "non-answers": step.get("codes", ())}.get(action, ())
        for name in sources.intersection(emptied):
            said = f"{CHANGED} what was made from '{name}' is now missing too where its codes were marked as missing."
            record["reading_notes"].append([said, True])


def _from_2(record: dict[str, Any]) -> None:
    _followed(record)
    settings = record["settings"]
    for key in (current.KEY, "paper", "upload"):
        _one_question(settings, key)
    settings["summary.prior"] = settings.get("question.prior for bayes_linear", "")
    if "sweep.method" in settings:
        settings["sweep.methods"] = [settings["sweep.method"]]
    if "question.methods" in settings:
        settings["question.missing_group"] = True
        _one_opinion(settings)


def migrate(record: dict[str, Any]) -> None:
    """Change the parsed JSON in place. What a format only added has defaults that mean what the one before meant."""
    for step in (_from_1, _from_2)[record["version"] - 1 :]:
        # A damaged record is left as it is, for validation to name the fault.
        with suppress(KeyError, TypeError, AttributeError):
            step(record)
