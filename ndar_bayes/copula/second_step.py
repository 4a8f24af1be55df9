"""A copula's estimate on the residuals of some data: its matrices, its likelihood and its warnings.

The correlation matrix of period t is R[t] = sum over k of weight[k] M[k, t], for the `components` M.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import optimize

from ndar_bayes.copula import components, density
from ndar_bayes.copula.copies import Copy, find_copies, tied
from ndar_bayes.copula.dependence import TCopula
from ndar_bayes.copula.estimation import (
    FEWEST_PERIODS,
    LEAST_IDENTITY,
    Estimate,
    Objective,
    ages_to_fit,
    estimate,
)
from ndar_bayes.copula.history import History
from ndar_bayes.data.networks.network import stacked_matrices
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array, one_blas_thread, threaded
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

# With fewer periods, a weight's standard error is commonly a large part of its range.
_FEW_PERIODS = 90
# R moves slowly, so this many periods give its mean.
_PERIODS_FOR_AVERAGE = 50


def refuse_unsuited(likelihood: Likelihood) -> None:
    """Refuse data on which a copula cannot be estimated."""
    within_limit("copula", len(likelihood.mask), "The panel")
    shared = np.count_nonzero(likelihood.mask.sum(axis=0) > 1)
    if shared < FEWEST_PERIODS:
        raise NDARError(
            f"A copula needs {FEWEST_PERIODS} periods with two nodes or more, and the data has "
            f"{shared:,}. Use more periods, or <copula>.",
            copula=False,
        )


def normal_scores(likelihood: Likelihood, theta: Array) -> tuple[Array, Array]:
    """Return the residuals' normal scores and where they are observed, each (nodes, T)."""
    columns = likelihood.first + likelihood.active
    residual, variance = likelihood.moments(theta)
    standardised = np.nan_to_num(residual / np.sqrt(variance))[:, columns]
    scores = likelihood.layout.law_at(theta).marginal.normal_scores(standardised)
    limit = density.LARGEST_SCORE
    return np.clip(scores, -limit, limit), likelihood.mask[:, columns]


def copula_networks(likelihood: Likelihood) -> list[str]:
    """Name the networks that the copula reads: those with links, whatever the order p."""
    return (
        likelihood.observations.linked_networks
        if likelihood.specification.copula_reads_networks
        else []
    )


def similarities(
    likelihood: Likelihood, names: Iterable[str]
) -> dict[str, components.Similarities]:
    """Return these networks' K by age, each from the network in force in the period before."""
    networks, periods = likelihood.observations.networks, likelihood.observations.periods
    before = np.maximum(np.append(likelihood.first + likelihood.active, len(periods)) - 1, 0)
    return {
        name: components.Similarities(
            stacked_matrices(networks.members[name]),
            networks.edges(name, periods)[:-1].searchsorted(before, "right") - 1,
        )
        for name in names
    }


def objective_of(
    scores: Array,
    observed: Array,
    networks: Mapping[str, components.Similarities],
    copied: Iterable[int],
) -> Objective:
    """Return the likelihood to maximise. It leaves out the `copied` nodes, whose density has no bound."""
    counted_nodes = np.ones(len(scores), bool)
    counted_nodes[list(copied)] = False
    return Objective(History.of(scores, observed), networks, counted_nodes)


def _same_copula(narrow: Estimate, wide: Estimate) -> bool:
    """Tell whether two estimates differ only by components without weight."""
    weights = np.pad(narrow.weights, (0, len(wide.weights) - len(narrow.weights)))
    return np.allclose([*weights, narrow.nu], [*wide.weights, wide.nu], rtol=1e-12, atol=0.0)


