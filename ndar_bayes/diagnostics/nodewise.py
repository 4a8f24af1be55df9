"""What a network adds once every node has coefficients of its own.

Linked nodes are often alike in level or in persistence, and share shocks. A model with common coefficients
misses part of each node's own dynamics, and the neighbours' past is then a proxy for that part. It beats
shuffled networks even without any spillover. So each node is fitted separately, without the network's
terms, and those terms are tested by their scores at these fits.

Let u be the observations' scores, and D the terms' regressors less their projection on the node's own.
Coefficients k gain about s'k - k'Vk / 2, where s = sum of u D and V = sum of D D'. The highest such gain
is half of Neyman's C(alpha) statistic. A shuffle changes only D, so it needs no refit. Each node's scores
and regressors are first scaled to mean square 1, or one stale or pegged node would outweigh all others.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ndar_bayes.diagnostics.node_fits import NodeFits, centred, fit_each_node
from ndar_bayes.equations.dependence import Independence, KernelDependence
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import DEGREES, INTERCEPT, LAGGED, OMEGA, Term, remembered
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle import serial
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.progress import progress_bar

# Enough for a p-value below 0.001.
_NULL_DRAWS = 1999
# A share added to sums of squares, for where the projection leaves only rounding errors.
_RIDGE = 1e-9


class NodewiseTest(NamedTuple):
    """The test of one part of a model.

    Attributes
    ----------
    gains : (orders,) array
        NaN if no node could be fitted.
    score_p : float
        For the hypothesis that the coefficients are zero under the real network.
    left_out : (nodes,) bool array
        The nodes that have observations, but could not be fitted.
    """

    gains: Array
    score_p: float
    left_out: Array


def nodewise_tests(
    problem: Problem, parts: Mapping[str, Collection[Term]], orders: Array, progressbar: bool
) -> dict[str, NodewiseTest]:
    """Test each part under (orders, nodes) permutations, of which the first is the real network."""
    data = problem.observations
    layouts = {name: _layout_without(problem, part) for name, part in parts.items()}
    sources = [source for each in (problem.layout, *layouts.values()) for source in each.sources]
    regressors = Regressors(data, list(dict.fromkeys(sources)), bridged=True)
    mask = regressors.usable(problem.specification, problem.hold_back) & problem.allowed
    law = problem.layout.law_at(problem.maximum.theta)
    fits = {
        name: fit_each_node(
            regressors, layouts[name], mask, law.marginal, {term.equation for term in part}
        )
        for name, part in parts.items()
    }
    equations = {
        name: _equations(problem, part, fits[name], law.dependence)
        for name, part in parts.items()
        if fits[name].cells.any()
    }
    score_p = {name: _score_p(each, regressors) for name, each in equations.items()}
    averages = {term.neighbours for part in parts.values() for term in part if term.neighbours}
    gains = {name: np.full(len(orders), np.nan) for name in parts}
    with progress_bar(len(orders), "Node-wise shuffles", progressbar) as bar:
        for row, order in enumerate(orders):
            for average in averages:
                regressors.fill(average, order)
            for name, tested in equations.items():
                gains[name][row] = sum(each.gain(regressors) for each in tested)
            bar.update(1)
    return {
        name: NodewiseTest(
            gains[name], score_p.get(name, np.nan), mask.any(axis=1) & ~fits[name].cells.any(axis=1)
        )
        for name in parts
    }


def own_residuals(problem: Problem, networks: Collection[str]) -> Array:
    """Return the standardised residuals of each node's own fit without these networks, (nodes, periods).

    A node that cannot be fitted alone keeps the model's.
    """
    likelihood, theta = problem.likelihood, problem.maximum.theta
    part = [
        term
        for term in problem.layout.terms
        if term.neighbours and term.neighbours.network in networks
    ]
    layout, law = _layout_without(problem, part), problem.layout.law_at(theta)
    regressors = Regressors(problem.observations, layout.sources)
    fits = fit_each_node(regressors, layout, likelihood.mask, law.marginal, ())
    residual, variance = likelihood.moments(theta)
    return np.where(fits.cells, fits.residuals, residual / np.sqrt(variance))


def _layout_without(problem: Problem, part: Collection[Term]) -> Layout:
    """Return a node's model: both constants, all other terms, and its own past in place of the part."""
    data, specification = problem.observations, problem.specification
    lagged = [term for term in specification.terms if term.source]
    kept = [_on_own_past(term) if term in part else term for term in lagged]
    # A layout needs each term once, beside the others of its variable.
    terms = sorted(dict.fromkeys([INTERCEPT, OMEGA, *kept]), key=lambda term: term.name)
    return Layout(
        replace(specification, terms=tuple(terms), varying=False), data.nodes, None, data.covariates
    )


def _on_own_past(term: Term) -> Term:
    """Return the same term with the node's own past in place of its neighbours'."""
    if term.half_life:
        return remembered("own", term.half_life)
    return replace(LAGGED["beta" if term.equation == "mean" else "psi"], lag=term.lag)


