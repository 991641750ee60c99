"""Files as spreadsheets, survey tools and other countries write them."""

import decimal
import io
import struct

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import finpop_core as fp
from finpop.reading import numerals
from finpop.reading.sizes import TooLargeError
from finpop_core.base import limits
from tests.reading.making import cells, read, said, sheet_of, statistical, xlsx, zipped

ROWS = [
    ["region", "y", "w"],
    *([region, y, 10 + at] for at, (region, y) in enumerate(zip("NNNSSS", (3, 9, 4, 7, 2, 8), strict=True))),
]
TEXT = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    "third", ["", '"{""ImportId"":""_id""}","{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n']
)
def test_a_second_header_row_gives_the_labels(third):
    table = read(f"id,Q1,Q2\nResponse ID,How old are you?,Agree?\n{third}a,30,Yes\nb,40,No\n")
    assert cells(table) == {"id": ["a", "b"], "Q1": [30, 40], "Q2": ["Yes", "No"]}
    assert table.codebook["Q1"].label == "How old are you?"


@pytest.mark.parametrize(
    ("top", "names"),
    [
        ("ID,Travel,,Pay\n,Bus,Car,Open-Ended Response", ["ID", "Travel: Bus", "Travel: Car", "Pay"]),
        ("Town,,Country,\nMen,Women,Men,Women", ["Town: Men", "Town: Women", "Country: Men", "Country: Women"]),
        ("Wages,2024,,\na,b,c,d", [*"abcd"]),
        (",2023,2024,2025\nid,pay,pay,pay", ["id", "2023: pay", "2024: pay", "2025: pay"]),
        ("0,1,2,3", [*"0123"]),
    ],
)
def test_column_names_may_take_two_rows_or_be_numbers(top, names):
    frame = read(top + "\n5,1,2,70\n6,3,1,90\n7,2,2,80\n").frame
    assert list(frame) == names and len(frame) == 3


def test_a_first_row_of_refusals_is_data_and_a_column_may_be_called_0():
    assert len(read("a,b\nRefused,Don't know\n1,2\n3,4\n").frame) == 3
    assert cells(read("g,0\na,1\nb,2\n")) == {"g": ["a", "b"], "0": [1, 2]}
    assert cells(read(pd.Series([1.5, 2.5]).to_csv()))["0"] == [1.5, 2.5]


@pytest.mark.parametrize("separator", [",", ";"])
def test_a_list_of_answers_says_nothing_of_the_decimal_mark(separator):
    frame = pd.DataFrame({"weight": ["74.400", "51.226", "14.314"], "travel": ["2", "1,3", "2,4"]})
    content = frame.to_csv(index=False, sep=separator)
    if separator == ";":
        with pytest.raises(fp.AmbiguityError):
            read(content)
    table = read(content, decimal="." if separator == ";" else None)
    assert cells(table) == {"weight": [74.4, 51.226, 14.314], "travel": ["2", "1,3", "2,4"]}


@pytest.mark.parametrize(
    ("written", "expected", "note"),
    [
        ([" $-   ", "$2.50", "($1.00)"], [0, 2.5, -1], "'$'"),
        (["#NULL!", "2", "3"], [None, 2, 3], "#NULL!"),
        (["--", "2", "3"], [None, 2, 3], "'--'"),
        (["NA", "yes", "no"], [None, "yes", "no"], "'NA' is read as missing"),
        (["NA", "ZA", "BW"], ["NA", "ZA", "BW"], ""),
        (["Don't know", "Don't know", "3"], ["Don't know", "Don't know", "3"], "mostly numbers"),
        (["0x1F", "2", "3"], ["0x1F", "2", "3"], ""),
    ],
)
def test_words_among_the_values_are_read_as_meant_and_never_silently(written, expected, note):
    table = read(pd.DataFrame({"v": written, "w": [5, 7, 6]}).to_csv(index=False))
    assert cells(table)["v"] == expected and note in said(table)


def test_na_is_a_gap_in_text_where_the_numbers_use_it_so():
    assert cells(read("g,y\nNorth,NA\nNA,2\nSouth,4\n")) == {"g": ["North", None, "South"], "y": [None, 2, 4]}


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["São João", "Conceição", "Região", "Não"]),
        ("cp1252", ["AÇÃO", "OPÇÕES", "MÉDIA"]),
        ("cp1252", ["Größe", "Müller", "Köln"]),
        ("cp1252", ["été", "Hérault", "Côte-d'Or", "5 €"]),
        ("cp1251", ["Москва", "Казань", "Омск"]),
        ("cp1251", ["МОСКВА", "ДА", "НЕТ"]),
        ("koi8_r", ["Москва", "Казань", "женский"]),
        ("cp1250", ["Łódź", "Wrocław", "mężczyzna"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη"]),
        ("cp1254", ["İstanbul", "Kadın", "Muğla"]),
        ("gbk", ["北京", "上海", "广东省", "男", "女"]),
        ("big5", ["台北市", "高雄市", "男", "女"]),
        ("euc_kr", ["서울", "부산", "남성", "여성"]),
        ("shift_jis", ["東京都", "大阪府", "男性"]),
        ("cp850", ["Zürich", "Köln", "Größe"]),
    ],
)
def test_a_few_words_are_enough_to_tell_a_code_page(encoding, words):
    content = pd.DataFrame({"place": words, "y": 1}).to_csv(index=False).encode(encoding)
    assert read(content).frame["place"].tolist() == words


