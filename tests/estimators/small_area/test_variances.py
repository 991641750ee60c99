"""Which stage an area's variance comes from, and the variances that are pooled over areas."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import finpop_core as fp
from finpop_core.estimators.small_area.sample import AreaSample
from finpop_core.estimators.small_area.variances import SmallGroups
from tests.dense import close, indicators, jackknifed
from tests.estimators.small_area.dense import SIZES, Areas, N, n, rows

NESTED = pd.DataFrame({"a": np.arange(24) // 8, "c": np.arange(24) // 8, "d": np.arange(24) // 4, "w": 9.0})


def areas(survey, sizes=N[:10]):
    index = survey.frame["a"].to_numpy()
    return SmallGroups(survey, "a", index, np.asarray(sizes, dtype=float)[: index.max() + 1])


@pytest.mark.parametrize(
    ("design", "conditional", "clustered"),
    [
        ({"cluster": "c"}, True, False),
        ({"cluster": "c", "cluster_counts": 3}, True, False),
        ({"cluster": "c", "cluster_counts": 4}, False, True),
        ({"cluster": "d"}, False, True),
        ({"cluster": ["c", "d"]}, True, True),
    ],
)
def test_an_area_is_its_own_cluster_only_if_it_cannot_have_others(design, conditional, clustered):
    found = areas(fp.Survey(NESTED, weight="w", **design), [72] * 3)
    assert (found.conditional, found.clustered) == (conditional, clustered)


def test_replicates_that_tell_the_rows_apart_hide_no_clusters_and_need_no_allowance():
    frame = rows()
    found = areas(jackknifed(frame, "row"))
    assert not found.clustered
    own = found.means(frame["y"].to_numpy())
    close(own.unbiased, own.variance)


def test_a_weighted_total_has_fewer_degrees_of_freedom_than_the_clusters_hidden_in_its_replicates():
    frame = rows().assign(c=lambda frame: frame["c"].mask(frame["a"] == 2, frame["row"] % 2))
    sample = AreaSample(jackknifed(frame, "c"), "y", "a", SIZES)
    close(sample.horvitz_thompson.df[:10], np.maximum(Areas("clusters", frame).k - 1, 1))


def test_weights_just_above_one_are_still_poisson_sampling():
    frame = rows().assign(w=lambda frame: 1 + frame["row"] % 4 / 4)
    groups, w, y = areas(fp.Survey(frame, weight="w")), frame["w"].to_numpy(), frame["y"].to_numpy()
    found = groups.covariance(groups.rows, groups.rows.totals([y])).variances
    close(found, w * (w - 1) * y**2 @ indicators(frame["a"]))


@pytest.mark.parametrize("z", [2.55, 2.61])
def test_areas_lean_only_if_together_they_are_skewed_beyond_chance(z):
    scores, wanted = stats.norm.ppf((np.arange(40) + 0.5) / 40), z * np.sqrt(6 / 80)
    y = np.exp(optimize.brentq(lambda power: stats.skew(np.exp(power * scores)) - wanted, 0.01, 2) * scores)
    groups = areas(fp.Survey(pd.DataFrame({"a": np.repeat([0, 1], 40), "w": 9.0}), weight="w"), [360] * 2)
    close(groups.skewness(np.tile(y, 2)), [wanted / np.sqrt(40) * (z > 2.58)] * 2)


def test_a_wholly_observed_area_has_no_say_in_the_pooled_design_effect():
    frame = rows()
    groups, y = areas(Areas("strata").survey, np.where(n == 14, 14, N[:10])), frame["y"].to_numpy()
    found = [groups.noise(each) for each in (y, np.where(frame["a"] == 9, 50.0 * (frame["h"] == "a"), y))]
    close(*(each.unit / each.spread for each in found))


def test_where_the_design_leaves_no_variance_the_plain_spread_stands():
    noise = areas(fp.Survey(NESTED, "d", weight="w"), [72] * 3).noise(NESTED["d"].to_numpy(float))
    close([noise.unit, noise.cluster], [0.25 * 8 / 7, 0])


def test_clusters_that_do_not_differ_get_no_variance():
    noise = areas(fp.Survey(NESTED, weight="w", cluster=["c", "d"]), [72] * 3).noise(np.arange(24.0) % 2)
    close([noise.unit, noise.cluster], [0.25 * 8 / 7, 0])
