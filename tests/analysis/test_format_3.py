"""Saved format 3: its committed files open whole."""

import pytest

import finpop as fp
from finpop.analysis.declared_design import Design
from finpop.workshop import outcome, practice
from tests.analysis.test_keeping import FIXTURES


def test_the_committed_analysis_opens_whole_with_the_numbers_it_had():
    kept = fp.open_analysis(FIXTURES / "version-3.finpop")
    assert kept.design == Design(("h", "school"), weight="w", weight_scale=2.0) and kept.design.proposed
    found = [figure for [job] in kept.jobs.values() for figure in kept.run(job).table[["estimate", "se"]].iloc[0]]
    assert found == pytest.approx([123.72986, 2.487142, 120.269383, 2.909336])
    assert "1 of 2 ranges" in practice.summary(kept.meeting) and kept.meeting.topics[1].answers[2].declined
    assert list(outcome.updated(kept.priors, kept.meeting, kept.meeting)) == ["silent", *list(kept.priors)[:-1]]
    assert fp.import_priors(FIXTURES / "version-3-priors.json") == list(kept.priors.values())
