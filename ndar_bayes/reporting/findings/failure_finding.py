"""The report's answer on where the model fails: the worst failure, with its size and a remedy.

Failures are ranked by the log-likelihood that they cost per observation. To second order that is half the
score statistic over the number of observations (Rao 1948):

    autocorrelations r[k]        sum of r[k]^2 / 2
    skewness s, kurtosis 3 + k   s^2 / 12, k^2 / 48      (Jarque and Bera 1980)

A correlation r between all of N nodes costs -((N - 1) log(1 - r) + log(1 + (N - 1) r)) / (2 N).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ndar_bayes.diagnostics.law_checks import CORRELATION, SIZES
from ndar_bayes.diagnostics.verdicts import CLEAR, stated
from ndar_bayes.equations.specification import as_lags
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.wording import FEATURES, capitalised, joined
from ndar_bayes.support.advice import Advice, Message

# There are many checks, so each is held to a stricter level than a single test.
CHECK_LEVEL = 0.01
# What each measure of the residuals means if it is below, and if it is above, its value under the model.
_MISFITS = {
    CORRELATION: (
        "nodes move together less than the model assumes",
        "nodes move together more than the model allows",
    ),
    SIZES: (
        "large moves coincide less often than the model assumes",
        "large moves coincide more often than the model allows",
    ),
    "skewness": ("the residuals are skewed to the left", "the residuals are skewed to the right"),
    "kurtosis": (
        "the residuals have lighter tails than the model assumes",
        "the residuals have heavier tails than the model allows",
    ),
}


class _Failure(NamedTuple):
    cost: float
    fault: str
    size: str
    remedy: str
    # A shorter wording that similar faults share, so that they are listed once.
    brief: str = ""


def failure_finding(analysis: Analysis) -> Finding:
    """Answer from the checks of the residuals and of simulated panels."""
    verdict, sentences = "It passes the checks of its residuals.", _growth(analysis)
    if failures := sorted([*_autocorrelations(analysis), *_misfits(analysis)], reverse=True):
        worst, *others = failures
        verdict = capitalised(worst.fault) + "."
        sentences = [capitalised(worst.size) + ".", *sentences, worst.remedy]
        faults = (each.fault if each.brief in ("", worst.brief) else each.brief for each in others)
        if lesser := dict.fromkeys(faults):
            sentences.append(f"To a lesser degree, {'; '.join(lesser)}.")
    if len(missed := missed_features(analysis)):
        sizes = [
            f"{FEATURES[name]} ({row['median']:.3g}, where the data has {row['observed']:.3g})"
            for name, row in missed.iterrows()
        ]
        # With a worse failure named, the figures can wait for their table.
        named = joined([FEATURES[name] for name in missed.index] if failures else sizes)
        sentences.append(f"Simulated panels do not reproduce the data's {named}.")
    elif not failures:
        sentences.append("Panels that are simulated from it look like the data.")
    if isinstance(analysis.diagnostics, str):
        sentences.append(analysis.diagnostics)
    return Finding(verdict, sentences)


def missed_features(analysis: Analysis) -> pd.DataFrame:
    """Return the rows of the features that lie outside the range of the simulated panels."""
    return analysis.predictive.table.query("observed < lower or observed > upper")


def _growth(analysis: Analysis) -> list[str]:
    if (persistence := analysis.fit.persistence) <= 1:
        return []
    totals = analysis.totals
    rows = totals[totals.index.get_level_values("source") == "persistence"]
    if (rows["total"] - CLEAR * rows["std_err"] > 1).any():
        found = "which is above 1, so variance forecasts grow without bound"
    else:
        found = (
            "so its forecasts have no long-run level, though the excess over 1 is not significant"
        )
    return [f"Its variance has a persistence of {persistence:.3f}, {found}."]


def _autocorrelations(analysis: Analysis) -> Iterator[_Failure]:
    if isinstance(found := analysis.diagnostics, str):
        return
    for (series, past), p_value in found.table["p_value"].items():
        if not p_value < CHECK_LEVEL:
            continue
        correlations = found.autocorrelation["correlation"].sort_index().xs((series, past))
        lag = int(correlations.abs().idxmax())
        what = "residuals" if series == "residuals" else "squared residuals"
        whose = "a node's own" if past == "own" else "the neighbours'"
        yield _Failure(
            np.sum(correlations**2) / 2.0,
            f"{whose} past still predicts the {what}",
            f"the correlation is {correlations[lag]:.3f} at a lag of {counted(lag, 'period')} "
            f"(in a joint test of lags 1 to {correlations.index.max()}, {stated(p_value)})",
            _for_autocorrelation(analysis, series == "squares", past == "own", lag),
            f"the {what} are also autocorrelated",
        )


def _for_autocorrelation(analysis: Analysis, of_squares: bool, is_own: bool, lag: int) -> Message:
    specification = analysis.problem.specification
    if of_squares and not specification.longest_half_life:
        return Message("Try <memory>.", memory=True)
    if of_squares and not is_own and not specification.market:
        return Message("Try <market>.", market=True)
    option = "q" if is_own else "p"
    if lag not in (lags := as_lags(specification.options[option], option)):
        wanted = sorted([*lags, lag])
        # On the command line a lone number would mean all the lags up to it.
        typed = ",".join(map(str, wanted)) + "," * (not lags and lag > 1)
        return Message("Try <it> for that lag.", it=Advice(option, typed, f"{option}={wanted}"))
    equation, other = ("variance", "mean") if of_squares else ("mean", "variance")
    varying = {term.equation for term in analysis.problem.layout.terms if term.pooled}
    if equation in varying:
        return Message(
            "The model has that lag for each node, so its coefficient may change over time."
        )
    return Message(
        "The model has that lag, but its coefficient may differ between nodes: try <varying>.",
        varying="all" if other in varying else equation,
    )


def _misfits(analysis: Analysis) -> Iterator[_Failure]:
    checks, nodes = analysis.law_checks, len(analysis.problem.observations.nodes)
    for measure, row in checks[checks["p_value"] < CHECK_LEVEL].iterrows():
        name = "mean correlation" if measure == CORRELATION else str(measure)
        yield _Failure(
            _cost(str(measure), row["value"] - row["null"], nodes),
            _MISFITS[str(measure)][int(row["z"] > 0)],
            f"the {name} is {row['value']:.2f}, against {row['null']:.2f} ({stated(row['p_value'])})",
            _for_misfit(analysis, str(measure), row["z"] > 0),
        )


def _cost(measure: str, excess: float, nodes: int) -> float:
    if measure in ("skewness", "kurtosis"):
        return excess**2 / (12.0 if measure == "skewness" else 48.0)
    size, others = min(abs(excess), 0.99), nodes - 1
    return float(-(others * np.log1p(-size) + np.log1p(others * size)) / (2.0 * nodes))


def _for_misfit(analysis: Analysis, measure: str, is_above: bool) -> Message:
    law = analysis.problem.layout.law
    if measure in (CORRELATION, SIZES):
        if law.independent:
            return Message("Try <copula>.", copula=True)
        return Message("Try <copula> with <common_shock>.", copula=True, common_shock=False)
    if measure == "kurtosis" and is_above and not law.marginal.heavy_tails:
        return Message("Try <errors>.", errors="t")
    return Message("For forecasts of the tails, use <innovations>.", innovations="bootstrap")
