"""Whether the copula's likelihood rises towards a network's matrix, for many shuffles at once.

The copula is fitted without the network. Moving R towards K * C(250), entry by entry, changes a period's
log-density at the rate

    sum of K * G * C(250) - sum of G * R,

where G is its slope in R. Summed over the periods that share a K, G * C(250) is one fixed matrix, so a
shuffle of K needs no refit. This is a one-sided score test (Silvapulle and Silvapulle 1995). A slope s with
variance V stands for a gain of s^2 / (2 V), if it is positive.

The scores are each node's own ranks, of residuals from its own fit without the network. A term that reads
the network would give linked nodes the same errors of mean and scale, and so make them seem correlated.
"""

from collections.abc import Collection, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ndar_bayes.copula import triangles
from ndar_bayes.copula.estimation import Estimate, Objective, estimate
from ndar_bayes.copula.second_step import SecondStep, objective_of, similarities
from ndar_bayes.support.arrays import Array, one_blas_thread

_LONG_RUN = triangles.FIRST_HISTORY + triangles.NETWORKS_READ


class SlopeTest(NamedTuple):
    """The (orders,) `gains`, the real network's first, and the p-value that its slope is not positive."""

    gains: Array
    score_p: float


def _by_period(objective: Objective, estimate: Estimate) -> Iterator[tuple[Array, Array]]:
    """Yield each period's G * C(250), (nodes, nodes), and its slopes in the weights."""
    for matrices, derivatives in objective.parts(estimate.weights, estimate.nu):
        long_run = matrices.mixed(np.eye(len(estimate.weights))[_LONG_RUN])
        products = derivatives.in_correlation * long_run
        yield from zip(products, derivatives.slopes[:, :-1], strict=True)


@one_blas_thread()
def slope_test(
    second_step: SecondStep, residuals: Array, tested: Collection[str], orders: Array
) -> SlopeTest:
    """Test the named networks together, whether or not the copula reads them. Its others stay in it.

    `residuals` is (nodes, periods), with NaN outside the observations, and `orders` is (orders, nodes).
    """
    residuals = residuals[:, ~np.isnan(residuals).all(axis=0)]
    observed = ~np.isnan(residuals)
    ranks = stats.rankdata(np.where(observed, residuals, np.inf), axis=1)
    shares = np.where(observed, ranks / (observed.sum(axis=1, keepdims=True) + 1.0), 0.5)
    others = {name: kernel for name, kernel in second_step.networks.items() if name not in tested}
    objective = objective_of(special.ndtri(shares), observed, others, second_step.copies)
    without = estimate(objective)
    kernels = list(similarities(second_step.likelihood, tested).values())
    towards, free, slopes = [], [], np.zeros(len(orders))
    periods = zip(objective.ages.tolist(), _by_period(objective, without), strict=True)
    for _, spell in groupby(periods, lambda each: [kernel.date_at(each[0]) for kernel in kernels]):
        fixed = np.zeros((len(residuals),) * 2)
        for position, (age, (products, of_weights)) in enumerate(spell):
            if position == 0:
                kernel = np.mean([each.at(age) for each in kernels], axis=0)
            fixed += products
            staying = of_weights @ without.weights
            towards.append(np.vdot(products, kernel) - staying)
            free.append(of_weights[without.weights > 0] - staying)
        slopes += [np.vdot(kernel[np.ix_(order, order)], fixed) for order in orders]
    real = np.array(towards)
    # The weights were estimated, so their scores are regressed out before the variance is taken.
    nuisance = np.column_stack([np.ones(len(real)), np.vstack(free)])
    coefficients, _, rank, _ = np.linalg.lstsq(nuisance, real, rcond=1e-10)
    degrees = max(len(real) - rank, 1)
    variance = max(np.sum((real - nuisance @ coefficients) ** 2) * len(real) / degrees, 1e-300)
    ratios = (slopes - slopes[0] + real.sum()) / np.sqrt(variance)
    return SlopeTest(np.maximum(ratios, 0.0) ** 2 / 2.0, float(special.stdtr(degrees, -ratios[0])))
