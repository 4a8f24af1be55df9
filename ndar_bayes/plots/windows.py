"""Estimates on moving windows."""

from __future__ import annotations

from matplotlib.axes import Axes

from ndar_bayes.errors import NDARError, listing
from ndar_bayes.plots import style
from ndar_bayes.plots.series import time_axis
from ndar_bayes.results.rolling import Rolling


def rolling(result: Rolling, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one parameter's estimate in each window, with a band of 1.96 standard errors.

    The band holds for each window alone. Over many windows, a constant parameter is sometimes outside it.

    Parameters
    ----------
    result : Rolling
        From a model's `rolling`.
    parameter : str, optional
        A column of `result.params`, such as "phi[1]". By default it is the shared parameter or centre that
        moves most, relative to its standard error.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    style.require(result, Rolling, "the result of rolling()")
    table = result.summary().table
    if parameter is None:
        parameter = str(
            ((table["highest"] - table["lowest"]) / table["std_err"]).fillna(0.0).idxmax()
        )
    if parameter not in result.params:
        raise NDARError(
            f"There is no parameter {parameter!r}. Name one of {listing(table.index, 20)}."
        )
    values, reach = result.params[parameter], 1.96 * result.std_err[parameter]
    ax = style.prepare(ax, f"{style.plain(parameter)} in windows of {result.window:,} periods")
    times = time_axis(ax, values.index)
    ax.set_xlabel("The window's last period")
    style.band(ax, times, values - reach, values + reach, "95% interval")
    ax.plot(times, values, ".-" if len(values) <= 50 else "-", color=style.BLUE, label="estimate")
    if (values - reach).min() < 0.0 < (values + reach).max():
        ax.axhline(0.0, color=style.GREY, linewidth=0.8)
    ax.margins(y=0.15)
    style.legend(ax, loc="upper right", ncols=2)
    return ax
