"""Lessons on the design: weights, clusters, calibration, and planned and unplanned groups."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from finpop.presenting.charts import look, studies
from finpop.simulation.repeated import SIZE_CLASSES
from finpop.simulation.sampler import inclusion_probabilities, systematic
from finpop.teaching.lessons.lesson import HEIGHT, HITS, Dial, Guess, Shown, fresh_generator, lesson, off_by
from finpop_core.design.survey import Survey
from finpop_core.design.weighting import calibrate
from finpop_core.estimators.direct.estimator import direct

SAMPLES = 50
_weighted = partial(Survey, weight="weight")


class Score(NamedTuple):
    """Over some samples: the share of intervals that hold the truth, and the average error and margin."""

    hit: float
    error: float
    margin: float


def _two_ways(
    frames: Iterable[pd.DataFrame], ways: Mapping[str, Callable[[pd.DataFrame], Survey]], truth: float, variable: str
) -> tuple[go.Figure, Score, Score]:
    """The same samples under two declared designs: the chart, and each one's score."""
    frames = list(frames)
    tables = {}
    scores = []
    for name, declared in ways.items():
        table = pd.concat([direct(declared(frame), variable, interval="classical").table for frame in frames])
        lower, estimate, upper = table[look.ENDS].to_numpy().T
        hit = (lower <= truth) & (truth <= upper)
        share = hit.mean()
        tables[f"{name}: {share:.0%} hit"] = table.assign(hit=hit, truth=truth)
        scores.append(Score(share, error=estimate.mean() - truth, margin=(upper - estimate).mean()))
    first, second = scores
    return studies.coverage(tables, look.axis(f"Mean {variable}")).update_layout(height=HEIGHT), first, second


@lesson(
    "Weights",
    "Why do weights matter?",
    Dial("likelier", "How many times likelier a townsperson is to be sampled", (1, 1.5, 2, 3, 5, 10), 3),
    Dial("people", "Sample size", (50, 100, 200, 500, 2000), 200),
)
def weights_matter(likelier: float, n: int) -> Shown:
    rng = fresh_generator()
    town = np.arange(50_000) < 15_000
    income = rng.normal(np.where(town, 700, 500), 120)
    chance = inclusion_probabilities(np.where(town, likelier, 1), n)
    people = pd.DataFrame({"income": income, "weight": 1 / chance})
    chart, plain, weighted = _two_ways(
        (people.iloc[systematic(chance, rng)] for _ in range(SAMPLES)),
        {"No weights": partial(Survey, sizes=len(people)), "Weights": _weighted},
        income.mean(),
        "income",
    )
    return Shown(
        chart,
        f"Without weights the mean is {off_by(plain.error)}, and {plain.hit:.0%} of {SAMPLES} intervals hold "
        f"the truth. With weights it is {off_by(weighted.error)}, and {weighted.hit:.0%} do.",
        f"Townspeople earn more. They are 30% of the population, and {chance[town].sum() / n:.0%} of the sample. "
        "A weight of one over the chance of being sampled gives each their due. More sample does not.",
        Guess.of(
            f"Townspeople earn more, and are {likelier:g} times as likely to be sampled. "
            "Without weights, how many 95% intervals hold the true mean?",
            plain.hit,
            *HITS,
        ),
    )


