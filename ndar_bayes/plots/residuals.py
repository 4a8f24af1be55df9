"""Figures of the residuals."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from ndar_bayes.model.result import Result
from ndar_bayes.plots import style


def residual_qq(result: Result, ax: Axes | None = None) -> Axes:
    """Plot the standardised residuals against the quantiles of the model's own law.

    Of a large panel, every extreme residual is drawn, and a thinning share towards the centre.

    Parameters
    ----------
    result : Fit or Posterior
    ax : Axes, optional
    """
    values = result.std_resid.to_numpy()
    values = np.sort(values[~np.isnan(values)])
    half = np.unique(np.geomspace(1, (len(values) + 1) // 2, 250).astype(int)) - 1
    picked = np.union1d(half, len(values) - 1 - half)
    chances, nu = (picked + 0.5) / len(values), result.params.get("nu")
    expected = (
        special.ndtri(chances) if nu is None else special.stdtrit(nu, chances) * np.sqrt(1 - 2 / nu)
    )
    law = "Normal" if nu is None else f"Student-t ({nu:.1f})"
    ax = style.prepare(
        ax,
        style.titled("Residual quantiles", result),
        f"{law} quantile",
        "Standardised residual",
        (4.6, 4.0),
    )
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=style.GREY, linewidth=1.0)
    ax.plot(expected, values[picked], "o", color=style.BLUE, markersize=3)
    return ax
