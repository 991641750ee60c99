"""The words of the estimators' notes, and the ways to name the labels that a note or a refusal is about."""

from collections.abc import Sequence

import numpy as np

from finpop_core.base.errors import InputError
from finpop_core.base.labels import MISSING, Label, named, text, unmatched
from finpop_core.base.notes import Caution, Note, Wording


def note_spare(words: Wording, found: np.ndarray, offered: Sequence[Label], notes: list[Note]) -> None:
    """Say in these words which of the labels `offered` are at none of the positions `found`, if any."""
    if spare := unmatched(found, offered):
        notes.append(words(labels=[text(offered[at]) for at in spare]))


def refuse_any(where: np.ndarray, labels: Sequence[Label], problem: str, remedy: str, **values: object) -> None:
    """Refuse the input if `where` holds for any label. `problem` names those as {labels}, and may name `values`."""
    if where.any():
        raise InputError(problem.format(labels=named(labels, where), **values), remedy)


# --- The sample, as a question sees it

SUBPOPULATION = Wording("subpopulation", "Estimates describe the subpopulation: {inside:,} of {rows:,} rows.")
SIZE_COUNTS_ALL = Wording("size_counts_all", "A size counts every unit, whatever its '{variable}'.")
MISSING_GROUP = Wording("missing_group", f"Rows with no value of '{{column}}' form a group of their own, {MISSING}.")
_MISSING = "{columns} is missing in {rows:counted row}, or {share:percent} of the population. "
MISSING_VALUES = Wording(
    "missing_values",
    _MISSING + "The estimate describes the units that would have answered; a total would leave the others out.",
    Caution,
)
MISSING_FROM_TOTAL = Wording(
    "missing_values",
    _MISSING + "The total counts nothing for them, so it covers only the units that would have answered.",
    Caution,
)
MISSING_STOOD_IN_FOR = Wording("missing_values", _MISSING + "The units that answered stand in for them.", Caution)
VERSIONS_COMBINED = Wording(
    "versions_combined", "The {count} plausible values or imputed copies are combined by Rubin's rules."
)
ONE_PLAUSIBLE_VALUE = Wording(
    "one_plausible_value",
    "'{column}' is only one of the plausible values, so its standard error is too small. Use '{name}', which has all.",
    Caution,
)

# --- Flags and intervals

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
    "ignores design": "the model leaves out part of the survey's design, so it may be biased or overconfident",
    "prior conflict": (
        "the sample is far from what the prior expected; the result lies between them and may suit neither"
    ),
    "suppressed": "the estimate does not meet the chosen standard for publication, and is not shown",
    "use with caution": "the chosen standard lets it be published only with a warning",
    "lacks a class": "a class of the standard population was not sampled there, so there is no standardised estimate",
    "outside 0-100%": "the approximation leaves the range that a share can take",
}
# `flag` is the flag's name, as it stands in a table's column "flag", and `labels` names the rows that have it.
FLAG = Wording("flag", "{heading} ({labels:quoted 5}): {meaning}.", Caution)
# `limits` gives each widened row's standard limits in words, and `why` lists some of `REASONS`.
WIDENED_ONE = Wording(
    "widened",
    "The interval was widened to keep the stated coverage, because {why:listed}. The standard one is {limits[0]}.",
)
WIDENED = Wording(
    "widened",
    "Intervals for {labels:quoted 5} were widened to keep the stated coverage, because {why:listed}. "
    "The standard ones are {limits:listed 5}.",
)
REASONS = {
    "thin": "few units were sampled",
    "few df": "the design has few degrees of freedom",
    "clusters": "a few large clusters carry much of the estimate",
    "weights": "a few heavy weights carry much of the estimate",
    "skewed": "the values are skewed",
    "rare": "the outcome is rare",
    "tied": "many values are tied",
    "near 0 or 1": "a share is near 0 or 100%",
    "compared": "the groups' own intervals were",
    "small": "the sample is small",
}
EMPTIED = Wording(
    "emptied_replicates",
    "Some replicates give a group no weight, and are left out of its standard error: {groups:listed}.",
)

