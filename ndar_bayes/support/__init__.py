"""Helpers that know nothing of the model: messages, limits, types, compilation, threads and progress."""
