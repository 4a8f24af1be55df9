"""Reading a saved fit or posterior."""

from __future__ import annotations

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from scipy import sparse

from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.run import Run
from ndar_bayes.copula.estimation import Estimate
from ndar_bayes.data.attributes import Covariate, Groups
from ndar_bayes.data.networks.network import from_stacked
from ndar_bayes.data.networks.several import Networks
from ndar_bayes.data.networks.timeline import NO_DATES
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.seasons import Seasons
from ndar_bayes.equations.prior_reading import read_priors
from ndar_bayes.equations.specification import NO_NETWORK, Specification
from ndar_bayes.errors import NDARError
from ndar_bayes.files.indexes import decode_index
from ndar_bayes.files.writing import PathLike
from ndar_bayes.model.model import NDAR
from ndar_bayes.qmle.mixed.pooling import Pooling
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.saving import FORMAT, GROUP, link_names
from ndar_bayes.support.arrays import Array, read_only
from ndar_bayes.support.doubts import Doubt, Gravity
from ndar_bayes.support.limits import within_limit

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def load(path: PathLike) -> Fit[NDAR] | Posterior[NDAR]:
    """Read a fit or a posterior that its `save` method wrote.

    The file holds the data, the network and the model too, so nothing else is needed. Unlike a pickle, it
    can be read by later releases, and nothing in it is run as code.

    Parameters
    ----------
    path : str or Path
        The NetCDF file.

    Returns
    -------
    Fit or Posterior
        Whichever was saved, with the model as its `model`.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> ecb = ndar.datasets.ecb()
    >>> fit = ndar.NDAR(ecb.data.iloc[-250:], ecb.network, p=1, q=1).fit()
    >>> fit.save("fit.nc")
    >>> ndar.load("fit.nc").params.equals(fit.params)
    True
    """
    import xarray

    place = Path(path).expanduser()
    foreign = (
        f"{path} is not a saved fit or posterior of ndar_bayes. Give a file that save() wrote."
    )
    try:
        with open(place, "rb") as file:
            start = file.read(len(SIGNATURE))
    except OSError as error:
        raise NDARError(
            f"Cannot open {path}: {error.strerror}. Check the name and the folder."
        ) from error
    if not SIGNATURE.startswith(start):
        raise NDARError(foreign)
    try:
        with xarray.open_datatree(
            place, engine="h5netcdf", phony_dims="access", create_default_indexes=False
        ) as tree:
            version = tree.attrs.get("ndar_bayes_format")
            if version is None:
                raise NDARError(foreign)
            if version > FORMAT:
                raise NDARError(
                    f"{path} has format {version}, written by a newer ndar_bayes "
                    f"({tree.attrs.get('ndar_bayes_version')}). This one reads up to format "
                    f"{FORMAT}: upgrade it."
                )
            within_limit("cells", tree[GROUP]["values"].size, str(path))
            within_limit("values", tree.nbytes / 16, str(path))
            return _result(tree)
    except NDARError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise NDARError(
            f"{path} is truncated or damaged ({error}). Copy it again, or redo the estimate."
        ) from error


def _result(tree: Any) -> Fit[NDAR] | Posterior[NDAR]:
    arrays = {name: variable.to_numpy() for name, variable in tree[GROUP].data_vars.items()}
    record = json.loads(arrays["record"].tobytes())
    problem = _problem(record, arrays, tree["observed_data"]["period"].to_numpy())
    model, result = NDAR.from_problem(problem), record["result"]
    if result["kind"] == "fit":
        value, converged, iterations = (result[key] for key in ("value", "converged", "iterations"))
        maximum = problem.at(
            Optimum(
                arrays["theta"], value, converged, iterations, pooling=_pooling(problem, arrays)
            )
        )
        return Fit(model, maximum, result["method"], result["cov_type"], result.get("bandwidth"))
    statistics = {
        name: variable.to_numpy() for name, variable in tree["sample_stats"].data_vars.items()
    }
    by_period = tree["log_likelihood"]["y"].to_numpy()
    if problem.specification.copula:
        by_period = arrays["first_step_by_period"]
    hyper = arrays.get("hyper")
    chains = Chains(
        arrays["thetas"], by_period, statistics, result["sampler"], result["tune"], hyper
    )
    calibrated = None
    if "calibrated" in arrays:
        diverging = arrays.get("calibrated_diverging")
        calibrated = replace(
            chains,
            thetas=arrays["calibrated"],
            hyper=arrays.get("calibrated_hyper"),
            statistics={} if diverging is None else {"diverging": diverging},
        )
    priors = Priors(problem.likelihood, problem.saved_priors)
    return Posterior(model, Run(problem, priors, chains, result["settings"], calibrated))


