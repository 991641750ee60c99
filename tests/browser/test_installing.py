"""The installed command serves the same dashboard from any folder."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import psutil

from tests.browser.driving import ROOT, Server
from tests.browser.prior_steps import Phone, with_workshop

FOLDERS = ("finpop", "finpop_core", "pages", "assets", ".streamlit")
FILES = ("app.py", "pyproject.toml", "requirements.txt", "README.md", ".gitignore")


def run(*command, **options):
    return subprocess.run([str(part) for part in command], check=True, capture_output=True, text=True, **options).stdout


def repository(folder):
    folder.mkdir()
    for name in (*FOLDERS, *FILES):
        (shutil.copytree if name in FOLDERS else shutil.copy)(ROOT / name, folder / name)
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "test"],
    ):
        run("git", *step, cwd=folder)
    return f"git+{folder.as_uri()}"


def installed(package, folder):
    """Install into a new environment. Returns its folders of scripts and of packages, and the files of finpop's."""
    venv.create(folder)
    scripts = folder / ("Scripts" if os.name == "nt" else "bin")
    python = shutil.which("python", path=scripts)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-compile", package)
    site = Path(run(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    files = (path for name in ("core", "dashboard") for path in (site / f"finpop_{name}").rglob("*") if path.is_file())
    return scripts, site, {path.relative_to(site): path.read_bytes() for path in files}


def test_a_wheel_and_a_git_url_install_one_finpop_which_serves_both_apps_on_loopback(visit, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT)
    scripts, site, files = installed(next(tmp_path.glob("*.whl")), tmp_path / "from wheel")
    other_scripts, _, other_files = installed(repository(tmp_path / "repository"), tmp_path / "from git")
    assert other_files == files and shutil.which("finpop", path=other_scripts)
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "finpop",
        "finpop_core",
        "finpop_dashboard",
    }
    # The dependencies are borrowed from the tests' own environment, in which finpop itself is not installed.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "pages.py").write_text("raise SystemExit('the working folder shadowed the dashboard')")
    with Server(tmp_path / "home", with_workshop(shutil.which("finpop", path=scripts)), tmp_path) as server:
        user = visit(at=server)
        colour = user.control("Load your data").evaluate("button => getComputedStyle(button).backgroundColor")
        assert colour == "rgb(11, 106, 162)"
        user.click("California schools").sees("against 633.7 where it is No")
        assert b"Data and design" in user.go("Report").download("Report (HTML)")
        user.go("Priors").click("See an example meeting").click("Open round 3").click("Make the experts' links")
        with Phone(user, "Expert A") as phone:
            phone.get_by_role("link", name="Answer round 3").click()
            phone.get_by_text("A picture of your answer appears here").wait_for()
        user.click("Expert B").sees("A picture of your answer appears here")
        processes = [psutil.Process(server.process.pid), *psutil.Process(server.process.pid).children(recursive=True)]
        assert {
            each.laddr.ip for process in processes for each in process.net_connections() if each.status == "LISTEN"
        } == {"127.0.0.1"}