@lesson(
    "Clusters",
    "Why do clusters matter?",
    Dial("alike", "Percent of the variance that lies between schools", (0, 2, 5, 10, 20, 40), 20),
    Dial("each", "Pupils from each school, of 400 in all", (2, 5, 10, 20, 40), 20),
)
def clusters_matter(alike: int, each: int) -> Shown:
    rng = fresh_generator()
    n = 400
    truth = 500
    school = np.arange(n) // each
    rho = alike / 100
    scores = (rng.normal(rng.normal(truth, 100 * rho**0.5, n)[school], 100 * (1 - rho) ** 0.5) for _ in range(SAMPLES))
    chart, plain, declared = _two_ways(
        (pd.DataFrame({"score": own, "school": school, "weight": 1e4}) for own in scores),
        {
            "Schools ignored": _weighted,
            "Schools declared": partial(_weighted, cluster="school"),
        },
        truth,
        "score",
    )
    schoolmates = each - 1
    effect = 1 + schoolmates * rho
    return Shown(
        chart,
        f"Ignoring the schools gives a margin of ±{plain.margin:.0f}, and {plain.hit:.0%} of {SAMPLES} intervals "
        f"hold the truth. Declaring them gives ±{declared.margin:.0f}, and {declared.hit:.0%} do.",
        "As far as pupils of one school are alike, each tells less that is new. The design effect is 1 + "
        f"{schoolmates} × {rho:g} = {effect:.1f}, so these 400 pupils are worth {n / effect:.0f} chosen one by one.",
        Guess.of(
            f"We test {each} pupils in each of {n // each} schools, and treat them as 400 separate draws. "
            "How many 95% intervals hold the true mean?",
            plain.hit,
            *HITS,
        ),
    )


@lesson(
    "Calibration",
    "What does knowing one population total buy?",
    Dial("related", "Correlation of income with last year's", (0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95), 0.8),
)
def calibration_buys(correlation: float) -> Shown:
    rng = fresh_generator()
    N = 50_000
    n = 200
    before, own = rng.standard_normal((2, N))
    unshared = (1 - correlation**2) ** 0.5
    income = 600 + 120 * (correlation * before + unshared * own)
    people = pd.DataFrame({"income": income, "before": 580 + 120 * before, "weight": N / n, "one": 1.0})
    totals = people[["one", "before"]].sum().to_dict()
    chart, plain, calibrated = _two_ways(
        (people.iloc[rng.choice(N, n, replace=False)] for _ in range(SAMPLES)),
        {
            "As sampled": _weighted,
            "Calibrated": lambda own: calibrate(_weighted(own), totals, method="linear"),
        },
        income.mean(),
        "income",
    )
    left = calibrated.margin / plain.margin
    return Shown(
        chart,
        f"Calibration takes the margin from ±{plain.margin:.1f} to ±{calibrated.margin:.1f}. "
        f"Without it, that margin would need {n / left**2:,.0f} people in place of {n}.",
        "The weights are adjusted until the sample gives last year's known total. That removes the part of the error "
        f"that the two years share, and leaves √(1 − {correlation:g}²) = {unshared:.0%} of it.",
        Guess.of(
            f"We know last year's total, and the two years' incomes have a correlation of {correlation:g}. "
            "How much of the margin is left after calibration?",
            left,
            {"Under half": 0.5, "50 to 80%": 0.8},
            "80% or more",
        ),
    )


@lesson(
    "Unplanned groups",
    "What does it cost not to have planned for a group?",
    Dial("share", "The group's percent of the population", range(5, 96, 5), 20),
    Dial("size", "Sample size", (100, 200, 500, 1000, 2000), 500),
)
def unplanned_cost(percent: int, n: int) -> Shown:
    rng = fresh_generator()
    N = 100_000
    inside = n * percent // 100
    frame = pd.DataFrame({"income": rng.gamma(8, 100, n), "group": np.where(np.arange(n) < inside, "Group", "Others")})
    surveys = Survey(frame, "group", {"Group": N * inside / n, "Others": N * (1 - inside / n)}), Survey(frame, sizes=N)
    rows = pd.concat([direct(survey, "income", "group", "total").table[:1] for survey in surveys])
    planned, unplanned = rows["upper"] - rows["lower"]
    wider = unplanned / planned
    takeaway = f"The same {inside:,} people give an interval {wider:.1f} times as wide when the group is unplanned."
    ranges = look.ranges(rows[look.ENDS], [0, 1], "Total", look.GOOD)
    x = look.axis("The group's total income", showgrid=True)
    y = ["Planned: size known", "Unplanned: size unknown"]
    return Shown(
        look.figure([ranges], takeaway, HEIGHT - 60, xaxis=x, yaxis=look.label_axis(y)),
        takeaway,
        "How many belong to an unplanned group must be estimated too. Means suffer far less than totals.",
        Guess.of(
            f"A group is {percent}% of the population. If its size is unknown, the interval for its total is ...",
            wider,
            {"Under 1.5 times as wide": 1.5, "1.5 to 2.5 times": 2.5},
            "2.5 times or more",
        ),
    )


