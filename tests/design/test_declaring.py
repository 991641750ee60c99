"""Designs beyond one column for each role: crossed strata, zones, gaps, scaled weights and overlapping margins."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp


def figures(survey, *question):
    return fp.direct(survey, *question).table[["estimate", "se"]].to_numpy()


def test_strata_of_two_columns_are_their_combinations(frame):
    joined = fp.Survey(frame.assign(both=frame["h"] + frame["g"]), "both", weight="w")
    np.testing.assert_allclose(figures(fp.Survey(frame, ["h", "g"], weight="w"), "y", "g"), figures(joined, "y", "g"))


@pytest.mark.parametrize(("method", "turns"), [("zones", [1]), ("zones_both", [0, 1])])
def test_a_zones_replicate_doubles_one_half_and_drops_the_other(frame, method, turns):
    zone, half = np.divmod(np.arange(len(frame)) // 9, 2)
    survey = fp.Survey(frame.assign(z=zone, r=half), weight="w", replicates=fp.Replicates(["z", "r"], method))
    weights = [frame["w"] * np.where(zone == z, 2 * (half == turn), 1) for z in set(zone) for turn in turns]
    gaps = [np.average(frame["y"], weights=w) - np.average(frame["y"], weights=frame["w"]) for w in weights]
    assert figures(survey, "y")[0, 1] ** 2 == pytest.approx(np.sum(np.square(gaps)) / len(turns))


def test_rows_outside_the_subpopulation_need_no_design(frame):
    both = pd.concat([frame.assign(h=None, c=np.nan, new=0), frame.assign(new=1)])
    design = {"strata": "h", "weight": "w", "cluster": "c"}
    survey = fp.Survey(both, **design, subpopulation="new")
    np.testing.assert_allclose(figures(survey, "y"), figures(fp.Survey(frame, **design), "y"))
    assert "360 rows outside the subpopulation" in survey.notes[0]
    with pytest.raises(fp.InputError, match="'h' and 'c' are missing in rows 1, 2"):
        fp.Survey(both, **design)


@pytest.mark.parametrize("design", [{}, {"weight": "small"}, {"weight": "w", "weight_scale": None}])
def test_weights_that_count_nobody_give_means_and_no_total_until_there_is_a_size(frame, design):
    frame = frame.assign(small=frame["w"] / frame["w"].mean())
    survey = fp.Survey(frame, "h", **design)
    mean = figures(survey, "y")
    assert "population" not in survey.describe().split(". ")[0]
    assert not any(note.serious for note in fp.direct(survey, "y").notes)
    assert "N" not in fp.look_ahead(survey, "y", margin=mean[0, 1]).details["allocation"]
    for method in (fp.direct, fp.predictive, fp.bayes_linear):
        for question in (("y", None, "total"), (None, "g", "size")):
            with pytest.raises(fp.InputError, match="totals and counts are unknown"):
                method(survey, *question)
    sized = fp.Survey(frame, "h" if design else None, 1e7, **design)
    assert figures(sized, "y", None, "total")[0, 0] == pytest.approx(1e7 * mean[0, 0])


def test_a_scale_multiplies_the_replicates_too_and_holds_in_a_part(frame):
    names = [f"r{at}" for at in range(8)]
    frame[names] = frame[["w"]].to_numpy() * np.random.default_rng(1).choice([0.5, 1.5], (len(frame), 8))
    plain, scaled = (
        fp.Survey(frame, weight="w", replicates=fp.Replicates(names, "fay", 0.5), weight_scale=each) for each in (1, 5)
    )
    keep = frame.index % 2 == 0
    for one, other in ((plain, scaled), (plain.part(keep), scaled.part(keep))):
        np.testing.assert_allclose(figures(other, "y", None, "total"), 5 * figures(one, "y", None, "total"))


def test_margins_that_overlap_are_met_if_they_agree(frame):
    first = frame.groupby(["h", "yes"])["w"].sum() * 1.1
    second = frame.groupby(["h", "g"])["w"].sum() * np.tile([0.9, 1.0, 1.2], 3)
    second *= first.groupby("h").sum() / second.groupby("h").sum()
    survey = fp.Survey(frame, weight="w")
    weights = fp.calibrate(survey, {("h", "yes"): first.to_dict(), ("h", "g"): second.to_dict()}).weights
    np.testing.assert_allclose(frame.assign(w=weights).groupby(["h", "g"])["w"].sum(), second)
    second.iloc[[0, -1]] += [100, -100]
    with pytest.raises(fp.InputError, match="Make them agree"):
        fp.calibrate(survey, {("h", "yes"): first.to_dict(), ("h", "g"): second.to_dict()})
