"""Doubt and pools: one of several opinions is sound, or none is, and the sample says which.

This is the robust mixture prior of Schmidli and others (2014). The result is a mixture of the rule's results under each
opinion and of the sample's alone, and `with_influence` makes the one record of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress, product
from numbers import Real

import numpy as np
from scipy import special

from finpop_core.base.errors import InputError
from finpop_core.base.labels import text
from finpop_core.base.phrases import chance
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Adjustment, Opinion, joint_scores
from finpop_core.estimators.answer import Answer
from finpop_core.estimators.estimate import NORMAL_NODES, NORMAL_WEIGHTS, Estimate
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.influence import Effect, Influence, Scores
from finpop_core.estimators.mixture import mixture, moments
from finpop_core.estimators.question import Layout
from finpop_core.estimators.results import Details
from finpop_core.priors.scope import in_words

# A part of a mixture with a smaller chance than this is left out.
NEGLIGIBLE = 1e-9


def check_doubt(doubt: object, has_prior: bool = True) -> float:
    """The keyword `doubt`."""
    if isinstance(doubt, bool) or not isinstance(doubt, Real) or not 0 <= float(doubt) <= 1:
        raise InputError(
            f"The doubt is {doubt!r}.", "Give the chance that the opinion is not sound, from 0 to 1, such as 0.5."
        )
    if doubt and not has_prior:
        raise InputError("There is no opinion to doubt.", "Give a prior, or leave out the doubt.")
    return float(doubt)


@dataclass(frozen=True, eq=False)
class PriorMixture:
    """One opinion or the members of a pool, and the chance that none of them is sound.

    Attributes:
        stated: the members' weights before the sample.
        members: their weights after it, given that one is sound.
        trust: the chance after it that one is.
    """

    stated: np.ndarray
    doubt: np.ndarray | float
    members: np.ndarray
    trust: np.ndarray

    @classmethod
    def of(cls, stated: Sequence[float], scores: Sequence[Scores], doubt: np.ndarray | float) -> "PriorMixture":
        """Bayes's theorem. For a sweep, the one member's scores and the doubt have a value for each prior."""
        with np.errstate(divide="ignore"):
            sound, unsound = (np.transpose(each) + np.log(stated) for each in zip(*scores, strict=True))
        log_odds = np.logaddexp.reduce(sound, axis=-1) - np.logaddexp.reduce(unsound, axis=-1) - special.logit(doubt)
        return cls(np.array(stated), doubt, special.softmax(sound, axis=-1).T, special.expit(log_odds))

    @property
    def chances(self) -> np.ndarray:
        """That each member is the sound one, and last that none is."""
        return np.array([*(self.trust * self.members), 1 - self.trust])

    def mixed(
        self, members: Sequence[Callable[[], Estimate]], alone: Callable[[], Estimate], fit: DesignBasedFit
    ) -> Estimate:
        """The mixture of the members' results and the sample's alone. Only those that count are worked out."""
        kept = self.chances > NEGLIGIBLE
        makers: list[Callable[[], Estimate]] = [*members, lambda: withheld(alone(), fit.lone)]
        parts = [each() for each in compress(makers, kept)]
        chances = self.chances[kept]
        return mixture(parts, chances / chances.sum(), fit.floor)

    def effect(self, effects: Sequence[Effect]) -> tuple[Effect, Estimate]:
        """The mixture's effect, and the combined estimate at the opinion's word. The least surprised member speaks."""
        sample = effects[0].sample
        at_its_word = moments([each.combined for each in effects], self.members)
        surprises = np.array([each.surprise for each in effects])
        trust = self.trust
        sound = trust * self.members
        combined = moments([at_its_word, sample], [trust, 1 - trust]) if self.doubt else at_its_word
        mixed = Effect(
            prior=moments([each.prior for each in effects], self.stated),
            sample=sample,
            combined=combined,
            weight=sound @ [each.weight for each in effects],
            overall=float(sound @ [each.overall for each in effects]),
            surprise=np.take_along_axis(surprises, np.abs(surprises).argmin(axis=0)[None], 0)[0],
        )
        return mixed, at_its_word

    def expected_variance(self, means: np.ndarray, variances: np.ndarray, later: np.ndarray, ratio: float) -> float:
        """The square of the standard error to expect for one row, once the sample's variance has changed by `ratio`.

        New data will say more of which part is right. So the present mixture is updated by each estimate that they
        may give, and the standard errors are averaged: a preposterior analysis, by Gauss-Hermite quadrature.

        Args:
            means, variances: the row's under each member, and last from the sample alone.
            later: the variances that those will have.
            ratio: the design's variance then, over that now.
        """
        if not variances.any():
            return ratio
        foreseen = variances + (variances[-1] or variances.max()) * ratio / max(1 - ratio, 1e-12)
        # The part that is right x the estimate from the new data x the part that is updated.
        gaps = (means[:, None] + np.outer(np.sqrt(foreseen), NORMAL_NODES))[..., None] - means
        chances = special.softmax(np.log(self.chances + 1e-300) - (gaps**2 / foreseen + np.log(foreseen)) / 2, axis=-1)
        updated = means + variances / foreseen * gaps
        about_mean = updated - np.vecdot(chances, updated)[..., None]
        se = np.sqrt(np.vecdot(chances, later + about_mean**2))
        return float(self.chances @ se @ NORMAL_WEIGHTS) ** 2


def withheld(found: Estimate, lone: np.ndarray) -> Estimate:
    """The sample alone. Where it is one cluster, its variance of zero must not pass for certainty."""
    se = np.where(lone & found.no_variance, np.nan, found.se)
    return replace(found, se=se, classical=found.classical and replace(found.classical, se=se))


def expected_variances(
    fit: DesignBasedFit, rows: np.ndarray, members: Sequence[tuple[float, Sequence[Opinion]]], doubt: float
) -> Callable[[float], float]:
    """The variance to expect for one row, as a function of the factor by which the design's changes.

    Args:
        fit: the design-based estimates.
        rows: the row's position among them, in an array.
        members: each one's stated weight, and its opinions.
        doubt: the chance that none of them is sound.
    """
    weights, stated = zip(*members, strict=True)
    if not stated[0]:
        return float
    prior = PriorMixture.of(weights, list(map(joint_scores, stated)), doubt)

    def under(ratio: float) -> tuple[np.ndarray, np.ndarray]:
        """The row's mean and variance under each member, and last from the sample alone."""
        shrunk = [[replace(opinion, shrink=ratio) for opinion in opinions] for opinions in stated]
        spreads = [Adjustment(fit, opinions, rows).spread for opinions in shrunk]
        means = np.append([each.estimate for each in spreads], fit.estimate[rows])
        return means, np.nan_to_num(np.append([each.se**2 for each in spreads], fit.variance[rows] * ratio))

    now = under(1.0)
    return lambda ratio: prior.expected_variance(*now, under(ratio)[1], ratio)


