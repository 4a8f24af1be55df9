"""How many decimal places keep a small spread from being printed as none."""

import math

import numpy as np
from numpy.typing import ArrayLike


def places_to_show(spreads: ArrayLike, least: int) -> int:
    """Return `least`, or as many more places as give every positive spread a digit."""
    values = np.atleast_1d(np.asarray(spreads, float))
    smallest = values[values > 0].min(initial=1.0)
    return max(least, -math.floor(math.log10(smallest)))
