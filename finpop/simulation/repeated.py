"""Repeated sampling from a known population: each method's bias, error and coverage."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from finpop.simulation.sampler import AREA_WEIGHT, DESIGNS, UNIT_WEIGHT, Sampler, truth
from finpop_core.base import columns, limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, quoted, refuse_unused
from finpop_core.base.labels import Label
from finpop_core.base.limits import Progress, require
from finpop_core.base.notes import Caution, Note, Wording
from finpop_core.estimators.doubt import check_doubt
from finpop_core.estimators.methods import Method, method_named
from finpop_core.estimators.question import By, Question
from finpop_core.estimators.results import Details, Result
from finpop_core.priors.kinds import Prior
from finpop_core.studies.calling import Call, reporting

ANSWERED = Wording(
    "answered", "Each method is scored on the samples that it answered; `answered` is their share with an interval."
)
STRATA_UNUSED = Wording("strata_unused", "The design '{design}' does not use the strata '{strata}'.", Caution)
NO_ANSWER = Wording("no_answer", "{method} gave no answer for {samples:,} samples: {problem}", Caution)

SIZE_CLASSES = ("Minor", "Medium", "Major")
_MEASURES = ["n", "estimate", "lower", "upper", "cv"]


def _known(frame: pd.DataFrame, asked: Question, kinds: str | None, covariates: Sequence[str]) -> dict[str, object]:
    """What a small-area method would look up in a census."""
    if len(asked.groupings) != 1:
        raise InputError("Small-area methods need one column of areas.", "Choose it as the grouping.")
    area = columns.column(frame, asked.groupings[0])
    known = {"sizes": frame.groupby(area, observed=True).size(), "covariates": covariates, "post_stratum": kinds}
    if covariates:
        numeric = pd.DataFrame({name: columns.numbers(frame, name, complete=True) for name in covariates})
        known["means"] = numeric.groupby(area.to_numpy()).mean().reset_index(names="(area)")
    if kinds is not None:
        known["post_sizes"] = pd.crosstab(area, columns.column(frame, kinds)).reset_index()
    return known


def _check_use(design: str, area_methods: Iterable[Method], **given: object) -> None:
    """Refuse what neither the design nor any of the small-area methods would use."""
    by_design = {"pps": ["size"], "cluster": ["cluster", "clusters"], "two_stage": ["size", "cluster", "clusters"]}
    used = {*by_design.get(design, ()), *(name for each in area_methods for name in each.parameters)}
    stated = [name for name, value in given.items() if value is not None]
    refuse_unused("This design and these methods have", stated, used)


def _priors(given: Mapping[str, Prior], methods: Mapping[str, Method], statistic: str) -> dict[str, Prior | None]:
    """Each method's prior: the one under its key, or else the first that it accepts."""
    shared = {name: prior for name, prior in given.items() if name not in methods and prior is not None}
    suited = {key: [name for name in shared if each.accepts(shared[name], statistic)] for key, each in methods.items()}
    if unused := [name for name in shared if not any(name in names for names in suited.values())]:
        raise InputError(f"None of the methods can use the prior {quoted(unused)}.", "Leave it out, or add a method.")
    return {key: given.get(key) or (shared[names[0]] if names else None) for key, names in suited.items()}


