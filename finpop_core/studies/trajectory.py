"""How an estimate settles as nested samples grow (Martínez-Ovando and others 2014, section 6 and appendix B)."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.labels import Label, text
from finpop_core.base.limits import Progress, require
from finpop_core.design.survey import Survey
from finpop_core.estimators.direct.estimator import direct
from finpop_core.estimators.estimate import BAND_COLUMNS
from finpop_core.estimators.question import By, Question, Sample
from finpop_core.estimators.results import Result
from finpop_core.studies import wording
from finpop_core.studies.calling import Call, reporting
from finpop_core.studies.sampling import balanced, census, encoded, ranks


def _keys(result: Result) -> list[str]:
    """Names for the rows that do not depend on which other rows a sample happens to have."""
    parts = [result.table[name].tolist() for name in ("domain", "category") if name in result.table]
    return [text(row) for row in zip(*parts, strict=True)]


def _aligned(own: list[str], keys: list[str], values: Mapping[str, np.ndarray | float]) -> dict[str, np.ndarray]:
    """Columns of a step in the order of `keys`, with NaN for a domain that the step has not met."""
    place = {key: at for at, key in enumerate(own)}
    rows = [place.get(key, -1) for key in keys]
    return {name: np.append(np.broadcast_to(column, len(own)), np.nan)[rows] for name, column in values.items()}


def _order_keys(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Numbers that sort the rows by a column of numbers or dates."""
    index, _ = columns.codes(frame, name, complete=True)
    values = frame[name]
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.CategoricalDtype):
        return index
    numbers = pd.to_numeric(values, errors="coerce")
    if numbers.notna().all():
        return numbers.to_numpy(dtype=float)
    written = values.astype(str).str.replace(r"^(\d\d?)[./-](\d\d?)[./-](\d{4})", r"\1/\2/\3", regex=True)
    days = ("%d/%m/%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%b %d, %Y")
    forms = ["ISO8601", *(day + time for day in days for time in ("", " %H:%M", " %H:%M:%S"))]
    readings = [pd.to_datetime(written, format=form, errors="coerce", utc=True) for form in forms]
    orders = [pd.factorize(each, sort=True)[0] for each in readings if each.notna().all()]
    if not orders or any((each != orders[0]).any() for each in orders):
        doubt = "could be day first or month first" if orders else "is not a number or a date"
        raise InputError(
            f"Column '{name}' cannot be put in order: '{values.iloc[0]}' {doubt}.", "Write dates as 2024-12-31."
        )
    return orders[0]


def _nested(whole: Survey, steps: int, order: str | None, seed: int, whole_clusters: bool) -> list[np.ndarray]:
    """The rows of each sample."""
    rng = np.random.default_rng(seed)
    numbered = np.arange(1, steps + 1)
    shares = numbered / steps
    psu = whole.psu
    if not whole_clusters:
        if order is not None or whole.cluster is None or whole.fraction.any():
            raise InputError(
                "Units can enter within clusters only by chance, and only if the clusters' number is unknown.",
                "Leave out whole_clusters=False.",
            )
        place = ranks(psu, rng.random(whole.n)) / np.bincount(psu)[psu]
        return [place < share for share in shares]
    if order is None:
        return balanced(whole, rng, *shares)
    first = np.full(len(whole.psu_stratum), np.inf)
    np.minimum.at(first, psu, _order_keys(whole.frame, order))
    keys = first[psu]
    cuts = np.unique(keys)
    if len(cuts) > steps:
        last_rows = (numbered * len(keys) - 1) // steps
        cuts = np.unique(np.sort(keys)[last_rows])
    return [keys <= cut for cut in cuts]


def _beside(survey: Survey, question: Question) -> tuple[list[str], dict[str, np.ndarray | float]]:
    """The names of a step's rows, with their weight-based and naive estimates.

    The naive total (appendix B) is a domain's estimated size in each stratum, times the stratum's unweighted mean.
    """
    if question.statistic not in ("total", "mean", "size") or survey.versions(question.columns):
        weighted = direct(survey, **question.keywords(), variance="with_replacement", interval="classical")
        return _keys(weighted), {"weighted": weighted.table["estimate"], "naive": np.nan}
    sample = Sample(survey, question)
    stratum = survey.stratum
    share = (survey.stratum_sizes / survey.sampled)[stratum] * sample.used
    means = divide(np.bincount(stratum, sample.y), np.bincount(stratum, sample.used), 0)
    total = sample.groups.sums(share * means[stratum])
    naive = total if question.additive else divide(total, sample.groups.sums(share))
    return list(map(text, sample.domains.labels)), {"weighted": sample.statistic.estimate.ravel(), "naive": naive}


