"""What a chart must keep when it is enlarged or handed on."""

import numpy as np

import finpop as fp
from finpop.presenting import exports
from finpop.presenting.charts import fans, look


def test_a_fan_plays_step_by_step_on_the_page_on_a_projector_and_in_its_download():
    study = fp.trajectory(fp.examples.paper_population(), "y", steps=4, method="direct")
    chart = fans.trajectories([study])
    for shown in (chart, look.enlarged(chart)):
        frames = shown.to_dict()["frames"]
        assert [np.nanmax(each["data"][0]["x"]) for each in frames] == [500, 1000, 1500, 2000]
    assert "Plotly.addFrames" in exports.chart_html(chart, whole_page=False)
