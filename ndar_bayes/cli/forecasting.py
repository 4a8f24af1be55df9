"""`ndar forecast`, `ndar backtest` and `ndar connectedness`."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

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
    fixed: Annotated[Names, Parameter(name="--given")] = (),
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
        The number of periods to forecast.
    periods
        The periods to forecast, in place of --horizon. Use it to skip holidays, as in 2025-12-24
        2025-12-29.
    fixed
        A scenario: nodes' values at the first step, as in CA=-5 NV=-3. Several steps are written
        CA=-5,,-2, where an empty place is free. The table then shows the effect on every node.
    level
        The probability of a loss beyond the value at risk.
    innovations
        Draw future innovations from the model's error distribution (model), or from the residuals of
        past periods (bootstrap).
    simulations
        The number of simulated paths.
    portfolio
        Forecast a weighted sum: equal, or a file with the columns node and weight.
    cumulative
        Forecast the sums up to each step.
    covariance
        Also write the nodes' covariance matrix to this CSV file: that of the last step, or with
        --cumulative that of the sums.
    posterior
        Sample the posterior, so that the forecast includes the uncertainty of the parameters.
    newer
        Forecast from the end of this panel, without refitting.
    future_exog
        A file with the mean's covariates for the coming periods, and for the periods of --newer.
    future_exog_variance
        As --future-exog, for the variance's covariates.
    """
    output.check()
    if covariance is not None:
        check_destination(covariance, (".csv",))
    scenario = _scenario(fixed) if fixed else None
    result = _result(path, posterior, data, links, model, sampling)
    covariates = given(exog=future_exog, exog_variance=future_exog_variance)
    if newer is not None:
        result = result.apply(data.read(newer), **covariates)
    options = covariates | given(random_seed=sampling.seed, periods=periods)
    found = result.forecast(
        horizon, given=scenario, innovations=innovations, simulations=simulations, **options
    )
    found = found.cumulative() if cumulative else found
    steps = len(found.mean)
    matrix = None if covariance is None else found.covariance(steps).rename_axis("node")
    if portfolio is not None:
        found = found.portfolio(None if portfolio == "equal" else _weights(portfolio))
    labels = None if (coming := found.periods) is None else list(coming)
    output.deliver(found.summary(level), origin=found.origin, periods=labels)
    if matrix is not None:
        ndar.Summary("Covariance", matrix).to_csv(covariance)


def _result(
    path: Path, posterior: bool, data: Data, links: Links, model: Model, sampling: Sampling
) -> Any:
    """Load a saved result, or estimate a model on a panel."""
    if not is_saved(path):
        built = model.build(path, data, links)
        return built.sample(**sampling.options()) if posterior else built.fit()
    if posterior:
        raise NDARError("A saved result is used as it is. Leave out --posterior.")
    return model.saved(path, links)


def _scenario(arguments: tuple[str, ...]) -> Any:
    """Read NODE=VALUE,VALUE as a frame of steps x nodes."""
    import pandas as pd

    columns = []
    for argument in arguments:
        node, _, text = argument.rpartition("=")
        values = pd.Series(text.split(","), name=node).str.strip()
        numbers = pd.to_numeric(values, errors="coerce")
        if not node or numbers[values != ""].isna().any() or numbers.isna().all():
            raise NDARError(
                f"--given takes a node and a number, as in CA=-5, and not {argument!r}."
            )
        columns.append(numbers)
    return pd.concat(columns, axis=1)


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
    """Score out-of-sample forecasts against benchmarks.

    For example:

    ```
    ndar backtest returns.csv -n sectors.csv --errors t --memory
    ```

    Parameters
    ----------
    start
        The first period to forecast, or the number of periods before it. By default the second half of
        the data is forecast.
    window
        Estimate on a rolling window of this many periods; by default on all earlier periods.
    refit
        The number of periods between re-estimations.
    rivals
        The benchmarks: any of no-network, constant, ewma, garch and gjr. By default all that can run
        are used, but gjr only with --leverage.
    horizon
        Forecast the sum over this many periods.
    portfolio
        Forecast a weighted sum: equal, or a file with the columns node and weight.
    innovations
        Draw the model's innovations from its error distribution (model), or from the residuals of past
        periods (bootstrap).
    simulations
        The number of paths, where a forecast is simulated.
    every
        The number of periods between forecasts; by default 1, or more for sums on a large panel.
    seed
        The seed of the simulated paths.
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


def connectedness(
    path: Path,
    /,
    *,
    horizon: int = 10,
    of: Literal["mean", "variance"] = "mean",
    period: str | None = None,
    posterior: Flag = False,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Say which nodes transmit shocks and which receive them, in the table of Diebold and Yilmaz.

    For example, with credible intervals and as LaTeX:

    ```
    ndar connectedness returns.csv -n sectors.csv --posterior -o table.tex
    ```

    Parameters
    ----------
    path
        The panel, or a saved result.
    horizon
        The number of periods over which a shock is followed.
    of
        Decompose the forecast errors of the values (mean), or of their squares (variance).
    period
        Use the model's covariance of this period, in place of the sample's.
    posterior
        Sample the posterior, which adds credible intervals.
    """
    output.check()
    result = _result(path, posterior, data, links, model, sampling)
    if period is not None:
        # Periods that are numbers, such as years, are typed as text too.
        period = {str(label): label for label in result.model.data.index}.get(period, period)
    found = result.connectedness(horizon, of, period, **given(random_seed=sampling.seed))
    totals = {name: getattr(found, name) for name in ("total", "total_interval", "same_period")}
    output.deliver(found, **totals)
