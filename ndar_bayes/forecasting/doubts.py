"""Warnings that a forecast's risk figures are unreliable, mostly from checks on the past residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ndar_bayes.copula.components import HALF_LIVES
from ndar_bayes.copula.dependence import TCopula
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.checks import STALE_RUN
from ndar_bayes.data.observations import Observations, dropped_in_words
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.diagnostics.dependence import ResidualChecks
from ndar_bayes.equations.layout import Layout
from ndar_bayes.errors import counted, listing
from ndar_bayes.forecasting.paths import Simulator
from ndar_bayes.forecasting.resampling import FEWEST_VALUES
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# The error distribution is checked at the absolute value that this share of residuals should exceed.
_TAIL = 0.1
# There is a warning if that value is wrong by this factor, and by this many standard errors.
_MATERIAL_RATIO = 1.25
_SIGNIFICANT = 3.5
# A forecast is far if it is more than this many periods ahead, or if its variance could double.
_FAR_HORIZON = 20
# After this many half-lives, the values that a memory lacks would have 6% of its weight.
_HALF_LIVES_TO_FILL = 4
# With fewer cases beyond a quantile, its tail probability has a relative error of nearly a half.
_FEWEST_IN_TAIL = 5
# A relative Monte Carlo error of a variance above which there is a warning.
_NOISY = 0.05
# A warning about one node does not apply to a portfolio in which it has less than this share.
_LARGE_WEIGHT = 0.1


def endless_growth(layout: Layout, theta: Array, horizon: int) -> list[Doubt]:
    """Warn if the variances of a forecast far ahead grow without bound."""
    persistence = layout.persistence(theta)
    most, node = persistence.max(), persistence.argmax()
    if most <= 1.0:
        return []
    terms = layout.linear_terms("variance", "Forecasts")
    weights = [theta[slots[node]] * source.series.share for slots, _, source in terms]
    lags = np.array([term.lag - 1 + source.mass(np.inf) for _, term, source in terms])
    # The variance grows by the persistence once in each mean lag.
    if (
        horizon <= _FAR_HORIZON
        and (horizon - 1) / np.average(lags, weights=weights) * np.log2(most) < 1.0
    ):
        return []
    groups = layout.groups
    where = "" if groups is None else f" in {groups.labels[groups.codes[node]]}"
    if any(term.pooled for _, term, _ in terms):
        where = " for the most persistent node"
    message = (
        f"The persistence is {most:.3f}{where}, above 1, so forecast variances grow without bound. "
        f"At {horizon:,} steps they are probably too high: use a shorter horizon."
    )
    return [Doubt("growth", message, subject=["persistence"])]


def short_memory(applied: Likelihood, estimated: Likelihood) -> list[Doubt]:
    """Say if other data is too short for the memory that the estimates were made with."""
    half_life = applied.specification.longest_half_life
    if applied.specification.copula:
        half_life = max(half_life, *HALF_LIVES[:-1])
    periods = len(applied.observations.periods)
    if periods >= min(_HALF_LIVES_TO_FILL * half_life, len(estimated.observations.periods)):
        return []
    message = (
        f"The model's memory is rebuilt from this data alone, and {counted(periods, 'period')} are too "
        f"few for a half-life of {half_life:g}. Include the earlier periods in the data."
    )
    return [Doubt("short memory", message)]


def stopped_nodes(observations: Observations, live: Array, weights: Array | None) -> list[Doubt]:
    """Name the nodes of a forecast that have long had no value, or no new one."""
    recent = observations.values[:, -STALE_RUN:]
    is_still = ~(np.fmin.reduce(recent, axis=1) < np.fmax.reduce(recent, axis=1))
    stopped = ~live | (is_still & (recent.shape[1] == STALE_RUN))
    stopped &= weights is None or weights != 0
    if not stopped.any():
        return []
    message = (
        f"{counted(stopped.sum(), 'node')} had no value, or a constant one, in the "
        f"{counted(recent.shape[1], 'period')} up to {period_name(observations.periods[-1])} "
        f"({listing(observations.nodes[stopped])}). Their forecasts assume that they will move "
        "again. If they have stopped trading, disregard their forecasts and give them no weight. Also "
        "set any stale values to NaN, which keeps them out of the other nodes' forecasts."
    )
    return [Doubt("stopped nodes", message, subject=observations.nodes[stopped])]


def left_out_of_portfolio(stopped: pd.Index) -> list[Doubt]:
    """Name the nodes that the equal weights leave out."""
    if not len(stopped):
        return []
    message = (
        f"The equal weights leave out {counted(len(stopped), 'node')} without a recent value "
        f"({listing(stopped)}). Pass weights to include them."
    )
    return [Doubt("stopped nodes left out", message, subject=stopped)]


def missing_from_matrix(observations: Observations) -> list[Doubt]:
    """Name the nodes of the user's data that a matrix over the nodes lacks."""
    lost = {
        why: nodes for why, nodes in observations.dropped.items() if why != "no column in the data"
    }
    if not lost:
        return []
    reasons = (f"{dropped_in_words(why, nodes)} ({listing(nodes)})" for why, nodes in lost.items())
    message = f"The matrix lacks {'; '.join(reasons)}. A portfolio built from it cannot hold them."
    if "no neighbour" in lost:
        message += Message(
            " To keep nodes without a neighbour, build the model with <isolated>.", isolated="keep"
        )
    return [Doubt("missing from the matrix", message)]


