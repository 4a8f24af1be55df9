"""Estimates and their uncertainty, side by side."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from ndar_bayes.comparison.cells import require_same_cells
from ndar_bayes.comparison.compare import named
from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.display import text
from ndar_bayes.display.summary import NotedFrame, Summary
from ndar_bayes.equations.layout import Block
from ndar_bayes.errors import NDARError
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES, OVER_TIME, described
from ndar_bayes.results.common import with_centres
from ndar_bayes.results.estimated import Estimated
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.doubts import by_model, distinct

COVARIANCES = ("classic", "sandwich", "clustered")
_SIDES = ("lower", "upper")


def require_pair(fit: Fit, posterior: Posterior) -> None:
    """Refuse anything but a fit and a posterior of the same observations."""
    if not (isinstance(fit, Fit) and isinstance(posterior, Posterior)):
        raise NDARError("Pass a fit and then a posterior: model.fit() and model.sample().")
    require_same_cells({"fit": fit.model, "posterior": posterior.model})


def compare_uncertainty(fit: Fit, posterior: Posterior, alpha: float = 0.05) -> pd.DataFrame:
    """Compare a fit's standard errors and intervals with a posterior's, and say which to trust.

    With B the inverse of the information matrix, the covariances of the fit are::

        classic           B
        sandwich          B M B, where M allows for errors that are not normal
        clustered         B M B, where M sums S[t] S[t]' over the periods' scores S[t]
        Driscoll-Kraay    as clustered, with the products of nearby periods' scores added to M

    A plain posterior takes the likelihood to be correct, as the classic covariance does. If the clustered
    intervals are much wider than its own, the posterior overstates the precision, which
    `Posterior.calibrate` corrects.

    Parameters
    ----------
    fit : Fit
        The result of `NDAR.fit`, with any `cov_type`.
    posterior : Posterior
        A plain or calibrated posterior, of the same observations as the fit.
    alpha : float, default 0.05
        The intervals have the level 1 - alpha.

    Returns
    -------
    DataFrame, parameters x columns
        A varying coefficient is represented by its centre. The ratios have no units, and the other
        columns are in the units of each parameter.

        - `estimate` and `posterior_mean`.
        - `se_classic`, `se_sandwich`, `se_clustered` and `posterior_sd`.
        - The ends of those four intervals, from `classic_lower` to `posterior_upper`.
        - The ratios of the intervals' widths: `sandwich_over_posterior`, `clustered_over_posterior` and
          `clustered_over_sandwich`.
        - `se_driscoll_kraay`, `driscoll_kraay_lower` and `driscoll_kraay_upper`.

        The advice on which intervals to trust is printed below the table, and kept in `attrs["advice"]`.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> data = ndar.simulate(network, params, 300, random_seed=0)
    >>> model = ndar.NDAR(data, network, p=1, q=1)
    >>> posterior = model.sample(500, random_seed=0, progressbar=False)
    >>> table = ndar.compare_uncertainty(model.fit(), posterior)
    >>> list(table.index)
    ['alpha[1]', 'beta[1]', 'omega', 'phi[1]', 'psi[1]']

    The simulated errors are normal and independent, so the two kinds of interval are about equally wide.

    >>> bool(table["sandwich_over_posterior"].between(0.7, 1.4).all())
    True
    """
    require_pair(fit, posterior)
    tables = {name: with_centres(fit.with_covariance(name), alpha) for name in COVARIANCES}
    tables["posterior"] = with_centres(posterior, alpha)
    columns = {
        "estimate": tables["classic"]["estimate"],
        "posterior_mean": tables["posterior"]["estimate"],
    }
    columns |= {f"se_{name}": tables[name]["std_err"] for name in COVARIANCES}
    columns["posterior_sd"] = tables["posterior"]["std_err"]
    columns |= {f"{name}_{side}": each[side] for name, each in tables.items() for side in _SIDES}
    tables[OVER_TIME] = over_time = with_centres(
        fit.with_covariance(OVER_TIME, fit.bandwidth), alpha
    )
    widths = {name: each["upper"] - each["lower"] for name, each in tables.items()}
    pairs = (("sandwich", "posterior"), ("clustered", "posterior"), ("clustered", "sandwich"))
    ratios = {f"{top}_over_{bottom}": widths[top] / widths[bottom] for top, bottom in pairs}
    later = {"se_driscoll_kraay": over_time["std_err"]}
    later |= {f"driscoll_kraay_{side}": over_time[side] for side in _SIDES}
    table = pd.concat(columns | ratios | later, axis=1, sort=False)
    table = table.drop(index=[*_pooled_names(fit), *_pooled_names(posterior)])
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


def _pooled_names(result: Estimated) -> pd.Index:
    """Name the nodes' values of the varying coefficients, for which their centres stand in a table."""
    return result.params.index[result.model.problem.layout.pooled.ravel()]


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
    shared = fit.model.problem.layout.common_names
    ratios = (widths[needed] / widths[rival])[shared].fillna(0.0)
    return (
        f"Trust the {COVARIANCE_NAMES[needed]} intervals, or the posterior calibrated to them: {reason}. "
        f"They are up to {ratios.max():.2f} times as wide as the {rival} intervals ({ratios.idxmax()})."
    )


