"""LOO and WAIC, by period or by observation, in memory that does not grow with the draws.

For S draws and the density p[i, s] of point i under draw s (Vehtari, Gelman and Gabry 2017):

    WAIC[i] = log(mean over s of p[i, s]) - variance over s of log p[i, s]
    LOO[i]  = log(sum of w[i, s] p[i, s] / sum of w[i, s]),    w = 1 / p after Pareto smoothing (PSIS)

A total's standard error is sqrt(n) times the points' standard deviation. Stacking weights maximise the
LOO density of the models' mixture (Yao, Vehtari, Simpson and Gelman 2018).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize

from ndar_bayes.bayes.chains import Chains
from ndar_bayes.bayes.scores import psis
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import counted, listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array, spans, threaded
from ndar_bayes.support.compatibility import elpd_data
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import progress_bar

UNITS = ("period", "observation")
# Log-densities held at once by one thread: few enough to stay in the processor's cache.
_CHUNK = 2**16
_CHUNKS_IN_TASK = 32
_WAIC_LIMIT = 0.4
# A right model has at most one effective parameter for each real one. Twice that is beyond chance.
_MISSPECIFIED = 2.0
# Parameters for each point, beyond which the loo package's glossary calls a model flexible.
_MANY_PARAMETERS = 0.2


@dataclass(frozen=True, eq=False)
class Scores:
    """Pointwise scores, (points, 4), in the columns that `psis` names."""

    values: Array
    unit: str
    draws: int
    # The number of parameters that are held at their estimate and not sampled, such as a copula's.
    fixed_parameters: int = 0

    @property
    def good_k(self) -> float:
        """The largest Pareto k at which this many draws give a reliable score."""
        return min(1.0 - 1.0 / math.log10(self.draws), 0.7)

    @property
    def pareto_k(self) -> Array:
        """The shape of each point's importance weights, (points,)."""
        return self.values[:, psis.PARETO_K]

    def with_fixed_part(self, densities: Array, parameters: int) -> Self:
        """Add the (points,) log-densities of a part that is held at its estimate.

        Each of its parameters costs one unit, as in AIC, spread evenly over the points.
        """
        values, charge = self.values.copy(), parameters / len(densities)
        values[:, psis.PREDICTIVE] += densities
        values[:, psis.LOO] += densities - charge
        values[:, psis.VARIANCE] += charge
        return replace(self, values=values, fixed_parameters=parameters)

    def elpd(self, kind: str) -> Array:
        """Return each point's expected log predictive density, by "loo" or "waic"."""
        if kind == "loo":
            return self.values[:, psis.LOO]
        return self.values[:, psis.PREDICTIVE] - self.values[:, psis.VARIANCE]

    def standard_error(self, kind: str) -> float:
        """Return the standard error of the total. LOO's is the installed ArviZ's own."""
        from arviz_stats.base import array_stats

        pointwise = self.elpd(kind)
        if kind == "loo":
            return float(array_stats.loo_summary(pointwise, np.zeros(len(pointwise)))[1])
        return standard_error(pointwise)

    def effective_parameters(self, kind: str) -> float:
        """Return how far the criterion falls below the fit in sample."""
        return float(np.sum(self.values[:, psis.PREDICTIVE] - self.elpd(kind)))

    def unreliable(self, kind: str) -> int:
        """Count the points at which the criterion's approximation is unreliable."""
        if kind == "loo":
            return int(np.sum(~(self.pareto_k <= self.good_k)))
        return int(np.sum(self.values[:, psis.VARIANCE] > _WAIC_LIMIT))

    def doubts(self, kind: str, likelihood: Likelihood) -> list[Doubt]:
        """Say why the criterion may be off, if it may."""
        if not (count := self.unreliable(kind)):
            return []
        where = f"{count:,} of {counted(len(self.values), self.unit)}"
        if kind == "loo":
            message = (
                f"Pareto k is above {self.good_k:.2f} for {where} "
                f"({listing(unreliable_points(likelihood, self))}). They influence the posterior so much "
                "that LOO overstates the model's accuracy there. " + pareto_remedy(likelihood, self)
            )
            return [Doubt("Pareto k", message, subject=["LOO"])]
        message = (
            f"The posterior variance of the log-density is above {_WAIC_LIMIT} for {where}, so WAIC "
            "may overstate the model's accuracy. Prefer LOO."
        )
        return [Doubt("variance of the log-density", message, subject=["WAIC"])]

    def to_arviz(self, kind: str, dimension: str, coords: dict[str, Any]) -> Any:
        """Return ArviZ's `ELPDData`, with pointwise values on the given coordinates."""
        import xarray

        def labelled(values: Array, name: str) -> Any:
            return xarray.DataArray(values.copy(), coords, [dimension], name)

        pointwise = self.elpd(kind)
        return elpd_data(
            kind,
            elpd=float(pointwise.sum()),
            se=self.standard_error(kind),
            p=self.effective_parameters(kind),
            n_samples=self.draws,
            n_data_points=len(pointwise),
            scale="log",
            warning=self.unreliable(kind) > 0,
            good_k=self.good_k,
            elpd_i=labelled(pointwise, "elpd_i"),
            # WAIC has no Pareto k, but `compare` in arviz-stats 1.2 fails on None.
            pareto_k=labelled(np.where(kind == "loo", self.pareto_k, np.nan), "pareto_k"),
        )


