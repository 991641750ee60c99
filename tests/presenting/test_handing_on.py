"""The Word document, the workbook and the HTML report, read back as their users' programs would."""

import base64
import html
import io
import re
import zipfile
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import finpop_core as fp
from finpop.analysis import pins
from finpop.analysis.analysis import Analysis, Design, Job
from finpop.analysis.preparation import Step
from finpop.presenting import contents, crosstabs, methods_text, report, word
from finpop.presenting.grids import Cell, Grid, Line
from finpop.reading.codebook import Codebook, Variable
from finpop.workshop.named import NamedPrior

HOSTILE = ["=1+1", "<b>x</b> & </w:t>", "<r>y</r>", "bell\x07"]
TABLE = Job(
    "tabulate",
    {"variables": ["pay", "happy"], "by": ["town", "sex"], "tests": True, "statistic": {"happy": "proportion"}},
)


@pytest.fixture(scope="module")
def work():
    """Synthetic. The 12 people of Tiny earn about 77,777, which appears nowhere else."""
    rng = np.random.default_rng(4)
    town = np.array([*HOSTILE * 100, *["Tiny"] * 12])
    pay = np.where(town == "Tiny", 77_777 + rng.normal(0, 30, 412), rng.normal(2000, 300, 412))
    pay[:7] = np.nan
    data = pd.DataFrame(
        {"town": town, "sex": rng.integers(1, 3, 412), "pay": pay, "happy": rng.integers(1, 4, 412), "w": 25.0}
    )
    book = Codebook({"pay": Variable("<i>Monthly pay"), "sex": Variable("Sex", {1: "Man", 2: "Woman"})})
    start = Analysis("<u>towns.csv", data, design=Design(weight="w"), codebooks={"sample": book})
    start = pins.added(start, "=Pay <script>", [TABLE])
    return pins.reworded(start, next(iter(start.pins)), "", "First line\n<img src=x>")


def word_text(content):
    document = docx.Document(io.BytesIO(content))
    cells = [cell.text for table in document.tables for row in table.rows for cell in row.cells]
    return [*(each.text for each in document.paragraphs), *cells]


