"""The main comparisons with R survey 4.1, on the California schools that ship with finpop. The figures are R's."""

import pytest

import finpop_core as fp

TYPES = {"E": 4421, "H": 755, "M": 1018}


def jackknife():
    """as.svrepdesign(type = "JK1"): each replicate leaves out one of the 15 districts."""
    frame = fp.examples.school_file("clustered")
    columns = {f"r{each}": frame["pw"] * (frame["dnum"] != each) * 15 / 14 for each in frame["dnum"].unique()}
    return fp.Survey(frame.assign(**columns), weight="pw", replicates=fp.Replicates(list(columns), "jk1"))


@pytest.fixture(scope="module")
def surveys(schools, districts):
    totals = {"stype": TYPES, "api99": 3_914_069}
    return {
        "stratified": schools,
        "clustered": districts,
        "jackknife": jackknife(),
        "post-stratified": fp.calibrate(districts, {"stype": TYPES}),
        "linear": fp.calibrate(districts, totals, "linear"),
        "logit": fp.calibrate(districts, totals, "logit", bounds=(0.6, 2)),
        "jackknife, linear": fp.calibrate(jackknife(), totals, "linear"),
    }


@pytest.mark.parametrize(
    ("design", "statistic", "by", "domain", "estimate", "se"),
    [
        ("stratified", "total", None, "All", 3687177.53243828, 114641.71610078),
        ("stratified", "mean", None, "All", 662.287363159321, 9.40894080278458),
        ("stratified", "ratio", None, "All", 1.05226054621825, 0.00364392223084347),
        ("stratified", "total", "stype", "H", 997128.525190353, 69239.3959522505),
        ("stratified", "total", "awards", "No", 1627217.13229561, 144256.009860627),
        ("stratified", "mean", "awards", "Yes", 678.422405614438, 11.8566309874443),
        ("clustered", "total", None, "All", 3404940.13452911, 932235.027041215),
        ("clustered", "mean", "stype", "M", 631.44, 31.6094652272455),
        ("clustered", "ratio", "awards", "No", 1.0195626095783, 0.00662078983382166),
        ("jackknife", "mean", None, "All", 644.169398907104, 26.5997137220989),
        ("jackknife", "mean", "awards", "No", 625.415094339623, 37.5413543771871),
        ("post-stratified", "mean", "awards", "No", 624.524847002596, 30.989311378785),
        ("linear", "mean", None, "All", 665.30907116578, 3.44175311640481),
        ("linear", "mean", "awards", "Yes", 675.764051605415, 7.28901315124838),
        ("logit", "mean", "awards", "No", 643.699796909793, 14.5221690245845),
        ("jackknife, linear", "mean", "awards", "No", 642.71455032677, 20.1654306881263),
    ],
)
def test_an_estimate_and_its_standard_error_are_rs(surveys, design, statistic, by, domain, estimate, se):
    variable = "enroll" if statistic == "total" else "api00"
    denominator = "api99" if statistic == "ratio" else None
    result = fp.direct(surveys[design], variable, by, statistic, denominator=denominator)
    found = result.table.iloc[result.row(domain)]
    # R stops calibrating when the totals are met to 1e-7.
    tolerance = 1e-6 if surveys[design].calibration else 1e-8
    assert (found["estimate"], found["se"]) == pytest.approx((estimate, se), rel=tolerance)


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ("clustered", (5.0258756379809, 1.71200283432056, 23.9680396804879, 0.0187868950864217)),
        ("jackknife", (4.47543642021165, 1.66306456209, 23.28290386926, 0.0282430907126044)),
    ],
)
def test_rao_and_scotts_f_is_rs(surveys, design, expected):
    table = fp.association(surveys[design], "stype", "awards").table
    assert table.loc[0, ["statistic", "df1", "df2", "p"]].tolist() == pytest.approx(expected, rel=1e-6)
