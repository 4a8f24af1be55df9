"""LOO and WAIC of posteriors and of users' traces, on the same points in the same order."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.scores import criteria
from ndar_bayes.bayes.traces.user_trace import Trace
from ndar_bayes.comparison.cells import cell_order
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.likelihood.dense import Design, Panel
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.doubts import Doubt


def predictive_columns(results: Mapping[str, Any], unit: str) -> dict[str, Any]:
    """Return the columns of a comparison's table that come from draws."""
    scores = _aligned_scores(results, unit)
    columns: dict[str, Any] = {}
    for kind in ("waic", "loo"):
        pointwise = np.array([each.elpd(kind) for each in scores])
        behind = pointwise[np.argmax(pointwise.sum(axis=1))] - pointwise
        columns[f"elpd_{kind}"] = pointwise.sum(axis=1)
        columns[f"{kind}_se"] = [each.standard_error(kind) for each in scores]
        columns[f"p_{kind}"] = [each.effective_parameters(kind) for each in scores]
        columns[f"{kind}_diff"] = behind.sum(axis=1)
        columns[f"{kind}_diff_se"] = [criteria.standard_error(row) for row in behind]
    columns["weight"] = criteria.stacking_weights(pointwise.T)
    columns["max_pareto_k"] = [np.fmax.reduce(each.pareto_k) for each in scores]
    columns["high_pareto_k"] = [each.unreliable("loo") for each in scores]
    return columns


def loo_leads(results: Mapping[str, Any], unit: str, name: str) -> dict[str, tuple[float, float]]:
    """Return one model's lead in LOO over each other one, with its standard error."""
    pointwise = (each.elpd("loo") for each in _aligned_scores(results, unit))
    scores = dict(zip(results, pointwise, strict=True))
    own = scores.pop(name)
    return {
        other: (np.sum(own - each), criteria.standard_error(own - each))
        for other, each in scores.items()
    }


def is_clear_lead(lead: float, error: float) -> bool:
    """Tell whether a lead in log score is clear. The standard error of a lead below 4 is unreliable."""
    return lead > 2.0 * error and lead > 4.0


def pareto_doubts(results: Mapping[str, Any], table: pd.DataFrame, unit: str) -> list[Doubt]:
    """Say in one message where LOO is unreliable. `results` are in the order of the table's rows."""
    if "high_pareto_k" not in table or not table["high_pareto_k"].any():
        return []
    models: dict[str, list[str]] = {}
    remedies: dict[str, str] = {}
    for (name, result), count in zip(results.items(), table["high_pareto_k"], strict=True):
        where = counted(count, unit)
        if count and isinstance(result, Posterior):
            run = result.estimate
            where += f" ({listing(criteria.unreliable_points(run.likelihood, run.scores(unit)))})"
            remedies[name] = criteria.pareto_remedy(run.likelihood, run.scores(unit))
        if count:
            models.setdefault(where, []).append(name)
    places = "; ".join(f"{where} under {' and '.join(names)}" for where, names in models.items())
    message = (
        f"Pareto k is too high for {places}. LOO and WAIC overstate a model's accuracy there. "
    )
    # The table is in order of rank, and the cause matters most for the best model.
    name, remedy = next(iter(remedies.items()), ("", "Check the model's fit at those points."))
    if len(set(remedies.values())) > 1:
        message += f"For {name}: "
    message += remedy
    return [Doubt("Pareto k", message, subject=["LOO"])]


def _aligned_scores(results: Mapping[str, Any], unit: str) -> list[criteria.Scores]:
    # Traces are read in the order of the first posterior's observations, or else of the first trace's.
    first = next((each for each in results.values() if isinstance(each, Posterior)), None)
    panel, found = None, []
    for name, result in results.items():
        if isinstance(result, Posterior):
            scores, model = result.estimate.scores(unit), result.model
        else:
            trace = Trace(result, f"The trace {name!r}")
            panel = panel or (Design(first.estimate.likelihood).panel if first else trace.panel)
            scores, model = _trace_scores(trace, panel, unit), first and first.model
        if unit == "observation" and model:
            scores = replace(scores, values=scores.values[cell_order(model)])
        found.append(scores)
    return found


def _trace_scores(trace: Trace, panel: Panel | None, unit: str) -> criteria.Scores:
    if panel is None or not trace.require_data(panel):
        raise NDARError(
            f"{trace.name} does not show which observations it predicts. Build its model with "
            "pymc_observed, and compare it with a posterior of this package."
        )
    densities = trace.log_likelihood(panel, unit)
    if densities is None:
        raise NDARError(
            f'{trace.name} has no log-likelihood of y by {unit}. Pass unit="{unit}" to pymc_observed, '
            "and call pm.compute_log_likelihood."
        )
    if not np.isfinite(densities).all():
        raise NDARError(f"{trace.name} has a log-likelihood that is not finite. Check its model.")
    return criteria.score_stored(densities, unit, trace.efficiency)
