"""Checks of an estimated model against its data."""
