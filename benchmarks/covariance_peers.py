"""Other packages' one-step covariance forecasts, each in several forms.

A forecaster takes complete (periods, nodes) returns and the first period to forecast. It yields, for each
of its forms, a name, the matrices from that period on, and the degrees of freedom of its distribution.
"""

from collections.abc import Iterable, Iterator
from itertools import product

import multiarch
import nonlinshrink
import numpy as np
import pandas as pd
from cvx.covariance.combination import from_sigmas
from cvx.covariance.ewma import iterated_ewma
from skfolio.moments import RegimeAdjustedEWCovariance

Form = tuple[str, Iterable[np.ndarray], float]

# Beyond this many nodes, DCC's full likelihood is slow and biased towards constant correlations.
_MOST_FOR_FULL_LIKELIHOOD = 40
_TARGET_RENEWAL = 20
# Over a run of zeros a GJR-t variance collapses. So a volatility stays above this share of the sample's.
_LEAST_VOLATILITY = 0.1
# Half-lives of volatilities and correlations, and the combination's window.
_EXPERTS = ((10, 21), (21, 63), (63, 125), (125, 250), (250, 500))
_WINDOW = 10
# It holds every expert's matrices, which beyond this many nodes takes too much memory for all five.
_MOST_FOR_ALL_EXPERTS = 200


def dcc(returns: pd.DataFrame, start: int) -> Iterator[Form]:
    """GJR margins and DCC from multiarch, around a nonlinearly shrunk target (Engle, Ledoit and Wolf)."""
    is_small = returns.shape[1] <= _MOST_FOR_FULL_LIKELIHOOD
    options = {"vol": "gjr", "mean": "zero", "corr_dist": "t"}
    options["pairs"] = "all" if is_small else "adjacent"
    estimators = ("composite", "full") if is_small else ("composite",)
    floors = _LEAST_VOLATILITY * returns[:start].std().to_numpy()
    for margins, estimator in product(("t", "normal"), estimators):
        model = multiarch.DCC(returns[:start], dist=margins, estimator=estimator, **options)
        fit = model.fit(se=None)
        volatilities = np.maximum(_volatilities(fit, returns), floors)
        reaction, decay, nu = fit.corr_params
        for is_renewed in (False, True):
            z = returns.to_numpy() / volatilities
            correlations = _dcc_correlations(z, start, reaction, decay, is_renewed)
            matrices = (
                each * np.outer(row, row)
                for each, row in zip(correlations, volatilities[start:], strict=True)
            )
            target = "renewed" if is_renewed else "fixed"
            yield f"{margins} margins, {estimator}, {target} target", matrices, nu


def _volatilities(fit: multiarch.DCCResult, returns: pd.DataFrame) -> np.ndarray:
    """Filter each margin alone, since multiarch's `apply` would keep every period's matrix."""
    columns = zip(fit.uparams, returns.to_numpy().T, strict=True)
    variances = [
        multiarch.univariate.filter_series(fit.model.uspec, params, np.ascontiguousarray(column))[1]
        for params, column in columns
    ]
    return np.sqrt(variances).T


def _dcc_correlations(
    z: np.ndarray, start: int, reaction: float, decay: float, is_renewed: bool
) -> Iterator[np.ndarray]:
    """Run Q = (1 - a - b) target + a z z' + b Q, and scale each Q to a correlation matrix."""
    state = target = nonlinshrink.shrink_cov(z[:start], k=0)
    for period, row in enumerate(z):
        if period >= start:
            yield state / np.sqrt(np.outer(state.diagonal(), state.diagonal()))
            if is_renewed and (period - start + 1) % _TARGET_RENEWAL == 0:
                target = nonlinshrink.shrink_cov(z[: period + 1], k=0)
        state = (1 - reaction - decay) * target + reaction * np.outer(row, row) + decay * state


def cvxcovariance(returns: pd.DataFrame, start: int) -> Iterator[Form]:
    """Combine iterated EWMAs, each shrunk towards its diagonal."""
    used = returns.index[start - _WINDOW - 1 : -1]
    pairs = _EXPERTS if returns.shape[1] <= _MOST_FOR_ALL_EXPERTS else _EXPERTS[2::2]
    # It clips each return at a multiple of the volatility so far, which a first value of 0 would keep at 0.
    started = returns.copy()
    started.iloc[0] = returns[:start].std()
    for shrinkage in (0.005, 0.02, 0.1, 0.3):
        experts = {
            str(pair): {
                each.time: _towards_diagonal(each.covariance, shrinkage)
                for each in iterated_ewma(started, *pair, clip_at=4.2)
                if each.time in used
            }
            for pair in pairs
        }
        solutions = from_sigmas(experts, returns).solve(window=_WINDOW)
        # On a day on which its solver fails, the experts get equal weights.
        matrices = (
            np.mean([expert[day] for expert in experts.values()], axis=0)
            if solution is None
            else solution.covariance.to_numpy()
            for day, solution in zip(used[_WINDOW:], solutions, strict=True)
        )
        yield f"shrunk by {shrinkage}", matrices, np.inf


def _towards_diagonal(covariance: pd.DataFrame, share: float) -> pd.DataFrame:
    return (1 - share) * covariance + share * np.diag(np.diagonal(covariance))


def skfolio(returns: pd.DataFrame, start: int) -> Iterator[Form]:
    """`RegimeAdjustedEWCovariance`, with its defaults and with longer half-lives for the correlations."""

    def matrices(estimator: RegimeAdjustedEWCovariance) -> Iterator[np.ndarray]:
        estimator.fit(returns[:start])
        for period in range(start, len(returns)):
            yield estimator.covariance_
            estimator.partial_fit(returns[period : period + 1])

    for half_life, of_correlations in [(40, None), *product((20, 40), (125, 500))]:
        estimator = RegimeAdjustedEWCovariance(
            half_life, of_correlations, min_observations=half_life
        )
        yield f"half-lives {half_life} and {of_correlations}", matrices(estimator), np.inf
