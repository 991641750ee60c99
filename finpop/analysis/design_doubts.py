"""What is still in doubt about a design. Each doubt goes with every result until the user settles it."""

import pandas as pd

from finpop.analysis.annotation import Doubt
from finpop.analysis.declared_design import Design
from finpop_core.base.errors import listing
from finpop_core.design.counts import by_stage

# A subsample's weight covers at most this share of the usual weight's rows, and at least this share of the answers.
SUBSAMPLE = 0.75
COVERED = 0.85


def unconfirmed(design: Design) -> list[Doubt]:
    """That the design is a guess, and that nobody has said whether there are clusters."""
    said = []
    if design.proposed:
        roles = {"weight": design.weight, "strata": design.strata, "clusters": design.cluster}
        parts = [f"{role} {listing(by_stage(names))}" if names else f"no {role}" for role, names in roles.items()]
        said.append(f"The design is finpop's guess: {', '.join(parts[: 1 if design.replicates else 3])}.")
    if design.asks_about_clusters:
        said.append("If units were drawn in groups, such as households or schools, the intervals are too narrow.")
    return [Doubt(" ".join(said), "design")] if said else []


def about_subsample(frame: pd.DataFrame, variable: str, design: Design, weights: list[str]) -> Doubt | None:
    """Names the weight of the smallest subsample that holds a variable's answers, if the user has yet to decide."""
    if variable in (*design.weights_for, *weights) or design.weight not in frame or design.replicates:
        return None
    answered = frame[variable].notna()
    most = SUBSAMPLE * (frame[design.weight] > 0).sum()
    held = {name: frame[name] > 0 for name in weights if answered.sum() * COVERED <= most}
    fitting = [name for name, rows in held.items() if rows.sum() <= most and rows[answered].mean() >= COVERED]
    if not fitting:
        return None
    weight = min(fitting, key=lambda name: held[name].sum())
    return Doubt(
        f"'{variable}' was recorded only in a subsample. Its own weight, '{weight}', is not used yet.",
        "subsample",
        {"variable": variable, "weight": weight},
    )
