"""Priors, the PyMC model, the samplers, calibration, LOO and WAIC."""