# --- The row "All"

SAMPLE_ALONE = Wording(
    "sample_alone", "The opinion is about the groups and not about everyone, so 'All' is the sample alone."
)
NOT_ADDED_UP = Wording("not_added_up", "'{label}' is estimated on its own, so the groups do not add up to it exactly.")

# --- Direct estimates and comparisons

VARIANCE_FORM = Wording("variance_form", "Variance form: {form}. The declared design plays no part in it.")
NEGATIVE_VARIANCE = Wording(
    "negative_variance", "This variance form came out negative for some domains, which have no interval.", Caution
)
UNSAMPLED_DOMAINS = Wording(
    "unsampled_domains", "No unit was sampled in {labels:quoted}, so there is no direct estimate.", Caution
)
INDEPENDENT = Wording("independent", "The two estimates are treated as independent.")
NEAR_ZERO = Wording(
    "near_zero", "The {kind} divides by an estimate that may be near zero. The difference is safer.", Caution
)

# --- Opinions

_WEIGHT = "The opinion is about {whom}, and carries {share} of the weight in all."
WEIGHT = Wording("opinion_weight", _WEIGHT)
WEIGHT_IN_EVERY_CELL = Wording(
    "opinion_weight",
    _WEIGHT + " It counts in full in each of {cells:,} such cells, so a finer grouping gives it more weight and draws "
    "the groups together. If it is about the whole population, say so (per='population').",
    Caution,
)
TRUST = Wording(
    "trust",
    "The sample may overrule the opinion. The chance that the opinion is sound was put at {before:.0%}; having seen "
    "the sample, it is {after}.",
)
MEMBERS = Wording("pool_members", "Having seen the sample, the pool's members count for {shares:listed}.")
SPARE_LABELS = Wording(
    "spare_labels", "The prior speaks of {labels:quoted}, which the sample lacks. That is not used.", Caution
)
TOO_MANY_CELLS = Wording("too_many_cells", "With so many cells, the prior is taken to be about each {part}.")

# --- Bayes linear estimation

APPROXIMATE = Wording(
    "approximate",
    "Bayes linear estimation gives only a mean and a variance. The interval is a normal (or t) approximation.",
)
INCOHERENT = Wording(
    "incoherent", "The prior is not fully coherent, though the estimate can be computed. {detail}", Caution
)
MISLEADING_MODEL = Wording(
    "misleading_model",
    "The published model takes the spread of units from the prior, and the sample shows more. Its standard error is "
    "too small for {labels:quoted 5}. Say whom the opinion is about (per=), and the sample's own spread is used.",
    Caution,
)
SPREAD_FROM_DESIGN = Wording(
    "spread_from_design", "The design gives the sample's precision, so the stated spread of units does not count."
)
CLUSTER_SD_UNUSED = Wording(
    "cluster_sd_unused", "The stated spread between clusters is used by the clustered model only."
)
SIZES_TAKEN_AS_KNOWN = Wording(
    "sizes_taken_as_known", "The stratum sizes are sums of weights, and this model treats them as known."
)
UNEQUAL_IN_CLUSTERS = Wording(
    "unequal_in_clusters", "The clustered model ignores weights that differ within a cluster.", Caution
)
CLUSTER_SIZES_IMPLIED = Wording(
    "cluster_sizes_implied",
    "The sampled clusters' sizes were worked out from the weights and the number of clusters.",
)
SPARE_TOTALS = Wording("spare_totals", "The totals for {labels:quoted} match no sampled group.", Caution)
GAPS_PREDICTED = Wording(
    "gaps_predicted", "This model predicts the units with no value too, so it covers the whole of the totals given."
)
UNFITTED = Wording(
    "unfitted", "In {groups} the units are too few, or the covariates collinear, to fit the model.", Caution
)

