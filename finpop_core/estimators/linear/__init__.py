"""The models behind Bayes linear estimation."""
