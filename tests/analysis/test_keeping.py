import io
import json
import os
import runpy
import zipfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

import finpop_core as fp
from finpop.analysis import saved, script
from finpop.analysis.analysis import Analysis, Design, Job
from finpop.analysis.autosave import Autosave
from finpop.analysis.preparation import Step
from finpop.presenting import exports, report
from finpop.workshop.named import NamedPrior

FIXTURES = Path(__file__).parents[1] / "fixtures"
HOSTILE = ["=1+1", "<b>x</b>", "$x$", "*a*", "</script>'''\"\\", "<r>x</r>"]
TOKEN = "a" * 32


def whole_analysis():
    """A synthetic analysis with one of everything, and labels that some program would take for code."""
    data = fp.examples.wage_population(240).assign(label=HOSTILE * 40).rename(columns={"wage": "<i>wage"})
    shares = fp.CategoricalPrior.from_worth([0.5, 0.5], 10, ["Men", "Women"])
    process = fp.pool(
        [fp.PredictivePrior(fp.Baseline(family, 700, 250), 3, composition=0.5) for family in ("gamma", "weibull")]
    )
    priors = [
        NamedPrior(
            "=prior", process, "<i>wage", "@expert", "<script>alert(1)</script>", {"baseline.alpha in Everyone": 3}
        ),
        NamedPrior(
            "average", fp.MomentPrior(dict.fromkeys(["Capital", "North", "South", "Islands"], 700), 900, 250, 0.4)
        ),
        NamedPrior("line", fp.RegressionPrior([500, 4], [[1e4, 0], [0, 4]], labels=["age"])),
        NamedPrior("shares", shares),
        NamedPrior("draft", replace(shares, rho=[[2]])),
    ]
    asked = {"variable": "<i>wage", "by": "label"}
    predictive = Job("predictive", {**asked, "draws": 500, "seed": 9}, priors={"prior": "=prior"})
    jobs = {
        "Estimates": (Job("direct", asked), predictive, Job("bayes_linear", asked, priors={"prior": "average"})),
        "Comparison": (replace(predictive, comparison=(*HOSTILE[:2], "gap")),),
        "Small areas": (
            Job(
                "eblup",
                {"variable": "<i>wage", "area": "label"},
                "frame",
                tables={"sizes": "area sizes"},
                benchmarked=True,
            ),
        ),
        "Trajectories": (Job("trajectory", {**asked, "steps": 3, "draws": 200}),),
        "Looking forward": (Job("look_ahead", {"variable": "<i>wage", "margin": 20.0}),),
        "Repeated sampling": (Job("repeated_sampling", {**asked, "n": 60, "repetitions": 5}, "table", "population"),),
        "Sensitivity": (
            Job(
                "sweep",
                {**asked, "over": {"alpha": [1, 5, 25]}, "threshold": 600.0, "draws": 200},
                priors={"prior": "=prior"},
            ),
        ),
    }
    return Analysis(
        "<u>survey.csv",
        data,
        steps=(Step("bin", "age", numbers=(40,), name="band"),),
        design=Design("region", {"Capital": 900.0, "North": 800.0, "South": 700.0, "Islands": 600.0}),
        tables={"area sizes": pd.DataFrame({"label": HOSTILE, "N": 500}), "population": data},
        priors={named.name: named for named in priors},
        jobs=jobs,
        settings={"question.by": ["label"], "question.seed": 9},
    )


@pytest.fixture(scope="module")
def analysis():
    return whole_analysis()


def tables(analysis):
    return [analysis.run(job).table for jobs in analysis.jobs.values() for job in jobs]


