"""Every threshold that decides something statistical, with its source or its reason.

Limits on the size of a job are in `limits.py`. Tolerances for rounding error stand where they are used.
"""

# --- Designs

# --- Priors

# --- Intervals and flags

# --- Opinions

# --- Predictive simulation

# --- Small areas

# --- Tests and studies
