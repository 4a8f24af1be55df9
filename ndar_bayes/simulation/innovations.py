"""Innovations with mean 0 and variance 1, in the shape (steps, nodes, paths)."""

import numpy as np

from ndar_bayes.arrays import Array
from ndar_bayes.likelihood.layout import Layout


def equicorrelated(noise: Array, rho: Array | float) -> Array:
    """Correlate independent noise across nodes. This form also serves a negative rho."""
    average = noise.mean(axis=1, keepdims=True)
    return (
        np.sqrt(1.0 - rho) * (noise - average) + np.sqrt(1.0 + (noise.shape[1] - 1) * rho) * average
    )


def student_scales(
    generator: np.random.Generator, nu: Array | float, shape: tuple[int, ...], shared: bool
) -> Array:
    """Return factors that turn normal noise into unit-variance t; `shared` by a period's nodes."""
    size = (shape[0], 1, shape[2]) if shared else shape
    return np.sqrt((nu - 2.0) / generator.chisquare(nu, size))


def model_innovations(
    layout: Layout, thetas: Array, steps: int, generator: np.random.Generator
) -> Array:
    """Draw from the model's own law, with one path for each row of `thetas`."""
    shape, common = (steps, len(layout.slots), len(thetas)), layout.specification.common_shock
    noise = generator.standard_normal(shape)
    if common:
        noise = equicorrelated(noise, thetas[:, layout.blocks["rho"].start])
    if "nu" in layout.blocks:
        noise *= student_scales(generator, thetas[:, layout.blocks["nu"].start], shape, common)
    return noise
