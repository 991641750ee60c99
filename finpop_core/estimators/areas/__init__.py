"""Small-area estimators."""
