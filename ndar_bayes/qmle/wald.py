"""Wald tests: that coefficients are zero, also where zero is a boundary, or that they are equal.

For r restrictions with the estimate b and its covariance V, the statistic is W = b' inverse(V) b, and
its distribution is chi-square with r degrees of freedom. The estimate is one Newton step from the maximum
with the bounds ignored, which is asymptotically normal also on a boundary.

Variance terms cannot be negative, so their test is one-sided. W is reduced by the squared distance
from b to the allowed range, in the metric inverse(V). If f of the restrictions are two-sided, its
distribution is then the chi-bar-square (Kodde and Palm 1986; Silvapulle and Sen 2005):

    P(W > w) = sum over k of weight[k] P(chi-square(f + k) > w),

where weight[k] is the chance, under the null, that k of the variance terms are estimated above zero.

Where V comes from only n scores, Hotelling's distribution replaces each chi-square(d): W (n - r) / (d n) is
referred to F(d, n - r).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.layout import Block, Layout
from ndar_bayes.equations.terms import Term
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.likelihood.matrices import selection_matrix
from ndar_bayes.qmle.covariance import FEW_PERIODS, Covariances, described, invert
from ndar_bayes.support.arrays import Array

# The chi-bar-square's weights are simulated. This many draws give each a standard error under 0.004.
_WEIGHT_DRAWS = 20_000
# A statistic under this is zero but for rounding, and so falls on the chi-bar-square's atom at zero.
_ZERO_STATISTIC = 1e-10


@dataclass(frozen=True, repr=False)
class WaldTest(Displayed):
    """A Wald test of several coefficients at once.

    For restrictions with the estimate b and the covariance V, the statistic is W = b' inverse(V) b.
    Variance terms cannot be negative, so a test that they are zero is one-sided. W then counts only the
    part of b in the allowed range (Kodde and Palm 1986; Silvapulle and Sen 2005).

    Attributes
    ----------
    statistic : float
        The Wald statistic W. In a test of equality it is corrected for skewed scores.
    pvalue : float
        The probability, under the null hypothesis, of a statistic at least as large.
    df : int
        The number of restrictions.
    null : str
        The null hypothesis, in words.
    distribution : {"chi-square", "chi-bar-square", "Hotelling"}
        The distribution of the statistic under the null hypothesis. The chi-bar-square applies when
        variance terms are tested for zero. Hotelling's allows for the noise in a covariance that is
        estimated from few periods, and applies to all clustered tests of equality.
    cov_type : str
        The estimator of the covariance V, such as "clustered".
    bandwidth : int or None
        The bandwidth of a Driscoll-Kraay covariance, in periods; None for the other estimators.
    notes : tuple of str
        Remarks on the test, which are printed under it.
    """

    statistic: float
    pvalue: float
    df: int
    null: str
    distribution: str
    cov_type: str
    bandwidth: int | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> Summary:
        """Return the test as a table of one row.

        Returns
        -------
        Summary
            Its table is indexed by the null hypothesis, and has the columns `statistic`, `df`, `p_value`
            and `distribution`.
        """
        row = {
            "statistic": self.statistic,
            "df": self.df,
            "p_value": self.pvalue,
            "distribution": self.distribution,
        }
        table = pd.DataFrame([row], pd.Index([self.null], name="null"))
        formats: dict[str, Any] = {"statistic": 2, "p_value": text.p_value}
        title = f"Wald test, {described(self.cov_type, self.bandwidth)}"
        return Summary(title, table, {}, self.notes, formats)


def selected(layout: Layout, names: Any) -> Array:
    """Mark the parameters that the user named, singly, by variable or by network."""
    marked = np.zeros(layout.size, bool)
    for name in [names] if isinstance(names, str) else names:
        name = str(name)
        found = layout.among(name) | (np.array(layout.names) == name)
        for block in layout.blocks.values():
            if block.term and block.term.pooled and name.startswith(block.name):
                found[block.slots] |= np.tile(_stands_for(name, block), block.shape[0])
        of_network = layout.where(partial(_is_of_network, name))
        if found.any() and of_network.any():
            raise NDARError(f"{name!r} is both a variable and a network. Rename the network.")
        found |= of_network
        if not found.any():
            raise NDARError(
                f"The model has no parameter {name!r}. It has {listing(layout.names, 12)}."
            )
        marked |= found
    if not marked.any():
        raise NDARError('Name at least one parameter, such as "alpha".')
    return marked


def _stands_for(name: str, block: Block) -> Array:
    """Mark the pooled coefficients that a name such as 'beta[1]' or 'beta_centre[1]' covers."""
    centre = block.in_role("centre")
    pairs = zip(block.in_role().names, centre.names, strict=True)
    return np.array([name in (*pair, centre.name) for pair in pairs])


class _Restrictions(NamedTuple):
    """The (parameters, r) `contrasts`, with a slot of each, its label, and its variance between nodes."""

    contrasts: Array
    slots: Array
    labels: list[str]
    between_nodes: Array


def _restrictions(covariances: Covariances, marked: Array) -> _Restrictions:
    """Take each marked parameter, but the centre for a pooled coefficient that is marked at all nodes."""
    layout = covariances.likelihood.layout
    whole = np.flatnonzero(marked[layout.pooled].all(axis=0))
    single = marked.copy()
    single[layout.pooled[:, whole]] = False
    averages = np.zeros((layout.size, len(whole)))
    averages[layout.pooled[:, whole], np.arange(len(whole))] = 1.0 / len(layout.pooled)
    centres = np.count_nonzero(layout.shared) + whole
    return _Restrictions(
        np.hstack([selection_matrix(single), averages]),
        np.append(np.flatnonzero(single), layout.pooled[0, whole]),
        [*np.array(layout.names)[single], *np.array(layout.common_names)[centres]],
        np.append(np.zeros(single.sum()), covariances.between_nodes[centres]),
    )


def _is_of_network(name: str, term: Term) -> bool:
    """Tell whether a name such as 'sector' or 'phi[sector]' covers a term."""
    network = term.neighbours and term.neighbours.network
    return bool(network) and name in (network, f"{term.name}[{network}]")


def zero_test(
    covariances: Covariances, names: Any, cov_type: str, held: Array | None = None
) -> WaldTest:
    """Test that the named parameters are all zero, against any values in their range.

    Other parameters are free to cross their bounds, unless marked in `held`, (parameters,) bool.
    """
    layout = covariances.likelihood.layout
    tested = selected(layout, names)
    if (tested & layout.logged).any():
        raise NDARError("omega and nu cannot be zero, so there is nothing to test. Leave them out.")
    contrasts, slots, labels, between_nodes = _restrictions(covariances, tested)
    size = _sample_size(covariances, cov_type, np.isin(np.arange(layout.size), slots), len(labels))
    if between_nodes.any():
        # Each spread is estimated from the nodes, which leaves one degree of freedom fewer than nodes.
        size = min(size, len(layout.pooled) - 1 + len(labels))
    if not size < FEW_PERIODS * len(labels):
        size = np.inf
    estimate = covariances.theta @ contrasts
    if held is not None and (held := held & ~tested).any():
        # This takes out of the Newton step what it owes to moving the held parameters.
        held[layout.pooled] &= held[layout.pooled].all(axis=0)
        fixed = _restrictions(covariances, held).contrasts
        responses = (covariances.bread @ fixed).T
        contrasts = contrasts - fixed @ np.linalg.solve(responses @ fixed, responses @ contrasts)
    matrix = covariances.matrix(cov_type, contrasts) + np.diag(between_nodes)
    estimate += (covariances.unconstrained - covariances.theta) @ contrasts
    bounded = layout.kinds[slots] == "variance"
    statistic = float(estimate @ invert(matrix, labels) @ estimate)
    weights = np.ones(1)
    if bounded.any():
        # Only the part of the distance that points into the allowed range counts as evidence.
        root = np.linalg.cholesky(np.linalg.inv(matrix[np.ix_(bounded, bounded)])).T
        _, distance = _project(root, estimate[bounded])
        statistic = max(statistic - distance**2, 0.0)
        weights = _mixture_weights(root)
    degrees = np.sum(~bounded) + np.arange(len(weights))
    tails = _upper_tails(statistic, np.maximum(degrees, 1), size, len(labels))
    tails = np.where(degrees > 0, tails, statistic < _ZERO_STATISTIC)
    pvalue = min(float(weights @ tails), 1.0)
    law = "chi-bar-square" if bounded.any() else _distribution_name(size)
    return WaldTest(statistic, pvalue, len(labels), f"{listing(labels, 6)} = 0", law, cov_type)


def equality_test(covariances: Covariances, names: Any, cov_type: str) -> WaldTest:
    """Test that the named variables are the same in every group, or at every node."""
    layout = covariances.likelihood.layout
    pooled = {term.name for term in layout.terms if term.pooled}
    varying = [
        name for name, block in layout.blocks.items() if block.varies_by and name not in pooled
    ]
    by_group = [name for name in varying if layout.blocks[name].varies_by == "group"]
    names = (by_group or varying) if names is None else names
    names = [names] if isinstance(names, str) else list(names)
    if pooled and (not names or pooled & set(names)):
        raise NDARError(
            "A varying coefficient is equal at all nodes if its spread is zero. Read the spread's "
            "interval in `pooling`, or compare the BIC with that of the model without `varying`."
        )
    if not names or not set(names) <= set(varying):
        raise NDARError(
            "Equality can be tested for variables that differ by group or node: "
            f"{listing(varying, 9) or 'this model has none'}. Build the model with <groups> or "
            "<omega>.",
            groups=...,
            omega="node",
        )
    parts = []
    for name in names:
        # The contrasts are the differences between one group or node and the next.
        block = layout.blocks[name]
        columns = selection_matrix(layout.among(block.name)).reshape(
            layout.size, block.shape[0], -1
        )
        parts.append(np.diff(columns, axis=1).reshape(layout.size, -1))
    contrasts = np.hstack(parts)
    count = contrasts.shape[1]
    size = _sample_size(covariances, cov_type, layout.among(*names), count)
    if not (covariances.by_period(cov_type) or size < FEW_PERIODS):
        size = np.inf
    differences = contrasts.T @ covariances.unconstrained
    precision = invert(covariances.matrix(cov_type, contrasts), ["the differences"] * count)
    statistic = float(differences @ precision @ differences) / _skewness_factor(
        covariances, names, cov_type
    )
    pvalue = float(_upper_tails(statistic, count, size, count))
    null = f"{listing(names, 9)} equal throughout"
    return WaldTest(statistic, pvalue, count, null, _distribution_name(size), cov_type)


def _sample_size(covariances: Covariances, cov_type: str, marked: Array, count: int) -> float:
    """Return the effective number of scores behind `count` restrictions, or refuse too few."""
    degrees = covariances.reference(cov_type)[0][marked]
    if covariances.by_period(cov_type):
        size = covariances.effective_periods(covariances.periods_informing(marked), cov_type)
        unit = "periods"
        enough = size > count + 1
    else:
        # Each parameter has observations of its own, so the restrictions do not use up each other's.
        fewest_cells = float(covariances.sample_sizes(cov_type)[marked].min())
        size = (fewest_cells - 1.0) * count + 1.0
        unit = "observations"
        enough = True
    if np.isnan(degrees).any() or not enough:
        raise NDARError(
            f"The {size:,.0f} {unit} that inform these parameters are too few to test "
            f"{counted(count, 'restriction')} under the {cov_type} covariance. Test fewer, or use "
            "<cov_type>, on a model with <common_shock> if the nodes move together.",
            cov_type="classic",
            common_shock=True,
        )
    return size


def _upper_tails(statistic: float, degrees: Array | int, size: float, count: int) -> Array:
    """Return upper tails of chi-squares, or Hotelling's if the covariance is from `size` scores."""
    if np.isinf(size):
        return special.chdtrc(degrees, statistic)
    return special.fdtrc(degrees, size - count, statistic * (size - count) / (degrees * size))


