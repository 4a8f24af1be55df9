"""The distribution that the nodes' values are drawn from, and the scale on which it is normal."""

from typing import NamedTuple

import numpy as np

from ndar_bayes.equations.layout import Layout
from ndar_bayes.support.arrays import Array


class Pooling(NamedTuple):
    """The centre and the spread of each pooled coefficient, (pooled,), scaled. Omega's are of its log."""

    centres: Array
    spreads: Array


def pooled_values(layout: Layout, thetas: Array) -> Array:
    """Return x, (..., nodes, pooled), for (..., parameters)."""
    values, logged = thetas[..., layout.pooled], layout.logged[layout.pooled[0]]
    values[..., logged] = np.log(values[..., logged])
    return values


def pooled_stretch(layout: Layout, theta: Array) -> Array:
    """Return the derivative of each pooled parameter in its x, (nodes, pooled)."""
    return np.where(layout.logged[layout.pooled], theta[layout.pooled], 1.0)
