"""Forecasts of panels that are not returns, against AR-GARCH: python -m scripts.levels_study [panel ...].

Both sides forecast the second half of the last 1,000 periods, one step ahead, with t errors and refits.
The rival is a regression with GARCH(1, 1) errors for each node, by `arch`. It gets the best of its forms
on the second half, while the model has one form for all panels.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from arch import arch_model
from joblib import Parallel, delayed
from scipy import stats

import ndar_bayes as ndar
from benchmarks.panels import SHARED
from ndar_bayes.data.checks import STALE_RUN

_PERIODS, _REFITS = 1000, 5
OPTIONS = {"errors": "t", "levels": True, "market_mean": True, "leverage": True, "market": True}
_DAILY = {"p": 2, "q": 7, "memory": True, "season": "weekday", "season_variance": "weekday"}
_QUARTERLY = {
    "p": 2,
    "q": 4,
    "memory": (2, 5, 12),
    "season": "quarter",
    "season_variance": "quarter",
}
# The data's file, its transform, the network's file, and the options that its frequency decides.
PANELS = {
    "power": ("prices.csv", None, "edges.csv", _DAILY),
    "air": ("pm10.csv", "log", "edges.csv", _DAILY),
    "houses": ("prices.csv", "log-return", "edges.csv", _QUARTERLY),
}


def without_stale_values(series: pd.Series) -> pd.Series:
    """Make gaps of long runs of one value, as the data check advises."""
    runs = series.ne(series.shift()).cumsum()
    return series.mask(runs.groupby(runs).transform("size") >= STALE_RUN)


def regressors(model: ndar.NDAR, node: str, has_market: bool, has_seasons: bool) -> pd.DataFrame:
    """Return the model's own and network lags and, if asked, the panel's lagged mean and the seasons."""
    data, (p, q) = model.data, model.order
    is_neighbour = model.network.adjacency.toarray()[data.columns.get_loc(node)] != 0
    averaged = [data.loc[:, is_neighbour]] + [data.drop(columns=node)] * has_market
    columns = [data[node].shift(lag) for lag in range(1, q + 1)]
    columns += [each.mean(axis=1).shift(lag) for each in averaged for lag in range(1, p + 1)]
    if has_seasons:
        is_daily = model.problem.specification.cycles["season"] == "weekday"
        seasons = data.index.day_of_week if is_daily else data.index.quarter
        columns.append(pd.get_dummies(seasons, drop_first=True, dtype=float).set_axis(data.index))
    return pd.concat(columns, axis=1, ignore_index=True)


def rival_scores(y: pd.Series, x: pd.DataFrame, starts: pd.Index) -> pd.Series:
    """Return the log density of each outcome, from estimates on the periods before its refit."""
    usable = y.notna() & x.notna().all(axis=1)
    y, x, parts, params = y[usable], x[usable], [], None
    early = y.index < starts[0]
    # A node that has hardly moved by then is scored for neither side.
    if y[early].nunique() < 5 * x.shape[1]:
        return y[:0]
    scale = y[early].diff().std()
    y, x = (y - y[early].mean()) / scale, (x - x[early].mean()) / x[early].std()
    for start in starts:
        model, again = (arch_model(y, x, mean="LS", dist="t", rescale=False) for _ in range(2))
        known = int(np.sum(y.index < start))
        with warnings.catch_warnings(action="ignore"):
            fit = model.fit(last_obs=known, starting_values=params, disp="off", show_warning=False)
        params = fit.params
        whole, nu = again.fix(params), params["nu"]
        width = whole.conditional_volatility * np.sqrt(1.0 - 2.0 / nu)
        scores = stats.t.logpdf(whole.resid / width, nu) - np.log(width * scale)
        parts.append(scores[y.index >= start])
    return pd.concat(parts).groupby(level=0).last()


def compared(name: str) -> str:
    """Return the model's lead in log score x 1,000 over the rival's best form."""
    file, transform, edges, options = PANELS[name]
    reading = {"transform": transform, "nonpositive": "gap"} if transform else {}
    data = ndar.read_panel(SHARED / name / file, **reading).iloc[-_PERIODS:]
    data, network = data.apply(without_stale_values), ndar.read_network(SHARED / name / edges)
    model = ndar.NDAR(data, network, **OPTIONS | options)
    start = len(data) // 2
    refit = -(-(len(data) - start) // _REFITS)
    backtest = ndar.backtest(model, start, refit=refit, rivals=[], progressbar=False)
    if any(backtest.failures.values()):
        return f"{name}: {backtest.verdict}"
    ours = backtest.log_score()
    data, leads = model.data, {}
    for form in product((False, True), repeat=2):
        tasks = (
            delayed(rival_scores)(
                data[node], regressors(model, node, *form), data.index[start::refit]
            )
            for node in data
        )
        leads[form] = 1000.0 * (ours - pd.concat(Parallel(-1)(tasks), axis=1, keys=data.columns))
    shared = sum(leads.values()).notna()
    (has_market, has_seasons), lead = min(
        ((form, lead[shared].dropna(how="all")) for form, lead in leads.items()),
        key=lambda pair: pair[1].stack().mean(),
    )
    # Means of blocks allow for dependence over time.
    blocks = lead.mean(axis=1).groupby(np.arange(len(lead)) // int(np.sqrt(len(lead)))).mean()
    by_node = lead.mean().dropna()
    every_form = {form: round(each[shared].stack().mean()) for form, each in leads.items()}
    return (
        f"{name}, {len(by_node)} x {len(data):,}: lead {lead.stack().mean():+.0f}, standard error "
        f"{blocks.sem():.0f}; median node {by_node.median():+.0f}, ahead on {(by_node > 0).sum()}. "
        f"The rival has the panel's mean: {has_market}; seasons: {has_seasons}. By form: {every_form}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for panel in sys.argv[1:] or PANELS:
        print(compared(panel), flush=True)
