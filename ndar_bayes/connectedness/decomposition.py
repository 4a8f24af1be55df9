"""The generalised decomposition of the forecast error variance (Pesaran and Shin 1998).

With Phi[h] for the response after h periods, and Sigma for the covariance of the shocks,

    share[i, j] = sum over h < horizon of (Phi[h] Sigma)[i, j]^2 / Sigma[j, j].

Diebold and Yilmaz (2012) scale each row to sum to 100. Write Sigma = D R D, for the standard deviations D
and the correlations R. The share is then the sum of the squares of Phi[h] D R. The modules here call D R
the impacts: its column j is the effect in the same period of a shock of one standard deviation at node j.

A node without data has a standard deviation of zero, and is called absent.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ndar_bayes.errors import NDARError
from ndar_bayes.support.arrays import Array


def impacts_of(deviations: Array, correlation: Array) -> Array:
    """Return D R, (nodes, nodes), with zeros for the absent nodes."""
    return deviations[:, None] * correlation * (deviations > 0)


def relative_shares(responses: Sequence[Any], impacts: Array) -> Array:
    """Return each share divided by the row's own one, (nodes, nodes). An absent node's row is zero."""
    shares = np.zeros(impacts.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        for response in responses:
            shares += (response @ impacts) ** 2
    if not np.isfinite(shares).all():
        raise NDARError(
            "The responses overflowed: the estimates are explosive. Use a shorter <horizon>.",
            horizon=None,
        )
    is_present = impacts.diagonal() > 0
    return shares / np.where(is_present, shares.diagonal(), np.inf)[:, None]


def in_percent(relative: Array) -> Array:
    """Scale each row of relative shares to sum to 100."""
    # A row sums to at least 1, unless it is absent or `intervals` has subtracted noise from it.
    return 100.0 * relative / np.maximum(relative.sum(axis=1, keepdims=True), 1.0)


def margins(table: Array) -> Array:
    """Return each node's `from`, `to` and `net`, (3, nodes)."""
    received = table.sum(axis=1) - table.diagonal()
    transmitted = table.sum(axis=0) - table.diagonal()
    return np.array([received, transmitted, transmitted - received])


def total_of(table: Array) -> float:
    """Return the mean of `from` over the nodes that are present."""
    return float((table.sum() - table.trace()) / max(np.count_nonzero(table.diagonal()), 1))
