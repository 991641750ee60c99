"""Before the field: how many units to sample, and which ones."""
