"""Draws as the DataTree that ArviZ reads."""

from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arrays import Array
from ndar_bayes.estimation.chains import Chains
from ndar_bayes.estimation.priors import Priors
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.panel.frames import period_name
from ndar_bayes.version import __version__

SAMPLE_DIMENSIONS = ("chain", "draw")


def coordinate(labels: Any) -> Array:
    """Return labels in a form that NetCDF can hold: numbers, plain dates, or else text."""
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "ifM":
        return index.to_numpy()
    return np.array([period_name(label) for label in index], dtype=object)


def sample_coordinates(values: Array) -> dict[str, Array]:
    """Return the chain and draw numbers of a (chains, draws, ...) array."""
    return {
        name: np.arange(size) for name, size in zip(SAMPLE_DIMENSIONS, values.shape, strict=False)
    }


def variables(likelihood: Likelihood, values: Array) -> Any:
    """Split (chains, draws, parameters) values into a Dataset of the model's variables."""
    import xarray

    coords, arrays = sample_coordinates(values), {}
    for name, block in likelihood.layout.blocks.items():
        shaped = values[..., block.slots].reshape(*values.shape[:2], *block.shape)
        arrays[name] = ((*SAMPLE_DIMENSIONS, *block.axes), shaped)
        coords |= {axis: coordinate(labels) for axis, labels in block.axes.items()}
    return xarray.Dataset(arrays, coords)


def observed_data(likelihood: Likelihood) -> Any:
    """Return the cells of the likelihood as a Dataset, period x node, NaN elsewhere."""
    import xarray

    observations, columns = likelihood.observations, likelihood.first + likelihood.active
    values = np.where(likelihood.mask, observations.values, np.nan)[:, columns].T
    coords = {"period": coordinate(likelihood.periods), "node": coordinate(observations.nodes)}
    return xarray.Dataset({"y": (("period", "node"), values)}, coords)


def build(
    likelihood: Likelihood, priors: Priors, chains: Chains, attributes: dict[str, Any]
) -> Any:
    """Return the posterior with its statistics, log-likelihood by period, log prior and data."""
    import xarray

    thetas, coords = chains.thetas, sample_coordinates(chains.thetas)
    log_prior = priors.log_density(thetas.reshape(-1, thetas.shape[-1])).reshape(thetas.shape)
    statistics = {name: (SAMPLE_DIMENSIONS, values) for name, values in chains.statistics.items()}
    groups = {
        "posterior": variables(likelihood, thetas * likelihood.units),
        "sample_stats": xarray.Dataset(statistics, coords),
        "log_likelihood": xarray.Dataset(
            {"y": ((*SAMPLE_DIMENSIONS, "period"), chains.by_period)},
            coords | {"period": coordinate(likelihood.periods)},
        ),
        "log_prior": variables(likelihood, log_prior),
        "observed_data": observed_data(likelihood),
    }
    library = {"inference_library": "ndar_bayes", "inference_library_version": __version__}
    groups["posterior"].attrs.update(library | attributes)
    return xarray.DataTree.from_dict(groups)


def calibrated(tree: Any, likelihood: Likelihood, thetas: Array, cov_type: str) -> Any:
    """Put calibrated draws in the posterior's place. The log-likelihood stays the original draws'."""
    import xarray

    groups = {
        name: child.to_dataset() for name, child in tree.children.items() if name != "log_prior"
    }
    original = groups["uncalibrated_posterior"] = groups["posterior"]
    draws = variables(likelihood, thetas * likelihood.units)
    groups["posterior"] = draws.assign_attrs(original.attrs, calibrated=cov_type)
    return xarray.DataTree.from_dict(groups)
