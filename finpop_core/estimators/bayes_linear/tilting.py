"""How each domain's estimate follows when an opinion moves the mean of a part of the population.

The weights in a part are tilted in proportion to e, a unit's gap from the mean, until they give the adjusted mean. A
statistic with linearised values z_t then moves by B = sum(z_t e) / sum(z_g e) for each unit that the mean g moves.
So totals add up under any grouping, and a group whose values vary little moves little.
"""

from collections.abc import Sequence

import numpy as np

from finpop_core.design.statistic import Statistic
from finpop_core.estimators.evidence import Evidence


def tilt(target: Statistic, evidence: Evidence, shown: Sequence[int] | None) -> np.ndarray:
    """B, as table rows x the evidence's estimates.

    `shown` gives, for each of the target's outcomes, its position among the evidence's; one past their end is the
    category that completes them. None says that the evidence is about the domains' sizes, not the target's variable.
    """
    parts, own = evidence.parts, evidence.statistic
    sample, (pieces, part, domain) = parts.sample, parts.pieces
    q, count = len(own.scores), parts.groups.count
    # Known sizes must not move, so there the gaps are taken within each domain.
    fixed = shown is not None and (sample.survey.calibration is not None or sample.groups.within_strata)
    over = own.columns[-1] if own.base is not parts.groups.weights else None
    within = pieces.ratios(own.columns[:-1], over) if fixed and pieces.count > count else own
    weights = np.where(pieces.weights, pieces.weights, 1)
    gaps = [z / weights for z in within.scores]

    def products(statistic: Statistic) -> np.ndarray:
        """Pieces x the statistic's outcomes x q."""
        return np.array([[pieces.sums(z * e) for e in gaps] for z in statistic.scores]).transpose(2, 0, 1)

    moved = products(target) * np.nan_to_num(target.scale)[domain, None, None]
    own_move = np.zeros((count, q, q))
    np.add.at(own_move, part, products(within) * np.nan_to_num(own.scale)[part, None, None])
    # Where nothing varies, as with a category never seen, the weights cannot be tilted: every unit moves alike.
    trace = np.abs(np.trace(own_move, axis1=1, axis2=2))
    little = np.where(evidence.unit > 0, 1e-10 * np.maximum(trace, 1e-8 * evidence.unit), 1)[:, None, None]
    if shown is not None:
        reach = (pieces.sizes if over is None else pieces.sums(pieces.weights * over)) * np.nan_to_num(target.scale)[
            domain
        ]
        moved += little[part] * reach[:, None, None] * np.vstack([np.eye(q), -np.ones(q)])[list(shown)]
    found = np.zeros((sample.groups.count, len(target.scores), count, q))
    found[domain, :, part, :] = moved @ np.linalg.inv(own_move + little * np.eye(q))[part]
    return found.reshape(-1, count * q)
