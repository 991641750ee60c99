"""Totals, means and shares of a finite population from a survey sample, by domain."""
