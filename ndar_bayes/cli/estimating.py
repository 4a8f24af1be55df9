"""`ndar check`, `fit`, `sample`, `select` and `show`."""

from pathlib import Path
from typing import Any, Literal

import ndar_bayes as ndar
from ndar_bayes.cli.options import Data, Flag, Links, Model, Panel, Sampling, given
from ndar_bayes.cli.output import Output
from ndar_bayes.errors import NDARError

CovType = Literal["sandwich", "classic", "robust", "clustered", "driscoll-kraay"]


def check(
    path: Panel, /, *, data: Data = Data(), links: Links = Links(), output: Output = Output()
) -> None:
    """Look for gaps, stale series, splits, unequal scales and levels. Nothing is changed."""
    output.check()
    result = ndar.check_data(data.read(path), links.read(data), **given(isolated=links.isolated))
    output.deliver(result, passed=result.passed, nodes=result.nodes.rename_axis("node"))


def fit(
    path: Panel,
    /,
    *,
    method: Literal["newton", "map"] = "newton",
    cov_type: CovType = "sandwich",
    bandwidth: int | None = None,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    output: Output = Output(),
) -> None:
    """Estimate by quasi-maximum likelihood.

    Parameters
    ----------
    method
        map maximises the PyMC model under flat priors.
    cov_type
        clustered holds when nodes share shocks, and driscoll-kraay also when errors are correlated
        over time.
    bandwidth
        How many periods apart driscoll-kraay allows for that; by default it follows the data.
    """
    output.check(".nc")
    _deliver(model.build(path, data, links).fit(method, cov_type, bandwidth), output)


def sample(
    path: Panel,
    /,
    *,
    calibrate: Flag = False,
    cov_type: CovType | None = None,
    bandwidth: int | None = None,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Sample the posterior.

    Parameters
    ----------
    calibrate
        Match the posterior's spread to the clustered covariance.
    cov_type
        Match it to this covariance instead.
    bandwidth
        As for `ndar fit`.
    """
    output.check(".nc")
    posterior = model.build(path, data, links).sample(**sampling.options())
    chosen = given(cov_type=cov_type, bandwidth=bandwidth)
    _deliver(posterior.calibrate(**chosen) if calibrate or chosen else posterior, output)


def select(
    path: Panel,
    /,
    *,
    max_order: int = 5,
    criterion: Literal["bic", "robust-bic"] = "bic",
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    output: Output = Output(),
) -> None:
    """Choose the order by BIC, on identical cells.

    Parameters
    ----------
    max_order
        The largest p and q.
    criterion
        robust-bic resists the needless lags that heavy tails and shared shocks bring.
    """
    output.check()
    if model.q is not None or model.p not in (None, "0"):
        raise NDARError("select chooses -p and -q itself. Set --max-order.")
    options = {
        name: value for name, value in model.options(links).items() if name not in ("p", "q")
    }
    largest = (0 if model.p == "0" else max_order, max_order)
    network = model.network(data, links)
    result = ndar.select_order(data.read(path), network, largest, criterion=criterion, **options)
    output.deliver(result, order=result.order)


def show(path: Path, /, *, output: Output = Output()) -> None:
    """Print a saved fit or posterior.

    Parameters
    ----------
    path
        A file from --output FILE.nc or from save().
    """
    output.check(".nc")
    _deliver(ndar.load(path), output)


def _deliver(result: Any, output: Output) -> None:
    names: tuple[str, ...] = ("sampler", "random_seed", "calibration")
    if isinstance(result, ndar.Fit):
        names = ("loglikelihood", "aic", "bic", "converged", "cov_type", "bandwidth")
    details = {name: getattr(result, name) for name in ("nobs", "periods", *names)}
    output.deliver(result, order=result.model.order, params=result.params.to_dict(), **details)
