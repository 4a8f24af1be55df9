"""Information matrices and scores, all for the scaled parameters.

A score is the gradient of an observation's or a period's log-density; `gradient` gives its formula. The
observed information is minus the Hessian. For independent observations it is a weighted Gram matrix of the
regressors, whose weights are in `products`. A common shock subtracts terms of rank one for each period.

The sandwich of Li and Wang (2024) has the bread sum of Gamma Gamma' and the meat sum of Gamma D Gamma'.
For an observation with variance h, and regressors x of the mean and v of the variance,

    Gamma = [x / sqrt(h)   0              ]     D = [1                  E z^3 / sqrt(2)]
            [0             v / (sqrt(2) h)],        [E z^3 / sqrt(2)    (E z^4 - 1) / 2].

The expected information of the variance's parameters under the model's own distribution follows
from that of a multivariate t distribution (Lange, Little and Taylor 1989). Let u be the gradient of an
observation's log volatility, and U its sum over the n nodes of a period. That period contributes

    within * (sum of u u' - U U' / n) + between * U U' / n,

    within  = (1 + 1 / (1 - rho) - rho / (1 + (n - 1) rho)) * (nu + n) / (nu + n + 2),
    between = 2 nu / (nu + n + 2).

Normal errors are the limit of a large nu. Independent observations are each a period with n = 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ndar_bayes.likelihood import densities, kernels, products
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.matrices import (
    Inverse,
    Matrix,
    from_blocks,
    reweighted,
    with_row,
)
from ndar_bayes.support.arrays import Array

# From (standardised residuals, 1 / volatility) to the derivatives in the mean and the variance.
CellDerivatives = Callable[[Array, Array], tuple[Array, Array]]
# The step of a central difference in nu or rho, as a share of the distance to its nearer bound. The
# error of the formula is then near 1e-8, and rounding adds less.
_DIFFERENCE_STEP = 1e-4


def _period_weights(likelihood: Likelihood, theta: Array) -> Array:
    """Return the rows of `common_shock_weights`, (4, width); without a shock, those of rho = 0."""
    cells = likelihood.cells
    weights = np.zeros((4, cells.counts.size))
    weights[densities.SLOPE] = 1.0
    if not likelihood.law.independent:
        sums = kernels.period_sums(cells, theta[None])[0]
        nu, rho = densities.shape_parameters(theta, cells.settings)
        densities.common_shock_weights(weights, sums, cells.counts, nu, rho)
    return weights


def _independent_nu(likelihood: Likelihood, theta: Array) -> float:
    """Return what the kernels take as nu: 0 unless the errors are independent t."""
    nu, _ = densities.shape_parameters(theta, likelihood.cells.settings)
    return nu if likelihood.law.independent else 0.0


def _gram(likelihood: Likelihood, theta: Array, kind: int) -> tuple[Any, Array]:
    """Return the summed products, and the mean third and fourth powers if the kind has them."""
    nu, period = _independent_nu(likelihood, theta), _period_weights(likelihood, theta)
    (blocks, powers), *others = likelihood.over_parts(
        lambda part: products.gram(part, theta, kind, period, nu)
    )
    if others:
        blocks = np.concatenate([blocks, *(each for each, _ in others)])
        powers = powers + sum(each for _, each in others)
    layout, moments = likelihood.layout, powers / likelihood.nobs
    # A common shock ties every node's parameters to every other's, so that matrix is dense.
    if layout.local.size and likelihood.law.independent:
        is_local = np.array([term.is_local for term in layout.terms])
        return from_blocks(blocks, layout.slots, is_local, layout.size), moments
    return products.assemble(blocks, layout.slots, layout.size), moments


def _by_period(likelihood: Likelihood, theta: Array, derivatives: CellDerivatives) -> Array:
    """Return each period's sum of regressors times their observations' derivatives, (parameters, width)."""
    out = np.zeros((likelihood.layout.size, likelihood.cells.counts.size))
    for part in likelihood.parts:
        products.add_by_period(out, part, *derivatives(*likelihood.standardised(part, theta)))
    return out


def _student_scores(nu: float, z: Array, inverse_sd: Array) -> tuple[Array, Array]:
    """Return each observation's score in its location, and in nu, under independent t errors."""
    location = (nu + 1.0) * z / (nu - 2.0 + z * z)
    score = 0.5 * (location * z / (nu - 2.0) - special.log1p(z * z / (nu - 2.0)))
    return location, np.where(
        inverse_sd > 0, score + densities.student_constant_slope(nu, 1.0), 0.0
    )


