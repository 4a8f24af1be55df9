"""Refitting a model with the node labels of its network shuffled."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ndar_bayes.data.observations import Observations
from ndar_bayes.equations.averages import Neighbours
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import Term
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle import search
from ndar_bayes.support.arrays import Array, spans
from ndar_bayes.support.progress import progress_bar

# Shuffles that share one copy of the regressors.
_SHUFFLES_A_TASK = 10
# From a function and its tasks to their results, in any order.
Runner = Callable[[Any, Sequence[Any]], Iterator[Any]]


@dataclass(frozen=True)
class _Shuffled(Neighbours):
    """A second copy of an average, so that one equation can keep the real network."""


@dataclass(frozen=True)
class Refits:
    """A model, and which of its terms to shuffle.

    Attributes
    ----------
    hold_back, cells
        The user's restrictions on which observations are used.
    parts : tuple of sets of Term
        Each set is shuffled in a fit of its own, while the other terms keep their network.
    start : (parameters,) array
        Where each search begins.
    """

    observations: Observations
    specification: Specification
    hold_back: int | None
    cells: Array | None
    parts: tuple[frozenset[Term], ...]
    start: Array

    def likelihoods(self, variants: list[list[Term]]) -> list[Likelihood]:
        """Return a likelihood for each list of terms, all on one buffer and on the same observations."""
        data = self.observations
        layouts = [
            Layout(
                replace(self.specification, terms=tuple(terms)),
                data.nodes,
                data.groups,
                data.covariates,
            )
            for terms in variants
        ]
        whole = Layout(self.specification, data.nodes, data.groups, data.covariates)
        sources = dict.fromkeys(source for layout in (whole, *layouts) for source in layout.sources)
        regressors = Regressors(data, list(sources), bridged=True)
        mask = regressors.usable(self.specification, self.hold_back)
        if self.cells is not None:
            mask &= self.cells
        return [Likelihood(regressors, layout, mask) for layout in layouts]

    def without_parts(self) -> Array:
        """Return the highest log-likelihood without each part, (parts,)."""
        terms = self.specification.terms
        reduced = self.likelihoods(
            [[term for term in terms if term not in part] for part in self.parts]
        )
        return np.array([search.estimate(each).value for each in reduced])

    @property
    def nobs(self) -> int:
        """The number of observations that all the fits share."""
        return self.likelihoods([list(self.specification.terms)])[0].nobs


def _as_shuffled(term: Term) -> Term:
    assert term.neighbours is not None
    return term.through(_Shuffled(term.neighbours.network, term.neighbours.stage))


def _refit(task: tuple[Refits, slice, Array]) -> tuple[slice, Array]:
    refits, rows, orders = task
    terms = refits.specification.terms
    likelihoods = refits.likelihoods(
        [[_as_shuffled(term) if term in part else term for term in terms] for part in refits.parts]
    )
    regressors = likelihoods[0].regressors
    averages = {each.average for each in regressors.sources if isinstance(each.average, _Shuffled)}
    heights = np.empty((len(orders), len(likelihoods)))
    for row, order in enumerate(orders):
        for average in averages:
            regressors.fill(average, order)
        optima = [search.estimate(each, refits.start) for each in likelihoods]
        heights[row] = [each.value if each.converged else np.nan for each in optima]
    return rows, heights


def gains_under(refits: Refits, orders: Array, run: Runner, progressbar: bool) -> Array:
    """Return the log-likelihood that each part adds, (orders, parts), for (orders, nodes) permutations.

    It is NaN where the search did not converge.
    """
    tasks = [(refits, rows, orders[rows]) for rows in spans(len(orders), _SHUFFLES_A_TASK)]
    heights = np.empty((len(orders), len(refits.parts)))
    results: Any = run(_refit, tasks)
    with closing(results), progress_bar(len(orders), "Shuffles", progressbar) as bar:
        for rows, found in results:
            heights[rows] = found
            bar.update(len(found))
    return np.maximum(heights - refits.without_parts(), 0.0)


def draw_orders(codes: Array, count: int, generator: np.random.Generator) -> Array:
    """Return (count, nodes) permutations that keep each node within its group."""
    orders = np.empty((count, len(codes)), np.int64)
    for order in orders:
        order[np.argsort(codes, kind="stable")] = np.lexsort((generator.random(len(codes)), codes))
    return orders
