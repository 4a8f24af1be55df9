"""Simulated panels."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.copula.simulation import evolving
from ndar_bayes.data.alignment import is_dated
from ndar_bayes.data.attributes import named_items, read_covariates, read_groups, stacked
from ndar_bayes.data.continuation import Calendar
from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.changes import check_dates
from ndar_bayes.data.networks.several import NetworksLike, aligned, by_name
from ndar_bayes.data.seasons import DATED_CYCLES, SEASON, SEASON_VARIANCE
from ndar_bayes.equations.laws import Law
from ndar_bayes.errors import NDARError, warn, whole_number
from ndar_bayes.simulation.parameters import flat_parameters, read_parameters, season_dummies
from ndar_bayes.simulation.past import long_run_past
from ndar_bayes.simulation.process import Process, after_burn_in
from ndar_bayes.support.arguments import CovariatesLike, ParamsLike, TableLike
from ndar_bayes.support.arrays import Array, Seed, generator, spans
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

_PAPERS_NU = 5.0
# Values this many times the baseline volatility are hardly those of a stationary process.
_EXPLOSIVE = 1e8


@runtime_checkable
class Estimates(Protocol):
    """What a simulation needs from a fit or a posterior, which it cannot import without a cycle."""

    @property
    def params(self) -> pd.Series:
        """The values by name."""

    @property
    def model(self) -> Any:
        """The `NDAR`."""


@working("Simulating")
def simulate(
    network: NetworksLike,
    params: ParamsLike | Estimates,
    periods: int | pd.Index,
    *,
    errors: str | ArrayLike | Callable[..., ArrayLike] = "normal",
    correlation: ArrayLike | None = None,
    groups: TableLike | None = None,
    exog: CovariatesLike = None,
    exog_variance: CovariatesLike = None,
    levels: bool = False,
    season: str | int | None = None,
    season_variance: str | int | None = None,
    burn: int = 500,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a panel from given parameter values, or from a fit or a posterior.

    The basic model is that of Li and Wang (2024). With W for the average over a node's neighbours, and
    innovations eta of mean 0 and variance 1::

        y[t] = sum over r of (alpha[r] W y[t-r] + beta[r] y[t-r]) + sqrt(h[t]) eta[t]
        h[t] = omega + sum over r of (phi[r] W y[t-r]^2 + psi[r] y[t-r]^2)

    The names in `params` determine the lags, and any of the further terms that `NDAR` offers.

    Parameters
    ----------
    network : Network, anything that `Network` takes, or a dict of those
        The links between the nodes. A node with no neighbour has no network terms. If a network changes,
        its dates must be comparable with `periods`, and its first also serves the time before it.
    params : mapping, Series, Fit or Posterior
        Parameter values by name, such as `fit.params`. A coefficient that is left out is zero. A name such
        as "beta[USD, 1]" gives one node its own value, and "beta[1]" serves the others. A fit or a
        posterior also supplies its error distribution, `levels`, seasons and any copula. Dated seasons
        continue the data's calendar. A copula starts from the end of the data, and needs the same nodes.
    periods : int or Index
        The number of periods to return, or their labels.
    errors : {"normal", "t", "t5"}, array or callable
        The distribution of the innovations. The t distribution is scaled to variance 1. Its degrees of
        freedom are `params["nu"]`, or the number after the t, or else 5. To use your own innovations, give
        a (burn + periods, nodes) array, or a function that takes a NumPy generator and that shape. They are
        not rescaled.
    correlation : float or (nodes, nodes) array, optional
        The correlation of the innovations across nodes; by default `params["rho"]`, or else none. With t
        errors it gives a multivariate t distribution, in which all nodes share a period's random scale.
    groups : Series, mapping or path, optional
        Each node's group, as for `NDAR`. It is needed if `params` has values by group.
    exog, exog_variance : as for `NDAR`, optional
        The covariates of the mean and of the variance. If `periods` is a number and a covariate has that
        many dated rows, the panel takes those dates. During the burn-in, a covariate is held at its mean.
    levels : bool, default False
        Whether the variance depends on past changes instead of past values, as for `NDAR`. The simulation
        then starts at the fixed point of the mean equation.
    season, season_variance : str or int, optional
        The cycles, as for `NDAR`, of the seasonal effects in `params`, such as `season[Monday]`. A calendar
        cycle needs dated `periods`.
    burn : int, default 500
        The number of periods that are simulated first, from zero, and discarded. Any memory terms start at
        the long-run variance.
    random_seed : int or numpy.random.Generator, optional
        The seed of the innovations. By default each call gives a different panel.

    Returns
    -------
    DataFrame, periods x nodes
        The simulated values, whose variance has the units of `omega`. Periods without labels are numbered
        from 0.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.datasets.ecb().network
    >>> params = {"alpha[1]": 0.2, "beta[1]": 0.1, "omega": 1.0, "phi[1]": 0.1, "psi[1]": 0.3}
    >>> data = ndar.simulate(network, params, periods=2000, random_seed=1)
    >>> data.shape
    (2000, 26)

    A fit to the simulated panel recovers the values:

    >>> ndar.NDAR(data, network, p=1, q=1).fit().params.round(1).to_dict()
    {'alpha[1]': 0.2, 'beta[1]': 0.1, 'omega': 1.0, 'phi[1]': 0.1, 'psi[1]': 0.3}
    """
    networks, source = aligned(by_name(network)), generator(random_seed)
    nodes = networks.nodes
    count = whole_number(len(periods) if isinstance(periods, pd.Index) else periods, "periods", 1)
    total = count + whole_number(burn, "burn")
    within_limit("cells", total * len(nodes), "The simulation")
    index = (
        periods if isinstance(periods, pd.Index) else _periods(count, nodes, exog, exog_variance)
    )
    copula, cycles = None, {SEASON: season, SEASON_VARIANCE: season_variance}
    if not isinstance(params, Mapping | pd.Series) and isinstance(params, Estimates):
        problem, params = params.model.problem, params.params
        copula, levels = problem.second_step, levels or problem.specification.levels
        cycles |= problem.specification.cycles
        if not is_dated(index) and set(problem.specification.cycles.values()) & set(DATED_CYCLES):
            index = Calendar(problem.observations.periods).coming(count)
        _refuse_beside_result(errors, correlation, copula, nodes)
        errors = "t" if "nu" in params else "normal"
    check_dates(networks, index)
    values = with_law(flat_parameters(params), errors, correlation)
    covariates = tuple(
        replace(each, scale=1.0)
        for block, given in (("gamma", exog), ("delta", exog_variance))
        for each in read_covariates(given, block, index, nodes)
    )
    covariates += tuple(season_dummies(values, cycles, index))
    if gapped := [each.name for each in covariates if np.isnan(each.values).any()]:
        raise NDARError(
            f"The covariate {gapped[0]!r} has gaps, and a simulation needs every period. Fill them in."
        )
    layout, theta = read_parameters(
        values, networks, read_groups(groups, nodes), covariates, levels
    )
    outside = stacked(covariates, len(nodes), 0, count, burn)
    factor = _factor(correlation, nodes)
    law = layout.law_at(theta)
    if copula is None:
        draw = _innovations(law, len(nodes), errors, factor, total, source)
    else:
        order = locate(nodes, copula.likelihood.observations.nodes)[0]
        draw = evolving(copula, law.marginal, order, burn, source)
    process, labels = Process(layout, networks.in_force(index, 0)), after_burn_in(index, burn)
    process.start(theta[None], long_run_past(process, theta))
    out = np.empty((total, len(nodes)))
    for steps in spans(total, 2**17 // len(nodes)):
        out[steps] = process.advance_through(
            networks.spells(labels[steps]), draw(steps), outside[:, steps]
        )[..., 0]
        if len(lost := np.flatnonzero(~(np.abs(out[steps]) < 1e150).all(axis=1))):
            raise NDARError(
                f"The simulation overflowed after {steps.start + lost[0]:,} periods, burn-in "
                "included: these parameters are explosive. Lower them; ndar.stationarity checks them."
            )
    if layout.specification.longest_half_life and (most := layout.persistence(theta).max()) >= 1:
        warn(
            "persistence",
            f"The persistence is {most:.3f}, so there is no long-run variance. The simulation starts "
            "at omega, and its scale drifts. Lower the variance's coefficients, or take paths from "
            "a result's forecast, which starts at the data.",
        )
    elif (largest := np.abs(out).max()) > _EXPLOSIVE * np.sqrt(
        theta[layout.among(layout.baseline.name)].max()
    ):
        warn(
            "explosion",
            f"Simulated values reach {largest:.1e}, so these parameters may be explosive. "
            "ndar.stationarity checks them.",
        )
    return pd.DataFrame(out[burn:], index, nodes, copy=False)


def _refuse_beside_result(
    errors: Any, correlation: Any, copula: SecondStep | None, nodes: pd.Index
) -> None:
    if not (isinstance(errors, str) and errors == "normal") or correlation is not None:
        raise NDARError(
            "A fit or posterior has its own error distribution and correlations. To choose others, pass "
            "its params instead."
        )
    if copula is None:
        return
    own = copula.likelihood.observations.nodes
    if len(own) != len(nodes) or (locate(nodes, own)[0] < 0).any():
        raise NDARError(
            "A copula belongs to the nodes that it was fitted to, and the network has others. Pass "
            "the model's own network, or the result's params to simulate without the copula."
        )


def _periods(count: int, nodes: pd.Index, *covariates: Any) -> pd.Index:
    for given in covariates:
        for _, item in named_items(given, nodes):
            if (
                isinstance(index := getattr(item, "index", None), pd.DatetimeIndex | pd.PeriodIndex)
                and len(index) == count
            ):
                return index.sort_values()
    return pd.RangeIndex(count, name="period")


def with_law(values: dict[str, float], errors: Any, correlation: Any) -> dict[str, float]:
    """Add nu and rho as `errors` and `correlation` imply, and refuse contradictions."""
    implied = {}
    student = isinstance(errors, str) and re.fullmatch(r"t(\d+(?:\.\d+)?)?", errors)
    if student:
        implied["nu"] = float(student[1] or values.get("nu", _PAPERS_NU))
    elif isinstance(errors, str) and errors != "normal":
        raise NDARError(
            f'errors must be "normal", "t", "t5" or your own innovations, not {errors!r}.'
        )
    elif "nu" in values:
        raise NDARError(
            "params has nu, which only t errors use. Pass <errors>, or leave nu out.", errors="t"
        )
    if np.ndim(correlation) > 0 and "rho" in values:
        raise NDARError("params has rho, and correlation is a matrix. Give only one of them.")
    if np.ndim(correlation) == 0 and correlation is not None and (correlation or "rho" in values):
        implied["rho"] = correlation
    for name, value in implied.items():
        if values.get(name, value) != value:
            raise NDARError(
                f"params has {name}={values[name]}, but the options say {value}. Give only one of them."
            )
    return values | implied


def _factor(correlation: Any, nodes: pd.Index) -> Array | None:
    """Return the Cholesky factor of a full correlation matrix, if one was given."""
    if np.ndim(correlation) == 0:
        return None
    if isinstance(correlation, pd.DataFrame):
        correlation = correlation.reindex(index=nodes, columns=nodes)
    matrix = np.asarray(correlation, dtype=float)
    fits = matrix.shape == (len(nodes),) * 2 and np.allclose(matrix, matrix.T)
    if not (fits and np.allclose(np.diag(matrix), 1.0) and np.linalg.eigvalsh(matrix)[0] > 1e-12):
        raise NDARError(
            f"correlation must be a number, or a positive definite matrix over the {len(nodes):,} "
            "nodes with ones on its diagonal."
        )
    return np.linalg.cholesky(matrix)


def _innovations(
    law: Law,
    nodes: int,
    errors: Any,
    factor: Array | None,
    total: int,
    source: np.random.Generator,
) -> Callable[[slice], Array]:
    """Return a function from a stretch of periods to its (steps, nodes, 1) innovations."""
    own = None
    if not isinstance(errors, str):
        own = np.asarray(errors(source, (total, nodes)) if callable(errors) else errors)
        if own.shape != (total, nodes) or own.dtype.kind not in "fiu" or not np.isfinite(own).all():
            raise NDARError(
                f"Your innovations have shape {own.shape}. They must be finite numbers of shape "
                f"(burn + periods, nodes) = {(total, nodes)}."
            )

    def draw(steps: slice) -> Array:
        shape = (steps.stop - steps.start, nodes, 1)
        if own is None and factor is None:
            return law.draw(shape, source)
        noise = source.standard_normal(shape) if own is None else own[steps, :, None]
        noise = law.dependence.correlate(noise if factor is None else factor @ noise)
        return noise * law.marginal.draw_scales((shape[0], 1, 1), source)

    return draw
