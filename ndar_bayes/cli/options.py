"""The groups of options that commands share."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from cyclopts import Parameter

import ndar_bayes as ndar
from ndar_bayes.equations.options import switches
from ndar_bayes.errors import NDARError, NDARWarning, warn
from ndar_bayes.support.advice import Message

Group = TypeVar("Group", bound=type)
Flag = Annotated[bool, Parameter(negative=(), show_default=False)]
Names = Annotated[
    tuple[str, ...], Parameter(consume_multiple=True, negative=(), show_default=False)
]
Panel = Annotated[Path, Parameter(help="The file of data, such as returns by period and node.")]
Repeated = Annotated[tuple[str, ...], Parameter(negative=(), show_default=False)]


def given(**options: Any) -> dict[str, Any]:
    """Keep the options that the user set."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def is_saved(path: Path) -> bool:
    """Tell a saved result from a file of data."""
    return path.suffix.lower() == ".nc"


def order_of(text: str, option: str) -> tuple[int, int]:
    """Read an order written as 1,3."""
    try:
        p, q = map(int, text.strip("()").split(","))
    except ValueError as error:
        raise NDARError(f"{option} takes orders written as 1,3 and not {text!r}.") from error
    return p, q


def _read_network(path: str, options: dict[str, Any]) -> Any:
    """Read a network, with advice that names the network's flags and not those of the panel."""
    flags = {name: f"network_{name}" for name in ("sheet", "header", "skip")}
    try:
        with warnings.catch_warnings(record=True) as caught:
            network = ndar.read_network(path, **options)
    except NDARError as error:
        raise NDARError(error.args[0].renamed(flags)) from error
    for each in caught:
        text = each.message.args[0] if isinstance(each.message, NDARWarning) else str(each.message)
        warn("reading", Message(text).renamed(flags))
    network.reading = tuple(Message(line).renamed(flags) for line in network.reading)
    return network


def read_networks(arguments: tuple[str, ...], **options: Any) -> Any:
    """Read FILE as one network; NAME=FILE, or several of either, as networks by name."""
    files = {}
    for argument in arguments:
        name, _, path = argument.partition("=")
        if not path or Path(argument).exists():
            if len(arguments) == 1:
                return _read_network(argument, options)
            name, path = Path(argument).stem, argument
        if name in files:
            raise NDARError(
                f"Two networks are called {name}. Name them, as in --network NAME=FILE."
            )
        files[name] = path
    return {name: _read_network(path, options) for name, path in files.items()}


def _header(text: str | None, option: str) -> int | None:
    if text is None:
        return None
    if text.isdigit():
        return int(text)
    if text.lower() not in ("none", "false"):
        raise NDARError(f"{option} takes the number of a row, or none, and not {text!r}.")
    return False


def _names(text: str | None) -> list[str] | bool | None:
    if text is None:
        return None
    return text != "none" and [name.strip() for name in text.rstrip(",").split(",")]


def _cycle(text: str | None) -> str | int | None:
    return int(text) if text and text.isdecimal() else text


def _numbers(text: str | None, option: str) -> int | list[int] | None:
    try:
        if text is None:
            return None
        return [int(lag) for lag in text.rstrip(",").split(",")] if "," in text else int(text)
    except ValueError as error:
        raise NDARError(
            f"{option} takes a number, or several written as 1,5, and not {text!r}."
        ) from error


@Parameter(name="*", group="Data")
@dataclass(frozen=True)
class Data:
    """How to read the panel.

    Parameters
    ----------
    transform
        Turn levels into changes, or into logarithms.
    value
        The column of values, in a long table or one with several fields.
    node
        The column of node names, in a long table.
    time
        The column of periods.
    max_jump
        Treat values beyond this size as gaps, such as 0.35 for splits among log returns.
    demean
        Subtract each node's mean.
    duplicates
        Which row counts when a period is repeated with different values.
    dayfirst
        Whether 01/02/2024 is in February.
    decimal
        The decimal mark.
    encoding
        The text encoding, if it is not detected.
    sheet
        The sheet of a workbook.
    gaps
        Text that stands for a missing value, such as -999. May be repeated.
    table
        Which of several tables in the file to read, from 1.
    header
        The row that holds the column names, counted from 1. With `none`, they are called 1, 2 and so on.
    skip
        How many rows to ignore at the top. To ignore particular rows, list them, as in `--skip 2,7`. A
        list of one ends in a comma: `--skip 2,` ignores only the second.
    columns
        Take this column, beside the periods, and no others. May be repeated.
    where
        Take only the rows with a label in a column, as unit=EUR. May be repeated.
    across
        Whether the periods run across the top.
    calendar
        How to treat days without trade. `unpadded` drops the periods in which no node moves. `common` also
        drops those in which any node has a gap. `own` takes each node's change across its gaps. `daily`
        takes each node's last value of each day.
    nonpositive
        Read prices at or below zero as gaps, or as their absolute values.
    """

    transform: Literal["log-return", "simple-return", "difference", "log"] | None = None
    value: str | None = None
    node: str | None = None
    time: str | None = None
    max_jump: float | None = None
    demean: Flag = False
    duplicates: Literal["first", "last"] | None = None
    dayfirst: Annotated[bool | None, Parameter(negative="--monthfirst")] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    gaps: Annotated[Repeated, Parameter(allow_leading_hyphen=True)] = ()
    table: int | None = None
    header: str | None = None
    skip: str | None = None
    columns: Repeated = ()
    where: Repeated = ()
    across: bool | None = None
    calendar: Literal["unpadded", "common", "own", "daily"] | None = None
    nonpositive: Literal["gap", "absolute"] | None = None

    def read(self, path: Path) -> Any:
        """Return the panel."""
        if not all("=" in each for each in self.where):
            raise NDARError("--where takes a column and a label, as in --where unit=EUR.")
        parsed = {
            "demean": None,
            "header": _header(self.header, "--header"),
            "skip": _numbers(self.skip, "--skip"),
            "where": dict(each.split("=", 1) for each in self.where),
        }
        panel = ndar.read_panel(path, **given(**vars(self) | parsed))
        if self.demean:
            panel.iloc[:] = panel - panel.mean()
        return panel


