"""The design that an object of R's `survey` package holds, as columns of its table and keywords for `Survey`."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import chain, repeat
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


def design_of(
    file: RFile, parts: Mapping[str, RObject], frame: pd.DataFrame, found: Findings
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with any columns that only the design had, and the keywords as plain data."""
    made: dict[str, np.ndarray] = {}
    numeric = frame.select_dtypes("number")

    def keep(name: str, values: np.ndarray) -> str:
        """The name of the table's column with these values. If it has none, one is made."""
        for each in numeric.columns[np.isclose(numeric.iloc[0].to_numpy(float, na_value=np.nan), values[0])]:
            if np.allclose(numeric[each], values, rtol=1e-12, atol=0):
                return each
        name = f"{name} (design)" if name in frame else name
        made[name] = values
        return name

    def numbers(node: RObject) -> np.ndarray:
        """Rows x columns, from a vector, a matrix or a data frame. A factor or a text gives its codes."""
        kind = node.info.type.name
        if kind == "VEC":
            return np.column_stack([numbers(each) for each in node.value])
        if kind == "STR":
            return pd.factorize(np.ravel(file.convert(node)))[0][:, None]
        return np.asarray(node.value, dtype=float).reshape((*file.attribute(node, "dim"), -1, 1)[:2], order="F")

    def vector(name: str) -> np.ndarray:
        return numbers(parts[name])[:, 0]

    def stages(node: RObject, noun: str) -> list[str]:
        names = chain(file.attribute(node, "names"), repeat(""))
        pairs = enumerate(zip(names, numbers(node).T, strict=False), 1)
        return [str(name) if name in frame else keep(f"{noun} {at}", values) for at, (name, values) in pairs]

    design: dict[str, Any]
    if weights := parts.get("repweights"):
        # R may keep each distinct row of weights once, with an index from the rows.
        packed = file.parts(weights)
        if index := packed.get("index"):
            table = numbers(packed["weights"])[np.asarray(index.value, int) - 1]
        else:
            table = numbers(weights)
        names = [keep(f"repweight{at}", values) for at, values in enumerate(table.T, 1)]
        replicates = {
            "columns": names,
            "method": "jkn",
            "scale": vector("scale").item(),
            "rscales": np.broadcast_to(vector("rscales"), len(names)).tolist(),
            "centre": "estimate" if "mse" in parts and vector("mse").item() else "mean",
            "multipliers": not vector("combined.weights").item(),
        }
        design = {"weight": keep("weight", vector("pweights")), "replicates": replicates}
    else:
        design = {"weight": keep("weight", 1 / vector("prob"))}
        if vector("has.strata").item():
            design["strata"] = stages(parts["strata"], "stratum")[0]
        # Where the rows themselves were drawn, R numbers them as clusters.
        if clustered := pd.Index(vector("cluster")).has_duplicates:
            design["cluster"] = stages(parts["cluster"], "cluster")
        if (counts := file.parts(parts["fpc"]).get("popsize")) and counts.value is not None:
            named = stages(counts, "population count")
            design |= {"cluster_counts": named} if clustered else {"sizes": named[0]}
    if "postStrata" in parts:
        found.caution(FILE, "The design was calibrated in R. Its weights are used, but its totals are not credited.")
    return pd.concat([frame, pd.DataFrame(made)], axis=1), design
