"""Lists of answers, words for nothing, short numbers, lengths of time, and files too large to hold."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

import finpop_core as fp
from finpop.reading import transport
from finpop.reading.non_answers import non_answers
from finpop.reading.outlines import read_outlines
from finpop.reading.sizes import TooLargeError
from tests.reading.test_outlines import shapefile_parts, square, zipped


@pytest.mark.parametrize(
    "cells", [["1,3", "2", "-99"], ["3,1", "1", "2,3"], ["1 999", "1", "2"], ["1,2,4", "2", "3,1"]]
)
def test_lists_stay_text_and_decide_no_other_columns_decimal_mark(cells):
    frame = fp.read_table(("media,w\n" + "".join(f'"{each}",1.250\n' for each in cells)).encode()).frame
    assert frame.to_dict("list") == {"media": cells, "w": [1.25] * 3}


def test_marks_and_prices_are_no_lists():
    frame = fp.read_table(b'mark,price\n"7,5",1 999\n8,2 999\n"6,5",750\n').frame
    assert frame.to_dict("list") == {"mark": [7.5, 8, 6.5], "price": [1999, 2999, 750]}


def test_none_among_counts_is_asked_about_and_elsewhere_is_missing():
    content = b"children,score\nNone,0.5\n1,None\n2,1.5\n"
    with pytest.raises(fp.AmbiguityError, match="'children', 'None' could mean 0 or no answer"):
        fp.read_table(content)
    assert [fp.read_table(content, none=each).frame.mean().tolist() for each in ("zero", "missing")] == [
        [1, 1],
        [1.5, 1],
    ]


def test_a_second_header_row_may_have_numbers_as_options():
    content = (
        b"ID,Where?,Which years?,,Age\n,Response,2022,2023,Open-Ended Response\n1,Town,2022,,30\n2,Farm,,2023,31\n"
    )
    assert list(fp.read_table(content).frame.count().items())[2:4] == [
        ("Which years?: 2022", 1),
        ("Which years?: 2023", 1),
    ]


@pytest.mark.parametrize("code", [9.99, 99.97, 999.8, 255, 32767, -32768, 2147483647, 3.4028235e38])
def test_a_code_of_nines_or_a_types_extreme_is_doubted(code):
    values = np.append(np.random.default_rng(0).uniform(0, 3, 300).round(2), [code] * 5)
    assert list(non_answers(values, {}).values()) == [5]


def test_labels_that_say_nothing_was_measured_are_doubted_and_a_run_of_real_values_is_not():
    labels = {50: "Z-score out of range", 51: "Not measured"}
    assert list(non_answers(np.array([0.5, 1, 49, 50, 51]), labels)) == ["50", "51"]
    assert non_answers(np.repeat([-3, -2, -1, 0, 1, 2], [4, 176, 1762, 2029, 19, 1]), {}) == {}


@pytest.mark.parametrize("writer", ["to_stata", "to_parquet"])
def test_a_four_byte_number_is_the_decimal_that_was_typed(writer):
    getattr(pd.DataFrame({"rate": np.array([0.3, 0.7, np.nan], "float32")}), writer)(file := io.BytesIO())
    assert fp.read_table(file.getvalue()).frame["rate"].tolist()[:2] == [0.3, 0.7]


def test_a_workbooks_lengths_of_time_are_seconds():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "hours")
        sheet.write_column(
            1, 0, [datetime.timedelta(hours=each) for each in (7.5, 38)], book.add_format({"num_format": "[h]:mm"})
        )
    assert fp.read_table(file.getvalue()).frame["hours"].tolist() == [27_000, 136_800]


def test_a_large_transport_file_is_found_by_its_content_and_read_in_part(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    frame = (
        pd.DataFrame(rng.normal(size=(501, 6)).round(3)).add_prefix("Q").assign(TOWN=rng.choice(["Ay", "Bexley"], 501))
    )
    pyreadstat.write_xport(frame, tmp_path / "a.xpt", file_format_version=5, column_labels={"Q4": "Fourth"})
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.xpt", "LLCP ")
    monkeypatch.setattr(transport, "WHOLE_BYTES", 1000)
    monkeypatch.setattr(transport, "BLOCK", 5000)
    for name in ("a.xpt", "a.zip"):
        with pytest.raises(TooLargeError) as refused:
            fp.read_table(tmp_path / name)
        assert refused.value.columns["Q4"] == "Fourth"
        table = fp.read_table(tmp_path / name, columns=["TOWN", "Q1", "Q4"], progress=(shares := []).append)
        pd.testing.assert_frame_equal(table.frame, frame[["Q1", "Q4", "TOWN"]], check_dtype=False)
        assert table.codebook["Q4"].label == "Fourth" and len(shares) > 3 and shares[-1] == 1


@pytest.mark.parametrize(
    ("name", "places"), [("code_page_in_dbf", "Тверь Омск Уфа"), ("code_page_88592", "Łódź Płock Żary")]
)
def test_a_shapefile_says_its_code_page_in_either_place(reference, name, places):
    outlines = read_outlines((reference.parent / "cases" / "maps" / f"{name}.zip").read_bytes())[0]
    assert outlines.iloc[:, 0].tolist() == places.split()


def test_a_zip_of_several_layers_offers_them():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as both:
        for name in ("towns", "regions"):
            with zipfile.ZipFile(
                io.BytesIO(zipped(shapefile_parts({name: [[square(0, 0, 900)]]}, lambda at: -1)))
            ) as one:
                for member in one.namelist():
                    both.writestr(f"{name}{member[-4:]}", one.read(member))
    with pytest.raises(fp.AmbiguityError) as asked:
        read_outlines(file.getvalue())
    assert list(asked.value.choices) == ["towns.shp", "regions.shp"]
    assert read_outlines(file.getvalue(), "regions.shp")[0].iloc[0, 0] == "regions"
