"""`ndar compare` and `ndar report`."""

import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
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
    Repeated,
    Sampling,
    is_saved,
    order_of,
)
from ndar_bayes.cli.output import Output, as_json, check_destination
from ndar_bayes.errors import NDARError, recorded_doubts, warn_of

# Starting workers takes about as long as they save on the benchmarks for this many nodes.
_MOST_NODES_IN_ONE_PROCESS = 80
# On fewer observations, a second process takes as long to start as its tasks do to run.
_FEWEST_FOR_BACKGROUND = 5000


@Parameter(name="*", group="Models to compare")
@dataclass(frozen=True)
class Rivals:
    """Which models to compare. By default a search finds them.

    Parameters
    ----------
    orders
        The orders p,q to compare, as in 1,1 1,3.
    rival_network
        Another network file to compare with, or none for the model without a network. May be repeated.
    rival_model
        Another model file to compare with. May be repeated.
    unit
        What LOO and WAIC leave out: a whole period, or one node's value.
    max_order
        The most lags that the search tries (5 unless given).
    """

    orders: Names = ()
    rival_network: Repeated = ()
    rival_model: Repeated = ()
    unit: Literal["period", "observation"] = "period"
    max_order: int | None = None

    @property
    def are_named(self) -> bool:
        """Whether the user named any."""
        return bool(self.orders or self.rival_network or self.rival_model)


