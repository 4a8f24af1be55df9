"""Forecasts, risk figures and spillovers, as functions of a likelihood and parameters."""
