"""Lessons on what a sample can and cannot tell: its size, an outlier, biased selection, and honest intervals."""

from functools import lru_cache

import numpy as np
import pandas as pd

from finpop.presenting.charts import fans, look, studies
from finpop.simulation.repeated import repeated_sampling
from finpop.teaching import examples
from finpop.teaching.lessons.lesson import HEIGHT, HITS, SEEDS, Dial, Guess, Shown, fresh_generator, lesson, off_by
from finpop_core.estimators.results import Result
from finpop_core.estimators.small_area.eblup import eblup
from finpop_core.estimators.small_area.informative import informative
from finpop_core.studies.trajectory import trajectory


@lru_cache(maxsize=32)
def _growing(seed: int) -> Result:
    """Bell-shaped scores, and enough of them that one sample's margins stay close to the rule."""
    population = pd.DataFrame({"score": np.random.default_rng(0).normal(5000, 1000, 10_000)})
    return trajectory(population, "score", statistic="mean", method="direct", seed=seed)


@lesson(
    "More sample",
    "What does sampling more buy?",
    Dial("percent", "Percent of the population sampled", range(5, 101, 5), 20),
    Dial("seed", "Draw another sample", SEEDS, 1),
)
def sampling_more(percent: int, seed: int) -> Shown:
    growing = _growing(seed)
    times = percent // 5
    rows = growing.table.iloc[[0, times - 1]]
    first, now = margins = np.rint((rows["upper"] - rows["lower"]) / 2)
    left = now / first
    # Each margin is written beside the top of its interval.
    marks = look.ranges(
        rows[["lower", "upper", "upper"]],
        rows["sampled"],
        "Margins",
        look.GOOD,
        upright=True,
        mode="text",
        text=[f"<b> ±{each:.0f}</b>" for each in margins],
        textposition="middle right",
        cliponaxis=False,
        showlegend=False,
    )
    chart = fans.trajectories([growing], lines=(), play=False).add_trace(marks).update_layout(height=HEIGHT)
    takeaway = f"With 5% sampled, the margin of error is ±{first:.0f}."
    if percent > 5:
        takeaway += f" With {times} times the sample it is ±{now:.0f}, or {left:.0%} of that."
    reason = (
        "A margin shrinks as the square root of the sample, and faster as the census comes near. From 5% to "
        f"{percent}% that leaves {np.sqrt((100 / percent - 1) / 19):.0%} of it. One sample strays a little from that."
    )
    question = f"With 5% sampled the margin is ±{first:.0f}. How much of it is left with {percent}%?"
    choices = {"Under a quarter": 0.25, "A quarter to a half": 0.5}
    return Shown(chart, takeaway, reason, Guess.of(question, left, choices, "Half or more"))


@lesson(
    "Too narrow",
    "Why are the published algorithm's intervals too narrow?",
    Dial("fraction", "Percent of the population sampled", (5, 10, 25, 50, 80), 5),
)
def narrow_intervals(percent: int) -> Shown:
    study = repeated_sampling(
        examples.paper_population().rename(columns={"y": "income"}),
        "income",
        statistic="total",
        n=20 * percent,
        methods=("published", "predictive"),
        design="stratified",
        strata="planned",
        repetitions=30,
        draws=400,
    )
    published, urn = study.table["coverage"]
    return Shown(
        studies.hits_and_misses(study).update_layout(height=HEIGHT),
        f"Of 30 intervals that each claim 95%, the published algorithm's hold the truth {published:.0%} of the time, "
        f"and finpop's predictive ones {urn:.0%}.",
        "The published algorithm treats the sample's histogram as if it were the population's. finpop lets that be "
        "uncertain too. The less is left unsampled, the less the difference matters.",
        Guess.of(
            f"With {percent}% sampled, how many of the published algorithm's 95% intervals hold the truth?",
            published,
            *HITS,
        ),
    )


