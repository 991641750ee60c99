"""Suggesting a design, on synthetic samples under many names and on the agencies' own files."""

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.reading.joining import join
from finpop.reading.roles import suggest_design, suggestion
from tests.reading.making import read, statistical

ROLES = ("weight", "strata", "cluster")


@pytest.fixture
def sample(frame):
    return frame[["y", "w", "h", "c"]]


@pytest.mark.parametrize(
    "names",
    [
        ("FINALWT", "VARSTR", "VARPSU"),
        ("_LLCPWT", "_STSTR", "_PSU"),
        ("WTFA_A", "PSTRAT", "PPSU"),
        ("sampling_weight", "Stratum", "cluster_id"),
        ("factor_expansion", "estrato", "conglomerado"),
        ("FAC_TRI", "EST_DIS", "UPM"),
        ("PONDERA", "ESTRATO", "upm"),
        ("peso_amostral", "Estrato", "UPA"),
        ("pondération", "strate", "grappe"),
        ("poids", "strate_tirage", "unité primaire"),
        ("Hochrechnungsfaktor", "Schicht", "Klumpen"),
        ("Personengewicht", "Schichtung", "psu"),
    ],
)
def test_the_design_is_found_by_its_names_in_five_languages(sample, names):
    assert suggest_design(sample.set_axis(["y", *names], axis=1)) == dict(zip(ROLES, names, strict=True))


@pytest.mark.parametrize(
    "labels",
    [
        ("Full sample weight", "Variance stratum", "Variance unit"),
        ("Factor de expansión", "Estrato de diseño", "Unidad primaria de muestreo"),
        ("Poids de sondage", "Strate de tirage", "Unité primaire"),
    ],
)
def test_the_design_is_found_by_its_labels(sample, labels, tmp_path):
    columns = sample.set_axis(["A1", "A2", "A3", "A4"], axis=1)
    table = read(statistical(tmp_path, "sav", columns, column_labels=["Current weight in kg", *labels]))
    assert suggest_design(table) == {"weight": "A2", "strata": "A3", "cluster": "A4"}
    assert f"labelled '{labels[0]}'" in suggestion(table.frame, table.codebook).reasons[0]


def test_values_that_do_not_fit_overrule_a_name(frame):
    rng = np.random.default_rng(2)
    decoys = {
        "weight": rng.normal(75, 12, 360),
        "height": 170,
        "strategy": frame["h"],
        "stratum": frame["x"],
        "psu": np.arange(360),
        "factor_1": rng.normal(size=360),
        "V005": rng.integers(1, 50, 360),
    }
    assert suggest_design(pd.DataFrame(decoys)) == {}
    gappy = frame.assign(finalwt=frame["w"].mask(frame.index < 3)).drop(columns="w")
    assert "empty in 3 rows" in suggestion(gappy, read("a\n1\n").codebook).reasons[0]


def test_values_alone_give_scaled_weights_strata_stages_and_fractions(frame):
    assert suggest_design(pd.DataFrame({"y": frame["y"], "z": frame["w"] / frame["w"].mean()})) == {"weight": "z"}
    assert suggest_design(fp.examples.school_file("stratified")) == {"strata": "stype", "weight": "pw", "sizes": "fpc"}
    assert suggest_design(fp.examples.school_file("clustered")) == {"weight": "pw"}
    fractions = frame[["g", "h"]].assign(fraction=frame["h"].map({"a": 0.1, "b": 0.2, "c": 0.5}))
    assert suggest_design(fractions) == {"strata": "h", "fractions": "fraction"}
    stages = pd.DataFrame({"school": frame["c"], "pupil": np.arange(360), "schools": 90, "pupils": 40 + frame["c"]})
    assert suggest_design(stages) == {"cluster": ["school", "pupil"], "cluster_counts": ["schools", "pupils"]}


def test_replicates_of_an_unknown_method_are_pointed_out_and_not_guessed(reference):
    table = fp.read_table(reference / "designs" / "fay.csv")
    found = suggestion(table.frame, table.codebook)
    assert found.keywords == {"weight": "pw"} and found.reasons[1].serious


@pytest.mark.parametrize(
    ("name", "variable"), [("recs_2015.rda", "TOTALDOL"), ("lou_pums_microdata.rda", "AGE"), ("DEMO_J.csv", "INDFMPIR")]
)
def test_the_suggested_design_gives_the_agencys_figure(reference, name, variable):
    table = fp.read_table(reference / "public" / name)
    expected = pd.read_csv(reference / "public" / "expected.csv").set_index(["file", "statistic"])
    found = fp.direct(fp.Survey(table.frame, **suggest_design(table)), variable).table.loc[0, ["estimate", "se"]]
    assert found.tolist() == pytest.approx(expected.loc[name, f"mean {variable}"].tolist(), rel=1e-8)


def test_joined_files_give_the_agencys_figure(reference):
    both = join(*(fp.read_table(reference / "public" / name).frame for name in ("DEMO_J.csv", "BPX_J.csv")), "SEQN")
    survey = fp.Survey(both.assign(adult=both["RIDAGEYR"] >= 18), **suggest_design(both), subpopulation="adult")
    found = fp.direct(survey, "BPXSY1").table.loc[0, ["estimate", "se"]]
    assert found.tolist() == pytest.approx([122.834763601629, 0.387394529859711], rel=1e-8)
