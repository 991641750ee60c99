"""The commands of run.py."""

import os
import runpy
import sys
import tomllib

import pytest

import run
from finpop import launch
from tests.conftest import ROOT


def test_the_quick_subset_has_tests_of_every_folder_and_needs_no_browser():
    assert all((ROOT / path).exists() for path in run.QUICK)
    folders = {path.parent for path in (ROOT / "tests").rglob("test_*.py")}
    assert folders - {(ROOT / path).parent for path in run.QUICK} == {ROOT / "tests" / "browser"}


def test_every_requirement_has_a_floor():
    assert len(run.floors()) == len((ROOT / "requirements.txt").read_text().splitlines())
    assert "streamlit==1.68" in run.floors()


@pytest.mark.parametrize(("hosted", "seconds"), [("1", 4 * 3600), ("", 120)])
def test_a_session_outlasts_a_long_disconnection_where_nothing_is_on_disk(monkeypatch, hosted, seconds):
    monkeypatch.setattr(os, "environ", {"FINPOP_HOSTED": hosted})
    monkeypatch.setattr(sys, "argv", ["finpop"])
    monkeypatch.setattr(runpy, "run_path", lambda *_, **__: None)
    launch.main()
    configured = tomllib.loads((ROOT / ".streamlit" / "config.toml").read_text())["server"]["disconnectedSessionTTL"]
    assert int(os.environ.get("STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL", configured)) == seconds
