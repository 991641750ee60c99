"""What each kind of user comes to do, with the numbers that they read."""

import io
import re

import pandas as pd
import pytest

import finpop_core as fp
from finpop_core.about import ASSETS

SCHOOLS = ASSETS / "schools" / "stratified.csv"
DIRECT, PREDICTIVE = "Direct (95% interval)", "Predictive (95% interval)"


def figures(cell):
    return [float(each.replace(",", "")) for each in re.findall(r"-?[\d,]+\.?\d*", cell)]


def csv(name, content):
    return {"name": name, "mimeType": "text/csv", "buffer": content.encode() if isinstance(content, str) else content}


def test_an_uploaded_sample_gives_direct_and_predictive_means_side_by_side(visit):
    user = visit().click("Load your data").upload("Your sample", SCHOOLS)
    user.choose("Sampled separately within", "No strata").sees("varies within stratum")
    user.choose("Sampled separately within", "stype").choose("How many each row stands for", "pw").choose(
        "Column of sizes", "fpc"
    )
    user.sees("A sample of 200 units, drawn within 3 strata (stype), from a population of 6,194, weighted by pw")
    user.click("Go on to the estimates").choose("Of which variable", "api00").choose("For each group of", "awards")
    user.sees("Mean api00 for awards = No is 634, and between 603 and 664 with 95% confidence.").sees(
        "These groups are unplanned"
    )
    table = user.table("Estimates and intervals")
    assert table["Yes"][DIRECT] == "678 (655 to 702)"
    assert figures(table["Yes"][PREDICTIVE]) == pytest.approx([678, 655, 701], abs=1.5)
    assert figures(table["No"][PREDICTIVE]) == pytest.approx([634, 604, 663], abs=1.5)
    saved = pd.read_csv(io.BytesIO(user.download("Table (CSV)")))
    assert saved.loc[0, ["estimate", "se"]].tolist() == pytest.approx([633.734911659413, 15.334770976045])
    user.go("Sensitivity").go("Data").go("Estimate").sees("Mean api00 for awards = No is 634")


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
    user.upload("Your sample", csv("broken.xlsx", b"PK\x03\x04 cut off")).sees("cut off, damaged")
    user.go("Estimate").sees("Mean wage is 1,525")


def test_a_facilitator_breaks_a_prior_repairs_it_and_uses_it(visit):
    user = (
        visit()
        .click("A gender wage gap")
        .go("Priors")
        .choose("About", "sector")
        .click("Fine-tune how the shares move together")
    )
    user.type("Farming with Industry: correlation", 0.3).sees("The judgements on 'Farming' and 'Industry' clash").sees(
        "Fails: Theorem 1"
    )
    assert user.page.get_by_label("Farming with Industry: chance").input_value() == "54.25"
    assert user.page.get_by_role("button", name="Save and use in an estimate").is_disabled()
    user.click("Move to the nearest valid prior").sees("These judgements fit together")
    assert user.table("What the repair changed")["Correlation of Farming with Industry"]["Was"] == "0.3"
    user.click("Undo the repair").sees("do not fit together").click("Move to the nearest valid prior")
    user.type("Name of this prior", "Panel").click("Save and use in an estimate").sees("Prior against sample")
    broken = fp.CategoricalPrior.from_worth([0.34, 0.33, 0.33], 10).with_correlation(0, 1, 0.3)
    expected = fp.bayes_linear(
        fp.examples.wages().survey(), "sector", "sex", "proportion", prior=fp.nearest_valid(broken)
    ).table
    shown = user.table("Estimates and intervals")["Men: Farming"]["Bayes linear (95% interval)"]
    assert figures(shown) == pytest.approx(
        100 * expected.loc[0, ["estimate", "lower", "upper"]].to_numpy(float), abs=0.051
    )


def test_experts_send_priors_in_to_be_pooled_and_used_without_data(visit):
    expert = (
        visit("priors")
        .click("An average")
        .type("Best guess", 110)
        .type("Whose opinion", "First expert")
        .click("Save this prior")
    )
    sent = expert.click("Saved priors").download("Export these priors")
    user = (
        visit("priors")
        .click("An average")
        .type("Best guess", 90)
        .type("Whose opinion", "Second expert")
        .click("Save this prior")
    )
    user.click("Saved priors").upload("Import priors", csv("priors.json", sent)).click("Save the pool as a prior").sees(
        "Pool on income"
    )
    user.page.get_by_role("button", name="Use", exact=True).last.click()
    # The pool has m = 100 and c = 83.2 + 100; the typed sample has 40 units with mean 110.
    user.sees("Mean income is 108.9").sees("the prior carries 11% of the weight")


def test_a_ratio_model_takes_its_auxiliary_total_on_the_page(visit):
    user = visit().click("California schools").click("Bayes linear")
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
        user.sees("ignores the survey's unequal weights").table("Estimates and intervals")["No"][
            "Bayes linear (95% interval)"
        ]
    )[0]
    assert estimate == pytest.approx(groups.mean()["No"] * sample["api00"].sum() / sample["api99"].sum(), abs=0.051)


