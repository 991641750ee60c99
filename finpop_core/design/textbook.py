"""The variance formulas of the textbooks, which set the declared strata and clusters aside."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError, one_of
from finpop_core.design.covariance import Covariance, Term
from finpop_core.design.partition import Crossing, Partition
from finpop_core.design.stages import Level, Stage
from finpop_core.design.statistic import Statistic

FORMS = {
    "design": "Follow the design (strata, clusters, corrections)",
    "planned": "Planned domains, with replacement",
    "unplanned": "Unplanned domains, with replacement",
    "poisson": "Poisson sampling",
    "srs": "Simple random sampling in each domain",
    "with_replacement": "Sampling with replacement in each domain",
    "joint": "Exact, from joint inclusion probabilities",
    "sen_yates_grundy": "Sen-Yates-Grundy, from joint inclusion probabilities",
}
NEEDS_JOINT = ("joint", "sen_yates_grundy")


@dataclass(frozen=True, eq=False)
class Pairwise:
    """A rows x rows quadratic form."""

    form: np.ndarray

    def products(self, first: sparse.coo_array, second: sparse.coo_array) -> np.ndarray:
        return first.T.tocsr() @ (second.T.tocsr() @ self.form).T


def _pairwise(weights: np.ndarray, joint: ArrayLike | None, form: str) -> Pairwise:
    """1 - pi_k pi_l / pi_kl, of Lehtonen's (2) and (7); for his (3), with rows that add up to zero."""
    n = len(weights)
    matrix = np.asarray(joint if joint is not None else [], dtype=float)
    if matrix.shape != (n, n) or not ((matrix > 0) & (matrix <= 1 + 1e-12)).all():
        raise InputError(
            f"This variance needs a {n} x {n} table of joint inclusion probabilities, each in (0, 1].",
            "Pass it as joint=, in the order of the sample's rows.",
        )
    first = np.diag(matrix)
    if not np.allclose(matrix, matrix.T) or not np.allclose(first * weights, 1, rtol=1e-5):
        raise InputError(
            "The joint inclusion probabilities are not symmetric, or their diagonal is not 1 / weight.",
            "Check that they follow the order of the sample's rows.",
        )
    expanded = 1 - np.outer(first, first) / matrix
    return Pairwise(expanded if form == "joint" else expanded - np.diag(expanded.sum(axis=1)))


def _stage(groups: Partition, form: str, sizes: np.ndarray) -> Stage:
    """Each form is one stage of rows: alone (Poisson), all together (unplanned), or with the groups as strata."""
    survey = groups.survey
    n = survey.n
    if form == "poisson":
        chance = divide(1, survey.weights, 1)
        if (chance > 1).any() or (chance < 0).any():
            raise InputError("Poisson sampling cannot give a weight below 1.", "Choose another variance form.")
        # Each row is a stratum, whose one total is squared about zero and multiplied by 1 - chance.
        return Stage.of(Level(None, np.arange(n), np.ones(n)), chance, "adjust")
    if form == "unplanned":
        return Stage.of(Level(None, np.zeros(n, dtype=np.intp), np.array([n])), np.zeros(1), "remove")
    parent = groups.index if groups.used is None else np.where(groups.used, groups.index, groups.count)
    fraction = np.minimum(divide(groups.n, sizes, 0), 1) * (form == "srs" and survey.fpc)
    return Stage.of(
        Level(None, parent, np.bincount(parent, minlength=groups.count + 1)), np.append(fraction, 0), "remove"
    )


def covariance_in_form(
    groups: Partition, statistic: Statistic, form: str, sizes: np.ndarray, joint: ArrayLike | None = None
) -> Covariance:
    """A statistic's covariance by one of `FORMS`; NaN where that has no value, or a negative one.

    `sizes` are the groups' sizes for "srs", and `joint` the n x n joint inclusion probabilities.
    """
    one_of("variance form", form, FORMS)
    survey = groups.survey
    each = len(statistic.scores)
    n = groups.n
    if form in NEEDS_JOINT:
        metric = _pairwise(survey.weights, joint, form)
        term = Term(metric, survey.n, np.arange(survey.n), groups.index, statistic.scores)
        table = term.table(groups.count * each)
        variances = np.diag(metric.products(table, table))
        variances = np.where(variances < -1e-9 * table.power(2).sum(axis=0), np.nan, np.maximum(variances, 0))
        found = groups.wrap(statistic, variances, [term])
    elif joint is not None:
        raise InputError("Joint probabilities were given, but the variance form ignores them.", "Set variance='joint'.")
    elif form == "design":
        survey.require_variance()
        return groups.covariance(statistic)
    else:
        stage = _stage(groups, form, sizes)
        found = groups.linearised(statistic, [Crossing.of(stage, groups.index, groups.count)])
        if form not in ("poisson", "unplanned"):
            found = replace(found, variances=np.where(np.repeat(n, each) > 1, found.variances, np.nan))
    return replace(found, df=np.repeat(np.maximum(n - 1, 1), each))
