"""How often each method's 95% interval holds the truth, and whether finpop warns when it does not."""

import multiprocessing
import os
from typing import Any

import numpy as np
import pandas as pd

import finpop_core as fp
from benchmarks.table import heading, row
from finpop_core.estimators.methods import METHODS, domain_methods

REPETITIONS = 1000
TARGET = 0.92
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
]


def population(name: str) -> pd.DataFrame:
    if name == "paper":
        return fp.examples.paper_population()
    schools = fp.examples.school_file("population")
    middling = schools["cname"].value_counts().index[8:14]
    return schools.assign(
        top=schools["api00"] > schools["api00"].quantile(0.98),
        size=schools["enroll"].fillna(schools["enroll"].median()),
        county=schools["cname"].where(schools["cname"].isin(middling), "Other"),
    )


def case(job: tuple[str, str, int, dict[str, Any]]) -> list[str]:
    """Each method's worst domain: its coverage and bias, and how often it is flagged if the coverage is low."""
    name, source, n, options = job
    methods = domain_methods(options.get("statistic", "mean"))
    study = fp.repeated_sampling(population(source), n=n, methods=methods, repetitions=REPETITIONS, **options)
    samples, cells = study.details["samples"].dropna(subset="hit"), {}
    for line in study.table.loc[study.table.groupby("method")["coverage"].idxmin()].itertuples():
        own = samples[(samples["method"] == line.method) & (samples["domain"] == line.domain)]
        silent = ((own["hit"] == 0) & (own["flagged"] == 0)).mean()
        cells[line.method] = f"{line.coverage:.1%} ({line.bias / line.truth:+.1%})"
        if line.coverage < TARGET and line.method != "published":
            cells[line.method] += f" ⚠ {own['flagged'].mean():.0%}" + " NOT FLAGGED" * int(silent > 1 - TARGET)
    return [name, str(n), *(cells.get(key, "") for key in domain_methods("mean"))]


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


def small_areas() -> None:
    heading("Small areas, averaged over areas", "Method", "RMSE", "Coverage", "Flagged", "Unflagged misses")
    methods = ["direct", "synthetic", "sample_size_dependent", "fay_herriot", "eblup"]
    poverty: dict[str, Any] = {
        "variable": "poor",
        "by": "province",
        "n": 1300,
        "post_stratum": "education",
        "covariates": ["employed", "school_years"],
    }
    counties: dict[str, Any] = {
        "variable": "api00",
        "by": "cname",
        "n": 600,
        "post_stratum": "stype",
        "covariates": ["meals"],
    }
    paper: dict[str, Any] = {"variable": "y", "by": "area", "n": 400, "post_stratum": "unplanned"}
    areas = population("paper").assign(area=np.arange(2000) // 80)
    for name, table, options in (
        ("Synthetic poverty", fp.examples.poverty().tables["population"], poverty),
        ("Schools by county", population("schools"), counties),
        ("Paper's population in 25 blocks", areas, paper),
    ):
        study = fp.repeated_sampling(table, methods=methods, repetitions=300, **options)
        samples = study.details["samples"].dropna(subset="hit")
        silent = ((samples["hit"] == 0) & (samples["flagged"] == 0)).groupby(samples["method"]).mean()
        for key, line in study.table.groupby("method", sort=False)[["rmse", "coverage", "flagged"]].mean().iterrows():
            row(
                name,
                METHODS[str(key)].label,
                f"{line['rmse']:.3g}",
                f"{line['coverage']:.1%}",
                f"{line['flagged']:.0%}",
                f"{silent[key]:.1%}",
            )


def informative_selection() -> None:
    heading("Informative selection, 300 populations", "Areas", "Bias removed", "RMSE / RMSE ignoring it", "Coverage")
    for strength, variant in ((1, "unshrunk"), (1, "hajek"), (1, "model"), (0, "unshrunk")):
        tables = []
        for seed in range(300):
            pupils = fp.examples.pupil_population(seed, strength)
            schools, sample = pupils.groupby("school")["score"], fp.examples.pupil_sample(pupils, seed + 1000)
            weights: dict[str, Any] = {
                "area_weight": "school_weight",
                "unit_weight": "pupil_weight",
                "variant": variant,
            }
            tables.append(
                fp.informative(sample, "score", area="school", sizes=schools.size(), **weights).table.assign(
                    truth=schools.mean().to_numpy()
                )
            )
        for sampled, part in pd.concat(tables).groupby("sampled"):
            error, ignoring = (part[name] - part["truth"] for name in ("estimate", "ignoring_design"))
            removed = f"{1 - abs(error.mean() / ignoring.mean()):.1%}" if strength else ""
            covered = part["truth"].between(part["lower"], part["upper"]).mean()
            design = f"{'Informative' if strength else 'Ignorable'}, {variant}"
            row(
                design,
                "sampled" if sampled else "unsampled",
                removed,
                f"{np.sqrt((error**2).mean() / (ignoring**2).mean()):.2f}",
                f"{covered:.1%}",
            )


def main() -> None:
    heading("Coverage (bias) ⚠ share flagged", "n", *(METHODS[key].label for key in domain_methods("mean")))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        for cells in pool.imap(
            case, [(name, source, n, options) for name, source, sizes, options in CASES for n in sizes]
        ):
            row(*cells)
    for table in (papers_setting, small_areas, informative_selection):
        print()
        table()
