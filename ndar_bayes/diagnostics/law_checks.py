"""Test residuals against an error distribution other than the paper's, by their normal scores.

The moments of a t distribution may not exist, so tests of the raw moments would reject it when it is true.
"""

import numpy as np
import pandas as pd

from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array

CORRELATION, SIZES = "mean correlation (Pesaran's CD)", "mean correlation of sizes"
# Simulated pairs of nodes, which give the distribution's own correlations to about 0.002.
_PAIRS = 200_000


def by_node(values: Array, present: Array) -> Array:
    """Standardise (..., periods) values along the last axis, with zeros where not `present`."""
    count = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    centred = (values - np.sum(values * present, axis=-1, keepdims=True) / count) * present
    spread = np.sqrt(np.sum(centred**2, axis=-1, keepdims=True) / count)
    return centred / np.where(spread > 0, spread, 1.0)


def against_law(likelihood: Likelihood, theta: Array) -> pd.DataFrame:
    """Return each measure of the `normal_scores`, its `null` under the fitted distribution, and `z`.

    Standard errors come from sums by period, so that they allow for shared shocks. Correlations are
    left out if the model has independent nodes, since Pesaran's test then holds as it is.
    """
    law, counts = likelihood.layout.law_at(theta), likelihood.cells.counts
    powers = np.zeros((3, len(counts)))
    totals, squares = np.zeros((2, 2, len(counts)))
    for part in likelihood.parts:
        scores = law.marginal.normal_scores(likelihood.standardised(part, theta)[0])
        powers += [np.sum(scores**power, axis=0) for power in (2, 3, 4)]
        both = by_node(np.stack([scores, np.abs(scores)]), part.mask)
        totals += both.sum(axis=1)
        squares += np.sum(both**2, axis=1)
    rows = _shape(powers, counts)
    if not law.independent:
        first, second = law.marginal.normal_scores(
            law.draw((1, 2, _PAIRS), np.random.default_rng(0))[0]
        )
        nulls = np.corrcoef(first, second)[0, 1], np.corrcoef(np.abs(first), np.abs(second))[0, 1]
        for name, total, square, null in zip(
            (CORRELATION, SIZES), totals, squares, nulls, strict=True
        ):
            rows[name] = _correlation(total, square, counts, null)
    return pd.DataFrame.from_dict(rows, "index", columns=["normal_scores", "null", "z"])


def _test(value: float, null: float, influence: Array) -> tuple[float, float, float]:
    """Standardise a measure, given what each period adds to its error."""
    return value, null, (value - null) / np.sqrt(np.sum(influence**2))


def _shape(powers: Array, counts: Array) -> dict[str, tuple[float, float, float]]:
    """Test skewness and kurtosis, from each period's sums of the powers 2 to 4."""
    cells = counts.sum()
    spread = np.sqrt(powers[0].sum() / cells)
    second, third, fourth = powers / spread ** np.arange(2, 5)[:, None] / cells
    shares, skewness, kurtosis = counts / cells, third.sum(), fourth.sum()
    return {
        "skewness": _test(skewness, 0.0, third - skewness * (1.5 * second - 0.5 * shares)),
        "kurtosis": _test(kurtosis, 3.0, fourth - kurtosis * (2.0 * second - shares)),
    }


def _correlation(
    totals: Array, squares: Array, counts: Array, null: float
) -> tuple[float, float, float]:
    """Test the mean correlation, from each period's sum and sum of squares."""
    products, pairs = totals**2 - squares, np.sum(counts * (counts - 1.0))
    value = products.sum() / pairs
    return _test(value, null, (products - value * (counts - 1.0) * squares) / pairs)
