"""Marking the domains whose intervals cannot be taken at face value. docs/validation.md measures these rules."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from finpop_core.base.columns import divide
from finpop_core.base.errors import listing
from finpop_core.base.labels import Label, text
from finpop_core.base.notes import Note
from finpop_core.design.small_sample import FEW, SmallSampleCorrection
from finpop_core.estimators import wording
from finpop_core.estimators.details import Details
from finpop_core.estimators.estimate import Estimate
from finpop_core.estimators.intervals import INTERVALS, Reliance, widening_note
from finpop_core.estimators.question import Sample
from finpop_core.estimators.results import Result, tabulate

MEANINGS = {
    "no sample": "nothing usable was sampled there",
    "not sampled": "the estimate rests on the other areas alone",
    "one unit": "one unit gives no direct standard error, and says little about its area",
    "no interval": "too little was sampled there to show how much values vary",
    "no spread": "the sampled values are tied, so the interval has no width, though the truth may well differ",
    "thin": "fewer than 30 sampled units can miss the extreme values, and the interval is then too narrow",
    "few clusters": "with fewer than 8 degrees of freedom, the standard error is itself very uncertain",
    "uneven clusters": "a few large clusters carry the estimate, and one that was missed can upset the interval",
    "stage assumed": "the sample inside the clusters was not declared, and is taken to be a simple random one",
    "no area effect": "the model found next to no variation between areas, and may lean on the others too much",
    "rare": "fewer than 10 sampled units lie on one side, so a few more or fewer would change the estimate much",
    "skewed": "a few extreme values carry the estimate, so the truth lies beyond the interval more often than stated",
    "imprecise": "the standard error is over 30% of the estimate",
    "ignores design": ("the model leaves out part of the survey's design, so it may be biased or overconfident"),
    "prior conflict": (
        "the sample is far from what the prior expected; the result lies between them and may suit neither"
    ),
    "suppressed": "the estimate does not meet the chosen standard for publication, and is not shown",
    "use with caution": "the chosen standard lets it be published only with a warning",
    "lacks a class": "a class of the standard population was not sampled there, so there is no standardised estimate",
    "outside 0-100%": "the approximation leaves the range that a share can take",
}
RARE = 10
FEW_CLUSTERS = 8
MOST_LEAN = 0.3


@dataclass(frozen=True, eq=False)
class Answer:
    """What an estimator has worked out, before it is named and flagged.

    Attributes:
        auto: whether the limits have been corrected, so that fewer cautions apply.
        reliance: how it leans on the design-based estimate, if it does.
        flags: the method's own, by name; each is one value, one per domain or one per row.
        reasons: the method's own reasons for widening an interval, and the rows where each holds.
        columns: the method's own columns of the table.
    """

    spread: Estimate
    auto: bool
    reliance: Reliance | None = None
    flags: Mapping[str, np.ndarray | bool] = field(default_factory=dict)
    reasons: Mapping[str, np.ndarray] = field(default_factory=dict)
    columns: Mapping[str, np.ndarray | float] = field(default_factory=dict)
    details: Details = field(default_factory=Details)


def _rare(sample: Sample) -> np.ndarray | bool:
    """Few sampled units lie on one side of a share or a quantile."""
    if sample.question.statistic == "proportion":
        hits = np.column_stack([sample.groups.sums(each) for each in sample.outcomes()])
        return (np.minimum(hits, sample.n[:, None] - hits) < RARE).ravel()
    level = sample.question.probability
    return level is not None and sample.n * min(level, 1 - level) < RARE


def _shape(sample: Sample, answer: Answer) -> tuple[dict[str, np.ndarray | bool], dict[str, np.ndarray]]:
    """The flags that the sample's shape raises, and the reasons that it gives for a wider interval."""
    clustered = sample.survey.cluster is not None or bool(sample.survey.replicates)
    n, df = sample.per_row(sample.n), sample.per_row(sample.groups.df)
    rough = answer.reliance.rough if answer.reliance else SmallSampleCorrection.none(df)
    numeric, shares = sample.question.statistic in ("mean", "total", "ratio"), bool(sample.shown)
    uneven, rare = (rough.df < 0.8 * df) | (rough.inflation > 1.02), _rare(sample)
    # Uncorrected limits need n > 28 + 25 skewness^2: Cochran's rule, as sharpened by Sugden, Smith and Jones (2000).
    skewed = np.abs(rough.lean) > MOST_LEAN if answer.auto else 25 * rough.lean**2 > 1 - divide(28, n, 0)
    flags = {
        "thin": (n > 0) & (n < FEW),
        "few clusters": clustered & (df < FEW_CLUSTERS) & (df < n - 1),
        "uneven clusters": clustered
        & uneven
        & (rough.df < (FEW_CLUSTERS if answer.auto else FEW))
        & (df >= FEW_CLUSTERS),
        "stage assumed": sample.survey.stage_assumed,
        # Corrected limits hold for a rare share, but nothing can extend a quantile's beyond the values seen.
        "rare": rare & (not (answer.auto and shares)),
        "skewed": numeric & skewed & (n >= FEW),
    }
    reasons = {
        "few units were sampled": n < FEW,
        "the design has few degrees of freedom": (df < FEW) & (n >= FEW) & (answer.spread.draws is not None),
        f"a few {'large clusters' if clustered else 'heavy weights'} carry much of the estimate": uneven & (n >= FEW),
        "the values are skewed": (np.abs(rough.lean) > 0.04) & (not shares),
        "the outcome is rare": np.broadcast_to(rare, n.shape) & shares,
    }
    return flags, {**answer.reasons, **reasons}