@pytest.mark.parametrize("last", [",33,75", ",33,", "Итого,33,75", "Ukupno,33,75", "Ukupno,33,", "合计,33,"])
def test_a_closing_sum_is_skipped_whatever_it_is_called(last):
    table = read(f"{TEXT}{last}\n")
    assert cells(table) == cells(read(TEXT)) and "line 8" in said(table)


def test_an_ordinary_last_row_is_never_taken_for_a_sum():
    rng = np.random.default_rng(3)
    for _ in range(150):
        rows = rng.integers(3, 9)
        frame = pd.DataFrame({"g": rng.choice([*"abc"], rows), "y": rng.integers(0, 6, rows), "w": 10})
        assert len(read(frame.to_csv(index=False)).frame) == rows


def test_a_zip_gives_its_largest_table_or_the_one_asked_for():
    content = zipped({"readme.pdf": b"%PDF" * 99, "a.csv": "a,b\n1,2\n", "data/b.csv": TEXT})
    assert read(content).members == ("a.csv", "data/b.csv") and len(read(content).frame) == 6
    assert cells(read(content, member="a.csv")) == {"a": [1], "b": [2]}
    with pytest.raises(fp.InputError, match="not a zip"):
        read(TEXT, member="a.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("201901000001230045600178\n201901000001240012300265\n", "fixed-width.*Stata"),
        (zipped({"report.docx": b""}), "no table in it, only 'report.docx'"),
        (TEXT + "N\x00,1,2\n", "Line 8 holds a NUL"),
        (b"$FL2" + bytes(400), "parser reports"),
    ],
)
def test_a_file_that_cannot_be_read_is_told_why(content, message):
    with pytest.raises(fp.InputError, match=message):
        read(content)


def test_parquet_keeps_long_identifiers_and_text_stored_as_bytes():
    columns = {
        "signed": pa.array([2**60 + 1, None], pa.int64()),
        "unsigned": pa.array([2**63 + 1, None], pa.uint64()),
        "decimal": pa.array([decimal.Decimal(10**19 + 1), None], pa.decimal128(22)),
        "town": pa.array(["Zürich".encode(), None], pa.binary()),
    }
    parquet.write_table(pa.table(columns), out := io.BytesIO())
    assert [each[0] for each in cells(read(out.getvalue())).values()] == [
        *map(str, (2**60 + 1, 2**63 + 1, 10**19 + 1)),
        "Zürich",
    ]


def test_the_sheet_read_is_the_fullest_that_is_shown():
    def fill(book):
        book.add_chartsheet().set_chart(chart := book.add_chart({"type": "bar"}))
        chart.add_series({"values": "=Data!$B$2:$B$7"})
        sheet_of(book, ROWS, "Data").activate()
        sheet_of(book, ROWS * 3, "Old").hide()
        sheet_of(book, [["note"]], "Stray").write("XFD9000", 1)

    assert cells(read(xlsx(fill))) == cells(read(TEXT))


def test_merged_percent_and_uncalculated_cells_mean_what_they_show():
    def fill(book):
        sheet, percent = sheet_of(book, [["g", "rate", "wt"]]), book.add_format({"num_format": "0%"})
        sheet.merge_range("A2:A4", "North")
        sheet.write_column("B2", [0.12, "15%", 0.5], percent)
        sheet.write_formula("C2", "=B2*2", None, "")

    table = read(xlsx(fill))
    assert cells(table) == {"g": ["North"] * 3, "rate": [0.12, 0.15, 0.5], "wt": [None] * 3}
    assert "'wt' with formulas that were never calculated" in said(table, serious=True)


