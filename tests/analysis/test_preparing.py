"""Computed variables, questions with several answers, stacked waves, and the prepared data as a file."""

import io
import itertools
import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import saved
from finpop.analysis.analysis import Analysis, Design, Job, Step
from finpop.analysis.declared_design import Matching
from finpop.analysis.formulas import computed, literal, named
from finpop.analysis.migration import CHANGED
from finpop.presenting.microdata import data_file
from tests.analysis.test_pins import run_script

ROWS = pd.DataFrame({"a": [1.0, 4, -2, None], "b c]": [2, 0, 3, 1], "sex": ["F", "it's", "F", "F"]})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + 2 * [b c]]] - 1", [4, 3, 3, None]),
        ("-a^2 + 2^3^2 - 8 / 4 / 2", [510, 495, 507, None]),
        ("a / [b c]]]", [0.5, None, -2 / 3, None]),
        ("mean(a, [b c]]], 3) + sqrt(a)", [3, 7 / 3 + 2, None, None]),
        (f"not a > 1 AND sex = 'F' or {named('b c]')} = 0 and sex = {literal('it' + chr(39) + 's')}", [1, 1, 1, None]),
        ("sex != 'F'", [0, 1, 0, 0]),
    ],
)
def test_a_formula_follows_the_usual_order_of_operations(formula, expected):
    np.testing.assert_allclose(computed(formula, ROWS)[0], np.array(expected, dtype=float))


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("a +", "ends too soon"),
        ("a b", "'b' is out of place"),
        ("open('x')", "cannot use 'open'"),
        ("a.real", "no column"),
        ("sex + 1", "'sex'"),
        ("sex = 'G'", "'G'"),
        ("(" * 300 + "a", "brackets within brackets"),
    ],
)
def test_a_formula_that_cannot_be_computed_says_why(formula, said):
    with pytest.raises(fp.InputError, match=said):
        computed(formula, ROWS)


def test_no_jumble_of_tokens_ends_in_anything_but_a_column_or_a_message():
    tokens = ["a", "sex", "'F'", "1", "(", ")", ",", "-", "^", "=", "<", "and", "not", "sum", "log", "[", "'", "."]
    rng = np.random.default_rng(0)
    read = 0
    for _ in range(3000):
        try:
            read += computed(" ".join(rng.choice(tokens, rng.integers(0, 6))), ROWS)[0].shape == (4,)
        except fp.InputError:
            continue
    assert read > 50


DERIVED = (
    Step("indicator", "z", numbers=(-2.0,), test="below", name="low"),
    Step("compute", "", name="twice", formula="2 * low"),
    Step("bin", "z", numbers=(0.0,), name="class"),
    Step("restrict", "z", numbers=(-9.0,), test="above"),
)
MARKED = Step("missing", "z", ("99.99",))


def test_derived_columns_are_the_same_whenever_the_codes_are_marked_and_an_older_save_says_so():
    work = Analysis("a", pd.DataFrame({"z": [-3.0, 1, 99.99, -2.5, 0.5]}))
    frames = [work.with_steps((*DERIVED[:at], MARKED, *DERIVED[at:])).frame() for at in range(5)]
    for one, other in itertools.pairwise(frames):
        pd.testing.assert_frame_equal(one, other, check_dtype=False)
    assert frames[-1]["twice"].mean() == 1

    with zipfile.ZipFile(io.BytesIO(saved.save_analysis(work.with_steps((DERIVED[0], MARKED))))) as archive:
        older = json.dumps(json.loads(archive.read(saved.MANIFEST)) | {"version": 2}).encode()
        assert saved.restore(older, archive.read).reading_notes[0].startswith(CHANGED)
        assert not saved.restore(archive.read(saved.MANIFEST), archive.read).reading_notes


