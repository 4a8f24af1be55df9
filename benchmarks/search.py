"""The selected model against the best benchmarks: python -m benchmarks.search [panel ...].

`select_model` sees the first half of a panel. The selected model and the benchmarks then forecast each
period of the second half, during which each is estimated three times. Each benchmark is reported in the
form that does best on the second half.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

import ndar_bayes as ndar
from benchmarks import covariance_peers as peers
from benchmarks.covariances import best_form, complete_panel
from benchmarks.node_rivals import Form, log_scores
from benchmarks.panels import NAMES, OTHER_NAMES, other_panel, real_panel
from ndar_bayes.comparison.search_space import with_options
from ndar_bayes.data.cycles import calendar_cycle

_ESTIMATES = 3
_MEANS_OF_RETURNS = [Form(0), Form(1), Form(1, 1, 1)]


def means(name: str, data: pd.DataFrame) -> list[Form]:
    """Return the forms of the benchmark's mean. Its lags span a week of days, or a year of quarters."""
    if name in NAMES:
        return _MEANS_OF_RETURNS
    cycle = calendar_cycle(data.index)
    lags = {"weekday": 7, "quarter": 4}.get(cycle, 5)
    forms = [Form(lags), Form(lags, 2), Form(lags, 2, 2)]
    return [Form(2), *forms, *(form._replace(seasons=True) for form in forms if cycle)]


def like(winner: ndar.NDAR, data: pd.DataFrame, network: ndar.Network, isolated: str) -> ndar.NDAR:
    """Return a model of other data with the selected model's options."""
    options = winner.problem.specification.options | {"hold_back": winner.problem.hold_back}
    plain = ndar.NDAR(data, network, isolated=isolated)
    return ndar.NDAR.from_problem(with_options(plain.problem, options))


def lead_by_node(name: str, model: ndar.NDAR, starts: range) -> dict[str, object]:
    """Return the lead in single nodes' log score x 1,000 over the benchmark's best form."""
    backtest = ndar.backtest(
        model, starts[0], refit=starts.step, rivals=[], workers=1, progressbar=False
    )
    if any(backtest.failures.values()):
        return {"failed backtest": backtest.verdict}
    ours, forms = backtest.log_score(), means(name, model.data)
    lead_over = cache(lambda form: 1000.0 * (ours - log_scores(model, form, starts)))
    shared = sum(map(lead_over, forms)).notna()

    def strongest(forms: list[Form]) -> Form:
        """Choose the mean under GJR, and then between that and GARCH."""
        mean = min(forms, key=lambda each: np.nanmean(lead_over(each)[shared]))
        variants = mean, mean._replace(variance="garch")
        return min(variants, key=lambda each: np.nanmean(lead_over(each)[shared]))

    alone = strongest([form for form in forms if not (form.neighbours or form.market)])
    best = min(alone, strongest(forms), key=lambda each: np.nanmean(lead_over(each)[shared]))
    return {
        f"over the regression on own lags ({alone})": with_error(lead_over(alone)[shared]),
        f"over the best form of regression ({best})": with_error(lead_over(best)[shared]),
    }


def with_error(lead: pd.DataFrame) -> str:
    """Write the mean of a lead by observation, with a standard error from blocks of periods."""
    lead = lead.dropna(how="all")
    blocks = lead.mean(axis=1).groupby(np.arange(len(lead)) // int(np.sqrt(len(lead)))).mean()
    by_node = lead.mean().dropna()
    ahead = f"leads at {(by_node > 0).sum()} of {len(by_node)} nodes"
    return f"{np.nanmean(lead):+.0f} ({blocks.sem():.0f}), {ahead}"


def lead_over_dcc(name: str, winner: ndar.NDAR, starts: range) -> int:
    """Return the lead in the joint normal log score x 1,000 for each node. Both forecast a zero mean."""
    data, network = complete_panel(name)

    def ours(returns: pd.DataFrame, first: int) -> Iterator[peers.Form]:
        fit = like(winner, returns[:first], network, "keep").fit()
        matrices = fit.apply(returns).covariances(returns.index[first:]).to_numpy()
        yield "", np.split(matrices, len(returns) - first), np.inf

    ndars, dccs = (best_form(each, data, starts[0], starts.step, {}) for each in (ours, peers.dcc))
    return round(ndars["log score"] - dccs["log score"])


def compared(name: str) -> pd.Series:
    """Return a panel's row of the table."""
    data, network = real_panel(name) if name in NAMES else other_panel(name)
    half = len(data) // 2
    starts = range(half, len(data), -(-(len(data) - half) // _ESTIMATES))
    winner = ndar.select_model(data[:half], network).model
    row = {"selected model": winner.name}
    row |= lead_by_node(name, like(winner, data, network, "drop"), starts)
    if name in NAMES:
        row["over DCC"] = lead_over_dcc(name, winner, starts)
    return pd.Series(row, name=name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    pd.set_option("display.max_colwidth", None)
    for panel in sys.argv[1:] or (*NAMES, *OTHER_NAMES):
        print(panel, compared(panel).to_string(), sep="\n", end="\n\n", flush=True)
