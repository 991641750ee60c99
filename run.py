"""Start finpop from a checkout, with nothing installed but Python.

python run.py [--port N] [--no-browser]    open the dashboard
python run.py --workshop                   ... and let experts answer from their own devices
python run.py --shortcut                   put a shortcut on the desktop
python run.py test [pytest options]        run the tests
python run.py quick [pytest options]       run a subset of them in under a minute, with no browser
python run.py floors [pytest options]      run that subset on the oldest versions that requirements.txt allows
python run.py bench [suite ...]            run the benchmarks
python run.py setup                        only install the development tools
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
USUAL, FLOORS = ROOT / ".venv", ROOT / "build" / "floors"
PYTEST = ["-m", "pytest", "-n", "2", "--dist", "worksteal"]
# The examples in every docstring, and some tests from each folder, chosen to reach the lazily loaded libraries too.
QUICK = [
    "finpop",
    "finpop_core",
    "tests/design/test_survey.py",
    "tests/design/test_stages.py",
    "tests/design/test_replicates.py",
    "tests/priors/test_priors.py",
    "tests/estimators/direct/test_estimator.py",
    "tests/estimators/bayes_linear/test_summary.py",
    "tests/estimators/predictive/test_member.py",
    "tests/estimators/test_overall.py",
    "tests/estimators/small_area/test_common.py",
    "tests/studies/test_significance.py",
    "tests/simulation/test_sampler.py",
    "tests/tables/test_tables.py",
    "tests/planning/test_planning.py",
    "tests/reading/test_codebook.py",
    "tests/reading/test_layouts.py",
    "tests/reading/test_outlines.py",
    "tests/workshop/test_cards.py",
    "tests/workshop/test_devices.py",
    "tests/analysis/test_format_2.py",
    "tests/presenting/test_handing_on.py",
    "tests/teaching/test_lessons.py",
    "tests/pages/test_first_use.py",
    "tests/test_run.py",
]
TOOLS = {
    "test": PYTEST,
    "quick": [*PYTEST, *QUICK],
    "floors": [*PYTEST, *QUICK],
    "bench": ["-m", "benchmarks"],
    "setup": ["-m", "pip", "check"],
}


def python_of(environment: Path) -> str:
    return str(environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def has_pip(environment: Path) -> bool:
    """False for a missing environment, a half-made one, and one whose Python has been removed."""
    try:
        return subprocess.run([python_of(environment), "-m", "pip", "--version"], capture_output=True).returncode == 0
    except OSError:
        return False


def floors() -> list[str]:
    """Each requirement, pinned to the lowest version that it allows."""
    return [
        f"{name}=={low}"
        for name, low in re.findall(r"(?m)^([\w-]+)>=([\d.]+)", (ROOT / "requirements.txt").read_text())
    ]


def prepare(environment: Path, requirements: str) -> None:
    """Make or reuse an environment. pip runs only when a requirements file has changed."""
    wanted = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(ROOT.glob("requirements*.txt")))).hexdigest()
    python, stamp = python_of(environment), environment / f"{requirements}.installed"
    if Path(python).exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    if not has_pip(environment):
        folder = environment.relative_to(ROOT)
        print(f"Making a virtual environment in {folder} ...", flush=True)
        try:
            venv.create(environment, with_pip=True, clear=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"Could not make {folder}: {error}\nOn Debian or Ubuntu, install the package python3-venv.")
    print(f"Installing {requirements} (a few minutes the first time) ...", flush=True)
    install = [python, "-m", "pip", "install", "--disable-pip-version-check"]
    if environment == FLOORS:
        install = [*([uv, "pip", "install", "--python", python] if (uv := shutil.which("uv")) else install), *floors()]
    else:
        install += ["-c", "requirements-tested.txt"]
    if subprocess.run([*install, "--quiet", "-r", requirements], cwd=ROOT).returncode:
        sys.exit(
            "The installation failed. pip's message is above. If it speaks of a connection, check the network and run "
            "this again. If it found no version, or tried to build one, this Python is too new: try the one before."
        )
    stamp.write_text(wanted)


def obstacle(platform: str, largest: int) -> str:
    """Why the packages that finpop needs do not exist for this Python, if they do not."""
    if largest < 2**32:
        kind = "a 32-bit one"
    elif platform == "win-arm64":
        kind = "the one for ARM"
    else:
        return ""
    return (
        f"This Python is {kind}, and some packages that finpop needs are not made for it. Install the 64-bit "
        "Python from python.org, and run this again with it. On Windows choose 'Windows installer (64-bit)', which "
        "works on ARM computers too."
    )


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("finpop needs Python 3.11 or newer. Install one from python.org and run this again with it.")
    if reason := obstacle(sysconfig.get_platform(), sys.maxsize):
        sys.exit(reason)
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    environment = FLOORS if arguments[:1] == ["floors"] else USUAL
    if arguments and arguments[0] in TOOLS:
        prepare(environment, "requirements-dev.txt")
        command = [python_of(environment), *TOOLS[arguments[0]], *arguments[1:]]
    else:
        prepare(environment, "requirements.txt")
        command = [python_of(environment), "-m", "finpop.launch", *arguments]
    if os.name != "nt":
        os.chdir(ROOT)
        os.execv(command[0], command)
    try:
        return subprocess.run(command, cwd=ROOT).returncode
    except KeyboardInterrupt:
        return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
