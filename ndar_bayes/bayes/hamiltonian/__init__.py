"""NUTS by nutpie, on the likelihood or on a surrogate for it."""