def test_an_error_cell_in_xls_is_pointed_out():
    import xlwt

    book, out = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Data")
    for row, column, value in ((0, 0, "n"), (0, 1, "pay"), (1, 0, 1), (1, 1, 5), (2, 0, 2)):
        sheet.write(row, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(out)
    assert "1 cell of 'pay' with errors" in said(read(out.getvalue()), serious=True)


def xlsb_with_a_chart_sheet():
    """No library writes xlsb, so these are the records of [MS-XLSB] that a workbook cannot do without."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def wide(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def row(at, kind, body):
        return record(0, struct.pack("<I", at) + bytes(21)) + record(kind, bytes(8) + body)

    parts = {"Chart": "chartsheets/sheet1.bin", "Data": "worksheets/sheet1.bin"}
    listed = b"".join(record(156, struct.pack("<II", 0, 1) + wide(name) + wide(name)) for name in parts)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = "".join(f'<Relationship Id="{n}" Type="{kind}/{p.split("s/")[0]}" Target="{p}"/>' for n, p in parts.items())
    rows = row(0, 6, wide("pay")) + row(1, 5, struct.pack("<d", 2.5)) + row(2, 3, b"\x07") + row(3, 5, bytes(8))
    return zipped(
        {
            "_rels/.rels": f'<Relationships><Relationship Id="a" Type="{kind}/officeDocument" '
            'Target="xl/workbook.bin"/></Relationships>',
            "xl/workbook.bin": record(131) + record(143) + listed + record(144) + record(157, bytes(26)) + record(132),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
            "xl/chartsheets/sheet1.bin": record(129) + record(130),
            "xl/worksheets/sheet1.bin": record(129)
            + record(148, struct.pack("<4I", 0, 3, 0, 0))
            + record(145)
            + rows
            + record(146)
            + record(130),
        }
    )


def test_a_chart_sheet_does_not_stop_an_xlsb():
    table = read(xlsb_with_a_chart_sheet())
    assert cells(table) == {"pay": [2.5, 0]} and "1 cell of 'pay' with errors" in said(table, serious=True)


@pytest.mark.parametrize("kind", ["csv", "ragged", "xlsx", "sav", "parquet"])
def test_a_file_beyond_the_limits_can_be_read_in_part(kind, tmp_path, monkeypatch):
    whole = read(TEXT).frame
    content = {
        "csv": lambda: TEXT,
        "ragged": lambda: TEXT + "\nSource: made up\n",
        "xlsx": lambda: xlsx(lambda book: sheet_of(book, ROWS)),
        "sav": lambda: statistical(tmp_path, "sav", whole),
        "parquet": whole.to_parquet,
    }[kind]()
    monkeypatch.setattr(limits, "COLUMNS", 2)
    with pytest.raises(TooLargeError) as refused:
        read(content)
    assert refused.value.most == 2 and refused.value.matching("REG*, w") == ["region", "w"]
    assert cells(read(content, columns=["w", "region"])) == cells(whole[["region", "w"]])
    with pytest.raises(fp.InputError, match="no column 'x'"):
        read(content, columns=["x"])


def test_ten_thousand_columns_are_read_as_pandas_reads_them_and_give_few_notes():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.choice([1, 2, 3, 99], (12, limits.COLUMNS))).add_prefix("q").astype({"q7": float})
    content = frame.assign(q5="a", q7=frame["q7"] / 8).to_csv(index=False)
    table = read(content)
    expected = pd.read_csv(io.StringIO(content))
    assert table.frame.equals(expected) and len(table.notes) == 1 and len(table.notes[0]) < 500


CELLS = st.sampled_from(
    ["", "NA", "0", "7", "007", "-3", "1.5", "1.234", "0.250", "1,5", "1,234", "1e3", "12.0", "-", "1" * 16]
) | st.sampled_from(["-305", "3-1", "4x", "--2", "9" * 9, "-" + "9" * 9, "9" * 10])


@settings(max_examples=200)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=1, max_size=4), st.sampled_from([",", ";"]))
def test_the_quick_conversion_agrees_with_the_careful_one(rows, separator):
    content = pd.DataFrame(rows, columns=["a", "b"]).assign(g="x").to_csv(index=False, sep=separator)

    def outcome():
        try:
            return cells(read(content, header_row=1))
        except fp.InputError as error:
            return str(error)

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numerals, "plain_numbers", lambda *_: {})
        assert outcome() == quick


def test_the_notes_list_two_hundred_columns_with_non_answers_and_say_that_there_are_more():
    answers = pd.DataFrame({f"Q{at}": [1, 2, 3, 2, 1, 99] for at in range(250)})
    [note] = read(answers.to_csv(index=False)).notes
    assert note.details[199].startswith("'Q199' has 99 in 1 row")
    assert note.details[200:] == ("Only the first 200 are listed here.",)


def test_a_table_that_was_read_can_be_changed_in_place():
    frame = read("a,b,c\n1,0.5,7\n2,1.25,\n3,2.5,9\n").frame
    frame.loc[0] = [4, 0.75, 8]
    assert frame.to_numpy()[0].tolist() == [4, 0.75, 8]
