"""A regression with GARCH or GJR t errors for each node, in several forms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from ndar_bayes.backtesting.rival_means import independent_columns
from ndar_bayes.backtesting.rivals import fit_rival
from ndar_bayes.data.cycles import calendar_cycle
from ndar_bayes.data.seasons import season_codes
from ndar_bayes.equations.marginals import Student

# Over a run of equal values a variance with t errors collapses. So it stays above this share of its mean.
_LEAST_VARIANCE = 0.01


class Form(NamedTuple):
    """The lags of the node itself, of its neighbours and of all others; the seasons; the variance."""

    own: int
    neighbours: int = 0
    market: int = 0
    seasons: bool = False
    variance: str = "gjr"

    def __str__(self) -> str:
        terms = [f"AR({self.own})" if self.own else "zero mean"]
        terms += [name for name in ("neighbours", "market", "seasons") if getattr(self, name)]
        return ", ".join([*terms, self.variance.upper()])


def regressors(model: ndar.NDAR, node: str, form: Form) -> pd.DataFrame:
    """Return the regressors of one node's mean, without a constant."""
    data = model.data
    is_neighbour = model.network.adjacency[[data.columns.get_loc(node)]].toarray()[0] != 0
    sources = [
        (data[node], form.own),
        (data.loc[:, is_neighbour].mean(axis=1), form.neighbours),
        (data.drop(columns=node).mean(axis=1), form.market),
    ]
    columns = [series.shift(lag) for series, lags in sources for lag in range(1, lags + 1)]
    if form.seasons:
        seasons = season_codes(calendar_cycle(data.index), data.index)
        columns.append(pd.get_dummies(seasons, drop_first=True, dtype=float).set_axis(data.index))
    return pd.concat(columns, axis=1) if columns else data.iloc[:, :0]


def node_scores(y: pd.Series, x: pd.DataFrame, starts: range, variance: str) -> pd.Series:
    """Return the log density of each outcome, from the estimates at the last of the `starts` before it."""
    scores, values = np.full(len(y), np.nan), y.to_numpy()
    # Centred regressors keep the constant apart from the slopes.
    design = (x - x[: starts[0]].mean()).to_numpy()
    design = np.column_stack([np.ones(len(y)), design]) if x.shape[1] else design
    is_usable = ~np.isnan(values) & ~np.isnan(design).any(axis=1)
    for start in starts:
        rows = np.flatnonzero(is_usable[:start])
        # A node that has hardly moved by then is scored for neither side.
        if np.count_nonzero(np.diff(values[rows])) < max(5 * design.shape[1], 30):
            continue
        used = design[:, independent_columns(design[rows])]
        if (found := fit_rival(variance, Student(), values[rows], used[rows])) is None:
            continue
        coefficients, recursion = found
        errors = values - used @ coefficients
        usual = np.mean(errors[rows] ** 2)
        variances = np.maximum(recursion.variances(errors, usual), _LEAST_VARIANCE * usual)
        densities = Student(*recursion.law_values).log_density(errors / np.sqrt(variances))
        scores[start:] = (densities - 0.5 * np.log(variances))[start:]
    return pd.Series(scores, y.index)


def log_scores(model: ndar.NDAR, form: Form, starts: range) -> pd.DataFrame:
    """Return one form's log scores, periods x nodes."""
    data = model.data
    return pd.DataFrame(
        {
            node: node_scores(data[node], regressors(model, node, form), starts, form.variance)
            for node in data
        }
    )