def short_histories(likelihood: Likelihood, weights: Array | None) -> list[Doubt]:
    """Name the nodes of a fit's forecast whose own parameters rest on few observations."""
    short = likelihood.cells_informing.min(axis=1) < FEWEST_VALUES
    if short.all() or not (short := short & _matter(weights)).any():
        return []
    message = (
        f"The parameters of {listing(likelihood.observations.nodes[short])} rest on fewer than "
        f"{FEWEST_VALUES} observations, so their risk figures are unreliable. Forecast from a posterior, "
        "which pools the nodes."
    )
    return [Doubt("short histories", message)]


def _matter(weights: Array | None) -> Array | bool:
    """Mark the nodes that have a column of their own, or a large part of the portfolio."""
    return weights is None or np.abs(weights) >= _LARGE_WEIGHT * np.abs(weights).sum()


def newcomers(copula: SecondStep | None, weights: Array | None) -> list[Doubt]:
    """Name the nodes that have too few values for the copula to estimate their correlations."""
    if copula is None:
        return []
    new = (copula.history.observed.sum(axis=1) < FEWEST_VALUES) & _matter(weights)
    if not new.any():
        return []
    message = (
        f"The copula was estimated on fewer than {FEWEST_VALUES} values of "
        f"{listing(copula.likelihood.observations.nodes[new])}, so their correlations are imprecise, and "
        "probably too low. Give them little weight, or wait for more periods."
    )
    return [Doubt("newcomers", message)]


def few_cases(
    chance: float, paths: int, cases: Array | None, nodes: pd.Index, weights: Array | None
) -> list[Doubt]:
    """Say if too few paths, or too few of the (nodes,) resampled `cases`, lie beyond a quantile."""
    share = min(chance, 1.0 - chance)
    most = paths if cases is None else min(paths, cases.max())
    if most * share < _FEWEST_IN_TAIL:
        remedy = (
            Message("Raise <simulations>.", simulations=None)
            if cases is None
            else "Use more periods, or t errors."
        )
        message = (
            f"Of {most:,} cases, too few lie beyond the {chance:g} quantile to estimate it well. "
            + remedy
        )
        return [Doubt("few cases", message)]
    if cases is None or not (short := (cases * share < 1.0) & _matter(weights)).any():
        return []
    message = (
        f"{counted(short.sum(), 'node')} had too few residuals for one to lie beyond the {chance:g} "
        f"quantile ({listing(nodes[short])}), so their risk figures depend on the other nodes' "
        + Message("residuals. Compare them with those from <innovations>.", innovations="model")
    )
    return [Doubt("few residuals", message)]


def noisy_variances(error: float) -> list[Doubt]:
    """Say if simulated variances have a large relative error."""
    if error <= _NOISY:
        return []
    message = (
        "This forecast is too large for exact variances, or its scenario has none. They are "
        f"simulated, with errors of up to {error:.0%}, and most often too low. Raise "
        "the number of simulations, shorten the horizon, or forecast from a fit."
    )
    return [Doubt("noisy variances", message)]


def false_independence(checks: ResidualChecks, subject: str) -> list[Doubt]:
    """Say if the residuals reject the independence that `subject` assumes."""
    if not checks.dependent:
        return []
    message = (
        f"{subject} assumes independent nodes, which the residuals reject (mean correlation "
        f"{checks.mean_correlation:.2f}), so it misstates the risk. Use <copula> or <innovations>."
    )
    return [Doubt("dependence", message, copula=True, innovations="bootstrap")]


