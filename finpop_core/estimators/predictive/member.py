"""One question laid out for the predictive method, and its draws under one expert's process or under none."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from finpop_core.base import limits
from finpop_core.base.columns import divide
from finpop_core.base.errors import InputError
from finpop_core.base.limits import Progress
from finpop_core.design.weighting import at_known_sizes
from finpop_core.estimators import wording
from finpop_core.estimators.adjustment import Adjustment, Opinion
from finpop_core.estimators.beliefs import Belief, PartsCovariance
from finpop_core.estimators.direct.quantiles import distributions_of, quantiles_of
from finpop_core.estimators.estimate import Estimate, t_quantile
from finpop_core.estimators.evidence import as_blocks, parts_of
from finpop_core.estimators.fit import DesignBasedFit
from finpop_core.estimators.intervals import cautious_limits, corrected, widen
from finpop_core.estimators.link import Link
from finpop_core.estimators.predictive import approximate
from finpop_core.estimators.predictive.plan import Plan
from finpop_core.estimators.predictive.process import NO_OPINION, Process
from finpop_core.estimators.predictive.simulate import simulate
from finpop_core.estimators.question import Sample


@dataclass(frozen=True)
class Run:
    """How to simulate."""

    draws: int
    seed: int
    smooth: bool
    cautious: bool
    progress: Progress


class Setting:
    """What the members of a prior have in common.

    Attributes:
        sample: with weights that add up to the known sizes, if there are any.
        rule: "urn", "published", or "design" where no urn has the design's variance.
        fit: the design-based rows, with every category. For a quantile, the domains' means.
        per: the parts that the rule is applied to, and `sizes_per` those for an opinion on the domains' sizes.
        level: that of the quantile, if one is asked for.
    """

    def __init__(self, sample: Sample, rule: str, per: str | None) -> None:
        survey = sample.survey
        self.declared = sample
        self.rule = rule
        self.published = rule == "published"
        self.level = sample.question.probability
        self.stated_per = per
        self.sizes_per = per if per == "population" else "stratum"
        weighted = sample
        if survey.known_sizes is not None and (survey.weight is not None or not survey.simple):
            if (empty := survey.summed_weights <= 0).any():
                raise InputError(
                    f"The weights in stratum {survey.named(empty)} add up to nothing, so no unit stands for it.",
                    "Merge it with a similar stratum, or leave out the sizes.",
                )
            # Strata that lie in the same planned domains form a block, whose size is known.
            blocks = np.unique(sample.domains.layers[2], axis=1, return_inverse=True)[1].ravel()
            weighted = sample.reweighted(at_known_sizes(survey, blocks))
        self.sample = weighted
        self.fit = DesignBasedFit.of(weighted, weighted.full_statistic)
        self.too_many_cells = per is None and sample.cell_count * max(len(sample.categories), 1) > limits.DOMAINS
        self.per = "stratum" if self.published or self.too_many_cells else per

    @cached_property
    def link(self) -> Link:
        """For an opinion on values."""
        sample = self.sample
        declared = self.declared
        per = self.per
        link = Link.of_variable(sample, self.fit, per)
        survey = declared.survey
        if per != "population" or sample is declared or sample.domains.count == 1:
            return link
        # The opinion has one weight under every grouping: that which it has when only the whole size is credited.
        whole = declared.reweighted(at_known_sizes(survey, np.zeros_like(survey.sampled)))
        relative = Link.of_variable(whole, self.fit, per).evidence.variance_ratio
        return replace(link, evidence=replace(link.evidence, variance_ratio=relative))

    @cached_property
    def part_of_row(self) -> np.ndarray:
        return parts_of(self.sample, self.per)[1].index

    @cached_property
    def composition_link(self) -> Link | None:
        """For an opinion on the domains' sizes; None where the rule cannot take one."""
        sample = self.sample
        per = self.sizes_per
        layers = len(sample.domains.layers[1])
        shares = layers * (1 if per == "population" else len(sample.survey.sampled))
        if self.level or layers > limits.CATEGORIES or shares > limits.DOMAINS:
            return None
        return Link.of_composition(sample, self.fit, per)

    @cached_property
    def shown_fit(self) -> DesignBasedFit:
        """That of the table's rows. For a quantile it is that of the share above the sample's."""
        sample = self.sample
        if self.level is None:
            return self.fit.at(sample.shown_rows())
        quantiles = quantiles_of(distributions_of(sample), np.full(sample.domains.count, self.level))
        return DesignBasedFit.of(sample, sample.groups.share_above(sample.y, quantiles))


