"""Synthetic surveys of national size."""

import numpy as np
import pandas as pd


def national(rows: int, domains: int, population: float = 46e6) -> pd.DataFrame:
    """200 strata and 10,000 clusters, with unequal weights, skewed wages, and each stratum's size."""
    rng = np.random.default_rng(1)
    cluster, domain = np.sort(rng.integers(10_000, size=rows)), rng.integers(domains, size=rows)
    stratum, weight = cluster // 50, rng.lognormal(0, 0.4, rows)
    weight *= population / weight.sum()
    wage = np.exp(
        3 + 0.25 * rng.standard_normal(10_000)[cluster] + 0.6 * rng.standard_normal(rows) - 0.1 * (domain % 2)
    )
    size = np.rint(np.bincount(stratum, weight))[stratum]
    return pd.DataFrame(
        {"stratum": stratum, "cluster": cluster, "domain": domain, "wage": wage, "weight": weight, "N": size}
    )
