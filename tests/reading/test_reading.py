import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import finpop_core as fp
from finpop.analysis.analysis import Analysis
from finpop.analysis.preparation import Step
from finpop.reading.reader import read_pasted
from finpop_core.base import limits
from tests.conftest import ROOT
from tests.reading.making import cells, read

CLEAN = pd.DataFrame(
    {
        "region": ["NA", "Zürich", "São Paulo", "NA"],
        "code": ["007", "010", "120", "007"],
        "wage": [1234.5, -20.25, 1_000_000.0, 0.125],
        "n": [1, 22, 333, 4],
    }
)
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines()


def with_wages(written, delimiter=","):
    return CLEAN.assign(wage=written).to_csv(index=False, sep=delimiter)


SAVED = {
    **{
        encoding: TEXT.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "semicolons and decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "tabs": TEXT.replace(",", "\t"),
    "separator hint": "sep=|\n" + TEXT.replace(",", "|"),
    "Windows line ends": TEXT.replace("\n", "\r\n"),
    "old Mac line ends": TEXT.replace("\n", "\r"),
    "stray spaces": TEXT.replace(",", " , ").replace("Zürich", '"Zürich"'),
    "titles": "Wage survey, 2024\nProvisional\n\n" + TEXT,
    "padded title": "Wage survey,,,\n,,,\n" + TEXT,
    "blank rows and columns": "\n".join(f",{line},," for line in (HEADER, ROWS[0], ",,,", *ROWS[1:])) + "\n\n\n",
    "repeated header": "\n".join((HEADER, *ROWS[:2], HEADER, *ROWS[2:])),
    "total row": TEXT + "Total,,1001214.375,360\n",
    "footnote": TEXT + "\nSource: the statistical office\n",
    "thousands": with_wages(["1,234.50", "-20.25", "1,000,000", "0.125"]),
    "European thousands": with_wages(["1.234,50", "-20,25", "1.000.000", "0,125"], ";"),
    "spaced thousands": with_wages(["1\u00a0234,5", "−20,25", "1 000 000", "0,125"], ";"),
    "currency": with_wages(["$1,234.50", "($20.25)", "$1,000,000.00", "$0.125"]),
    "percent": with_wages(["1234.5%", "-20.25 %", "1000000%", ".125%"]),
    "units row": "\n".join((HEADER, ",,(EUR),-", *ROWS)),
    "full-width digits": with_wages(["１２３４.５", "-20.25", "1000000", "0.125"]),
    "gzip": gzip.compress(TEXT.encode()),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_file_saved_another_way_reads_the_same(how):
    pd.testing.assert_frame_equal(read(SAVED[how]).frame, CLEAN)


@pytest.mark.parametrize(
    ("how", "said"),
    [
        ("titles", "2 title rows"),
        ("total row", "Total row on line 6"),
        ("repeated header", "line 4"),
        ("footnote", "Source"),
        ("cp1252", "Zürich"),
        ("currency", "'$'"),
        ("blank rows and columns", "1 blank row"),
    ],
)
def test_whatever_is_set_aside_is_reported(how, said):
    assert any(said in note for note in read(SAVED[how]).notes)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Московская область", "Новосибирск", "Республика Татарстан"]),
        ("shift_jis", ["東京都の調査", "大阪府です", "ほっかいどう"]),
    ],
)
def test_other_scripts_are_detected_and_can_be_overruled(encoding, names):
    content = pd.DataFrame({"region": names * 9, "y": 1}).to_csv(index=False).encode(encoding)
    assert read(content).frame["region"][:3].tolist() == names
    assert read(content, encoding="latin-1").frame["region"][0] != names[0]


@pytest.mark.parametrize("content", ['g,y\na,"1,234"\nb,"2,500"\n', "g;y\na;1,234\nb;2,500\n"])
def test_an_ambiguous_number_gets_a_question_and_either_answer(content):
    with pytest.raises(fp.AmbiguityError, match=r"'y', '1,234' could mean 1\.234 or 1234") as asked:
        read(content)
    assert {mark: read(content, **{asked.value.option: mark}).frame["y"][0] for mark in asked.value.choices} == {
        ",": 1.234,
        ".": 1234,
    }


def test_other_columns_settle_an_ambiguous_one():
    assert read("y;w\n1.234;0,5\n2.500;1,25\n").frame["y"].tolist() == [1234, 2500]


def test_detection_can_be_overruled():
    table = read(SAVED["total row"], keep_footer=True, text_columns=["n"])
    assert table.frame["n"].tolist() == ["1", "22", "333", "4", "360"]
    assert len(read(TEXT, header_row=0).frame) == 5