def test_the_spanish_files_give_a_provinces_three_estimates(visit, reference):
    spain = reference / "spain"
    user = (
        visit("small_areas")
        .upload("Or upload your own", spain / "sample.csv")
        .sees("sampled areas have fewer than 30 units")
    )
    user.choose(re.compile("Column$"), "income").type("This value", 6557.143)
    user.type("Name of the new column", "low").click("Apply")
    user.choose("Kinds of unit", "education").upload("The size of every area", spain / "sizes.csv")
    user.upload("How many of each kind live", spain / "sizes_by_education.csv").sees(
        "Share with low = 1 for Alava is 24.1%"
    )
    alava = user.table("Estimates and intervals")["Alava"]
    assert [
        figures(alava[f"{name} (95% interval)"])[0] for name in ("Direct", "Synthetic", "Sample-size dependent")
    ] == [25.5, 20.8, 24.1]


def test_small_area_examples_land_on_a_checked_result(visit):
    user = (
        visit()
        .click("Pupils in schools")
        .sees("The selection of areas is informative")
        .click("Residuals")
        .sees("level band")
    )
    assert user.table("Estimates and intervals")["School 001"]["Caution"] == "not sampled"
    user.go("Start").click("Poverty by province").sees("The typical relative error").choose(
        "Model", "Fay-Herriot, on weighted means"
    )
    user.click("Tables, benchmarking and indicators").click("Make the areas add up to the direct overall total").sees(
        "Benchmarked"
    )


def test_the_fan_chart_plays_and_ends_at_the_census(visit):
    user = visit("trajectories").sees("±0 with 2,000 units sampled")
    before = user.page.locator(".fp-answer").inner_text()
    assert user.click("Draw another sample").page.locator(".fp-answer").inner_text() != before
    drawn = "document.querySelector('.js-plotly-plot')._fullData[3].x.length"
    user.page.locator(".updatemenu-button").click()
    user.page.wait_for_function(f"{drawn} < 10")
    user.page.wait_for_function(f"{drawn} === 20")


def test_a_study_shows_progress_can_be_cancelled_and_a_forecast_gives_a_size(visit):
    user = (
        visit()
        .click("California schools")
        .go("Trajectories")
        .click("How much more do I need?")
        .sees("The margin is now ±30, from 200 units")
    )
    user.click("If we sampled again and again").type("Samples", 20_000).control("Run the study").click()
    user.page.get_by_text("Drawing samples:").wait_for()
    user.click("Cancel").type("Samples", 20).click("Run the study").sees("Direct: the 95% interval held the truth")


def test_a_conclusion_tips_or_holds(visit):
    user = visit().click("A gender wage gap").go("Sensitivity").sees("The conclusion tips where")
    user.type("This value", 1).sees("holds over the whole range").click("All settings").sees(
        "holds over the whole range"
    )
    user.choose("Method", "Bayes linear").click("Two settings").type("This value", 7).sees("of the valid combinations")
    user.click("The paper's Figure 1").sees("the relative bias reaches 94%")


def test_every_lesson_runs_and_leaves_the_analysis_alone(visit):
    user = visit().click("California schools")
    before = user.table("Estimates and intervals")
    user.go("Learn")
    for lesson in (
        "More sample",
        "Unplanned groups",
        "Prior and data",
        "Clashing beliefs",
        "Too narrow",
        "One outlier",
        "Biased selection",
    ):
        takeaway = user.click(lesson).page.locator(".fp-answer").inner_text()
        assert user.slide("").page.locator(".fp-answer").inner_text() != takeaway
    assert user.go("Estimate").table("Estimates and intervals") == before


def test_labels_stay_text_on_the_page_and_in_the_offline_report(visit, tmp_path):
    labels = ["=1+1", "<b>x</b>", "$x$", "*a*", ":smile:", "![i](i.png)"]
    rows = pd.DataFrame({"stratum": labels * 3, "**y**": range(18), "weight": 5})
    user = visit("data").upload("Your sample", csv("<i>a_b_.csv", rows.to_csv(index=False))).click("Type them")
    user.go("Estimate").choose("For each group of", "stratum").sees("Mean **y** for ![i](i.png)")
    assert sorted(user.table("Estimates and intervals")) == sorted(labels)
    assert sorted(user.page.locator(".js-plotly-plot").first.locator(".ytick").all_text_contents()) == sorted(labels)
    user.go("Priors").choose("About", "stratum")
    for label in labels:
        assert f"{label}, %" in user.text().replace("\u2060", "")
    (tmp_path / "report.html").write_bytes(user.go("Report").download("Report (HTML)"))
    report, asked = user.context.new_page(), []
    report.on("request", lambda request: asked.append(request.url))
    report.goto((tmp_path / "report.html").as_uri())
    assert sorted(report.locator(".js-plotly-plot").first.locator(".ytick").all_text_contents()) == sorted(labels)
    assert report.locator("h1").inner_text() == "<i>a_b_.csv" and len(asked) == 1
