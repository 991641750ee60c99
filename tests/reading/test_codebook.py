"""Labels, codes and their order, as files declare them."""

import io
import struct

import pandas as pd
import pytest

import finpop_core as fp
from tests.conftest import ROOT
from tests.reading.making import cells, read, said, statistical, zipped

HEALTH = {1: "Very poor", 2: "Poor", 3: "Fair", 4: "Good", 9: "Refused"}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labels_keep_their_order_and_their_empty_levels(kind, tmp_path):
    about = {"variable_value_labels": {"health": HEALTH}, "column_labels": ["How is your health?", None]}
    table = read(statistical(tmp_path, kind, {"health": [4, 2, 3, 4], "w": 10.0}, **about))
    assert table.codebook["health"].label == "How is your health?" and table.codebook["w"].label == ""
    assert list(table.codebook["health"].values.items()) == list(HEALTH.items())
    counts = table.frame["health"].value_counts(sort=False)
    assert list(counts.items()) == [("Very poor", 0), ("Poor", 1), ("Fair", 1), ("Good", 2)]
    shares = fp.direct(fp.Survey(table.frame, weight="w"), "health", statistic="proportion").table
    assert shares["category"].tolist()[-3:] == ["Poor", "Fair", "Good"]


def test_a_scale_with_labelled_ends_has_a_mean(tmp_path):
    labels = {0: "Unhappy", **{code: str(code) for code in range(1, 10)}, 10: "Happy", 77: "Refusal"}
    content = statistical(tmp_path, "sav", {"happy": [0, 7, 9, 10], "w": 2.0}, variable_value_labels={"happy": labels})
    table = read(content)
    assert fp.direct(fp.Survey(table.frame, weight="w"), "happy").table["estimate"][0] == 6.5
    assert list(map(table.codebook["happy"].shown, (0.0, 7.0))) == ["0. Unhappy", "7"]


@pytest.mark.parametrize(
    ("codes", "labels", "expected"),
    [
        ([1, 2, 3], {1: "No", 2: "", 3: "Yes"}, ["No", "2", "Yes"]),
        ([1, 2, 1], {1: "Other", 2: " Other"}, ["Other (1)", "Other (2)", "Other (1)"]),
        (["M", "", "F"], {"M": "Male", "F": "Female"}, ["Male", None, "Female"]),
    ],
)
def test_no_label_merges_or_empties_a_code(codes, labels, expected, tmp_path):
    content = statistical(tmp_path, "sav", {"q": codes, "w": 1.0}, variable_value_labels={"q": labels})
    assert cells(read(content))["q"] == expected
    assert cells(read(content, value_labels=False))["q"] == [code or None for code in codes]


def test_a_factor_keeps_its_levels_in_r_and_in_parquet():
    factor = fp.read_table(ROOT / "tests/fixtures/levels.rds")
    for table in (factor, read(factor.frame.to_parquet())):
        assert cells(table) == {"answer": ["b", "a", None, "b"]}
        assert list(table.codebook["answer"].values.values()) == list(table.frame["answer"].cat.categories) == [*"bac"]


def test_a_workspace_is_read_around_a_fitted_model():
    table = fp.read_table(ROOT / "tests/fixtures/model.RData")
    assert cells(table) == {"y": [1, 0, 1, 1], "psu": ["101", "102", None, "100000"]}
    assert table.codebook["y"].label == "Has a job"


def test_a_sas_catalogue_gives_the_value_labels(reference):
    data, catalog = ((reference / "public" / name).read_bytes() for name in ("hadley.sas7bdat", "formats.sas7bcat"))
    assert "'workshop' and 'gender' are in a .sas7bcat" in said(read(data))
    for table in (read(data, catalog=catalog), read(zipped({"a.sas7bdat": data, "formats.sas7bcat": catalog}))):
        assert cells(table)["gender"][2:5] == ["Female", None, "Male"] and cells(table)["workshop"][:2] == ["R", "SAS"]
    with pytest.raises(fp.InputError, match="a SAS catalogue"):
        read(catalog)


def test_dates_and_durations_keep_their_meaning(tmp_path):
    day = (pd.Timestamp("2020-02-02") - pd.Timestamp("1960-01-01")).days
    since_1582 = (day + 137_775) * 86_400.0
    content = statistical(
        tmp_path,
        "sav",
        {"day": [since_1582, -1.0], "spell": [90_000.0, -9], "clock": [37_800.0, 0], "moment": since_1582 + 60},
        variable_format={"day": "DATE11", "spell": "TIME8", "clock": "TIME8", "moment": "DATETIME20"},
        missing_ranges={"day": [{"lo": float("-inf"), "hi": 0}]},
    )
    assert cells(read(content)) == {
        "day": ["2020-02-02", None],
        "spell": [90_000, -9],
        "clock": ["10:30:00", "00:00:00"],
        "moment": ["2020-02-02 00:01:00"] * 2,
    }
    for kind, form in (("dta", "%td"), ("xpt", "DATE9.")):
        assert cells(read(statistical(tmp_path, kind, {"day": [day]}, variable_format={"day": form}))) == {
            "day": ["2020-02-02"]
        }


@pytest.mark.parametrize(("kind", "encoding", "word"), [("dta", "cp1251", "Москва"), ("xpt", "cp1252", "Zürich")])
def test_a_file_that_does_not_name_its_code_page_gets_a_guess_and_a_choice(kind, encoding, word, tmp_path):
    content = statistical(tmp_path, kind, {"town": ["XXXXXX"] * 3}, **({"version": 12} if kind == "dta" else {}))
    content = content.replace(b"XXXXXX", word.encode(encoding))
    table = read(content)
    assert table.frame["town"][0] == word and word in said(table, serious=True)
    assert read(content, encoding="cp1253").frame["town"][0] != word


def test_a_four_byte_number_is_the_decimal_that_was_typed_beside_one_of_statas_missing_codes():
    pd.DataFrame({"rate": [0.3, 0.7, 12345]}, dtype="float32").to_stata(file := io.BytesIO(), byteorder="little")
    # These bytes are the code .a
    content = file.getvalue().replace(struct.pack("<f", 12345), bytes.fromhex("0008007f"))
    assert cells(read(content))["rate"] == [0.3, 0.7, None]


def test_a_transport_file_may_hold_several_data_sets(tmp_path):
    first, second = (statistical(tmp_path, "xpt", {"y": [y] * 10}, table_name=n) for n, y in (("B", 1.0), ("C", 2.0)))
    both = first + second[240:]
    assert read(both).sheets == ("B", "C")
    assert [cells(read(both, sheet=sheet))["y"] for sheet in (None, "C")] == [[1] * 10, [2] * 10]


def test_an_spss_portable_file_is_read(tmp_path):
    assert cells(read(statistical(tmp_path, "por", {"Y": [1.5, 2], "W": 10.0}))) == {"Y": [1.5, 2], "W": [10, 10]}
