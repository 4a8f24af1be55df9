"""Writing a result as one NetCDF file. docs/saving.md describes the format."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.data.networks.network import map_places, stacked_matrices
from ndar_bayes.data.networks.several import UNNAMED
from ndar_bayes.equations.options import first_format
from ndar_bayes.equations.specification import NO_NETWORK
from ndar_bayes.files.indexes import encode_index
from ndar_bayes.files.writing import PathLike, replacing
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt, Gravity
from ndar_bayes.version import __version__

FORMAT = 4
GROUP = "ndar_bayes"


def link_names(position: int) -> list[str]:
    """Name the arrays of a network's compressed rows."""
    return [f"link_{part}{position or ''}" for part in ("weights", "targets", "starts")]


def _oldest_format(problem: Problem, result: dict[str, Any]) -> int:
    """Return the oldest format that holds the result, so that older releases can open the file."""
    specification = problem.specification
    has_market_lags = specification.market_mean and not specification.market_follows_network
    if has_market_lags or result.get("sampler") == "gibbs" or problem.observations.networks.changes:
        return 4
    is_gnar = specification.order == (0, 0) and specification.longest_lag > 0
    has_bandwidth = result.get("settings", result).get("bandwidth") is not None
    beyond_options = specification.networks != (UNNAMED,) or is_gnar or has_bandwidth
    return max(first_format(specification.options), 2 if beyond_options else 1)


def _as_records(doubts: Iterable[Doubt]) -> list[dict[str, Any]]:
    return [
        {"kind": doubt.kind, "serious": doubt.gravity > Gravity.NOTE, "message": doubt}
        for doubt in doubts
    ]


def write(
    path: PathLike,
    problem: Problem,
    groups: dict[str, Any],
    result: dict[str, Any],
    given: Mapping[str, Array | None],
) -> None:
    """Write ArviZ's groups, and beside them all that rebuilds the model and the result."""
    import xarray

    observations = problem.observations
    options = problem.specification.options
    options["hold_back"] = problem.hold_back
    if options["copula"] == NO_NETWORK:
        # This is how format 3 spells it.
        options |= {"copula": True, "copula_reads_networks": False}
    priors = Priors(problem.likelihood, problem.saved_priors).by_name
    arrays = {name: array for name, array in given.items() if array is not None}
    arrays["values"] = observations.values
    for position, network in enumerate(observations.networks.members.values()):
        adjacency = stacked_matrices(network)
        parts = adjacency.data, adjacency.indices, adjacency.indptr
        arrays |= zip(link_names(position), parts, strict=True)
        if (places := map_places(network)) is not None:
            # Only figures read them, so they need no newer format.
            arrays[f"places_{position}"] = places
    if problem.cells is not None:
        arrays["cells"] = problem.cells
    if observations.groups is not None:
        arrays["group_codes"] = observations.groups.codes
    covariates = observations.given_covariates
    arrays |= {f"covariate_{at}": each.values for at, each in enumerate(covariates)}
    options["priors"] = {name: prior.to_dict() for name, prior in options["priors"].items()}
    record = {
        "result": result,
        "options": options,
        # The defaults are written out too, so that a later change of them leaves the file's meaning.
        "priors": {name: prior.to_dict() for name, prior in priors.items()},
        "periods": encode_index(observations.periods),
        "nodes": encode_index(observations.nodes),
        "scale": observations.scale,
        "groups": observations.groups and observations.groups.labels,
        "covariates": [
            {key: value for key, value in vars(each).items() if key != "values"}
            for each in covariates
        ],
        "seasons": [vars(each) for each in observations.seasons],
        "dropped": observations.dropped,
        "findings": _as_records(observations.doubts),
    }
    if observations.networks.changes:
        members = observations.networks.members.items()
        record["dates"] = {
            name: encode_index(each.dates) for name, each in members if len(each.dates)
        }
    if (step := problem.second_step) is not None:
        record["copula"] = {"nu": step.estimate.nu, "findings": _as_records(step.estimate.doubts)}
        arrays["copula_theta"] = step.theta
        arrays["copula_weights"] = step.estimate.weights
        arrays["copula_covariance"] = step.estimate.covariance
    arrays["record"] = np.frombuffer(
        json.dumps(record, default=lambda value: value.tolist()).encode(), np.uint8
    )
    own = {
        name: ([f"{name}_axis{axis}" for axis in range(array.ndim)], array)
        for name, array in arrays.items()
    }
    tree = xarray.DataTree.from_dict(groups | {GROUP: xarray.Dataset(own)})
    version = _oldest_format(problem, result)
    tree.attrs = {"ndar_bayes_format": version, "ndar_bayes_version": __version__}
    # With a checksum on each array, damage shows when it is read.
    encoding = {
        f"/{name}": {
            key: {"fletcher32": True}
            for key, variable in child.data_vars.items()
            if variable.ndim and variable.size
        }
        for name, child in tree.children.items()
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)
