"""Comparisons of two rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import finpop_core as fp
from tests import dense
from tests.dense import close, indicators, limits, linearised, rows
from tests.estimators.limit_formulas import T, faded, rough_rows


def test_a_ratio_near_one_is_as_likely_above_as_its_t_distribution_says():
    result = fp.compare(fp.direct(fp.Survey(rows(), sizes=400), "x", "g", interval="classical"), "p", "q", "ratio")
    estimate, se = result.table[["estimate", "se"]].iloc[0]
    close(result.table["probability_positive"], stats.t.cdf((estimate - 1) / se, result.spread.df))


def test_two_shares_near_one_are_compared_as_their_complements_near_zero():
    frame = pd.DataFrame({"g": np.repeat(["p", "q"], [40, 200]), "y": np.repeat([0, 1, 0], [40, 15, 185])})
    survey = fp.Survey(frame, "g", {"p": 10**6, "q": 10**6})
    shares = [fp.direct(survey, "y", "g", "proportion", category=each) for each in (1, 0)]
    rare, common = (limits(fp.compare(each, "p", "q")) for each in shares)
    close(common, -rare[::-1])
    assert rare[1] > 0


@pytest.mark.parametrize(("hits", "rare"), [(9, True), (10, False), (190, False), (191, True)])
def test_a_comparison_is_widened_for_a_share_with_under_ten_units_on_one_side(hits, rare):
    frame = pd.DataFrame({"g": ["p"] * 200 + ["q"] * 2000, "y": [1] * hits + [0] * (200 - hits) + [0, 1] * 1000})
    result = fp.direct(fp.Survey(frame, "g", {"p": 10**7, "q": 10**7}), "y", "g", "proportion", category=1)
    assert any("near 0 or 100%" in note for note in fp.compare(result, "p", "q").notes) == rare


def test_a_gap_divides_by_the_first_group():
    frame = rows().assign(y=lambda frame: frame["y"] * (frame["g"] != "q"))
    result = fp.direct(fp.Survey(frame, weight="w"), "y", "g")
    close(fp.compare(result, "p", "q", "gap").table["estimate"], [100])
    with pytest.raises(fp.InputError, match="which is zero"):
        fp.compare(result, "q", "p", "gap")


@pytest.mark.parametrize("by", ["g", "h"])
@pytest.mark.parametrize("kind", ["difference", "ratio", "gap"])
def test_a_comparison_has_the_delta_methods_error_and_welchs_degrees_of_freedom(by, kind):
    frame = rows()
    survey, w, Q, units = dense.design("two stages", frame)
    D, labels = indicators(frame[by])[:, 1:], np.unique(frame[by])[1:]
    (estimate, Z), each = linearised(w, frame["y"], D), dense.degrees(frame, units, D)
    formula = {"difference": np.subtract, "ratio": np.divide, "gap": lambda a, b: 100 * (a - b) / a}[kind]
    slopes = np.array([formula(*(estimate + 1e-20j * step)).imag * 1e20 for step in np.eye(2)])
    V = Z.T @ Q @ Z * np.outer(slopes, slopes)
    df = np.trace(V) ** 2 / (np.diag(V) ** 2 / each).sum()
    truth = stats.t(min(df, each.max()) if by == "g" else df, formula(*estimate), np.sqrt(V.sum()))
    result = fp.compare(fp.direct(survey, "y", by, interval="classical"), *labels, kind)
    close(limits(result), truth.ppf(T))
    close(result.table[["n", "probability_positive"]].iloc[0], [D.sum(), truth.sf(kind == "ratio")])


@pytest.mark.parametrize("kind", ["difference", "ratio"])
def test_a_comparison_adds_in_squares_how_far_each_row_was_widened(kind):
    survey = dense.design("weighted", rough_rows())[0]
    classical, result = (fp.direct(survey, "y", "g", interval=each) for each in ("classical", "auto"))
    (a, b), plain = result.table["estimate"], fp.compare(classical, True, False, kind)
    slopes = np.array([-1, 1] if kind == "difference" else [-b / a**2, 1 / a])
    extra = ((limits(result) - [a, b]) ** 2 - (limits(classical) - [a, b]) ** 2) * slopes**2
    centre, se = plain.table[["estimate", "se"]].iloc[0]
    linked = se**2 / (slopes**2 @ result.table["se"] ** 2)
    reach = np.sqrt((limits(plain) - centre) ** 2 + linked * (extra[::-1, :1] + extra[:, 1:]))
    close(limits(fp.compare(result, True, False, kind)), faded(limits(plain), centre + [[-1], [1]] * reach))
