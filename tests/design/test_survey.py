import numpy as np
import pandas as pd
import pytest

import finpop_core as fp

SIZES = {"a": 900, "b": 2000, "c": 400}


def with_cell(frame, column, value):
    frame[column] = frame[column].astype(object if isinstance(value, str) else frame[column].dtype)
    frame.loc[4, column] = value
    return frame


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({**SIZES, "c": 100}, r"'c' \(120 sampled of 100\)"),
        ({"a": 900, "b": 2000}, "no entry for 'c'"),
        ({**SIZES, "d": 50}, "list 'd', but no row of 'h'"),
        ({**SIZES, "b": np.inf}, "no finite number for 'b'"),
        ({**SIZES, "b": "many"}, "no finite number for 'b'"),
        (5000, "3 strata"),
        ("w", "'w' varies within stratum"),
    ],
)
def test_bad_sizes_are_refused_by_stratum(frame, sizes, message):
    with pytest.raises(fp.InputError, match=message):
        fp.Survey(frame, "h", sizes)


@pytest.mark.parametrize(
    ("value", "fault"),
    [(np.nan, "missing"), (np.inf, "infinite"), ("heavy", "text")],
)
def test_a_bad_weight_is_refused_by_column_and_row(frame, value, fault):
    with pytest.raises(fp.InputError, match=rf"'w' .*{fault}.* row 5\b"):
        fp.Survey(with_cell(frame, "w", value), weight="w")


@pytest.mark.parametrize("value", [np.inf, "n/k"])
@pytest.mark.parametrize("estimator", [fp.direct, fp.predictive, fp.bayes_linear])
def test_a_bad_outcome_is_refused_by_column_and_row(frame, estimator, value):
    with pytest.raises(fp.InputError, match=r"'y' .* row 5\b"):
        estimator(fp.Survey(with_cell(frame, "y", value), "h", SIZES), "y")


def test_a_misspelt_column_gets_a_suggestion(schools):
    with pytest.raises(fp.InputError, match="Did you mean 'awards'"):
        fp.direct(schools, "api00", by="award")


def test_weights_that_disagree_with_the_sizes_get_a_note(frame, schools):
    assert "do not add up to the sizes" in fp.Survey(frame, "h", SIZES, "w").notes[0]
    assert schools.notes == ()


def test_labels_match_across_case_and_leading_zeros_with_a_note():
    survey = fp.Survey(pd.DataFrame({"h": [1, 1, 2, 2], "y": range(4)}), "h", {"02": 30, 1.0: 10})
    assert survey.stratum_sizes.tolist() == [10, 30]
    assert "'02' as '2'" in survey.notes[0]


def test_a_survey_cannot_be_changed(frame):
    survey = fp.Survey(frame, weight="w")
    before = fp.direct(survey, "y").table
    frame.loc[:, ["y", "w"]] = 1.0
    copy = survey.frame
    copy.loc[:, "y"] = 2.0
    with pytest.raises(AttributeError):
        survey.weight = "x"
    pd.testing.assert_frame_equal(fp.direct(survey, "y").table, before)


@pytest.mark.parametrize("estimator", [fp.direct, fp.predictive, fp.bayes_linear])
def test_missing_outcomes_are_counted_and_left_out_of_a_total(frame, estimator):
    frame.loc[::9, "y"] = np.nan
    survey = fp.Survey(frame, "h", SIZES)
    result = estimator(survey, "y", statistic="total")
    row = result.table.iloc[0]
    assert row["n"] == 320
    assert row["estimate"] == pytest.approx(np.nansum(survey.weights * frame["y"]), abs=0.05 * row["se"])
    assert any("missing in 40 rows" in note and "total" in note for note in result.notes)


def test_rows_with_no_group_form_one(frame):
    frame.loc[:9, "g"] = None
    table = fp.direct(fp.Survey(frame, "h", SIZES), "y", by="g").table
    assert table.set_index("domain").loc["(missing)", "n"] == 10


@pytest.mark.parametrize("estimator", [fp.direct, fp.predictive, fp.bayes_linear])
def test_a_stratum_with_one_unit_needs_a_treatment(frame, estimator):
    frame.loc[0, "h"] = "alone"
    with pytest.raises(fp.InputError, match=r"'alone'.*adjust"):
        estimator(fp.Survey(frame, "h", {**SIZES, "alone": 40}), "y")
    result = estimator(fp.Survey(frame, "h", {**SIZES, "alone": 40}, lonely="average"), "y", by="h")
    assert result.table.set_index("domain").loc["alone", "se"] != 0
    assert any("Only one unit" in note for note in result.notes)


def test_weights_scaled_to_the_sample_give_means_but_no_predicted_total(frame):
    survey = fp.Survey(frame.assign(w=frame["w"] / frame["w"].mean()), weight="w")
    assert fp.predictive(survey, "y").table["se"][0] == pytest.approx(fp.direct(survey, "y").table["se"][0], rel=0.05)
    with pytest.raises(fp.InputError, match="do not count the population"):
        fp.predictive(survey, "y", statistic="total")


def test_an_identifier_as_a_grouping_is_refused():
    survey = fp.Survey(pd.DataFrame({"id": range(20_000), "y": 1.0}), sizes=10**6)
    with pytest.raises(fp.InputError, match="identifier"):
        fp.predictive(survey, "y", by="id")
