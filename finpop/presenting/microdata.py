"""The prepared data as a file for another program, with their labels and any calibrated weights."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from finpop.analysis.analysis import Analysis
from finpop.presenting import exports
from finpop.reading.codebook import Variable
from finpop_core.base import limits
from finpop_core.base.labels import text

# The longest name that Stata takes, less room for a number that keeps it apart from another.
LONGEST_NAME = 27
_RESERVED = re.compile(
    r"(?i)[^a-z].*|all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|if|in|int|long|byte|float|double|using"
)


def with_weights(analysis: Analysis) -> pd.DataFrame:
    """The prepared data, and after calibration the new weights and replicate weights."""
    frame = analysis.frame()
    if analysis.design.calibration is None:
        return frame
    parts = []
    first = analysis.survey()
    for survey in (first, *first.copies):
        weights = {"calibrated_weight": survey.weights}
        if replicates := survey.replicate_weights:
            weights |= {f"calibrated_rep{at + 1}": replicates.column(at) for at in range(len(replicates.values))}
        parts.append(pd.DataFrame(weights, survey.frame.index))
    weights = pd.concat(parts)
    return frame.join(weights.rename(columns=lambda name: f"{name}_new" if name in frame else name))


def _legal(names: list[str]) -> list[str]:
    """Names that SPSS and Stata both take."""
    made: dict[str, str] = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[:LONGEST_NAME] or "v"
        if _RESERVED.fullmatch(stem):
            stem = f"v_{stem}"
        legal = stem if stem.lower() not in made else f"{stem[:LONGEST_NAME]}_{len(made)}"
        made[legal.lower()] = legal
    return list(made.values())


def _coded(column: pd.Series, variable: Variable) -> tuple[pd.Series, dict[float, str]]:
    """Categories as numbers with labels: under the codes that they were read with, if all of them have one."""
    whole: dict[float, str] = {code: label for code, label in variable.values.items() if isinstance(code, int)}
    if column.dtype.kind in "iuf":
        return column, whole
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories.tolist()
    elif not whole or len(levels := sorted(column.dropna().unique())) > limits.DOMAINS:
        return column.astype(object).fillna(""), {}
    code_of = {label: code for code, label in whole.items()}
    code_of = code_of if set(levels) <= set(code_of) else {label: at for at, label in enumerate(levels, 1)}
    return column.astype(object).map(code_of).astype(np.float64), {code: text(each) for each, code in code_of.items()}


def data_file(analysis: Analysis, ending: str) -> bytes:
    """A "csv", an SPSS "sav" or a Stata "dta" file. A name that had to change is kept as its column's label."""
    frame = with_weights(analysis)
    if ending == "csv":
        return exports.csv_bytes(frame)
    import pyreadstat

    codebook = analysis.codebook()
    columns = {}
    labels = []
    value_labels = {}
    for old, new in zip(frame, _legal(list(frame)), strict=True):
        variable = codebook.of(old)
        columns[new], values = _coded(frame[old], variable)
        label = variable.label or ("" if old == new else old)
        labels.append(label[:80])
        if values:
            value_labels[new] = values
    write = pyreadstat.write_sav if ending == "sav" else pyreadstat.write_dta
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data")
        write(pd.DataFrame(columns), path, column_labels=labels, variable_value_labels=value_labels)
        return path.read_bytes()