def test_suspect_values_are_pointed_out_and_left_alone():
    table = read("g,y,z\nNorth,10,1\nnorth,12,2\nSouth,-99,3\nSouth,999999,4\nSouth,NA,5\nSouth,11,refused\n")
    notes = " ".join(table.notes)
    assert "-99 and 999999" in notes and "'North' / 'north'" in notes and "'refused' in row 6" in notes
    assert table.frame["y"].tolist()[:4] == [10, 12, -99, 999999] and np.isnan(table.frame["y"][4])


def test_a_group_that_is_called_total_stays():
    assert read("firm,sales\nShell,10\nEni,7\nTotal,9\n").frame["firm"].tolist() == ["Shell", "Eni", "Total"]


@pytest.mark.parametrize(
    "pasted", ["E\t4421\nH\t755", "E, 4421\nH, 755", "E 4421\nH 755", "type;N\nE;4 421\nH;755\nTotal;5 176"]
)
def test_pasted_sizes_need_no_header(pasted):
    assert read_pasted(pasted).frame.to_numpy().tolist() == [["E", 4421], ["H", 755]]


def workbook(kind, sheets):
    out = io.BytesIO()
    if kind == "xls":
        import xlwt

        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for r, row in enumerate(rows):
                for c, value in enumerate(row):
                    sheet.write(r, c, value)
        book.save(out)
    else:
        with pd.ExcelWriter(out, engine={"xlsx": "xlsxwriter", "ods": "odf"}[kind]) as writer:
            for name, rows in sheets.items():
                pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                    writer, sheet_name=name, header=False, index=False
                )
    return out.getvalue()


def written(kind, folder):
    import pyreadstat
    import rdata

    path = folder / f"sample.{kind}"
    if kind in ("xlsx", "xls", "ods"):
        return workbook(
            kind, {"About": [["Read me"], ["Please"]], "Data": [["Wages"], [], list(CLEAN), *CLEAN.to_numpy().tolist()]}
        )
    writers = {
        "sav": lambda: pyreadstat.write_sav(CLEAN, path),
        "dta": lambda: pyreadstat.write_dta(CLEAN, path),
        "xpt": lambda: pyreadstat.write_xport(CLEAN, path),
        "rds": lambda: rdata.write_rds(path, CLEAN.astype({"region": object, "code": object})),
        "rda": lambda: rdata.write_rda(path, {"wages": CLEAN.astype({"region": object, "code": object})}),
        "parquet": lambda: CLEAN.to_parquet(path),
    }
    writers[kind]()
    return path.read_bytes()


KINDS = ["xlsx", "xls", "ods", "sav", "dta", "xpt", "rds", "rda", "parquet"]


@pytest.mark.parametrize("kind", KINDS)
def test_every_format_reads_the_same_even_under_the_wrong_name(kind, tmp_path):
    table = read(written(kind, tmp_path), name="sample.csv")
    pd.testing.assert_frame_equal(table.frame, CLEAN, check_dtype=False)
    assert "The name ends in .csv" in table.notes[0]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_cut_off_anywhere_is_refused(kind, tmp_path):
    content = written(kind, tmp_path)
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(fp.InputError):
            read(content[: int(share * len(content)) | 1])


