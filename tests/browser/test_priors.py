"""Stating, repairing and pooling priors on one computer."""

import pandas as pd
import pytest

import finpop_core as fp
from tests.browser.driving import csv, figures
from tests.browser.prior_steps import answer, average, box, fill, press

FINE = "Fine-tune how the shares move together?"
# How far below the top of the window the page's content ends.
BOTTOM = """() => Math.max(...[...document.querySelectorAll('[data-testid=stMain] [data-testid=stElementContainer]')]
    .filter(each => each.checkVisibility()).map(each => each.getBoundingClientRect().bottom))"""


def fits(user):
    assert user.settle().page.evaluate(BOTTOM) <= 720
    return user


def test_someone_alone_breaks_a_prior_repairs_it_and_uses_it(visit):
    user = visit().click("A gender wage gap").go("Priors").choose("Ask about", "Shares of categories")
    page = fits(user.choose("Column in the data", "sector")).click("Answer it myself").page
    shares = {"Farming, %": 50, "Industry, %": 30, "Services, %": 20}
    answer(page, shares, {"Observations": 20, FINE: "Yes, as chances"}, keep=False)
    fill(page, {"If one is Farming: Next is Farming, %": 70, "If one is Farming: Next is Industry, %": 60})
    user.sees("two such chances cannot add to 130%")
    assert not page.get_by_role("button", name="Move to the nearest").count()
    fill(page, {"If one is Farming: Next is Farming, %": 53, "If one is Farming: Next is Industry, %": 36})
    fits(user.sees("more tightly than your doubt"))
    assert not page.get_by_text("Fails: Theorem 1").first.is_visible()
    user.click("The mathematics, with Theorem 1").sees("Fails: Theorem 1")
    press(page, "Next")
    user.sees("Mend the error first").click("Move to the nearest answer that fits").sees("went from 36%")
    assert box(page, "If one is Farming: Next is Industry, %").input_value() != "36"
    user.open("priors")
    user.click("Undo the repair").sees("more tightly").click("Move to the nearest answer that fits")
    user.click("Draw the region in which the answers fit together").sees("Correlation, both Farming")
    answer(page, {})
    user.click("Use in an estimate")
    stated = fp.CategoricalPrior.from_worth([0.5, 0.3, 0.2], 20, per="population")
    for other, chance in enumerate((0.53, 0.36)):
        stated = stated.with_correlation(0, other, stated.correlation_at(other, 0, chance))
    survey = fp.examples.wages().survey()
    expected = fp.bayes_linear(survey, "sector", "sex", "proportion", prior=fp.nearest_valid(stated), doubt=0.5).table
    shown = user.table("Estimates and intervals")["Men: Farming"]["Bayes linear (95% interval)"]
    assert figures(shown) == pytest.approx(
        100 * expected.loc[0, ["estimate", "lower", "upper"]].to_numpy(float), abs=0.051
    )


def test_experts_send_priors_in_to_be_pooled_and_linked_to_data_loaded_later(visit):
    user = visit("priors").type("Quantity", "pay").click("Answer it myself")
    answer(user.page, *average(300, 1300, 750, 850, 800))
    sent = user.sees("The best guess").click("All priors").download("Export all priors")
    user.click("4 Result")
    # The number in the box is the number kept, though Enter is never pressed.
    for best in (602, 601, 600):
        user.click("Revise the answer").click("Start from the last answer")
        answer(user.page, {"Upper limit": 900}, {"Low": 550, "High": 650, "Best guess": best}, {})
        user.sees(f"The best guess of the average pay is {best}, with 90% probability between 550 and 650")
    user.click("All priors").upload("Import priors", csv("priors.json", sent))
    user.choose("Compare and pool with", "Me: average pay (2)")
    user.page.get_by_label("Weight in the pool").last.fill("3")
    user.click("Keep the pool").sees("'Me: average pay (2)' (75%)").click("Its numbers").sees("average (m): 750")
    user.go("Start").click("A gender wage gap").go("Priors").click("4 Result").choose("Its column in the data", "wage")
    user.click("Use in an estimate").sees("The mean wage is").sees("Bayes linear")
    assert "was stated for" not in user.text()


def test_each_screen_of_the_example_meeting_fits_a_projector(visit):
    user = fits(fits(visit("priors")).click("See an example meeting")).sees("Expert B moved most, from 560 to 630")
    fits(fits(user.click("4 Result")).click("Show the estimate under each").sees("Under single experts"))
    user.click("Back to the beliefs").click("Weights").page.get_by_label("Weight of Expert C").fill("2")
    user.page.keyboard.press("Tab")
    user.sees("Expert C 50%").page.keyboard.press("Escape")
    user.click("Agree on one answer").click("Enter the consensus")
    assert box(user.page, "Lower limit").input_value() == ""
    answer(user.page, *average(400, 1000, 600, 760, 671), keep=False)
    fits(user).click("Keep this answer").sees("a consensus that the group entered").sees("wage is 671")
    fits(user.choose("Question", "shares of sector"))
    fits(user.click("3 Reveal"))


def test_labels_stay_text_on_the_priors_page(visit):
    labels = ["=1+1", "<b>x</b>", "$x$", "*a*", ":smile:", "![i](i.png)"]
    rows = pd.DataFrame({"stratum": labels * 3, "**y**": range(18), "weight": 5})
    user = visit("data").upload("Your sample", csv("<i>a_b_.csv", rows.to_csv(index=False)))
    user.go("Priors").choose("Ask about", "Shares of categories").choose("Column in the data", "stratum")
    user.click("Answer it myself")
    for label in labels:
        assert box(user.page, f"{label}, %").count() == 1