@pytest.mark.parametrize(
    "columns",
    [
        {"q": ["1,3", "2", "3,1", "-99", "1"]},
        {"q": ["bus walk", "car", "walk bus", None, "bus"]},
        {"q/bus": ["TRUE", "FALSE", "TRUE", None, "TRUE"], "q/car": ["FALSE", "TRUE", "FALSE", None, "FALSE"]},
        {"q: Bus": ["Bus", None, "Bus", None, "Bus"], "q: Car": [None, "Car", None, None, None]},
        {"q_1": [1, None, 1, None, 1], "q_2": [None, 1, None, None, None]},
    ],
)
def test_several_answers_are_one_question_however_they_are_stored(columns, tmp_path):
    regions = ["North East", "South West", "East", "North West", "West"]
    work = Analysis("a", pd.DataFrame({**columns, "region": regions}))
    [(name, sources)] = work.stage().may_be_several.items()
    work = work.with_steps((Step("several", "", sources, name=name),))
    work = replace(work, jobs={"q": (Job("several_answers", {"variables": list(work.stage().several[name])}),)})
    assert run_script(work, tmp_path)[0].table["estimate"][:2].tolist() == [0.75, 0.25]


def test_a_list_of_many_answers_gets_a_column_for_each_and_the_other_columns_stay():
    frame = pd.DataFrame({"uses": [f"{code};{code + 1}" for code in range(1, 25)], "weight": 2.0})
    made = Analysis("a", frame, steps=(Step("several", "", ("uses",), name="uses (several answers)"),)).frame()
    assert list(made) == ["uses", "weight", *(f"uses: {code}" for code in range(1, 26))]
    assert made.iloc[:, 2:].sum().tolist() == [1, *[2] * 23, 1]


def test_two_answers_of_one_question_are_compared_with_their_covariance(frame):
    table = frame.assign(one=frame["yes"], two=(frame["y"] > frame["y"].median()) * 1)
    survey = fp.Survey(table.assign(gap=table["one"] - table["two"]), "h", weight="w", cluster="c")
    compared = fp.compare(fp.several_answers(survey, ["one", "two"], "g"), "q: one", "q: two").table
    np.testing.assert_allclose(
        compared[["estimate", "se"]], fp.direct(survey, "gap", "g").table[["estimate", "se"]][1:2]
    )


@pytest.mark.parametrize("shared", [False, True])
def test_stacked_waves_give_an_average_year_and_a_change_with_the_right_error(frame, shared):
    work = Analysis("a", frame, design=Design("h", weight="w", cluster="c"))
    codes = {"apart": ("h",) * (not shared), "averaged": ("w",), "ours": ("w",), "theirs": ("w2",)}
    for year in (2, 3):
        step = Step("stack", "wave", ("1", str(year)), name=str(year), codes=codes)
        later = frame.assign(y=frame["y"] + year, g=frame["g"].replace("r", "s"), new=1).rename(columns={"w": "w2"})
        work = replace(work, tables={**work.tables, step.table: later}).with_steps((*work.steps, step))
    survey = fp.open_analysis(saved.save_analysis(work)).survey()
    assert survey.population == pytest.approx(frame["w"].sum())
    alone = fp.direct(work.with_steps(()).survey(), "y").table["se"][0]
    change = fp.compare(fp.direct(survey, "y", "wave"), "3", "1").table.iloc[0]
    assert (change["estimate"], change["se"]) == pytest.approx((3, 0 if shared else alone * 2**0.5), abs=1e-6)
    assert "Only one file has 'new'. In 'g' only one has 'r' and 's'." in work.stage().notes[0]


@pytest.mark.parametrize("ending", ["csv", "sav", "dta"])
def test_the_prepared_data_read_back_with_their_labels_and_calibrated_weights(ending):
    work = fp.examples.agency()
    work = work.with_steps((Step("compute", "", name="2 × age?", formula="2 * AGE"),))
    totals = dict.fromkeys(work.frame()["SEX"].unique(), 5e6)
    work = replace(work, design=replace(work.design, calibration=Matching({"SEX": totals})))
    table = fp.read_table(data_file(work, ending))
    np.testing.assert_allclose(table.frame["calibrated_weight"], work.survey().weights)
    np.testing.assert_allclose(table.frame["calibrated_rep2"], work.survey().replicate_weights.column(1))
    assert table.frame["HEALTH"].tolist() == work.frame()["HEALTH"].tolist()
    if ending != "csv":
        assert table.codebook["HEALTH"] == work.codebook()["HEALTH"] and table.codebook["v_2_age"].label == "2 × age?"
