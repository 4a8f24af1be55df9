"""Estimators and samplers, as functions of a likelihood."""