def _place(block: Block) -> tuple[tuple[int, int], str]:
    """Order the variables of several models as each model orders its own, with nu and rho last."""
    return block.term.rank if block.term else (3, 0), block.name


def estimates_table(results: Mapping[str, Fit | Posterior], title: str = "Estimates") -> Summary:
    """Tabulate the estimates of several models side by side, as in a journal's regression table.

    Parameters
    ----------
    results : dict
        Fits or posteriors by name, which may be of different data. A fit shows its estimates, standard
        errors and p-values. A posterior shows its means and standard deviations. A varying coefficient is
        shown by its centre and its spread.
    title : str, default "Estimates"
        The table's heading.

    Returns
    -------
    Summary
        Its `table` holds the unrounded numbers, parameters x (name, quantity). The quantities are
        `estimate`, `std_err` and, for a fit, `p_value`.
    """
    numbers, shown, notes = {}, {}, []
    results_by_name = named(results, (Estimated,), "Pass fits or posteriors.")
    for name, result in results_by_name.items():
        rows, layout = with_centres(result, roles=("centre", "spread")), result.model.problem.layout
        rows = rows.drop(index=_pooled_names(result))
        errors = rows["std_err"].map(lambda error: f" ({text.number(error)})")
        # A fit's spread has an interval, but no standard error.
        errors[rows.index.isin(layout.names_in_role("spread")) & rows["std_err"].isna()] = ""
        cells = rows["estimate"].map(text.number) + errors
        numbers[name, "estimate"], numbers[name, "std_err"] = rows["estimate"], rows["std_err"]
        if isinstance(result, Fit):
            shown[name, "estimate (s.e.)"] = cells
            numbers[name, "p_value"] = rows["p_value"]
            shown[name, "p-value"] = rows["p_value"].map(text.p_value)
            kind = described(result.cov_type, result.bandwidth)
        else:
            shown[name, "mean (sd)"] = cells
            kind = "calibrated posterior" if result.calibration else "posterior"
        remark = "; these errors are too small for the data" if result.notices else ""
        notes.append(
            f"{name}: {len(result.model.network):,} nodes, {result.periods:,} periods, {kind}{remark}."
        )
    table = pd.concat(numbers, axis=1, sort=False)
    layouts = [result.model.problem.layout for result in results_by_name.values()]
    blocks = [block for layout in layouts for block in layout.blocks.values()]
    places = {
        name: _place(block)
        for block in blocks
        for each in (block, block.in_role("centre"), block.in_role("spread"))
        for name in each.names
    }
    table = table.loc[sorted(table.index, key=places.__getitem__)]
    display = pd.concat(shown, axis=1, sort=False).reindex(table.index).fillna("")
    doubts = by_model({name: result.estimate.doubts for name, result in results_by_name.items()})
    return Summary(title, table, {}, [" ".join(notes), *doubts], dict.fromkeys(shown, str), display)