def trajectory(
    population: pd.DataFrame | Survey,
    variable: str | None = None,
    strata: str | None = None,
    by: By = None,
    statistic: str = "total",
    *,
    steps: int = 20,
    draws: int = 5_000,
    seed: int = 1,
    method: str = "predictive",
    order: str | None = None,
    whole_clusters: bool = True,
    denominator: str | None = None,
    category: Label = None,
    quantile: float | None = None,
    progress: Progress = None,
    **options: object,
) -> Result:
    """Estimates from nested samples that grow, in balance over the strata, until they hold every row.

    Args:
        population: every unit, in which case the last step is the census. Or a Survey, whose population stays
            fixed while its own rows are added; `truth` is then NaN.
        variable, by, statistic, denominator, category, quantile: the question, as for `direct`.
        strata: for a population, the column of strata.
        steps: the number of samples.
        seed: the same seed gives the same samples and draws.
        method: "predictive", "bayes_linear", "direct" or "published".
        order: a column, such as a date, in whose order units enter. By default the order is random.
        whole_clusters: if False, every cluster is there from the start, and its units enter. That suits a Survey
            with two clusters in each stratum, which has none to spare.
        draws: at each step, for a method that simulates.
        progress: called with the share done. It may raise to cancel.
        options: for the estimator, such as `prior`, `rule` or `level`.

    Returns:
        A row per step and domain, as in section 6 of Martínez-Ovando and others (2014). The table adds `step`,
        `sampled`, `truth`, the `weighted` and `naive` estimates, and the 50, 80 and 95% bands.

    Example:
        >>> from finpop_core import examples
        >>> path = trajectory(examples.paper_population(), "y", "planned", steps=4, method="direct").table
        >>> path["sampled"].tolist(), float(path["se"].iloc[-1])
        ([500, 1000, 1500, 2000], 0.0)
    """
    limits.whole_number("number of steps", steps, 1, limits.STEPS)
    question = Question(
        variable, by=by, statistic=statistic, denominator=denominator, category=category, quantile=quantile
    )
    call = Call(method, question, options, draws=draws, seed=seed)
    require("population", population, pd.DataFrame | Survey, "a table of every unit, or a Survey")
    require("column of strata", strata, Hashable, "one column's name")
    require("order", order, Hashable, "one column's name")
    if isinstance(population, Survey) and strata not in (None, population.strata):
        raise InputError("A Survey has its own strata.", "Leave out strata=, or declare them in the Survey.")
    grouped = {strata, *question.groupings} - {order}
    whole = population if isinstance(population, Survey) else census(encoded(population, grouped), strata)
    last = call.on(whole)
    keys = _keys(last)
    names = last.table.filter(["domain", "category"])
    tables = []
    skipped = {}
    samples = _nested(whole, steps, order, seed, limits.switch("whole_clusters", whole_clusters))
    for step, keep in enumerate(reporting(samples, progress), 1):
        try:
            survey = whole if keep.all() else whole.part(keep)
            result = last if survey is whole else call.on(survey)
            met, beside = _beside(survey, question)
        except InputError as error:
            skipped[step] = error.problem
            continue
        figures = {name: result.table[name] for name in ("n", "estimate", "se", "lower", "upper", "cv", "flag")}
        figures |= zip(BAND_COLUMNS, result.uncertainty().bands(), strict=True)
        figures = _aligned(_keys(result), keys, figures) | _aligned(met, keys, beside)
        fraction = np.nan if whole.relative_weights else survey.n / whole.population
        own = {"sampled": survey.n, "fraction": fraction, "label": last.labels}
        if "opinion" in result.details:
            own["opinion_weight"] = result.details["opinion"].overall
        tables.append({"step": step, **names, **figures, **own})
    table = pd.DataFrame(
        {name: np.concatenate([np.broadcast_to(each[name], len(keys)) for each in tables]) for name in tables[0]}
    )
    table = table.assign(n=table["n"].fillna(0).astype(int), flag=table["flag"].fillna("no sample"))
    table["truth"] = np.nan if isinstance(population, Survey) else np.tile(last.table["estimate"], len(tables))
    # What the opinion does changes from step to step, and the table has it.
    notes = [note for note in last.notes if note.serious or note.code not in ("opinion_weight", "trust")]
    if skipped:
        notes.append(wording.STEPS_LEFT_OUT(steps=list(skipped), reason=skipped[min(skipped)]))
    if not whole_clusters:
        notes.append(wording.WITHIN_CLUSTERS())
    if order is not None:
        notes.append(wording.IN_ORDER(column=order))
    return replace(last, table=table, notes=tuple(notes), spread=None, details={"study": "trajectory", "seed": seed})
