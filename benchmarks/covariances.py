"""Covariance forecasts against other packages: python -m benchmarks.covariances [panel ...].

Every method is estimated on the first half of a panel, and forecasts each day of the second. Two of the
benchmarks update their estimates every day, so NDAR and DCC are also shown with refits. Each benchmark is
reported in the form that does best on the second half. For the minimum-variance portfolio that is the form
with the lowest volatility, and otherwise the form with the highest log score.
"""

import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pandas as pd
from scipy import linalg, stats

import ndar_bayes as ndar
from benchmarks import covariance_peers as peers
from benchmarks.covariance_peers import Form
from benchmarks.panels import EXTENDED, NAMES, real_panel

# The peers forecast no mean, so neither does the model.
OPTIONS = EXTENDED | {"copula": True, "mean_order": (0, 0), "isolated": "keep"}
# The peers take no gaps. So every method gets the nodes with at most this share of gaps, as zeros.
_MOST_GAPS = 0.05
_LEVELS = {"1%": 0.01, "5%": 0.05}
_THIRD_OF_SP500 = "sp500-third"
# Half a year of trading days.
_REFIT = 125


def complete_panel(name: str) -> tuple[pd.DataFrame, ndar.Network]:
    """Return returns in percent without gaps, and their network."""
    data, network = real_panel("sp500" if name == _THIRD_OF_SP500 else name)
    data = data.iloc[:, ::3] if name == _THIRD_OF_SP500 else data
    data = data.loc[:, data.isna().mean() <= _MOST_GAPS].fillna(0.0)
    return data if name in ("ecb", "world") else 100.0 * data, network


def portfolios(model: ndar.NDAR) -> dict[str, np.ndarray]:
    """Return equal weights, and the node with the most links and its neighbours against the rest."""
    links = model.network.adjacency.toarray() != 0
    hub = links.sum(axis=1).argmax()
    held = links[hub] | (np.arange(len(links)) == hub)
    return {
        "equal": np.full(len(links), 1.0 / len(links)),
        "long-short": held / held.sum() - ~held / (~held).sum(),
    }


def daily(
    matrices: Iterable[np.ndarray], outcomes: np.ndarray, held: dict[str, np.ndarray], nu: float
) -> pd.DataFrame:
    """Return a row for each day. Hits assume a t distribution with `nu` degrees of freedom."""
    quantiles = stats.t.ppf(list(_LEVELS.values()), nu) * np.sqrt(1.0 - 2.0 / nu)
    rows = []
    for matrix, outcome in zip(matrices, outcomes, strict=True):
        if not np.isfinite(matrix).all():
            # A peer's recursion has overflowed, so this form of it cannot be the best.
            return pd.DataFrame([{"log score": -np.inf, "realised": np.inf}])
        root = linalg.cho_factor(matrix)
        distance = outcome @ linalg.cho_solve(root, outcome) / len(outcome)
        log_density = -distance / 2.0 - np.log(np.sqrt(2.0 * np.pi) * root[0].diagonal()).mean()
        least = linalg.cho_solve(root, np.ones(len(outcome)))
        row = {
            "log score": 1000.0 * log_density,
            "realised": (least @ outcome / least.sum()) ** 2,
            "forecast": 1.0 / least.sum(),
        }
        for name, weights in held.items():
            hits = weights @ outcome < quantiles * np.sqrt(weights @ matrix @ weights)
            row |= {
                f"{name} {label}": 100.0 * hit for label, hit in zip(_LEVELS, hits, strict=True)
            }
        rows.append(row)
    return pd.DataFrame(rows)


def best_form(
    forecaster: Callable, data: pd.DataFrame, start: int, refit: int, held: dict[str, np.ndarray]
) -> pd.Series:
    """Score a forecaster that is estimated anew every `refit` days."""
    days = defaultdict(list)
    for first in range(start, len(data), refit):
        known = data[: first + refit]
        for form, matrices, nu in forecaster(known, first):
            days[form].append(daily(matrices, known[first:].to_numpy(), held, nu))
    forms = pd.DataFrame({form: pd.concat(parts).mean() for form, parts in days.items()}).T
    best, calmest = forms.loc[forms["log score"].idxmax()], forms.loc[forms["realised"].idxmin()]
    found = best.drop(["realised", "forecast"])
    found["volatility"] = np.sqrt(252.0 * calmest["realised"])
    found["ratio"] = np.sqrt(calmest["realised"] / calmest["forecast"])
    return found


def ours(model: ndar.NDAR, data: pd.DataFrame, start: int, refit: int) -> pd.Series:
    """Score the model. Its hits come from its own values at risk."""

    def forecaster(returns: pd.DataFrame, first: int) -> Iterator[Form]:
        fit = ndar.NDAR(returns[:first], model.network, **OPTIONS).fit()
        matrices = fit.apply(returns).covariances(returns.index[first:]).to_numpy()
        yield "", np.split(matrices, len(returns) - first), np.inf

    found = best_form(forecaster, data, start, refit, {})
    for name, weights in portfolios(model).items():
        options = {"refit": refit, "rivals": [], "portfolio": weights, "workers": 1}
        test = ndar.backtest(model, start, progressbar=False, **options)
        for label, level in _LEVELS.items():
            found[f"{name} {label}"] = 100.0 * test.hits(level).mean().item()
    return found


def compared(name: str) -> pd.DataFrame:
    """Return a row for each method on one panel, with log scores against the first."""
    data, network = complete_panel(name)
    model, start, never = ndar.NDAR(data, network, **OPTIONS), len(data) // 2, len(data)
    data, held = data[model.network.nodes], portfolios(model)
    rows = {
        "NDAR": ours(model, data, start, never),
        "NDAR, refitted": ours(model, data, start, _REFIT),
        "DCC": best_form(peers.dcc, data, start, never, held),
        "DCC, refitted": best_form(peers.dcc, data, start, _REFIT, held),
        "cvxcovariance": best_form(peers.cvxcovariance, data, start, never, held),
        "skfolio": best_form(peers.skfolio, data, start, never, held),
    }
    hits = [f"{portfolio} {level}" for portfolio in held for level in _LEVELS]
    table = pd.DataFrame(rows).T[["log score", "volatility", "ratio", *hits]]
    table["log score"] -= table["log score"].iloc[0]
    return table.rename_axis(f"{name}, {data.shape[1]} x {len(data):,}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for panel in sys.argv[1:] or (*NAMES, *[_THIRD_OF_SP500] * ("sp500" in NAMES)):
        print(compared(panel).round(2).to_string(), end="\n\n", flush=True)
