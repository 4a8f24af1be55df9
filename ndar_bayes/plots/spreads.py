"""Figures of intervals and of posterior densities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ndar_bayes.comparison.uncertainty import COVARIANCES, require_pair
from ndar_bayes.diagnostics.dependence import safest_covariance
from ndar_bayes.display import text
from ndar_bayes.errors import NDARError
from ndar_bayes.plots import style
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES, OVER_TIME
from ndar_bayes.qmle.wald import selected
from ndar_bayes.results.common import common_estimates, with_centres
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.result import Result

_MOST_ROWS = 24
_LOOKS = {
    "classic": (style.GREY, "v"),
    "sandwich": (style.ORANGE, "s"),
    "clustered": (style.RED, "D"),
    OVER_TIME: (style.INK, "*"),
    "posterior": (style.SKY, "o"),
    "calibrated posterior": (style.BLUE, "^"),
}


def _kind(posterior: Posterior) -> str:
    return "calibrated posterior" if posterior.calibration else "posterior"


def _needs_over_time(fit: Fit) -> bool:
    return OVER_TIME in (fit.cov_type, safest_covariance(fit.estimate.covariances))


def require_kind(result: object, kind: type) -> None:
    """Refuse a fit where a posterior belongs, and the reverse."""
    style.require(result, kind, f"a {kind.__name__} first")


def one_parameter(result: Result, name: str | None) -> str:
    """Return the named parameter, or the first."""
    names = result.params.index
    found = names[:1] if name is None else names[selected(result.model.problem.layout, name)]
    if len(found) > 1:
        raise NDARError(f"{name} has several elements. Name one, such as {found[0]}.")
    return str(found[0])


def _chosen(fit: Fit, parameters: Sequence[str]) -> pd.Index:
    """Return the named parameters, with its centre for a varying coefficient that is named as a whole."""
    layout = fit.model.problem.layout
    marked = selected(layout, parameters)
    whole = marked[layout.pooled].all(axis=0)
    marked[layout.pooled[:, whole]] = False
    centres = np.array(layout.names_in_role("centre"), object)[whole]
    return pd.Index(layout.in_order([*fit.params.index[marked], *centres]))


def intervals(
    fit: Fit,
    *posteriors: Posterior,
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a forest plot of 95% intervals: classic, sandwich, clustered, and each posterior's.

    Each parameter is centred on its QMLE and measured in clustered standard errors, so that all share one
    axis. A cross marks where zero lies. Driscoll-Kraay intervals are added if the fit uses them, or if the
    scores are serially correlated.

    Parameters
    ----------
    fit : Fit
        The QMLE, with any covariance.
    *posteriors : Posterior
        Plain or calibrated posteriors, on the same data.
    parameters : list of str, optional
        Parameters such as "beta[2]", or whole variables such as "beta". By default the first 24 parameters
        that are not node-specific are shown. A varying coefficient is represented by its centre.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require_kind(fit, Fit)
    layout, shared = fit.model.problem.layout, common_estimates(fit).index
    names = shared[:_MOST_ROWS] if parameters is None else _chosen(fit, parameters)
    shown: list[tuple[str, str, Fit | Posterior]] = [
        (kind, kind, fit.with_covariance(kind)) for kind in COVARIANCES
    ]
    if not layout.law.independent:
        shown[1:] = [("sandwich = clustered", *shown[2][1:])]
    if _needs_over_time(fit):
        shown.append(("Driscoll-Kraay", OVER_TIME, fit.with_covariance(OVER_TIME, fit.bandwidth)))
    for posterior in posteriors:
        require_pair(fit, posterior)
        same = posterior.model.name == fit.model.name
        shown.append((_kind(posterior) if same else posterior.name, _kind(posterior), posterior))
    title = "95% intervals"
    if parameters is None and len(shared) > len(names):
        title += f", first {len(names)} parameters"
    size = (6.8, 1.5 + 0.1 * len(names) * (len(shown) + 1))
    ax = style.prepare(ax, title, "Distance from the QMLE, in clustered standard errors", size=size)
    clustered = with_centres(fit.with_covariance("clustered")).loc[names]
    centre, unit = clustered["estimate"], clustered["std_err"]
    rows, spare, used = np.arange(len(names)), [(style.GREEN, "P"), (style.PURPLE, "X")], set()
    for position, (label, kind, result) in enumerate(shown):
        colour, marker = spare[position % 2] if kind in used else _LOOKS[kind]
        used.add(kind)
        heights = rows + 0.8 * ((position + 0.5) / len(shown) - 0.5)
        ends = with_centres(result).reindex(names).sub(centre, axis=0).div(unit, axis=0)
        ax.hlines(heights, ends["lower"], ends["upper"], colour, linewidth=1.8)
        ax.plot(
            ends["estimate"], heights, marker, color=colour, markersize=4, label=style.plain(label)
        )
    left, right = ax.get_xlim()
    left, right = min(left, -3.0), max(right, 3.0)
    zero = (-centre / unit).to_numpy()
    near = (zero > left) & (zero < right)
    if near.any():
        ax.plot(zero[near], rows[near], "x", color=style.INK, markersize=7, label="zero")
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", zorder=0)
    ax.set_yticks(
        rows, [f"{style.plain(name)} = {text.number(value)}" for name, value in centre.items()]
    )
    ax.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
    style.legend(ax, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    return ax


def posterior_density(
    posterior: Posterior,
    parameter: str | None = None,
    fit: Fit | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of one parameter's posterior, with the normal densities of its QMLE.

    The densities use the sandwich and the clustered standard errors. Driscoll-Kraay's is added if the fit
    uses that covariance, or if the scores are serially correlated.

    Parameters
    ----------
    posterior : Posterior
        A plain or a calibrated posterior.
    parameter : str, optional
        The parameter to show, such as "alpha[1]"; by default the first.
    fit : Fit, optional
        The fit to compare with; by default the QMLE of the posterior's own model.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require_kind(posterior, Posterior)
    name, fit = one_parameter(posterior, parameter), fit or posterior.model.fit()
    require_pair(fit, posterior)
    ax = style.prepare(ax, style.plain(name), y="Density")
    kind, centre = _kind(posterior), fit.params[one_parameter(fit, name)]
    ax.hist(posterior.draws[name], 40, density=True, color=_LOOKS[kind][0], alpha=0.6, label=kind)
    curves = [(fit.with_covariance("sandwich"), "-"), (fit.with_covariance("clustered"), "--")]
    if _needs_over_time(fit):
        curves.append((fit.with_covariance(OVER_TIME, fit.bandwidth), ":"))
    for each, dashes in curves:
        error, cov_type = each.std_err[name], each.cov_type
        z = np.linspace(-3.3, 3.3, 200)
        heights = np.exp(-0.5 * z**2) / (error * np.sqrt(2.0 * np.pi))
        ax.plot(
            centre + error * z,
            heights,
            dashes,
            color=_LOOKS[cov_type][0],
            label=COVARIANCE_NAMES[cov_type],
        )
    ax.set_yticks([])
    ax.locator_params(axis="x", nbins=5)
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    style.legend(ax, loc="upper right")
    return ax
