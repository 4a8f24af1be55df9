"""Pointwise predictive scores: LOO and WAIC."""
