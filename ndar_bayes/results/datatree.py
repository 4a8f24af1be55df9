"""Draws and predictive checks as the DataTrees that ArviZ reads."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.run import Run
from ndar_bayes.data.panels.frames import coordinate
from ndar_bayes.diagnostics import predictive
from ndar_bayes.diagnostics.own_statistics import OwnStatistics, Statistics
from ndar_bayes.equations.dependence import Dependence
from ndar_bayes.equations.layout import Block
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.likelihood.dense import DIMENSIONS, Design
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.limits import within_limit
from ndar_bayes.version import __version__

SAMPLE_DIMENSIONS = ("chain", "draw")


def sample_coordinates(values: Array) -> dict[str, Array]:
    """Return the chain and draw numbers of a (chains, draws, ...) array."""
    return {
        name: np.arange(size) for name, size in zip(SAMPLE_DIMENSIONS, values.shape, strict=False)
    }


def variables(blocks: Mapping[str, Block], values: Array) -> Any:
    """Split (chains, draws, elements) values into a Dataset of the variables that they make up."""
    import xarray

    coords, arrays = sample_coordinates(values), {}
    for name, block in blocks.items():
        shaped = values[..., block.slots].reshape(*values.shape[:2], *block.shape)
        arrays[name] = ((*SAMPLE_DIMENSIONS, *block.axes), shaped)
        coords |= {axis: coordinate(list(labels)) for axis, labels in block.axes.items()}
    return xarray.Dataset(arrays, coords)


def draws_group(priors: Priors, thetas: Array, hyper: Array | None) -> Any:
    """Return (chains, draws, ...) parameters and any hyperparameters, in the user's units."""
    found = variables(priors.blocks, thetas * priors.units)
    if hyper is None:
        return found
    return found.merge(variables(priors.hyper, hyper), compat="equals", join="exact")


def statistics_group(chains: Chains) -> Any:
    """Return what the sampler recorded of each draw."""
    import xarray

    statistics = {name: (SAMPLE_DIMENSIONS, values) for name, values in chains.statistics.items()}
    return xarray.Dataset(statistics, sample_coordinates(chains.thetas))


def observed_data(likelihood: Likelihood) -> Any:
    """Return the observations in the likelihood as a Dataset, period x node, NaN elsewhere."""
    import xarray

    design = Design(likelihood)
    return xarray.Dataset({"y": (DIMENSIONS, design.y)}, design.coords)


def groups(run: Run, summed: bool = False) -> dict[str, Any]:
    """Return the posterior with its statistics, log-likelihood by period, log prior and data.

    Calibrated draws take the posterior's place. The log-likelihood stays the original draws'.
    Nothing shares memory with the run. With `summed`, one total stands for all periods.
    """
    import xarray

    likelihood, priors, chains = run.likelihood, run.priors, run.chains
    posterior = draws_group(priors, chains.thetas, chains.hyper)
    library = {"inference_library": "ndar_bayes", "inference_library_version": __version__}
    posterior.attrs.update(library, sampler=chains.sampler, tuning_steps=chains.tune)
    by_period, coordinates = run.joint_by_period, sample_coordinates(chains.thetas)
    if summed:
        by_period = by_period.sum(axis=2, keepdims=True)
    else:
        coordinates |= {"period": coordinate(likelihood.periods)}
    found = {
        "posterior": posterior,
        "sample_stats": statistics_group(chains),
        "log_likelihood": xarray.Dataset(
            {"y": ((*SAMPLE_DIMENSIONS, "period"), by_period)}, coordinates
        ),
    }
    if run.has_models_priors and not run.calibrated:
        # Only the top level of a hierarchy counts as the prior here, as power-scaling requires.
        found["log_prior"] = xarray.Dataset()
        for name, prior in priors.by_name.items():
            draws = posterior[priors.targets[name].name]
            found["log_prior"][draws.name] = draws.copy(data=prior.log_density(draws.to_numpy()))
    found["observed_data"] = observed_data(likelihood)
    if run.calibrated:
        found["uncalibrated_posterior"] = posterior
        draws = draws_group(priors, run.calibrated.thetas, run.calibrated.hyper)
        found["posterior"] = draws.assign_attrs(posterior.attrs, calibrated=run.calibration)
    return {name: group.copy(deep=True) for name, group in found.items()}


def build(run: Run, summed: bool = False) -> Any:
    """Return the `groups` as a DataTree."""
    import xarray

    return xarray.DataTree.from_dict(groups(run, summed))


_PANEL_DIMENSIONS = (*SAMPLE_DIMENSIONS, "period", "node")


def predictive_check(
    likelihood: Likelihood,
    thetas: Array,
    kind: str,
    keep_panels: bool | None,
    generator: np.random.Generator,
    statistics: Statistics | None,
    dependence: Dependence | None = None,
) -> predictive.PredictiveCheck:
    """Simulate a panel for each of (chains, draws, parameters). `kind` names the draws' source.

    A `dependence` takes the place of the likelihood's.
    """
    import xarray

    shape, flat = thetas.shape[:2], thetas.reshape(-1, thetas.shape[-1])
    if keep_panels is None:
        keep_panels = len(flat) * likelihood.mask.size <= predictive.MOST_VALUES_KEPT
    within_limit("values", keep_panels * len(flat) * likelihood.mask.size, "Keeping the panels")
    own = OwnStatistics(statistics, likelihood, [*predictive.STATISTICS, "y", *_PANEL_DIMENSIONS])
    names = pd.Index([*predictive.STATISTICS, *own.functions], name="feature")
    values = likelihood.observations.values[None, :, likelihood.first :]
    present, (of_user,) = likelihood.mask[:, likelihood.first :], own.of(values)
    if np.isnan(of_user).any():
        raise NDARError(
            f"On the data, {listing(np.array(list(own.functions))[np.isnan(of_user)])} is not finite. A "
            "statistic must skip gaps, as the methods of a DataFrame do."
        )
    seen = np.append(predictive.features(values, present, likelihood.specification.levels), of_user)
    found, panels = predictive.simulate_features(
        likelihood, flat, keep_panels, generator, dependence, own
    )
    observed = observed_data(likelihood).assign(dict(zip(names, seen, strict=True)))
    columns = zip(names, found.T, strict=True)
    features = {name: (SAMPLE_DIMENSIONS, column.reshape(shape)) for name, column in columns}
    simulated = xarray.Dataset(features, sample_coordinates(thetas))
    if panels is not None:
        simulated["y"] = (_PANEL_DIMENSIONS, panels.reshape(*shape, *panels.shape[1:]))
        simulated = simulated.assign_coords(observed.coords)
    group = "prior" if kind == "prior" else "posterior"
    draws = variables(likelihood.layout.blocks, thetas * likelihood.units)
    tree = xarray.DataTree.from_dict(
        {group: draws, f"{group}_predictive": simulated, "observed_data": observed}
    )
    return predictive.PredictiveCheck(
        pd.DataFrame(found, columns=names), pd.Series(seen, names), tree, kind
    )
