"""Lessons on an expert's opinion, and Figure 1 of the Bayes linear paper."""

import itertools
import math
from functools import cache

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from scipy import special, stats

from finpop.analysis.policies import USUAL_DOUBT
from finpop.presenting.charts import estimates, look, priors
from finpop.teaching.lessons.lesson import HEIGHT, Dial, Guess, Shown, lesson
from finpop.workshop.region import valid_range
from finpop_core.estimators.bayes_linear.estimator import bayes_linear
from finpop_core.estimators.bayes_linear.summary import Summary
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.moments import MomentPrior
from finpop_core.studies.sweeps import sweep

SIZES = (5, 10, 20, 50, 100, 200, 500)
SPREAD = 15
# That of Figure 1.
TRUE_SHARE = 0.238


@lesson(
    "Prior and data",
    "When the expert and the sample disagree, who wins?",
    Dial("worth", "Observations that the opinion is worth", (1, 2, *SIZES), 5),
    Dial("observed", "Sample size", SIZES, 10),
)
def prior_against_data(worth: int, n: int) -> Shown:
    prior = MomentPrior(60, SPREAD**2 / worth, SPREAD)
    summary = Summary(100_000, n, 75, SPREAD)
    result = bayes_linear(summary, "score", prior=prior)
    shown = (
        ("Prior", bayes_linear(Summary(100_000, 0, 0), "score", prior=prior), look.GREY, "dot"),
        ("Sample alone", bayes_linear(summary, "score", prior=MomentPrior(75, 1e12, SPREAD)), look.GOOD, "dash"),
        ("Result", result, look.colour_of(result), "solid"),
    )
    traces = [
        look.line(*curve, name, colour, dash, 3)
        for name, each, colour, dash in shown
        if (curve := estimates.density(each, 0))
    ]
    row = result.table.iloc[0]
    combined = row["estimate"]
    takeaway = (
        f"The prior says 60 and the sample says 75. The result is {combined:.1f}, "
        f"with {row['prior_weight']:.0%} of the weight on the prior."
    )
    conflict = " Here the two barely overlap, so the compromise suits neither, and finpop would warn you."
    return Shown(
        look.figure(traces, takeaway, HEIGHT, xaxis=look.axis("Mean score", range=[35, 95]), yaxis=look.LIKELY),
        takeaway,
        f"The opinion counts just as real observations would: {worth} against the sample's {n}."
        + (conflict if "conflict" in row["flag"] else ""),
        Guess.of(
            f"An opinion worth {worth} says 60, and a sample of {n} says 75. Where is the result?",
            combined,
            {"Under 66": 66, "66 to 69": 69},
            "69 or more",
        ),
    )


def _doubted_error(worth: int, wrong: int, n: float) -> float:
    """The root mean squared error when the sample may overrule the opinion, over the sample means that may arise."""
    nodes, chances = special.roots_hermitenorm(60)
    variance = SPREAD**2
    sampling_variance = variance / n
    sampled = np.sqrt(sampling_variance) * nodes
    foreseen = variance / worth + sampling_variance
    sound = stats.norm.logpdf(sampled, wrong, np.sqrt(foreseen))
    # As in the estimators, its rival is centred on the sample, and is worth one observation.
    unsound = stats.norm.logpdf(0, 0, np.sqrt(foreseen + variance))
    trust = special.expit(sound - unsound - special.logit(USUAL_DOUBT))
    error = sampled + trust * worth / (worth + n) * (wrong - sampled)
    return float(np.sqrt(np.average(error**2, weights=chances)))


@lesson(
    "An opinion's worth",
    "What is an opinion worth, if it may be wrong?",
    Dial("claimed", "Observations that the expert claims it is worth", SIZES[:5], 20),
    Dial("wrong", "Points by which the expert is wrong", range(13), 2),
    Dial("surveyed", "Sample size", SIZES, 20),
)
def opinion_worth(worth: int, wrong: int, n: int) -> Shown:
    smallest, *_, largest = SIZES
    sizes = np.union1d(np.geomspace(smallest, largest, 50), [n])
    # Root mean squared errors of the sample's mean, and of its blend with the opinion at a weight of k / (k + n).
    weight = worth / (worth + sizes)
    alone = SPREAD / np.sqrt(sizes)
    blended = np.hypot((1 - weight) * alone, weight * wrong)
    doubted = np.array([_doubted_error(worth, wrong, size) for size in sizes])
    here = sizes.searchsorted(n)
    before = alone[here]
    after = blended[here]
    gained = round((SPREAD / after) ** 2) - n
    traces = [
        look.line(sizes, alone, name="Sample alone", colour=look.GOOD, dash="dash", width=3),
        look.line(sizes, blended, "Opinion at its word", look.GREEN, width=3),
        look.line(sizes, doubted, name="Sample may overrule it", colour=look.VERMILION, dash="dot", width=3),
    ]
    effect = "worth no"
    if gained:
        effect = f"as good as {gained:,} more" if gained > 0 else f"as bad as losing {-gained:,}"
    takeaway = (
        f"With {n} sampled, the opinion takes the typical error from {before:.1f} points to {after:.1f}. "
        f"That is {effect} observation{'' if abs(gained) == 1 else 's'}."
    )
    x = look.log_axis("Sample size", smallest, largest)
    y = look.axis("Typical error (RMSE)", rangemode="tozero")
    return Shown(
        look.figure(traces, takeaway, HEIGHT, xaxis=x, yaxis=y, shapes=[look.rule(n, label="Your sample")]),
        takeaway,
        f"Scores spread by {SPREAD} points, so to claim a worth of {worth} is to claim an error of about "
        f"{SPREAD / worth**0.5:.1f}. An expert who is that good helps most in a small sample. One who is much worse "
        "does harm, until the sample outweighs them. Letting the sample overrule the opinion gives up part of the "
        f"help, and limits the harm: here the typical error is then {doubted[here]:.1f}.",
        Guess.of(
            f"Scores spread by {SPREAD} points. An expert who is {wrong} off is counted as {worth} observations. "
            f"Does that help a sample of {n}?",
            before / after,
            {"It harms": 0.95, "It hardly matters": 1.05},
            "It helps",
        ),
    )


