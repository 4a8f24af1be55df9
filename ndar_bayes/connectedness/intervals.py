"""Credible intervals for the margins and the total.

Each draw of the coefficients is paired with a draw of the covariance. A share is a sum of squares, so noise
in the covariance raises it: N independent nodes with T periods show a total of about 100 N / (N + T). A
bootstrap draw adds as much noise again, and its percentiles would lie above the truth. So twice the
bootstrap's estimate of that noise (Efron and Tibshirani 1993, chapter 10) is taken from each draw:

    noise = (mean of the draws' relative shares) - (relative shares of the mean draw).

This precedes the scaling of the rows, since the noise adds to the shares only before that. Each draw loses
the same fraction of a row's sum. A fixed amount could exceed all that a weakly correlated draw has.

The bootstrap has only B blocks, so the percentiles are moved out as far as a t distribution with B - 1
degrees of freedom lies beyond the normal (Hesterberg 2015, section 5.3).
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
from scipy import special

from ndar_bayes.connectedness.decomposition import in_percent, margins, relative_shares, total_of
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.progress import progress_bar


def noise_of(responses: Sequence[Any], drawn: Iterable[Array], count: int) -> Array:
    """Return the noise as a fraction of each row's sum, (nodes, nodes), from draws of the impacts."""
    shares = impacts = np.zeros(())
    with progress_bar(count, "Measuring the noise in the connectedness") as bar:
        for each in islice(drawn, count):
            shares, impacts = shares + relative_shares(responses, each), impacts + each
            bar.update(1)
    noise = shares / count - relative_shares(responses, impacts / count)
    return noise / np.maximum(shares.sum(axis=1, keepdims=True) / count, 1.0)


def limits(
    responses_at: Callable[[Array], Sequence[Any]],
    thetas: Array,
    drawn_impacts: Iterable[Array],
    noise: Array | float = 0.0,
    blocks: float = np.inf,
) -> tuple[Array, Array]:
    """Return the 95% limits of the margins, (2, 3, nodes), and of the total, (2,)."""
    of_nodes, totals = [], []
    with progress_bar(len(thetas), "Computing intervals of the connectedness") as bar:
        for theta, impacts in zip(thetas, drawn_impacts, strict=False):
            relative = relative_shares(responses_at(theta), impacts)
            table = in_percent(relative - 2.0 * noise * relative.sum(axis=1, keepdims=True))
            of_nodes.append(margins(table))
            totals.append(total_of(table))
            bar.update(1)
    tail = special.ndtr(special.stdtrit(blocks - 1.0, 0.025))
    ends, of_total = (np.quantile(each, [tail, 1.0 - tail], axis=0) for each in (of_nodes, totals))
    # Only `net` can be negative.
    ends[:, :2] = np.maximum(ends[:, :2], 0.0)
    return ends, np.maximum(of_total, 0.0)


def including(ends: Array, estimate: Array | float) -> Array:
    """Widen (2, ...) limits to the estimate, which keeps the noise that they have had subtracted."""
    return np.array([np.minimum(ends[0], estimate), np.maximum(ends[1], estimate)])
