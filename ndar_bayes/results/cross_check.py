"""Comparing the PyMC model's mode and curvature with Newton's estimate and its sandwich errors."""

import numpy as np
import pandas as pd

from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.errors import NDARError, warn
from ndar_bayes.qmle.covariance import invert
from ndar_bayes.results.fit import Fit
from ndar_bayes.support.arrays import Array

# The two estimates agree if they differ by at most this many standard errors.
AGREEMENT = 0.01


def cross_check(newton: Fit, mode: Fit, information: Array, is_plain: bool) -> pd.DataFrame:
    """Tabulate two fits of one model, and minus the Hessian of the PyMC model at its mode."""
    likelihood, names = mode.estimate.likelihood, mode.params.index
    errors, notes = np.full(len(names), np.nan), []
    # The log-likelihood need not be concave in a parameter on the boundary, so retry without those.
    for free in (np.ones(len(names), bool), ~mode.estimate.on_boundary):
        try:
            errors[free] = np.sqrt(np.diag(invert(information[free][:, free], list(names[free]))))
            break
        except NDARError:
            notes = [
                "The curvature gives no standard error where the log-likelihood is not concave."
            ]
    if not is_plain:
        notes.append("The panel is too large for the plain graph, so MAP used Newton's gradient.")
    table = pd.DataFrame(
        {
            "newton": newton.params,
            "map": mode.params,
            "difference": (mode.params - newton.params) / newton.std_err,
            "se_sandwich": newton.std_err,
            "se_curvature": errors * likelihood.units,
        }
    )
    table["se_ratio"] = table["se_sandwich"] / table["se_curvature"]
    if (gap := table["difference"].abs().max()) <= AGREEMENT:
        verdict = f"MAP and Newton agree within {AGREEMENT} standard errors."
    else:
        verdict = (
            f"MAP and Newton differ by up to {gap:.2f} standard errors, so the likelihood is flat or "
            "has several local maxima. Prefer the fit with the higher log-likelihood, or lower the order."
        )
        warn("cross-check", verdict)
    ratio = "se_ratio is near 1 if the assumed error distribution is right; heavier tails raise it."
    title = f"{newton.name}: the PyMC model's MAP against Newton"
    formats = {"difference": 4, "se_ratio": 2}
    return NotedFrame.of(Summary(title, table, {}, [f"{verdict} {ratio}", *notes], formats))
