"""The words of the notes on a design."""

from finpop_core.base.notes import Caution, Wording

# --- Weights

ZERO_WEIGHTS = Wording(
    "zero_weights",
    "{rows:counted row has/rows have} a weight of zero. Such rows add nothing to an estimate, and stay in the design.",
)
NEGATIVE_WEIGHTS = Wording(
    "negative_weights",
    "The weight {source} is negative in {rows}. That is accepted, but a small group's estimate can then lie outside "
    "the range of its values.",
    Caution,
)
RELATIVE_WEIGHTS = Wording(
    "relative_weights", "The weights in '{column}' do not count the population. Totals and counts need its size."
)
NO_WEIGHTS = Wording("relative_weights", "With no weights, every row counts alike. Totals and counts need a size.")
WITHOUT_DESIGN = Wording(
    "without_design", "{rows:counted row} outside the subpopulation, with no {columns:quoted}, play no part."
)
UNIMPUTED_LEFT_OUT = Wording("unimputed", "Copy 0 of '{column}' holds the data before imputation, and is not used.")
WEIGHTS_MISS_SIZES = Wording(
    "weights_miss_sizes",
    "The weights in '{column}' do not add up to the sizes in stratum {strata}. Direct totals follow the weights; "
    "predictive ones follow the sizes.",
    Caution,
)

# --- Stages

LONELY = Wording("lonely", "{where}. {treatment}.", Caution)
STAGE_ASSUMED = Wording(
    "stage_assumed",
    "Every cluster of '{column}' was taken, here or in some strata, but the weights show a sample inside them. It is "
    "treated as a simple random one. Declare that stage to be sure.",
    Caution,
)
HIDDEN_STAGE = Wording(
    "hidden_stage",
    "Over a tenth of the clusters were taken, and the weights show a sample inside them. Declare that second stage, or "
    "turn the correction off; otherwise the standard errors are too small.",
    Caution,
)

# --- Replicate weights

CLUSTERS_BESIDE_REPLICATES = Wording(
    "clusters_beside_replicates",
    "The replicate weights give the variance. The clusters only keep rows together in studies.",
)
_UNUSED = "Columns {columns} look like replicate weights, and are not used. "
UNUSED_REPLICATES = Wording(
    "unused_replicates", _UNUSED + "Standard errors can be far off without them: declare them in the design.", Caution
)
REPLICATES_NOT_NEEDED = Wording("unused_replicates", _UNUSED + "The declared clusters give the standard errors.")
MULTIPLIERS = Wording("multipliers", "The replicate columns average 1, so they are taken as multipliers of the weight.")
REPLICATES_OFF_SCALE = Wording(
    "replicates_off_scale",
    "The replicate weights are {ratio:.2f} times the weight on average. Check the pair.",
    Caution,
)

# --- Calibration

CALIBRATED = Wording(
    "calibrated",
    "Calibration multiplied the weights by {low:.3g} to {high:.3g}. The design effect of unequal weights went from "
    "{before:.2f} to {after:.2f}, which is the cost for a variable unrelated to the totals.",
)
NO_DESIGN_WEIGHTS = Wording(
    "no_design_weights",
    "The sample had no weights. Its intervals assume that, within the categories matched, those who took part are like "
    "those who did not.",
    Caution,
)
TOTALS_AS_SHARES = Wording(
    "totals_as_shares", "The figures for '{column}' add up to {sum:g}, and are shares of {size:,.10g}."
)
TOTALS_SCALED = Wording(
    "totals_scaled", "The totals of '{column}' add up to {sum:,.10g}; they were scaled to {size:,g}."
)
TOTALS_MISS_SIZES = Wording(
    "totals_miss_sizes", "The totals count {totals:,.0f} units, but the sizes count {sizes:,.0f}.", Caution
)
TAKEN_AS_COUNTS = Wording(
    "taken_as_counts",
    "The totals of '{name}' are taken as counts, in a population of {size:g}. If they are percents, state its size.",
    Caution,
)
