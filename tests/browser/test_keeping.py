"""Nobody's work is lost, and nobody sees another's."""

import re
import sys

from tests.browser.driving import Server, csv
from tests.browser.prior_steps import has_no_prior, has_the_prior, state_a_prior
from tests.browser.test_uploads import SCHOOLS

ANSWER = "The mean enroll is"
# Starts finpop with Streamlit's two look-ups replaced, so that one that is tried is seen and never goes out.
WATCHED = """
from streamlit import net_util
from finpop import launch
net_util.get_external_ip = net_util.get_internal_ip = lambda: print("LOOKED UP", flush=True)
launch.main()
"""


def work(user):
    user.upload("Your sample", SCHOOLS).go("Estimate").ask("enroll")
    return state_a_prior(user.choose("For each group of", "awards"))


def has_the_work(user):
    return has_the_prior(user).go("Estimate").sees(ANSWER)


def files(server):
    """All but the launcher's own, which hold no work."""
    return [
        path
        for path in server.home.rglob("*")
        if path.is_file() and path.name not in ("key", "port", "running", "running-journal")
    ]


def bytes_of_uploads(user):
    metrics = user.page.request.get(f"{user.server.url}/_stcore/metrics").text()
    return sum(map(int, re.findall(r"UploadedFileManager.*} ([0-9]+)", metrics)))


def test_work_survives_a_killed_server_and_once_forgotten_comes_back_only_from_a_saved_file(visit, tmp_path):
    with Server(tmp_path) as server:
        user = work(visit("data", at=server))
        user.page.goto("about:blank")
        server.kill()
        server.start()
        # This is also a deep link to a fresh server, which Streamlit answers without running app.py.
        expected = user.open("estimate").sees(ANSWER).table("Estimates and intervals")
        assert user.page.get_by_test_id("stSidebarNavLink").nth(7).inner_text().endswith("Small areas")
        whole = has_the_prior(user).go("Report").download("Save (.finpop)")
        bare = user.click("Include the rows of data").download("Save (.finpop)")
        user.click("Forget my work").click("Forget everything").open("estimate").sees("none is loaded")
        assert files(server) == []

        user.go("Report").upload("A .finpop file", csv("a.finpop", bare))
        user.go("Data").sees("saved without its data").upload("Your sample", SCHOOLS)
        assert has_the_work(user).table("Estimates and intervals") == expected

        other = has_no_prior(visit("estimate", at=server).sees("none is loaded")).go("Report")
        other.upload("A .finpop file", csv("a.finpop", whole))
        other.upload("A .finpop file", csv("b.finpop", whole[:-99])).sees("damaged")
        assert has_the_work(other).table("Estimates and intervals") == expected
        other.go("Start").click("A gender wage gap").sees("The mean wage is")
        user.open("estimate").sees(ANSWER)


def test_work_outlasts_an_idle_tab_an_example_and_uploads_in_a_row_which_leave_no_file_in_memory(visit):
    held = bytes_of_uploads(user := visit().click("A gender wage gap"))
    idle, user.page = user.page, user.context.new_page()
    work(user.open("data")).page.close()
    user.page = idle
    user.within("Compare methods", lambda _: user.click("Bayes linear"))
    assert "Bayes linear (95% interval)" in user.sees(ANSWER).table("Estimates and intervals")["No"]

    user.go("Start").click("A gender wage gap").sees("The mean wage is").click("Back to earlier work").sees(ANSWER)

    user.go("Data").upload("Your sample", csv("second.csv", "y,weight\n1,10\n2,20\nTotal,30\n"))
    user.sees("A sample of 2 units").click("How second.csv was read, and changing that")
    user.click("Keep a closing Total row and footnotes").sees("A sample of 3 units")
    user.upload("Your sample", csv("third.csv", "y,weight\n1,10\n2,20\n")).sees("Your sample is third.csv")
    assert bytes_of_uploads(user) <= held
    user.open("data").click("Back to earlier work").sees("Your sample is second.csv").sees("A sample of 3 units")
    has_the_work(user.click("Back to earlier work"))


def test_a_hosted_class_keeps_nothing_on_disk_and_asks_no_outside_host(visit, tmp_path):
    hosting = {"FINPOP_HOSTED": "1", "STREAMLIT_SERVER_ADDRESS": "0.0.0.0", "PYTHONUNBUFFERED": "1"}
    with Server(tmp_path, [sys.executable, "-c", WATCHED], **hosting) as server:
        user = visit("data", at=server).upload("Your sample", SCHOOLS).sees("A sample of 200 units")
        visit("estimate", at=server).sees("none is loaded")
        has_the_prior(state_a_prior(user))
        assert files(server) == [] and "finpop_visitor" not in [cookie["name"] for cookie in user.context.cookies()]
        assert "Local URL" in server.log() and "LOOKED UP" not in server.log()


def test_two_tabs_each_keep_their_preparation_step(visit):
    rows = "".join(f"{y},{g},10\n" for y, g in zip((1, 2, 3, 99), ("North", "north", "North", "South"), strict=True))
    user = visit("data").upload("Your sample", csv("a.csv", f"y,g,weight\n{rows}")).sees("Treat as missing")
    first, user.page = user.page, user.context.new_page()
    user.open("data").click("Treat as missing").sees("Non-answers are missing")
    user.page = first
    user.page.get_by_role("button", name="Suggested: In").click()
    user.sees("become 'North' (3 rows)").open("data").sees("Non-answers are missing").sees("become 'North' (3 rows)")
