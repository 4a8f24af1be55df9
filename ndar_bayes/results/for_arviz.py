"""A posterior with all the groups that ArviZ's functions read, and none that would mislead them."""

import logging
import math
from functools import cache
from typing import Any

import numpy as np

from ndar_bayes.bayes.chains import FEWEST_DRAWS
from ndar_bayes.bayes.run import Run
from ndar_bayes.bayes.scores import criteria
from ndar_bayes.equations.prior import is_flat
from ndar_bayes.errors import warn
from ndar_bayes.likelihood.dense import DIMENSIONS, Design
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.results import datatree
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.compatibility import as_installed_arviz
from ndar_bayes.support.limits import within_limit

# The most values in a group that has one for each draw and observation: a gigabyte.
_MOST_GROUP_VALUES = 2**27
_PRIOR_DRAWS = 500


def to_arviz(run: Run, predictive: bool, prior: bool, unit: str) -> Any:
    """Return the installed ArviZ's own container."""
    likelihood, groups = run.likelihood, datatree.groups(run)
    generator = np.random.default_rng((run.settings["random_seed"], 2))
    if run.calibrated:
        # These belong to the sampler's own draws, and ArviZ would pair them with the calibrated ones.
        for name in ("log_likelihood", "sample_stats", "uncalibrated_posterior"):
            del groups[name]
        if run.calibrated.statistics:
            groups["sample_stats"] = datatree.statistics_group(run.calibrated).copy(deep=True)
    by_cell = unit == "observation" and not run.calibrated
    step = _thinning(run) if predictive or by_cell else 1
    kept = {"draw": slice(None, None, step)}
    groups = {name: group.isel(kept, missing_dims="ignore") for name, group in groups.items()}
    thetas = run.shown.thetas[:, ::step]
    sample = {name: groups["posterior"][name].to_numpy() for name in datatree.SAMPLE_DIMENSIONS}
    design = Design(likelihood)
    groups["observed_data"] = _cells_group(design, design.y[design.mask], {})
    if by_cell:
        evaluate = likelihood.by_cell(thetas.reshape(-1, thetas.shape[-1]))
        densities = evaluate(*criteria.cell_positions(likelihood))
        groups["log_likelihood"] = _cells_group(design, densities.T, sample)
    if predictive:
        draws = _one_step_ahead(likelihood, thetas, generator)
        groups["posterior_predictive"] = _cells_group(design, draws, sample)
    if prior and not run.has_models_priors:
        warn(
            "own priors",
            "The trace was sampled under priors of its own, so there is no prior group.",
        )
    elif prior and any(map(is_flat, run.priors.by_name.values())):
        warn("flat prior", "A flat prior has no draws, so there is no prior group.")
    elif prior:
        count = min(_PRIOR_DRAWS, thetas.shape[0] * thetas.shape[1])
        thetas, hyper = run.priors.draw_jointly(count, generator)
        groups["prior"] = datatree.draws_group(run.priors, thetas[None], hyper[None])
        if predictive:
            draws = _one_step_ahead(likelihood, thetas, generator)
            sample = datatree.sample_coordinates(thetas[None])
            groups["prior_predictive"] = _cells_group(design, draws, sample)
    if predictive and not by_cell:
        groups["posterior_predictive"].attrs["note"] = note = _note_on_loo_pit(run)
        _log_once(note)
    return as_installed_arviz(groups)


def _note_on_loo_pit(run: Run) -> str:
    """Say how to get LOO-PIT, which needs a log-likelihood for each observation."""
    if not run.likelihood.law.independent or run.problem.specification.copula:
        return (
            "ArviZ's plot_loo_pit needs a log-likelihood for each observation, which a model with a "
            "common shock or a copula lacks. Use ndar.plots.pit."
        )
    call = 'to_arviz(unit="observation")' + " of the plain posterior" * bool(run.calibrated)
    return (
        f"ArviZ's plot_loo_pit needs a log-likelihood for each observation. For that, use {call}."
    )


@cache
def _log_once(note: str) -> None:
    # ArviZ fails with an error of its own that names no remedy. Nothing is wrong with the result, so
    # this is a log line and not a warning.
    logging.getLogger("ndar_bayes").warning(note)


def _thinning(run: Run) -> int:
    """Return the thinning step that keeps a group under a gigabyte.

    All groups share it, because ArviZ pairs their draws.
    """
    chains, draws, _ = run.shown.thetas.shape
    one_draw = chains * run.likelihood.nobs
    within_limit("values", FEWEST_DRAWS * one_draw, "A value for each draw and observation")
    step = math.ceil(draws / max(_MOST_GROUP_VALUES // one_draw, FEWEST_DRAWS))
    if step > 1:
        warn(
            "thinning",
            f"Only one draw in {step} is kept, since each has {run.likelihood.nobs:,} observations. "
            'predictive=False with unit="period" keeps them all.',
        )
    return step


def _one_step_ahead(likelihood: Likelihood, thetas: Array, generator: np.random.Generator) -> Array:
    """Draw each observation given its lags: (draws, observations), for (..., parameters) thetas."""
    thetas = thetas.reshape(-1, thetas.shape[-1])
    nodes, periods = criteria.cell_positions(likelihood)
    out = np.empty((len(thetas), len(nodes)))
    shape = (len(likelihood.observations.periods), len(likelihood.mask), 1)
    for row, theta in zip(out, thetas, strict=True):
        mean, variance = likelihood.predictions(theta)
        noise = likelihood.layout.law_at(theta).draw(shape, generator)[..., 0].T
        row[:] = (mean + np.sqrt(variance) * noise)[nodes, periods]
    out *= likelihood.observations.scale
    return out


def _cells_group(design: Design, values: Array, sample: dict[str, Array]) -> Any:
    """Label (draws, observations) values as `y`: by period and node, or as a list if there are gaps.

    ArviZ would count each gap of a table as an observation, with a PIT of zero.
    """
    import xarray

    shape = [len(labels) for labels in sample.values()]
    if design.mask.all():
        table = values.reshape(*shape, *design.mask.shape)
        return xarray.Dataset({"y": ((*sample, *DIMENSIONS), table)}, sample | design.coords)
    coords: dict[str, Any] = sample | {"observation": np.arange(values.shape[-1])}
    for (axis, labels), positions in zip(design.coords.items(), design.mask.nonzero(), strict=True):
        coords[axis] = ("observation", labels[positions])
    return xarray.Dataset({"y": ((*sample, "observation"), values.reshape(*shape, -1))}, coords)
