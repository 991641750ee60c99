"""Drawing samples from a known population, to score the methods against its truth."""
