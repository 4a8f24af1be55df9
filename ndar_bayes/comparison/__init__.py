"""Choosing among models, always on identical cells."""