@dataclass(frozen=True, eq=False)
class LawChecks:
    """Checks of a forecast's error distribution against the data that it was estimated from."""

    simulator: Simulator
    estimated: Likelihood
    theta: Array
    residuals: ResidualChecks
    copula: SecondStep | None

    def of_matrix(self) -> list[Doubt]:
        """Say how the residuals contradict a covariance matrix."""
        if self.simulator.independent:
            return false_independence(self.residuals, "This covariance matrix")
        return newcomers(self.copula, None) if self._is_models_law else []

    @property
    def _is_models_law(self) -> bool:
        return isinstance(self.simulator.dependence, TCopula | None)

    def of_risk(self, weights: Array | None) -> list[Doubt]:
        """Say how the residuals contradict the risk figures of the nodes, or of a portfolio."""
        is_fit = len(self.simulator.thetas) == 1
        found = short_histories(self.estimated, weights) if is_fit else []
        if not self._is_models_law:
            return found
        if self.residuals.heavy_tailed and not self.estimated.law.marginal.heavy_tails:
            message = (
                f"The residuals have heavy tails (kurtosis {self.residuals.kurtosis:,.1f}), so risk "
                "figures from the normal distribution understate extreme losses. Use <innovations> or "
                "<errors>."
            )
            found.append(Doubt("heavy tails", message, innovations="bootstrap", errors="t"))
        if weights is not None and np.count_nonzero(weights) > 1:
            if self.simulator.independent and self.residuals.dependent:
                return found + false_independence(self.residuals, "This portfolio forecast")
            found += newcomers(self.copula, weights)
        ratios = _size_ratios(self.estimated, self.theta, self.copula, weights)
        return found + _wrong_tails(ratios, self.estimated.observations.nodes, weights)


def _wrong_tails(ratios: Array, nodes: pd.Index, weights: Array | None) -> list[Doubt]:
    found = []
    if weights is not None and ratios[0] != 1.0:
        found.append(
            Doubt(
                "portfolio's tails",
                f"In the past, this portfolio's large moves were {ratios[0]:.2g} times the size that the "
                "model's error distribution implies, so its risk is misstated. Use <innovations>.",
                innovations="bootstrap",
            )
        )
    elif (wrong := np.count_nonzero(ratios != 1.0)) and weights is None:
        worst = np.argsort(-np.abs(np.log(ratios)), kind="stable")[:wrong]
        found.append(
            Doubt(
                "nodes' tails",
                f"The model's error distribution misstates the risk of {counted(wrong, 'node')}. In the "
                "past, their large moves were these multiples of the size that it implies: "
                f"{listing((f'{nodes[at]} {ratios[at]:.2g}' for at in worst), 4)}. Use "
                "<innovations> or <omega>.",
                innovations="bootstrap",
                omega="node",
            )
        )
    return found


def _size_ratios(
    likelihood: Likelihood, theta: Array, copula: SecondStep | None, weights: Array | None
) -> Array:
    """Return the ratio of each column's large residuals to their expected size, or 1 where they agree."""
    law = likelihood.layout.law_at(theta)
    residual, variance = likelihood.moments(theta)
    if weights is not None:
        exposures = weights[:, None] * np.sqrt(np.nan_to_num(variance))
        residual = (weights @ np.nan_to_num(residual))[None]
        if copula is None:
            variance = law.dependence.variance_of_sum(exposures)
        else:
            columns, variance = copula.fitted_columns, np.zeros(exposures.shape[1])
            for column, matrix in zip(columns, copula.correlations(columns), strict=True):
                variance[column] = exposures[:, column] @ matrix @ exposures[:, column]
        variance = np.where(variance > 0, variance, np.nan)[None]
    sizes = np.abs(residual) / np.sqrt(variance) / law.marginal.quantile(1.0 - _TAIL / 2.0)
    counts = np.sum(~np.isnan(sizes), axis=1)
    # The arcsine makes a share's error 1 / (2 sqrt(count)), also near zero.
    shares = np.sum(sizes > 1.0, axis=1) / np.maximum(counts, 1)
    distances = 2.0 * np.sqrt(counts) * (np.arcsin(np.sqrt(shares)) - np.arcsin(np.sqrt(_TAIL)))
    ratios = np.ones(len(sizes))
    for column in np.flatnonzero(np.abs(distances) > _SIGNIFICANT):
        ratios[column] = max(np.nanquantile(sizes[column], 1.0 - _TAIL), 1e-6)
    return np.where(np.abs(np.log(ratios)) > np.log(_MATERIAL_RATIO), ratios, 1.0)
