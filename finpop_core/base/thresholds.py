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
# A repair leaves no contrast worth more than this many times the surest share that was stated. Some room is needed,
# since a prior whose shares differ in worth always has a contrast that is worth more than any of them.
REPAIRED_WORTH = 2
# A fitted family gets a caution if it misses a stated probability by more than this: a 5% point taken for a 1% point.
POOR_FIT = 0.04
# A message names the categories whose loading in an eigenvector is at least this share of the largest. Each of the
# others adds under a tenth as much to its sum of squares.
NAMED_LOADING = 0.3

# --- Cautious intervals

# A side of a standard interval is left as it is if it would grow by less than this share, and moves in full from
# twice this. Such a shortfall costs about a point of coverage, and a healthy result then equals a published one.
WIDENING_TOLERANCE = 0.05
# Bell and McCaffrey's degrees of freedom are estimated from the very units that have the leverage. They are not
# taken below the fewest at which a t distribution has a variance.
LEAST_DF = 3
# With this many effective sampling units, leverage changes no interval by 1%, and is not worked out.
MANY_UNITS = 400
# Tied values count where they move the share below a quantile this many standard errors off its level. A smaller
# shift costs a 95% interval under three points, and a few chance ties then leave Woodruff's limits as they are.
TIE_OVERSHOOT = 0.5

# --- Flags. They change no number.

# The least sample that the US National Center for Health Statistics publishes (Parker and others 2017).
FEW_UNITS = 30
# The degrees of freedom below which the same standard has an estimate reviewed.
FEW_DF = 8
# The relative standard error above which that agency called an estimate unreliable before 2017.
IMPRECISE_CV = 0.3
# The usual rule for a normal approximation to a binomial count, on either side.
RARE_COUNT = 10
# The skewness of an estimate beyond which even a cautious interval covers too seldom, in docs/validation.md.
MOST_SKEWNESS = 0.3
# Units are called uneven if they leave less than this share of the design's degrees of freedom.
UNEVEN_DF_SHARE = 0.8
# A denominator should lie this many standard errors from zero. Fieller's interval then differs little from Taylor's.
SAFE_DENOMINATOR = 4

# --- Opinions

# A sample this many standard deviations from what the expert expected is a conflict: about one survey in eighty.
CONFLICT = 2.5
# A stated variance of units counts as at most this many times the sample's. Beyond that, an opinion that agrees with
# the sample would widen its interval: (1 - w)^2 V + w^2 C <= V needs the weight w to rest on at most 2 V.
MOST_STATED_VARIANCE = 2
# A cell with fewer units than this says little of its variance: the usual least count of a table's cell. The published
# model gives it the pooled variance, and a class of a standard population gets a caution.
THIN_CELL = 5
# Each cell that expects fewer than RARE_COUNT units biases Rao and Scott's design effects downward. With this many of
# them the biases add up to a test that rejects far too often: `benchmarks/significance.py` measures it.
SPARSE_CELLS = 10
# The error in a test's p-value grows with the sum of 1/n over its groups, for n units or clusters in each. Beyond this
# sum, which one group of 5 reaches or ten groups of 50, the usual test is not trusted alone.
SMALL_GROUPS = 0.2
# The published model gets a caution where its standard error is under this share of the one that the sample supports.
MISLEADING_SE = 0.8
# The models of Gonçalves and others (2014) are for simple random samples. Weights within this share of their mean pass
# for equal.
EQUAL_WEIGHTS = 0.05
# Likewise a stated spread of units fades out as the effective sample size departs this far from the real one.
LIKE_SIMPLE_SAMPLE = 0.05

# --- Predictive simulation

# Where the urns of three or more small strata would lose over this share of the design's variance, the draws come from
# the design's covariance. That is the loss at which an interval is short by the tolerance for widening.
URN_SHORTFALL = 0.1
# A cell's sum is drawn from three cumulants, and not from the urn, only beyond this many distinct values and unsampled
# units: the usual size at which a sum is nearly normal.
MANY_VALUES = 30
# A value with over this share of a cell's sum of squares makes the sum lumpy, so it stays in the exact urn.
DOMINANT_SHARE = 0.1
# Beyond this skewness, three cumulants no longer give a sum's tails, and the cell stays in the exact urn.
MOST_SUM_SKEWNESS = 1.0
# With this many unsampled units for each unit of the urn's mass, the multinomial step adds under 2% to the variance.
CONTINUOUS_COUNTS = 50
# From this shape, the cube root of a gamma variate is taken as normal (Wilson and Hilferty 1931).
LARGE_SHAPE = 30

# --- Small areas

# Where a typical area's sample expects this many cases (the usual n p >= 5), a share of 0 is a sign of a small sample.
# Where it expects fewer, samples of any size have no case, and only their stated sizes can weigh them.
FEW_EXPECTED_CASES = 5
# A group's own variance starts to count beyond this many degrees of freedom, and counts half at three times as many.
# With fewer, its relative error is over 45%, and the smoothed variance is the better guide.
OWN_DF = 10
# Weights that add up to within this share of the areas' sizes are taken to count the same population.
SAME_POPULATION = 0.05
# The squared bias of synthetic estimates is a variance between areas, and fewer than this say too little of it.
FEWEST_AREAS = 5
# A model stands unless a check rejects it at this level. It is strict because each result has several checks.
MODEL_CHECK_LEVEL = 0.01
# A variance between areas that gives the median area less than this weight on its own sample counts as zero.
NEGLIGIBLE_OWN_WEIGHT = 0.01

# --- Tests and studies

# The conventional level at which a sentence calls a difference more than chance. The p-value stands beside it.
SIGNIFICANCE = 0.05
# How much of the present interval's widening a plan keeps. From simulated pilots: see `Forecast.margin`.
LASTING_WIDENING = 0.75
# In a plan, the variance pooled over the strata counts as this many degrees of freedom against a stratum's own, and for
# nothing once that has the second number. A variance is then known to about 14%.
POOLED_DF = 8
AMPLE_DF = 100
