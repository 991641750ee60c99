"""Known surveys get their own design, and anything else a guess that is shown as one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import saved
from finpop.analysis.analysis import Analysis, Design, Job
from finpop.reading import catalogue
from finpop.reading.codebook import Codebook
from finpop.reading.roles import suggestion
from tests.analysis.test_pins import run_script

# For each survey: its weight, its strata and its clusters, then other columns that its files have.
CLUSTERED = {
    "NHANES": ("WTMECPRP", "SDMVSTRA", "SDMVPSU", "WTINTPRP"),
    "NHIS": ("WTFA_A", "PSTRAT", "PPSU"),
    "BRFSS": ("_LLCPWT", "_STSTR", "_PSU", "_LLCPWT2", "_WT2RAKE"),
    "MEPS": ("PERWT21F", "VARSTR", "VARPSU", "FAMWT21F"),
    "YRBS": ("weight", "stratum", "psu", "raceeth"),
    "GSS": ("wtssps", "vstrat", "vpsu", "wtssall"),
    "IPUMS": ("PERWT", "STRATA", "CLUSTER", "HHWT", "SERIAL", "YEAR"),
    "MICS": ("wmweight", "stratum", "PSU", "HH1", "hhweight"),
    "EU-SILC": ("rb050", "db040", "db030", "db090"),
    "ESS": ("anweight", "stratum", "psu", "cntry", "pspwght"),
    "PNAD": ("V1028", "Estrato", "UPA"),
}
# The weight, the stem and number of its replicates, their method, and another column.
REPLICATED = {
    "ACS": ("PWGTP", "PWGTP", 80, "sdr", "WGTP"),
    "IPUMS": ("PERWT", "REPWTP", 80, "sdr", "HHWT"),
    "Current Population Survey, from IPUMS": ("ASECWT", "REPWTP", 160, "sdr", "SERIAL"),
    "March supplement": ("PWWGT0", "PWWGT", 160, "sdr", "age"),
    "2020 (RECS)": ("NWEIGHT", "NWEIGHT", 60, "jk1", "age"),
    "PISA": ("W_FSTUWT", "W_FSTURWT", 80, "fay", "age"),
    "TALIS": ("TCHWGT", "TRWGT", 100, "fay", "SCHWGT"),
    "PIAAC": ("SPFWT0", "SPFWT", 80, "jk2", "age"),
}


def suggested(frame):
    return suggestion(frame, Codebook())


def with_replicates(frame, weight, stem, count):
    values = frame[["w"]].to_numpy() * np.random.default_rng(0).choice([0.5, 1.5], (len(frame), count))
    return pd.DataFrame(values, columns=[f"{stem}{at + 1}" for at in range(count)]).assign(**{weight: frame["w"]})


@pytest.mark.parametrize("survey", CLUSTERED)
def test_a_survey_is_known_by_several_columns_and_not_by_its_weight_alone(frame, survey):
    weight, strata, cluster, *others = CLUSTERED[survey]
    table = pd.DataFrame({**dict.fromkeys(others, frame["w"]), weight: frame["w"], strata: frame["h"]})
    found = suggested(table.assign(**{cluster: frame["c"]}))
    assert survey in found.known and [found.keywords[role] for role in ("weight", "strata", "cluster")] == [
        *CLUSTERED[survey][:3]
    ]
    assert not suggested(table[[weight]]).known


@pytest.mark.parametrize("survey", REPLICATED)
def test_a_known_surveys_replicates_get_its_method(frame, survey):
    weight, stem, count, method, other = REPLICATED[survey]
    found = suggested(with_replicates(frame, weight, stem, count).assign(**{other: 3.0}, VEMETHOD="JK2"))
    replicates = found.keywords["replicates"]
    assert survey in found.known
    assert (found.keywords["weight"], len(replicates.columns), replicates.method) == (weight, count, method)


def test_every_entry_has_a_source_and_an_interval_that_finpop_offers():
    assert all(each.source and each.interval in ("classical", "logit") for each in catalogue.entries())


def test_eighty_columns_called_repwt_do_not_pass_for_the_acs_nor_a_questionnaire_for_the_dhs(frame):
    found = suggested(with_replicates(frame, "FINALWT", "REPWT", 80))
    assert (found.known, found.keywords) == ("", {"weight": "FINALWT"}) and found.reasons[1].serious
    questions = pd.DataFrame(np.random.default_rng(0).integers(1, 6, (99, 30))).add_prefix("MV0")
    assert not suggested(questions.rename(columns=lambda name: f"MV{int(name[3:]):03}")).known
    men = suggested(pd.DataFrame({"mv005": frame["w"] * 1e5, "mv021": frame["c"], "mv022": frame["h"]}))
    assert "men" in men.known and men.keywords["weight_scale"] is None


def test_clusters_and_weights_are_judged_by_their_values(frame):
    table = frame.assign(llweight=frame["w"] * (frame.index % 2), psu=frame["yes"], home=frame.index // 3)
    found = suggested(table.rename(columns={"w": "weight"}).drop(columns="c"))
    assert found.keywords == {"weight": "weight"} and "home" in found.clusters and "psu" not in found.clusters
    assert "chance of selection" in suggested(pd.DataFrame({"SelectionProb": 1 / frame["w"]})).reasons[0]


def test_a_guess_goes_with_every_result_until_it_is_confirmed_and_that_is_saved(frame):
    work = Analysis("a", frame, design=Design.suggested(suggested(frame)))
    job = Job("direct", {"variable": "y"})
    reopened = fp.open_analysis(saved.save_analysis(work))
    assert "finpop's guess" in reopened.run(job).notes[0] and "too narrow" in reopened.run(job).notes[0]
    settled = replace(work, design=replace(work.design, proposed=False, may_be_clustered=False))
    assert "design" not in [note.code for note in fp.open_analysis(saved.save_analysis(settled)).run(job).notes]


def test_a_subsamples_weight_is_offered_for_its_variable_and_used_for_that_alone(frame, tmp_path):
    fasted = frame.index % 3 == 0
    table = frame.assign(WTSAF2YR=(frame["w"] * (2 + frame["yes"])).where(fasted), glucose=frame["y"].where(fasted))
    table = table.rename(columns={"w": "WTMEC2YR", "h": "SDMVSTRA", "c": "SDMVPSU"})
    jobs = {name: (Job("direct", {"variable": name}),) for name in ("glucose", "y")}
    work = Analysis("a", table, design=Design.suggested(suggested(table)), jobs=jobs)
    assert [each.values for each in work.subsample_doubts(jobs)] == [{"variable": "glucose", "weight": "WTSAF2YR"}]
    work = replace(work, design=replace(work.design, weights_for={"glucose": "WTSAF2YR"}))
    expected = [
        np.average(frame["y"][fasted], weights=table["WTSAF2YR"][fasted]),
        np.average(frame["y"], None, frame["w"]),
    ]
    assert [each.table["estimate"][0] for each in run_script(work, tmp_path)] == pytest.approx(expected)
    assert [note.code for note in work.run(jobs["glucose"][0]).notes if "subsample" in note] == ["own_weight"]


@pytest.mark.parametrize(
    ("file", "question", "expected"),
    [
        ("reference/public/data.timss3.rda", ["ASMMAT1"], (508.5904697, 2.574687078)),
        ("reference/public/data.timss3.rda", ["ASMMAT"], (508.310909, 2.616538803)),
        ("reference/public/data.pisaNLD.rda", ["PVMATH"], (537.823276, 3.130174015)),
        ("reference/public/gss_sub.rda", ["age"], (47.1051547, 0.5558681463)),
        ("reference/public/AWIR70.rda", ["v025", None, "proportion"], (0.4001461489, 0.01967179817)),
        ("cases/designs/landline_weight.csv", ["approve"], (0.505148, 0.05435)),
        ("cases/designs/jackknife_zones.csv", ["ASMMAT01"], (487.119, 13.98)),
        ("cases/designs/jackknife_zones.csv", ["ASMMAT"], (488.935, 13.59)),
        ("cases/designs/two_false_clusters.sav", ["Q21"], (0.638104, 0.04607)),
        ("cases/designs/households.csv", ["eqIncome"], (19_754.2, 1146)),
        ("cases/designs/implicates.csv", ["networth"], (98.9889, 4.123)),
        ("cases/designs/years_without_design.csv", ["age"], (48.9872, 3.10)),
        ("cases/designs/dotted_codes.csv", ["y"], (28, 6.1101)),
    ],
)
def test_the_suggested_design_gives_rs_figures(reference, file, question, expected):
    table = fp.read_table(reference.parent / file, value_labels=False)
    frame = table.frame.assign(wanted=table.frame.get("year", 2022) == 2022)
    found = fp.direct(fp.Survey(frame, **fp.suggest_design(table), subpopulation="wanted"), *question).table.iloc[-1]
    # The cases' figures are printed to four digits or so.
    assert (found["estimate"], found["se"]) == pytest.approx(expected, rel=1e-8 if "public" in file else 1e-3)


def test_an_r_survey_object_brings_its_design(reference):
    table = fp.read_table(reference / "public" / "nhis2024a.rda")
    assert table.design == fp.suggest_design(table) == {"weight": "wtfa_a", "strata": "pstrat", "cluster": ["ppsu"]}


def test_codes_that_would_merge_as_numbers_stay_text_and_prices_do_not():
    frame = fp.read_table(b"psu,job,price\n1.1,01.1,2.5\n1.10,01.10,2.50\n1.2,02.1,3.75\n").frame
    assert frame.to_dict("list") == {
        "psu": ["1.1", "1.10", "1.2"],
        "job": ["01.1", "01.10", "02.1"],
        "price": [2.5, 2.5, 3.75],
    }
