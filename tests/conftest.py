from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import finpop_core as fp

ROOT = Path(__file__).resolve().parent.parent
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Other programs' answers, kept outside the repository."""
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference data (../shared/reference) are not here")
    return folder


@pytest.fixture(scope="session")
def schools():
    return fp.examples.schools().survey()


@pytest.fixture(scope="session")
def districts():
    return fp.Survey(fp.examples.school_file("clustered"), weight="pw", cluster="dnum", cluster_counts="fpc")


@pytest.fixture
def frame():
    """Three strata of 20 clusters, with unequal weights and an unplanned grouping."""
    rng = np.random.default_rng(7)
    cluster = np.repeat(np.arange(60), 6)
    x = rng.gamma(6, 2, 360)
    return pd.DataFrame(
        {
            "h": np.array(["a", "b", "c"])[cluster // 20],
            "c": cluster % 20,
            "g": rng.choice(["p", "q", "r"], 360),
            "x": x,
            "y": 3 * x + 4 * rng.normal(size=60)[cluster] + 6 * rng.normal(size=360) + 10 * (cluster // 20),
            "w": rng.uniform(20, 90, 360),
            "yes": (rng.random(360) < 0.3).astype(int),
        }
    )


@pytest.fixture
def stratified(frame):
    return fp.Survey(frame, "h", {"a": 900, "b": 2000, "c": 400})
