"""The one likelihood, which every estimator, sampler and score calls."""
