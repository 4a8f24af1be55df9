"""The values that a variable may take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple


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


class LawParameter(NamedTuple):
    """A parameter of the error distribution. `at_limit` is the warning for an estimate at a limit."""

    name: str
    range: Range
    default_prior: Mapping[str, Any]
    at_limit: str
