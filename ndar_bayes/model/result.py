"""What a fit and a posterior have in common."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array, Seed
from ndar_bayes.diagnostics.dependence import ResidualChecks, check_residuals
from ndar_bayes.display.summary import Displayed
from ndar_bayes.simulation.stationarity import Stationarity, assess

if TYPE_CHECKING:
    from ndar_bayes.model.model import NDAR


@lru_cache(64)
def _parameter_index(names: tuple[str, ...]) -> pd.Index:
    # Building an index of text takes a twentieth of a whole fit.
    return pd.Index(names, name="parameter")


class Result(Displayed):
    """Estimates of a model. Residuals are those at `params`."""

    # Scaled (draws, parameters), for a posterior.
    _draws: Array | None = None

    def __init__(self, model: NDAR, theta: Array) -> None:
        self._model, self._likelihood, self._theta = model, model._likelihood, theta

    @cached_property
    def _index(self) -> pd.Index:
        return _parameter_index(tuple(self._likelihood.layout.names)).copy()

    def _series(self, scaled: Array, name: str) -> pd.Series:
        return pd.Series(scaled * self._likelihood.units, self._index, name=name)

    def _bic(self, loglikelihood: float) -> float:
        return -2.0 * loglikelihood + len(self._theta) * math.log(len(self._likelihood.active))

    @property
    def model(self) -> NDAR:
        """The model that was estimated."""
        return self._model

    @property
    def params(self) -> pd.Series:
        """The estimates, or posterior means, in the data's units, (parameters,)."""
        return self._series(self._theta, "params")

    @property
    def nobs(self) -> int:
        """The number of cells in the likelihood."""
        return self._likelihood.nobs

    @property
    def periods(self) -> int:
        """T, the number of periods with at least one cell."""
        return len(self._likelihood.active)

    @property
    def resid(self) -> pd.DataFrame:
        """Data minus conditional mean, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        return observations.frame(self._likelihood.moments(self._theta)[0] * observations.scale)

    @property
    def std_resid(self) -> pd.DataFrame:
        """Residuals over conditional volatility, periods x nodes; NaN if not used."""
        residual, variance = self._likelihood.moments(self._theta)
        return self._likelihood.observations.frame(residual / np.sqrt(variance))

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """The square root of h, periods x nodes, in the data's units; NaN if not used."""
        observations = self._likelihood.observations
        return observations.frame(
            np.sqrt(self._likelihood.moments(self._theta)[1]) * observations.scale
        )

    @cached_property
    def residual_checks(self) -> ResidualChecks:
        """Tests of the residuals for dependence across nodes and for heavy tails."""
        return check_residuals(self._likelihood, self._theta)

    def stationarity(self, steps: int = 2000, random_seed: Seed = 0) -> Stationarity:
        """Check the estimates as `ndar.stationarity` does; a posterior adds probabilities."""
        layout, network = self._likelihood.layout, self.model.network
        return assess(layout, network, self._theta, self._draws, steps, random_seed)
