"""The figures and tests by which a small-area result is judged, worked out from its table."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from finpop.presenting.area_checks import assess
from tests.dense import close

SE, SIZES = 1 + np.arange(14) % 4 / 2, 40.0 + 9 * np.arange(14)
AREAS = pd.DataFrame({"a": range(14), "y": 50 + 3 * stats.norm.ppf((np.arange(14) * 5 % 14 + 0.5) / 14), "se": SE})


def model():
    return fp.fay_herriot(AREAS.assign(N=SIZES), "y", area="a", se="se", sizes="N")


def test_the_gain_is_the_squared_ratio_of_the_median_errors():
    result = model()
    found, typical = assess(result), np.median(result.table["se"])
    close([found.se, found.direct_se, found.gain], [typical, np.median(SE), (np.median(SE) / typical) ** 2])
    assert (found.agreeing, found.compared, found.doubts) == (14, 14, ())


@pytest.mark.parametrize("shift", [1.5, 2.2, -2.2, 2.3, 2.4, 2.5, 3, -9])
def test_a_model_is_doubted_when_it_runs_off_the_direct_estimates_or_misses_too_many(shift):
    result = fp.benchmark(model(), SIZES @ (AREAS["y"] + shift))
    found, gaps, se = assess(result), result.table["estimate"] - AREAS["y"], result.table["se"]
    apart = (gaps.abs() > stats.norm.ppf(0.917) * (se + SE)).sum()
    assert found.agreeing == 14 - apart
    off = abs(SIZES @ gaps) / np.sqrt(SIZES**2 @ (se**2 + SE**2)) > stats.t.ppf(0.995, 13)
    assert any("on average" in doubt for doubt in found.doubts) == off
