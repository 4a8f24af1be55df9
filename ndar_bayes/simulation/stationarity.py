"""Two sufficient conditions for stationarity, and the top Lyapunov exponent."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.data.attributes import read_groups
from ndar_bayes.data.networks.several import Networks, NetworksLike, aligned, by_name
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.averages import MARKET
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import COVARIATES
from ndar_bayes.errors import whole_number
from ndar_bayes.simulation.parameters import flat_parameters, read_parameters
from ndar_bayes.simulation.process import Process
from ndar_bayes.simulation.simulate import with_law
from ndar_bayes.support.arguments import ParamsLike, TableLike
from ndar_bayes.support.arrays import Array, Seed, generator, spans
from ndar_bayes.support.progress import working

_PATHS = 16
_POSTERIOR_PATHS = 96
# Paths are rescaled this often, long before their squares could leave floating point.
_STRIDE = 10


@dataclass(frozen=True, repr=False, eq=False)
class Stationarity(Displayed):
    """Three separate checks of stationarity, which `ndar.stationarity` defines.

    For a posterior, the values are those at the posterior mean.

    Attributes
    ----------
    paper_condition : Series, (nodes,)
        The paper's bound for each node. If all are below 1, the process is strictly stationary.
    variance_condition : float
        (sum |alpha| + sum |beta|)^2 plus the variance's coefficients, of which those of leverage count a
        little over half. If it is below 1, the variance is finite.
    lyapunov, lyapunov_se : float
        The top Lyapunov exponent, which is the growth rate of large values per period, and its Monte Carlo
        error. It is simulated. A negative exponent means that the process is stationary.
    probability : Series or None
        The posterior probability that each check is passed; None without a posterior.
    table : DataFrame, checks x columns
        Each check's `value`, `limit`, any `probability`, and `verdict`.
    """

    paper_condition: pd.Series
    variance_condition: float
    lyapunov: float
    lyapunov_se: float
    probability: pd.Series | None = None

    @property
    def table(self) -> pd.DataFrame:
        """One row for each check, with its value, its limit and the verdict."""
        largest, margin = self.paper_condition.max(), 3.0 * self.lyapunov_se
        growth = "stationary" if self.lyapunov < 0 else "explosive"
        rows = {
            "paper's condition": (largest, 1, "stationary" if largest < 1 else "not shown"),
            "finite variance": (
                self.variance_condition,
                1,
                "finite variance" if self.variance_condition < 1 else "not shown",
            ),
            "Lyapunov exponent": (
                self.lyapunov,
                0,
                growth if abs(self.lyapunov) > margin else "undecided",
            ),
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["value", "limit", "verdict"])
        if self.probability is not None:
            table.insert(2, "probability", self.probability.to_numpy())
        return table.rename_axis("check")

    def summary(self) -> Summary:
        """Summarise the three checks.

        Returns
        -------
        Summary
            The `table`, with a note on how to read it.
        """
        failing = int((self.paper_condition >= 1).sum())
        note = (
            f"The paper's condition is shown for its worst node, {self.paper_condition.idxmax()}; "
            f"{failing:,} of {len(self.paper_condition):,} nodes miss it. The first two checks are "
            "only sufficient, so missing one proves nothing. The exponent is simulated, with a Monte "
            f"Carlo error of {self.lyapunov_se:.2g}."
        )
        return Summary("Stationarity", self.table, {}, [note], {"value": 3, "probability": 2})


def stationarity(
    network: NetworksLike,
    params: ParamsLike,
    *,
    errors: str | None = None,
    groups: TableLike | None = None,
    levels: bool = False,
    steps: int = 2000,
    random_seed: Seed = 0,
) -> Stationarity:
    """Check whether given parameter values make the process stationary.

    There are three checks. With the network's weights w, the innovation eta, and each coefficient's terms
    summed over its lags:

    1. The condition of Li and Wang (2024) is sufficient for strict stationarity. For every node j::

           sum of (|beta| + |alpha| sum over i of w[i, j])
               + E|eta| sum of (sqrt(psi) + sqrt(phi) sum over i of sqrt(w[i, j])) < 1

    2. The variance is finite if (sum |alpha| + sum |beta|)^2 + sum phi + sum psi < 1.
    3. The top Lyapunov exponent, which is simulated, is negative if large values die out.

    The first two are only sufficient, so a process that fails them may still be stationary. Fits and
    posteriors have a method of the same name.

    Parameters
    ----------
    network : Network, anything that `Network` takes, or a dict of those
        The links between the nodes.
    params : mapping or Series
        Parameter values by name, as for `simulate`. The coefficients of covariates play no part.
    errors : str, optional
        The error distribution: "normal", "t", or t with its degrees of freedom, as in "t5". By default it
        is t if `params` has `nu`, and otherwise normal.
    groups : Series, mapping or path, optional
        Each node's group, as for `NDAR`. It is needed if `params` has values by group.
    levels : bool, default False
        Whether the variance depends on past changes instead of past values, as for `NDAR`.
    steps : int, default 2000
        The number of periods in each simulated path for the Lyapunov exponent; at least 100.
    random_seed : int or numpy.random.Generator, default 0
        The seed of those paths.

    Returns
    -------
    Stationarity
        The values of the three checks, with their verdicts in `table`.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> checks = ndar.stationarity(network, params)
    >>> round(checks.variance_condition, 2)
    0.65
    >>> checks.table.loc["Lyapunov exponent", "verdict"]
    'stationary'
    """
    networks, values = aligned(by_name(network)).latest, flat_parameters(params)
    values = {
        name: each for name, each in values.items() if name.partition("[")[0] not in COVARIATES
    }
    values = with_law(values, errors, None) if errors else values
    layout, theta = read_parameters(
        values, networks, read_groups(groups, networks.nodes), levels=levels
    )
    return assess(layout, networks, theta, None, steps, random_seed)


@working("Checking stationarity")
def assess(
    layout: Layout,
    networks: Networks,
    theta: Array,
    draws: Array | None,
    steps: int,
    random_seed: Seed,
) -> Stationarity:
    """Run the checks at `theta`, and over (draws, parameters) if there are any."""
    source = generator(random_seed)
    whole_number(steps, "steps", 10 * _STRIDE)
    paper, variance = _conditions(layout, theta[None], networks)
    rates = _growth_rates(layout, np.tile(theta, (_PATHS, 1)), networks, steps, source)
    error = float(rates.std(ddof=1) / np.sqrt(_PATHS)) if np.isfinite(rates).all() else 0.0
    probability = None
    if draws is not None:
        parts = [_conditions(layout, draws[rows], networks) for rows in spans(len(draws), 100)]
        some = draws[np.linspace(0, len(draws) - 1, _POSTERIOR_PATHS).astype(int)]
        shares = {
            "paper_condition": np.mean(np.concatenate([each.max(axis=1) for each, _ in parts]) < 1),
            "variance_condition": np.mean(np.concatenate([each for _, each in parts]) < 1),
            "lyapunov": np.mean(_growth_rates(layout, some, networks, steps, source) < 0),
        }
        probability = pd.Series(shares, name="probability")
    by_node = pd.Series(paper[0], networks.nodes, name="paper_condition")
    return Stationarity(by_node, float(variance[0]), float(rates.mean()), error, probability)


def _conditions(layout: Layout, thetas: Array, networks: Networks) -> tuple[Array, Array]:
    """Return the paper's bound, (draws, nodes), and the bound for a finite variance, (draws,)."""
    mean_size = 2.0 * layout.law_at(thetas[:, None]).marginal.tail_mean(np.zeros(1))
    paper, slopes, squares, losses = np.zeros((4, len(networks.nodes), len(thetas)))
    for slots, _, source in layout.linear_terms("mean", "Stationarity"):
        slopes += np.abs(thetas.T[slots])
        paper += source.average.weights(networks).transposed().of(np.abs(thetas.T[slots]))
    # A change is at most the sum of two values.
    reach = 2.0 if layout.specification.levels else 1.0
    for slots, _, source in layout.linear_terms("variance", "Stationarity"):
        loadings = losses if source.series.losses_only else squares
        loadings += reach**2 * thetas.T[slots]
        # The paper's a[i, j] / sqrt(n[i]) is the root of the weight, which extends it to weighted links.
        roots = source.average.weights(networks).root().transposed().of(np.sqrt(thetas.T[slots]))
        # A memory is a lag of every length, and the roots of their weights are a geometric series.
        paper += (
            reach
            * mean_size.T
            * roots
            * np.sqrt(1.0 - source.decay)
            / (1.0 - np.sqrt(source.decay))
        )
    # Losses are half of a symmetric shock; Minkowski's inequality bounds what the mean adds.
    share = np.minimum(slopes.max(axis=0) + np.sqrt(0.5), 1.0) ** 2
    share = 1.0 if layout.specification.levels else share
    return paper.T, np.max(slopes**2 + squares + share * losses, axis=0)


