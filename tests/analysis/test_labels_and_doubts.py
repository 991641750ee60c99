"""Labels and doubts follow a column through preparation, into every result, and through saving."""

from dataclasses import replace

import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import saved
from finpop.analysis.analysis import SAMPLE, Analysis, Design, Job
from finpop.analysis.annotation import Doubt
from finpop.analysis.autosave import Autosave, Shelf
from finpop.analysis.merging import merged
from finpop.analysis.preparation import Step
from finpop.analysis.prepared import Prepared
from finpop.presenting import exports, report
from finpop.presenting.findings import headline
from finpop.reading.codebook import Codebook, Variable
from tests.reading.making import read, statistical

TOKEN = "c" * 32
BAND = Step("bin", "age", numbers=(40,), name="band")
POOR = Step("indicator", "pay", numbers=(6,), test="below", name="poor")
SHARE = {"variable": "vote", "statistic": "proportion"}


@pytest.fixture
def work(tmp_path):
    columns = {
        "id": range(1, 9),
        "vote": [1, 1, 1, 2, -1, -1, -9, 1],
        "age": [20, 30, 40, 50, 60, 70, 80, -9],
        "trust": [1, 2, 4, 4, 2, 1, 4, 2],
        "sex": [1, 2] * 4,
        "pay": ["5", "7", "Don't know", "9", "5", "7", "9", "7"],
        "stratum": [1, 1, 2, 2, 3, 3, 99, 99],
        "w": 10.0,
    }
    values = {
        "vote": {-9: "-9. Refused", -1: "-1. Inapplicable", 1: "1. Yes", 2: "2. No"},
        "age": {-9: "Refused", 80: "80 or older"},
        "trust": {1: "Never", 2: "Sometimes", 3: "Often", 4: "Always"},
    }
    labels = {"vote": "Did you <b>vote</b>?", "age": "Age in years"}
    table = read(statistical(tmp_path, "sav", columns, variable_value_labels=values, column_labels=labels))
    design = Design("stratum", weight="w")
    return Analysis("a.sav", table.frame, {}, table.notes, design=design, codebooks={SAMPLE: table.codebook})


def settled(work, missing=True):
    return work.with_steps(work.deciding(work.doubts(), missing))


def direct(work, **arguments):
    return work.run(Job("direct", arguments))


def doubts(result):
    return [note for note in result.notes if isinstance(note, Doubt)]


def test_non_answers_count_and_are_said_to_until_they_are_settled(work):
    assert list(work.doubts()) == ["vote", "age", "pay"]
    before, after, kept = (direct(each, variable="age") for each in (work, settled(work), settled(work, False)))
    assert [each.table["estimate"][0] for each in (before, after, kept)] == pytest.approx([341 / 8, 50, 341 / 8])
    assert "'-9. Refused' in 1 row" in doubts(before)[0] and not doubts(after) + doubts(kept)
    assert direct(settled(work), **SHARE).table["estimate"].tolist() == pytest.approx([0.8, 0.2])
    assert direct(settled(work), variable="pay").table["estimate"][0] == pytest.approx(7)


@pytest.mark.parametrize(
    ("step", "asked", "expected"),
    [
        (BAND, {"variable": "band", "statistic": "proportion", "category": "under 40"}, 2 / 7),
        (Step("restrict", "age", numbers=(35,), test="below"), {"statistic": "size"}, 20),
    ],
)
def test_a_doubt_follows_a_column_into_what_is_made_from_it(work, step, asked, expected):
    work = work.with_steps((step,))
    assert "'age' has" in doubts(direct(work, **asked))[0]
    after = direct(settled(work), **asked)
    assert after.table["estimate"][0] == pytest.approx(expected) and not doubts(after)


def test_sentences_and_exports_use_the_labels(work):
    work = settled(work)
    work = work.with_steps((*work.steps, POOR, Step("label", "sex", ("1", "2"), name="Sex", others=("Men", "Ladies"))))
    assert headline(direct(work, variable="age", by="sex"), 1).startswith("The mean of “Age in years” is 50 for Ladies")
    assert headline(direct(work, **SHARE)).startswith("The share who answered “Yes” to “Did you <b>vote</b>?” is 80%")
    assert headline(direct(work, variable="poor", statistic="proportion")).startswith(
        "The share that are poor is 29% ("
    )
    assert direct(work, variable="w", by=["age", "sex"]).labels[-2] == "80 or older / Men"
    assert exports.stacked([direct(work, variable="age")])["question"][0] == "Mean of “Age in years”"
    gap = work.run(Job("direct", {"variable": "age", "by": "sex"}, comparison=("Men", "Ladies", "difference")))
    assert gap.title == "The difference in mean of “Age in years” by “Sex”, Men minus Ladies,"


