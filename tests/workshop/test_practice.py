"""The practice round, Cooke's scores, doubts about answers, and the spreadsheet for an absent expert."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xlsxwriter
from scipy import stats

import finpop as fp
from finpop.analysis import absent
from finpop.analysis.analysis import Analysis
from finpop.analysis.declared_design import Design
from finpop.analysis.practice_questions import candidates
from finpop.reading.reader import read_cells
from finpop.workshop import device, discussion, practice, sheet
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.reading import accepted, read
from finpop.workshop.store import Store
from tests.workshop.building import TRAVEL, answered, around, convened, priors, revealed


def test_scores_follow_cookes_formulas():
    scores = fp.score_experts({"A": [[5, 10, 20], [1, 2, 4]], "B": [[1, 2, 3], [1, 2, 5]]}, truths=[12, 5])
    # The second truth equals B's upper quantile, and so falls below it.
    chi2 = 4 * (0.5 * math.log(0.5 / 0.45) + 0.5 * math.log(0.5 / 0.05))
    assert scores["calibration"].tolist() == pytest.approx([stats.chi2.sf(chi2, 3)] * 2)
    p = np.array([0.05, 0.45, 0.45, 0.05])
    edges = np.array([[-0.9, 5, 10, 20, 21.9], [0.6, 1, 2, 4, 5.4]])
    information = np.log(edges[:, -1] - edges[:, 0]) + (p * np.log(p / np.diff(edges))).sum(axis=1)
    assert scores.loc["A", "information"] == pytest.approx(information.mean())
    assert scores["weight"].sum() == pytest.approx(1)


def test_scores_match_the_33_studies_of_the_delft_data(reference):
    said, seeds, expected = (
        pd.read_csv(reference / "experts" / f"{name}.csv") for name in ("assessments", "seed_items", "expected_experts")
    )
    for study, wanted in expected.groupby("study"):
        items = seeds[seeds["study"] == study].set_index("item")
        table = said[said["study"] == study].dropna(axis=1, how="all").set_index(["expert", "item"]).filter(like="q")
        logged = (items["scale"] == "log").to_numpy()[:, None]

        def scaled(values, logged=logged):
            return np.where(logged, np.log(np.where(logged, values, 1)), values)

        quantiles = {each: scaled(table.loc[each].reindex(items.index)) for each in wanted["expert"]}
        found = fp.score_experts(quantiles, scaled(items[["truth"]])[:, 0], [int(q[1:]) / 100 for q in table])
        np.testing.assert_allclose(found, wanted[["calibration", "information", "weight_alpha0"]], 1e-6, 1e-12)


@pytest.mark.parametrize(
    "said", [{}, {"A": [[3, 2, 1]]}, {"A": [[1, 2]]}, {"A": [["a", 2, 3]]}, {"A": [[1, math.nan, 3]]}]
)
def test_bad_quantiles_are_refused(said):
    with pytest.raises(fp.InputError):
        fp.score_experts(said, [2])


def test_the_truth_stays_off_the_phones_until_the_reveal_and_then_each_sees_their_own_count(tmp_path):
    meeting = answered(practice.with_question(convened(), "the length", "km", 6650.25), around(6600), around(3000))
    store = Store(tmp_path / "answers").create()
    store.exchange(meeting)
    assert b"6650.25" not in store.path.read_bytes()
    meeting = store.exchange(meeting.revealing(meeting.topics[0]))
    pages = [device.questions_page(store.seat(store.invite(meeting, each.key))) for each in meeting.experts]
    assert "1 of your 1 range held" in pages[0] and "0 of your 1 range held" in pages[1] and "held" not in pages[2]
    assert not priors(meeting) and "1 of 2 ranges" in practice.summary(meeting)
    weights = list(practice.weighing(meeting, meeting.topics[1]).topics[1].weights.values())
    assert weights[0] > 0.5 > weights[1] > weights[2] == 0


def test_questions_from_a_survey_are_precise_and_give_nothing_away():
    rng = np.random.default_rng(1)
    wage, village = rng.normal(900, 100, 600), np.arange(600) // 20
    frame = pd.DataFrame({"wage": wage, "yearly": 12 * wage, "height": rng.normal(170, 8, 600), "village": village})
    frame = frame.assign(altitude=rng.normal(500, 99, 30)[village], owns=rng.choice(["yes", "no"], 600))
    found = candidates(Analysis(data=frame, design=Design(cluster="village"), meeting=convened()))
    assert [each.truth for each in found] == pytest.approx(
        [frame["height"].mean(), 100 * (frame["owns"] == "yes").mean()]
    )


def ranges(*stated):
    question = ExpertQuestion("trip", "shares", "range", labels=tuple("ABCDE"[: len(stated)]))
    names = ("low", "best", "high")
    return question, {
        f"{name}.{at}": str(each) for at, row in enumerate(stated) for name, each in zip(names, row, strict=True)
    }


def test_ranges_for_shares_that_cannot_all_hold_are_refused_and_others_are_kept_as_stated():
    question, typed = ranges(*[(10, 11, 12)] * 4, (30, 56, 85))
    with pytest.raises(fp.InputError, match="cannot all hold"):
        accepted(question, typed)
    assert read(question, typed).ok and "fit together" not in sheet.feedback(question, typed)["html"]
    reading = read(*ranges((10, 11, 12), (20, 30, 40), (49, 59, 69)))
    assert reading.acceptable
    assert 100 * reading.prior.sd == pytest.approx([each.curve.sd for each in reading.judgements.values()], rel=1e-6)


@pytest.mark.parametrize(
    ("question", "typed", "words", "may_confirm"),
    [
        (
            replace(TRAVEL, way="range", labels=("Yes", "No")),
            {"low.0": "0.4", "best.0": "0.5", "high.0": "0.6"},
            "in percent",
            True,
        ),
        (ExpertQuestion("wage"), around(1.2, 1) | {"best.0": "1.200"}, "read as 1.2, not as 1200", True),
        (ExpertQuestion("wage"), around(1200) | {"best.0": "1,200"}, r"Write 1200 or 1\.2\.", False),
        (ExpertQuestion("wage", unit="euros"), around(30, 10) | {"best.0": "30%"}, "question is in euros", False),
    ],
)
def test_numbers_that_may_not_be_meant_are_put_to_the_expert(question, typed, words, may_confirm):
    with pytest.raises(fp.InputError, match=words):
        accepted(question, typed)
    assert read(question, typed | {"sure": "yes"}).acceptable == may_confirm


def test_a_pool_says_what_an_estimate_takes_from_it():
    question, low = ranges((0.2, 0.5, 1), (1, 2, 3))
    meeting = revealed(convened(question), low, {"low.0": "40", "best.0": "50", "high.0": "60"})
    assert "its mean, which is 25%" in discussion.kept(meeting, meeting.topics[0], "A")[0]


def filled(meeting, **texts):
    """The blank workbook with some cells filled in, as another program would save it."""
    rows = read_cells(absent.blank(meeting, meeting.experts[1].key), absent.SHEET)
    at = {row[2].split()[-1].split(".")[0]: number for number, row in enumerate(rows) if row[2]}
    with xlsxwriter.Workbook(out := io.BytesIO()) as book:
        page = book.add_worksheet(absent.SHEET)
        for number, row in enumerate(rows):
            page.write_row(number, 0, row)
        for name, text in texts.items():
            page.write(at[name], 1, text)
    return out.getvalue(), {name: f"B{number + 1}" for name, number in at.items()}


def test_a_spreadsheet_comes_back_as_an_answer_once():
    content, _ = filled(meeting := convened(), open="Yes", low=800, best="900", high=1000.5, reason="1+1 é")
    after = absent.with_answers(absent.with_answers(meeting, content), content)
    [answer] = after.topics[0].answers
    assert answer.expert == meeting.experts[1].key and answer.typed == around(900, reason="1+1 é") | {
        "high.0": "1000.5"
    }
    with pytest.raises(fp.InputError, match="has closed"):
        absent.with_answers(revealed(meeting, around(1)), content)
    with pytest.raises(fp.InputError):
        absent.with_answers(meeting, b"not a workbook")


@pytest.mark.parametrize(
    "wrong", [{"best": "many"}, {"best": "1,200"}, {"reason": "x" * 2001}, {"high": "850"}, {"low": None}]
)
def test_a_bad_spreadsheet_names_the_cell(wrong):
    content, cells = filled(
        meeting := convened(), **{"open": "yes", "low": "800", "best": "900", "high": "1000"} | wrong
    )
    with pytest.raises(fp.InputError, match=rf"Cell.*\b{cells[next(iter(wrong))]}\b"):
        absent.with_answers(meeting, content)
