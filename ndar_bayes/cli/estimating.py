"""`ndar check`, `fit`, `placebo`, `sample`, `select` and `show`."""

from pathlib import Path
from typing import Any, Literal

import ndar_bayes as ndar
from ndar_bayes.cli.options import Data, Flag, Links, Model, Panel, Sampling, given, is_saved
from ndar_bayes.cli.output import Output, as_json, check_destination
from ndar_bayes.cli.studies import Workers
from ndar_bayes.errors import NDARError

CovType = Literal["sandwich", "classic", "robust", "clustered", "driscoll-kraay"]


def check(
    path: Panel, /, *, data: Data = Data(), links: Links = Links(), output: Output = Output()
) -> None:
    """Look for gaps, stale series, splits, unequal scales, levels and cycles. Nothing is changed.

    For example:

    ```
    ndar check prices.csv --transform log-return -n sectors.csv
    ```
    """
    output.check()
    result = ndar.check_data(data.read(path), links.read(data), **given(isolated=links.isolated))
    output.deliver(result, passed=result.passed, nodes=result.nodes.rename_axis("node"))


def fit(
    path: Panel,
    /,
    *,
    method: Literal["newton", "map"] = "newton",
    cov_type: CovType = "sandwich",
    bandwidth: int | None = None,
    node_rows: Flag = False,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    output: Output = Output(),
) -> None:
    """Estimate by quasi-maximum likelihood.

    For example, with one lag of the neighbours and three of the node itself:

    ```
    ndar fit returns.csv -n sectors.csv -p 1 -q 3 --cov-type clustered
    ```

    Parameters
    ----------
    method
        newton maximises the likelihood directly; map finds the mode of the PyMC model under flat priors.
    cov_type
        The covariance of the estimates. clustered is valid when nodes share shocks, and driscoll-kraay
        also when the scores are correlated over time.
    bandwidth
        The number of lags over which driscoll-kraay allows for correlation; by default it is chosen
        from the data.
    node_rows
        Print a row for each node's own parameters, in place of their range.
    """
    output.check(".nc")
    _deliver(model.build(path, data, links).fit(method, cov_type, bandwidth), output, node_rows)


def placebo(
    path: Path,
    /,
    *,
    shuffles: int = 199,
    within: Path | None = None,
    only: str | None = None,
    seed: int | None = None,
    plot: Path | None = None,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    workers: Workers = Workers(),
    output: Output = Output(),
) -> None:
    """Test whether the network fits better than copies of it with shuffled node labels.

    For example:

    ```
    ndar placebo returns.csv -n sectors.csv --errors t --memory
    ```

    Parameters
    ----------
    path
        The panel, or a saved result.
    shuffles
        How many shuffled networks to fit.
    within
        A file of nodes and their groups. Labels are shuffled only inside groups.
    only
        Of several networks, shuffle the one of this name and keep the others.
    seed
        The random seed.
    plot
        Also draw the gains, in this .png, .svg or .pdf file.
    """
    output.check()
    if plot is not None:
        check_destination(plot, (".png", ".svg", ".pdf"))
    built = model.saved(path, links).model if is_saved(path) else model.build(path, data, links)
    test = built.fit().placebo_test(
        shuffles, within=within, network=only, random_seed=seed, **vars(workers)
    )
    if plot is not None:
        from matplotlib.figure import Figure

        from ndar_bayes.plots import style

        figure = Figure((6.4, 3.8), layout="constrained")
        ndar.plots.placebo(test, ax=figure.subplots())
        style.save(figure, plot)
    output.deliver(test, pvalue=test.pvalue, random_seed=test.random_seed)


def sample(
    path: Panel,
    /,
    *,
    calibrate: Flag = False,
    cov_type: CovType | None = None,
    bandwidth: int | None = None,
    node_rows: Flag = False,
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    sampling: Sampling = Sampling(),
    output: Output = Output(),
) -> None:
    """Sample the posterior.

    For example, saving the posterior for later commands:

    ```
    ndar sample returns.csv -n sectors.csv --calibrate -o posterior.nc
    ```

    Parameters
    ----------
    calibrate
        Match the posterior's spread to the clustered covariance.
    cov_type
        Calibrate the posterior to this covariance instead.
    bandwidth
        As for `ndar fit`.
    node_rows
        Print a row for each node's own parameters, in place of their range.
    """
    output.check(".nc")
    posterior = model.build(path, data, links).sample(**sampling.options())
    chosen = given(cov_type=cov_type, bandwidth=bandwidth)
    _deliver(posterior.calibrate(**chosen) if calibrate or chosen else posterior, output, node_rows)


def select(
    path: Panel,
    /,
    *,
    max_order: int = 5,
    criterion: Literal["bic", "robust-bic"] = "bic",
    data: Data = Data(),
    links: Links = Links(),
    model: Model = Model(),
    output: Output = Output(),
) -> None:
    """Select the order by BIC, with every order fitted to the same observations.

    For example:

    ```
    ndar select returns.csv -n sectors.csv --errors t --common-shock
    ```

    Parameters
    ----------
    max_order
        The largest p and q.
    criterion
        bic tends to select too many lags under heavy tails or shared shocks; robust-bic corrects for that.
    """
    output.check()
    if model.q is not None or model.p not in (None, "0"):
        raise NDARError("select chooses -p and -q itself. Set --max-order.")
    options = {
        name: value for name, value in model.options(links).items() if name not in ("p", "q")
    }
    largest = (0 if model.p == "0" else max_order, max_order)
    network = model.network(data, links)
    result = ndar.select_order(data.read(path), network, largest, criterion=criterion, **options)
    output.deliver(result, order=result.order)


def show(path: Path, /, *, node_rows: Flag = False, output: Output = Output()) -> None:
    """Print a saved fit or posterior.

    For example, as a LaTeX table:

    ```
    ndar show posterior.nc -o table.tex
    ```

    Parameters
    ----------
    path
        A file from --output FILE.nc or from save().
    node_rows
        Print a row for each node's own parameters, in place of their range.
    """
    output.check(".nc")
    _deliver(ndar.load(path), output, node_rows)


def _deliver(result: Any, output: Output, node_rows: bool) -> None:
    from ndar_bayes.results.description import with_node_rows

    names: tuple[str, ...] = ("sampler", "random_seed", "calibration")
    if isinstance(result, ndar.Fit):
        names = ("loglikelihood", "aic", "bic", "converged", "cov_type", "bandwidth")
    details = {name: getattr(result, name) for name in ("nobs", "periods", *names)}
    details = {"order": result.model.order, "params": result.params.to_dict(), **details}
    summary, layout = result.summary(), result.model.problem.layout
    printed = with_node_rows(summary, layout, result.params, node_rows)
    output.write(result, printed if node_rows else summary, details)
    print(as_json(summary, **details) if output.json else printed)
