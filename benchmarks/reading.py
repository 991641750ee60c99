"""Reading clean CSV files, long and wide, against pandas.read_csv; and the pages on a wide file. Times are medians."""

import io
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import finpop as fp
from benchmarks.pages import STOPWATCH, timed
from benchmarks.table import heading, measured, row, seconds
from finpop.reading.outlines import read_outlines
from tests.browser.driving import ABOUT, QUIET, SETTLED, Server, Visitor, find_chromium
from tests.reading.test_outlines import shapefile_parts, square, zipped


def long_file(rows: int) -> pd.DataFrame:
    """A synthetic sample with identifiers, labels, measurements and gaps."""
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "id": np.arange(rows),
            "stratum": rng.integers(1, 200, rows),
            "psu": rng.integers(1, 50, rows),
            "weight": rng.uniform(20, 900, rows).round(3),
            "region": rng.choice(["North", "South", "East", "West"], rows),
            "employed": rng.choice(["yes", "no"], rows),
            "age": rng.integers(18, 90, rows),
            "wage": np.where(rng.random(rows) < 0.1, np.nan, rng.lognormal(7, 0.6, rows).round(2)),
            "score": rng.normal(size=rows),
        }
    )


def wide_file(rows: int, columns: int) -> pd.DataFrame:
    """A synthetic questionnaire: mostly coded answers, a fifth with non-answers, and some measurements and words."""
    rng = np.random.default_rng(2)

    def answers(at: int) -> np.ndarray:
        if at % 20 == 0:
            return rng.choice(["Yes", "No", "Sometimes"], rows)
        if at % 10 == 1:
            return rng.normal(50, 10, rows).round(2)
        return rng.choice([1, 2, 3, 4, 5, *[-9, 99] * (at % 5 == 2)], rows)

    design = {"stratum": np.arange(rows) % 20, "weight": rng.uniform(20, 900, rows).round(2)}
    return pd.DataFrame({**design, **{f"Q{at}": answers(at) for at in range(columns - 2)}})


def _with_pandas(content: bytes) -> pd.DataFrame:
    return pd.read_csv(io.BytesIO(content))


def _in_turns(*jobs: Callable[[], object]) -> np.ndarray:
    """Jobs x (seconds, processor seconds): the medians of seven turns, so that a slow spell falls on all alike."""
    taken = np.empty((7, len(jobs), 2))
    for turn, at in np.ndindex(7, len(jobs)):
        start = np.array([time.perf_counter(), time.process_time()])
        jobs[at]()
        taken[turn, at] = [time.perf_counter(), time.process_time()] - start
    return np.median(taken, axis=0)


def clicks() -> None:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as home, Server(home) as server:
        wide_file(2000, 10_000).to_csv(path := Path(home) / "wide.csv", index=False)
        visitor = Visitor(playwright.chromium.launch(executable_path=find_chromium(), args=QUIET), server, "data")
        visitor.page.set_default_timeout(180_000)
        visitor.page.evaluate(STOPWATCH)
        start = time.perf_counter()
        visitor.page.locator("input[type=file]").first.set_input_files(path)
        visitor.page.wait_for_function(f"() => !!document.querySelector('.fp-variables') && ({SETTLED})()", polling=50)
        measured("10,000 columns: from upload to the Data page", time.perf_counter() - start, "s", 4)
        visitor.settle()
        views = ("Edit labels", "Browse", "See the rows", "Browse")
        timed(visitor, "Data: a click", 1, [partial(visitor.click, name) for name in views])
        timed(
            visitor, "Data: settling the non-answers of 2,000 columns", 1, [partial(visitor.click, "Treat as missing")]
        )
        visitor.go("Estimate")
        picks = [partial(visitor.search, ABOUT, f"Q{at}") for at in (9991, 5001, 7777, 8882, 6543)]
        timed(visitor, "Estimate: another variable, found by search", 1, picks)
        picks = [partial(visitor.choose, "What to estimate", name) for name in ("Total", "Median", "Mean")]
        timed(visitor, "Estimate: another statistic", 1, picks)
        visitor.go("Tables")
        picks = [partial(visitor.search, "Variables", f"Q{at}") for at in (9981, 5011, 7771)]
        timed(visitor, "Tables: one more variable", 1, picks)


def files() -> None:
    makers = {
        "1,000,000 rows by 9 columns": partial(long_file, 1_000_000),
        "5,000 rows by 2,000 columns": partial(wide_file, 5000, 2000),
        "2,000 rows by 10,000 columns": partial(wide_file, 2000, 10_000),
        "200 rows by 10,000 columns": partial(wide_file, 200, 10_000),
    }
    for name, make in makers.items():
        content = make().to_csv(index=False).encode()
        ours, theirs = _in_turns(partial(fp.read_table, content), partial(_with_pandas, content))
        elapsed, processor = ours / theirs
        measured(f"CSV of {name}: {ours[0]:.2f} s, and pandas {theirs[0]:.2f} s", elapsed, "times", 1)
        row("The same, in processor time", f"{processor:.3g} times", "", "")


def transport_file(path: Path, rows: int = 450_000, columns: int = 330) -> None:
    """A zipped synthetic file of BRFSS's size, whose member's name ends in a space as that one's does."""
    import pyreadstat

    answers = np.random.default_rng(3).integers(1, 6, (1000, columns)).astype(float)
    small = path.with_suffix(".xpt")
    pyreadstat.write_xport(pd.DataFrame(answers).add_prefix("Q"), small, file_format_version=5)
    content = small.read_bytes()
    start = len(content) - answers.nbytes
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("LLCP.XPT ", "w") as member,
    ):
        member.write(content[:start])
        for _ in range(rows // len(answers)):
            member.write(content[start:])


def large_file() -> None:
    with tempfile.TemporaryDirectory() as folder:
        transport_file(path := Path(folder) / "large.zip")
        read = f"finpop.read_table({str(path)!r}, columns={[f'Q{at}' for at in range(20)]})"
        reading = f"import finpop; assert {read}.frame.shape == (450_000, 20)"
        start = time.perf_counter()
        usage = os.wait4(subprocess.Popen([sys.executable, "-c", reading]).pid, 0)
        assert usage[1] == 0
        measured("Zipped transport file of 450,000 by 330: 20 columns", time.perf_counter() - start, "s", 30)
        measured("... at most in memory", usage[2].ru_maxrss / 1e6, "GB", 2)


def islands() -> None:
    turn = np.linspace(0, 2 * np.pi, 200_000)
    coast = np.column_stack([np.cos(turn), np.sin(turn)]) * (5e5 + 4e5 * np.cos(5 * turn))[:, None]
    places = np.random.default_rng(4).uniform(-7e5, 7e5, (12_000, 2))
    content = zipped(
        shapefile_parts({"Coast": [[coast.tolist()], *([square(x, y, 300)] for x, y in places)]}, lambda at: -1)
    )
    measured("A shapefile with 12,000 islands", seconds(partial(read_outlines, content)), "s", 3)


def main() -> None:
    heading("Job", "Measured", "Target", "Met")
    files()
    large_file()
    islands()
    clicks()


if __name__ == "__main__":
    main()
