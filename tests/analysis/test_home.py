"""Saved work survives a locked file, and only the owner's key opens all of it."""

import errno
from pathlib import Path

import pandas as pd
import pytest

from finpop import home
from finpop.analysis import stored
from finpop.analysis.analysis import Analysis
from finpop.analysis.autosave import Autosave, BusyError
from finpop.presenting import exports
from finpop.reading.reader import read_cells

TOKEN = "a" * 32


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path))
    monkeypatch.setattr(home, "PAUSES", (0, 0))
    Autosave(TOKEN).save(Analysis("wages.csv", pd.DataFrame({"y": [1.0, 2]})))


@pytest.mark.parametrize("suffix", [".json", ".parquet"])
def test_a_locked_file_is_waited_for_and_never_taken_for_a_damaged_one(monkeypatch, suffix):
    refusals, read = [1] * 5, Path.read_bytes

    def locked(path):
        if path.suffix == suffix and refusals and refusals.pop():
            raise PermissionError(errno.EACCES, "In use")
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", locked)
    with pytest.raises(BusyError, match="In use"):
        Autosave(TOKEN).news()
    assert Autosave(TOKEN).news().data["y"].tolist() == [1, 2]


def test_a_ticket_works_once_and_the_key_always():
    assert not home.admits("") and not home.admits(None)
    key, ticket = home.key(), home.new_ticket()
    assert [home.admits(word) for word in (ticket, ticket, key, key, "é", "")] == [
        True,
        False,
        True,
        True,
        False,
        False,
    ]
    assert (home.folder() / "key").stat().st_mode & 0o077 == 0


def test_a_renamed_analysis_keeps_its_file_and_its_data():
    stored.listed()[0].rename("Pay gap")
    [work] = stored.listed()
    assert (work.title, work.store.news().name, len(work.store.news().data)) == ("Pay gap", "wages.csv", 2)


def test_labels_that_a_spreadsheet_would_change_are_noticed_and_kept_in_a_workbook():
    labels = ["5-9", "01001", "1/2", "Mar-5", "1E5", "=1+1", "North", "20 to 39", "7"]
    table = pd.DataFrame({"domain": labels, "estimate": 0.5})
    assert exports.misread_by_spreadsheets(table) == labels[:5]
    assert [row[0] for row in read_cells(exports.excel_bytes(table), "Sheet1")[1:]] == labels