def assert_same_numbers(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_a_reopened_analysis_is_whole_and_gives_the_same_numbers(analysis):
    reopened = fp.open_analysis(saved.save_analysis(analysis))
    for name in ("name", "steps", "design", "priors", "jobs", "settings"):
        assert getattr(reopened, name) == getattr(analysis, name)
    assert_same_numbers(tables(reopened), tables(analysis))


def test_files_of_format_1_still_open():
    old = fp.open_analysis(FIXTURES / "version-1.finpop")
    found = tables(old)
    assert len(found) == 9 and found[0]["estimate"][0] == pytest.approx(745.808543)
    assert [named.draft for named in old.priors.values()] == [False] * 4 + [True]
    assert fp.import_priors(FIXTURES / "version-1-priors.json") == list(old.priors.values())


def test_an_analysis_saved_without_data_holds_no_rows(analysis):
    content = saved.save_analysis(analysis, with_data=False)
    reopened = fp.open_analysis(content)
    assert reopened.data is None and list(reopened.tables) == ["area sizes"]
    assert len(zipfile.ZipFile(io.BytesIO(content)).namelist()) == 2
    assert_same_numbers(
        [replace(reopened, data=analysis.data).run(analysis.jobs["Estimates"][1]).table], tables(analysis)[1:2]
    )


def edited(analysis, change):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(saved.save_analysis(analysis))) as source, zipfile.ZipFile(out, "w") as copy:
        members = {name: source.read(name) for name in source.namelist()}
        record = json.loads(members[saved.MANIFEST])
        change(record, members)
        for name, content in {**members, saved.MANIFEST: json.dumps(record)}.items():
            copy.writestr(name, content)
    return out.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda record, _: record.update(version=saved.VERSION + 1), "newer finpop"),
        (lambda record, _: record.pop("design"), "design: Field required"),
        (lambda record, _: record.update(data="../secret"), "invalid name"),
        (lambda record, members: members.update({record["data"]: b"other"}), "missing or altered"),
        (lambda record, _: record["jobs"]["Estimates"][0].update(function="eval"), "not a known function"),
        (lambda record, _: record["priors"][3]["parameters"].update(rho=[[1, 2]]), "rho"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(analysis, change, message):
    with pytest.raises(fp.InputError, match=message):
        fp.open_analysis(edited(analysis, change))


def test_a_truncated_or_foreign_file_is_refused(analysis):
    for content in (saved.save_analysis(analysis)[:-40], b"", b"a,b\n1,2\n"):
        for opener in (fp.open_analysis, fp.import_priors):
            with pytest.raises(fp.InputError, match="damaged"):
                opener(content)


def test_a_draft_is_never_used(analysis):
    with pytest.raises(fp.InputError, match="'draft' is a draft"):
        analysis.run(Job("bayes_linear", {"variable": "sex", "statistic": "proportion"}, priors={"prior": "draft"}))


def test_the_script_reproduces_the_numbers(analysis, tmp_path):
    (tmp_path / script.SAVED_AS).write_bytes(saved.save_analysis(analysis))
    (tmp_path / "reproduce.py").write_text(script.script(analysis), encoding="utf-8")
    assert_same_numbers(
        [result.table for result in runpy.run_path(str(tmp_path / "reproduce.py"))["results"]], tables(analysis)
    )


def test_the_report_words_the_direct_figure_and_not_a_simulated_one():
    asked, pair = {"variable": "wage", "by": "sex"}, ("Men", "Women", "gap")
    jobs = tuple(Job(method, asked, comparison=pair) for method in ("direct", "predictive"))
    page = report.html_report(replace(fp.examples.wages(), jobs={"Comparison": jobs}))
    assert "is 11% (95% confidence: 7 to 16%)" in page and "The confidence that it is above 0 is over 99.9%" in page


def test_the_report_has_every_part_and_no_markup_of_the_users(analysis):
    page = report.html_report(analysis)
    body = page[page.index("<body>") :]
    for words in (
        *analysis.jobs,
        "within 4 strata",
        "Record of the elicitation",
        "(a draft, not used)",
        "Failed:",
        "seed = 9",
        "Martínez-Ovando",
        "numpy",
        "conclusion",
    ):
        assert words in body
    for markup in ("<b>x", "<i>wage", "<u>survey", "<script>alert", "</script>'''", "Not computed"):
        assert markup not in body


def test_labels_stay_text_in_spreadsheets(analysis):
    content = report.excel_report(analysis)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())
    rows = CalamineWorkbook.from_filelike(io.BytesIO(content)).get_sheet_by_name("1 Estimates").to_python()
    assert [row[1] for row in rows[1:7]] == sorted(HOSTILE)
    assert rows[1][3] == pytest.approx(tables(analysis)[0]["estimate"][0], rel=1e-15)
    lines = (
        exports.csv_bytes(pd.DataFrame({"=a": ["=1+1", "@x", "-5", "plain"], "b": -1.5}))
        .decode("utf-8-sig")
        .splitlines()
    )
    assert lines == ["'=a,b", "'=1+1,-1.5", "'@x,-1.5", "-5,-1.5", "plain,-1.5"]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("FINPOP_HOME", str(tmp_path))
    return tmp_path


def test_an_interrupted_autosave_leaves_the_last_good_one(analysis, home, monkeypatch):
    store = Autosave(TOKEN)
    store.save(analysis)

    def full(*_):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="no space"):
        store.save(replace(analysis, name="later"))
    assert Autosave(TOKEN).news().name == analysis.name
    assert Autosave("b" * 32).news() is None


def test_autosave_writes_a_table_once_and_can_forget(analysis, home, monkeypatch):
    store = Autosave(TOKEN)
    store.save(analysis)
    monkeypatch.delattr(saved, "packed")
    store.save(replace(analysis, settings={"question.seed": 3}))
    assert Autosave(TOKEN).news().settings == {"question.seed": 3}
    store.forget()
    assert not [path for path in home.rglob("*") if path.is_file()]


def test_a_damaged_autosave_is_set_aside_and_not_overwritten(analysis, home):
    store = Autosave(TOKEN)
    store.save(analysis)
    (store.folder / saved.MANIFEST).write_text("{ broken")
    with pytest.raises(fp.InputError, match="could not be restored"):
        Autosave(TOKEN).news()
    Autosave(TOKEN).save(Analysis())
    assert "{ broken" in [path.read_text() for path in home.rglob(saved.MANIFEST)]
