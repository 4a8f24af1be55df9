"""`ndar simulate`, `ndar study` and `ndar replicate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.cli.options import Flag, Names, Repeated, read_networks
from ndar_bayes.cli.output import Output, as_json, check_destination
from ndar_bayes.errors import NDARError
from ndar_bayes.files.writing import replacing

_EXAMPLES = ("random", "power-law", "stochastic-block")


@Parameter(name="*", group="Workers")
@dataclass(frozen=True)
class Workers:
    """Where the work is done.

    Parameters
    ----------
    workers
        Local processes; by default one for each core.
    scheduler
        The address of a Dask scheduler to use in their place.
    """

    workers: int | None = None
    scheduler: str | None = None


@Parameter(name="*", group="Simulation")
@dataclass(frozen=True)
class Simulation:
    """What to simulate.

    Parameters
    ----------
    model
        A TOML file with parameter values, or a bundled one such as dgp1.
    network
        random, power-law, stochastic-block, or a file; for several, repeat it as NAME=FILE. By default
        the model file's networks, or random.
    nodes
        The number of nodes of a generated network (50 unless given).
    periods
        The length of the panel.
    errors
        normal, t, or t with its degrees of freedom, as in t5; by default the model's.
    correlation
        The correlation of innovations across nodes.
    seed
        The random seed.
    """

    model: str | None = None
    network: Repeated = ()
    nodes: int | None = None
    periods: int = 200
    errors: str | None = None
    correlation: float | None = None
    seed: int = 0

    def arguments(self, default_model: str) -> dict[str, Any]:
        """Return the arguments that `simulate` and the studies share."""
        specification = ndar.read_model(self.model or default_model)
        if not specification.params:
            raise NDARError(f"{self.model} has no parameter values. Add a [params] table to it.")
        chosen = self.network or (() if specification.networks else ("random",))
        if len(chosen) == 1 and chosen[0] in _EXAMPLES:
            draw = getattr(ndar.Network, chosen[0].replace("-", "_"))
            network = draw(50 if self.nodes is None else self.nodes, self.seed)
        elif self.nodes is not None:
            raise NDARError(
                f"--nodes is for a generated network: {', '.join(_EXAMPLES)}. Leave it out for a file."
            )
        else:
            network = read_networks(chosen) or specification.networks
        return {
            "network": network,
            "params": specification.params,
            "periods": self.periods,
            "errors": self.errors or specification.options.get("errors", "normal"),
            "correlation": self.correlation,
            "random_seed": self.seed,
        }


def simulate(
    *,
    simulation: Simulation = Simulation(),
    burn: int = 500,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    edges: Path | None = None,
    json: Flag = False,
) -> None:
    """Simulate a panel (default dgp1), and print it as CSV or write it to a file.

    For example:

    ```
    ndar simulate --model dgp2 --nodes 30 -o panel.csv --edges edges.csv
    ```

    Parameters
    ----------
    burn
        Periods simulated first and discarded.
    output
        Write the panel to this .csv or .parquet file.
    edges
        Write the network to this .csv file.
    json
        Print JSON in place of CSV.
    """
    import pandas as pd

    for path, endings in ((output, (".csv", ".parquet")), (edges, (".csv",))):
        if path is not None:
            check_destination(path, endings)
    arguments = simulation.arguments("dgp1")
    if edges is not None and isinstance(arguments["network"], dict):
        raise NDARError("--edges writes one network, and these have files already. Leave it out.")
    options = ndar.read_model(simulation.model or "dgp1").options
    attributes: dict[str, Any] = {
        name: options.get(name)
        for name in ("groups", "exog", "exog_variance", "levels", "season", "season_variance")
        if name in options
    }
    panel = ndar.Summary(
        "Simulated data", ndar.simulate(**arguments, **attributes, burn=burn).rename(columns=str)
    )
    if edges is not None:
        from ndar_bayes.data.networks.network import stacked_matrices

        network = arguments["network"]
        nodes, links = network.nodes, stacked_matrices(network).tocoo()
        sources = nodes[links.row % len(nodes)]
        table = pd.DataFrame({"source": sources, "target": nodes[links.col], "weight": links.data})
        if len(network.dates):
            table["date"] = network.dates[links.row // len(nodes)]
        ndar.Summary("Network", table.set_index("source")).to_csv(edges)
    if output is not None and output.suffix.lower() == ".parquet":
        with replacing(output) as scratch:
            panel.table.to_parquet(scratch)
    elif output is not None:
        panel.to_csv(output)
    if json:
        print(as_json(panel))
    elif output is None:
        print(panel.to_csv(), end="")


def study(
    kind: Literal["estimation", "order"] = "estimation",
    /,
    *,
    simulation: Simulation = Simulation(),
    replications: int = 1000,
    intervals: Names = (),
    criteria: Names = (),
    max_order: int | None = None,
    checkpoint: Path = Path(),
    workers: Workers = Workers(),
    output: Output = Output(),
) -> None:
    """Run a Monte Carlo study of estimation (default dgp1) or of order selection (default dgp2).

    For example, how often intervals cover when nodes move together:

    ```
    ndar study --correlation 0.3 --intervals sandwich clustered
    ```

    Parameters
    ----------
    kind
        What to study.
    replications
        How many panels to simulate.
    intervals
        For estimation: any of classic, sandwich (the default), robust, clustered, driscoll-kraay,
        posterior, calibrated, t, common-shock and t-common-shock, or all.
    criteria
        For order: bic (the default), robust-bic or both.
    max_order
        For order: the largest p and q (3 unless given).
    checkpoint
        The file or folder that records progress. Repeat an interrupted command to resume it.
    """
    from ndar_bayes.studies.design import INTERVALS

    output.check()
    if simulation.model and ndar.read_model(simulation.model).options.get("levels"):
        raise NDARError("Studies are of returns, and this model has levels. Use `ndar simulate`.")
    shared = {"replications": replications, "checkpoint": checkpoint, **vars(workers)}
    if kind == "estimation":
        if criteria or max_order is not None:
            raise NDARError("--criteria and --max-order belong to `ndar study order`.")
        chosen = INTERVALS if intervals == ("all",) else intervals or "sandwich"
        result = ndar.studies.estimation_study(
            **simulation.arguments("dgp1"), **shared, intervals=chosen
        )
    else:
        if intervals:
            raise NDARError("--intervals belongs to `ndar study estimation`.")
        grid: dict[str, Any] = {
            "criteria": criteria or "bic",
            "max_order": 3 if max_order is None else max_order,
        }
        result = ndar.studies.order_study(**simulation.arguments("dgp2"), **shared, **grid)
    output.deliver(result)


def replicate(
    *,
    quick: Flag = False,
    replications: int | None = None,
    seed: int = 0,
    output: Annotated[Path, Parameter(alias="-o")] = Path("replication"),
    json: Flag = False,
    checkpoint: Path | None = None,
    workers: Workers = Workers(),
) -> None:
    """Rerun the paper's simulation study, and compare the results with its tables.

    For example:

    ```
    ndar replicate --quick
    ```

    Parameters
    ----------
    quick
        A first look: 12 of the 72 designs, with 100 replications each.
    replications
        How many panels to simulate for each design (1,000 unless given).
    seed
        The random seed.
    output
        The folder for the two tables and the figure.
    json
        Print JSON in place of text.
    checkpoint
        The file or folder that records progress; by default the output folder.
    """
    from ndar_bayes.plots import paper_study, style

    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise NDARError(
            f"Cannot make the folder {output}: {error.strerror}. Choose another."
        ) from error
    options: dict[str, Any] = {"checkpoint": checkpoint or output, **vars(workers)}
    result = ndar.studies.replicate(replications, quick=quick, random_seed=seed, **options)
    estimation, orders = result.tables()
    estimation.to_csv(output / "estimation.csv")
    orders.to_csv(output / "order_selection.csv")
    style.save(paper_study.replication_figure(result), output / "replication.png")
    if json:
        tables = {"estimation": result.estimation, "order_selection": result.order_selection}
        print(as_json(result.summary(), **tables))
    else:
        outside = ndar.Summary("Outside the expected gap", result.outside)
        print(estimation, orders, outside, result, sep="\n\n")