def _cell_scores(location: Array, z: Array, inverse_sd: Array) -> tuple[Array, Array]:
    """Return the scores of an observation's mean and variance, from the score of the location of z."""
    return location * inverse_sd, 0.5 * (location * z - 1.0) * inverse_sd * inverse_sd


def expected_information(likelihood: Likelihood, theta: Array) -> Matrix:
    """Return the paper's summed Gamma Gamma', the expected information under normal errors."""
    return _gram(likelihood, theta, products.EXPECTED)[0]


def _volatility_weights(likelihood: Likelihood, theta: Array) -> tuple[float, Array]:
    """Return `within`, and for each period the weight that is left for U U', (width,)."""
    nu, rho = densities.shape_parameters(theta, likelihood.cells.settings)
    inverse_nu = 1.0 / nu if nu else 0.0
    counts = np.maximum(likelihood.cells.counts, 1.0)
    if likelihood.law.independent:
        return 2.0 / (1.0 + 3.0 * inverse_nu), np.zeros_like(counts)
    # `within` hardly depends on n, so with gaps the mean n serves all periods.
    nodes = likelihood.nobs / len(likelihood.active)
    within = 1.0 + 1.0 / (1.0 - rho) - rho / (1.0 + (nodes - 1.0) * rho)
    within *= (1.0 + nodes * inverse_nu) / (1.0 + (nodes + 2.0) * inverse_nu)
    between = 2.0 / (1.0 + (counts + 2.0) * inverse_nu)
    return within, (between - within) / counts


def variance_information(likelihood: Likelihood, theta: Array) -> Matrix:
    """Return the variance's block of the expected information under the model's errors; 0 elsewhere."""
    within, total_weights = _volatility_weights(likelihood, theta)
    is_variance = likelihood.layout.kinds == "variance"
    # Under independent normal errors the block is twice the sum of u u'.
    matrix = reweighted(
        expected_information(likelihood, theta),
        lambda row, column: 0.5 * within * (is_variance[row] & is_variance[column]),
    )
    if likelihood.law.independent:
        return matrix
    totals = _volatility_totals(likelihood, theta)
    return matrix + (totals * total_weights) @ totals.T


def information_by_node(likelihood: Likelihood, theta: Array) -> tuple[Array, float]:
    """Return each node's expected information under the model's errors, (nodes, terms, terms).

    It is that on the node's own coefficients, given those of the others. The second value is the factor
    by which the variance's block differs from that of independent normal errors.
    """
    period = np.zeros((4, likelihood.cells.counts.size))
    parts = likelihood.over_parts(
        lambda part: products.gram(part, theta, products.EXPECTED, period, 0.0)[0]
    )
    blocks, mean_terms = np.concatenate(list(parts)), likelihood.layout.mean_terms
    nu, rho = densities.shape_parameters(theta, likelihood.cells.settings)
    nodes = 1.0 if likelihood.law.independent else likelihood.nobs / len(likelihood.active)
    # This is a diagonal entry of the inverse correlation matrix.
    of_mean = (1.0 - rho / (1.0 + (nodes - 1.0) * rho)) / (1.0 - rho)
    if nu:
        of_mean *= nu * (nu + nodes) / ((nu - 2.0) * (nu + nodes + 2.0))
    within, total_weights = _volatility_weights(likelihood, theta)
    of_variance = 0.5 * (within + float(total_weights @ likelihood.cells.counts) / likelihood.nobs)
    blocks[:, :mean_terms] *= of_mean
    blocks[:, mean_terms:] *= of_variance
    return blocks, of_variance


def _volatility_totals(likelihood: Likelihood, theta: Array) -> Array:
    """Return U, (parameters, width)."""
    return _by_period(
        likelihood, theta, lambda z, inverse_sd: (np.zeros_like(z), 0.5 * inverse_sd * inverse_sd)
    )


