"""What a chart must keep when it is enlarged or handed on."""

import numpy as np
import pandas as pd

import finpop as fp
from finpop.presenting import exports
from finpop.presenting.charts import estimates, fans, look


def test_a_fan_plays_step_by_step_on_the_page_on_a_projector_and_in_its_download():
    study = fp.trajectory(fp.examples.paper_population(), "y", steps=4, method="direct")
    chart = fans.trajectories([study])
    for shown in (chart, look.enlarged(chart)):
        frames = shown.to_dict()["frames"]
        assert [np.nanmax(each["data"][0]["x"]) for each in frames] == [500, 1000, 1500, 2000]
    assert "Plotly.addFrames" in exports.chart_html(chart, whole_page=False)


def test_shares_by_group_have_a_panel_for_each_answer_with_the_tables_figures():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"answer": rng.choice(list("abc"), 600), "group": rng.choice(list("wxyz"), 600)})
    result = fp.direct(fp.Survey(data), "answer", "group", "proportion")
    chart = estimates.intervals([result])
    assert [each.text for each in chart.layout.annotations] == ["<b>a</b>", "<b>b</b>", "<b>c</b>"]
    assert list(chart.layout.yaxis.ticktext) == list("wxyz")
    for trace, answer in zip(chart.data, "abc", strict=True):
        np.testing.assert_allclose(trace.x, (data["answer"] == answer).groupby(data["group"]).mean())
        assert list(trace.y) == [0, 1, 2, 3]
