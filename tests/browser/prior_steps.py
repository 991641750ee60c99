"""Answering on the sheet, in the dashboard or on a device, and some work on the Priors page for other tests."""

import socket
import sys


def with_workshop(*command):
    """The command that starts finpop with its answering app, on loopback and a free port."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = command or (sys.executable, "-m", "finpop.launch")
    return [*command, "--workshop", "--workshop-address", "127.0.0.1", "--workshop-port", str(port)]


class Phone:
    """An expert's own browser, at the link that the facilitator's page shows. It must load nothing from elsewhere."""

    def __init__(self, facilitator, name, **options):
        self.link = facilitator.choose("Show the link of", name).page.locator("pre code").inner_text().strip()
        size = {"width": 360, "height": 640}
        self.context = facilitator.context.browser.new_context(viewport=size, is_mobile=True, **options)
        self.requests = []

    def __enter__(self):
        page = self.context.new_page()
        page.set_default_timeout(45_000)
        page.on("request", lambda request: self.requests.append(request.url))
        page.goto(self.link)
        return page

    def __exit__(self, *_):
        self.context.close()
        assert [url for url in self.requests if not url.startswith(self.link)] == []


def answer(page, *screens, reason="", keep=True):
    """Fill each screen's boxes, by label, and go on. No Enter is pressed: a click must be enough."""
    for boxes in screens:
        fill(page, boxes)
        step = page.locator("[data-progress]").inner_text().partition(" of")[0]
        press(page, "Next")
        # Next waits for the check of what was typed.
        page.get_by_text(f"{step} of").wait_for(state="hidden")
    if reason:
        page.get_by_label("Your reasons").fill(reason)
    if keep:
        press(page, "Keep this answer")


def box(page, label):
    return page.locator("form.sheet").get_by_label(label, exact=True).locator("visible=true")


def fill(page, boxes):
    for label, value in boxes.items():
        if label.endswith("?"):
            box(page, label).select_option(label=value)
        else:
            box(page, label).fill(str(value))


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def average(lowest, highest, low, high, best):
    """The screens of a question on an average."""
    return {"Lower limit": lowest, "Upper limit": highest}, {"Low": low, "High": high, "Best guess": best}, {}


def state_a_prior(user):
    """One kept answer, and a revision of it left half typed."""
    user.go("Priors").type("Quantity", "class size").click("Answer it myself")
    answer(user.page, *average(5, 60, 17, 32, 20))
    user.sees("The best guess of the average class size is 20.0").click("Revise the answer")
    fill(user.page, {"Lower limit": "seven"})
    return user.sees("'seven' is not a number")


def has_the_prior(user):
    user.go("Priors").sees("'seven' is not a number")
    return user.click("All priors").sees("from Me").click("2 Answer")


def has_no_prior(user):
    return user.go("Priors").click("All priors").sees("No prior is saved yet")
