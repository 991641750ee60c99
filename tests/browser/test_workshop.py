"""A whole meeting on loopback: a facilitator, and three experts on their own phones."""

import os
import re
import subprocess
from contextlib import ExitStack

import psutil
import pytest
from axe_playwright_python.sync_playwright import Axe

from tests.browser.driving import ROOT, Server, figures
from tests.browser.prior_steps import Phone, answer, average, box, fill, press, with_workshop

NAMES = ("Economist", "Union <b>officer", "Statistician")
WCAG = {"runOnly": ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"], "resultTypes": ["violations"]}


def ended(process):
    """An orphan that nobody has reaped has ended too."""
    for _ in range(600):
        try:
            if process.status() == psutil.STATUS_ZOMBIE:
                break
            process.wait(0.1)
        except psutil.TimeoutExpired:
            continue
        except psutil.NoSuchProcess:
            break
    else:
        return False
    return True


def answering_app(server):
    [child] = psutil.Process(server.process.pid).children()
    return child


def begin(phone, number, best, reason=""):
    phone.get_by_role("link", name=f"Answer round {number}").click()
    assert box(phone, "Lower limit").input_value() == ""
    answer(phone, *average(best - 400, best + 400, best - 50, best + 50, best), reason=reason, keep=False)
    phone.locator("[data-do=keep]:enabled").wait_for()


def kept(phone, number):
    phone.get_by_text(f"Your answer for round {number} is kept").wait_for()


def suits_a_phone(phone):
    assert phone.evaluate("document.documentElement.scrollWidth") <= 360
    assert [rule["id"] for rule in Axe().run(phone, options=WCAG).response["violations"]] == []


def test_a_meeting_in_two_rounds_survives_a_dropped_connection_and_a_kill_of_either_process(visit, tmp_path):
    with Server(tmp_path, with_workshop()) as server, ExitStack() as open_phones:
        chair = visit(at=server).click("A gender wage gap").go("Priors")
        chair.type("The experts, one to a line", "\n".join(NAMES), "Tab").type("Quantity", "monthly pay")
        chair.click("Add the question").click("Collect the answers").click("Make the experts' links")
        first, second, third = (open_phones.enter_context(Phone(chair, name)) for name in NAMES)

        begin(first, 1, 500, "Payrolls")
        suits_a_phone(first)
        press(first, "Keep this answer")
        chair.sees("Round 1: 1 of 3 have answered")
        assert "Payrolls" not in chair.text() + second.reload().text()

        begin(second, 1, 700)
        second.context.set_offline(True)
        press(second, "Keep this answer")
        second.get_by_text("Your answer has not arrived yet").wait_for()
        second.context.set_offline(False)
        kept(second, 1)

        begin(third, 1, 900)
        answering_app(server).kill()
        press(third, "Keep this answer")
        chair.sees("Round 1: 3 of 3 have answered").click("Reveal the answers").sees("runs from 500 to 900")
        third.get_by_text("Economist: Payrolls").wait_for()
        suits_a_phone(third)
        chair.page.get_by_label("Notes of the discussion").fill("They met halfway.")
        chair.click("Open round 2").sees("Round 2: 0 of 3")

        # The dashboard is not looking when this answer arrives, and is killed before it can.
        chair.page.goto("about:blank")
        begin(first, 2, 640)
        press(first, "Keep this answer")
        kept(first, 2)
        begin(second, 2, 690)
        child = answering_app(server)
        server.kill()
        assert ended(child)
        press(second, "Keep this answer")
        server.start()
        kept(second, 2)
        chair.open("priors").sees("Round 2: 2 of 3 have answered")

        chair.choose("Show the link of", NAMES[2]).click("Withdraw this link")
        third.get_by_text("There is nothing here").wait_for()
        answer(chair.click(NAMES[2]).page, *average(400, 1200, 750, 850, 800))
        chair.sees("3 of 3 have answered").click("Reveal the answers").sees("Economist moved most, from 500 to 640")

        chair.click("Go to the result").choose("Its column in the data", "wage").click("Show the estimate under each")
        chair.sees("Under single experts").click("Let the sample overrule this opinion if they clash")
        under = chair.click("The numbers").table("The estimate under each prior")
        low, middle, high, group = (figures(row["Estimate"])[0] for row in list(under.values())[1:])
        assert low < middle < high and low < group < high
        record = chair.go("Report").download("Report (HTML)").decode()
        record = re.sub("<[^>]*>", "", record[record.index("<h2>Record of the elicitation") :])
        assert re.findall(r"Best guess (\d+)\.", record) == ["500", "700", "900", "640", "690", "800"]
        assert "They met halfway." in record and "Union &lt;b&gt;officer" in record

        child = answering_app(server)
        server.process.terminate()
        assert ended(child)
        assert "Traceback" not in server.log()


def test_without_the_flag_nothing_else_runs_and_a_draft_stays_with_its_expert(visit):
    user = visit("priors").type("The experts, one to a line", "One\nTwo", "Tab").type("Quantity", "rent")
    user.click("Add the question").click("Collect the answers").sees("Pass this computer round")
    assert psutil.Process(user.server.process.pid).children() == []
    answer(user.click("One").page, *average(1, 99, 17, 32, 20), reason="Mine alone")
    fill(user.sees("1 of 2 have answered").click("One ✓").page, {"Lower limit": "three"})
    user.sees("'three' is not a number").click("Not you? Back to the list").click("Two")
    assert user.page.locator("form.sheet").evaluate("form => [...new FormData(form).values()].join('')") == ""


@pytest.mark.parametrize(
    ("options", "environment", "words"),
    [(["--workshop-port", "8601"], {}, "need --workshop"), (None, {"FINPOP_HOSTED": "1"}, "FINPOP_HOSTED forbids")],
)
def test_a_workshop_that_cannot_be_held_is_refused(tmp_path, options, environment, words):
    command = [*with_workshop()[:3], *options] if options else with_workshop()
    environment = {**os.environ, "FINPOP_HOME": str(tmp_path), **environment}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode and words in done.stderr
