"""Estimates and their uncertainty, side by side."""

from collections.abc import Mapping

import pandas as pd

from ndar_bayes.comparison.cells import require_same_cells
from ndar_bayes.comparison.compare import named
from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.display import text
from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.doubts import by_model, distinct
from ndar_bayes.equations.layout import Block
from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES, OVER_TIME, described
from ndar_bayes.results.estimated import Estimated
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
        `sandwich_over_posterior`, `clustered_over_posterior` and `clustered_over_sandwich`; then
        `se_driscoll_kraay`, `driscoll_kraay_lower` and `driscoll_kraay_upper`.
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
    over_time = fit.with_covariance(OVER_TIME, fit.bandwidth)
    later = {"se_driscoll_kraay": over_time.std_err}
    later |= {f"driscoll_kraay_{side}": ends for side, ends in over_time.conf_int(alpha).items()}
    table = pd.concat(columns | ratios | later, axis=1, sort=False)
    widths[OVER_TIME] = later["driscoll_kraay_upper"] - later["driscoll_kraay_lower"]
    sentence = _advice(fit, posterior, widths)
    facts = {
        "Fit": fit.model.name,
        "Posterior": posterior.name,
        "Intervals": f"{100 * (1 - alpha):g}%",
    }
    notes = [*distinct(fit.doubts + posterior.doubts), sentence]
    title = "Frequentist and Bayesian uncertainty"
    frame = NotedFrame.of(Summary(title, table, facts, notes, dict.fromkeys(ratios, 2)))
    frame.attrs["advice"] = sentence
    return frame


def _advice(fit: Fit, posterior: Posterior, widths: dict[str, pd.Series]) -> str:
    """Say which intervals to trust, with a ratio of the widths that the table shows."""
    needed, reason = needed_covariance(fit.residual_checks, fit.estimate.covariances)
    if any(doubt.is_failure for doubt in fit.doubts):
        return "Trust none of these intervals: the estimation failed."
    if set(posterior.doubts) - set(fit.doubts):
        trusted = COVARIANCE_NAMES[needed]
        return f"Trust the {trusted} intervals: {reason}. The posterior has warnings of its own."
    if needed == "classic":
        return f"Trust any of these intervals: {reason}. Near a boundary, prefer the posterior."
    rival = "classic" if posterior.calibration else "posterior"
    shared = fit.params.index[fit.model.problem.layout.shared]
    ratios = (widths[needed] / widths[rival])[shared].fillna(0.0)
    return (
        f"Trust the {COVARIANCE_NAMES[needed]} intervals, or the posterior calibrated to them: {reason}. "
        f"They are up to {ratios.max():.2f} times as wide as the {rival} intervals ({ratios.idxmax()})."
    )


def _place(block: Block) -> tuple[tuple[int, int], str]:
    """Order the variables of several models as each model orders its own, with the law's last."""
    return block.term.rank if block.term else (3, 0), block.name


def estimates_table(results: Mapping[str, Fit | Posterior], title: str = "Estimates") -> Summary:
    """Tabulate estimate (standard error) and p-value for several fits, which may be of any data.

    Parameters
    ----------
    results : dict
        Fits by name. A posterior gives its mean (standard deviation).
    title : str

    Returns
    -------
    Summary
        Its `table` holds the numbers, parameters x (name, quantity).
    """
    numbers, shown, notes = {}, {}, []
    results_by_name = named(results, (Estimated,), "Pass fits or posteriors.")
    for name, result in results_by_name.items():
        pairs = zip(result.params, result.std_err, strict=True)
        cells = pd.Series(
            [f"{text.number(a)} ({text.number(b)})" for a, b in pairs], result.params.index
        )
        numbers[name, "estimate"], numbers[name, "std_err"] = result.params, result.std_err
        if isinstance(result, Fit):
            shown[name, "estimate (s.e.)"] = cells
            numbers[name, "p_value"] = result.pvalues
            shown[name, "p-value"] = result.pvalues.map(text.p_value)
            kind = described(result.cov_type, result.bandwidth)
        else:
            shown[name, "mean (sd)"] = cells
            kind = "calibrated posterior" if result.calibration else "posterior"
        remark = (
            "; these errors are too small for the data, see its summary" if result.notices else ""
        )
        notes.append(
            f"{name}: {len(result.model.network):,} nodes, {result.periods:,} periods, {kind}{remark}."
        )
    table = pd.concat(numbers, axis=1, sort=False)
    layouts = [result.model.problem.layout for result in results_by_name.values()]
    blocks = [block for layout in layouts for block in layout.blocks.values()]
    places = {name: _place(block) for block in blocks for name in block.names}
    table = table.loc[sorted(table.index, key=places.__getitem__)]
    display = pd.concat(shown, axis=1, sort=False).reindex(table.index).fillna("")
    doubts = by_model({name: result.estimate.doubts for name, result in results_by_name.items()})
    return Summary(title, table, {}, [" ".join(notes), *doubts], dict.fromkeys(shown, str), display)