def mean_scores(likelihood: Likelihood, theta: Array, excess: Array) -> Array:
    """Return the gradient's mean if the true variances are higher by a small (nodes, periods) excess.

    It is the expected information between the parameters and that change, (parameters,).
    """
    within, total_weights = _volatility_weights(likelihood, theta)
    padded = np.zeros(likelihood.cells.mask.shape)
    padded[:, : likelihood.length] = excess[:, likelihood.first :]
    cross = np.zeros((likelihood.layout.size, len(total_weights)))
    total_changes = np.zeros(len(total_weights))
    ends = np.cumsum([len(part.mask) for part in likelihood.parts])
    for part, rows in zip(likelihood.parts, np.split(padded, ends[:-1]), strict=True):
        # The slope of the log volatility in the variance.
        slopes = 0.5 * likelihood.standardised(part, theta)[1] ** 2
        changes = slopes * rows
        products.add_by_period(cross, part, np.zeros_like(slopes), slopes * changes)
        total_changes += changes.sum(axis=0)
    scores = within * cross.sum(axis=1)
    if likelihood.law.independent:
        return scores
    return scores + _volatility_totals(likelihood, theta) @ (total_weights * total_changes)


def papers_sandwich(likelihood: Likelihood, theta: Array) -> tuple[Matrix, Matrix]:
    """Return the sums of Gamma Gamma' and of Gamma D Gamma', from one pass over the data."""
    matrix, (third, fourth) = _gram(likelihood, theta, products.GAMMA)
    is_variance = (likelihood.layout.kinds != "mean").astype(int)
    # The factors of the mean's block, the cross block and the variance's block.
    moments = np.array([1.0, third, (fourth - 1.0) / 2.0])
    bread = reweighted(matrix, lambda row, column: is_variance[row] == is_variance[column])
    meat = reweighted(matrix, lambda row, column: moments[is_variance[row] + is_variance[column]])
    return bread, meat


def observed_information(likelihood: Likelihood, theta: Array) -> Matrix:
    """Return minus the second derivatives of the log-likelihood, (parameters, parameters)."""
    matrix = _gram(likelihood, theta, products.CURVATURE)[0]
    if not likelihood.law.independent:
        for weights, vectors in _rank_one_terms(likelihood, theta):
            matrix -= (vectors * weights) @ vectors.T
    layout = likelihood.layout
    for slot in np.flatnonzero(layout.kinds == "shape"):
        # At most two rows, from central differences of the exact gradient.
        step = np.zeros(layout.size)
        room = min(theta[slot] - layout.lower[slot], layout.upper[slot] - theta[slot])
        step[slot] = _DIFFERENCE_STEP * room
        below, above = (likelihood.value_and_gradient(theta + move)[1] for move in (-step, step))
        matrix = with_row(matrix, int(slot), (below - above) / (2.0 * step[slot]))
    return matrix


def _rank_one_terms(likelihood: Likelihood, theta: Array) -> list[tuple[Array, Array]]:
    """Return the rank-one terms by which a common shock couples the nodes of each period.

    Each is (width,) weights and (parameters, width) vectors. The first vector is minus the gradient of
    the period's sum of z. The t distribution adds minus the gradient of d / 2 times its weight w, as
    defined in `densities`.
    """
    counts = likelihood.cells.counts
    nu, rho = densities.shape_parameters(theta, likelihood.cells.settings)
    slope, shift = _period_weights(likelihood, theta)[[densities.SLOPE, densities.SHIFT]]

    def chain_rule(location: Array | float, z: Array, inverse_sd: Array) -> tuple[Array, Array]:
        return location * inverse_sd, 0.5 * location * z * inverse_sd * inverse_sd

    totals = _by_period(likelihood, theta, lambda z, inverse_sd: chain_rule(1.0, z, inverse_sd))
    terms = [(slope * rho / (1.0 + (counts - 1.0) * rho), totals)]
    if nu:
        distances = _by_period(
            likelihood, theta, lambda z, inverse_sd: chain_rule(slope * z - shift, z, inverse_sd)
        )
        terms.append((2.0 / (nu + counts), distances))
    return terms


