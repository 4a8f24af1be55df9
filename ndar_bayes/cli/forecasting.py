"""`ndar forecast` and `ndar backtest`."""

from pathlib import Path
from typing import Any, Literal

import ndar_bayes as ndar
from ndar_bayes.cli.options import (
    Data,
    Flag,
    Links,
    Model,
    Names,
    Panel,
    Repeated,
    Sampling,
    given,
    is_saved,
)
from ndar_bayes.cli.output import Output, check_destination
from ndar_bayes.cli.studies import Workers
from ndar_bayes.errors import NDARError


def forecast(
    path: Path,
    /,
    *,
    horizon: int = 1,
    periods: Names = (),
    level: float = 0.05,
    innovations: Literal["model", "bootstrap"] = "model",
    simulations: int = 5000,
    portfolio: str | None = None,
    cumulative: Flag = False,
    covariance: Path | None = None,
    posterior: Flag = False,
    newer: Path | None = None,
    future_exog: Repeated = (),
    future_exog_variance: Repeated = (),
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Forecast mean, volatility, value at risk and expected shortfall.

    For example, the ten-day risk of a portfolio with equal weights:

    ```
    ndar forecast posterior.nc --horizon 10 --cumulative --portfolio equal
    ```

    Parameters
    ----------
    path
        The panel, or a saved result.
    horizon
        How many periods ahead.
    periods
        The period of each step, in place of --horizon, such as 2025-12-24 2025-12-29 around holidays.
    level
        The probability of a loss beyond the value at risk.
    innovations
        Where future surprises come from: the model's law, or past periods' residuals (bootstrap).
    simulations
        The number of paths.
    portfolio
        Forecast a weighted sum: equal, or a file with the columns node and weight.
    cumulative
        Forecast the sums up to each step.
    covariance
        Also write the nodes' covariance matrix to this CSV file: that of the last step, or with
        --cumulative that of the sums.
    posterior
        Sample the posterior, to carry the uncertainty of the parameters.
    newer
        Forecast from the end of this panel, without refitting.
    future_exog
        A file with the mean's covariates for the coming periods, and those of --newer.
    future_exog_variance
        The same for the variance.
    """
    output.check()
    if covariance is not None:
        check_destination(covariance, (".csv",))
    result: Any
    if is_saved(path):
        if posterior:
            raise NDARError("A saved result is used as it is. Leave out --posterior.")
        result = model.saved(path, links)
    else:
        built = model.build(path, data, links)
        result = built.sample(**sampling.options()) if posterior else built.fit()
    covariates = given(exog=future_exog, exog_variance=future_exog_variance)
    if newer is not None:
        result = result.apply(data.read(newer), **covariates)
    options = covariates | given(random_seed=sampling.seed, periods=periods)
    found = result.forecast(horizon, innovations=innovations, simulations=simulations, **options)
    found = found.cumulative() if cumulative else found
    steps = len(found.mean)
    matrix = None if covariance is None else found.covariance(steps).rename_axis("node")
    if portfolio is not None:
        found = found.portfolio(None if portfolio == "equal" else _weights(portfolio))
    labels = None if (coming := found.periods) is None else list(coming)
    output.deliver(found.summary(level), origin=found.origin, periods=labels)
    if matrix is not None:
        ndar.Summary("Covariance", matrix).to_csv(covariance)


def _weights(path: str) -> Any:
    import pandas as pd

    from ndar_bayes.files.tables import as_table

    table = as_table(path, "weights", {})
    node, weight = table.find("node"), table.find("weight")
    if node is None or weight is None:
        raise NDARError(f"{path} needs the columns node and weight.")
    return pd.Series(table.numbers([weight])[:, 0], table.labels(node).tolist())


def backtest(
    path: Panel,
    /,
    *,
    start: str | None = None,
    window: int | None = None,
    refit: int = 20,
    rivals: Names = (),
    horizon: int = 1,
    portfolio: str | None = None,
    innovations: Literal["model", "bootstrap"] = "model",
    simulations: int = 2000,
    every: int | None = None,
    seed: int = 0,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    workers: Workers = Workers(),
    output: Output = Output(),
) -> None:
    """Score forecasts, made with only the past, against rivals.

    For example:

    ```
    ndar backtest returns.csv -n sectors.csv --errors t --memory
    ```

    Parameters
    ----------
    start
        The first period to forecast, or how many come before it; by default half.
    window
        Estimate on this many latest periods; by default on all so far.
    refit
        Periods between estimates.
    rivals
        Any of no-network, constant, ewma, garch and gjr; by default all that can run, and gjr only
        with --leverage.
    horizon
        Forecast the sum over this many periods.
    portfolio
        Forecast a weighted sum: equal, or a file with the columns node and weight.
    innovations
        Where the model's surprises come from: its law, or past periods' residuals (bootstrap).
    simulations
        The number of paths, where a forecast is simulated.
    every
        Periods between forecasts; by default 1, or more for the sums of a large panel.
    seed
        For the simulated paths.
    """
    output.check()
    options: dict[str, Any] = {
        "window": window,
        "refit": refit,
        "rivals": [name.replace("-", " ") for name in rivals] or None,
        "horizon": horizon,
        "portfolio": portfolio if portfolio in (None, "equal") else _weights(str(portfolio)),
        "innovations": innovations,
        "simulations": simulations,
        "every": every,
        "random_seed": seed,
    }
    first = int(start) if start and start.isdigit() else start
    output.deliver(ndar.backtest(model.build(path, data, links), first, **options, **vars(workers)))