def _pooling(problem: Problem, arrays: dict[str, Array]) -> Pooling | None:
    if not problem.layout.pooled.size:
        return None
    pooling = Pooling(arrays["centres"], arrays["spreads"])
    if pooling.spreads.shape != problem.layout.pooled.shape[1:] or not (pooling.spreads >= 0).all():
        raise ValueError("its spreads do not fit its model")
    return pooling


def _doubt(saved: dict[str, Any]) -> Doubt:
    gravity = Gravity.WARNING if saved["serious"] else Gravity.NOTE
    return Doubt(saved["kind"], saved["message"], gravity=gravity)


def _copula(saved: dict[str, Any], arrays: dict[str, Array]) -> tuple[Array, Estimate]:
    weights, covariance = arrays["copula_weights"], arrays["copula_covariance"]
    if covariance.shape != (len(weights) + 1,) * 2 or not (weights >= 0).all():
        raise ValueError("its copula's weights are not weights")
    doubts = tuple(map(_doubt, saved["findings"]))
    return arrays["copula_theta"], Estimate(weights, float(saved["nu"]), covariance, doubts)


def _problem(record: dict[str, Any], arrays: dict[str, Array], periods: Array) -> Problem:
    nodes = decode_index(record["nodes"])
    options = record["options"]
    if not options.get("copula_reads_networks", True):
        options["copula"] = NO_NETWORK
    specification, members = Specification.from_options(options), {}
    for position, name in enumerate(specification.networks):
        links = tuple(arrays[part] for part in link_names(position))
        dates = decode_index(saved) if (saved := record.get("dates", {}).get(name)) else NO_DATES
        stacked = sparse.csr_array(links, (max(len(dates), 1) * len(nodes), len(nodes)))
        stacked.check_format(full_check=True)
        if (places := arrays.get(f"places_{position}")) is not None:
            places = places.reshape(len(nodes), 2)
        members[name] = from_stacked(stacked, nodes, dates, places)
    groups = Groups(tuple(record["groups"]), arrays["group_codes"]) if record["groups"] else None
    if groups and set(groups.codes.tolist()) != set(range(len(groups.labels))):
        raise ValueError("its groups do not fit its nodes")
    observations = Observations(
        read_only(arrays["values"].reshape(len(nodes), len(record["periods"]["values"]))),
        decode_index(record["periods"], periods),
        Networks(members),
        record["scale"],
        record["dropped"],
        tuple(map(_doubt, record["findings"])),
        groups,
        tuple(
            Covariate(values=arrays[f"covariate_{at}"], **each)
            for at, each in enumerate(record["covariates"])
        ),
        levels=specification.levels,
    ).with_seasons(
        Seasons(**each | {"codes": tuple(each["codes"])}) for each in record.get("seasons", ())
    )
    problem = Problem(
        specification,
        observations,
        options["hold_back"],
        arrays.get("cells"),
        saved_priors=read_priors(record["priors"]),
        given_copula=_copula(record["copula"], arrays) if specification.copula else None,
    )
    # The kernels do not check their indices, so a vector of the wrong length must not reach them.
    for name in {"theta", "thetas", "calibrated", "copula_theta"} & set(arrays):
        if arrays[name].shape[-1] != problem.layout.size:
            raise ValueError("its estimates do not fit its model")
    if (step := problem.second_step) and step.estimate.covariance.shape != (step.size + 1,) * 2:
        raise ValueError("its copula does not fit its model")
    return problem