@Parameter(name="*", group="Network")
@dataclass(frozen=True)
class Links:
    """How to read the network.

    Parameters
    ----------
    network
        An edge list, matrix, table of groups, holders or coordinates, GraphML, GAL, GWT or Pajek. Repeat
        it for several networks, as in -n sector=sectors.csv -n holders=holders.csv.
    network_kind
        What the file holds, if its columns do not say.
    network_sheet
        The sheet of a workbook.
    network_header
        The header's row, from 1; or none.
    network_skip
        Rows to ignore, as for --skip.
    weight
        The column of weights in an edge list; or none, to give every row weight 1.
    undirected
        Every link of an edge list or a matrix holds both ways.
    min_common
        The fewest holders in common that make a link (2 unless given).
    top
        Count only each stock's largest holders.
    exclude
        A holder to ignore. May be repeated.
    date
        The date or year to use, if the links, holdings or groups have several; or none, to take all rows.
    nearest
        How many nearest nodes to link, for coordinates (5 unless given).
    isolated
        What to do with nodes that have no neighbour (drop unless given).
    """

    network: Annotated[Repeated, Parameter(alias="-n")] = ()
    network_kind: (
        Literal["edges", "groups", "holdings", "coordinates", "matrix", "graphml", "gal"] | None
    ) = None
    network_sheet: str | None = None
    network_header: str | None = None
    network_skip: str | None = None
    weight: str | None = None
    undirected: Flag = False
    min_common: int | None = None
    top: int | None = None
    exclude: Repeated = ()
    date: str | None = None
    nearest: int | None = None
    isolated: Literal["drop", "keep", "error"] | None = None

    def read(self, data: Data) -> Any:
        """Return the network, the networks by name, or None if no file was given."""
        options = given(
            kind=self.network_kind,
            sheet=self.network_sheet,
            header=_header(self.network_header, "--network-header"),
            skip=_numbers(self.network_skip, "--network-skip"),
            weight=False if self.weight == "none" else self.weight,
            directed=False if self.undirected else None,
            min_common=self.min_common,
            top=self.top,
            exclude=self.exclude,
            date=False if self.date == "none" else self.date,
            k=self.nearest,
        )
        if not self.network:
            if options:
                raise NDARError(
                    "Options for the network were given without one. Add --network FILE."
                )
            return None
        shared = given(encoding=data.encoding, decimal=data.decimal, dayfirst=data.dayfirst)
        if options and len(self.network) > 1:
            raise NDARError(
                "With several networks, it is unclear which one the options for reading are for. Give "
                "each its own under [networks] in a model file."
            )
        return read_networks(self.network, **options, **shared)


def with_switches(group: Group) -> Group:
    """Give a group of options a field, and so a flag, for each of the model's switches."""
    for option in switches():
        field: Any = Annotated[bool | None, Parameter(help=option.switch)]
        group.__annotations__[option.name] = field
        setattr(group, option.name, None)
    return group


