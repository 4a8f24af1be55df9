"""Wald tests: that coefficients are zero, also where zero is a boundary, or that they are equal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.arrays import Array
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.estimation.covariance import Covariances, invert
from ndar_bayes.likelihood.layout import Layout

_WEIGHT_DRAWS = 20_000


@dataclass(frozen=True, repr=False)
class WaldTest(Displayed):
    """A test of several coefficients at once.

    Attributes
    ----------
    statistic, pvalue : float
    df : int
        The number of restrictions.
    null : str
        The hypothesis, in words.
    distribution : {"chi-square", "chi-bar-square", "Hotelling"}
        The second applies when variance terms are tested for zero, the third to clustered tests of
        equality.
    cov_type : str
    """

    statistic: float
    pvalue: float
    df: int
    null: str
    distribution: str
    cov_type: str

    def summary(self) -> Summary:
        """Return the test as one row."""
        row = {
            "statistic": self.statistic,
            "df": self.df,
            "p_value": self.pvalue,
            "distribution": self.distribution,
        }
        table = pd.DataFrame([row], pd.Index([self.null], name="null"))
        return Summary(
            f"Wald test, {self.cov_type} covariance",
            table,
            formats={"statistic": 2, "p_value": text.p_value},
        )


def selected(layout: Layout, names: Any) -> Array:
    """Mark the parameters that the user named, singly or by variable."""
    marked = np.zeros(layout.size, bool)
    for name in [names] if isinstance(names, str) else names:
        found = layout.among(name) | (np.array(layout.names) == name)
        if not found.any():
            raise NDARError(
                f"The model has no parameter {name!r}. It has {listing(layout.names, 12)}."
            )
        marked |= found
    if not marked.any():
        raise NDARError('Name at least one parameter, such as "alpha".')
    return marked


def zero_test(covariances: Covariances, names: Any, cov_type: str) -> WaldTest:
    """Test that the named parameters are all zero, against any values in their range."""
    layout = covariances.likelihood.layout
    tested = selected(layout, names)
    if (tested & layout.among("omega", "nu")).any():
        raise NDARError("omega and nu cannot be zero, so there is nothing to test. Leave them out.")
    labels = list(np.array(layout.names)[tested])
    matrix = covariances.matrix(cov_type, _picker(tested))
    estimate, bounded = covariances.unconstrained[tested], layout.kinds[tested] == "variance"
    statistic = float(estimate @ invert(matrix, labels) @ estimate)
    weights = np.ones(1)
    if bounded.any():
        # Only the part of the distance that points into the allowed range counts as evidence.
        root = np.linalg.cholesky(np.linalg.inv(matrix[np.ix_(bounded, bounded)])).T
        statistic = max(statistic - _project(root, estimate[bounded])[1] ** 2, 0.0)
        weights = _mixture_weights(root)
    degrees = np.sum(~bounded) + np.arange(len(weights))
    tails = np.where(
        degrees > 0, special.chdtrc(np.maximum(degrees, 1), statistic), statistic < 1e-10
    )
    law = "chi-bar-square" if bounded.any() else "chi-square"
    return WaldTest(
        statistic,
        min(float(weights @ tails), 1.0),
        len(labels),
        f"{listing(labels, 6)} = 0",
        law,
        cov_type,
    )


def equality_test(covariances: Covariances, names: Any, cov_type: str) -> WaldTest:
    """Test that the named variables are the same in every group, or at every node."""
    layout = covariances.likelihood.layout
    varying = [name for name, block in layout.blocks.items() if block.varies_by]
    by_group = [name for name in varying if layout.blocks[name].varies_by == "group"]
    names = (
        (by_group or varying)
        if names is None
        else [names]
        if isinstance(names, str)
        else list(names)
    )
    if not names or not set(names) <= set(varying):
        raise NDARError(
            "Equality can be tested for variables that differ by group or node: "
            f"{listing(varying, 9) or 'this model has none'}. Build the model with groups= or "
            'omega="node".'
        )
    parts = []
    for block in map(layout.blocks.__getitem__, names):
        columns = _picker(layout.among(block.name)).reshape(layout.size, block.shape[0], -1)
        parts.append(np.diff(columns, axis=1).reshape(layout.size, -1))
    contrasts, periods = np.hstack(parts), len(covariances.likelihood.active)
    count = contrasts.shape[1]
    if covariances.by_period(cov_type) and count >= periods - 1:
        raise NDARError(
            f"{periods:,} periods are too few to test {count:,} restrictions clustered. Test fewer "
            "variables."
        )
    gaps = contrasts.T @ covariances.unconstrained
    statistic = float(
        gaps @ invert(covariances.matrix(cov_type, contrasts), ["the differences"] * count) @ gaps
    )
    null = f"{listing(names, 9)} equal throughout"
    if covariances.by_period(cov_type):
        # With many restrictions, the noise in a covariance from T periods matters: Hotelling's law.
        ratio = statistic * (periods - count) / (count * periods)
        return WaldTest(
            statistic,
            float(special.fdtrc(count, periods - count, ratio)),
            count,
            null,
            "Hotelling",
            cov_type,
        )
    return WaldTest(
        statistic, float(special.chdtrc(count, statistic)), count, null, "chi-square", cov_type
    )


def _picker(marked: Array) -> Array:
    """Return the (parameters, marked) columns of the identity."""
    return 1.0 * (np.arange(len(marked))[:, None] == np.flatnonzero(marked))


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
