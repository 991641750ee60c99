"""A meeting's response times in a real browser, and twenty experts answering at once, all on loopback."""

import http.client
import json
import statistics
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.table import heading, measured, row
from finpop.workshop.meeting import Meeting
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.store import Store
from tests.browser.driving import QUIET, Server, Visitor, find_chromium
from tests.browser.prior_steps import Phone, answer, box, fill, with_workshop

EXPERTS, QUESTIONS, EDITS = 20, 10, 3
# From the last keystroke, through the sheet's own pause, until the new feedback has been painted.
STOPWATCH = """form => {
    window.laps = [];
    let started;
    form.addEventListener('input', () => { started = performance.now(); });
    new MutationObserver(() => requestAnimationFrame(() => setTimeout(
        () => laps.push((performance.now() - started) / 1000)
    ))).observe(form.querySelector('.feedback'), {childList: true});
}"""


def timed(page: Page, name: str, label: str, values: list[float]) -> None:
    page.wait_for_timeout(1500)
    page.locator("form.sheet").evaluate(STOPWATCH)
    for count, value in enumerate(values, 1):
        box(page, label).fill(str(value))
        while page.evaluate("laps.length") < count:
            page.wait_for_timeout(100)
    measured(name, statistics.median(page.evaluate("laps")), "s", 0.5)


def edits(browser: Browser, server: Server) -> None:
    chair = Visitor(browser, server, "priors").click("See an example meeting").click("Open round 3")
    with Phone(chair.click("Make the experts' links"), "Expert B") as phone:
        phone.get_by_role("link", name="Answer round 3").click()
        chair.click("Expert A")
        for page, where in ((chair.page, "Dashboard"), (phone, "Own device")):
            answer(page, {"Lower limit": 300, "Upper limit": 1200}, keep=False)
            fill(page, {"Low": 600, "High": 900})
            timed(page, f"{where}: a best guess", "Best guess", [650, 660, 670, 680, 690])
    chair.choose("Question", "single values of wage")
    answer(chair.page, {"Lower limit": 100, "Upper limit": 4000}, keep=False)
    fill(chair.page, {"Lower quartile": 500, "Upper quartile": 850})
    timed(chair.page, "Dashboard: a quartile", "Median", [650, 660, 670, 680, 690])
    chair.choose("Question", "shares of sector").click("Open round 2").click("Expert A")
    fine = {"Observations": 20, "Fine-tune how the shares move together?": "Yes, as chances"}
    answer(chair.page, {"Farming, %": 50, "Industry, %": 30, "Services, %": 20}, fine, keep=False)
    timed(
        chair.page, "Dashboard: a chance, with its check", "If one is Farming: Next is Farming, %", [55, 90, 60, 40, 58]
    )
    chair.context.close()


def _post(link: str, message: dict[str, object]) -> tuple[dict[str, object], float]:
    parts, start = urlsplit(link), time.perf_counter()
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    connection.request("POST", parts.path, json.dumps(message))
    return json.load(connection.getresponse()), time.perf_counter() - start


def crowd(server: Server) -> None:
    """Every request of every expert leaves at the same instant as the other nineteen's."""
    store, port = (
        Store(Path(server.home) / "workshop" / "answers.sqlite"),
        server.command[server.command.index("--workshop-port") + 1],
    )
    meeting = Meeting().with_experts([f"Expert {at + 1}" for at in range(EXPERTS)])
    for at in range(QUESTIONS):
        meeting = meeting.with_question(ExpertQuestion(f"quantity {at + 1}"))
    meeting, together = store.exchange(meeting), threading.Barrier(EXPERTS)
    waits: dict[bool, list[float]] = {False: [], True: []}
    sent = {}

    def take_part(seat: int) -> None:
        expert = meeting.experts[seat].key
        token = store.invite(meeting, expert)
        for at, topic in enumerate(meeting.topics):
            for edit in range(EDITS + 1):
                best = 200 + 20 * seat + at + min(edit, EDITS - 1) / 10
                typed = {"lowest": "0", "highest": "2000", "low.0": "100", "high.0": "900", "best.0": str(best)}
                keep = {"keep": f"{at:x}"} if edit == EDITS else {}
                together.wait()
                waited = _post(f"http://127.0.0.1:{port}/{token}/{topic.key}", {"typed": typed, "round": 1, **keep})[1]
                waits[bool(keep)].append(waited)
            sent[topic.key, expert] = typed

    with ThreadPoolExecutor(EXPERTS) as threads:
        list(threads.map(take_part, range(EXPERTS)))
    kept = {(topic.key, each.expert): each.typed for topic in store.collect(meeting).topics for each in topic.answers}
    measured(
        f"{EXPERTS} experts at once: of {len(sent)} answers, lost or altered",
        sum(kept.get(key) != typed for key, typed in sent.items()),
        "",
        0,
    )
    for keeping, what in ((False, "feedback"), (True, "keeping an answer")):
        measured(f"... median wait for {what}", statistics.median(waits[keeping]), "s", None if keeping else 0.5)
        measured("... 95th percentile", float(np.quantile(waits[keeping], 0.95)), "s")


def main() -> None:
    heading("A meeting", "Measured", "Target", "Met")
    with tempfile.TemporaryDirectory() as home, Server(home, with_workshop()) as server:
        if find_chromium() is None:
            row("Chromium", "not installed", "", "")
        else:
            with sync_playwright() as playwright:
                edits(playwright.chromium.launch(executable_path=find_chromium(), args=QUIET), server)
        crowd(server)
