"""`ndar compare` and `ndar report`."""

import shlex
from dataclasses import dataclass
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
from ndar_bayes.errors import NDARError


@Parameter(name="*", group="Rivals")
@dataclass(frozen=True)
class Rivals:
    """Which models to compare. With none of these: no network, t errors, and a common shock.

    Parameters
    ----------
    orders
        Orders to compare, as 1,1 1,3.
    rival_network
        Another network file, or none. May be repeated.
    rival_model
        Another model file. May be repeated.
    unit
        The point of LOO and WAIC.
    """

    orders: Names = ()
    rival_network: Repeated = ()
    rival_model: Repeated = ()
    unit: Literal["period", "observation"] = "period"


def _comparison(
    paths: tuple[Path, ...],
    rivals: Rivals,
    data: Data,
    links: Links,
    model: Model,
    sampling: Sampling,
) -> tuple[Any, Any]:
    """Return the comparison, and the order selection if one was needed."""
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
    if orders and not {"p", "q"} & set(options):
        options |= dict(zip("pq", orders[0], strict=True))
    elif not {"p", "q"} & set(options):
        selection = ndar.select_order(panel, network, min(5, len(panel) // 10), **options)
    base = selection.best.model if selection else ndar.NDAR(panel, network, **options)
    models = _rivals(base, orders, rivals)
    for path in rivals.rival_network:
        if path != "none":
            other = Links(network=(path,)).read(data)
            models[f"network {Path(path).name}"] = ndar.NDAR(
                panel, other, **options | dict(zip("pq", base.order, strict=True))
            )
    for path in rivals.rival_model:
        rival = ndar.read_model(path)
        models[Path(path).stem] = rival.build(
            panel, rival.networks or network, isolated=options.get("isolated", "drop")
        )
    return ndar.compare_models(models, unit=rivals.unit, **sampling.options()), selection


def _rivals(base: Any, orders: list[tuple[int, int]], rivals: Rivals) -> dict[str, Any]:
    default = not (orders or rivals.rival_network or rivals.rival_model)
    models = [base, *(base.from_problem(base.problem.with_order(p, q, None)) for p, q in orders)]
    if default or "none" in rivals.rival_network:
        models.append(base.from_problem(base.problem.without_network(None)))
    if default:
        models.append(base.replace(errors="t"))
        if rivals.unit == "period" and len(base.network) > 1:
            models.append(base.replace(errors="t", common_shock=True))
    return {model.name: model for model in models}


def compare(
    *paths: Path,
    rivals: Rivals = Rivals(),
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Set BIC beside WAIC and LOO. Without -p, -q or --orders, BIC chooses the order.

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
    title: str = "Network double autoregression",
    output: Annotated[Path, Parameter(alias="-o")] = Path("report.html"),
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

    Parameters
    ----------
    paths
        The panel, or saved posteriors.
    title
        The report's title.
    output
        The file to write.
    json
        Print JSON in place of text.
    backtest
        Add a backtest of the best model on the second half of the data.
    """
    check_destination(output, (".html", ".htm"))
    comparison, selection = _comparison(paths, rivals, data, links, model, sampling)
    ndar.report(
        comparison,
        output,
        title=title,
        selection=selection,
        backtest=ndar.backtest(comparison.best.model) if backtest else None,
        command=shlex.join(["ndar", *arguments]),
    )
    summary = comparison.summary()
    print(
        as_json(summary, report=str(output)) if json else f"{summary}\n\nThe report is in {output}"
    )
