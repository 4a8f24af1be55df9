"""How many decimal places to print."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ndar_bayes.display.text import Format

_MOST_PLACES = 7


def places_to_show(spreads: ArrayLike, least: int) -> int:
    """Return `least`, or as many more places as give every positive spread a digit."""
    values = np.atleast_1d(np.asarray(spreads, float))
    smallest = values[values > 0].min(initial=1.0)
    return max(least, -math.floor(math.log10(smallest)))


def common_format(values: pd.Series) -> Format:
    """Return the decimal places that give a typical value three digits."""
    sizes = values.abs()[lambda each: np.isfinite(each) & (each > 0)]
    if values.dtype.kind in "iu" or sizes.empty:
        return 0
    places = 2 - math.floor(math.log10(max(sizes.median(), sizes.max() / 100.0)))
    return max(places, 0) if places <= _MOST_PLACES and sizes.max() < 1e9 else "{:.2e}".format