@Parameter(name="*", group="Model")
@dataclass(frozen=True)
@with_switches
class Model:
    """The model. Options prevail over the model file.

    Parameters
    ----------
    model
        A TOML file of these options, or the name of a bundled one such as dgp1.
    p
        How many of the neighbours' past periods to use (1 unless given). To choose the lags, list them:
        `-p 1,5` takes the first and the fifth. A list of one ends in a comma: `-p 5,` takes only the fifth.
    q
        How many of a node's own past periods to use (1 unless given), or a list as for -p.
    mean_order
        Fewer lags for the mean than for the variance: 0,1 means none of the neighbours and one of the
        node itself. With a constant variance (-p 0 -q 0) any numbers will do.
    stages
        Also use the nodes up to this many links away. A list such as 5,1 gives each network lag its own.
    errors
        The distribution of the innovations. The t distribution has heavy tails.
    copula
        Let the correlations differ by pair, and follow time and the network. Portfolios need this.
    intercept
        A constant in the mean: one for all nodes, or one for each.
    omega
        The baseline variance: one for all nodes, or one for each.
    varying
        Give each node its own coefficients, pooled towards a common centre: mean, variance, all, or
        variables such as alpha,beta. With none, all nodes share them.
    groups
        A file of nodes and their groups; each group gets its own coefficients.
    exog
        A file of covariates of the mean. May be repeated.
    exog_variance
        A file of covariates of the variance. May be repeated.
    memory
        Add moving averages of past squares to the variance, at the default half-lives for daily returns.
    half_lives
        The memory's half-lives in periods, as 5,25. A model file can give each source its own.
    season
        An effect of each season on the mean: weekday, month, quarter, "time of day", or a cycle's length
        in periods.
    season_variance
        The same for the variance.
    market_mean
        Add the average of all other nodes to the mean, at the lags of -p, or else at lag 1.
    market_lags
        Add that average at lags of its own: their number, or a list as for -p.
    hold_back
        The number of periods at the start that serve only as lags.
    """

    model: str | None = None
    p: Annotated[str | None, Parameter(name="-p")] = None
    q: Annotated[str | None, Parameter(name="-q")] = None
    mean_order: str | None = None
    stages: str | None = None
    errors: Literal["normal", "t"] | None = None
    copula: bool | None = None
    intercept: Literal["none", "common", "node"] | None = None
    omega: Literal["common", "node"] | None = None
    varying: str | None = None
    groups: Path | None = None
    exog: Repeated = ()
    exog_variance: Repeated = ()
    memory: bool | None = None
    half_lives: str | None = None
    season: str | None = None
    season_variance: str | None = None
    market_mean: bool | None = None
    market_lags: str | None = None
    hold_back: int | None = None

    def options(self, links: Links) -> dict[str, Any]:
        """Return the arguments for `NDAR`."""
        mean_order = self.mean_order and order_of(self.mean_order, "--mean-order")
        intercept = {"none": False, "common": True}.get(self.intercept or "", self.intercept)
        parsed = {
            "p": _numbers(self.p, "-p"),
            "q": _numbers(self.q, "-q"),
            "mean_order": mean_order,
            "stages": _numbers(self.stages, "--stages"),
            "intercept": intercept,
            "varying": _names(self.varying),
            "season": _cycle(self.season),
            "season_variance": _cycle(self.season_variance),
            "memory": self._memory(),
            "half_lives": None,
            "market_mean": self._market_mean(),
            "market_lags": None,
        }
        chosen = given(**vars(self) | parsed | {"model": None}, isolated=links.isolated)
        return (ndar.read_model(self.model).options if self.model else {}) | chosen

    def network(self, data: Data, links: Links) -> Any:
        """Return the network of the command line, or else the model file's networks, or None."""
        network = links.read(data)
        if network is None and self.model:
            network = ndar.read_model(self.model).networks or None
        if network is None and self.options(links).get("p", 1):
            raise NDARError("Give a network with --network FILE, or -p 0 for a model without one.")
        return network

    def _memory(self) -> bool | list[float] | None:
        if self.half_lives is None:
            return self.memory
        if self.memory is False:
            raise NDARError("--no-memory and --half-lives contradict each other. Leave one out.")
        try:
            return [float(each) for each in self.half_lives.rstrip(",").split(",")]
        except ValueError as error:
            raise NDARError(
                f"--half-lives takes numbers written as 5,25 and not {self.half_lives!r}."
            ) from error

    def _market_mean(self) -> Any:
        if self.market_lags is None:
            return self.market_mean
        if self.market_mean is False:
            raise NDARError(
                "--no-market-mean and --market-lags contradict each other. Leave one out."
            )
        return _numbers(self.market_lags, "--market-lags")

    def saved(self, path: Path, links: Links) -> Any:
        """Return a saved result, and refuse options that it would ignore."""
        if (links, self) != (Links(), Model()):
            raise NDARError("A saved result has its own model. Leave out the options for one.")
        return ndar.load(path)

    def build(self, path: Path, data: Data, links: Links) -> Any:
        """Read the files and return the model."""
        options, network = self.options(links), self.network(data, links)
        return ndar.NDAR(data.read(path), network, **options)


@Parameter(name="*", group="Sampling")
@dataclass(frozen=True)
class Sampling:
    """How to sample.

    Parameters
    ----------
    draws
        The number of draws to keep in each chain (1,000 unless given).
    tune
        The number of steps to discard at the start of each chain.
    chains
        The number of chains (4 unless given).
    cores
        The most threads to use.
    sampler
        nuts always runs NUTS; auto uses a faster exact sampler where that is safe.
    target_accept
        The acceptance rate that NUTS aims for. Raise it towards 1 if there are divergences.
    seed
        The random seed.
    quiet
        Show no progress bar.
    """

    draws: int | None = None
    tune: int | None = None
    chains: int | None = None
    cores: int | None = None
    sampler: Literal["auto", "nuts"] | None = None
    target_accept: float | None = None
    seed: int | None = None
    quiet: Flag = False

    def options(self) -> dict[str, Any]:
        """Return the arguments for `NDAR.sample`."""
        renamed = {"seed": None, "quiet": None, "random_seed": self.seed}
        return given(**vars(self) | renamed, progressbar=not self.quiet)
