"""The panel and each term's regressor as plain (T, nodes) arrays, in the data's units."""

from typing import Any, NamedTuple

import numpy as np

from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.equations.terms import Term
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit

DIMENSIONS: tuple[str, ...] = ("period", "node")


class Panel(NamedTuple):
    """The (T, nodes) values that are predicted, the mask of those in the likelihood, and their labels."""

    y: Array
    mask: Array
    coords: dict[str, Array]


class Design:
    """A likelihood's data, on the T periods that have an observation.

    Attributes
    ----------
    mask : (T, nodes) bool array
        True for the observations in the likelihood.
    size : int
        How many values all regressors hold together.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood = likelihood
        self._observations = likelihood.observations
        self._periods = likelihood.first + likelihood.active
        self.mask = np.ascontiguousarray(likelihood.mask[:, self._periods].T)
        self.size = self.mask.size * len(likelihood.layout.terms)

    @property
    def coords(self) -> dict[str, Array]:
        """The labels of the periods and the nodes."""
        periods, nodes = self._likelihood.periods, self._observations.nodes
        return {"period": coordinate(periods), "node": coordinate(nodes)}

    def _in_cells(self, values: Array, lag: int = 0, outside: float = np.nan) -> Array:
        """Turn (nodes, all periods) values into (T, nodes), `lag` periods back."""
        return np.where(self.mask, values[:, self._periods - lag].T, outside)

    @property
    def y(self) -> Array:
        """The values that are predicted, NaN where the mask is false."""
        return self._in_cells(self._observations.values)

    @property
    def panel(self) -> Panel:
        """The values with their mask and labels."""
        return Panel(self.y, self.mask, self.coords)

    def regressors(self, variable: str) -> Array:
        """Return what a variable's coefficients multiply, (T, nodes, terms).

        Where the mask is false, all but a constant are 0.
        """
        within_limit("values", self.size, "Writing out the regressors")
        terms = [term for term in self._likelihood.layout.terms if term.name == variable]
        return np.stack([self._regressor(term) for term in terms], axis=-1)

    def _regressor(self, term: Term) -> Array:
        observations, regressors = self._observations, self._likelihood.regressors
        if term.source:
            series = regressors.series[regressors.sources.index(term.source)]
            unit = observations.scale**term.source.series.degree
            return unit * self._in_cells(series, term.lag, outside=0.0)
        for covariate in observations.covariates:
            if (covariate.block, covariate.name) == (term.name, term.covariate):
                values = np.broadcast_to(covariate.values, observations.values.shape)
                return self._in_cells(values, outside=0.0)
        return np.ones(self.mask.shape)

    def to_dataset(self) -> Any:
        """Return the mask and each variable's regressors, labelled."""
        import xarray

        layout = self._likelihood.layout
        dataset = xarray.Dataset({"mask": (DIMENSIONS, self.mask.copy())}, self.coords)
        for name, block in layout.blocks.items():
            if block.term:
                axes = {axis: list(labels) for axis, labels in block.common_axes.items()}
                values = self.regressors(name) if axes else self.regressors(name)[..., 0]
                dataset[name] = xarray.DataArray(values, axes, (*DIMENSIONS, *axes))
        return dataset
