"""Coverage and error with an opinion that has twice the sample's variance, and errs honestly or as real experts do."""

import multiprocessing
import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import finpop as fp
from benchmarks.coverage import population
from benchmarks.table import heading, row
from finpop.simulation.sampler import WEIGHT, Sampler

REPETITIONS = 600
# Experts' errors, in the standard deviations that their own ranges claim: the quantiles at 5%, 15%, ..., 95% of 3,514
# errors by 294 experts, from the TU Delft expert judgement data (Cooke and Goossens 2008).
REAL_ERRORS = (0.09, 0.37, 0.68, 1.05, 1.46, 1.92, 2.6, 3.85, 7.24, 23.56)
# The population, its variable, and how it is sampled.
DESIGNS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "simple": ("schools", "api00", {"design": "simple", "n": 200}),
    "stratified": ("schools", "api00", {"design": "stratified", "n": 200, "strata": "stype"}),
    "weighted": ("schools", "api00", {"design": "pps", "n": 200, "size": "size"}),
    "whole districts": ("schools", "api00", {"design": "cluster", "n": 400, "cluster": "dnum"}),
    "two stages": ("schools", "api00", {"design": "two_stage", "n": 200, "cluster": "dnum"}),
    "replicates": ("schools", "api00", {"design": "pps", "n": 200, "size": "size"}),
    "calibrated": ("schools", "api00", {"design": "pps", "n": 200, "size": "size"}),
    "uneven clusters": ("uneven", "y", {"design": "cluster", "n": 250, "cluster": "cluster"}),
    "counts with ties": ("counts", "count", {"design": "simple", "n": 100}),
    "mostly zeros": ("counts", "amount", {"design": "simple", "n": 300}),
    "a share, two stages": ("schools", "high", {"design": "two_stage", "n": 200, "cluster": "dnum"}),
    "the 2014 paper's strata": ("paper", "y", {"design": "stratified", "n": 100, "strata": "planned"}),
}
# The opinion's errors, and the doubt.
TRIALS = (("real", 0.0), ("real", 0.5), ("honest", 0.5))


def draw(design: str, sampler: Sampler, rng: np.random.Generator) -> fp.Survey:
    survey = sampler.draw(rng)
    if design == "calibrated":
        return fp.calibrate(survey, {"stype": sampler.population["stype"].value_counts()})
    if design != "replicates":
        return survey
    # A delete-a-group jackknife of 40 groups, with the design itself hidden.
    group = rng.permutation(survey.n) % 40
    multipliers = pd.DataFrame({f"r{r}": (group != r) * 40 / 39 for r in range(40)}, survey.frame.index)
    return fp.Survey(survey.frame.join(multipliers), weight=WEIGHT, replicates=fp.Replicates(list(multipliers), "jk1"))


def figures(result: fp.Result) -> np.ndarray:
    return result.table[["estimate", "lower", "upper"]].to_numpy()[0]


def case(design: str) -> list[list[str]]:
    source, variable, plan = DESIGNS[design]
    units = population(source)
    is_share = variable == "high"
    if is_share:
        units["high"] = (units["api00"] > 780) * 1
    asked: dict[str, Any] = {"variable": variable, "statistic": "proportion" if is_share else "mean"}
    rng = np.random.default_rng(1)
    sampler = Sampler(units, **plan)
    surveys = [draw(design, sampler, rng) for _ in range(REPETITIONS)]
    truth = units[variable].mean()
    direct = np.array([figures(fp.direct(survey, **asked)) for survey in surveys])
    direct_error = np.sqrt(np.mean((direct[:, 0] - truth) ** 2))

    claimed = np.sqrt(2) * direct_error
    sizes = np.exp(np.interp(rng.random(REPETITIONS), np.arange(0.05, 1, 0.1), np.log(REAL_ERRORS)))
    errors = {"honest": rng.normal(size=REPETITIONS), "real": sizes * rng.choice([-1, 1], REPETITIONS)}
    spread = units[variable].std()

    worth = (spread / claimed) ** 2 - 1

    def on_share(said: float) -> fp.CategoricalPrior:
        # The error is carried over on the logit scale, so that the opinion is a share however wrong it is.
        share = special.expit(special.logit(truth) + (said - truth) / (truth * (1 - truth)))
        return fp.CategoricalPrior.from_worth([1 - share, share], worth, [0, 1], per="population")

    def bayes_linear(at: int, said: float, doubt: float) -> fp.Result:
        prior = on_share(said) if is_share else fp.MomentPrior(said, claimed**2, per="population")
        return fp.bayes_linear(surveys[at], **asked, prior=prior, doubt=doubt)

    def predictive(at: int, said: float, doubt: float) -> fp.Result:
        process = fp.PredictivePrior(fp.Baseline("normal", said, spread), worth, per="population")
        prior = on_share(said) if is_share else process
        return fp.predictive(surveys[at], **asked, prior=prior, doubt=doubt, draws=1000, seed=at)

    def coverage(found: np.ndarray) -> str:
        return f"{np.mean((found[:, 1] <= truth) & (truth <= found[:, 2])):.1%}"

    lines = []
    for name, method in (("Bayes linear", bayes_linear), ("Predictive", predictive)):
        lines.append([design, name, coverage(direct)])
        for kind, doubt in TRIALS:
            said = truth + claimed * errors[kind]
            found = np.array([figures(method(at, said[at], doubt)) for at in range(REPETITIONS)])
            lines[-1].append(f"{coverage(found)} ({np.sqrt(np.mean((found[:, 0] - truth) ** 2)) / direct_error:.2f})")
    return lines


def main() -> None:
    trials = (f"{kind.capitalize()}, doubt {doubt:g}" for kind, doubt in TRIALS)
    heading("Coverage (RMSE against direct)", "Method", "Direct", *trials)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:
        for lines in pool.imap(case, DESIGNS):
            for cells in lines:
                row(*cells)
