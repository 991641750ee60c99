"""How often each method's 95% interval holds the truth, and whether finpop warns when it does not."""

import multiprocessing
import os
from typing import Any

import numpy as np
import pandas as pd

import finpop as fp
from benchmarks.table import heading, row
from finpop_core.base.phrases import number
from finpop_core.estimators.methods import METHODS, domain_methods

REPETITIONS = 1000
TARGET = 0.93
STRATIFIED: dict[str, Any] = {"design": "stratified", "strata": "planned"}
BY_TYPE: dict[str, Any] = {"design": "stratified", "strata": "stype"}
# The name, the population, and the study. Each runs at a small and at a large sample size.
CASES: list[tuple[str, str, tuple[int, ...], dict[str, Any]]] = [
    ("Paper: total", "paper", (100, 500), {"variable": "y", "statistic": "total", **STRATIFIED}),
    (
        "Paper: unplanned totals",
        "paper",
        (100, 500),
        {"variable": "y", "by": "unplanned", "statistic": "total", **STRATIFIED},
    ),
    ("Paper: unplanned means", "paper", (100, 500), {"variable": "y", "by": "unplanned", **STRATIFIED}),
    ("Paper: unplanned sizes", "paper", (100, 500), {"by": "unplanned", "statistic": "size", **STRATIFIED}),
    ("Paper: median", "paper", (100, 500), {"variable": "y", "statistic": "median", **STRATIFIED}),
    ("Schools: mean score by awards", "schools", (60, 600), {"variable": "api00", "by": "awards", **BY_TYPE}),
    ("Schools: skewed enrolment by type", "schools", (60, 600), {"variable": "enroll", "by": "stype"}),
    ("Schools: thin counties", "schools", (200, 1000), {"variable": "api00", "by": "county", **BY_TYPE}),
    ("Schools: rare outcome (2%)", "schools", (100, 1500), {"variable": "top", "statistic": "proportion", **BY_TYPE}),
    ("Schools: weights, by size", "schools", (60, 600), {"variable": "api00", "design": "pps", "size": "size"}),
    ("Schools: whole districts", "schools", (125, 800), {"variable": "api00", "design": "cluster", "cluster": "dnum"}),
    ("Schools: two stages", "schools", (60, 400), {"variable": "api00", "design": "two_stage", "cluster": "dnum"}),
    ("Very uneven clusters", "uneven", (250, 1000), {"variable": "y", "design": "cluster", "cluster": "cluster"}),
    ("Counts with ties: mean", "counts", (20, 100), {"variable": "count"}),
    (
        "Counts with ties: upper quartile",
        "counts",
        (100, 300),
        {"variable": "count", "statistic": "quantile", "quantile": 0.75},
    ),
    ("Mostly zeros: mean", "counts", (100, 300), {"variable": "amount"}),
]
SHOWN = ("direct", "predictive", "bayes_linear")


def population(name: str) -> pd.DataFrame:
    """The California schools, or a synthetic population."""
    rng = np.random.default_rng(5)
    if name == "paper":
        return fp.examples.paper_population()
    if name == "uneven":
        cluster = np.repeat(np.arange(1500), np.ceil(rng.lognormal(2, 1.2, 1500)).astype(int))
        y = 50 + 5 * rng.normal(size=1500)[cluster] + 10 * rng.normal(size=len(cluster))
        return pd.DataFrame({"cluster": cluster, "y": y})
    if name == "counts":
        amount = (rng.random(20_000) < 0.1) * rng.lognormal(3, 0.8, 20_000)
        return pd.DataFrame({"count": rng.poisson(rng.gamma(2, 1, 20_000)), "amount": amount})
    schools = fp.examples.school_file("population")
    middling = schools["cname"].value_counts().index[8:14]
    return schools[["api00", "api99", "enroll", "awards", "stype", "dnum"]].assign(
        top=schools["api00"] > schools["api00"].quantile(0.98),
        size=schools["enroll"].fillna(schools["enroll"].median()),
        county=schools["cname"].where(schools["cname"].isin(middling), "Other"),
    )


def case(job: tuple[str, str, int, dict[str, Any]]) -> list[str]:
    """Each method's coverage in its worst domain, its mean width, and how often a low coverage is flagged."""
    name, source, n, options = job
    methods = [key for key in SHOWN if key in domain_methods(options.get("statistic", "mean"))]
    table = fp.repeated_sampling(population(source), n=n, methods=methods, repetitions=REPETITIONS, **options).table
    cells, widths = {}, table.groupby("method")["width"].mean()
    for line in table.loc[table.groupby("method")["coverage"].idxmin()].itertuples():
        cells[line.method] = f"{line.coverage:.1%} ({number(widths[line.method])})"
        cells[line.method] += f" ⚠ {line.flagged:.0%}" if line.coverage < TARGET else ""
    return [name, str(n), *(cells.get(key, "") for key in SHOWN)]


def papers_setting() -> None:
    heading("Paper's prior, totals", "All", "I", "II", "III", "Bias in I / III")
    for n in (100, 500):
        options: dict[str, Any] = {
            "n": n,
            "methods": ["published", "predictive"],
            "priors": {"paper": fp.examples.paper_prior()},
            "repetitions": REPETITIONS,
        }
        table = pd.concat(
            fp.repeated_sampling(population("paper"), "y", by, "total", **STRATIFIED, **options).table
            for by in (None, "unplanned")
        )
        for label, part in table.groupby("label"):
            bias = (part["bias"] / part["truth"]).to_numpy()
            row(
                f"{n // 20}% sample, {label}",
                *part["coverage"].map("{:.1%}".format),
                f"{bias[1]:+.0%} / {bias[3]:+.0%}",
            )


def main() -> None:
    heading("Coverage (mean width) ⚠ share flagged", "n", *(METHODS[key].label for key in SHOWN))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        for cells in pool.imap(
            case, [(name, source, n, options) for name, source, sizes, options in CASES for n in sizes]
        ):
            row(*cells)
    print()
    papers_setting()
