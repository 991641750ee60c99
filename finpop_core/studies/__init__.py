"""Studies that call any estimator many times."""