@dataclass(frozen=True)
class _Equation:
    """The tested terms of one equation. Each group of nodes has its own coefficients for them.

    Attributes
    ----------
    members : list
        The rows of each group's nodes.
    dependence : KernelDependence
        That of the scores within a period.
    scores : (nodes, periods) array
        u, with that correlation undone.
    """

    name: str
    terms: list[Term]
    fits: NodeFits
    members: list[Array | slice]
    dependence: KernelDependence
    scores: Array

    def quadratics(self, regressors: Regressors) -> Iterator[tuple[Array, Array]]:
        """Yield each group's s by period, (terms, periods), and a root R of its V = R R'."""
        raw = np.stack([self._regressor(regressors, term) for term in self.terms], axis=1)
        basis, cells = self.fits.bases[self.name], self.fits.cells
        left = raw - raw @ basis.swapaxes(1, 2) @ basis
        left *= _unit_scales(cells, _squares(left) + _RIDGE * _squares(raw))[:, None, None]
        left = self.dependence.decorrelate(left, cells[:, None, :])
        ridge = _RIDGE * cells.size * np.eye(len(self.terms))
        for rows in self.members:
            information = np.sum(left[rows] @ left[rows].swapaxes(1, 2), axis=0)
            by_period = np.einsum("nkt,nt->kt", left[rows], self.scores[rows])
            yield by_period, np.linalg.cholesky(information + ridge)

    def _regressor(self, regressors: Regressors, term: Term) -> Array:
        """Return a term's effect on the standardised mean, or on the log variance, (nodes, periods)."""
        assert term.source is not None
        cells, variance = self.fits.cells, self.fits.variance
        series = regressors.series[regressors.sources.index(term.source)]
        lagged = np.roll(series[:, : cells.shape[1]], term.lag, axis=1) * cells
        if self.name == "mean":
            return centred(lagged, cells) / np.sqrt(variance)
        # This is its effect at a coefficient of 1. The derivative at 0, which lacks the logarithm,
        # would let one extreme value hold most of V.
        return np.log1p(lagged / variance)

    def highest(self, slopes: Array, root: Array) -> Array:
        """Return the highest s'k - k'Vk / 2 for each s of (terms, draws), with k >= 0 in a variance."""
        from scipy.optimize import nnls

        whitened = np.linalg.solve(root, slopes)
        if self.name == "variance":
            whitened = root.T @ np.transpose([nnls(root.T, each)[0] for each in whitened.T])
        return 0.5 * np.sum(whitened**2, axis=0)

    def gain(self, regressors: Regressors) -> float:
        """Return the terms' gain under the network that the regressors now hold."""
        return sum(
            self.highest(by_period.sum(axis=1, keepdims=True), root)[0]
            for by_period, root in self.quadratics(regressors)
        )


def _equations(
    problem: Problem, part: Collection[Term], fits: NodeFits, dependence: KernelDependence
) -> list[_Equation]:
    groups = problem.observations.groups
    members: list[Array | slice] = [slice(None)]
    if groups is not None:
        members = [np.flatnonzero(groups.codes == code) for code in range(len(groups.labels))]
    found = []
    for name, degree in DEGREES.items():
        if terms := [
            term for term in problem.layout.terms if term in part and term.equation == name
        ]:
            of_scores = (
                dependence.of_power(degree) if dependence.mean_correlation > 0 else Independence()
            )
            scales = _unit_scales(fits.cells, _squares(fits.scores[name]))
            scores = of_scores.decorrelate(fits.scores[name] * scales[:, None], fits.cells)
            scores = scores / np.sqrt(np.sum(scores**2) / fits.cells.sum())
            found.append(_Equation(name, terms, fits, members, of_scores, scores))
    return found


def _squares(values: Array) -> Array:
    """Return each node's sum of squares, for (nodes, ...) values."""
    rows = values.reshape(len(values), -1)
    return np.einsum("nk,nk->n", rows, rows)


def _unit_scales(cells: Array, squares: Array) -> Array:
    """Return the factors that scale each node to mean square 1, or 0 if it has no variation."""
    return np.sqrt(cells.sum(axis=1) / np.where(squares > 0, squares, np.inf))


def _score_p(equations: list[_Equation], regressors: Regressors) -> float:
    """Return the chance of such a gain if s is normal around zero with its Driscoll-Kraay covariance."""
    blocks = [(each, *pair) for each in equations for pair in each.quadratics(regressors)]
    used = np.flatnonzero(equations[0].fits.cells.any(axis=0))
    scores = np.vstack([by_period for _, by_period, _ in blocks])[:, used[0] : used[-1] + 1]
    bandwidth = serial.automatic_bandwidth(scores - scores.mean(axis=1, keepdims=True))
    pieces = serial.window_sums(scores, bandwidth)
    draws = pieces @ np.random.default_rng(0).standard_normal((pieces.shape[1], _NULL_DRAWS))
    slopes = np.column_stack([scores.sum(axis=1), draws])
    ends = np.cumsum([len(root) for _, _, root in blocks])
    gains = np.zeros(1 + _NULL_DRAWS)
    for (equation, _, root), rows in zip(blocks, np.split(slopes, ends[:-1]), strict=True):
        gains += equation.highest(rows, root)
    return float(np.mean(gains >= gains[0]))
