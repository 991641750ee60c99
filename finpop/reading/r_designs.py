"""The design that an object of R's `survey` package holds, as columns of its table and keywords for `Survey`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from finpop.reading.findings import FILE, Findings

if TYPE_CHECKING:
    from rdata.parser import RObject


class RFile(Protocol):
    """What is needed of a parsed file."""

    convert: Any

    def attribute(self, node: RObject, name: str) -> Any: ...

    def parts(self, node: RObject) -> dict[str, RObject]: ...


def _kept(frame: pd.DataFrame, made: dict[str, np.ndarray]) -> Callable[[str, np.ndarray], str]:
    """Gives a function that names the table's column with some values, and puts them in `made` if it has none."""
    numbers = frame.select_dtypes("number")

    def keep(name: str, values: np.ndarray) -> str:
        likely = numbers.columns[np.isclose(numbers.iloc[0].to_numpy(float, na_value=np.nan), values[0])]
        if same := [each for each in likely if np.allclose(numbers[each], values, rtol=1e-12, atol=0)]:
            return str(same[0])
        made[name := name + " (design)" * (name in frame)] = values
        return name

    return keep


def design_of(
    file: RFile, parts: Mapping[str, RObject], frame: pd.DataFrame, found: Findings
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with any columns that only the design had, and the keywords as plain data."""
    made: dict[str, np.ndarray] = {}
    keep = _kept(frame, made)

    def numbers(node: RObject) -> np.ndarray:
        """Rows x columns, from a vector, a matrix or a data frame. A factor or a text gives its codes."""
        if node.info.type.name == "VEC":
            return np.column_stack([numbers(each) for each in node.value])
        if node.info.type.name == "STR":
            return pd.factorize(np.ravel(file.convert(node)))[0][:, None]
        return np.asarray(node.value, dtype=float).reshape((*file.attribute(node, "dim"), -1, 1)[:2], order="F")

    def stages(node: RObject, noun: str) -> list[str]:
        names = [*file.attribute(node, "names"), *[""] * 9]
        pairs = enumerate(zip(names, numbers(node).T, strict=False), 1)
        return [str(name) if name in frame else keep(f"{noun} {at}", values) for at, (name, values) in pairs]

    design: dict[str, Any]
    if "repweights" in parts:
        packed = file.parts(parts["repweights"])
        table = numbers(packed["weights"] if "index" in packed else parts["repweights"])
        table = table[numbers(packed["index"])[:, 0].astype(int) - 1] if "index" in packed else table
        replicates = {
            "columns": [keep(f"repweight{at}", values) for at, values in enumerate(table.T, 1)],
            "method": "jkn",
            "scale": numbers(parts["scale"]).item(),
            "rscales": np.broadcast_to(numbers(parts["rscales"])[:, 0], table.shape[1]).tolist(),
            "centre": "estimate" if "mse" in parts and numbers(parts["mse"]).item() else "mean",
            "multipliers": not numbers(parts["combined.weights"]).item(),
        }
        design = {"weight": keep("weight", numbers(parts["pweights"])[:, 0]), "replicates": replicates}
    else:
        design = {"weight": keep("weight", 1 / numbers(parts["prob"])[:, 0])}
        if numbers(parts["has.strata"]).item():
            design["strata"] = stages(parts["strata"], "stratum")[0]
        # Where the rows themselves were drawn, R numbers them as clusters.
        clustered = not pd.Series(numbers(parts["cluster"])[:, 0]).is_unique
        design |= {"cluster": stages(parts["cluster"], "cluster")} if clustered else {}
        if (counts := file.parts(parts["fpc"]).get("popsize")) is not None and counts.value is not None:
            named = stages(counts, "population count")
            design |= {"cluster_counts": named} if clustered else {"sizes": named[0]}
    if "postStrata" in parts:
        found.caution(FILE, "The design was calibrated in R. Its weights are used, but its totals are not credited.")
    return pd.concat([frame, pd.DataFrame(made)], axis=1), design