def period_scores(likelihood: Likelihood, theta: Array) -> Array:
    """Return the gradient of each period's log-density, (T, parameters)."""
    period, nu = _period_weights(likelihood, theta), _independent_nu(likelihood, theta)

    def derivatives(z: Array, inverse_sd: Array) -> tuple[Array, Array]:
        if not nu:
            return _cell_scores(
                period[densities.SLOPE] * z - period[densities.SHIFT], z, inverse_sd
            )
        location, score = _student_scores(nu, z, inverse_sd)
        period[densities.NU_SCORE] += score.sum(axis=0)
        return _cell_scores(location, z, inverse_sd)

    scores = _by_period(likelihood, theta, derivatives)
    for name, row in (("nu", densities.NU_SCORE), ("rho", densities.RHO_SCORE)):
        scores[likelihood.layout.among(name)] = period[row]
    return scores[:, likelihood.active].T


def cell_score_products(likelihood: Likelihood, theta: Array) -> Matrix:
    """Return the sum over observations of score times score, (parameters, parameters)."""
    likelihood.require_independent_cells('The scores by observation behind cov_type="robust"')
    matrix = _gram(likelihood, theta, products.OUTER)[0]
    if nu := _independent_nu(likelihood, theta):
        squares = []

        def derivatives(z: Array, inverse_sd: Array) -> tuple[Array, Array]:
            location, score = _student_scores(nu, z, inverse_sd)
            squares.append(np.sum(score * score))
            of_mean, of_variance = _cell_scores(location, z, inverse_sd)
            return of_mean * score, of_variance * score

        row = _by_period(likelihood, theta, derivatives).sum(axis=1)
        row[-1] = sum(squares)
        matrix = with_row(matrix, len(row) - 1, row)
    return matrix


class Shares(NamedTuple):
    """Where the information on each parameter comes from.

    Attributes
    ----------
    by_period, rows : (kinds, T) array, (parameters,) int array
        The periods' shares for a parameter are by_period[rows[parameter]].
    cells : (parameters,) array
        The effective number of observations: the squared sum of the leverages over their sum of squares.
    """

    by_period: Array
    rows: Array
    cells: Array


def information_shares(likelihood: Likelihood, theta: Array, bread: Inverse) -> Shares:
    """Split the information on each parameter, given the others, among periods and observations.

    An observation's part is its partial leverage: its information along that parameter's column of `bread`.

    A node's free parameters draw evenly on its observations, and nu and rho on all. So does a term held at
    zero: it is not estimated, so its scores are not shrunk, however uneven its regressor. A pooled
    parameter has the shares of the average over the nodes.
    """
    layout, counts = likelihood.layout, likelihood.cells.counts[likelihood.active]
    # Many parameters have the same shares, so each points to a row of a shorter table.
    tables, cells = [counts[None]], [np.array([likelihood.nobs])]
    rows = np.zeros(layout.size, int)
    if layout.free.size:
        own = likelihood.mask[:, likelihood.first + likelihood.active]
        rows[layout.free] = 1 + np.arange(len(own))[:, None]
        tables.append(own)
        cells.append(own.sum(axis=1))
    shared = np.setdiff1d(layout.slots, layout.local)[:, None]
    members = [
        each for each in (*shared, *layout.pooled.T) if (theta[each] > layout.lower[each]).any()
    ]
    contrasts, first_row = np.zeros((layout.size, len(members))), sum(map(len, tables))
    for column, slots in enumerate(members):
        contrasts[slots, column], rows[slots] = 1.0, first_row + column
    directions = np.ascontiguousarray((bread @ contrasts).T)
    parts = list(likelihood.over_parts(lambda part: products.leverages(part, theta, directions)))
    by_period = np.sum([sums for sums, _ in parts], axis=0)
    tables.append(by_period[:, likelihood.active])
    cells.append(by_period.sum(axis=1) ** 2 / np.sum([squares for _, squares in parts], axis=0))
    table = np.vstack(tables)
    return Shares(table / table.sum(axis=1, keepdims=True), rows, np.concatenate(cells)[rows])
