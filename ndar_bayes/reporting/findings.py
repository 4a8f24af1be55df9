"""The report's opening: five questions, answered in plain words from the results."""

import pandas as pd

from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import NDARError, listing
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.failure_finding import failure_finding
from ndar_bayes.reporting.forecast_finding import forecast_finding
from ndar_bayes.reporting.model_finding import model_finding
from ndar_bayes.reporting.network_finding import network_finding


def findings(analysis: Analysis) -> dict[str, str]:
    """Return each question with its answer."""
    found = {
        "Which model?": model_finding(analysis),
        "Does this network matter?": network_finding(analysis),
        "How far can the intervals be trusted?": _intervals(analysis),
        "Where does the model fail?": failure_finding(analysis),
        "Does it forecast better than GARCH?": forecast_finding(analysis),
    }
    if analysis.problem.layout.groups is not None:
        found["Do the groups differ?"] = _groups(analysis)
    return found


def _intervals(analysis: Analysis) -> str:
    needed, reason = needed_covariance(
        analysis.fit.residual_checks, analysis.fit.estimate.covariances
    )
    kind, ratios = (
        COVARIANCE_NAMES[analysis.covariance],
        analysis.width_ratios[analysis.shared].dropna(),
    )
    trusted = f"the {kind} intervals" + " or the calibrated posterior" * bool(analysis.calibrated)
    sentences = [f"Trust {trusted}, not the plain posterior: {reason}."]
    if needed == "classic":
        sentences = [f"All three kinds can be used: {reason}."]
    if len(ratios):
        sentences.append(
            f"The {'calibrated' if analysis.calibrated else kind} intervals are {ratios.min():.2f} to "
            f"{ratios.max():.2f} times as wide as the plain ones, with a median of {ratios.median():.2f}."
        )
    sentences += _biased_totals(analysis)
    if analysis.chosen.doubts:
        sentences.append("None of them allows for the doubts below.")
    sensitivity = analysis.sensitivity
    if isinstance(sensitivity, pd.DataFrame) and len(
        swayed := sensitivity.query("diagnosis != ''")
    ):
        sentences.append(f"The priors sway {listing(swayed.index, 3)}.")
    return " ".join(sentences)


def _biased_totals(analysis: Analysis) -> list[str]:
    """Say if a memory biases the persistence, and quote the figure that is free of that."""
    bias, held_back = analysis.memory_bias, analysis.held_back_totals
    if bias is None:
        return []
    if held_back is None:
        return ["The memory terms and the persistence are biased, and no interval holds for them."]
    refit = (
        f"The start of the memory biases its terms. Without the first {bias.hold_back:,} periods"
    )
    if analysis.problem.layout.groups is not None:
        return [f"{refit}, their totals are as shown under Sources of variance."]
    total, error = held_back.loc["persistence"]
    return [
        f"{refit}, the persistence is {total:.3f} with a standard error of {error:.3f}: quote that, "
        f"and not {analysis.fit.persistence:.3f}."
    ]


def _groups(analysis: Analysis) -> str:
    try:
        value = analysis.fit.equality_test(cov_type=analysis.covariance).pvalue
    except NDARError as error:
        return "This was not tested. " + error.args[0]
    answer = (
        "Yes, their coefficients differ" if value < LEVEL else "The data shows no clear difference"
    )
    return f"{answer} ({stated(value)}, {COVARIANCE_NAMES[analysis.covariance]} covariance)."
