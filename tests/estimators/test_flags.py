"""When each flag is raised."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from tests.dense import close, flagged, rows


def test_a_group_of_one_lacks_a_class_and_has_no_textbook_interval():
    survey = fp.Survey(rows().assign(g=lambda frame: frame["row"] == 0), weight="w")
    standard = fp.direct(survey, "y", "g", standardise=("h", {"a": 0.5, "b": 0.3, "c": 0.2}))
    assert flagged(standard, "lacks a class") == [False, True]
    assert flagged(fp.direct(survey, "y", "g", variance="planned"), "no interval") == [False, True]


def test_two_equal_values_have_no_spread_where_one_has_no_interval():
    survey = fp.Survey(pd.DataFrame({"g": list("ppqrrr"), "y": [4.0, 4, 5, 1, 2, 3]}), sizes=90)
    close(fp.direct(survey, "y", "g").table["se"][:2], [0, np.nan])


def test_a_share_near_one_is_rare_too():
    survey = fp.Survey(pd.DataFrame({"y": [0] * 3 + [1] * 60}), sizes=900)
    assert flagged(fp.direct(survey, "y", None, "proportion", category=1, interval="classical"), "rare") == [True]


@pytest.mark.parametrize(
    ("flag", "y", "options", "raised"),
    [
        ("thin", range(29), {}, True),
        ("thin", range(30), {}, False),
        ("rare", [1] * 9 + [0] * 40, {"statistic": "proportion", "interval": "classical"}, True),
        ("rare", [1] * 40 + [0] * 10, {"statistic": "proportion", "interval": "classical"}, False),
        ("rare", range(39), {"statistic": "quantile", "quantile": 0.75}, True),
        ("rare", range(40), {"statistic": "quantile", "quantile": 0.75}, False),
        ("imprecise", [0.65, 1.35], {}, True),
        ("imprecise", [0.75, 1.25], {}, False),
        ("no spread", [7.0] * 5, {}, True),
        ("skewed", [1] * 8 + [0] * 92, {}, True),
        ("skewed", [1] * 9 + [0] * 91, {}, False),
        ("skewed", [1] * 17 + [0] * 83, {"interval": "classical"}, True),
        ("skewed", [1] * 18 + [0] * 82, {"interval": "classical"}, False),
        ("skewed", [1] * 1 + [0] * 28, {}, False),
    ],
)
def test_each_caution_starts_at_its_stated_threshold(flag, y, options, raised):
    survey = fp.Survey(pd.DataFrame({"y": list(y)}), sizes=10**6)
    assert flagged(fp.direct(survey, "y", **options), flag) == [raised]
