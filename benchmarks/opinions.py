"""Coverage and error with an opinion that is as wrong as it says it may be, on five designs of the schools."""

import multiprocessing
import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import finpop as fp
from benchmarks.coverage import population
from benchmarks.table import heading, row
from finpop_core.studies.sampling import WEIGHT, Sampler

REPETITIONS = 1000
WORTH = 100
DESIGNS = ("simple", "weighted", "clustered", "replicates", "calibrated")
METHODS = ("Direct", "Bayes linear, population", "Predictive, population", "Bayes linear, each group")


def draw(design: str, sampler: Sampler, rng: np.random.Generator) -> fp.Survey:
    survey, schools = sampler.draw(rng), sampler.population
    if design == "calibrated":
        return fp.calibrate(survey, {"stype": schools["stype"].value_counts()})
    if design != "replicates":
        return survey
    # A delete-a-group jackknife of 40 groups, with the design itself hidden.
    group = rng.permutation(survey.n) % 40
    multipliers = pd.DataFrame({f"r{r}": (group != r) * 40 / 39 for r in range(40)}, survey.frame.index)
    return fp.Survey(survey.frame.join(multipliers), weight=WEIGHT, replicates=fp.Replicates(list(multipliers), "jk1"))


def case(design: str) -> list[list[str]]:
    schools, rng = population("schools"), np.random.default_rng(1)
    kind = {"simple": "simple", "clustered": "two_stage"}.get(design, "pps")
    sampler = Sampler(schools, kind, 200, None, "size" if kind == "pps" else None, "dnum", None)
    y = schools["api00"]
    truth, doubt = np.array([y.mean(), *y.groupby(schools["awards"]).mean()]), y.var() / (WORTH + 1)
    found = np.zeros((REPETITIONS, len(METHODS), 3, 3))
    for at in range(REPETITIONS):
        survey, said = draw(design, sampler, rng), truth + rng.normal(0, np.sqrt(doubt), 3)
        whole = fp.MomentPrior(said[0], doubt, per="population")
        process = fp.PredictivePrior(fp.Baseline("normal", said[0], y.std()), WORTH, per="population")
        calls: list[tuple[Any, dict[str, Any]]] = [
            (fp.direct, {}),
            (fp.bayes_linear, {"prior": whole}),
            (fp.predictive, {"prior": process, "draws": 1000, "seed": at}),
            (fp.bayes_linear, {"prior": replace(whole, m={"No": said[1], "Yes": said[2]}, per="domain")}),
        ]
        for position, (method, options) in enumerate(calls):
            for by, rows in ((None, slice(0, 1)), ("awards", slice(1, 3)))[position == 3 :]:
                found[at, position, rows] = method(survey, "api00", by, **options).table[["estimate", "lower", "upper"]]
    covered = ((found[..., 1] <= truth) & (truth <= found[..., 2])).mean(axis=0)
    error = np.sqrt(((found[..., 0] - truth) ** 2).mean(axis=0))
    ratio = error / error[0]
    return [
        [design, "whole", *(f"{covered[m, 0]:.1%} ({ratio[m, 0]:.2f})" for m in range(3)), ""],
        [design, "worst group", *(f"{covered[m, 1:].min():.1%} ({ratio[m, 1:].max():.2f})" for m in range(4))],
    ]


def main() -> None:
    heading("Coverage (RMSE against direct)", "For", *METHODS)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        for lines in pool.imap(case, DESIGNS):
            for cells in lines:
                row(*cells)