@pytest.mark.parametrize(
    ("kind", "option", "words"),
    [
        ("csv", {"sheet": "Data"}, "no use for 'sheet'"),
        ("csv", {"catalog": b"labels"}, "no use for 'catalog'"),
        ("xlsx", {"delimiter": ";", "encoding": "cp1252"}, "no use for 'encoding' and 'delimiter'"),
        ("sav", {"header_row": 0, "decimal": ","}, "no use for 'decimal' and 'header_row'"),
        ("sav", {"text_columns": ["wages"]}, "no column 'wages'"),
        ("csv", {"columns": 3}, "no column '3'"),
        ("csv", {"header_row": "2"}, "whole number"),
        ("csv", {"delimiter": [";"]}, "as text"),
        ("csv", {"keep_footer": "no"}, "keep_footer"),
        ("rda", {"sheet": "pay"}, "no data frame 'pay'"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(kind, option, words, tmp_path):
    with pytest.raises(fp.InputError, match=words):
        read(TEXT if kind == "csv" else written(kind, tmp_path), **option)


def test_one_column_can_be_named_without_a_list_and_a_frame_is_not_a_file():
    assert read(TEXT, columns="wage", text_columns="wage").frame["wage"][0] == "1234.5"
    with pytest.raises(fp.InputError, match="not a file"):
        fp.read_table(CLEAN)


def test_a_refusal_of_a_long_file_quotes_its_own_rows_or_none(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 10)
    for count, problem in ((50, "Too many rows: 50, and the limit is 10."), (500, "Too many rows: the limit is 10.")):
        with pytest.raises(fp.InputError) as refused:
            read("A title\n\ng,y\n" + "a,1\n" * count)
        assert refused.value.problem == problem


def test_a_sheet_can_be_chosen(tmp_path):
    content = written("xlsx", tmp_path)
    assert read(content).sheets == ("About", "Data")
    assert read(content, sheet="About").frame.to_dict("list") == {"Read me": ["Please"]}


def test_value_labels_and_declared_missing_values_are_applied(tmp_path):
    import pyreadstat

    frame, labels = (
        pd.DataFrame({"sex": [1.0, 2, 9], "pay": [10.0, 98, 99]}),
        {"sex": {1: "Man", 2: "Woman", 9: "Refused"}, "pay": {98: "Unsure"}},
    )
    pyreadstat.write_sav(
        frame,
        tmp_path / "a.sav",
        variable_value_labels=labels,
        missing_ranges={"sex": [9], "pay": [{"lo": 99, "hi": 200}]},
    )
    table = fp.read_table(tmp_path / "a.sav")
    assert table.frame.astype(object).fillna(-1).to_dict("list") == {"sex": ["Man", "Woman", -1], "pay": [10, 98, -1]}
    assert any("98. Unsure" in note for note in table.notes)
    pyreadstat.write_dta(pd.DataFrame({"pay": [10.0, "a"]}), tmp_path / "a.dta", missing_user_values={"pay": ["a"]})
    assert fp.read_table(tmp_path / "a.dta").frame["pay"].fillna(-1).tolist() == [10, -1]


def test_r_columns_keep_their_meaning_in_a_workspace_that_also_holds_a_function():
    table = fp.read_table(ROOT / "tests/fixtures/workspace.RData")
    assert table.sheets == ("people", "areas")
    assert cells(table) == {
        "day": ["2024-03-01", None, "1969-12-31"],
        "time": ["2024-03-01 10:30:00", "2024-07-01 00:00:00", None],
        "owner": ["TRUE", None, "FALSE"],
        "id": ["9007199254740993", "2", None],
        "sex": ["Man", "Woman", "Man"],
        "pay": [10, None, None],
    }
    assert any("declares missing" in note and "'pay' (2 rows)" in note for note in table.notes)


def test_nothing_in_an_r_data_frame_is_lost_silently():
    table = fp.read_table(ROOT / "tests/fixtures/workspace.RData", sheet="areas")
    assert cells(table) == {"row name": ["North", "South"], "N": [1, 2], "N (2)": [3, 4], "scaled": [-5, 5]}
    assert any(note.serious and "Left out 'visits'" in note for note in table.notes)


def test_an_rds_file_in_text_form_is_not_taken_for_csv():
    assert cells(fp.read_table(ROOT / "tests/fixtures/text.rds")) == {"region": ["NA", None], "pay": [1.5, 2]}


@pytest.mark.parametrize("separator", [" ", "\t", ";"])
def test_the_row_names_of_rs_write_table_do_not_shift_the_columns(separator):
    lines = ['"region"|"pay"', '"1"|"New York"|1.5', '"2"|"Lima"|2']
    table = read("\n".join(lines).replace("|", separator) + "\n")
    assert cells(table) == {"column 1": [1, 2], "region": ["New York", "Lima"], "pay": [1.5, 2]}


def test_long_codes_and_yes_no_columns_with_gaps_survive_parquet():
    frame = pd.DataFrame({"id": pd.array([2**53 + 1, None], "Int64"), "owner": pd.array([None, True], "boolean")})
    assert cells(read(frame.to_parquet())) == {"id": [str(2**53 + 1), None], "owner": [None, "TRUE"]}


def test_a_failed_formula_is_pointed_out():
    import xlsxwriter

    out = io.BytesIO()
    with xlsxwriter.Workbook(out) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["n", 1, 2])
        sheet.write_column(0, 1, ["pay", 10])
        sheet.write_formula(2, 1, "=1/0", None, "#DIV/0!")
    table = read(out.getvalue())
    assert cells(table)["pay"] == [10, None]
    assert any(note.serious and "#DIV/0!" in note for note in table.notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (TEXT[:-9], "middle of line 5"),
        (TEXT + 'x,"y\n1,2,3,4\n', "line 6 is never closed"),
        (TEXT + "Paris, France,001,2,3\n", "more fields than the 4 column names on line 6"),
        (b"%PDF-1.7\n\x00\x01\x02" * 20, "not a table"),
        (TEXT.encode() * 2 + b"caf\xe9,1,2,3\n", "Line 11 is not valid utf-8"),
        (b"<!DOCTYPE html><html>", "web page"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
    ],
)
def test_a_broken_file_gets_a_message_that_names_the_cause(content, message):
    with pytest.raises(fp.InputError, match=message):
        read(content)


LABELS = st.text("abcXYZé東 ,;\"'=<\n\t", max_size=8).map(lambda words: f"k{words}k")


@settings(max_examples=150)
@given(
    st.lists(st.tuples(LABELS, st.floats(-1e12, 1e12), st.integers(-(10**9), 10**9)), min_size=1, max_size=12),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_table_survives_being_written_and_read(rows, marks, encoding):
    frame = pd.DataFrame(rows, columns=["label", "value", "count"])
    content = frame.to_csv(index=False, sep=marks[0], decimal=marks[1]).encode(encoding)
    pd.testing.assert_frame_equal(read(content, decimal=marks[1]).frame, frame, check_dtype=False, check_exact=True)


@settings(max_examples=300)
@given(st.binary(max_size=60) | st.text('ab1 0.,;"\n\t-%$e()', max_size=60).map(str.encode))
def test_any_bytes_give_a_table_or_a_message_about_their_own_fault(content):
    try:
        assert len(read(content).frame)
    except fp.InputError as error:
        assert error.remedy and (error.__cause__ is None or "text file" not in error.problem)


OVERSIZED = """
import gzip, io, resource, zipfile, numpy, pandas, pyarrow.parquet, xlsxwriter, python_calamine, finpop_core as fp
stray = io.BytesIO()
with xlsxwriter.Workbook(stray) as book:
    sheet = book.add_worksheet(); sheet.write("A1", "y"); sheet.write("XFD1048576", 1)
tall = pandas.DataFrame({"y": numpy.zeros(6_000_000, "int8")}).to_parquet()
bomb = gzip.compress(b"1,2\\n" * 2_500_000) * 300
files = [bomb, b"y\\n" + b"1\\n" * 6_000_000, b"a," * 50_000 + b"\\n1", stray.getvalue(), tall]
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400_000_000,) * 2)
for content in files:
    try:
        fp.read_table(content)
    except fp.InputError as error:
        print(error.problem.split(":")[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is set through Linux's /proc")
def test_files_past_the_limits_are_refused_under_a_memory_cap():
    run = subprocess.run([sys.executable, "-c", OVERSIZED], cwd=ROOT, capture_output=True, text=True, check=True)
    assert run.stdout.splitlines() == [
        f"Too many {what}" for what in ("bytes once unpacked", "rows", "columns", "cells in a sheet", "rows")
    ]


def test_an_opendocument_sheet_cannot_repeat_itself_out_of_memory(tmp_path):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(written("ods", tmp_path))) as source, zipfile.ZipFile(out, "w") as copy:
        for name in source.namelist():
            copy.writestr(
                name,
                source.read(name).replace(
                    b"<table:table-row", b'<table:table-row table:number-rows-repeated="90000000"'
                ),
            )
    with pytest.raises(fp.InputError, match="Too many cells"):
        read(out.getvalue())


def test_a_file_over_the_byte_limit_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 20)
    with pytest.raises(fp.InputError, match="Too many bytes"):
        read(TEXT)


def test_preparation_changes_only_what_it_says_and_keeps_every_row():
    frame = read("g,y\nNorth,10\nnorth,refused\nSouth,-99\nSouth,35\n").frame
    steps = (
        Step("missing", "y", ("refused", "-99")),
        Step("merge", "g", ("North", "north"), name="__import__('os')"),
        Step("bin", "y", numbers=(18, 35), name="band"),
        Step("indicator", "y", numbers=(20,), test="below", name="low"),
        Step("restrict", "g", ("South",)),
    )
    prepared, notes = Analysis(data=frame, steps=steps).prepared()
    assert prepared.astype(object).where(prepared.notna(), None).to_numpy().tolist() == [
        ["__import__('os')", 10, "under 18", 1, 0],
        ["__import__('os')", None, None, None, 0],
        ["South", None, None, None, 1],
        ["South", 35, "35 and over", 0, 1],
    ]
    assert notes[0].endswith("(2 rows).") and frame["y"][1] == "refused"
