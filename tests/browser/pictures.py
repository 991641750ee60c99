"""The manual's screenshots: `python -m tests.browser.pictures` makes them again."""

import tempfile
from functools import partial

from playwright.sync_api import sync_playwright

from tests.browser.driving import QUIET, ROOT, Server, Visitor, find_chromium
from tests.browser.prior_steps import box


def shoot(user, name):
    user.page.mouse.move(700, 5)
    user.page.wait_for_timeout(700)
    user.page.screenshot(path=ROOT / "docs" / "pictures" / f"{name}.png")


def analyst(visit):
    user = visit().click("A gender wage gap").sees("That is")
    shoot(user, "expert")
    shoot(user.go("Data"), "data")
    shoot(user.go("Trajectories"), "fan")
    user.go("Estimate").click("Allow for ...").choose("Allow for", "age").page.keyboard.press("Escape")
    user.page.mouse.click(900, 30)
    user.sees("Before and after").page.get_by_text("Before and after").evaluate("each => each.scrollIntoView()")
    shoot(user, "allowing")
    user.go("Report").page.get_by_text("Drawing the charts").wait_for(state="detached")
    shoot(user, "report")


def fill(user, **values):
    for label, value in values.items():
        box(user.page, label.replace("_", " ")).fill(str(value))
    user.page.locator("[data-do=keep]:enabled").wait_for()


def facilitator(visit):
    user = visit("priors").type("The experts, one to a line", "Expert A\nExpert B\nExpert C", "Tab")
    user.type("Quantity", "monthly rent").type("Unit", "euros").click("Add the question").click("Practice round")
    user.type("A quantity that you know", "the length of the Nile", "Tab").type("Its unit", "km", "Tab")
    user.type("Its true value", 6650, "Tab").click("Add this practice question").page.keyboard.press("Escape")
    shoot(user, "prepare")
    fill(user.click("Collect the answers").click("Expert A"), Low=4000, High=8000, Best_guess=5500)
    shoot(user, "sheet")
    shoot(visit("priors").click("See an example meeting"), "facilitator")


def planner(visit):
    user = visit("plan").choose("To estimate", "A mean").type("Margin, ±", 15)
    user.click("The population").type("Guessed spread", 130).page.keyboard.press("Escape")
    fill(user.click("Opinion").click("Add an opinion"), Low=645, High=685, Best_guess=665)
    user.page.locator("[data-do=keep]").click()
    shoot(user.sees("The opinion saves"), "plan")


def teacher(visit):
    shoot(visit("learn?lesson=clusters_matter&predict=1&present=1"), "predict")
    shoot(visit("learn?lesson=clusters_matter&present=1"), "teacher")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home, Server(home) as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=QUIET)
        for journey in (analyst, facilitator, planner, teacher):
            journey(partial(Visitor, browser, server))
