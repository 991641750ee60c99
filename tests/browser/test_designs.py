"""Declaring by hand a design that cannot be told from the file."""

import numpy as np
import pandas as pd

from tests.browser.driving import csv
from tests.browser.test_public_files import assert_figures


def test_an_unknown_surveys_method_is_asked_for_and_unused_replicates_are_named(visit, reference):
    user = visit("data").upload("Your sample", reference / "designs" / "fay.csv").sees("replicate weights made?")
    user.choose("How they were made", "Fay's balanced repeated replication (Fay)").type("Fay's coefficient", 0.3)
    assert_figures(user.go("Estimate").ask("api00"), 662.287363159321, 5.75613071619072)
    user.go("Data").choose("Replicate weights", "Leave them unused").go("Estimate").sees("look like replicate weights")


def test_two_stages_are_declared_with_their_counts(visit, reference):
    user = visit("data").upload("Your sample", reference / "designs" / "two_stage.csv")
    user.choose("Sampled separately within", "No strata").choose("How many each row stands for", "pw")
    user.choose("Selected together in", "dnum")
    user.page.get_by_role("radiogroup", name="How many clusters").get_by_text("In a column").click()
    user.settle().choose("Column of clusters", "fpc1").choose("Stage 2", "snum").choose("Column of stage 2", "fpc2")
    user.sees("in 2 stages").go("Estimate").ask("api00")
    assert_figures(user, 670.811808118081, 30.0990273768366)


def test_a_panel_with_no_weights_is_matched_to_census_percentages(visit):
    income = [*np.linspace(20.5, 39.5, 60), *np.linspace(60.5, 79.5, 20)]
    panel = pd.DataFrame({"sex": ["F"] * 60 + ["M"] * 20, "town": ["A", "B"] * 40, "income": income})
    user = visit("data").upload("Your sample", csv("panel.csv", panel.to_csv(index=False)))
    user.click("Match the sample to known totals (calibration)").choose("Columns whose totals you know", "sex")
    user.click("As percentages").type("Size of the population", 10_000).type("sex, % of the population", 50)
    user.type("sex, % of the population, M", 50).sees("multiplied the weights by 0.667 to 2").sees("from 1.00 to 1.33")
    user.type("sex, % of the population, M", 70).sees("add up to different sizes").sees("the previous design stays")
    user.go("Estimate").ask("income").sees("is 50.0")
    user.go("Data").click("Upload totals")
    user.upload("A table with a row for each total", csv("totals.csv", "sex,percent\nF,75\nM,25\n"))
    user.sees("multiplied the weights by 1 to 1").open("estimate").sees("is 40.0")


def test_a_guess_follows_to_the_result_and_its_rivals_stand_side_by_side(visit, frame):
    table = frame[["y", "w"]].assign(home=frame.index // 4, y=frame["y"].to_numpy()[frame.index // 4 * 4])
    user = visit("data").upload("Your sample", csv("a.csv", table.to_csv(index=False))).sees("A guess from the file")
    user.go("Estimate").ask("y").sees("The design is finpop's guess: weight w, no strata, no clusters")
    errors = {
        name: float(row["Standard error"])
        for name, row in user.click("Check the design").table("Other designs").items()
    }
    assert errors["Clusters home"] > 1.7 * errors["As it stands"]
    user.click("Use: Clusters home").sees("in 90 clusters")
    assert "guess" not in user.text() + user.go("Estimate").text()
