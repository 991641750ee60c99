"""The commands of run.py."""

import run
from tests.conftest import ROOT


def test_the_quick_subset_has_tests_of_every_folder_and_needs_no_browser():
    assert all((ROOT / path).exists() for path in run.QUICK)
    folders = {path.parent for path in (ROOT / "tests").rglob("test_*.py")}
    assert folders - {(ROOT / path).parent for path in run.QUICK} == {ROOT / "tests" / "browser"}


def test_every_requirement_has_a_floor():
    assert len(run.floors()) == len((ROOT / "requirements.txt").read_text().splitlines())
    assert "streamlit==1.68" in run.floors()
