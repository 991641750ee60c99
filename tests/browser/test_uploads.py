"""From an uploaded file to its first estimates."""

import io

import pandas as pd
import pytest

from finpop_core.about import ASSETS
from tests.browser.driving import ABOUT, csv, figures
from tests.browser.test_journeys import on_first_screen

SCHOOLS = ASSETS / "schools" / "stratified.csv"
DIRECT, PREDICTIVE = "Direct (95% interval)", "Predictive (95% interval)"


def test_an_uploaded_sample_gives_direct_and_predictive_means_side_by_side(visit):
    user = visit().click("Load your data").upload("Your sample", SCHOOLS)
    user.choose("Sampled separately within", "No strata").sees("varies within stratum")
    user.choose("Sampled separately within", "stype").choose("How many each row stands for", "pw").choose(
        "Column of sizes", "fpc"
    )
    user.sees("A sample of 200 units, drawn within 3 strata (stype), from a population of 6,194, weighted by pw")
    user.click("Go on to the estimates").ask("api00").choose("For each group of", "awards")
    user.sees("against 633.7 where it is No").sees("Unplanned groups.")
    user.within("Compare methods", lambda _: user.click("Direct").click("Predictive"))
    table = user.table("Estimates and intervals")
    assert table["Yes"][DIRECT] == "678 (655 to 702)"
    assert figures(table["Yes"][PREDICTIVE]) == pytest.approx([678, 655, 701], abs=1.5)
    assert figures(table["No"][PREDICTIVE]) == pytest.approx([634, 604, 663], abs=1.5)
    saved = pd.read_csv(io.BytesIO(user.download("Table (CSV)")))
    assert saved.loc[0, ["estimate", "se"]].tolist() == pytest.approx([633.734911659413, 15.334770976045])
    user.go("Data").go("Estimate").sees("against 633.7 where it is No")


def test_sizes_can_be_typed_pasted_or_uploaded_and_bad_files_change_nothing(visit):
    user = visit("data").upload("Your sample", csv("wages.csv", "stratum;wage\na;1,200\na;1,400\nb;2,000\nb;2,400\n"))
    user.sees("could mean 1.200 or 1200").click("1,200 is 1200 (a thousands separator)")
    user.type("In the population", 10).sees("no entry for 'b'").type("In the population, b", 30).sees(
        "from a population of 40"
    )
    user.click("Paste them").type("A line for each stratum", "A\t100\nB\t100", "Control+Enter").sees(
        "from a population of 200"
    )
    user.click("Upload them").upload("A table with each stratum", csv("sizes.csv", "stratum,N\nb,10\na,30\n")).sees(
        "from a population of 40"
    )
    user.upload("Your sample", csv("broken.xlsx", b"PK\x03\x04 cut off")).sees("cut off or damaged")
    user.go("Estimate").ask("wage", "Mean").sees("The mean wage is 1,5")


def test_a_doubt_stands_beside_every_number_until_one_click_settles_it(visit):
    bands = "".join(f"{band},{band % 2},10\n" for band in (*range(1, 10), 5, 77, 99))
    user = visit("data").upload("Your sample", csv("a.csv", f"band,sex,weight\n{bands}")).click("Edit labels")
    user.choose("Variable to label", "sex").type("Label of 0", "Men", "Tab").type("Label of 1", "Women")
    user.choose("Variable to label", "band").type("Its label", "Income *band*").sees("is labelled 'Income *band*'")
    user.go("Estimate").ask("band").go("Trajectories").sees("'band' has '77' and '99' in 2 rows")
    user.go("Estimate").sees("'band' has '77' and '99' in 2 rows").sees("Mean of “Income *band*” is 19")
    user.click("Treat as missing").choose("What to estimate", "Mean").sees("Mean of “Income *band*” is 5").choose(
        "For each group of", "sex"
    )
    assert "probably means no answer" not in user.sees("5 for Women").text()


def test_a_file_with_too_many_columns_is_read_in_part_and_joined_by_a_chosen_key(visit):
    names = ["person", "finalwt", *(f"q{at}" for at in range(10_000))]
    rows = [",".join(names), *(",".join([str(at), "50", *[str(2 * at)] * 10_000]) for at in (1, 2, 3))]
    user = visit("data").upload("Your sample", csv("wide.csv", "\n".join(rows) + "\n")).sees("too large to read whole")
    user.type("And these, by name", "person, Q999*").sees("weighted by finalwt").sees("13 variables")
    user.upload("Join another file", csv("more.csv", "who,pay\n1,10\n3,30\n3,35\n")).choose(
        "Key in the sample", "person"
    )
    user.choose("Key in the other file", "who").click("Join").sees("more than one row where 'who' is '3'")
    user.upload("Join another file", csv("more.csv", "who,pay\n1,10\n3,30\n")).sees("more.csv has 2 rows")
    user.click("Join").sees("2 of 3 rows matched").sees("A sample of 3 units")


def test_a_long_list_is_searched_by_name_and_label(visit):
    frame = pd.DataFrame({"weight": 5.0, **{f"v{at}": [at + 0.5, at + 1.0, at + 1.5] for at in range(1100)}})
    labels = {"v900": "Hours of sleep", "v950": "Hours of work"}
    frame.to_stata(file := io.BytesIO(), write_index=False, variable_labels=labels)
    user = visit("data").upload("Your sample", csv("wide.dta", file.getvalue())).go("Estimate")
    user.search(ABOUT, "v300").choose("What to estimate", "Mean").sees("Mean v300 is 301")
    user.search(ABOUT, "SLEEP hours").sees("“Hours of sleep” is 901")
    user.search(ABOUT, "hours").page.get_by_text("2 entries fit “hours”").wait_for()
    user.sees("“Hours of sleep” is 901").ask("v950").sees("“Hours of work” is 951")
    user.search("For each group of", "v1099").sees("where v1099 is 1100.5")


def test_the_wage_gap_is_on_the_first_screen_and_a_slow_estimate_can_be_cancelled(visit):
    user = on_first_screen(visit().click("A gender wage gap").sees("The gap of Men against Women is 11%"))
    user.within("Compare methods", lambda _: user.click("Direct").click("Predictive"))
    user.choose("For each group of", "age").click("Options").page.get_by_role("tab", name="How it is computed").click()
    user.page.get_by_role("spinbutton", name="Simulated populations").fill("200000")
    user.page.keyboard.press("Enter")
    user.page.keyboard.press("Escape")
    user.click("Cancel").sees("Predictive: cancelled.")
    assert list(user.table("Estimates and intervals")["Men / 30"])[:3] == ["Group", "Sampled", DIRECT]
    user.control("Start it again").click()
    user.click("Cancel").sees("Predictive: cancelled.")