@dataclass(frozen=True, eq=False)
class SecondStep:
    """The copula of the residuals that `theta` leaves in a likelihood's observations.

    `given` is an estimate from other data or from a file. Without it, one is made when first needed.
    `given_copies` are those of the estimate's data, which keeps a backtest from looking ahead.
    `wider` is the copula of the same residuals with the networks, whose work this one reuses.
    """

    likelihood: Likelihood
    theta: Array
    given: Estimate | None = None
    given_copies: dict[int, Copy] | None = None
    wider: "SecondStep | None" = None

    def on(self, likelihood: Likelihood) -> Self:
        """Return the same estimate on other data of the same nodes."""
        return type(self)(likelihood, self.theta, self.estimate, self.copies)

    def without_networks(self, likelihood: Likelihood) -> Self:
        """Return the copula of the same residuals, for a likelihood whose copula reads no network."""
        return type(self)(likelihood, self.theta, wider=self)

    @cached_property
    def networks(self) -> dict[str, components.Similarities]:
        """The K of each network that it reads, by name."""
        return similarities(self.likelihood, copula_networks(self.likelihood))

    @cached_property
    def _scores(self) -> tuple[Array, Array]:
        return normal_scores(self.likelihood, self.theta)

    @cached_property
    def copies(self) -> dict[int, Copy]:
        """The nodes that repeat an earlier one, in their scores or in the data."""
        if self.given_copies is not None:
            return self.given_copies
        return find_copies(self.likelihood.observations.values, *self._scores)

    @cached_property
    def _objective(self) -> Objective:
        return objective_of(*self._scores, self.networks, self.copies)

    @property
    def history(self) -> History:
        """The filled scores."""
        return self._objective.history

    @cached_property
    def estimate(self) -> Estimate:
        """The weights and nu."""
        if self.given is not None:
            return self.given
        with working("Fitting the copula"):
            found = estimate(self._objective, self._start)
        return found._replace(doubts=(*found.doubts, *self._doubts_of_data()))

    @property
    def _start(self) -> Array | None:
        """The wider estimate, with the networks' weight shared among the other components."""
        if self.wider is None:
            return None
        weights = self.wider.estimate.weights[: len(components.WITHOUT_NETWORK)]
        return np.append(weights / weights.sum(), 1.0 / self.wider.estimate.nu)

    @property
    def size(self) -> int:
        """The number of free parameters: the weights less one, and nu."""
        return len(components.WITHOUT_NETWORK) + len(copula_networks(self.likelihood))

    def correlations(self, columns: Array) -> Iterator[Array]:
        """Yield R for rising positions among the data's periods. Their number stands for the next one."""
        ages = np.searchsorted(self.likelihood.first + self.likelihood.active, columns)
        for _, found in components.at_ages(self.history, self.networks, ages):
            yield from (tied(matrix, self.copies) for matrix in found.mixed(self.estimate.weights))

    def dependences(self, columns: Array) -> Iterator[TCopula]:
        """Yield the dependence of each of those periods."""
        return (TCopula(matrix, self.estimate.nu) for matrix in self.correlations(columns))

    def drawn_dependences(self, column: int, generator: np.random.Generator) -> Iterator[TCopula]:
        """Yield one period's dependence without end, with weights from their sampling distribution.

        That is the normal approximation. The components are nearly collinear, so a draw often has large
        weights of both signs. The nearest matrix without a negative weight then replaces it.
        """
        ages = np.searchsorted(self.likelihood.first + self.likelihood.active, [column])
        ((_, found),) = components.at_ages(self.history, self.networks, ages)
        matrices = found.dense()
        weights, nu, covariance, _ = self.estimate
        variances, directions = np.linalg.eigh(np.nan_to_num(covariance[:-1, :-1]))
        root = directions * np.sqrt(np.maximum(variances, 0.0))
        # Identical components have no covariance of their own. One of them keeps the sum of the weights.
        root[np.isnan(covariance.diagonal()[:-1]).argmax()] -= root.sum(axis=0)
        # The length of `distances @ w` is the Frobenius norm of the sum of w[k] M[k].
        distances = np.linalg.qr(matrices[0].reshape(len(weights), -1).T, "r")
        identity = LEAST_IDENTITY * np.eye(len(matrices[0, 0]))
        while True:
            drawn = weights + root @ generator.standard_normal(len(weights))
            nearest = optimize.lsq_linear(distances, distances @ drawn, (0.0, np.inf), "bvls").x
            matrix = np.tensordot(nearest, matrices[0], 1) + identity
            yield TCopula(tied(matrix / matrix[0, 0], self.copies), nu)

    @cached_property
    def next_dependence(self) -> TCopula:
        """The dependence of the period after the data."""
        return next(self.dependences(np.array([self.likelihood.mask.shape[1]])))

    @cached_property
    def by_period(self) -> Array:
        """The copula's log-density in each period with an observation, (T,). It leaves out copies too."""
        if self.wider and _same_copula(self.estimate, self.wider.estimate):
            return self.wider.by_period
        observed = self._scores[1].T & self._objective.counted
        scores = self._scores[0].T * observed
        weights, nu = self.estimate.weights, self.estimate.nu
        history, networks, out = self.history, self.networks, np.empty(len(scores))

        def score(stretch: slice) -> None:
            x, ages = density.t_quantiles(scores[stretch], nu), np.arange(len(scores))[stretch]
            for rows, found in components.at_ages(history, networks, ages):
                periods = ages[rows]
                out[periods] = density.log_density(
                    found.mixed_triangles(weights), x[rows], observed[periods], nu
                )

        with working("Scoring the copula"), one_blas_thread():
            list(threaded(score, components.stretches(scores.shape[1], len(scores))))
        return out

    @property
    def loglikelihood(self) -> float:
        """The sum over all periods."""
        return float(self.by_period.sum())

    @property
    def fitted_columns(self) -> Array:
        """The positions among the data's periods of those that an estimate reads."""
        return (self.likelihood.first + self.likelihood.active)[ages_to_fit(*self._scores[0].shape)]

    @property
    def average_dependence(self) -> TCopula:
        """One dependence for the whole data, with the mean R of its periods."""
        columns = self.likelihood.first + self.likelihood.active
        columns = columns[:: max(len(columns) // _PERIODS_FOR_AVERAGE, 1)]
        return TCopula(np.divide(sum(self.correlations(columns)), len(columns)), self.estimate.nu)

    def _doubts_of_data(self) -> list[Doubt]:
        nodes, periods, found = self.likelihood.observations.nodes, len(self.likelihood.active), []
        if periods < _FEW_PERIODS:
            message = (
                f"The copula rests on {counted(periods, 'period')}, so its weights and the risk of "
                "hedged portfolios are imprecise. Use more periods."
            )
            found.append(Doubt("copula's periods", message))
        if pairs := self.copies:
            named = (f"{nodes[later]} of {nodes[each.original]}" for later, each in pairs.items())
            message = (
                f"Some series are copies: {listing(named)}. The copula's likelihood leaves them out, and "
                "its matrices give each pair the correlation of its residuals. That stays below 1, so "
                "a position in which exact copies cancel still shows some risk. Keep one of each."
            )
            found.append(Doubt("copies", message))
        return found
