"""Known figures as people type them."""

import itertools

import numpy as np
import pandas as pd
import pytest

import finpop_core as fp
from finpop.reading.codebook import Variable
from finpop.reading.known import known_counts, known_means

NAMES = ["Åland", "Côte-Nord", "South East"]
SAMPLE = pd.DataFrame({"area": NAMES * 10, "employed": [0, 1] * 15, "income": np.arange(1000.0, 1030)})
CODES = Variable("Area", dict(enumerate(NAMES, 1)))


def counts(text, encoding="utf-8", sample=SAMPLE):
    return known_counts(fp.read_table(text.encode(encoding)).frame, sample, "area", CODES, np.full(30, 200.0))


@pytest.mark.parametrize("labels", [NAMES, ["ALAND", "cote – nord", "south  east"], ["1", "02", "3"]])
@pytest.mark.parametrize("total", ["Total", "Whole country"])
@pytest.mark.parametrize("heading", ["area", "Region"])
def test_labels_totals_and_headings_are_understood_wherever_they_stand(labels, total, heading):
    for place, (separator, encoding), figure in itertools.product(
        range(4), ((",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")), ("N", "2021")
    ):
        rows = list(zip(labels, (1200, 2300, 2600), strict=True))
        rows.insert(place, (total, 6100))
        known = counts("".join(f"{a}{separator}{b}\n" for a, b in [(heading, figure), *rows]), encoding)
        assert known.table.to_numpy().tolist() == [[NAMES[0], 1200], [NAMES[1], 2300], [NAMES[2], 2600]]
        assert not known.question and known.beside.iloc[:, 1].tolist() == [2000] * 3


def test_a_label_finds_its_code_in_a_column_of_codes():
    known = counts(
        "area,N\nÅland,2000\nSouth East,2000\nCôte-Nord,2100\n", sample=pd.DataFrame({"area": [1, 2, 3] * 10})
    )
    assert known.table["area"].tolist() == ["1", "3", "2"]


def test_figures_that_the_sample_speaks_against_are_questioned():
    assert counts("area,N\n1,1.200\n2,2.350\n3,2.600\n").in_thousands
    assert "weights to 6,000" in counts("area,N\n1,120000\n2,230000\n3,260000\n").question
    assert not counts("area,N\n1,28%\n2,49%\n3,22%\n").question
    means = known_means(
        fp.read_table(b"Area,Employed,income\n1,45%,1.01\n2,60%,1.02\n3,1%,1.03\n").frame, SAMPLE, "area", CODES
    )
    assert means.table["employed"].tolist() == [0.45, 0.6, 0.01] and "'income'" in means.question


@pytest.mark.parametrize("shares", [(28, 49, 22), (28, 50, 22), (0.28, 0.49, 0.22)])
def test_rounded_shares_are_shares_however_few_the_rows(shares):
    totals = {"area": dict(zip(NAMES, shares, strict=True))}
    survey = fp.Survey(SAMPLE.assign(w=200.0), weight="w")
    assert fp.calibrate(survey, totals).population == pytest.approx(6000)
    assert fp.calibrate(survey, totals, size=18_000).weights[0] == pytest.approx(1800 * shares[0] / sum(shares))
    if sum(shares) > len(SAMPLE):
        assert "taken_as_counts" in [note.code for note in fp.calibrate(SAMPLE, totals).notes]
    with pytest.raises(fp.InputError, match="like shares or percentages"):
        fp.calibrate(pd.concat([SAMPLE] * 4, ignore_index=True), totals)


def test_from_python_a_total_among_the_areas_and_percentages_for_a_yes_or_no_are_refused():
    sizes = dict.fromkeys(NAMES, 2000)
    with pytest.raises(fp.InputError, match="'Country' is the sum of all the others"):
        fp.eblup(SAMPLE, "income", area="area", sizes={"Country": 6000, **sizes})
    means = pd.DataFrame({"area": NAMES, "employed": [45, 60, 50]})
    with pytest.raises(fp.InputError, match="Write 45% as"):
        fp.eblup(SAMPLE, "income", area="area", sizes=sizes, covariates=["employed"], means=means)


def test_the_labels_may_stand_in_another_column_than_the_one_named_like_the_samples():
    typed = pd.DataFrame({"area": ["A1", "A2", "A3"], "name": NAMES, "income": [1010.0, 1015, 1020]})
    means = known_means(typed, SAMPLE, "area", Variable())
    assert means.table.to_dict("list") == {"area": NAMES, "income": [1010, 1015, 1020]}
    assert "the table's own 'area' is left out" in means.notes[-1]
