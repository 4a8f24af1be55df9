"""Frequentist and Bayesian uncertainty side by side."""

import pandas as pd

from ndar_bayes.comparison.cells import require_same_cells
from ndar_bayes.diagnostics.dependence import advice
from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.errors import NDARError
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior

COVARIANCES = ("classic", "sandwich", "clustered")


def require_pair(fit: Fit, posterior: Posterior) -> None:
    """Refuse anything but a fit and a posterior of the same cells."""
    if not (isinstance(fit, Fit) and isinstance(posterior, Posterior)):
        raise NDARError("Pass a fit and then a posterior: model.fit() and model.sample().")
    require_same_cells({"fit": fit.model, "posterior": posterior.model})


def compare_uncertainty(fit: Fit, posterior: Posterior, alpha: float = 0.05) -> pd.DataFrame:
    """Set a fit's standard errors and intervals beside a posterior's, and say which to trust.

    Parameters
    ----------
    fit : Fit
    posterior : Posterior
        Of the same cells; plain or calibrated.
    alpha : float
        Intervals have level 1 - alpha.

    Returns
    -------
    DataFrame, one row a parameter
        `estimate` and `posterior_mean`; `se_classic`, `se_sandwich`, `se_clustered` and
        `posterior_sd`; `_lower` and `_upper` of each of the four; and the ratios of widths
        `sandwich_over_posterior`, `clustered_over_posterior` and `clustered_over_sandwich`.
        The sentence on which to trust is shown with it, and kept in `attrs["advice"]`.
    """
    require_pair(fit, posterior)
    fits = {name: fit.with_covariance(name) for name in COVARIANCES}
    columns = {"estimate": fit.params, "posterior_mean": posterior.params}
    columns |= {f"se_{name}": each.std_err for name, each in fits.items()}
    columns["posterior_sd"] = posterior.std_err
    intervals = {name: each.conf_int(alpha) for name, each in fits.items()} | {
        "posterior": posterior.conf_int(alpha)
    }
    columns |= {f"{name}_{side}": ends[side] for name, ends in intervals.items() for side in ends}
    widths = {name: ends["upper"] - ends["lower"] for name, ends in intervals.items()}
    pairs = (("sandwich", "posterior"), ("clustered", "posterior"), ("clustered", "sandwich"))
    ratios = {f"{top}_over_{bottom}": widths[top] / widths[bottom] for top, bottom in pairs}
    table = pd.concat(columns | ratios, axis=1, sort=False)
    sentence = advice(fit.residual_checks, fit.estimate.covariances)
    facts = {
        "Fit": fit.model.name,
        "Posterior": posterior.name,
        "Intervals": f"{100 * (1 - alpha):g}%",
    }
    frame = NotedFrame.of(
        Summary(
            "Frequentist and Bayesian uncertainty",
            table,
            facts,
            [*dict.fromkeys(fit.doubts + posterior.doubts), sentence],
            dict.fromkeys(ratios, 2),
        )
    )
    frame.attrs["advice"] = sentence
    return frame
