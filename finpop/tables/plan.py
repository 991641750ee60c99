"""What a table will hold, worked out and checked before anything is estimated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.errors import InputError, one_of, quoted
from finpop_core.base.labels import MISSING, Label
from finpop_core.design.survey import Survey
from finpop_core.estimators.methods import Method
from finpop_core.estimators.question import yes_category
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.kinds import Prior

OF_NUMBERS = ("mean", "median", "total")
OF_CATEGORIES = ("proportion", "categories")
STATISTICS = OF_NUMBERS + OF_CATEGORIES
MOST_VARIABLES = 200
MOST_GROUPINGS = 20
MOST_GROUPS = 600
MOST_CELLS = 50_000
# Rows of the sample times lines of the table times groupings: about a minute.
MOST_WORK = 2_000_000_000
MOST_SIMULATED = 2_000_000_000


@dataclass(frozen=True, eq=False)
class Coded:
    """A column as each row's position among its labels. The rows with no value come last, as `MISSING`."""

    name: str
    index: np.ndarray
    labels: list[Label]

    @property
    def answers(self) -> list[Label]:
        return [label for label in self.labels if label != MISSING]


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable of a table. One of categories is `coded`, and `shown` lists those that get a line."""

    name: str
    statistic: str
    prior: Prior | None
    coded: Coded | None = None
    shown: Sequence[Label] = ()


@dataclass(frozen=True)
class Shape:
    """The keywords of `tabulate` that say which cells a table has."""

    percent: str
    counts: bool
    overall: bool
    missing_group: bool
    tests: bool

    def __post_init__(self) -> None:
        one_of("kind of percentage", self.percent, ("column", "row", "none"))
        for name in ("counts", "overall", "missing_group", "tests"):
            limits.switch(name, getattr(self, name))

    def check(self, variables: list[Variable], groupings: list[Coded], standardised: bool) -> None:
        """Refuse cells that these variables, their priors or standardising cannot give."""
        percent = self.percent
        categorical = [each for each in variables if each.coded]
        plain = percent == "column" and not self.counts
        by_row = percent == "row" and categorical
        if not groupings and (not self.overall or by_row):
            raise InputError("Such a table needs groups.", "Name a column to group by.")
        if categorical and percent == "none" and not self.counts:
            raise InputError("With neither percentages nor counts, categories have nothing to show.", "Ask for one.")
        if not plain and (informed := [each.name for each in categorical if each.prior]):
            raise InputError(
                f"The prior for {quoted(informed)} is about shares within groups, not about counts or row percentages.",
                "Ask for column percentages alone, or leave the prior out.",
            )
        for each in groupings if by_row else ():
            what = f"groups in '{each.name}' for row percentages"
            limits.at_most(len(each.answers), limits.CATEGORIES, what, "Ask for column percentages.")
        others = [each.name for each in variables if not (plain if each.coded else each.statistic == "mean")]
        if standardised and others:
            raise InputError(
                "Only means and shares of each group can be standardised or adjusted, "
                f"and more is asked of {quoted(others)}.",
                "Leave out medians, totals, counts and row percentages, or do not standardise.",
            )


def names_of(frame: pd.DataFrame, given: str | Sequence[str] | None, what: str, most: int) -> list[str]:
    """The columns that an argument names, each once."""
    names = columns.names(given)
    limits.at_most(len(names), most, f"{what} in one table", "Split it into several tables.")
    for name in names:
        columns.column(frame, name)
    return list(dict.fromkeys(names))


def is_number(values: pd.Series) -> bool:
    """It holds numbers, and more than a 1 for yes and a 0 for no."""
    return values.dtype.kind in "iufmM" and not ((values == 0) | (values == 1) | values.isna()).all()


def _variable(frame: pd.DataFrame, name: str, stated: str | None, usual: str, prior: Prior | None) -> Variable:
    values = columns.column(frame, name)
    if values.isna().all():
        raise InputError(f"No row has a value of '{name}'.", "Leave it out of the table.")
    if stated is None:
        number = is_number(values) if prior is None else not isinstance(prior, CategoricalPrior)
        stated = usual if number else "proportion"
    one_of("statistic for a table", stated, STATISTICS)
    if stated in OF_NUMBERS:
        columns.numbers(frame, name)
        return Variable(name, stated, prior)
    coded = Coded(name, *columns.codes(frame, name))
    answers = coded.answers
    remedy = "Merge or bin its values, or leave it out of the table."
    limits.at_most(len(answers), limits.CATEGORIES, f"categories in '{name}'", remedy)
    yes = yes_category(answers) if stated == "proportion" else None
    return Variable(name, "proportion", prior, coded, answers if yes is None else [yes])


def variables_of(
    frame: pd.DataFrame,
    variables: list[str],
    statistic: str | Mapping[str, str],
    prior: Prior | Mapping[str, Prior] | None,
    method: Method,
) -> list[Variable]:
    """Each with its statistic and its prior, if the method can give the one and use the other."""
    if not variables:
        raise InputError("The table has no variables.", "Name at least one column.")
    stated, usual = (statistic, "mean") if isinstance(statistic, Mapping) else ({}, statistic)
    one_of("statistic for a table", usual, STATISTICS)
    if prior is None or isinstance(prior, Mapping):
        priors = prior or {}
    elif len(variables) > 1:
        raise InputError("One prior cannot be about several variables.", "Give a mapping from variable to prior.")
    else:
        priors = {variables[0]: prior}
    for what, given in (("statistic", stated), ("prior", priors)):
        if strangers := [name for name in given if name not in variables]:
            raise InputError(f"A {what} was given for {quoted(strangers)}, which the table lacks.", "Leave it out.")
    every = usual if usual in OF_CATEGORIES else None
    found = [_variable(frame, name, stated.get(name, every), usual, priors.get(name)) for name in variables]
    for each in found:
        asked = each.statistic
        if asked not in method.statistics:
            raise InputError(
                f"{method.label} gives no {asked}, which is asked of '{each.name}'.",
                "Choose another method or statistic.",
            )
        if each.prior is not None and not method.accepts(each.prior, asked):
            raise InputError(
                f"{method.label} cannot use that prior for the {asked} of '{each.name}'.",
                "Choose another prior or method.",
            )
    return found


def groupings_of(survey: Survey, names: list[str]) -> list[Coded]:
    """Refused if one has too many groups to print."""
    found = [Coded(name, *columns.codes(survey.frame, name)) for name in names]
    remedy = "It looks like an identifier or a measurement. Choose a coarser grouping, or bin it first."
    for each in found:
        limits.at_most(len(each.labels), MOST_GROUPS, f"groups in '{each.name}' for a table", remedy)
    return found


def check_size(survey: Survey, lines: int, groupings: list[Coded], draws: int) -> None:
    """`draws` is 0 for a method that simulates nothing."""
    remedy = "Choose fewer variables or groupings, and make several tables."
    groups = 1 + sum(len(each.labels) for each in groupings)
    limits.at_most(lines * groups, MOST_CELLS, "cells in one table", remedy)
    replicates = 1 + len(survey.replicates.columns) // 40 if survey.replicates else 1
    work = survey.n * replicates * lines * (1 + len(groupings))
    limits.at_most(work, MOST_WORK, "rows times lines times groupings", remedy)
    simulated = draws * lines * groups * len(survey.sampled)
    limits.at_most(simulated, MOST_SIMULATED, "draws times cells times strata", f"{remedy} Or use the direct method.")
