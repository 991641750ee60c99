"""A table of 20 variables by 5 groupings from 100,000 rows, beside R's survey where that is installed."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import finpop as fp
from benchmarks.data import national
from benchmarks.table import heading, measured, row, seconds
from finpop.tables.tables import tabulate

ROWS, REPLICATES = 100_000, 80
GROUPINGS = {"sex": 2, "age": 5, "region": 10, "schooling": 4, "income": 5}
NUMBERS, CATEGORIES = [f"number{at}" for at in range(10)], [f"answer{at}" for at in range(10)]
# R makes the same cells, one variable at a time, since each has missing values of its own.
_SURVEY = """
suppressMessages(library(survey)); given <- commandArgs(TRUE)
data <- read.csv(given[1], stringsAsFactors=TRUE, na.strings="")
time <- system.time({
  design <- if (given[2] == "clusters") svydesign(~cluster, strata=~stratum, weights=~weight, data=data) else
    svrepdesign(data=data, weights=~weight, repweights="^rep[0-9]", type="Fay", rho=0.5, mse=TRUE)
  errors <- c()
  for (name in strsplit(given[3], ",")[[1]]) {
    errors <- c(errors, SE(svymean(reformulate(name), design, na.rm=TRUE)))
    for (by in strsplit(given[4], ",")[[1]])
      errors <- c(errors, unlist(SE(svyby(reformulate(name), reformulate(by), design, svymean, na.rm=TRUE))))
  }
})
cat(time[["elapsed"]], format(sort(errors), digits=15))
"""


def synthetic() -> pd.DataFrame:
    """Ten skewed numbers and ten answers of 2 to 5 categories, each missing in 3% of rows. Labels are text."""
    frame, rng = national(ROWS, 2), np.random.default_rng(2)

    def labels(count: int) -> pd.Series:
        return pd.Series(np.array([f"level {at}" for at in range(count)])[rng.integers(count, size=ROWS)], dtype="str")

    variables = {name: frame["wage"] * rng.lognormal(0, 0.3, ROWS) for name in NUMBERS}
    variables |= {name: labels(2 + at % 4) for at, name in enumerate(CATEGORIES)}
    return frame.assign(
        **{name: values.mask(rng.random(ROWS) < 0.03) for name, values in variables.items()},
        **{name: labels(count) for name, count in GROUPINGS.items()},
    )


def _in_r(frame: pd.DataFrame, design: str) -> tuple[float, np.ndarray] | None:
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(survey)"], capture_output=True).returncode
    ):
        return None
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "sample.csv", index=False)
        (script := Path(folder) / "table.R").write_text(_SURVEY)
        command = ["Rscript", str(script), str(path), design, ",".join(NUMBERS + CATEGORIES), ",".join(GROUPINGS)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    taken, *errors = map(float, output.splitlines()[-1].split())
    return taken, np.array(errors)


def surveys() -> dict[str, fp.Survey]:
    frame, rng = synthetic(), np.random.default_rng(3)
    halves = {
        f"rep{at}": frame["weight"] * rng.choice([0.5, 1.5], 10_000)[frame["cluster"]] for at in range(REPLICATES)
    }
    replicates = fp.Replicates(list(halves), "fay", rho=0.5)
    return {
        "clusters": fp.Survey(frame, "stratum", weight="weight", cluster="cluster"),
        "replicates": fp.Survey(
            pd.concat([frame, pd.DataFrame(halves)], axis=1), weight="weight", replicates=replicates
        ),
    }


def main() -> None:
    heading("20 variables by 5 groupings, 100,000 rows", "Measured", "Target", "Met")
    designs = {"clusters": ("200 strata, 10,000 clusters", 2), "replicates": (f"{REPLICATES} replicate weights", 5)}
    for key, survey in surveys().items():
        name, target = designs[key]
        make = partial(tabulate, survey, NUMBERS + CATEGORIES, list(GROUPINGS))
        measured(name, seconds(make), "s", target)
        measured(f"{name}, with its 100 tests", seconds(partial(make, tests=True), 1), "s")
        if (found := _in_r(survey.frame, key)) is None:
            row(f"{name}: R survey", "not installed", "", "")
            continue
        measured(f"{name}: R survey, without tests", found[0], "s")
        gap = np.abs(np.sort(make().table["se"].to_numpy()) / found[1] - 1).max()
        row(f"{name}: largest relative gap to R in {len(found[1]):,} standard errors", f"{gap:.0e}", "", "")


if __name__ == "__main__":
    main()
