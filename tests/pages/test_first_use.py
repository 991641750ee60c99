"""Start's examples, and what Estimate and Data offer, under Streamlit's test runner."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.analysis import saved
from finpop.analysis.analysis import Analysis, Design
from finpop.analysis.declared_design import joint_from_table
from finpop.workshop.meeting import Meeting
from tests.analysis.test_pins import run_script
from tests.pages.driving import assert_sound, press


def work(app):
    return app.session_state["_analysis"]


def shown(app):
    """The result of Estimate's first method."""
    assert_sound(app, "Estimate")
    return work(app).run(work(app).jobs["Estimates"][0])


def opened(app, analysis, page, **settings):
    app.session_state["_analysis"] = analysis
    for key, value in {"question.variable": "y", **analysis.settings, **settings}.items():
        app.session_state[key] = value
    return app.switch_page(f"pages/{page}.py").run()


def test_the_agency_like_file_has_labels_non_answers_and_replicates_that_match_its_hidden_design():
    example = fp.examples.agency()
    assert "Synthetic" in example.name and example.codebook()["HEALTH"].values[5] == "Very good"
    assert set(example.doubts()) == {"AGE", "HEALTH", "INSURED", "LIFESAT", "INCOME"}
    settled = example.with_steps(example.deciding(example.doubts(), True))
    cluster = np.arange(2400) // 40
    hidden = fp.Survey(settled.frame().assign(h=cluster // 2, c=cluster), "h", weight="FINALWT", cluster="c")
    ours, theirs = (fp.direct(each, "INCOME", statistic="total").table.se[0] for each in (settled.survey(), hidden))
    assert ours == pytest.approx(theirs, rel=1e-9)


def test_the_example_meeting_neither_replaces_ones_own_nor_follows_into_other_work(app):
    own = Meeting().with_experts(["Expert Z"])
    app.session_state["_analysis"] = Analysis(meeting=own)
    press(app, "A workshop in progress")
    assert work(app).meeting.synthetic and len(work(app).priors) > len(fp.examples.wages().priors)
    press(app, "Back to earlier work")
    assert work(app).meeting.experts == own.experts and not work(app).priors


def test_any_level_is_honoured_and_one_saved_as_a_fraction_still_holds(app):
    opened(app, fp.examples.schools(), "estimate", **{"question.level": 0.8})
    assert shown(app).level == 0.8 and "Seed" not in [each.label for each in app.number_input]
    assert shown(app.number_input(key="question.percent level").set_value(97.5).run()).level == 0.975


def test_joint_probabilities_give_the_variance_of_a_simple_random_sample(app):
    y, joint = np.array([3.0, 5, 9, 4, 14]), np.where(np.eye(5), 5 / 20, 5 * 4 / (20 * 19))
    sample = Analysis("a", pd.DataFrame({"y": y, "w": 4.0}), design=Design(weight="w"))
    opened(app, sample, "estimate", **{"question.statistic": "total", "options.variance": "sen_yates_grundy"})
    assert "needs the joint probabilities" in app.error[0].value
    app.file_uploader[0].set_value(("joint.csv", pd.DataFrame(joint).to_csv().encode(), "text/csv")).run()
    assert shown(app).table.se[0] ** 2 == pytest.approx(20**2 * (1 - 5 / 20) * y.var(ddof=1) / 5)
    bare = fp.read_table(pd.DataFrame(joint).to_csv(index=False, header=False).encode()).frame
    np.testing.assert_allclose(joint_from_table(bare, 5), joint)
    with pytest.raises(fp.InputError, match="has 5 rows and 3 columns"):
        joint_from_table(bare.iloc[:, :3], 5)


def test_a_crossed_margin_is_matched_saved_and_repeated_by_the_script(app, frame, tmp_path):
    cells = dict(zip(itertools.product("abc", (0, 1)), (900.0, 300.0, 1500.0, 700.0, 400.0, 200.0), strict=True))
    typed = {f"h / yes.{h} / {yes}.h / yes": count for (h, yes), count in cells.items()}
    typed |= {f"g.{g}.g": count for g, count in zip("pqr", (1000.0, 1000.0, 2000.0), strict=True)}
    settings = {f"design.totals of {key}, number in the population": count for key, count in typed.items()}
    settings |= {"design.matched": ["h", "yes", "g"], "design.crossed": ["h", "yes"]}
    opened(app, Analysis("a", frame, design=Design(weight="w")), "data", **settings)
    result = shown(app.switch_page("pages/estimate.py").run())
    reopened = fp.open_analysis(saved.save_analysis(work(app)))
    weighted = frame.assign(w=reopened.survey().weights)
    assert weighted.groupby(["h", "yes"])["w"].sum().to_dict() == pytest.approx(cells)
    assert weighted.groupby("g")["w"].sum().tolist() == pytest.approx([1000, 1000, 2000])
    pd.testing.assert_frame_equal(run_script(reopened, tmp_path)[0].table, result.table)
    opened(app, replace(reopened, settings={}), "data")
    assert work(app).design == reopened.design


def test_nothing_asks_about_strata_where_there_are_none(app, frame):
    def words():
        kinds = ("selectbox", "text_input", "number_input", "toggle", "button_group")
        controls = [each for kind in kinds for each in app.get(kind) if each.key != "options.variance"]
        return " ".join(f"{each.label} {getattr(each, 'options', '')}" for each in controls).lower()

    opened(app, Analysis("a", frame, design=Design(weight="w")), "estimate", **{"question.methods": ["bayes_linear"]})
    assert "all units are alike" in words() and "strat" not in words()
    app.button_group(key="question.source").set_value("summaries").run()
    assert "sample mean" in words() and "strat" not in words()
    press(app, "It was sampled in separate parts")
    assert "sample mean, part 2" in words()


@pytest.mark.parametrize("page", ["estimate", "tables", "trajectories", "data"])
def test_a_stratum_of_one_cluster_is_settled_with_one_click_wherever_it_is_met(app, page):
    y = np.random.default_rng(0).normal(10, 2, 130)
    data = pd.DataFrame({"h": np.arange(130) // 40, "c": np.arange(130) // 10, "w": 50.0, "y": y})
    analysis = Analysis(data=data, design=Design(strata="h", weight="w", cluster="c"))
    opened(app, analysis, page)
    assert not any("lonely=" in each.value for each in app.error)
    press(app, "Treat it cautiously")
    assert_sound(app, page)
    assert work(app).survey().lonely == "adjust" and not app.error
    assert "Treat it cautiously" not in [button.label for button in app.button]


@pytest.mark.parametrize("stated", [{"multipliers": True}, {"multipliers": False}, {"df": 2.0}, {"rscales": 0.5}])
def test_the_data_page_keeps_all_that_is_stated_of_the_replicates(app, stated):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0.5, 1.5, (40, 6)), columns=["y", "w", "a", "b", "c", "d"])
    design = Design(weight="w", replicates=fp.Replicates(["a", "b", "c", "d"], "bootstrap", **stated))
    assert_sound(opened(app, Analysis("a", data, design=design), "data"), stated)
    assert not app.error and work(app).design == design