def _growth_rates(
    layout: Layout,
    thetas: Array,
    networks: Networks,
    steps: int,
    source: np.random.Generator,
) -> Array:
    """Return each path's growth rate, (paths,), without the constants, which large values outgrow."""
    thetas = np.where(layout.where(lambda term: not term.lag), 0.0, thetas)
    process = Process(layout, networks).start(thetas, 1.0)
    burn, strides = steps // (5 * _STRIDE), steps // _STRIDE
    # Nodes that are not coupled each keep their own scale: the largest of many would bias the rate.
    linking = layout.where(lambda term: term.source and term.source.average == MARKET)
    linking |= layout.where(lambda term: term.is_network and networks.union.edge_count)
    coupled = np.any(thetas[:, linking])
    growth: Any = 0.0
    for stride in range(burn + strides):
        process.advance(process.innovations(_STRIDE, source))
        size = np.abs(process.history[0]).max(axis=(0, 1) if coupled else 0)
        with np.errstate(divide="ignore"):
            growth = np.log(size) + (growth if stride > burn else 0.0)
        size[size == 0] = 1.0
        for series, each in zip(process.history, layout.sources, strict=True):
            # The square of a size may itself leave floating point.
            for _ in range(each.series.degree):
                series /= size
            if each.half_life:
                # A memory with a coefficient of zero may outlast the values by any factor.
                np.minimum(series, 1e100, out=series)
    if not coupled:
        lagged = layout.slots[:, [term.lag > 0 for term in layout.terms]]
        alike = np.unique(lagged, axis=0, return_inverse=True)[1].ravel()
        growth = np.max([growth[alike == kind].mean(axis=0) for kind in set(alike)], axis=0)
    return growth / (strides * _STRIDE)