def test_labelled_categories_keep_their_order_and_have_a_mean(work):
    shares = direct(work, variable="trust", statistic="proportion")
    assert [label for label in shares.labels if label != "Often"] == ["Never", "Sometimes", "Always"]
    assert "No sampled unit has 'Often' in 'trust'." in shares.notes
    steps = (Step("label", "trust", ("Never",), others=("Not at all",)), Step("score", "trust", name="score"))
    assert direct(work.with_steps(steps), variable="score").table["estimate"][0] == 2.5
    fewer = work.with_steps((Step("merge", "trust", ("Sometimes", "Often"), name="At times"),))
    assert direct(fewer, variable="w", by="trust").labels == ["Never", "At times", "Always"]


def test_the_report_carries_the_doubt_and_the_label_as_text(work):
    page = report.html_report(replace(work, jobs={"Estimates": (Job("direct", SHARE),)}))
    assert "not yet treated as missing" in page and "Did you &lt;b&gt;vote" in page and "<b>vote" not in page


def test_a_joined_labelled_and_settled_analysis_reopens_whole(work):
    step = Step("join", "", ("id",), name="b.csv", others=("key",))
    other = read("key,size\nKey,Size of the home\n1,4\n2,6\n30,5\n")
    tables, books = {step.table: other.frame}, {**work.codebooks, step.table: other.codebook}
    work = settled(replace(work, steps=(step,), tables=tables, codebooks=books))
    reopened = fp.open_analysis(saved.save_analysis(work))
    pd.testing.assert_frame_equal(reopened.frame(), work.frame())
    assert reopened.codebook() == work.codebook() and reopened.codebook()["size"].label == "Size of the home"
    assert [note.details for note in reopened.reading_notes] == [note.details for note in work.reading_notes]
    assert reopened.survey().n == 8 and direct(reopened, variable="size").table["estimate"][0] == 5
    assert not fp.open_analysis(saved.save_analysis(work, with_data=False)).tables
    assert not work.with_steps(()).tables


def test_two_tabs_keep_each_others_steps(work):
    low = Step("indicator", "age", numbers=(30,), test="below", name="young")
    before = replace(work, steps=(low,))
    ours, theirs = replace(before, steps=(BAND,)), replace(settled(before), settings={"question.by": ["sex"]})
    both = merged(before, ours, theirs)
    assert both.steps == (*(step for step in theirs.steps if step != low), BAND) and both.settings == theirs.settings
    assert merged(before, ours, replace(before, steps=(replace(BAND, numbers=(50,)),))) is None


def test_a_tab_never_writes_over_work_that_it_has_not_seen(work, tmp_path, monkeypatch):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path))
    one, other = Autosave(TOKEN), Autosave(TOKEN)
    assert one.save(work) and other.save(replace(other.news(), steps=(BAND,)))
    assert not one.save(replace(work, name="later"))
    news = one.news()
    assert news.steps == (BAND,) and news.data is work.data


@pytest.mark.parametrize("hosted", ["0", "1"])
def test_the_shelf_keeps_several_analyses_in_order(work, hosted, tmp_path, monkeypatch):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("FINPOP_HOSTED", hosted)
    shelf = Shelf(TOKEN)
    for name in "abc":
        shelf.put(replace(work, name=name), last=name == "c")
    shelf = shelf if hosted == "1" else Shelf(TOKEN)
    assert list(shelf.contents().values()) == [*"bac"] and (tmp_path / "home").exists() == (hosted == "0")
    assert shelf.get(list(shelf.contents())[1]).design == work.design


def test_studies_show_a_coded_group_by_its_label(work):
    work = replace(work, codebooks={SAMPLE: Codebook({"sex": Variable("Sex", {1: "Men", 2: "Women"})})})
    asked = {"variable": "id", "by": "sex"}
    path = work.run(Job("trajectory", {**asked, "method": "direct", "steps": 2}))
    assert path.table["label"].unique().tolist() == ["1. Men", "2. Women"]
    swept = work.run(Job("sweep", {**asked, "method": "direct", "domain": "2", "over": {"fraction": 2}}))
    assert swept.title == "Mean id for 2. Women"
    again = work.run(Job("repeated_sampling", {**asked, "n": 6, "repetitions": 3, "methods": ["direct"]}, "frame"))
    assert set(again.table["domain"]) == set(again.details["samples"]["domain"]) == set(path.table["label"])


def test_settling_many_columns_at_once_leaves_the_others_as_they_were():
    frame = pd.DataFrame({f"q{at}": [1, 2, 99] if at % 2 else pd.array([1, None, 99]) for at in range(120)})
    frame = frame.assign(q4=["a", "b", "Refused"], q6=pd.Categorical(["x", "y", "x"]))
    codes = {"q4": ("Refused",), **dict.fromkeys(frame.columns[1::2], ("99",))}
    found = Prepared(frame, Codebook()).apply(Step("non-answers", "", codes=codes), None).frame
    assert list(found) == list(frame) and found[list(codes)].isna().sum(axis=1).tolist() == [0, 0, 61]
    pd.testing.assert_frame_equal(found.drop(columns=list(codes)), frame.drop(columns=list(codes)))
