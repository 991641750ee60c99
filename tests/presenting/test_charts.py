"""What a chart must keep when it is enlarged or handed on."""

import numpy as np
import pandas as pd
from scipy import stats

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


def test_a_group_that_was_not_sampled_is_a_cross_and_the_truth_stands_in_its_own_row():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=180), "area": rng.choice(list("abcdefghi"), 180)})
    result = fp.eblup(data, "y", area="area", sizes=dict.fromkeys("abcdefghij", 500), replicates=20)
    sampled, unsampled, truth = estimates.intervals([result], truth={"c": 0.25}).data
    assert list(sampled.y) == list(range(9)) and list(unsampled.y) == [9] and "not sampled" in unsampled.name
    np.testing.assert_allclose(sampled.x - sampled.error_x.arrayminus, result.table["lower"][:9])
    assert list(truth.x) == [None, None, 0.25, *[None] * 7]


def test_a_curve_is_the_density_of_the_estimates_t_distribution():
    result = fp.direct(fp.Survey(pd.DataFrame({"y": [1.0, 2, 4, 8, 9]})), "y")
    x, height = estimates.density(result, 0)
    [(estimate, se)] = result.table[["estimate", "se"]].to_numpy()
    np.testing.assert_allclose(height, stats.t.pdf(x, 4, estimate, se), atol=1e-3)


def test_a_histogram_leaves_out_the_units_with_no_value_and_gives_no_panel_to_those_with_no_group():
    groups = pd.Series([1, 1, None, 2], dtype="Int64", name="class")
    chart = estimates.histograms(np.array([1, np.nan, 3, 4]), groups, "y")
    assert {bars.name: bars.y.sum() for bars in chart.data} == {"Everyone": 3, "class 1": 1, "class 2": 1}
