"""The values that a variable may take."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Range:
    """A variable's limits, for data scaled to mean square 1.

    Attributes
    ----------
    lower, upper : float
    search : (float, float), optional
        Closed bounds within which estimates are sought, if a limit itself gives no density.
    logged : bool
        Whether it cannot be zero, and is mostly closer to normal as log(value - lower).
    """

    lower: float = -math.inf
    upper: float = math.inf
    search: tuple[float, float] | None = None
    logged: bool = False