# --- Predictive inference

PUBLISHED = Wording(
    "published_rule",
    "This is the algorithm as published, for replication and teaching. It ignores uncertainty about the distribution "
    "of values, so its intervals are too narrow, and it pools unplanned domains, so gaps between them nearly vanish.",
    Caution,
)
SIZE_FROM_WEIGHTS = Wording(
    "size_from_weights", "The population's size comes from the weights, so it is itself an estimate."
)
WORTH = Wording("worth", "The prior enters through its shares and its worth, {worth:.3g} observations.")
BASELINE_UNUSED = Wording(
    "baseline_unused",
    "A baseline describes one numeric variable, so a {statistic} uses only the composition prior.",
    Caution,
)
NO_BASELINE = Wording("no_baseline", "The prior has no baseline, so unsampled values come from the sample alone.")
POOLED_BASELINES = Wording(
    "pooled_baselines", "The published rule pools the domains, so their own baselines are not used.", Caution
)
SPARE_BASELINES = Wording(
    "spare_labels", "The baselines for {labels:quoted} match no group here, and are not used.", Caution
)
OTHER_COMPOSITION = Wording(
    "composition_unused", "The composition prior is about {labels:quoted}, not this grouping, and is not used.", Caution
)
SPARE_COMPOSITION = Wording(
    "spare_composition", "No unit of {labels:quoted} was sampled, so that part of the composition prior is not used."
)
COMPOSITION_UNUSED = Wording(
    "composition_unused",
    "Off the exact urn, a composition prior is not used for a quantile or for very many groups.",
    Caution,
)

# --- Standardising

STANDARDISED = Wording("standardised", "Estimates are standardised by '{column}' to {standard} ({mix}).")
OUTSIDE_STANDARD = Wording(
    "outside_standard",
    "The standardised estimates leave out {rows:counted row} with no class of '{column}' in the standard.",
    Caution,
)
CLASS_NOT_SAMPLED = Wording(
    "class_not_sampled",
    "No unit was sampled in some classes of '{column}' for {groups}. Wider classes may cure that.",
    Caution,
)
THIN_CLASS = Wording(
    "thin_class", "Fewer than {least} units stand for a class in {groups}, so the interval may be too narrow.", Caution
)

# --- Allowing for other variables

ADJUSTED = Wording("adjusted", "Estimates are predictive margins: each group as if it had everyone's mix of {columns}.")
COVARIATE_MISSING = Wording(
    "covariate_missing", "{rows:counted row} ({share:.1%} of the weight) lack {columns}, and are left out.", Caution
)
IDLE_TERMS = Wording("idle_terms", "Left out, as constant or as following from the other columns: {terms}.", Caution)
MANY_TERMS = Wording(
    "many_terms",
    "The model has {terms} terms, and the design only {df:g} degrees of freedom, so the intervals may be too narrow. "
    "Allow for fewer columns.",
    Caution,
)
EXTRAPOLATED = Wording(
    "extrapolated",
    "The groups overlap little, so these rest on the model alone: {where}. Many others lie outside their range.",
    Caution,
)
SEPARATION = Wording(
    "separation",
    "{terms} predicts the answers of {rows:counted row} perfectly. The interval takes that as certain, and may be too "
    "narrow. Merge rare categories.",
    Caution,
)
MODEL_PER_CATEGORY = Wording("model_per_category", "Each category has its own model, so they may not add up to 100%.")

# --- Those who did not answer

NONRESPONDENTS = Wording(
    "nonrespondents",
    "The estimate includes the {share:.1%} who did not answer. By the opinion, they differ from the others by {d}, "
    "give or take {sd}, in every group alike.",
)
NONRESPONDENTS_IMPOSSIBLE = Wording(
    "nonrespondents_impossible", "The opinion puts the share of those who did not answer outside 0 to 100%.", Caution
)
