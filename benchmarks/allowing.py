"""Comparisons that allow for 20 terms, beside R's svyglm where that is installed."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import finpop as fp
from benchmarks.table import heading, measured, seconds

COVARIATES = [f"x{at}" for at in range(18)]
# R fits the model only. It does not go on to the margins.
_SVYGLM = """
suppressMessages(library(survey)); given <- commandArgs(TRUE); data <- read.csv(given[1])
design <- if (given[2] == "0") svydesign(~cluster, strata=~stratum, weights=~weight, data=data) else
  svrepdesign(data=data, weights=~weight, repweights="^rep[0-9]", type="Fay", rho=0.5, mse=TRUE)
terms <- c("group", grep("^x", names(data), value=TRUE))
cat(system.time(svyglm(reformulate(terms, "y"), design))[["elapsed"]],
    system.time(svyglm(reformulate(terms, "yes"), design, family=quasibinomial()))[["elapsed"]])
"""


def synthetic(rows: int, replicates: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, len(COVARIATES))).round(3), columns=COVARIATES)
    y = (frame["x0"] + rng.normal(size=rows)).round(3)
    weight = rng.integers(1, 10, rows)
    design = {"weight": weight, "stratum": np.arange(rows) % 100, "cluster": np.arange(rows) % 2000}
    design |= {f"rep{at}": weight * rng.choice([0.5, 1.5], rows) for at in range(replicates)}
    return pd.concat(
        [frame, pd.DataFrame({"group": rng.integers(2, size=rows), "y": y, "yes": 1 * (y > 0), **design})], axis=1
    )


def _in_r(frame: pd.DataFrame, replicates: int) -> list[float]:
    if not shutil.which("Rscript"):
        return []
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "sample.csv", index=False)
        done = subprocess.run(["Rscript", "-e", _SVYGLM, str(path), str(replicates)], capture_output=True, text=True)
    return [float(each) for each in done.stdout.split()]


def main() -> None:
    heading("Allowing for 20 terms", "Measured", "Target", "Met")
    for rows, replicates, target in ((1_000_000, 0, 3), (100_000, 80, 5)):
        frame = synthetic(rows, replicates)
        if replicates:
            fay = fp.Replicates([f"rep{at}" for at in range(replicates)], "fay", rho=0.5)
            survey = fp.Survey(frame, weight="weight", replicates=fay)
        else:
            survey = fp.Survey(frame, weight="weight", strata="stratum", cluster="cluster")
        in_r = _in_r(frame, replicates)
        for at, (variable, statistic) in enumerate((("y", "mean"), ("yes", "proportion"))):
            taken = seconds(partial(fp.direct, survey, variable, "group", statistic, adjust=COVARIATES))
            beside = f" (R's svyglm: {in_r[at]:.3g} s)" if in_r else ""
            how = f"{replicates} replicates" if replicates else "strata and clusters"
            measured(f"Adjusted {statistic}s, 20 terms, {rows:,} rows, {how}{beside}", taken, "s", target)
