"""The report's answer on which intervals to trust. It recommends none that failed its own checks."""

import pandas as pd

from ndar_bayes.diagnostics.dependence import needed_covariance
from ndar_bayes.errors import listing
from ndar_bayes.qmle.covariance import COVARIANCE_NAMES
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.caveats import failed_checks
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.wording import capitalised
from ndar_bayes.results.calibration_shifts import SHIFT


def intervals_finding(analysis: Analysis) -> Finding:
    """Answer from the residuals, the samplers' diagnostics and the widths."""
    kind = COVARIANCE_NAMES[analysis.covariance]
    verdict, sentences = _verdict(analysis)
    sentences += _biased_totals(analysis)
    if len(ratios := analysis.width_ratios[analysis.shared].dropna()):
        sentences.append(
            f"The {'calibrated' if analysis.calibrated else kind} intervals are {ratios.min():.2f} to "
            f"{ratios.max():.2f} times as wide as the plain ones, with a median of {ratios.median():.2f}."
        )
    sensitivity = analysis.sensitivity
    if isinstance(sensitivity, pd.DataFrame) and len(found := sensitivity.query("diagnosis != ''")):
        sentences.append(f"The posterior of {listing(found.index, 3)} is sensitive to the prior.")
    return Finding(verdict, sentences)


def _verdict(analysis: Analysis) -> tuple[str, list[str]]:
    fit, calibrated = analysis.fit, analysis.calibrated
    if any(doubt.is_failure for doubt in fit.estimate.doubts):
        return "Trust none of them.", []
    needed, reason = needed_covariance(fit.residual_checks, fit.estimate.covariances)
    plain_faults = failed_checks(analysis.plain.estimate)
    calibrated_faults = failed_checks(calibrated.estimate) if calibrated else ""
    shifts = [doubt for doubt in calibrated.doubts if doubt.kind == SHIFT] if calibrated else []

    usable = [f"the {COVARIANCE_NAMES[analysis.covariance]} intervals"]
    usable += ["the calibrated posterior"] * bool(calibrated and not (calibrated_faults or shifts))
    usable += ["the plain posterior"] * (needed == "classic" and not plain_faults)
    # The warnings on the fit or on its covariance are added to every finding that rests on them.
    is_qualified = fit.estimate.doubts or fit.estimate.interval_doubts(analysis.covariance)
    advice = f"{'Prefer' if is_qualified else 'Trust'} {' or '.join(usable)}"
    if len(usable) == 3 and not is_qualified:
        advice = "All three kinds can be used"

    reason, _, proviso = reason.partition(". ")
    lead = (
        capitalised(reason)
        if needed == "classic"
        else f"Do not trust the plain posterior: {reason}"
    )
    sentences = [f"{lead}."]
    if plain_faults:
        sentences.append(f"Sample again before you quote a posterior: its run had {plain_faults}.")
    elif calibrated_faults:
        sentences.append(f"Calibrate again: the run of this calibration had {calibrated_faults}.")
    if shifts:
        sentences.append("Calibration moves the posterior's centre, as the warnings below explain.")
    return f"{advice}.", sentences + [f"{proviso}."] * bool(proviso)


def _biased_totals(analysis: Analysis) -> list[str]:
    """Say if a memory biases the persistence, and quote the figure that is free of that."""
    bias, held_back = analysis.memory_bias, analysis.held_back_totals
    if bias is None:
        return []
    if held_back is None:
        return ["The memory terms and the persistence are biased, and no interval holds for them."]
    refit = f"The memory's start biases its terms, and without the first {bias.hold_back:,} periods"
    if analysis.problem.layout.groups is not None:
        return [f"{refit} their totals are as shown under Sources of variance."]
    total, error = held_back.loc["persistence"]
    return [
        f"{refit} the persistence is {total:.3f} with a standard error of {error:.3f}: quote that, "
        f"and not {analysis.totals.loc['persistence', 'total']:.3f}."
    ]