def repeated_sampling(
    population: pd.DataFrame,
    variable: str | None = None,
    by: By = None,
    statistic: str = "mean",
    *,
    n: int,
    methods: Sequence[str] = ("direct", "predictive"),
    design: str = "simple",
    strata: str | None = None,
    size: str | None = None,
    cluster: str | None = None,
    clusters: int | None = None,
    repetitions: int = 200,
    priors: Mapping[str, Prior] | None = None,
    doubt: float = 0.0,
    post_stratum: str | None = None,
    covariates: Sequence[str] = (),
    draws: int = 1_000,
    replicates: int = 100,
    seed: int = 1,
    denominator: str | None = None,
    category: Label = None,
    quantile: float | None = None,
    interval: str = "auto",
    level: float = 0.95,
    progress: Progress = None,
) -> Result:
    """Draw many samples of `n` units and score each method against the truth.

    Args:
        population: a table of every unit.
        variable, by, statistic, denominator, category, quantile: the question, as for `direct`.
        n: the size of each sample.
        methods: the keys of those to score, such as "direct", "predictive", "bayes_linear" or "eblup".
        design: "simple", "stratified", "pps", "cluster" or "two_stage".
        strata: for "stratified", their column.
        size: for "pps", the column that chances follow; for "two_stage", optionally the same within an area.
        cluster, clusters: for "cluster" and "two_stage", the column of clusters, and how many to select.
        repetitions: how many samples to draw.
        priors: each method uses the first of these that it accepts, or the one under its own key.
        doubt: for the methods that have a prior.
        post_stratum, covariates: for small-area methods, whose tables are made from the population.
        draws, replicates: for the methods that simulate, and for those that bootstrap.
        seed: the same seed gives the same samples.
        interval: for the methods for domains. Small-area methods have intervals of their own.
        level: the intervals' confidence or probability.
        progress: called with the share done. It may raise to cancel.

    Returns:
        A row per method and domain, with `bias`, `rmse`, `width` and `coverage`, each with its Monte Carlo error
        (`_se`), the mean absolute relative error `mare`, the mean CV `mcv`, and the share of samples `flagged`.
        `details["samples"]` has every estimate, and `details["by_size"]` is laid out as Lehtonen's Table 2.

    Example:
        >>> from finpop import examples
        >>> study = repeated_sampling(examples.paper_population(), "y", n=400, methods=["direct"], repetitions=40)
        >>> bool(study.table["coverage"][0] > 0.85)
        True
    """
    limits.whole_number("number of repetitions", repetitions, 2, limits.REPLICATES)
    question = Question(
        variable, by=by, statistic=statistic, denominator=denominator, category=category, quantile=quantile
    )
    require("population", population, pd.DataFrame, "a table of every unit")
    require("methods", methods, Collection, "a list of their keys")
    require("priors", priors, Mapping | None, "each prior by its name")
    covariates = columns.names(covariates)
    chosen = {key: method_named(key) for key in methods}
    if not chosen:
        raise InputError("No method was chosen.", "Choose at least one.")
    real = truth(population, question)
    sampler = Sampler(population, design=design, n=n, strata=strata, size=size, cluster=cluster, clusters=clusters)
    area_methods = [method for method in chosen.values() if method.for_areas]
    _check_use(
        design,
        area_methods,
        size=size,
        cluster=cluster,
        clusters=clusters,
        post_stratum=post_stratum,
        covariates=covariates or None,
    )
    kept = len(real.table) * len(chosen) * repetitions
    limits.at_most(kept, limits.ROWS, "estimates to keep", "Use fewer repetitions or groups.")
    offered: dict[str, object] = {"draws": draws, "replicates": replicates, "level": level, "seed": seed}
    if area_methods:
        offered |= _known(population, question, post_stratum, covariates)
    if design == "two_stage":
        offered |= {"area_weight": AREA_WEIGHT, "unit_weight": UNIT_WEIGHT}
    elif "informative" in chosen:
        raise InputError("The correction for selection needs two stages.", "Choose 'Areas by size, then units'.")
    prior_of = _priors(priors or {}, chosen, statistic)
    check_doubt(doubt, any(prior_of.values()))
    if interval != "auto" and len(area_methods) == len(chosen):
        raise InputError("Small-area methods have intervals of their own.", "Leave out the kind of interval.")
    calls = {
        key: Call(
            key, question, {"prior": prior, "doubt": None if prior is None else doubt}, interval=interval, **offered
        )
        for key, prior in prior_of.items()
    }

    streams = np.random.SeedSequence(seed).spawn(repetitions)
    samples, notes = _samples(sampler, calls, real, reporting(streams, progress), repetitions)
    table = _scores(samples)
    table["label"] = [chosen[key].label for key in table["method"]]
    if table["answered"].min() < 1:
        notes.append(ANSWERED())
    if strata is not None and design != "stratified":
        # Saved analyses name the strata whatever the design, so this cannot be a refusal.
        notes.append(STRATA_UNUSED(design=DESIGNS[design], strata=strata))
    return Result(
        table,
        notes=tuple(notes),
        method=next(iter(chosen)),
        title=real.title,
        kind="confidence",
        level=level,
        question=real.question,
        details=Details(samples=samples, by_size=_by_size(table), seed=seed, repetitions=repetitions, study="repeated"),
    )


