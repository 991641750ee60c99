"""Results on a map."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis.saved import save_analysis
from finpop.presenting.maps.choropleth import NO_ESTIMATE, class_limits, draw, maps_for
from finpop.presenting.maps.matching import link_outlines, suggest_key
from finpop.reading.outlines import read_outlines
from tests.reading.test_outlines import geojson, square

POVERTY = fp.examples.poverty()
NAMES = ["a", "b", "<i>c", "d", "e", "f", "g"]
ROW = read_outlines(geojson({name: [[square(1000 * at, 0, 1000)]] for at, name in enumerate(NAMES)}))[0]
AREAS = pd.DataFrame({"area": NAMES[:6], "y": [10, 20, 30, 40, np.nan, 2], "se": [1, 1, 1, 1, np.nan, 3]})
MODEL = fp.fay_herriot(AREAS, "y", area="area", se="se")


def fills(figure, axis="x"):
    """From each area's position in the row to the trace that fills it."""
    shapes = [trace for trace in figure.data if trace.xaxis == axis and trace.fill]
    return {
        int(left * 7 / 30_000 + 0.5): trace
        for trace in shapes
        for left in np.reshape(trace.x, (-1, 5))[:, :4].min(axis=1)
    }


def test_each_area_has_the_colour_of_its_class_and_its_mark():
    figure = draw(MODEL, ROW, "name")
    found, bar = fills(figure), next(trace.marker for trace in figure.data if trace.mode == "markers")
    limits = [float(tick) for tick in bar.colorbar.ticktext]
    for at, value in enumerate(MODEL.table["estimate"]):
        assert found[at].fillcolor == bar.colorscale[2 * (np.searchsorted(limits, value) - 1)][1]
    assert [found[at].fillpattern.shape for at in range(7)] == [None] * 4 + ["/", ".", None]
    assert found[6].fillcolor == NO_ESTIMATE and "&lt;i&gt;c" in figure.to_json().encode().decode("unicode_escape")
    assert {trace.type for trace in figure.data} == {"scatter", "bar"}


def test_direct_and_modelled_estimates_share_one_scale():
    _, both = maps_for([MODEL], replace(POVERTY, tables={"map": ROW}))
    direct, modelled = fills(both), fills(both, "x2")
    assert len(list(both.select_traces({"mode": "markers"}))) == 1
    assert direct[4].fillcolor == NO_ESTIMATE != modelled[4].fillcolor and direct[5].fillcolor == modelled[5].fillcolor


@pytest.mark.parametrize("values", [[3.0, 3, 3], [np.nan], [-4.2, 0, 17], [1e-7, 3e-7], np.geomspace(1, 1e6, 50)])
def test_classes_hold_every_value_and_none_holds_most(values):
    values, limits = np.array(values), class_limits(np.array(values))
    assert not ((values < limits[0] * (1 - 1e-9 * np.sign(limits[0]))) | (values > limits[-1] * (1 + 1e-9))).any()
    assert len(values) < 9 or np.histogram(values, limits)[0].max() < len(values) / 3


def test_the_key_is_suggested_and_strays_are_listed_on_both_sides():
    table = ROW.assign(row=list("1234567"), code=[f"0{at}" for at in range(11, 18)])
    assert suggest_key(table, ["A", "b", "d", "zz"]) == "name" and suggest_key(table, ["11", "12"]) == "code"
    assert suggest_key(table, ["91. a", "92. b"]) == "name" and suggest_key(table, ["11. Kent", "12. Avon"]) == "code"
    assert suggest_key(POVERTY.tables["map"].assign(row=list(map(str, range(36)))), ["1", "2"]) is None
    link = link_outlines(pd.concat([table, table[:1]]), "name", ["A", "b", "d", "zz"])
    assert link.group.tolist() == [0, 1, -1, 2, -1, -1, -1, 0]
    assert "'zz'" in link.notes[0] and "'e', 'f' and 'g'" in link.notes[1]


def test_a_saved_map_opens_whole_and_serves_any_result_by_its_groups():
    opened = fp.open_analysis(save_analysis(replace(POVERTY, settings={"map.category": "Tertiary"})))
    pd.testing.assert_frame_equal(opened.tables["map"], POVERTY.tables["map"])
    [figure] = maps_for([fp.direct(opened.survey(), "education", "province", "proportion")], opened)
    assert "Tertiary" in figure.layout.meta and figure.layout.annotations[-1].text == "Synthetic map"
    assert maps_for([fp.direct(opened.survey(), "income", "education")], opened) == []
    declined = replace(opened, settings={"map.key for province": ""})
    assert maps_for([fp.direct(opened.survey(), "income", "province")], declined) == []