def row_names(domains: Sequence[Label], categories: Sequence[Label]) -> dict[str, list[Label]]:
    """The columns that say what each row of a table is about. Each domain has a row for every category, if any."""
    names = {"domain": [label for label in domains for _ in categories or [None]]}
    return names | {"category": [*categories] * len(domains)} if categories else names


def explain(raised: Mapping[str, np.ndarray], labels: Sequence[Label]) -> tuple[list[str], list[Note]]:
    """Each row's flags as text, and a note for each kind of flag that was raised."""
    cells = [", ".join(name for name, where in raised.items() if where[row]) for row in range(len(labels))]
    named = {
        name: dict.fromkeys(text(labels[row]) for row in np.flatnonzero(where).tolist())
        for name, where in raised.items()
    }
    return cells, [_caution(name, flagged) for name, flagged in named.items() if flagged]


def _caution(name: str, labels: Iterable[str]) -> Note:
    return wording.FLAG(flag=name, labels=list(labels), heading=name.capitalize(), meaning=MEANINGS[name])


def finish(sample: Sample, answer: Answer, method: str, kind: str, level: float) -> Result:
    """Turn estimates into a Result: name the rows, flag the doubtful ones, and withhold false zero variances."""
    names, spread, per_row = row_names(sample.domains.labels, sample.shown_labels), answer.spread, sample.per_row
    design = answer.reliance.design if answer.reliance else None
    known = sample.groups.enumerated
    if sample.question.statistic == "size":
        known = known | (sample.groups.within_strata and sample.complete and sample.survey.known_sizes is not None)
    certain = spread.se <= 1e-12 * np.abs(spread.estimate)
    withheld = np.isnan(spread.se) | np.isnan(spread.estimate)
    known = (per_row(known) | (design is not None and design.exact)) & ~withheld
    if design is not None and design.emptied.any():
        emptied = design.emptied.reshape(sample.domains.count, -1).max(axis=1)
        named = listing(f"'{text(sample.domains.labels[d])}' ({emptied[d]})" for d in np.flatnonzero(emptied))
        sample.notes.append(
            Note(f"Some replicates give a group no weight, and are left out of its standard error: {named}.")
        )
        withheld |= (design.emptied > 0) & certain & (sample.question.statistic != "proportion")
    if sample.survey.lonely != "certainty" or not sample.groups.within_strata:
        withheld |= per_row(sample.groups.clusters <= 1) & ~known & certain
    spread = replace(spread, se=np.where(withheld, np.nan, spread.se))

    [(lower, upper)] = spread.intervals(level) if certain.any() else [(spread.se, spread.se)]
    shape, reasons = _shape(sample, answer)
    doubts = {
        "no sample": sample.n == 0,
        "no interval": withheld & per_row(sample.n > 0),
        "no spread": ~withheld & per_row(sample.n > 0) & certain & (upper - lower <= 1e-11 * np.abs(upper)),
        **shape,
        "imprecise": spread.se > 0.3 * np.abs(spread.estimate),
        "outside 0-100%": bool(sample.shown) and np.abs(spread.estimate - 0.5) > 0.5 + 1e-12,
        **answer.flags,
    }
    sample.notes += widening_note(spread, names["domain"], reasons)
    cells, notes = explain({name: per_row(where) & ~known for name, where in doubts.items()}, names["domain"])
    table = tabulate({**names, "n": per_row(sample.n)}, spread, level, **answer.columns, flag=cells)
    if len(sample.domains.parts) > 1:
        for name, labels in sample.domains.parts.items():
            table[f"by_{name}" if name in table else name] = per_row(np.array(labels, dtype=object))
    details: Details = {
        "planned": sample.groups.within_strata,
        "interval": INTERVALS[not answer.auto],
        **answer.details,
    }
    return Result(
        table, (*sample.notes, *notes), method, sample.question.title, kind, level, sample.question, spread, details
    )


def merged_notes(results: Sequence[Result]) -> list[Note]:
    """The notes of results shown together, with one note for each kind of flag and not one for each method."""
    flagged: dict[str, dict[str, None]] = {}
    for result in (each for each in results if "flag" in each.table and each.spread is not None):
        for label, cell in zip(result.labels, result.table["flag"], strict=True):
            for name in filter(None, cell.split(", ")):
                flagged.setdefault(name, {})[label] = None
    notes = [note for result in results for note in result.notes]
    others = dict.fromkeys(note for note in notes if not (note.code == "flag" and note.values["flag"] in flagged))
    return [*others, *(_caution(name, labels) for name, labels in flagged.items())]
