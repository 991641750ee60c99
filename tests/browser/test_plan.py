"""From an opinion to a plan, a draw, the field, and back to an estimate."""

import io

import numpy as np
import pandas as pd
import pytest

import finpop as fp
from tests.browser.prior_steps import box, press
from tests.planning.test_planning import rewritten


def test_the_whole_loop_needs_no_question_about_the_design(visit, tmp_path):
    schools = fp.examples.school_file("population")[["stype", "api99", "api00"]]
    schools.rename(columns={"api00": "secret"}).to_csv(tmp_path / "list.csv", index=False)
    user = visit("plan").sees("Draw 1,068 units").choose("To estimate", "A mean").type("Margin, ±", 12)
    user.click("Opinion").click("Add an opinion").type("What will you measure?", "score")
    for label, value in {"Low": 640, "High": 690, "Best guess": 665}.items():
        box(user.page, label).fill(str(value))
    press(user.page, "Keep this answer")
    user.sees("a guess of the spread").click("The population").click("A list")
    user.upload("A list of the population", tmp_path / "list.csv").choose("A column like it", "api99")
    user.choose("Strata", "stype").page.keyboard.press("Escape")
    user.sees("The opinion saves").sees("If the sample overrules it")
    planned = sum(int(row["To draw"]) for row in user.table("By stratum").values())
    content = user.click("Draw this sample").sees(f"{planned} units were drawn").download("Field workbook")

    def answered(rows):
        return rows.assign(score=rows["secret"].mask(rows.index % 10 == 0)).sort_values("api99")

    (tmp_path / "back.xlsx").write_bytes(rewritten(content, answered))
    other = visit("data").upload("Your sample", tmp_path / "back.xlsx").sees("a response rate of 90%")
    other.click("Go on to the estimates").sees("Me: average score")
    assert "guess" not in other.text()
    saved = pd.read_csv(io.BytesIO(other.download("Table (CSV)")))
    rows = answered(fp.read_table(content).frame).dropna(subset="score")
    assert saved["estimate"].item() == pytest.approx(np.average(rows["score"], weights=rows["design_weight"]), abs=5)
    assert saved["lower"].item() < schools["api00"].mean() < saved["upper"].item()
