"""The variance engine against R survey 4.1, on the reference designs and on agencies' own files."""

import pandas as pd
import pytest

import finpop_core as fp
from finpop.reading.codebook import Codebook
from finpop.reading.roles import suggestion

TYPES, WIDE, API = {"E": 4421, "H": 755, "M": 1018}, {"No": 1072, "Yes": 5122}, 3_914_069


def reference_design(folder, case):
    frame = pd.read_csv(folder / f"{case.split()[0].removesuffix('.csv')}.csv")
    if case.startswith("two_stage"):
        return fp.Survey(frame, cluster=["dnum", "snum"], cluster_counts=["fpc1", "fpc2"])
    if case.startswith("one_stage"):
        survey = fp.Survey(frame, weight="pw", cluster="dnum", cluster_counts="fpc")
    else:
        method = case.split()[-1 if "read as" in case else 0]
        options = {"rho": 0.3} if method == "fay" else {"centre": "mean"} if "centred" in case else {}
        names = list(frame.filter(regex=r"^rw\d"))
        survey = fp.Survey(frame, weight="pw", replicates=fp.Replicates(names, method=method, **options))
    calibrations = {
        "post-stratified": ({"stype": TYPES}, {}),
        "linear": ({"stype": TYPES, "api99": API}, {"method": "linear"}),
        "raking": ({"stype": TYPES, "sch.wide": WIDE}, {"method": "raking"}),
        "logit": ({"stype": TYPES, "api99": API}, {"method": "logit", "bounds": (0.6, 2)}),
    }
    totals, options = next((each for name, each in calibrations.items() if name in case), (None, None))
    return fp.calibrate(survey, totals, **options) if totals else survey


def test_every_reference_design_is_matched(reference):
    expected = pd.read_csv(reference / "designs" / "expected.csv", keep_default_na=False)
    assert len(expected) == 65
    for name, rows in expected.groupby("case"):
        survey = reference_design(reference / "designs", name)
        for case in rows.itertuples():
            statistic, variables = case.statistic.split()
            variable, _, denominator = variables.partition("/")
            result = fp.direct(survey, variable, case.by or None, statistic, denominator=denominator or None)
            found = result.table.iloc[result.row(case.domain)]
            tolerance = 1e-6 if survey.calibration else 1e-8
            assert (found["estimate"], found["se"]) == pytest.approx((case.estimate, case.se), rel=tolerance), case


@pytest.mark.parametrize(
    ("file", "weight", "survey_name", "question", "expected"),
    [
        ("recs_2015.rda", "NWEIGHT", "2015", ("TOTALDOL",), (1859.39710128106, 15.5932812815123)),
        ("recs_2015.rda", "NWEIGHT", "2015", ("TOTALBTU", None, "total"), (9113851351215.08, 82261976904.5553)),
        ("lou_pums_microdata.rda", "PWGTP", "Community", ("AGE",), (51.3017394805926, 3.23674270797092)),
    ],
)
def test_an_agencys_replicates_are_noticed_and_give_its_figures(
    reference, file, weight, survey_name, question, expected
):
    frame = fp.read_table(reference / "public" / file).frame
    found = suggestion(frame, Codebook())
    assert found.keywords["weight"] == weight and survey_name in found.known
    survey = fp.Survey(frame, **found.keywords)
    assert fp.direct(survey, *question).table.loc[0, ["estimate", "se"]].tolist() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("file", "design", "question", "expected"),
    [
        (
            "every_cluster_taken",
            {"cluster": ["school", "pupil"], "cluster_counts": ["schools", "pupils"]},
            ("score",),
            (522.7, 6.80924),
        ),
        ("every_cluster_taken", {"cluster": "school", "cluster_counts": "schools"}, ("score",), (522.7, 6.80924)),
        ("zero_weights", {"strata": "region"}, ("hours",), (39.158589, 1.77306)),
        ("zero_weights", {"strata": "region"}, ("hours", None, "total"), (51383.9, 4667.6206)),
        ("negative_weight", {"strata": "region"}, ("hours",), (39.259161, 1.60728)),
        (
            "true_false_and_fractions",
            {"strata": "region", "fractions": "fraction"},
            ("smokes", None, "total"),
            (76, 18),
        ),
        (
            "true_false_and_fractions",
            {"strata": "region", "fractions": "fraction"},
            ("smokes", None, "proportion"),
            (0.304, 0.072),
        ),
        (
            "true_false_and_fractions",
            {"strata": "region", "fractions": "fraction", "subpopulation": "smokes"},
            ("age",),
            (44.912281, 3.84767),
        ),
    ],
)
def test_the_awkward_designs_are_matched(reference, file, design, question, expected):
    survey = fp.Survey(fp.read_table(reference.parent / "cases" / f"{file}.csv").frame, weight="weight", **design)
    assert fp.direct(survey, *question).table.loc[0, ["estimate", "se"]].tolist() == pytest.approx(expected, rel=4e-6)
