import numpy as np
import pandas as pd
import pytest

from finpop.reading.arrays import tallied
from finpop.reading.non_answers import is_non_answer, non_answers

LIKERT = [1, 2, 3, 4, 5] * 10


@pytest.mark.parametrize(
    "label",
    [
        *(
            "-9. Refused",
            "Don’t know",
            "-1. Inapplicable",
            "N/A",
            "DK/NA",
            "Prefer not to say",
            "NIU (not in universe)",
        ),
        *("No sabe / No contesta", "NS/NC", "Não sabe", "Não se aplica", "Ne sait pas", "Refus", "Sans objet"),
        *("Weiß nicht", "Keine Angabe", "[-2] trifft nicht zu", "Non risponde", "Weet niet", "Затрудняюсь ответить"),
    ],
)
def test_a_label_that_means_no_answer_is_recognised(label):
    assert is_non_answer(label)


def test_a_real_answer_is_not():
    real = ["No", "None", "Other", "Nada", "Non", "Missing teeth", "Refused a job", "Yes / don't know when", "", "-"]
    assert not list(filter(is_non_answer, real))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*range(1, 10), 5, 77, 99], [77, 99]),
        ([*LIKERT, 7, 9], [7, 9]),
        ([*LIKERT, 8, 9], [8, 9]),
        ([*range(11), 66, 77, 88], [66, 77, 88]),
        ([*range(18, 91), 999, -9], [-9, 999]),
        ([*range(18, 91), *[99] * 9], [99]),
        ([*LIKERT, -1, -2, -8], [-8, -2, -1]),
        ([-2, -1, 0, 1, 2, -9], [-9]),
        ([-12.5, 3.2, 8, -999], [-999]),
        ([*np.linspace(1000, 80_000, 500), 999_999], [999_999]),
        ([*range(1, 10)] * 5, []),
        ([*range(101)], []),
        ([*range(18, 91), 99], []),
        ([1, 2, 3, 4, 6, 7] * 20, []),
        ([*range(-5, 30)], []),
        ([-1, 1] * 5, []),
        ([*range(16), 66], []),
        ([*range(999_000, 1_000_000)], []),
    ],
)
def test_codes_are_those_that_lie_apart_from_the_rest(values, codes):
    assert list(non_answers(np.array([*values, np.nan]), {})) == list(map(str, codes))


def test_ordinary_measurements_and_counts_are_seldom_doubted():
    rng = np.random.default_rng(5)
    makers = (
        lambda n: rng.poisson(1.8, n),
        lambda n: rng.normal(70, 10, n).round(),
        lambda n: rng.normal(3, 4, n).round(),
        lambda n: rng.integers(18, 95, n),
        lambda n: rng.lognormal(3, 0.6, n).round(),
    )
    doubted = [bool(non_answers(make(n), {})) for make in makers for n in (50, 500, 5000) for _ in range(40)]
    assert np.mean(doubted) < 0.03


def test_labels_outrank_values():
    values = np.array([*LIKERT, 6, 97, 99])
    assert non_answers(values, {6: "Can't choose", 97: "Other"}) == {"6": 1, "99": 1}
    scale = {-2: "Against", -1: "Rather against", 0: "Neither", 1: "Rather for", 2: "For", -6: "No interview"}
    assert non_answers(pd.array(["Against", "For", "No interview"], dtype="str"), scale) == {"No interview": 1}


def test_a_negative_code_beside_huge_amounts_is_found_without_counting_up_to_them():
    assert non_answers(np.array([-9, -9, 20_000, 35_000, 4e15]), {}) == {"-9": 2}


@pytest.mark.parametrize(
    "values", [[], [3], [-9, 2, 2, -1, 0, 0, 1, 1, 2, 2, 2, 3, 3], [-(2**63), 2**63 - 1, 0], [2**63 - 1] * 2]
)
def test_counting_codes_agrees_with_sorting_them(values):
    numbers = np.array(values, dtype=np.int64)
    assert np.array_equal(tallied(numbers), np.unique(numbers, return_counts=True))