def _samples(
    sampler: Sampler, calls: Mapping[str, Call], real: Result, streams: Iterable[np.random.SeedSequence], count: int
) -> tuple[pd.DataFrame, list[Note]]:
    """A row for each method, sample and domain, and a caution for each method that gave no answer to some."""
    labels = pd.Index(real.labels)
    problems = defaultdict(list)
    found = np.full((len(calls), count, len(labels), len(_MEASURES) + 1), np.nan)
    found[..., 0] = 0
    for repetition, rng in enumerate(map(np.random.default_rng, streams)):
        survey = sampler.draw(rng)
        seed = int(rng.integers(2**62))
        for position, (key, call) in enumerate(calls.items()):
            try:
                result = call.on(survey, seed=seed)
            except InputError as error:
                problems[key].append(error.problem)
                if len(problems[key]) == min(20, count) == repetition + 1:
                    raise
                continue
            table = result.table
            values = [table[name].to_numpy(dtype=float) for name in _MEASURES] + [table["flag"] != ""]
            rows = labels.get_indexer(result.labels)
            known = rows >= 0
            found[position, repetition, rows[known]] = np.column_stack(values)[known]
    levels = [list(calls), range(1, count + 1), labels]
    index = pd.MultiIndex.from_product(levels, names=["method", "repetition", "domain"])
    samples = pd.DataFrame(found.reshape(len(index), -1), index, [*_MEASURES, "flagged"]).reset_index()
    samples["truth"] = np.tile(real.table["estimate"], len(calls) * count)
    true = samples["truth"]
    lower = samples["lower"]
    slack = 1e-10 * true.abs()
    samples["hit"] = true.between(lower - slack, samples["upper"] + slack).astype(float).where(lower.notna())
    notes = [
        NO_ANSWER(method=calls[key].method.label, samples=len(each), problem=each[-1]) for key, each in problems.items()
    ]
    return samples, notes


def _scores(samples: pd.DataFrame) -> pd.DataFrame:
    true = samples["truth"]
    hit = samples["hit"]
    error = samples["estimate"] - true
    each = samples.assign(
        bias=error,
        squared=error**2,
        width=samples["upper"] - samples["lower"],
        coverage=hit,
        mare=divide(error.abs(), true.abs()),
        mcv=samples["cv"],
        answered=hit.notna(),
    ).groupby(["method", "domain"], sort=False)
    table = each[["n", "truth", "bias", "width", "coverage", "mare", "mcv", "flagged", "answered"]].mean()
    squared_error = each["squared"]
    table["rmse"] = np.sqrt(squared_error.mean())
    for name in ("bias", "width", "coverage"):
        table[f"{name}_se"] = each[name].sem()
    table["rmse_se"] = divide(squared_error.sem(), 2 * table["rmse"], 0)
    return table.reset_index()


def _by_size(table: pd.DataFrame) -> pd.DataFrame:
    """Domains in thirds by their average sample size."""
    average = table.groupby("domain", sort=False)["n"].max()
    third = ((average.rank(method="first") - 0.5) * 3 // len(average)).astype(int)
    grouped = table.assign(size_class=table["domain"].map(third)).groupby(["size_class", "label"])
    means = {name: (name, "mean") for name in ("n", "mare", "mcv", "coverage")}
    summary = grouped.agg(domains=("n", "size"), **means).reset_index()
    return summary.assign(size_class=[SIZE_CLASSES[each] for each in summary["size_class"]])
