"""Estimators. Each takes a sample and returns a Result."""
