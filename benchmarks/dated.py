"""A network that changes, against a fixed one: python -m benchmarks.dated.

The first table has the cost of `NDAR(...).fit()` on 1,000 nodes x 2,500 periods. The second has the
forecasts of the trade panels, if they are in ../shared/data.
"""

import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks.measuring import fastest
from benchmarks.panels import SHARED
from tests.changing import TRUTH

_NODES, _PERIODS = 1000, 2500
_MODELS = {"inflation": {"q": 4, "varying": "mean"}, "equity": {"q": 1}}


def costs() -> pd.DataFrame:
    """Return the seconds, and the peak of the memory that is allocated, for each number of networks."""
    drawn = [ndar.Network.random(_NODES, seed) for seed in range(40)]
    networks = {"fixed": drawn[0]}
    for count in (40, _PERIODS):
        starts = np.arange(count) * _PERIODS // count
        by_date = {start: drawn[position % 40] for position, start in enumerate(starts)}
        networks[f"{count:,} dates"] = ndar.Network.over_time(by_date)

    def fit(data: pd.DataFrame, network: ndar.Network) -> pd.Series:
        return ndar.NDAR(data, network).fit().std_err

    calls = [
        partial(fit, ndar.simulate(network, TRUTH, _PERIODS, random_seed=0), network)
        for network in networks.values()
    ]
    table = pd.DataFrame({"seconds": fastest(*calls)}, list(networks))
    for name, call in zip(networks, calls, strict=True):
        tracemalloc.start()
        call()
        table.loc[name, "MB"] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return table.join(table / table.iloc[0], rsuffix=", ratio").round(2)


def leads(name: str) -> pd.Series:
    """Return the dated weights' lead in log score x 1,000 on the second half, with standard errors."""
    data = ndar.read_panel(SHARED / "trade" / f"{name}.csv").loc["1981":]
    dated, half = ndar.read_network(SHARED / "trade" / "edges.csv"), len(data) // 2
    networks = {
        "dated": dated,
        "1980": dated.at(1980),
        "the last before the forecasts": dated.at(data.index[half - 1]),
        "2016, which looks ahead": dated.at(2016),
    }
    scores = {}
    for label, network in networks.items():
        model = ndar.NDAR(data, network, errors="t", intercept=True, **_MODELS[name])
        scores[label] = ndar.backtest(
            model, half, refit=4, rivals=[], progressbar=False
        ).log_score()
    ours = scores.pop("dated")
    by_period = {label: 1000.0 * (ours - each).mean(axis=1) for label, each in scores.items()}
    return pd.Series(
        {label: f"{each.mean():+.1f} ({each.sem():.1f})" for label, each in by_period.items()}
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(costs().to_string())
    if SHARED.is_dir():
        print(pd.DataFrame({name: leads(name) for name in _MODELS}).to_string())
