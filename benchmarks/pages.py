"""Response times in a real browser, against a server of its own on loopback."""

import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, sync_playwright

from benchmarks.data import national
from benchmarks.table import heading, measured, row
from tests.browser.driving import ABOUT, FAULT, QUIET, ROOT, SETTLED, Server, Visitor, find_chromium

# Times each edit inside the page: from the key or click until the run has ended and the charts have been painted.
# It watches one attribute. Watching them all would itself slow the drawing of a chart.
STOPWATCH = f"""() => {{
    const settled = {SETTLED};
    const app = document.querySelector('[data-testid=stApp]');
    window.laps = [];
    let started = null;
    for (const kind of ['keydown', 'mousedown']) addEventListener(kind, () => {{ started = performance.now(); }}, true);
    const stop = () => requestAnimationFrame(() => setTimeout(() => {{
        if (started === null || app.dataset.testScriptState !== 'notRunning') return;
        if (!settled()) return stop();
        laps.push((performance.now() - started) / 1000);
        started = null;
    }}));
    new MutationObserver(stop).observe(app, {{attributeFilter: ['data-test-script-state']}});
}}"""
Edits = Sequence[Callable[[], object]]
PUBLIC = ROOT.parent / "shared" / "reference" / "public" / "DEMO_J.csv"
CLASS_SIZE, CLASS_ROUNDS, PAUSE = 20, 12, 5.0


def timed(visitor: Visitor, name: str, target: float, edits: Edits) -> None:
    visitor.page.evaluate("() => { window.laps = []; }")
    for count, edit in enumerate(edits, 1):
        edit()
        visitor.page.wait_for_function("count => laps.length >= count", arg=count)
        visitor.settle()
    measured(name, statistics.median(visitor.page.evaluate("laps")), "s", target)


def edits(browser: Browser, server: Server) -> None:
    visitor = Visitor(browser, server)
    page = visitor.page
    page.evaluate(STOPWATCH)

    def slides(label: str) -> Edits:
        return [lambda: page.get_by_role("slider", name=label).first.press("ArrowRight")] * 4

    def types(label: str, values: list[float]) -> Edits:
        box = page.locator("input").and_(page.get_by_label(label)).first

        def enter(value: float) -> None:
            box.fill(str(value))
            box.press("Enter")

        return [partial(enter, value) for value in values]

    def picks(label: str, options: list[str]) -> Edits:
        return [partial(visitor.choose, label, name) for name in options]

    visitor.click("A gender wage gap")
    timed(
        visitor,
        "Estimate: another statistic",
        0.5,
        picks("What to estimate", ["Total", "Median", "Quantile", "Mean"]),
    )
    visitor.click("Add an opinion").click("Use a saved opinion").click("Cautious average")
    timed(
        visitor,
        "Estimate: another opinion",
        0.5,
        picks("Opinion", ["Confident average", "Last year's wages", "No gap, as an average"]),
    )
    visitor.go("Trajectories")

    def another(pause: float) -> None:
        time.sleep(pause)
        visitor.control("Shuffle the order").click()

    timed(visitor, "Trajectories: another sample, after a second's look", 0.5, [partial(another, 1)] * 5)
    timed(visitor, "Trajectories: another sample, at once", 0.5, [partial(another, 0)] * 5)
    visitor.go("Sensitivity")
    timed(visitor, "Sensitivity: another conclusion", 0.5, types("This value", [3, 4, 5, 7, 8]))
    visitor.click("Options")
    timed(visitor, "Sensitivity: another range", 0.5, types(", from", [500, 520, 540, 560, 580]))
    if PUBLIC.exists():
        visitor.go("Data").upload("Your sample", PUBLIC).go("Estimate").ask("INDFMPIR", by="RIDRETH3")
        timed(visitor, "NHANES: another variable", 1, picks(ABOUT, ["RIDAGEYR", "DMDEDUC2", "DMDHHSIZ", "DMDCITZN"]))
    visitor.go("Start").click("Poverty by province")
    variables = ["income", "employed", "school_years"]
    timed(visitor, "Small areas: another variable", 0.5, picks("Mean or share of", variables))
    visitor.go("Learn")
    timed(visitor, "Learn: more sample", 1, slides("Percent of the population"))
    visitor.click("Too narrow")
    timed(visitor, "Learn: repeated intervals", 1, slides("Percent of the population"))

    with tempfile.TemporaryDirectory() as folder:
        national(1_000_000, 2).to_parquet(path := Path(folder) / "million.parquet")
        visitor.go("Data").upload("Your sample", path).sees("A sample of 1,000,000")
    visitor.go("Estimate").ask("wage").choose("For each group of", "domain").sees("Compare two groups")
    timed(
        visitor,
        "1,000,000 rows: a click that changes no estimate",
        1,
        picks("As a", ["Ratio", "Percent gap", "Difference"]),
    )
    visitor.context.close()


def classroom(browser: Browser, server: Server) -> None:
    """Each visitor moves a slider every five seconds, for a minute. The browsers share the server's cores."""
    process, visitors = psutil.Process(server.process.pid), []
    for _ in range(CLASS_SIZE):
        visitors.append(Visitor(browser, server, "learn").click("Prior and data"))
        visitors[-1].page.evaluate(STOPWATCH)
    memory, start = [], time.monotonic()
    for turn in range(CLASS_SIZE * CLASS_ROUNDS):
        time.sleep(max(start + turn * PAUSE / CLASS_SIZE - time.monotonic(), 0))
        visitor, lap = visitors[turn % CLASS_SIZE], turn // CLASS_SIZE
        visitor.page.get_by_role("slider").nth(turn % 2).press("ArrowLeft" if lap % 8 >= 4 else "ArrowRight")
        memory.append(process.memory_info().rss / 1e9)
    laps = [lap for visitor in visitors for lap in visitor.settle().page.evaluate("laps")]
    errors = server.log().count("Traceback") + sum(FAULT in visitor.text() for visitor in visitors)
    measured(f"Class of {CLASS_SIZE}: median latency of {len(laps)} moves", statistics.median(laps), "s")
    measured("... 95th percentile", float(np.quantile(laps, 0.95)), "s")
    measured("... errors", errors, "", 0)
    measured("... server memory halfway", memory[len(memory) // 2], "GB")
    measured("... server memory at the end", memory[-1], "GB")


def main() -> None:
    heading("In the browser", "Measured", "Target", "Met")
    if find_chromium() is None:
        row("Chromium", "not installed", "", "")
        return
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as home:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        page, start = browser.new_page(), time.perf_counter()
        with Server(home) as server:
            page.goto(server.url)
            page.get_by_role("button", name="California schools").wait_for()
            measured("From launch to the Start page", time.perf_counter() - start, "s", 4)
            page.close()
            edits(browser, server)
        with Server(home, FINPOP_HOSTED="1") as server:
            classroom(browser, server)
