"""Choosing among models, always on the same observations."""