def _comparison(
    paths: tuple[Path, ...],
    rivals: Rivals,
    data: Data,
    links: Links,
    model: Model,
    sampling: Sampling,
) -> tuple[Any, Any]:
    """Return the comparison, and the selection if one was needed."""
    if paths and all(map(is_saved, paths)):
        defaults = Rivals(unit=rivals.unit), Data(), Links(), Model(), Sampling()
        if (rivals, data, links, model, sampling) != defaults:
            raise NDARError(
                "Saved results are compared as they are. Leave out the options for data and models."
            )
        names = [path.stem for path in paths]
        names = names if len(set(names)) == len(names) else list(map(str, paths))
        saved: dict[str, Any] = {
            name: ndar.load(path) for name, path in zip(names, paths, strict=True)
        }
        return ndar.compare(saved, rivals.unit), None
    if len(paths) != 1:
        raise NDARError("Give one file of data, or saved results that end with .nc.")
    options, orders = model.options(links), [order_of(text, "--orders") for text in rivals.orders]
    network, panel, selection = model.network(data, links), data.read(paths[0]), None
    if network is None:
        del options["p"]
    has_order = bool({"p", "q"} & set(options))
    if rivals.max_order is not None and (has_order or orders):
        raise NDARError(
            "--max-order bounds the search, and these models have their orders. Leave it out."
        )
    most = min(5, len(panel) // 10) if rivals.max_order is None else rivals.max_order
    if not (has_order or rivals.are_named):
        allowed = {"common_shock": False} if rivals.unit == "observation" else {}
        searched = ndar.select_model(panel, network, most, **allowed | options)
        settings = sampling.options()
        return ndar.compare_models(searched.short_list, unit=rivals.unit, **settings), searched
    if not (has_order or orders):
        selection = ndar.select_order(panel, network, most, **options)
    elif not has_order:
        options |= dict(zip("pq", orders[0], strict=True))
        if options.get("market_mean") is True and (most_p := max(orders)[0]) > 1:
            # As in compare_orders, the average of all other nodes needs every lag that the network has.
            options["market_mean"] = most_p
    if network is None:
        options["p"] = 0
    base = selection.best.model if selection else ndar.NDAR(panel, network, **options)
    models = _rivals(base, orders, rivals)
    lags = {name: base.problem.specification.options[name] for name in ("p", "q", "market_mean")}
    for path in rivals.rival_network:
        if path != "none":
            other = Links(network=(path,)).read(data)
            models[f"network {Path(path).name}"] = ndar.NDAR(panel, other, **options | lags)
    for path in rivals.rival_model:
        rival = ndar.read_model(path)
        models[Path(path).stem] = rival.build(
            panel, rival.networks or network, isolated=options.get("isolated", "drop")
        )
    return ndar.compare_models(models, unit=rivals.unit, **sampling.options()), selection


def _rivals(base: Any, orders: list[tuple[int, int]], rivals: Rivals) -> dict[str, Any]:
    default = not rivals.are_named
    models = [base, *(base.from_problem(base.problem.with_order(p, q, None)) for p, q in orders)]
    if default or "none" in rivals.rival_network:
        models.append(base.from_problem(base.problem.without_network(None)))
    if default:
        models.append(base.replace(errors="t"))
        if rivals.unit == "period" and len(base.network) > 1:
            models.append(base.replace(errors="t", common_shock=True, copula=False))
    return {model.name: model for model in models}


def deliver_report(
    compared: Callable[[], tuple[Any, Any]],
    output: Path,
    *,
    title: str,
    description: str = "",
    units: str,
    command: str,
    backtest: bool,
    export: Path | None,
    json: bool = False,
) -> None:
    """Write the report on the comparison and the selection that `compared` returns, and print a summary."""
    from ndar_bayes.reporting.analysis import Analysis
    from ndar_bayes.reporting.report import check_destinations, write
    from ndar_bayes.reporting.screen import screen
    from ndar_bayes.support.background import Task, in_background

    check_destinations(output, export)
    # The report sorts the warnings. Only those that could change a conclusion reach the terminal.
    with recorded_doubts() as warned:
        analysis = Analysis(*compared(), None, units)
    tasks: list[Task[Any]] = []
    if backtest:
        tasks.append(Task("Backtesting", _backtest, analysis.chosen.model))
        analysis = replace(analysis, given_backtest=tasks[0])
    is_large = analysis.chosen.nobs >= _FEWEST_FOR_BACKGROUND
    with in_background([*tasks, analysis.cross_check] if is_large else []):
        answers, doubts = write(analysis, output, title, description, command, warned, export)
    warn_of(doubts)
    if json:
        print(as_json(analysis.ranking.summary(), report=str(output), chosen=analysis.name))
    else:
        exported = f", and its tables and figures are in {export}" if export else ""
        print(f"{screen(analysis, answers, doubts)}\n\nThe report is in {output}{exported}")


def _backtest(model: Any) -> Any:
    """Test a model on the second half of its data. Five refits keep the benchmarks fast."""
    from ndar_bayes.support.arrays import available_cores

    rivals = ["no network"] * bool(model.problem.specification.neighbours)
    rivals += ["constant", "ewma", "garch", "gjr"]
    periods, nodes = model.data.shape
    # One core is left for the rest of the report.
    workers = max(available_cores() - 1, 1) if nodes > _MOST_NODES_IN_ONE_PROCESS else 1
    return ndar.backtest(
        model, refit=max(20, math.ceil(periods / 10)), rivals=rivals, workers=workers
    )


def compare(
    *paths: Path,
    rivals: Rivals = Rivals(),
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Compare models by BIC, WAIC and LOO.

    Unless you name an order or other models, a search selects the whole model. The selected model is
    compared with the same model without the network, and with the paper's model.

    For example, by a search and with orders of your own:

    ```
    ndar compare returns.csv -n sectors.csv
    ndar compare returns.csv -n sectors.csv --orders 1,1 1,3
    ```

    Parameters
    ----------
    paths
        The panel, or saved results.
    """
    output.check()
    comparison = _comparison(paths, rivals, data, links, model, sampling)[0]
    output.deliver(comparison, best=comparison.table.index[0])


def report(
    *paths: Path,
    title: str | None = None,
    units: str | None = None,
    output: Annotated[Path, Parameter(alias="-o")] = Path("report.html"),
    export: Path | None = None,
    json: Flag = False,
    backtest: Flag = False,
    rivals: Rivals = Rivals(),
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    arguments: Annotated[tuple[str, ...], Parameter(parse=False)] = (),
) -> None:
    """Compare models as `ndar compare` does, and write a self-contained HTML report.

    For example:

    ```
    ndar report prices.csv --transform log-return -n sectors.csv --backtest
    ```

    Parameters
    ----------
    paths
        The panel, or saved posteriors.
    title
        The report's title; by default it names the file.
    units
        What the data is measured in, such as percent, for the axes.
    output
        The file to write.
    export
        A folder for every table as CSV and LaTeX, and every figure as PDF.
    json
        Print JSON in place of text.
    backtest
        Test the selected model's forecasts against GARCH, on the second half of the data.
    """
    check_destination(output, (".html", ".htm"))
    deliver_report(
        partial(_comparison, paths, rivals, data, links, model, sampling),
        output,
        title=title or f"Network double autoregression of {', '.join(path.name for path in paths)}",
        units=units or (data.transform or "the data's units").replace("-", " "),
        command=shlex.join(["ndar", *arguments]),
        backtest=backtest,
        export=export,
        json=json,
    )
