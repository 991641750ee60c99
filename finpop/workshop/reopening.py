"""A finished prior as a question and an answer again, so that one saved earlier or sent in can be revised."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np
from pydantic import TypeAdapter, ValidationError

from finpop.workshop import feedback
from finpop.workshop.library import as_stated
from finpop.workshop.named import NamedPrior
from finpop.workshop.question import LONGEST_NAME, LONGEST_TEXT, REST, ExpertQuestion
from finpop.workshop.steps import POINTS, box_name
from finpop.workshop.typed import Typed
from finpop_core.base.errors import InputError
from finpop_core.priors import coherence
from finpop_core.priors.baseline import Baseline
from finpop_core.priors.categorical import CategoricalPrior
from finpop_core.priors.checks import Matrix, PerGroup
from finpop_core.priors.moments import MomentPrior, RegressionPrior
from finpop_core.priors.predictive import PredictivePrior
from finpop_core.priors.scope import DOMAIN_CELLS

Boxes = dict[str, float | str | None]


def as_answered(named: NamedPrior) -> tuple[ExpertQuestion, dict[str, str]] | None:
    """The question and the typed answer, if the prior came from a meeting."""
    try:
        question = TypeAdapter(ExpertQuestion).validate_python(named.judgements.get("question"))
        return question, dict(Typed(question, named.judgements.get("typed")))
    except (ValidationError, InputError):
        return None


def _per(per: str | None) -> str:
    """A prior of the papers' kind stands in every cell. The nearest thing that an expert is asked about."""
    return "domain" if per == DOMAIN_CELLS else per or "stratum"


def _ranges(prior: MomentPrior | RegressionPrior) -> Boxes:
    return {
        box_name(name, at): value
        for at, bar in enumerate(feedback.ranges(prior).values())
        for name, value in zip(("low", "best", "high"), bar, strict=True)
    }


def _pairs(matrix: Matrix | np.ndarray) -> Boxes:
    return {
        "pairs": "yes",
        **{box_name("pair", i, j): 100 * matrix[i][j] for i, j in combinations(range(len(matrix)), 2)},
    }


def _by_row(name: str, value: PerGroup | None, rows: Sequence[str]) -> Boxes:
    return {box_name(name, at): value.get(row) if isinstance(value, Mapping) else value for at, row in enumerate(rows)}


def _shares(quantity: str, prior: CategoricalPrior) -> tuple[ExpertQuestion, Boxes]:
    per = _per(prior.per)
    groups = prior.groups or {}
    question = ExpertQuestion(quantity, "shares", "worth", per=per, groups=tuple(groups), labels=tuple(prior.names))
    boxes: Boxes = {box_name("share", at): 100 * share for at, share in enumerate(prior.m)}
    boxes["worth"] = prior.worth if 0.01 <= prior.worth <= 1e9 else None
    boxes["alike"] = 100 * prior.correlation
    for at, shares in enumerate(groups.values()):
        boxes |= {box_name("within", at, each): 100 * share for each, share in enumerate(shares)}
    if not feedback.follows_from_worth(prior):
        boxes |= {"fine": "rho", **{box_name("rho", i, j): prior.rho[i][j] for i, j in coherence.entries(prior)}}
    return question, boxes


def _average(quantity: str, prior: MomentPrior) -> tuple[ExpertQuestion, Boxes]:
    clustered = prior.cluster_sd is not None
    question = ExpertQuestion(quantity, per=_per(prior.per), groups=tuple(prior.labels), clustered=clustered)
    boxes = _ranges(prior) | _by_row("spread", prior.sigma, prior.labels or [""])
    alike = prior.correlation
    if isinstance(alike, tuple):
        boxes |= _pairs(alike)
        alike = alike[0][-1] if len(alike) == 2 else 0
    return question, boxes | {"open": "yes", "alike": 100 * alike, "clusters": prior.cluster_sd}


def _regression(quantity: str, prior: RegressionPrior) -> tuple[ExpertQuestion, Boxes]:
    labels = prior.labels or tuple(prior.names)
    question = ExpertQuestion(quantity, "regression", labels=labels, intercept=len(prior.a) > len(labels))
    sd = np.sqrt(np.maximum(np.diag(prior.R), 1e-300))
    correlations = np.array(prior.R) / np.outer(sd, sd)
    boxes = _ranges(prior)
    boxes["spread.0"] = prior.sigma
    if np.triu(correlations, 1).any():
        boxes |= _pairs(correlations)
    return question, boxes


def _baseline(quantity: str, prior: PredictivePrior) -> tuple[ExpertQuestion, Boxes]:
    curves = prior.baselines()
    alpha = prior.alpha
    sizes = prior.composition if isinstance(prior.composition, Mapping) else {}
    question = ExpertQuestion(
        quantity,
        "baseline",
        "quartiles",
        per="domain" if prior.domain_baselines else _per(prior.per),
        groups=tuple(filter(None, curves)),
        composition=tuple(sizes),
        vanishing=prior.vanishing,
        discount=prior.discount,
    )
    families = {curve.family if isinstance(curve, Baseline) else "stated" for curve in curves.values()}
    boxes: Boxes = {
        "open": "yes",
        "lowest": 0 if all(curve.positive for curve in curves.values()) else None,
        "shape": families.pop() if len(families) == 1 and not families & {"stated", "beta"} else None,
        "worth": None if isinstance(alpha, Mapping) else alpha,
        "size worth": sum(sizes.values()),
    }
    for at, row in enumerate(question.rows):
        if curve := curves.get("" if row == REST else row):
            boxes |= {box_name(name, at): float(curve.quantile(chance)) for name, chance in POINTS["quartiles"].items()}
    return question, boxes | _by_row("worth", alpha, question.rows) | _by_row("size", sizes, list(sizes))


_REOPENERS: dict[str, Callable[..., tuple[ExpertQuestion, Boxes]]] = {
    "shares": _shares,
    "average": _average,
    "regression": _regression,
    "baseline": _baseline,
}


def reopened(named: NamedPrior) -> tuple[ExpertQuestion, dict[str, str]]:
    """What was asked and typed or, where that was not kept, an answer that gives the prior back to six digits."""
    if answered := as_answered(named):
        return answered
    quantity = (named.variable or named.name)[:LONGEST_NAME]
    question, boxes = _REOPENERS[named.kind](quantity, as_stated(named))
    texts = {"reason": named.rationale[:LONGEST_TEXT]}
    for name, value in boxes.items():
        # Shares must still add up to 100%.
        digits = 10 if name.startswith(("share", "within")) else 7
        if value is not None:
            texts[name] = value if isinstance(value, str) else f"{value:.{digits}g}"
    return question, dict(Typed(question, texts))
