"""Deliberate errors in the estimation core, to find the formulas that no test guards."""
