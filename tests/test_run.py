"""The commands of run.py."""

import os
import runpy
import shlex
import sys
import tomllib
from types import SimpleNamespace

import pytest

import run
from finpop import desktop, launch
from pages.shell import internals
from tests.conftest import ROOT


def test_the_quick_subset_has_tests_of_every_folder_and_needs_no_browser():
    assert all((ROOT / path).exists() for path in run.QUICK)
    folders = {path.parent for path in (ROOT / "tests").rglob("test_*.py")}
    assert folders - {(ROOT / path).parent for path in run.QUICK} == {ROOT / "tests" / "browser"}


def test_every_requirement_has_a_floor():
    assert len(run.floors()) == len((ROOT / "requirements.txt").read_text().splitlines())
    assert "streamlit==1.68" in run.floors()


@pytest.mark.parametrize(("hosted", "seconds"), [("1", 4 * 3600), ("", 120)])
def test_a_session_outlasts_a_long_disconnection_where_nothing_is_on_disk(monkeypatch, tmp_path, hosted, seconds):
    monkeypatch.setattr(os, "environ", {"FINPOP_HOSTED": hosted, "FINPOP_HOME": str(tmp_path)})
    monkeypatch.setattr(sys, "argv", ["finpop", "--no-browser", "--port", "8599"])
    monkeypatch.setattr(runpy, "run_path", lambda *_, **__: None)
    launch.main()
    configured = tomllib.loads((ROOT / ".streamlit" / "config.toml").read_text())["server"]["disconnectedSessionTTL"]
    assert int(os.environ.get("STREAMLIT_SERVER_DISCONNECTED_SESSION_TTL", configured)) == seconds


def test_every_requirement_has_a_tested_version():
    tested = {line.split("==")[0].lower() for line in (ROOT / "requirements-tested.txt").read_text().splitlines()[1:]}
    assert tested == {each.split("==")[0].lower() for each in run.floors()}


def test_a_python_that_cannot_work_is_named():
    assert "32-bit" in run.obstacle("win32", 2**31 - 1) and "ARM" in run.obstacle("win-arm64", 2**63 - 1)
    assert not run.obstacle("macosx-14.0-arm64", 2**63 - 1) + run.obstacle("win-amd64", 2**63 - 1)


def test_a_shortcut_starts_finpop(tmp_path):
    script = desktop.make_shortcut("darwin", tmp_path).read_text().splitlines()[1]
    assert shlex.split(script) == ["exec", sys.executable, str(ROOT / "run.py")]
    assert f'"{ROOT / "run.py"}" || pause' in desktop.make_shortcut("win32", tmp_path).read_text()


def test_without_streamlits_private_parts_there_is_a_warning_and_no_error(monkeypatch, capsys):
    assert internals.can_block_look_ups()
    for module in ("streamlit.net_util", "streamlit.runtime.scriptrunner", "starlette.formparsers"):
        monkeypatch.setitem(sys.modules, module, None)
    internals.block_look_ups(lambda: None)
    internals.keep_uploads_in_memory(1)
    internals.release(SimpleNamespace(file_id=1, getvalue=1))
    assert "cannot stop it" in capsys.readouterr().err
