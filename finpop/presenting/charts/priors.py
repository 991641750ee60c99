"""Charts that show an expert what they have said."""

from collections.abc import Mapping, Sequence

import numpy as np
import plotly.graph_objects as go

from finpop.presenting.charts import look
from finpop.presenting.charts.look import BAD, GOOD, GREEN, GREY, PALETTE
from finpop.workshop.feedback import ranges
from finpop.workshop.judgements import Bar
from finpop.workshop.outcome import THE_GROUP, Bars
from finpop.workshop.question import ExpertQuestion
from finpop.workshop.region import entry_name, valid_region
from finpop_core.priors.baseline import Distribution
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.checks import Check
from finpop_core.priors.coherence import Entry
from finpop_core.priors.kinds import Prior


def _offset(index: int, count: int) -> float:
    """How far from its label the range of one of `count` series is drawn."""
    return (index - (count - 1) / 2) * 0.6 / count


def beliefs(priors: Mapping[str, Prior], variable: str = "") -> go.Figure:
    """Each prior's best guesses with their 90% ranges, overlaid."""
    stated = {name: dict(list(ranges(prior).items())[:40]) for name, prior in priors.items()}
    labels = list(dict.fromkeys(label for each in stated.values() for label in each))
    count = len(stated)
    traces = []
    for index, (name, each) in enumerate(stated.items()):
        at = [labels.index(label) + _offset(index, count) for label in each]
        traces.append(look.ranges(list(each.values()), at, name, PALETTE[index % 8], look.SYMBOLS[index % 6]))
    shares = all(isinstance(prior, CategoricalPrior) for prior in priors.values())
    title = f"{'Share' if shares else variable or 'Value'}: best guess and 90% range"
    x = look.axis(title, shares, showgrid=True, rangemode="tozero" if shares else "normal")
    height = max(110 + len(labels) * (16 + 14 * count), 150)
    if count > 1:
        # Room for the legend.
        height += 40
    described = f"Best guesses and 90% ranges for {', '.join(labels[:12])}."
    return look.figure(traces, described, height, xaxis=x, yaxis=look.label_axis(labels))


def _ranges(bars: Mapping[float, Bar], name: str, colour: str, symbol: str) -> look.Trace:
    """`bars` are by their height."""
    ends = list(bars.values())
    hover = [f"{b:,.4g} ({a:,.4g} to {c:,.4g})" for a, b, c in ends]
    return look.ranges(ends, list(bars), name, colour, symbol, hovertext=hover, hoverinfo="text+name")


def answers(
    rounds: Mapping[str, Bars],
    question: ExpertQuestion,
    rows: Sequence[str],
    group: Mapping[str, Bar] | None = None,
    fitted: bool = False,
) -> go.Figure:
    """Each expert's best guess and 90% range in a panel for each row, with a line from round to round.

    Args:
        rounds: by the name in the legend, in order. All but the last are grey.
        group: the group's own ranges, drawn below the experts'.
        fitted: several lines of panels share the height of a projector's screen.
    """
    names = list(dict.fromkeys(name for each in list(rounds.values())[::-1] for name in each))
    labels = [*names, THE_GROUP] if group else names
    n_labels = len(labels)
    n_rounds = len(rounds)
    plots = []
    for row in rows:
        traces = []
        # Each expert's best guesses, by their height.
        paths: dict[str, dict[float, float]] = {name: {} for name in names}
        for number, (title, said) in enumerate(rounds.items()):
            bars = {}
            for name, own in said.items():
                if row in own:
                    y = names.index(name) + _offset(number, n_rounds)
                    bars[y] = own[row]
                    paths[name][y] = own[row][1]
            latest = number == n_rounds - 1
            colour = GOOD if latest else GREY
            symbol = "circle" if latest else look.SYMBOLS[1 + number % 5]
            traces.append(_ranges(bars, title, colour, symbol))
        if group and row in group:
            traces.append(_ranges({len(names): group[row]}, THE_GROUP, GREEN, "diamond"))
        moves = [
            look.line(list(path.values()), list(path), "", BAD, "dot", width=2, hoverinfo="skip", showlegend=False)
            for path in paths.values()
            if len(path) > 1
        ]
        plots.append(look.Panel(row, moves + traces))
    x_axis = look.axis(question.axis, showgrid=True, matches=None if question.kind == "regression" else "x")
    traces, layout, lines = look.panels(plots, x_axis, look.label_axis(labels))
    height = 110 + lines * min(max(n_labels * (45 + 25 * n_rounds), 130), max(330, 17 * n_labels))
    if fitted:
        height = min(height, max(440, 110 + lines * (35 + 20 * n_labels)))
    described = f"Best guesses and 90% ranges of {', '.join(labels[:12])}, for {question.title}."
    return look.figure(traces, described, height, **layout, showlegend=n_rounds > 1, legend_y=1.04)


