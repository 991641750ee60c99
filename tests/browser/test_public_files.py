"""From an agency's file to its own figures in ten actions or fewer. Each upload, click, choice or entry is one."""

import io

import pandas as pd
import pytest

from tests.browser.driving import ABOUT

MOST_ACTIONS = 10
PREPARE = "click", "Prepare the data"
MISSING, GO = ("click", "Treat as missing"), ("click", "Go on to the estimates")


def variable(name):
    return "choose", ABOUT, name


# For each file: what the Data page must say of it, then the actions, among which a text names a figure to check.
JOURNEYS = {
    "energy": (
        ("recs_2015.rda", "96 replicate weights, BRRWT1 to BRRWT96 (Fay's"),
        *(GO, variable("TOTALDOL"), "mean TOTALDOL"),
        *(variable("Urbanicity"), ("choose", "What to estimate", "Share: Urban Area"), "share Urbanicity = Urban Area"),
    ),
    "community": (
        ("lou_pums_microdata.rda", "PWGTP1 to PWGTP80 (successive differences)"),
        GO,
        variable("AGE"),
        "mean AGE",
    ),
    "health": (("DEMO_J.csv", "550 rows have a weight of zero"), GO, variable("INDFMPIR"), "mean INDFMPIR"),
    "health, joined": (
        ("DEMO_J.csv", "weighted by WTMEC2YR"),
        ("upload", "Join another file", "BPX_J.csv"),
        *(
            PREPARE,
            ("click", "Restrict to a subpopulation"),
            ("choose", "Condition", "at least"),
            ("type", "This value", 18),
        ),
        *(("click", "Apply"), GO, variable("BPXSY1"), "mean BPXSY1 where RIDAGEYR >= 18"),
    ),
    "pupils": (("data.timss3.rda", "jackknife zones"), GO, variable("ASMMAT"), "mean of ASMMAT1 to ASMMAT5, combined"),
    "students": (("data.pisaNLD.rda", "PISA"), GO, variable("PVMATH"), "mean of PV1MATH to PV5MATH, combined"),
    "women": (
        ("AWIR70.rda", "DHS"),
        GO,
        variable("v025"),
        ("choose", "What to estimate", "Share: urban"),
        "share v025 = 2",
    ),
    "years": (
        ("gss_sub.rda", "are missing in rows 1, 2"),
        *(PREPARE, ("click", "Restrict to a subpopulation"), ("choose", "Column", "year")),
        *(("choose", "Condition", "is one of"), ("choose", "Values", "2022"), ("click", "Apply")),
        *(GO, variable("age"), "mean age where year = 2022"),
    ),
    "election": (
        ("anes_2020_stata_example.dta", "101 clusters"),
        *(GO, variable("V201507x"), MISSING, "mean V201507x, negative codes missing"),
        *(variable("V201101"), "share V201101 = 1, negative codes missing"),
    ),
}


def assert_figures(user, estimate, se):
    """The first row of the downloaded table has these figures."""
    first = pd.read_csv(io.BytesIO(user.download("Table (CSV)"))).iloc[0]
    assert (first["estimate"], first["se"]) == pytest.approx((estimate, se), rel=1e-8)


@pytest.mark.parametrize("survey", JOURNEYS)
def test_a_public_file_gives_the_agencys_figures(visit, reference, survey):
    folder, ((name, said), *steps) = reference / "public", JOURNEYS[survey]
    expected = pd.concat(map(pd.read_csv, folder.glob("expected*.csv"))).set_index("statistic")[["estimate", "se"]]
    assert 1 + sum(isinstance(step, tuple) for step in steps) <= MOST_ACTIONS
    user = visit("data").upload("Your sample", folder / name).sees("Recognised:").sees(said)
    assert user.page.locator(".fp-notes > li").count() <= 8
    assert user.page.get_by_role("combobox", name="How many each row").bounding_box()["y"] < 680
    for step in steps:
        if isinstance(step, str):
            assert_figures(user, *expected.loc[step])
        elif step[0] == "upload":
            user.upload(step[1], folder / step[2]).sees("8,704 of 9,254 rows matched")
        else:
            getattr(user, step[0])(*step[1:])


def test_a_sas_file_takes_its_labels_from_its_catalogue(visit, reference):
    user = visit("data").upload("Your sample", reference / "public" / "hadley.sas7bdat")
    user.upload("Its value labels", reference / "public" / "formats.sas7bcat").sees("Female (3) and Male (4)")
    user.type("Number of units", 80).click("Go on to the estimates").ask("gender")
    user.sees("“Female” the smallest, 43%")