def _distribution_name(size: float) -> str:
    return "chi-square" if np.isinf(size) else "Hotelling"


def _skewness_factor(covariances: Covariances, names: list[str], cov_type: str) -> float:
    """Return how far skewed scores inflate the statistic, as a Bartlett correction.

    The squared t ratio of a mean has expectation 1 + 2 skewness^2 / T. That is little for one
    restriction, but over many it adds up faster than the statistic's spread.
    """
    squares = []
    for name in names:
        block = covariances.likelihood.layout.blocks[name]
        influence = covariances.influence[block.slots]
        influence = influence.reshape(block.shape[0], -1, influence.shape[1])
        deviations = influence - influence.mean(axis=0)
        # This is the skewness of each group's or node's influence, divided by sqrt(T).
        skewness = np.sum(deviations**3, axis=2) / np.sum(deviations**2, axis=2) ** 1.5
        squares += list(skewness.mean(axis=0) ** 2)
    excess = 2.0 * float(np.mean(squares))
    if np.isinf(covariances.sample_sizes(cov_type)).all():
        # A covariance from the model follows only the estimate, which adds 10 / T for a variance.
        excess = min(excess, 10.0 / len(covariances.likelihood.active))
    return 1.0 + excess


def _project(root: Array, point: Array) -> tuple[Array, float]:
    """Return the nearest non-negative point in the metric root' root, and its distance."""
    from scipy.optimize import nnls

    return nnls(root, root @ point)


def _mixture_weights(root: Array) -> Array:
    """Return the chance, under the null, that 0, 1, ... coordinates are estimated above zero."""
    if len(root) == 1:
        return np.full(2, 0.5)
    noise = np.random.default_rng(0).standard_normal((len(root), _WEIGHT_DRAWS))
    positive = [
        np.count_nonzero(_project(root, point)[0]) for point in np.linalg.solve(root, noise).T
    ]
    return np.bincount(positive, minlength=len(root) + 1) / _WEIGHT_DRAWS
