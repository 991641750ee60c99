"""Beliefs held before the sample is seen."""
