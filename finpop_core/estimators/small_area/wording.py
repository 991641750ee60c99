"""The words of the notes on small-area estimates."""

from finpop_core.base.notes import Caution, Wording

# --- The sample

MISSING_VALUES = Wording(
    "missing_values", "'{variable}' is missing in {rows:counted row}, which are treated as not sampled.", Caution
)
SUBPOPULATION = Wording("subpopulation", "Estimates describe the subpopulation, so the area sizes must count it alone.")
AREAS_IN_CLUSTERS = Wording(
    "areas_in_clusters", "Each area lies in one cluster, so its variance comes from the sample inside it."
)
MEANS_UNUSED = Wording("means_unused", "No covariate is named, so the table of their means is not used.")

# --- Synthetic and composite estimates

NOISY_DIRECT = Wording(
    "noisy_direct",
    "Dividing by the known sizes makes the areas' own estimates {times:,.0f} times as noisy as weighted means would "
    "be, and whatever is built on them. Use weighted means (estimator='hajek').",
    Caution,
)
SYNTHETIC_BIAS = Wording(
    "synthetic_bias",
    "The synthetic estimator varies little, but is biased wherever an area differs from others with its mix. Its error "
    "here includes that bias, {bias:.3g} on average over areas; an unusual area can be further off.",
)
BIAS_UNKNOWN = Wording(
    "bias_unknown",
    "The synthetic estimator has no interval: its small variance says nothing about its bias, which this sample cannot "
    "measure.",
    Caution,
)
POST_SIZES_OFF = Wording(
    "post_sizes_off",
    "The sizes by post-stratum do not add up to the area's size in {areas}; their shares were used.",
    Caution,
)

# --- Models

ADJUSTED = Wording(
    "variance_adjusted",
    "The variance between areas is estimated as zero, which would erase their own samples. A small positive one is "
    "used instead (Li and Lahiri 2010). Real differences may be hidden by noise.",
    Caution,
)
NO_EFFECTS = Wording(
    "no_effects",
    "The variance between {noun}s is estimated as zero, so no {noun} gets an effect of its own. Real differences may "
    "be hidden by noise, and the intervals are then too narrow.",
    Caution,
)
COLLINEAR = Wording(
    "collinear",
    "Collinear covariates: {names:quoted} is constant or follows from the others, and was left out.",
    Caution,
)
UNLIKE_SAMPLED = Wording(
    "unpredictable", "No sampled area is like {areas} in {names}, so that cannot be predicted.", Caution
)
LEVEL_NOT_SAMPLED = Wording(
    "unpredictable",
    "No sampled area has '{name}' = {levels}, so {areas} cannot be predicted. Merge that level with a similar one, or "
    "leave the covariate out.",
    Caution,
)
UNITS_NOT_CONVERGED = Wording(
    "not_converged",
    "The fit did not converge: units hardly vary within {noun}s. Do not rely on the intervals.",
    Caution,
)
AREAS_NOT_CONVERGED = Wording(
    "not_converged", "The fit did not converge, so estimates and intervals are rough. Try fewer covariates.", Caution
)
UNWEIGHTED = Wording(
    "unweighted", "This model uses no weights: it assumes that, given the covariates, sampled units are like the rest."
)
PSEUDO_EBLUP = Wording(
    "pseudo_eblup", "The model uses the survey's weights (the pseudo-EBLUP). Its error is not simulated."
)
LOGITS = Wording("logits", "Shares are modelled as logits, which is the scale of the coefficients and the variance.")
SE_FILLED = Wording(
    "se_filled", "{cause} for {areas}. That is no perfect estimate: it gets the precision {how}.", Caution
)
SMOOTHED = Wording(
    "smoothed", "Sampling variances are smoothed over areas, which assumes that units vary as much in each."
)

# --- Informative selection

INFORMATIVE = Wording(
    "selection", "The selection of {stage} is informative: the weights are related to '{variable}' ({p})."
)
NOT_INFORMATIVE = Wording("selection", "The selection of {stage} shows no clear link to '{variable}' ({p}).")
ALL_AREAS_CERTAIN = Wording(
    "all_areas_certain",
    "'{column}' is 1 everywhere, so unsampled areas are taken to be like the sampled ones.",
    Caution,
)
UNIT_WEIGHTS_OFF = Wording(
    "unit_weights_off", "'{column}' adds up to far from the size of {areas}. Is it the weight within the area?", Caution
)
MISFIT = Wording(
    "weights_misfit",
    "The model of the weights does not hold: its correction is off by about {amount}, and the intervals are widened "
    "for that. Fay-Herriot on weighted means needs no such model.",
    Caution,
)
DEPARTURES = Wording(
    "departures", "The correction allows for what Pfeffermann and Sverchkov's model does not: {departures}."
)

# --- Benchmarking

BENCHMARKED = Wording("benchmarked", "Benchmarked: the areas added up to {before}, and now to {which}, {after}.")
TOTAL_LEAVES_OUT = Wording(
    "total_leaves_out", "There is no estimate for {areas}, so the given total must leave that out.", Caution
)
LARGE_MOVE = Wording(
    "large_move", "Benchmarking moved the estimates by over a fifth. Check the total, sizes and model.", Caution
)