class Member:
    """One process in a setting.

    Attributes:
        adjusted: the rule's means and variances. They say what the opinion did, and off the exact urn give the draws.
        exact: the process's parts are the cells of Martínez-Ovando and others (2014), so that their urn applies.
    """

    def __init__(self, setting: Setting, process: Process, *, values: bool, sizes: bool) -> None:
        """`values` and `sizes` say which kinds of opinion some member of the prior has."""
        self.setting = setting
        self.process = process
        sample = setting.sample
        per = process.prior.per
        whole = per == "population" and len(sample.survey.sampled) == sample.domains.count == 1
        by_stratum = per == "stratum" and sample.domains.planned and not (process.shares and process.shares.groups)
        in_cells = not values or per is None or whole or by_stratum
        self.exact = setting.published or (setting.rule == "urn" and in_cells)

        self.on_values = on_values = Opinion(setting.link, self._belief()) if values else None
        opinions = [on_values] if on_values else []
        if sizes and (link := setting.composition_link):
            opinions.append(Opinion(link, process.composition_belief(sample, link.evidence)))
        elif sizes and not self.exact:
            sample.notes.append(wording.COMPOSITION_UNUSED())
        self.adjusted = Adjustment(setting.fit, opinions, sample.shown_rows(), additive=sample.question.additive)

    def _belief(self) -> Belief:
        setting = self.setting
        sample = setting.sample
        belief = self.process.belief(sample, setting.link.evidence, setting.part_of_row)
        if not setting.too_many_cells or setting.published:
            return belief
        # A stratum stands for its cells, and has the mass of them all.
        if not self.exact:
            sample.notes.append(wording.TOO_MANY_CELLS(part="stratum"))
        cells = as_blocks(np.bincount(sample.groups.crossings[0].pair_parent))
        return replace(belief, covariance=PartsCovariance.independent(belief.covariance.own / cells))

    def _from_urn(self, process: Process, run: Run) -> np.ndarray:
        plan = Plan(self.setting.declared, process, published=self.setting.published)
        return simulate(plan, run.draws, run.seed, run.smooth, run.progress)

    def _draws(self, run: Run) -> np.ndarray:
        setting = self.setting
        sample = setting.sample
        level = setting.level
        if self.exact:
            return self._from_urn(self.process, run)
        if level is None:
            from_urn = self._from_urn(NO_OPINION, run) if setting.rule == "urn" else None
            draws = approximate.adjusted_draws(sample, self.adjusted, run.draws, run.seed, from_urn)
        else:
            distributions = distributions_of(sample)
            opinion = self.on_values
            if opinion:
                baselines = self.process.baselines(sample, setting.link.evidence.parts)
                distributions = approximate.mixed_distributions(sample, opinion, baselines, setting.part_of_row)
            kept = approximate.variance_kept(opinion)
            draws = approximate.quantile_draws(
                distributions, level, setting.shown_fit, kept, count=run.draws, seed=run.seed
            )
        if run.progress:
            run.progress(1)
        return draws

    def spread(self, run: Run) -> Estimate:
        """The draws. Their cautious limits reach at least as far as the rule's would."""
        spread = Estimate.of_draws(self._draws(run))
        adjusted = self.adjusted
        if not self.exact:
            spread = replace(spread, se=np.where(np.isnan(adjusted.variance), np.nan, spread.se))
        fit = self.setting.shown_fit
        if not run.cautious:
            return spread
        if self.setting.level:
            return widen(spread, self._stretched(spread, fit), fit.floor)
        by_rule = adjusted.spread
        if not fit.shares:
            by_rule = replace(by_rule, estimate=spread.estimate, se=np.fmax(spread.se, by_rule.se))
        return widen(spread, cautious_limits(by_rule, fit, adjusted.from_sample, jeffreys=True), fit.floor)

    def _stretched(self, spread: Estimate, fit: DesignBasedFit) -> partial[np.ndarray]:
        """A quantile's draws are lumpy, so they are stretched, and not matched to a standard error."""
        kept = approximate.variance_kept(self.on_values)
        factor, df = corrected(fit, kept)
        if self.exact:
            # An urn over n units has (n - 1) / (n + 1) of the design's variance.
            factor = factor * np.sqrt(divide(fit.n + kept, np.maximum(fit.n - kept, 0), 1))
        return partial(_stretched_limits, spread, df, factor)


def _stretched_limits(spread: Estimate, df: np.ndarray, factor: np.ndarray, tails: np.ndarray) -> np.ndarray:
    """Further from the estimate by what a t distribution adds to a normal one, and by `factor`."""
    stretch = factor * divide(t_quantile(df, tails), special.ndtri(tails), 1)
    return spread.estimate + stretch * (spread.limits(tails) - spread.estimate)
