"""The words of the studies' notes."""

from finpop_core.base.notes import Caution, Wording

# --- Tests

FINDING = Wording("finding", "{sentence}")
TEST_WITHOUT_MISSING = Wording("test_leaves_out", "The test leaves out {rows:counted row} with no value of {columns}.")
TEST_WITHOUT_LACKING = Wording("test_leaves_out", "The test leaves out the groups that lack a class.", Caution)
TEST_WITHOUT_LONE = Wording(
    "test_leaves_out", "The test leaves out {groups}, where only one {unit} was sampled.", Caution
)
THIN_CELLS = Wording(
    "rough_p_value", "Over a fifth of the cells expect fewer than 5 sampled units, so the p-value is rough.", Caution
)
THIN_GROUP = Wording("rough_p_value", "A group has fewer than 10 sampled units, so the p-value is rough.", Caution)
SMALL_GROUPS = Wording(
    "rough_p_value",
    "Some groups or categories hold few sampled units or clusters, so the test is made in a cautious form, which errs "
    "toward finding no difference. Merge the small ones for a sharper test.",
    Caution,
)
# The codes of the notes that are about a test itself, and not about its sample.
ABOUT_THE_TEST = ("test_leaves_out", "rough_p_value")

# --- Trajectories

STEPS_LEFT_OUT = Wording("steps_left_out", "Left out, as too early for an estimate: step {steps:listed}. {reason}")
WITHIN_CLUSTERS = Wording(
    "within_clusters", "Every cluster is in the sample from the first step, and the units within them are added."
)
IN_ORDER = Wording(
    "in_order", "Units enter in the order of '{column}'. If early ones differ, early intervals can miss."
)

# --- Sweeps and forecasts

SAME_RANDOM_NUMBERS = Wording(
    "same_random_numbers",
    "Every point uses the same random numbers, so the differences come from the setting, not chance.",
)
INVALID_POINTS = Wording("invalid_points", "{count:,} of {points:,} points are left out: the prior there is not valid.")
FORECAST_ASSUMES = Wording(
    "forecast_assumes",
    "The forecast assumes that new units vary as the present ones do, and that clusters keep their size.",
)
OUT_OF_REACH = Wording("out_of_reach", "Even the largest sample of this design would not reach that margin.", Caution)
