"""What is left in the residuals: autocorrelation, and the nodes and periods that fit worst."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.likelihood import products
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.support.arrays import Array

_PERIODS_A_LAG = 5


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Displayed):
    """Tests of the standardised residuals for autocorrelation, as returned by `Fit.diagnostics`.

    The tests allow for shocks that the nodes share, and for the estimation of the parameters.

    Attributes
    ----------
    autocorrelation : DataFrame
        One row for each series (the residuals or their squares), past (the node's own or its
        neighbours') and lag, with the `correlation`, its `z` statistic and its `p_value`.
    table : DataFrame
        One row for each series and past, with the joint test of all lags: the chi-square `statistic`,
        its degrees of freedom `df` and its `p_value`.
    worst_nodes : DataFrame
        One row for each node, with its `largest` residual and its `variance_ratio`, the mean squared
        residual, which should be near 1. The nodes furthest from 1 come first.
    worst_periods : DataFrame
        The same for each period, with the `node` of the largest residual. The largest ratio comes first.
    """

    autocorrelation: pd.DataFrame
    table: pd.DataFrame
    worst_nodes: pd.DataFrame
    worst_periods: pd.DataFrame

    def summary(self) -> Summary:
        """Summarise the tests for autocorrelation.

        Returns
        -------
        Summary
            The joint tests of `table`, with notes that name the nodes and periods that fit worst.
        """
        failing = self.table.index[self.table["p_value"] < 0.01]
        left = listing((f"the {series} ({past} past)" for series, past in failing), 4)
        found = f"Dependence remains in {left}. More lags may help."
        notes = [found if left else "No test rejects at 1%."]
        for what, table in (("nodes", self.worst_nodes), ("periods", self.worst_periods)):
            worst = (
                f"{period_name(label)} ({ratio:.2f})"
                for label, ratio in table["variance_ratio"].head(3).items()
            )
            notes.append(
                f"The {what} that fit worst, with their mean squared residual: {', '.join(worst)}."
            )
        formats: dict[str, Any] = {"statistic": 1, "p_value": text.p_value}
        return Summary("Autocorrelation of the residuals", self.table, {}, notes, formats)


def _earlier(
    covariances: Covariances, values: Array, lags: int
) -> Iterator[tuple[str, int, Array]]:
    """Yield the centred values at each lag, a node's own and its neighbours', zero where unobserved."""
    likelihood = covariances.likelihood
    mask, observations = likelihood.cells.mask, likelihood.observations
    centred = (values - values.sum() / likelihood.nobs) * mask
    pasts = {"own": centred}
    if observations.linked_networks:
        pasts["neighbours'"] = averaged = np.zeros(centred.shape)
        for rows, networks in observations.networks.spells(
            observations.periods[likelihood.first :]
        ):
            averaged[:, rows] = networks.union.weights @ centred[:, rows]
    for past, series in pasts.items():
        for lag in range(1, lags + 1):
            shifted = np.zeros(series.shape)
            shifted[:, lag:] = series[:, :-lag]
            yield past, lag, shifted * mask


def diagnose(covariances: Covariances, lags: int) -> Diagnostics:
    """Test the autocorrelations from sums by period, corrected for the estimation of the parameters."""
    likelihood = covariances.likelihood
    if len(likelihood.active) < _PERIODS_A_LAG * (lags + 1):
        raise NDARError(
            f"Too few periods ({len(likelihood.active)}) to test {lags} lags. Use fewer lags."
        )
    z, root = likelihood.standardised(likelihood.cells, covariances.theta)
    squares, nothing = z * z, np.zeros(z.shape)
    excess = (squares - 1.0) * likelihood.cells.mask
    influence = covariances.influence
    rows: dict[tuple[str, str, int], tuple[float, float]] = {}
    moments: dict[tuple[str, str], list[Array]] = {}
    # Past squares are damped in the test: with heavy tails, a few products would decide it.
    for series, now, before, instrument in (
        ("residuals", z, z, z),
        ("squares", excess, squares, squares / (3.0 + squares)),
    ):
        pasts = [_earlier(covariances, values, lags) for values in (before, instrument)]
        for (past, lag, lagged), (_, _, weight) in zip(*pasts, strict=True):
            slopes = np.zeros((likelihood.layout.size, z.shape[1]))
            cells = (nothing, weight * root**2) if series == "squares" else (weight * root, nothing)
            products.add_by_period(slopes, likelihood.cells, *cells)
            moment = (
                np.sum(now * weight, axis=0)[likelihood.active] - slopes.sum(axis=1) @ influence
            )
            moments.setdefault((series, past), []).append(moment)
            correlation = np.sum(now * lagged) / np.sqrt(np.sum(now**2) * np.sum(lagged**2))
            rows[series, past, lag] = correlation, moment.sum() / np.sqrt(np.sum(moment**2))
    index = pd.MultiIndex.from_tuples(rows, names=["series", "past", "lag"])
    single = pd.DataFrame(list(rows.values()), index, ["correlation", "z"])
    single["p_value"] = 2.0 * special.ndtr(-single["z"].abs())
    joint = pd.DataFrame(
        [_joint(np.array(each)) for each in moments.values()],
        pd.MultiIndex.from_tuples(moments, names=["series", "past"]),
    )
    return Diagnostics(single, joint, *_worst(covariances, z))


def _joint(moments: Array) -> dict[str, float]:
    """Regress ones on the (lags, T) moments: the explained sum of squares is chi-square."""
    coefficients, _, rank, _ = np.linalg.lstsq(moments.T, np.ones(moments.shape[1]), rcond=1e-8)
    statistic = float(moments.sum(axis=1) @ coefficients)
    return {
        "statistic": statistic,
        "df": int(rank),
        "p_value": float(special.chdtrc(rank, statistic)),
    }


def _worst(covariances: Covariances, z: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    likelihood = covariances.likelihood
    z = z[:, likelihood.active]
    mask = likelihood.cells.mask[:, likelihood.active]
    nodes = likelihood.observations.nodes

    def table(values: Array, counts: Array, labels: pd.Index) -> pd.DataFrame:
        largest = values[np.arange(len(values)), np.abs(values).argmax(axis=1)]
        ratios = np.sum(values**2, axis=1) / np.maximum(counts, 1)
        return pd.DataFrame({"variance_ratio": ratios, "largest": largest}, labels)[counts > 0]

    by_node = table(z, mask.sum(axis=1), nodes.rename("node"))
    by_period = table(z.T, mask.sum(axis=0), likelihood.periods).assign(
        node=nodes[np.abs(z).argmax(axis=0)]
    )
    distance = np.abs(np.log(np.maximum(by_node["variance_ratio"].to_numpy(), 1e-300)))
    return by_node.iloc[np.argsort(-distance)], by_period.sort_values(
        "variance_ratio", ascending=False
    )