def eigenvalues(check: Check) -> go.Figure:
    """The eigenvalues of each matrix in a prior's check, with those that fail it marked."""
    matrices = check.eigenvalues.items()
    plots = []
    for name, values in matrices:
        written = "%{y:.2~g}" if len(values) < 6 else ""
        bars = look.bars(None, values, name, np.where(values > 0, GOOD, BAD), texttemplate=written, cliponaxis=False)
        plots.append(look.Panel(f"Eigenvalues of {name}", [bars]))
    y = look.axis(zeroline=True, exponentformat="e", automargin=False)
    traces, layout, _ = look.panels(plots, look.axis(showticklabels=False, automargin=False), y, gap=0.18)
    smallest = "; ".join(f"{name}: {values.min():.3g}" for name, values in matrices)
    described = f"All eigenvalues must be positive. The smallest are {smallest}."
    return look.figure(traces, described, 210, **layout, showlegend=False, margin={"l": 55, "r": 10, "t": 10, "b": 10})


def region(prior: CategoricalPrior, across: Entry, up: Entry) -> go.Figure:
    """Where two correlations may lie, given the rest, and where they are now."""
    outline_x, outline_y = valid_region(prior, across, up, 36).T
    ok = prior.check().ok
    valid = look.filled(outline_x, outline_y, "Valid", GOOD, 0.25, width=1, hoverinfo="skip")
    x, y = ([prior.rho[i][j]] for i, j in (across, up))
    name = "Now" if len(outline_x) else "Now. No values of these two are valid"
    now = look.dots(
        x, y, name=name, colour=GOOD if ok else BAD, symbol="circle" if ok else "x", size=13, showlegend=True
    )
    first, second = (look.axis(f"Correlation, {entry_name(prior, entry)}", automargin=False) for entry in (across, up))
    described = f"The prior lies {'inside' if ok else 'outside'} the valid region."
    margin = {"l": 75, "r": 10, "t": 40, "b": 55}
    return look.figure([valid, now], described, 300, xaxis=first, yaxis=second, margin=margin)


def densities(baselines: Mapping[str, Distribution], variable: str, sample: np.ndarray) -> go.Figure:
    """Baselines as curves, over a histogram of the sample."""
    ends = np.array([each.quantile([0.002, 0.985]) for each in baselines.values()])
    x = np.linspace(ends.min(), ends.max(), 200)
    values = sample[~np.isnan(sample)]
    edges, width = np.linspace(x[0], max(x[-1], np.quantile(values, 0.98)), 41, retstep=True)
    traces = [look.histogram(values, edges, "Sample", look.tint(GREY, 0.45), 1 / (len(values) * float(width)))]
    for at, (name, each) in enumerate(baselines.items()):
        height = np.exp(each.log_density(x))
        traces.append(
            look.line(x, height, name=name, colour=PALETTE[at % 8], dash=look.DASHES[at % 5], width=1.8 if at else 3)
        )
    common = look.unmarked_axis("More common ↑")
    described = f"The distribution of single values under {', '.join(baselines)}."
    return look.figure(
        traces, described, 330, xaxis=look.axis(variable or "Value of one unit"), yaxis=common, bargap=0.04
    )


def quantile_plot(baselines: Mapping[str, Distribution], sample: np.ndarray, variable: str) -> go.Figure:
    """The sample's quantiles against each baseline's."""
    values = sample[~np.isnan(sample)]
    count = min(len(values), 150)
    levels = (np.arange(count) + 0.5) / count
    seen = np.quantile(values, levels)
    traces = [
        look.dots(each.quantile(levels), seen, name=name, colour=PALETTE[at], symbol=look.SYMBOLS[at], size=5)
        for at, (name, each) in enumerate(baselines.items())
    ]
    traces.append(look.diagonal(seen[[0, -1]], "Perfect fit"))
    x = look.axis("Fitted quantile")
    y = look.axis(f"Sample quantile of {variable}")
    return look.figure(traces, f"QQ plot of {variable}: points near the diagonal fit well.", 360, xaxis=x, yaxis=y)
