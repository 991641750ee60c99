"""Every threshold that decides something statistical, with its source or its reason.

Limits on the size of a job are in `limits.py`. Tolerances for rounding error stand where they are used.
"""

# --- Designs

# What columns of replicate weights look like. These raise a caution or a suggestion, and change no estimate.
# Fewer numbered columns than this are not a run; a long one is suspected on less other evidence.
SHORTEST_REPLICATE_RUN = 4
LONG_REPLICATE_RUN = 15
# Every replicate estimates the same population size, so their sums vary by less than this share of their mean.
REPLICATE_SUMS_CV = 0.35
# A row's replicates average its weight, or 1, to within this share.
REPLICATE_AVERAGE_GAP = 0.2
# Whole numbers up to this are taken for answers on a scale, which also look alike from column to column.
LONGEST_SCALE = 12

# --- Priors

# A prior on shares gets a caution if some contrast's variance is this many times smaller than it would be at the worth
# of the surest share that was stated. Its range is then under half as wide as anything that the expert said.
OVERSURE_VARIANCE_RATIO = 4
# A message names the categories whose loading in an eigenvector is at least this share of the largest. Each of the
# others adds under a tenth as much to its sum of squares.
NAMED_LOADING = 0.3

# --- Intervals and flags

# --- Opinions

# --- Predictive simulation

# --- Small areas

# Where a typical area's sample expects this many cases (the usual n p >= 5), a share of 0 is a sign of a small sample.
# Where it expects fewer, samples of any size have no case, and only their stated sizes can weigh them.
FEW_EXPECTED_CASES = 5

# --- Tests and studies