@lesson(
    "Clashing beliefs",
    "Why can't I believe what I like about my doubts?",
    Dial("own", "One bus rider makes another more likely (Bus with Bus)", [at / 100 for at in range(1, 100)], 0.2),
    Dial(
        "between", "One bus rider makes a driver more likely (Bus with Car)", [at / 100 for at in range(-50, 51)], -0.08
    ),
)
def incoherent_beliefs(own: float, between: float) -> Shown:
    prior = CategoricalPrior((0.5, 0.3, 0.2), ((own, between), (between, 0.1)), ("Bus", "Car", "Bike"))
    check = prior.check()
    coherent = check.ok
    bus_with_car = (0, 1)
    chart = priors.region(prior, (0, 0), bus_with_car)
    chart.update_layout(height=HEIGHT, xaxis_automargin=True, yaxis_automargin=True)
    room = "No value of the second can mend this."
    if ends := valid_range(prior, bus_with_car):
        least, most = ends
        low = math.ceil(100 * least) / 100
        high = math.floor(100 * most) / 100
        if low <= high:
            room = f"Given the first, the second must lie from {low:.2f} to {high:.2f}."
    return Shown(
        chart,
        f"The beliefs {own:.2f} and {between:.2f} {'fit together' if coherent else 'cannot be held together'}. {room}",
        "Half go by bus, 30% by car and 20% by bike. Shares add to 100%, so doubt about one is doubt about the others. "
        + ("" if coherent else check.failures[-1].detail),
        Guess(
            f"Half go by bus, 30% by car and 20% by bike. Can one person believe both {own:.2f} and {between:.2f}?",
            ("Yes", "No"),
            "Yes" if coherent else "No",
        ),
    )


def figure_one_table() -> pd.DataFrame:
    """Section 4.2 of the paper: |estimate - p| / estimate, for p = 0.238 and a sample share of 0.2614."""
    over = {"m1": (0.1, 0.4, 0.7, 0.9), "rho1,1": (0.01, 0.25, 0.5, 0.75, 0.9)}
    prior = CategoricalPrior((0.5, 0.5), ((0.5,),))
    parts = []
    for N, f in itertools.product((1500, 15288), (0.01, 0.1)):
        summary = Summary(N, counts={"first": 0.2614 * f * N, "second": 0.7386 * f * N})
        study = sweep(summary, over=over, statistic="proportion", method="bayes_linear", prior=prior)
        parts.append(study.table.assign(panel=f"N = {N:,}, f = {f:.0%}"))
    table = pd.concat(parts, ignore_index=True)
    estimate = table["estimate"]
    return table.assign(bias=abs(estimate - TRUE_SHARE) / estimate)


@cache
def figure_one() -> tuple[go.Figure, str]:
    """The chart and its takeaway."""
    table = figure_one_table()
    plots = []
    worst = table.loc[table["bias"].idxmax()]
    takeaway = (
        "The prior matters most when it is confident (ρ11 near 0) and the sample is small: the relative bias reaches "
        f"{worst['bias']:.0%} at m1 = {worst['m1']}, {worst['panel']}. The paper divides the bias by the estimate. "
        f"Divided by the true share it would be {abs(worst['estimate'] / TRUE_SHARE - 1):.0%}."
    )
    for title, own in table.groupby("panel", sort=False):
        lines = [
            look.line(
                part["rho1,1"], part["bias"], f"m1 = {m}", look.PALETTE[at], look.DASHES[at], mode="lines+markers"
            )
            for at, (m, part) in enumerate(own.groupby("m1"))
        ]
        plots.append(look.Panel(title, lines))
    y = look.axis("Bias ÷ the estimate (not ÷ the truth)", True, matches="y", rangemode="tozero")
    traces, layout, _ = look.panels(plots, look.axis("Prior correlation ρ11"), y)
    return look.figure(traces, takeaway, 420, **layout), takeaway