def sheets(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def test_the_word_table_is_a_real_one_with_the_estimates_and_the_codebooks_words(work):
    first, second = docx.Document(io.BytesIO(word.word_report(work))).tables
    rows = [[cell.text for cell in row.cells] for row in second.rows]
    assert rows[0][1:] == ["Sex"] * 3 and rows[1][1:] == ["1. Man", "2. Woman", "p"]
    men = fp.direct(work.survey(), "happy", "sex", "proportion").table.iloc[0]
    line = rows[[row[0] for row in rows].index("happy, %") + 1]
    assert line[1] == f"{men.estimate:.1%}\n({100 * men.lower:.1f}–{100 * men.upper:.1f})"
    assert [cell.text for cell in first.rows[4].cells][:2] == ["Answered (n)", "405"]


def test_the_workbook_holds_numbers_at_full_precision_under_their_headings(work):
    found = sheets(report.excel_report(work))
    rows = found["1 =Pay <script>"]
    overall = fp.direct(work.survey(), "pay").table.iloc[0]
    assert (
        rows[3][1] == "All" and rows[4][1:4] == ["Estimate", "Lower", "Upper"] and rows[6][0] == "<i>Monthly pay, mean"
    )
    assert rows[6][1:4] == pytest.approx(overall[["estimate", "lower", "upper"]].tolist(), rel=1e-14)
    assert "Nothing is imputed" in found["4 Methods"][1][0]


def test_the_users_text_stays_text_in_all_three(work):
    said = word_text(word.word_report(work))
    assert {*HOSTILE[:3], "=Pay <script>", "First line\n<img src=x>", "<u>towns.csv"} <= set(said)
    content = report.excel_report(work)
    assert set(HOSTILE[:3]) <= set(sheets(content)["1 =Pay <script>"][3])
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    body = report.html_report(work).partition("<body>")[2]
    assert not re.search("<(b|i|u|r|img|script)[ >]", body) and html.escape(HOSTILE[1]) in body


def test_a_suppressed_number_is_in_no_table_chart_hover_or_sentence(work):
    asked = {"variable": "pay", "by": "town"}
    jobs = {
        "Estimates": (Job("direct", asked), Job("predictive", {**asked, "draws": 200}), Job("bayes_linear", asked)),
        "Comparison": (Job("direct", asked, comparison=("Tiny", "=1+1", "difference")),),
        "Pairs": (Job("pairwise", asked),),
        "Trajectories": (Job("trajectory", {**asked, "steps": 2, "draws": 100}),),
    }

    def leaks(analysis):
        figures = [
            each.to_plotly_json() for part in contents.sections(analysis) for each in report.charts_of(part, analysis)
        ]
        page = report.html_report(analysis).partition("<body>")[2]
        texts = (
            word_text(word.word_report(analysis)),
            sheets(report.excel_report(analysis)),
            re.sub(r'"bdata":"[^"]*"', "", page),
            numbers_in(figures),
        )
        return [bool(re.search(r"(?<![\d.])7(7,?7|5,?[78])\d\d(?!\d)", str(each))) for each in texts]

    assert leaks(replace(work, jobs=jobs)) == [True] * 4
    strict = replace(work, jobs=jobs, settings={"publish.standard": "own", "publish.least_n": 30})
    assert leaks(strict) == [False] * 4
    said = " ".join(word_text(word.word_report(strict)))
    assert "* Suppressed (4 cells): fewer than 30 units were sampled." in said and "which this study uses" in said


def numbers_in(figures):
    """Plotly packs arrays as bytes."""
    if isinstance(figures, dict):
        return (
            np.frombuffer(base64.b64decode(figures["bdata"]), figures["dtype"]).tolist()
            if "bdata" in figures
            else numbers_in([*figures.values()])
        )
    return [numbers_in(each) for each in figures] if isinstance(figures, list | tuple) else figures


def test_the_methods_paragraph_gives_the_design_n_missing_values_method_and_prior(work):
    informed = Job("bayes_linear", {"variable": "pay"}, priors={"prior": "view"})
    later = replace(
        work,
        steps=(Step("restrict", "sex", labels=("1",)),),
        priors={"view": NamedPrior("view", fp.MomentPrior(2100, 400), "pay", "Expert A")},
        jobs={"Estimates": (informed,)},
        settings={"publish.standard": "statcan"},
    )
    said, men = methods_text.paragraph(later, contents.sections(later)), work.data["sex"] == 1
    for words in (
        "a sample of 412 units",
        f"subpopulation of {men.sum()} sampled units",
        f"Monthly pay ({(men & work.data['pay'].isna()).sum()})",
        "Hájek",
        "Bayes linear",
        "from Expert A",
        "2,100",
        "Rao and Scott",
        "over 33.3%",
    ):
        assert words in said


def test_groups_down_the_side_hold_the_same_cells(work):
    result = work.run(TABLE)
    across, down = (crosstabs.crosstab(result, crosstabs.Layout("se", each)) for each in (False, True))
    texts = [
        sorted((cell.text, cell.below) for line in grid.lines for cell in line.cells if cell.text)
        for grid in (across, down)
    ]
    assert texts[0] == texts[1] and [line.label for line in down.lines][:2] == ["All", "town"]


@pytest.mark.parametrize("widths", [(1, 3, 3), (1, 3, 4, 2), (1, 20, 2), (7, 7)])
def test_panels_keep_every_column_once_and_cut_no_grouping_that_fits(widths):
    columns = [(f"g{at}", str(each)) for at, width in enumerate(widths) for each in range(width)]
    panels = Grid(columns, [Line("a", [Cell("".join(each)) for each in columns])]).panels(7)
    assert [cell.text for each in panels for cell in each.lines[0].cells] == ["".join(each) for each in columns]
    assert max(len(each.columns) for each in panels) <= 7
    spans = [span for each in panels for span in each.spans]
    assert all((f"g{at}", width) in spans for at, width in enumerate(widths) if width <= 7)
