"""The simulation behind predictive inference."""
