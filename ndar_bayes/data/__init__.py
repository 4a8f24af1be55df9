"""Panels, networks, groups and covariates, matched by label and checked."""
