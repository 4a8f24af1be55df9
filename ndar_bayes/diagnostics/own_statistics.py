"""A user's own statistics in a predictive check."""

import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array

Statistics: TypeAlias = Mapping[str, Callable[[pd.DataFrame], float]]


class OwnStatistics:
    """Functions of a panel by name, none of which may be one of the `taken` names."""

    def __init__(
        self, given: Statistics | None, likelihood: Likelihood, taken: Collection[str]
    ) -> None:
        given = {} if given is None else given
        if not isinstance(given, Mapping) or not all(map(callable, given.values())):
            raise NDARError(
                'statistics must map names to functions of a panel, as in {"largest": lambda y: '
                "y.max().max()}."
            )
        for name in given:
            # Each becomes a variable of a DataTree, in which a slash separates groups.
            if not isinstance(name, str) or not name or "/" in name or name in taken:
                raise NDARError(
                    f"A statistic cannot be named {name!r}. Use text without a slash that is none of "
                    f"{', '.join(taken)}."
                )
        self.functions = dict(given)
        self._present = likelihood.mask[:, likelihood.first :]
        self._periods = likelihood.observations.periods[likelihood.first :]
        self._nodes = likelihood.observations.nodes

    def of(self, values: Array) -> Array:
        """Return the statistics, (panels, statistics), of (panels, nodes, periods) values."""
        found = np.full((len(values), len(self.functions)), np.nan)
        for row, panel in enumerate(values if self.functions else ()):
            if np.isfinite(panel[self._present]).all():
                found[row] = [self._value(name, panel) for name in self.functions]
        return found

    def _value(self, name: str, panel: Array) -> float:
        # Each function gets a copy, which it may change.
        frame = pd.DataFrame(np.where(self._present, panel, np.nan).T, self._periods, self._nodes)
        try:
            value = self.functions[name](frame)
        except Exception as error:
            raise NDARError(
                f"The statistic {name!r} failed with {error!r}. It must take a DataFrame of periods x "
                "nodes, which may have gaps."
            ) from error
        if not isinstance(value, numbers.Real | np.bool_) and not _is_scalar_array(value):
            raise NDARError(
                f"The statistic {name!r} returned a {type(value).__name__}, not one number. Reduce it "
                "over the nodes too, as in y.skew().mean()."
            )
        return float(value) if math.isfinite(value) else math.nan


def _is_scalar_array(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "biuf"