def standard_error(pointwise: Array) -> float:
    """Return the standard error of a sum of pointwise scores."""
    return math.sqrt(len(pointwise) * np.var(pointwise))


def cell_positions(likelihood: Likelihood) -> tuple[Array, Array]:
    """Return the (node, period) positions of the observations, period by period."""
    periods, nodes = np.nonzero(likelihood.mask.T)
    return nodes, periods


def pareto_remedy(likelihood: Likelihood, scores: Scores) -> str:
    """Name the likely cause of a high Pareto k, and what to do about it.

    This follows the glossary of R's loo package. If the effective number of parameters is far
    above the real one, the model is misspecified. If the parameters are many for the points, each point
    weighs much. Otherwise the points themselves stand out.
    """
    size, law = likelihood.layout.size + scores.fixed_parameters, likelihood.law
    # An error in the data raises the effective parameters at a few points, and a wrong model at all.
    counts = scores.values[:, psis.PREDICTIVE] - scores.elpd("loo")
    elsewhere = counts[scores.pareto_k <= scores.good_k].sum()
    if elsewhere > _MISSPECIFIED * size:
        cause = (
            f"LOO counts {counts.sum():,.0f} effective parameters where the model has {size:,}, so the "
            "likely cause is the model and not the data. "
        )
        if scores.unit == "period" and law.independent and len(likelihood.mask) > 1:
            return cause + (
                "Its equations treat the nodes of a period as independent evidence, which is wrong if "
                "they move together. Rank such models by a backtest or by the robust BIC."
            )
        return cause + "Check its residuals, and rank the models by a backtest."
    if size > _MANY_PARAMETERS * len(counts):
        return (
            f"The model has {size:,} parameters for {counted(len(counts), scores.unit)}, so each "
            f"{scores.unit} has a large influence. Rank the models by a backtest."
        )
    if law.marginal.heavy_tails:
        return "Look for errors in the data at those points."
    return Message("Look for errors in the data at those points, or try <errors>.", errors="t")


def unreliable_points(likelihood: Likelihood, scores: Scores) -> list[str]:
    """Name the periods or observations whose Pareto k is too high, the worst first."""
    shapes = np.nan_to_num(scores.pareto_k, nan=np.inf)
    worst = np.argsort(-shapes, kind="stable")[: scores.unreliable("loo")]
    if scores.unit == "period":
        return [period_name(period) for period in likelihood.periods[worst]]
    nodes, periods = (each[worst] for each in cell_positions(likelihood))
    labels = zip(
        likelihood.observations.nodes[nodes], likelihood.observations.periods[periods], strict=True
    )
    return [f"{node} in {period_name(period)}" for node, period in labels]


def score(likelihood: Likelihood, chains: Chains, unit: str, efficiency: float) -> Scores:
    """Score every period or observation of a model's chains."""
    draws = math.prod(chains.thetas.shape[:2])
    if unit == "period":
        return score_stored(chains.by_period, unit, efficiency)
    evaluate = likelihood.by_cell(chains.thetas.reshape(draws, -1))
    nodes, periods = cell_positions(likelihood)
    return _score(
        lambda rows: evaluate(nodes[rows], periods[rows]), len(nodes), draws, unit, efficiency
    )


def score_stored(densities: Array, unit: str, efficiency: float) -> Scores:
    """Score (chains, draws, points) log-densities."""
    stored = densities.reshape(-1, densities.shape[-1]).T
    return _score(lambda rows: stored[rows], len(stored), stored.shape[1], unit, efficiency)


def _score(
    densities: Callable[[slice], Array], points: int, draws: int, unit: str, efficiency: float
) -> Scores:
    """Score a few points at a time, from a function that gives their (points, draws) log-densities."""
    tail = psis.tail_length(draws, efficiency)
    values, size = np.empty((points, 4)), max(_CHUNK // draws, 1)

    def fill(task: slice) -> int:
        for first in range(task.start, task.stop, size):
            rows = slice(first, min(first + size, task.stop))
            values[rows] = psis.score_points(densities(rows), tail)
        return task.stop - task.start

    with progress_bar(points, "Scoring", True) as bar:
        for count in threaded(fill, spans(points, size * _CHUNKS_IN_TASK)):
            bar.update(count)
    return Scores(values, unit, draws)


def stacking_weights(pointwise: Array) -> Array:
    """Return the mixture of models that predicts best, (models,) from (points, models) scores."""
    # Centred by point, since a period's log-density over hundreds of nodes overflows exp.
    densities = np.exp(np.maximum(pointwise - pointwise.max(axis=1, keepdims=True), -300.0))
    models = pointwise.shape[1]

    # Without the constraint that weights sum to 1: subtracting their sum puts the optimum there.
    def loss(weights: Array) -> tuple[float, Array]:
        mixture = densities @ weights
        slope = 1.0 - np.mean(densities / mixture[:, None], axis=0)
        return weights.sum() - np.mean(np.log(mixture)), slope

    weights = optimize.minimize(
        loss,
        np.full(models, 1.0 / models),
        jac=True,
        method="L-BFGS-B",
        bounds=[(1e-10, None)] * models,
        options={"ftol": 1e-15, "gtol": 1e-10},
    ).x
    weights[weights <= 1e-10] = 0.0
    return weights / weights.sum()
