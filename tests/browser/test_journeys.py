"""What each kind of user comes to do, with the numbers that they read."""

import re

import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.about import ASSETS
from tests.browser.driving import csv, figures
from tests.browser.prior_steps import fill

# The page's own controls on the first screen: the heading's belong to the frame.
CONTROLS = """() => [...document.querySelectorAll('[data-testid=stMain] :is(.stSelectbox, .stMultiSelect, .stButton, '
    + '.stPopover, .stNumberInput, .stCheckbox, .stButtonGroup, .stSlider)')]
    .filter(each => !each.closest('.st-key-heading') && each.checkVisibility()
        && each.getBoundingClientRect().bottom < 720)
    .map(each => each.innerText)"""
SCHOOLS = ASSETS / "schools" / "stratified.csv"


def test_a_ratio_model_takes_its_auxiliary_total_on_the_page(visit):
    user = visit().click("California schools").click("Compare methods").click("Bayes linear")
    user.click("Bayes linear: the model, known totals of other variables, and a prior on group sizes")
    user.choose("Bayes linear model", "The variable is proportional to another").choose("Proportional to", "api99")
    groups = fp.examples.school_file("population").groupby("awards")["api99"]
    for label, value in {
        "api99": groups.sum()["No"],
        "api99, Yes": groups.sum()["Yes"],
        "N": groups.size()["No"],
        "N, Yes": groups.size()["Yes"],
    }.items():
        user.type(re.compile(f"^{label}$"), value)
    sample = pd.read_csv(SCHOOLS).query("awards == 'No'")
    estimate = figures(
        user.sees("Bayes linear (95% interval)").table("Estimates and intervals")["No"]["Bayes linear (95% interval)"]
    )[0]
    assert estimate == pytest.approx(
        groups.mean()["No"] * (sample["pw"] @ sample["api00"]) / (sample["pw"] @ sample["api99"]), abs=0.051
    )


def on_first_screen(user):
    """The sentence and the whole chart with no scrolling, the chart on half the screen, and few controls."""
    boxes = [user.page.locator(each).first.bounding_box() for each in (".fp-answer", ".js-plotly-plot")]
    assert all(box["y"] > 0 and box["y"] + box["height"] <= 722 for box in boxes), boxes
    assert boxes[1]["height"] >= 360 and len(controls := user.page.evaluate(CONTROLS)) <= 8, (boxes, controls)
    return user


def test_the_fan_chart_plays_and_ends_at_the_census(visit):
    user = on_first_screen(visit("trajectories").sees("±0 with 2,000 units sampled"))
    before = user.page.locator(".fp-answer").inner_text()
    assert user.click("Draw another sample").page.locator(".fp-answer").inner_text() != before
    drawn = "document.querySelector('.js-plotly-plot')._fullData[3].x.length"
    play, pause = user.page.locator(".updatemenu-button").all()
    play.click()
    user.page.wait_for_function(f"{drawn} < 10")
    pause.click()
    user.page.wait_for_timeout(400)
    held = user.page.evaluate(drawn)
    user.page.wait_for_timeout(700)
    assert user.page.evaluate(drawn) == held < 20
    play.click()
    user.page.wait_for_function(f"{drawn} === 20")
    user.choose("View", "If we sampled again and again").type("Samples", 20_000).control("Run the study").click()
    user.page.get_by_text("Drawing samples:").wait_for()
    user.click("Cancel").type("Samples", 10).click("Run the study").sees("held the truth in 10 samples")


def test_an_analyst_goes_from_a_file_to_a_report_with_an_opinion_that_follows(visit):
    user = visit().click("Load your data").upload("Your sample", SCHOOLS).click("Go on to the estimates")
    on_first_screen(user.ask("api00", by="awards").sees("That is 44.7 more"))
    assert user.actions() <= 6
    fill(user.click("Add an opinion").page, {"Low": 600, "High": 660, "Best guess": 630})
    on_first_screen(user.click("Keep this answer").sees("What the opinion did"))
    assert user.actions() <= 6
    on_first_screen(user.go("Trajectories").sees("The opinion carries").sees("Without the opinion"))
    on_first_screen(user.go("Sensitivity").sees("You typed: Low 600; High 660; Best guess 630."))
    assert "conclusion holds" not in user.text()
    assert b"against 6" in user.go("Report").download("Report (HTML)") and user.actions() <= 4


def test_a_facilitator_takes_the_groups_opinion_to_a_conclusion_that_tips_or_holds(visit):
    user = visit().click("A workshop in progress").click("Go to the result").click("Use in an estimate")
    user.sees("Opinion: The group").go("Sensitivity").type("This value", 100).sees("holds over the whole range")
    assert user.actions() <= 5
    user.choose("Opinion", "No gap, as a distribution").type("This value", 6)
    on_first_screen(user.sees("Your conclusion holds unless the opinion is worth more than").sees("Tips at"))
    on_first_screen(user.choose("Vary", "All settings").sees("unless you change"))
    on_first_screen(user.choose("Vary", "Two settings").sees("valid combinations"))


def test_a_teacher_reaches_a_fan_that_fills_the_projector(visit):
    user = visit().click("The paper's population").go("Trajectories").click("Present")
    assert on_first_screen(user).actions() <= 3


def test_a_link_opens_a_lesson_for_a_hall_and_the_class_predicts(visit):
    user = visit("learn?lesson=prior_against_data&worth=50&predict=1&present=1").sees("An opinion worth 50 says 60")
    assert not user.page.get_by_test_id("stSidebar").is_visible() and not user.page.locator(".js-plotly-plot").count()
    on_first_screen(user.click("69 or more").sees("The answer: Under 66.").sees("The result is 62.5"))
    assert float(user.page.locator(".fp-answer p").evaluate("p => parseFloat(getComputedStyle(p).fontSize)")) > 24
    user.slide("Sample size").sees("a sample of 20 says 75").click("Leave").click("Link for a slide")
    user.page.get_by_text("learn?lesson=prior_against_data&worth=50&observed=20&predict=1&present=1").wait_for()
    assert user.page.get_by_test_id("stSidebar").is_visible()


def test_labels_stay_text_on_the_page_and_in_the_offline_report(visit, tmp_path):
    labels = ["=1+1", "<b>x</b>", "$x$", "*a*", ":smile:", "![i](i.png)"]
    rows = pd.DataFrame({"stratum": labels * 3, "**y**": range(18), "weight": 5})
    user = visit("data").upload("Your sample", csv("<i>a_b_.csv", rows.to_csv(index=False))).click("Type them")
    user.go("Estimate").ask("**y**", by="stratum").sees("The mean **y** is highest for ![i](i.png)")
    assert sorted(user.table("Estimates and intervals")) == sorted(labels)
    assert sorted(user.page.locator(".js-plotly-plot").first.locator(".ytick").all_text_contents()) == sorted(labels)
    (tmp_path / "report.html").write_bytes(user.go("Report").download("Report (HTML)"))
    report, asked = user.context.new_page(), []
    report.on("request", lambda request: asked.append(request.url))
    report.goto((tmp_path / "report.html").as_uri())
    assert sorted(report.locator(".js-plotly-plot").first.locator(".ytick").all_text_contents()) == sorted(labels)
    assert report.locator("h1").inner_text() == "<i>a_b_.csv" and len(asked) == 1
