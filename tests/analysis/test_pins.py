"""Pinned results: kept, ordered, saved, computed again, and repeated by the script."""

import runpy
from dataclasses import replace

import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import pins, saved, script
from finpop.analysis.analysis import Job
from finpop.analysis.merging import merged
from finpop.presenting import contents
from finpop.workshop.named import NamedPrior

SIZES = pd.DataFrame({"group": ["Men", "Women"], "N": [30_000.0, 20_000.0]})
TOTAL = Job("direct", {"variable": "wage", "by": "sex", "statistic": "total"}, tables={"domain_sizes": "group sizes"})
TABLE = Job(
    "tabulate",
    {"variables": ["wage", "sex"], "by": ["region"], "method": "bayes_linear"},
    priors={"prior": {"wage": "view"}},
)


@pytest.fixture(scope="module")
def work():
    start = replace(
        fp.examples.wages(),
        jobs={},
        tables={"group sizes": SIZES},
        priors={"view": NamedPrior("view", fp.MomentPrior(500, 100))},
    )
    gap = Job("direct", {"variable": "wage", "by": "sex"}, comparison=("Men", "Women", "gap"))
    for title, job in (("Totals", TOTAL), ("'''\nTable", TABLE), ("Gap", gap)):
        start = pins.added(start, title, [job])
    return start


def estimates(analysis):
    return {
        part.title: [each.table["estimate"].tolist() for each in part.results] for part in contents.sections(analysis)
    }


def test_pins_are_titled_ordered_removed_and_put_back(work):
    first, second, third = pins.ordered(work)
    changed = pins.reworded(pins.moved(work, third, -2), second, " Wages ", "By region.")
    assert [(pin.title, pin.comment) for pin in pins.reported(changed)] == [
        ("Gap", ""),
        ("Totals", ""),
        ("Wages", "By region."),
    ]
    without = pins.removed(changed, first)
    assert list(without.tables) == ["group sizes"] and list(estimates(without)) == ["Gap", "Wages"]
    assert list(estimates(pins.restored(without, first, pins.alone(changed, first))).items()) == list(
        estimates(changed).items()
    )


def test_the_next_question_does_not_change_a_pin_and_a_pinned_result_is_reported_once(work):
    assert list(estimates(replace(work, jobs={"Estimates": (TOTAL,)}))) == list(estimates(work))
    later = estimates(
        replace(work, jobs={"Estimates": (TOTAL,)}, tables={**work.tables, "group sizes": SIZES.assign(N=9e4)})
    )
    assert later["Totals"] == estimates(work)["Totals"] != later["Estimates"]


def test_a_pin_follows_the_data_the_design_and_the_prior(work):
    before = estimates(work)
    doubled = estimates(
        pins.carried(work, replace(work, data=work.data.assign(wage=work.data["wage"] * 2), pins={}, tables={}))
    )
    assert doubled["Totals"][0] == pytest.approx([2 * each for each in before["Totals"][0]])
    sizes = dict.fromkeys(work.data["region"].unique(), 12_500.0)
    assert estimates(replace(work, design=type(work.design)("region", sizes)))["Gap"] != before["Gap"]
    rethought = estimates(replace(work, priors={"view": NamedPrior("view", fp.MomentPrior(900, 100))}))
    assert rethought["'''\nTable"] != before["'''\nTable"] and rethought["Gap"] == before["Gap"]


def test_a_pin_that_can_no_longer_be_computed_says_why_and_stops_nothing(work, tmp_path, capsys):
    broken = replace(work, priors={})
    assert [part.problems for part in contents.sections(broken)] == [
        [],
        ["There is no prior called 'view'. Choose another."],
        [],
    ]
    assert len(run_script(broken, tmp_path)) == 2 and "Not computed: There is no prior" in capsys.readouterr().out


def run_script(analysis, folder):
    (folder / script.SAVED_AS).write_bytes(saved.save_analysis(analysis))
    (folder / "reproduce.py").write_text(script.script(analysis), encoding="utf-8")
    return runpy.run_path(str(folder / "reproduce.py"))["results"]


def test_pins_are_saved_and_the_script_repeats_them_under_the_standard(work, tmp_path):
    strict = replace(work, settings={"publish.standard": "own", "publish.suppress_cv": 4.0})
    assert fp.open_analysis(saved.save_analysis(strict)).pins == work.pins
    expected = [each.table for part in contents.sections(strict) for each in part.results]
    assert expected[1]["estimate"].isna().any() and expected[1]["estimate"].notna().any()
    for found, table in zip(run_script(strict, tmp_path), expected, strict=True):
        pd.testing.assert_frame_equal(found.table, table)


def test_rows_of_data_are_never_copied_into_a_pin(work):
    study = Job("repeated_sampling", {"variable": "wage"}, "table", "population")
    pinned = pins.added(replace(work, tables={"population": work.data}, pins={}), "Study", [study])
    assert fp.open_analysis(saved.save_analysis(pinned, with_data=False)).tables == {}


def test_two_tabs_keep_each_others_pins(work):
    ours, theirs = (pins.added(work, title, [Job("direct", {"variable": title})]) for title in ("age", "wage"))
    assert {pin.title for pin in merged(work, ours, theirs).pins.values()} >= {"age", "wage"}


def test_a_saved_study_of_too_many_groups_is_refused_wherever_it_is_run():
    with pytest.raises(fp.InputError, match="the limit is 60"):
        fp.examples.wages().run(Job("trajectory", {"variable": "wage", "by": ["age", "sex"]}))
