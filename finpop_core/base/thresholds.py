"""Every threshold that decides something statistical, with its source or its reason.

Limits on the size of a job are in `limits.py`. Tolerances for rounding error stand where they are used.
"""

# --- Designs

# --- Priors

# --- Intervals and flags

# --- Opinions

# --- Predictive simulation

# --- Small areas

# Where a typical area's sample expects this many cases (the usual n p >= 5), a share of 0 is a sign of a small sample.
# Where it expects fewer, samples of any size have no case, and only their stated sizes can weigh them.
FEW_EXPECTED_CASES = 5

# --- Tests and studies
