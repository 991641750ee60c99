"""Sensitivity: one answer, recomputed as the prior changes."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from finpop_core.base import limits
from finpop_core.base.errors import InputError, one_of
from finpop_core.base.labels import Label, text
from finpop_core.base.limits import Progress, require
from finpop_core.base.phrases import number
from finpop_core.design.survey import Survey
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.estimators.compare import compare
from finpop_core.estimators.doubt import check_doubt
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.methods import METHODS, domain_methods
from finpop_core.estimators.question import Question
from finpop_core.estimators.results import Details, Result, Study, of_rows
from finpop_core.priors.categorical import CategoricalPrior, all_valid
from finpop_core.priors.kinds import Prior
from finpop_core.studies import wording
from finpop_core.studies.calling import Call, reporting
from finpop_core.studies.sampling import fraction_of, has_no_cluster_to_spare, population_of, with_fraction
from finpop_core.studies.settings import Setting, Value, changed, settings_of
from finpop_core.studies.trials import Trials, against, alone

_ASKED = [each.name for each in fields(Question)]
_COMMON = ("domain", "comparison", "threshold", "draws", "seed", "level", "interval", "doubt")
BATCH_CELLS = 10_000_000
_SIZES = ("fraction", "n")


class Point(NamedTuple):
    """What a study varies."""

    data: Survey | Summary
    prior: Prior | None
    composition: CategoricalPrior | None
    doubt: float


class Scenario:
    """One number (a domain's estimate, or a comparison of two) under one method, with the settings that move it.

    `sweep` describes the keywords.
    """

    def __init__(
        self,
        data: Survey | Summary,
        variable: str | None = None,
        *,
        method: str = "predictive",
        domain: Label = None,
        comparison: Sequence[str] | None = None,
        threshold: float | None = None,
        seed: int = 1,
        draws: int = 2_000,
        **options: Any,
    ) -> None:
        asked = {name: options.pop(name) for name in _ASKED if name in options}
        typed = isinstance(data, Summary)
        question = Question(variable or ("value" if typed else None), **asked)
        prior = options.get("prior")
        composition = options.get("composition")
        self.start = Point(data, prior, composition, options.get("doubt", 0.0))
        require("prior", prior, Prior | None, "a prior, such as a MomentPrior")
        require("threshold", threshold, Real | None, "a number")
        require("comparison", comparison, list | tuple | None, "two groups and a kind, such as ('A', 'B', 'gap')")
        if comparison is not None and (domain is not None or len(comparison) not in (2, 3)):
            raise InputError("A study follows one domain, or a comparison of two.", "Give one of them, and not both.")
        self.seed = seed
        self.call = Call(method, question, options, draws=draws, seed=seed, smooth=True)
        self.domain = domain
        self.comparison = comparison
        self.threshold = threshold
        self.base, self.row = self._answer(self.start)
        self.spread = alone(self.base.uncertainty(), self.row)
        self._strata = len(data.strata if isinstance(data, Summary) else data.sampled)
        # With no prior, only the data differ from point to point, and there is nothing to batch.
        informed = prior is not None or composition is not None
        plain = informed and not comparison and set(options) <= {"level", "interval", *Point._fields}
        self.batched = plain and self.call.method.batch is not None

        self._every = every = settings_of(prior)
        for key, each in settings_of(composition).items():
            every[f"composition {key}"] = replace(each, label=f"{each.label}, for sizes", target="composition")
        if informed and "doubt" in self.call.method.parameters and self.base.method != "published":
            every["doubt"] = Setting("Doubt about the opinion", self.start.doubt, 0, 0.95, target="doubt")
        if isinstance(data, Summary) or not data.relative_weights:
            now = fraction_of(data)
            most = min(10 * now, 1) if typed else now
            every["fraction"] = Setting("Share of the population sampled", now, now / 4, most, typed, target="data")
            units = round(now * population_of(data))
            every["n"] = Setting("Sample size", units, units / 4, units * most / now, typed, target="data")
        # A setting that can do nothing here is not offered, though it may still be asked for.
        self.settings = {key: each for key, each in every.items() if not self._idle(key)}

    def _idle(self, key: str) -> bool:
        data = self.start.data
        grouped = bool(self.call.question.groupings)
        if key == "correlation":
            return not {"domain": grouped, "cluster": True}.get(getattr(self.start.prior, "per", ""), self._strata > 1)
        if key in _SIZES:
            # A national sample's fraction is too small to read, so there its size is offered instead.
            twin = (fraction_of(data) < 0.01) != (key == "n")
            return twin or (isinstance(data, Survey) and has_no_cluster_to_spare(data))
        if key == "composition":
            return not grouped and "alpha" in self._every
        return key in ("v", "sigma") and bool(self.base.details.get("spread_from_design"))

    def _answer(self, point: Point) -> tuple[Result, int]:
        result = self.call.on(point.data, prior=point.prior, composition=point.composition, doubt=point.doubt)
        if self.comparison:
            return compare(result, *self.comparison), 0
        return result, 0 if self.domain is None else result.row(self.domain)

    def setting(self, key: str) -> Setting:
        one_of("setting of this prior", key, self._every)
        return self._every[key]

    def moved(self, point: Point, key: str, value: Value) -> Point | None:
        """The point with one setting changed, or None if no such prior exists."""
        setting = self._every[key]
        try:
            if key in _SIZES:
                fraction = float(value) / (population_of(self.start.data) if key == "n" else 1)
                return point._replace(data=with_fraction(point.data, fraction, self.seed))
            if key == "doubt":
                return point._replace(doubt=check_doubt(value))
            new: Any = changed(getattr(point, setting.target), key.removeprefix("composition "), setting.value, value)
        except InputError:
            return None
        return point._replace(**{setting.target: new})

    def evaluate(self, points: Sequence[Point | None], progress: Progress) -> Trials:
        """The answer at each point whose prior is valid."""
        live = {at: point for at, point in enumerate(points) if point}
        for name in ("prior", "composition"):
            live = dict(itertools.compress(live.items(), all_valid([getattr(each, name) for each in live.values()])))
        batch = self.call.method.batch if self.batched and len(live) > 12 else None
        groups: dict[object, list[int]] = {}
        for at, point in live.items():
            # A summary with no standard deviation takes the prior's, so it is other data under another sigma.
            borrowed = isinstance(point.data, Summary) and self._strata > 1 and repr(getattr(point.prior, "sigma", 0))
            groups.setdefault((id(point.data), borrowed) if batch else at, []).append(at)
        parts: list[tuple[list[int], Estimate]] = []
        for group in reporting(groups.values(), progress):
            with suppress(InputError):
                result, row = self._answer(live[group[0]])
                if batch:
                    parts += self._in_batches(batch, {at: live[at] for at in group}, result, row)
                else:
                    parts.append((group, alone(result.uncertainty(), row)))
        return Trials(len(points), parts, stated=self.spread)

    def _in_batches(
        self, batch: Callable[..., Estimate], points: Mapping[int, Point], first: Result, row: int
    ) -> Iterator[tuple[list[int], Estimate]]:
        """Points with the same data, in as few passes as memory allows."""
        places = list(points)
        data = points[places[0]].data
        strata = self._strata
        categories = max(getattr(each, "k", 1) for each in self.start)
        step = max(BATCH_CELLS // (strata * len(first.table) * categories * max(categories, strata)), 1)
        for start in range(0, len(places), step):
            some = places[start : start + step]
            priors = [(points[at].prior, points[at].composition) for at in some]
            doubts = np.array([points[at].doubt for at in some])
            yield (
                some,
                batch(data, self.call.question, priors, doubts=doubts, row=row, interval=first.details["interval"]),
            )

    def result(self, study: Study, table: pd.DataFrame, details: Details) -> Result:
        base = self.base
        followed = of_rows(base, np.array([self.row]))
        notes = list(followed.notes)
        if base.draws is not None:
            notes.append(wording.SAME_RANDOM_NUMBERS())
        if "valid" in table and (invalid := (~table["valid"]).sum()):
            notes.append(wording.INVALID_POINTS(count=invalid, points=len(table)))
        title = base.title.rstrip(",")
        if "category" in base.table and base.table["category"].nunique() > 1:
            details["category"] = category = followed.table["category"][0]
            title = replace(base.question, category=category).title
        if base.table["domain"].nunique() > 1:
            details["followed"] = domain = text(followed.table["domain"][0])
            title += f" for {domain}"
        details |= {"study": study, "base": followed.table["estimate"][0], "seed": self.seed}
        details |= base.details if self.comparison else {}
        found = replace(base, table=table, notes=tuple(notes), title=title, spread=None, details=details)
        return against(found, self.threshold)


def _values(setting: Setting, given: Sequence[Value] | int) -> list[Value]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return setting.grid(limits.whole_number("number of points", given, 2, 500))
    if not (values := list(given)):
        raise InputError(f"'{setting.label}' has no values to try.", "Give some, or a number of points.")
    for value in values:
        if setting.choices:
            one_of("family", value, setting.choices)
        else:
            require("value of a setting", value, Real, "numbers")
    return values


def sweep(
    data: Survey | Summary,
    variable: str | None = None,
    *,
    over: Mapping[str, Sequence[Value] | int],
    progress: Progress = None,
    **scenario: Any,
) -> Result:
    """One estimate at every combination of one or two settings of its prior, as in Gonçalves and others (2014, 4.2).

    Args:
        data: a Survey, or for Bayes linear estimation a Summary.
        variable: the column to estimate.
        over: for each setting's key, its values, or how many to spread over its usual range. The keys are "alpha",
            "location", "spread", "family", "composition", "discount", "m", "v", "c", "correlation", "worth", "m1",
            "rho1,2", "fraction", "n" and so on; a wrong one is answered with those that the prior has.
        progress: called with the share done. It may raise to cancel.
        scenario: `method` (by default "predictive") and its keywords, such as `by` and `prior`; `draws` and `seed`,
            for a method that simulates; `domain`, the row to follow (by default the first), or `comparison`, as
            (first, second, kind) for `compare`; and `threshold`, for `verdict`.

    Returns:
        A row for each point, with its limits at 50, 80 and 95% and at `level`, and the probabilities `above` and
        `below` the threshold.

    Example:
        >>> from finpop_core import MomentPrior
        >>> case = {"method": "bayes_linear", "prior": MomentPrior(8, 1, 5)}
        >>> sweep(Summary(10**6, 25, 10.0), over={"m": [6, 8]}, **case).table["estimate"].round(2).tolist()
        [8.0, 9.0]
    """
    case = Scenario(data, variable, **scenario)
    require("grid", over, Mapping, "each setting's values by its key, such as over={'alpha': [1, 10]}")
    if len(over) not in (1, 2):
        raise InputError(f"A sweep takes one or two settings, not {len(over)}.", "Use tornado() for all of them.")
    if set(over) == set(_SIZES):
        raise InputError("The sample's size and its fraction are one setting.", "Sweep one of them.")
    settings = {key: case.setting(key) for key in over}
    grids = {key: _values(settings[key], each) for key, each in over.items()}
    limits.at_most(math.prod(map(len, grids.values())), 40_000, "points in the sweep", "Use a coarser grid.")
    # v is set last because it is defined through c; the sample is thinned first so that each size is drawn once.
    order = sorted(grids, key=lambda key: (key not in _SIZES, key == "v"))
    points: list[Point | None] = [case.start]
    for key in order:
        points = [point and case.moved(point, key, value) for point in points for value in grids[key]]
    values = pd.DataFrame(itertools.product(*(grids[key] for key in order)), columns=order)[list(grids)]
    trials = case.evaluate(points, progress)
    return case.result(
        "sweep", values.join(trials.estimates(case.base.level)), {"settings": settings, "trials": trials}
    )


def tornado(
    data: Survey | Summary, variable: str | None = None, *, progress: Progress = None, **scenario: Any
) -> Result:
    """Each prior setting moved alone over its usual range, widest effect first.

    Args:
        data, variable, progress, scenario: as for `sweep`.

    Returns:
        A row for each setting, with the `least` and `most` that the estimate is, and the values at which it is so.

    Example:
        >>> from finpop_core import MomentPrior
        >>> tornado(Summary(10**6, 25, 10.0), method="bayes_linear", prior=MomentPrior(8, 1, 5)).table["key"][0]
        'm'
    """
    case = Scenario(data, variable, **scenario)
    keys = [key for key in case.settings if key not in _SIZES and (key != "doubt" or case.start.doubt)]
    if not keys:
        raise InputError("With no prior there are no settings to move.", "Choose a prior.")
    count = 5 if len(keys) < 20 else 3
    tried = [(key, value) for key in keys for value in case.settings[key].grid(count)]
    trials = case.evaluate([case.moved(case.start, key, value) for key, value in tried], progress)
    trials = replace(trials, keys=[key for key, _ in tried])
    shown = np.array([value if isinstance(value, str) else number(value) for _, value in tried])
    found = trials.estimates(case.base.level).assign(key=trials.keys)
    each = found[found["valid"]].groupby("key", sort=False)["estimate"]
    table = each.agg(least="min", most="max").reset_index()
    table.insert(1, "setting", [case.settings[key].label for key in table["key"]])
    table = table.assign(least_at=shown[each.idxmin()], most_at=shown[each.idxmax()])
    widest = np.argsort(table["least"] - table["most"], kind="stable")
    return case.result("tornado", table.iloc[widest].reset_index(drop=True), {"trials": trials})


def compare_priors(
    data: Survey | Summary,
    variable: str | None = None,
    *,
    priors: Mapping[str, Prior],
    progress: Progress = None,
    **scenario: Any,
) -> Result:
    """The answer with no prior, and under each named prior.

    A prior that the chosen method cannot take is run under one that can, and its name says so.

    Args:
        data: a Survey, or for Bayes linear estimation a Summary.
        variable: the column to estimate.
        priors: each prior by its name.
        progress: called with the share done. It may raise to cancel.
        scenario: the method, the question and the row to follow, as for `sweep`.

    Example:
        >>> from finpop_core import MomentPrior
        >>> named = {"Expert A": MomentPrior(8, 1, 5)}
        >>> study = compare_priors(Summary(10**6, 25, 10.0, 5.0), method="bayes_linear", priors=named)
        >>> study.table.set_index("prior")["estimate"].round(2).to_dict()
        {'No prior': 10.0, 'Expert A': 9.0}
    """
    require("priors", priors, Mapping, "each prior by its name")
    if scenario.get("prior") is not None:
        raise InputError("A comparison of priors has no use for one prior.", "Name it among the priors.")
    statistic = scenario.get("statistic", "mean")
    cases = []
    names = []
    shared = {name: value for name, value in scenario.items() if name in (*_ASKED, *_COMMON)}
    for name, prior in reporting([("No prior", None), *priors.items()], progress):
        able = [key for key in domain_methods(statistic) if METHODS[key].accepts(prior, statistic)]
        other = able and scenario.get("method", "predictive") not in able
        own = {**shared, "method": able[0]} if other else scenario
        own = {**own, "prior": prior}
        if prior is None and own.get("composition") is None:
            own.pop("doubt", None)
        cases.append(Scenario(data, variable, **own))
        names.append(f"{name} ({METHODS[able[0]].label})" if other else name)
    trials = Trials(len(cases), [([at], case.spread) for at, case in enumerate(cases)])
    no_prior = cases[0]
    table = pd.DataFrame({"prior": names}).join(trials.estimates(no_prior.base.level))
    return no_prior.result("priors", table, {"trials": trials})