@lesson(
    "One outlier",
    "What does one outlier do to a weighted (Horvitz-Thompson) total?",
    Dial("times", "The outlier, in times the average", (1, 10, 30, 100, 300), 100),
    Dial("caught", "Sample size, of 2,000", (50, 100, 200, 500, 1000), 200),
)
def one_outlier(times: int, n: int) -> Shown:
    values = examples.paper_population()["y"].to_numpy(copy=True)
    rng = fresh_generator()
    values[0] = times * values.mean()
    N = len(values)
    rows = np.array([rng.choice(N, n, replace=False) for _ in range(2000)])
    errors = 100 * (values[rows].mean(axis=1) / values.mean() - 1)
    caught = (rows == 0).any(axis=1)
    edges = np.histogram_bin_edges(errors, 60)
    with_it = errors[caught]
    without_it = errors[~caught]
    high = with_it.mean()
    traces = [
        look.histogram(without_it, edges, "Outlier not sampled", look.GOOD),
        look.histogram(with_it, edges, "Outlier sampled", look.BAD),
    ]
    takeaway = (
        f"The {caught.mean():.0%} of samples that catch the outlier count it {N / n:.0f} times, and are "
        f"{off_by(high, '%')} on average. The rest are {off_by(without_it.mean(), '%')}."
    )
    x = look.axis("Error in the estimated total", ticksuffix="%")
    y = look.axis("Samples, of 2,000")
    truth = [look.rule(0, label="True total")]
    return Shown(
        look.figure(traces, takeaway, HEIGHT, xaxis=x, yaxis=y, barmode="stack", bargap=0.05, shapes=truth),
        takeaway,
        "The estimate is right on average over all samples, which is little comfort for the one that you have.",
        Guess.of(
            f"One unit of 2,000 is {times} times the average. How far off is a sample of {n:,} that catches it?",
            abs(high),
            {"Under 5%": 5, "5 to 25%": 25},
            "25% or more",
        ),
    )


@lesson(
    "Biased selection",
    "What if larger schools and keener pupils are more likely to be sampled?",
    Dial("strength", "How strongly selection follows the score", (0.0, 0.25, 0.5, 0.75, 1.0, 1.25, 1.5), 1.0),
    Dial("schools", "Draw another sample", SEEDS, 1),
)
def informative_selection(strength: float, seed: int) -> Shown:
    population = examples.pupil_population(seed, strength)
    sample = examples.pupil_sample(population, seed + 1000)
    schools = population.groupby("school")["score"]
    asked = {"area": "school", "sizes": schools.size(), "replicates": 0}
    plain = eblup(sample, "score", **asked)
    weighted = informative(sample, "score", area_weight="school_weight", unit_weight="pupil_weight", **asked)
    kinds = np.where(plain.table["sampled"], "Sampled schools", "Unsampled schools")
    box = {"type": "box", "x": kinds, "boxpoints": "all", "pointpos": 0, "boxmean": True, "marker_size": 4}
    traces = []
    biases = []
    for name, result in (("Ignoring the design", plain), ("Using the weights", weighted)):
        errors = result.table["estimate"] - schools.mean().to_numpy()
        traces.append({**box, "y": errors, "name": name, "marker_color": look.colour_of(result)})
        biases.append(errors.mean())
    ignoring, corrected = biases
    takeaway = (
        f"Ignoring how schools and pupils were chosen, the estimates are {off_by(ignoring, ' points')} on average. "
        f"Using the weights, they are {off_by(corrected, ' points')}."
    )
    y = look.axis("Estimate minus true mean score")
    return Shown(
        look.figure(
            traces, takeaway, HEIGHT, xaxis=look.axis(), yaxis=y, boxmode="group", shapes=[look.rule(0, False)]
        ),
        takeaway,
        "When the chance of being sampled follows the outcome, a larger sample does not cure the bias."
        if strength
        else "Selection has nothing to do with the scores, so there is no bias to correct. What is left is chance.",
        Guess.of(
            "Scores average 500. If we ignore how the sample was chosen, the schools' estimates will be ...",
            ignoring,
            {"Over 10 points too low": -10, "Within 10 points": 10},
            "Over 10 points too high",
        ),
    )