def table_two(follows: float, n: int, repetitions: int = 100) -> pd.DataFrame:
    """MARE and MCV by design, estimator and size class, for 12 regions whose households are sampled by their size.

    All repetitions make one survey, in which each has strata and domains of its own.
    """
    rng = fresh_generator()
    regions = 12
    sizes = np.rint(np.geomspace(500, 4500, regions)).astype(int)
    region = np.repeat(np.arange(regions), sizes)
    N = len(region)
    members = 1.0 + rng.poisson(1.3, N)
    income = 20_000 * members**follows * rng.lognormal(0, 0.4, N)
    truth = np.bincount(region, income)
    found = {}
    for design, stratum in (("planned", region), ("unplanned", 0 * region)):
        strata = [np.flatnonzero(stratum == each) for each in np.unique(stratum)]
        chances = [inclusion_probabilities(members[own], round(n * len(own) / N)) for own in strata]
        drawn = [own[systematic(p, rng)] for _ in range(repetitions) for own, p in zip(strata, chances, strict=True)]
        rows = np.concatenate(drawn)
        cell = np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
        frame = pd.DataFrame({"income": income[rows], "weight": 1 / np.concatenate(chances)[rows], "stratum": cell})
        frame["domain"] = cell // len(strata) * regions + region[rows]
        survey = Survey(frame, "stratum", weight="weight")
        known = pd.Series(np.tile(sizes, repetitions))
        for name, given in (("HT", None), ("Hájek", known[frame["domain"].unique()])):
            table = direct(survey, "income", "domain", "total", domain_sizes=given, interval="classical").table
            own = table["domain"].to_numpy(int) % regions
            scores = pd.DataFrame({"MARE": abs(table["estimate"] / truth[own] - 1), "MCV": table["cv"]})
            found[f"{name}, {design}"] = scores.groupby(own // 4).mean()
    return pd.concat(found)


@lesson(
    "Horvitz-Thompson or Hájek",
    "Horvitz-Thompson (HT) or Hájek: which total is better for a region?",
    Dial("follows", "How closely income follows household size (1 is in proportion)", (0, 0.25, 0.5, 0.75, 1), 0.25),
    Dial("households", "Households sampled", (500, 1000, 2000), 1000),
)
def two_estimators(follows: float, n: int) -> Shown:
    table = table_two(follows, n)
    plots = []
    for measure, title in (("MARE", "Actual error (MARE)"), ("MCV", "Reported error (MCV)")):
        bars = [
            look.bars(
                SIZE_CLASSES,
                100 * part[measure],
                name,
                look.tint(look.PALETTE[at % 2], 0.5 if at > 1 else 1),
                texttemplate="%{y:.0f}",
                textposition="outside",
                constraintext="none",
                cliponaxis=False,
            )
            for at, (name, part) in enumerate(table.groupby(level=0, sort=False))
        ]
        plots.append(look.Panel(title, bars))
    traces, layout, _ = look.panels(plots, look.axis("Size of the region"), look.axis(ticksuffix="%", matches="y"))
    # The minor regions, in the order of the table.
    ht_planned, hajek_planned, ht_unplanned, hajek_unplanned = table["MARE"][:, 0]
    takeaway = (
        f"In minor regions HT is off by {ht_planned:.0%} if they are planned, and by {ht_unplanned:.0%} if not. "
        f"Hájek is off by {hajek_planned:.0%} and {hajek_unplanned:.0%}."
    )
    return Shown(
        look.figure(traces, takeaway, HEIGHT, **layout),
        takeaway,
        "This is Lehtonen's Table 2, on synthetic households that are sampled by their size. Hájek uses the region's "
        "known size, so it hardly needs a plan. HT can win in a planned region, if income is in proportion to the "
        "chance of selection.",
        Guess.of(
            "In small regions that the sample was not planned for, HT's error is ...",
            ht_unplanned / hajek_unplanned,
            {"Smaller than Hájek's": 1, "Up to twice Hájek's": 2},
            "Over twice Hájek's",
        ),
    )
