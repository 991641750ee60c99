"""The small-sample correction, at the edges of what it is given."""

import numpy as np

import finpop_core as fp
from finpop_core.design.partition import Partition
from finpop_core.design.small_sample import SmallSampleCorrection
from tests import dense
from tests.dense import close, limits, rows
from tests.estimators.limit_formulas import correction, rough_rows


def whole(survey, used=None):
    return Partition(survey, np.zeros(survey.n, dtype=np.intp), 1, used)


def rough(groups, statistic):
    return SmallSampleCorrection.of(groups, statistic, groups.covariance(statistic))


def test_corrected_limits_do_not_depend_on_the_scale_of_the_weights():
    frame = rough_rows()
    surveys = (fp.Survey(frame.assign(w=frame["w"] * scale), "h", weight="w", cluster="c") for scale in (1, 1e-8))
    close(*(limits(fp.direct(each, "y")) for each in surveys))


def test_calibration_to_nearly_as_many_totals_as_rows_inflates_an_error_as_a_regression_would():
    frame = rows().head(12).assign(k=[0, *range(11)])
    groups = whole(fp.calibrate(fp.Survey(frame, weight="w"), {"k": dict.fromkeys(range(11), 8)}))
    close(
        rough(groups, groups.totals([frame["y"].to_numpy()])).inflation ** 2,
        [
            groups.sizes[0] ** 2
            / (groups.weights @ groups.weights)
            / (12 / groups.survey.calibration.design_effects[1] - 10)
        ],
    )


def test_a_cluster_without_answers_does_not_count_in_the_jackknife():
    frame = rough_rows()
    survey, w, _, units = dense.design("clusters", frame)
    used, y = ~frame["c"].isin([2, 5, 12]).to_numpy(), frame["y"].to_numpy() + 90 * (frame["c"] == 6).to_numpy()
    groups, expected = whole(survey, used), correction(frame, w, y, used[:, None] * 1.0, units)[0]
    assert expected > 1
    close(rough(groups, groups.ratios([y * used])).inflation, expected)


def test_the_correlation_within_clusters_stops_at_one():
    frame = rows().assign(y=lambda frame: np.select([frame["c"] == 6, frame["c"] == 3], [30.0, -30], frame["c"] / 9))
    survey, w, _, units = dense.design("clusters", frame)
    groups, y = whole(survey), frame["y"].to_numpy()
    close(rough(groups, groups.ratios([y])).df, correction(frame, w, y, np.ones((61, 1)), units)[1])
