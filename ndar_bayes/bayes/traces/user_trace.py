"""Reading a trace that a user sampled, with any sampler."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.chains import FEWEST_DRAWS, Chains
from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.equations.layout import Block
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.likelihood.dense import DIMENSIONS, Panel
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compatibility import as_datatree


def is_trace(given: object) -> bool:
    """Tell whether something is an InferenceData or a DataTree."""
    return hasattr(given, "to_datatree") or hasattr(given, "children")


class Trace:
    """An InferenceData or a DataTree, as arrays in the model's order. `name` is for messages."""

    def __init__(self, given: Any, name: str = "The trace") -> None:
        if not is_trace(given):
            raise NDARError(
                "A trace is an InferenceData or a DataTree, as pm.sample returns, not "
                f"{type(given).__name__}."
            )
        self.name = name
        self._tree = as_datatree(given)
        self.posterior = self.group("posterior")
        sizes = self.posterior.sizes
        if "chain" not in sizes or sizes.get("draw", 0) < FEWEST_DRAWS:
            raise NDARError(
                f"{name} needs a posterior group with chains of at least {FEWEST_DRAWS} draws. Sample it."
            )
        if "calibrated" in self.posterior.attrs:
            raise NDARError(
                f"{name} holds calibrated draws, which no sampler drew. Use the plain posterior's."
            )

    def group(self, name: str) -> Any:
        """Return a group as a Dataset, empty if there is none."""
        import xarray

        return self._tree[name].to_dataset() if name in self._tree.children else xarray.Dataset()

    def _by_draw(self, array: Any) -> Any:
        """Put the chain and the draw first, and keep those that the posterior has."""
        sample = {axis: self.posterior[axis] for axis in ("chain", "draw")}
        # PyMC 5 numbers the draws of a log-likelihood afresh, so equal lengths go by position.
        if any(array.sizes.get(axis) != len(labels) for axis, labels in sample.items()):
            try:
                array = array.sel(sample)
            except KeyError as error:
                raise NDARError(
                    f"{self.name} has {array.name} for other draws than its posterior's. Select the "
                    "same draws in every group."
                ) from error
        return array.transpose("chain", "draw", ...)

    def values(self, blocks: dict[str, Block]) -> Array:
        """Return these variables' draws, (chains, draws, elements), in the user's units."""
        if missing := [name for name in blocks if name not in self.posterior]:
            raise NDARError(
                f"{self.name} lacks {listing(missing)}. Name its variables as this model does, and "
                "record any derived one with pm.Deterministic."
            )
        return np.dstack([self._values(block) for block in blocks.values()])

    def _values(self, block: Block) -> Array:
        array = self._by_draw(self.posterior[block.name])
        for axis in set(block.axes) & set(array.coords):
            labels = coordinate(list(block.axes[axis]))
            if (array := _by_label(array, axis, labels)) is None:
                raise NDARError(
                    f"{self.name} has {block.name} for another {axis} than this model's "
                    f"({listing(labels)}). Use the model that it was sampled from."
                )
        if set(array.dims[2:]) == set(block.axes):
            array = array.transpose("chain", "draw", *block.axes)
        if [size for size in array.shape[2:] if size > 1] != [
            size for size in block.shape if size > 1
        ]:
            raise NDARError(
                f"{self.name} has {block.name} of shape {array.shape[2:]}, and this model of "
                f"{block.shape}. Use the model that it was sampled from."
            )
        return np.array(array, float).reshape(*array.shape[:2], -1)

    @cached_property
    def statistics(self) -> dict[str, Array]:
        """The sampler's numbers for each draw, (chains, draws)."""
        return {
            name: np.array(self._by_draw(array))
            for name, array in self.group("sample_stats").items()
            if set(array.dims) == {"chain", "draw"} and array.dtype.kind in "biuf"
        }

    @property
    def efficiency(self) -> float:
        """The relative effective sample size that ArviZ's LOO takes from all its variables."""
        arrays = [self._by_draw(each) for each in self.posterior.values() if "draw" in each.dims]
        columns = [np.asarray(each, float).reshape(*each.shape[:2], -1) for each in arrays]
        with np.errstate(all="ignore"):
            return Chains(np.dstack(columns), np.empty(0), {}, "trace", 0).efficiency

    @property
    def panel(self) -> Panel | None:
        """Its observed `y`, if that is a table of periods and nodes."""
        y = self.group("observed_data").get("y")
        if y is None or set(y.dims) != set(DIMENSIONS):
            return None
        coords = {axis: y[axis].to_numpy() for axis in DIMENSIONS}
        values = y.transpose(*DIMENSIONS).to_numpy()
        return Panel(values, ~np.isnan(values), coords)

    def _in_cells(self, array: Any, panel: Panel, leading: int) -> Array | None:
        """Return a table or a list as (..., observations), or None if it has another shape."""
        if "observation" in array.dims and set(DIMENSIONS) <= set(array.coords):
            # A list from to_arviz names its observations, which may come in another order.
            positions = {str(label): at for at, label in enumerate(panel.coords["node"])}
            nodes = [positions.get(str(label), -1) for label in array["node"].to_numpy()]
            periods = pd.factorize(array["period"].to_numpy())[0]
            array = array.isel(observation=np.lexsort((nodes, periods)))
        elif set(DIMENSIONS) <= set(array.dims):
            array = array.transpose(..., *DIMENSIONS)
            if (ordered := _by_label(array, "node", panel.coords["node"])) is not None:
                array = ordered
        if array.shape[leading:] == panel.mask.shape:
            return array.to_numpy()[..., panel.mask]
        return array.to_numpy() if array.shape[leading:] == (panel.mask.sum(),) else None

    def require_data(self, panel: Panel) -> bool:
        """Refuse a `y` other than the panel's, and tell whether there was one to check."""
        if (y := self.group("observed_data").get("y")) is None:
            return False
        values, expected = self._in_cells(y, panel, 0), panel.y[panel.mask]
        if (
            values is None
            or int(y.count()) != len(expected)
            or not np.allclose(values, expected, rtol=1e-6, atol=0.0)
        ):
            raise NDARError(
                f"{self.name} is of other data: its y ({int(y.count()):,} values) differs from the "
                f"{len(expected):,} observations expected. Use the same panel, and the same `cells` "
                "or hold_back."
            )
        return True

    def log_likelihood(self, panel: Panel, unit: str) -> Array | None:
        """Return that of `y`, (chains, draws, T or observations), or None if this unit is absent."""
        if (array := self.group("log_likelihood").get("y")) is None:
            return None
        array = self._by_draw(array)
        by_cell = self._in_cells(array, panel, 2)
        if by_cell is None:
            by_period = unit == "period" and array.shape[2:] == panel.mask.shape[:1]
            return array.to_numpy() if by_period else None
        if unit == "observation":
            return by_cell
        counts = panel.mask.sum(axis=1)
        return np.add.reduceat(by_cell, np.cumsum(counts) - counts, axis=-1)


def _by_label(array: Any, axis: str, labels: Array) -> Any:
    """Put an axis in the order of the labels, or return None if it has others."""
    positions = {str(label): at for at, label in enumerate(array[axis].to_numpy())}
    if set(positions) != set(map(str, labels)):
        return None
    return array.isel({axis: [positions[str(label)] for label in labels]})