def with_influence(
    layout: Layout,
    answer: Answer,
    prior: PriorMixture,
    effects: Sequence[Effect],
    *,
    per: str | None,
    on_whole: Sequence[Effect] = (),
    cells: int = 1,
) -> Answer:
    """A method's estimates under an opinion, with the one record of what it did, and the notes that say so.

    Args:
        layout: the rows. Its notes are added to.
        answer: the estimates.
        prior: the members' weights.
        effects: each member's effect on the rows, or for a quantile on the rows' means.
        per: whom the opinion is about.
        on_whole: for an opinion about the population, each member's effect on its mean or shares.
        cells: how many cells each hear the whole opinion.
    """
    on_rows, at_its_word = prior.effect(effects)
    effect = on_rows
    question = layout.question
    domains = layout.domain_labels
    if on_whole:
        effect, at_its_word = prior.effect(on_whole)
        question = question.of_means(None)
        domains = ["All"]
    elif question.probability is not None:
        question = question.of_means(question.by)
    if question == layout.question:
        effect = replace(effect, combined=answer.spread)
    # A row is named by its domain, its category or both, whichever vary.
    naming = [labels for labels in (domains, layout.shown_labels) if len(labels) > 1] or [domains]
    experts = tuple(prior.members.tolist()) if len(effects) > 1 else ()
    doubt = float(prior.doubt)
    trust = float(prior.trust)
    influence = Influence(
        **vars(effect),
        question=question,
        labels=[": ".join(map(text, row)) for row in product(*naming)],
        per=per,
        experts=experts,
        doubt=doubt,
        trust=trust,
        at_its_word=at_its_word if doubt else effect.combined,
    )

    notes = layout.notes
    overall = effect.overall
    share = "under 0.1%" if 0 < overall < 0.0005 else f"{overall:.1%}"
    words = wording.WEIGHT_IN_EVERY_CELL if cells > 1 and len(layout.domain_labels) > 1 else wording.WEIGHT
    notes.append(words(whom=in_words(per), share=share, cells=cells))
    if doubt:
        notes.append(wording.TRUST(before=1 - doubt, after=chance(trust)))
    if experts:
        notes.append(wording.MEMBERS(shares=[f"{each:.0%}" for each in experts]))
    columns = {
        "prior_weight": on_rows.weight,
        "data_weight": 1 - on_rows.weight,
        "prior_estimate": on_rows.prior.estimate,
        "sample_estimate": on_rows.sample.estimate,
    }
    flags = {"prior conflict": on_rows.conflict, **answer.flags}
    return replace(answer, flags=flags, columns=columns, details=answer.details | Details(opinion=influence))
