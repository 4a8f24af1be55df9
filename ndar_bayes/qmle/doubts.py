"""Warnings about an estimate. Every result that is built on the estimate repeats them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import may_be_daily
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.equations.averages import OWN
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import OWN_SQUARES, OWN_VALUES, VALUE, Source
from ndar_bayes.errors import counted, listing
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle.covariance import Covariances
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.qmle.peaks import NEAR_PEAK, SAME_HEIGHT
from ndar_bayes.support.advice import Advice, Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt, Gravity

# Under a true t distribution, the fitted variance is rarely further than this factor from the residuals'.
_VARIANCE_MISMATCH = 1.4
# A local maximum this far below the highest, in log-likelihood, holds next to none of the posterior.
_NEGLIGIBLE_PEAK = 7.0
# A residual beyond this many conditional standard deviations is not explained by the model's volatility.
_SURPRISE = 5.0
# A bias of this many standard errors lowers a 95% interval's coverage to 91%.
MATERIAL_BIAS = 0.6
# The slope in log omega is 0 at an ordinary boundary, and a half for each observation that has collapsed.
_COLLAPSING_SLOPE = 0.1
# Fewer zeros than this share are usual in returns, and explain nothing.
_NOTABLE_ZEROS = 0.05
# Two searches that reach one local maximum can differ by a few times the tolerance on its height.
_CLEARLY_LOWER = 10.0 * SAME_HEIGHT


def find_doubts(likelihood: Likelihood, optimum: Optimum, highest: Optimum) -> list[Doubt]:
    """List the warnings about `optimum`. `highest` is the highest maximum known, usually the same."""
    found = list(_failures(likelihood, optimum))
    if all(doubt.kind == "convergence" for doubt in found):
        found += _variance_mismatch(likelihood, optimum.point)
    if len(likelihood.regressors.dominant_cells):
        found += _dominance(likelihood, optimum, highest)
    return found


def incidental_bias(covariances: Covariances, cov_type: str) -> list[Doubt]:
    """Say if nodes' own parameters, from few periods each, bias the QMLE of the own lags.

    This is Nickell's (1981) bias. In simulation it is 0.7 sqrt(N / T) classic standard errors.
    """
    layout = covariances.likelihood.layout
    equations = {term.equation for term in layout.terms if term.by_node}
    own_lags = layout.where(
        lambda term: term.equation in equations and term.lag and not term.is_network
    )
    if not own_lags.any():
        return []
    biased = layout.common_of(own_lags) > 0
    nodes, names = len(layout.slots), np.array(layout.common_names)[biased]
    periods = covariances.likelihood.nobs / nodes
    classic = covariances.common_errors("classic") ** 2 - covariances.between_nodes
    ratios = np.sqrt(classic[biased]) / covariances.common_errors(cov_type)[biased]
    if (size := 0.7 * np.sqrt(nodes / periods) * np.median(ratios)) < MATERIAL_BIAS:
        return []
    message = (
        f"Each of the {nodes:,} nodes has its own parameters, estimated from {periods:,.0f} periods, so "
        f"{listing(names, 3)} are biased downwards by about {size:.1f} "
        "standard errors. Use more periods, or sample the posterior, which pools the nodes."
    )
    return [Doubt("incidental bias", message, subject=names)]


def jumping_averages(regressors: Regressors, layout: Layout) -> list[Doubt]:
    """Say if gaps move the mean's averages of levels by more than the levels themselves move.

    An average is over the observed nodes. Among unequal levels, it jumps whenever one is missing, and
    whenever the network changes.
    """
    observations = regressors.observations
    averages = {term.source.average for term in layout.terms[: layout.mean_terms] if term.source}
    is_steady = regressors.observed.all() and not observations.networks.changes
    if not observations.levels or is_steady or averages <= {OWN}:
        return []
    observed = regressors.observed
    means = regressors.own.sum(axis=1, keepdims=True) / np.maximum(
        observed.sum(axis=1, keepdims=True), 1
    )
    only_means = replace(observations, values=np.where(observed, means, np.nan), scale=1.0)
    sources = [Source(VALUE, average) for average in averages - {OWN}]
    of_means = Regressors(only_means, [OWN_VALUES, OWN_SQUARES, *sources])
    largest = 0.0
    for source, series in zip(sources, of_means.series[2:], strict=True):
        exists = of_means.exists(source) & observed
        deviations = pd.DataFrame(series[:, : exists.shape[1]]).where(exists).std(axis=1)
        largest = max(largest, deviations.fillna(0.0).max())
    if largest < 1.0:
        return []
    cause, remedy = "one is missing", ", or fill the gaps"
    if observations.networks.changes:
        cause, remedy = "the network changes", ""
    message = (
        f"The nodes' levels are unequal, so an average of them jumps when {cause}: for some nodes "
        f"by {largest:,.1f} times a typical change. Subtract each node's mean first{remedy}."
    )
    return [Doubt("jumping averages", message)]


def _failures(likelihood: Likelihood, optimum: Optimum) -> Iterator[Doubt]:
    layout, theta = likelihood.layout, optimum.point
    # Degrees of freedom at their upper limit only mean normal tails, which is no failure.
    at_limit = (theta <= layout.lowest) | ((theta >= layout.highest) & ~layout.tails)
    if not optimum.converged:
        yield Doubt(
            "convergence",
            f"The fit did not converge in {counted(optimum.iterations, 'iteration')}, so the "
            "estimates are not to be relied on. Look for extreme values or stale series, or "
            "lower the order.",
            subject=["the estimate"],
            gravity=Gravity.FAILURE,
        )
    if (floored := at_limit & layout.among(layout.baseline.name)).any():
        # An observation has collapsed if its variance and its residual both go to zero.
        slopes = theta * likelihood.value_and_gradient(theta)[1]
        if (collapsed := floored & (slopes < -_COLLAPSING_SLOPE)).any():
            yield Doubt(
                "unbounded",
                f"The likelihood has no maximum: it rises without limit as "
                f"{listing(np.array(layout.names)[collapsed])} falls to zero, so no estimate "
                f"is valid. {_zeros(likelihood)}Exact zeros, stale values or very unequal scales "
                "cause this. Treat such values as gaps, rescale, or use normal errors with one "
                "omega.",
                subject=[layout.baseline.name],
                gravity=Gravity.FAILURE,
            )
    for parameter in layout.law.parameters(len(layout.slots)):
        if at_limit[layout.blocks[parameter.name].start]:
            message = f"{parameter.at_limit} {_zeros(likelihood)}".strip()
            yield Doubt("limit", message, subject=[parameter.name], gravity=Gravity.FAILURE)


def _zeros(likelihood: Likelihood) -> str:
    share = np.mean(likelihood.observations.movements[likelihood.mask] == 0)
    subject = "changes" if likelihood.specification.levels else "values"
    return f"{share:.0%} of the {subject} are exactly zero. " if share >= _NOTABLE_ZEROS else ""


def _variance_mismatch(likelihood: Likelihood, theta: Array) -> Iterator[Doubt]:
    """Check a t distribution's variance, which is extrapolated from the middle of the data."""
    if not likelihood.law.marginal.heavy_tails:
        return
    squares = sum(np.sum(likelihood.standardised(part, theta)[0] ** 2) for part in likelihood.parts)
    ratio = likelihood.nobs / squares
    if 1.0 / _VARIANCE_MISMATCH < ratio < _VARIANCE_MISMATCH:
        return
    law = likelihood.layout.law_at(theta).marginal.label
    cause = (
        f"{_zeros(likelihood)}This happens when many residuals are near zero, which biases nu "
        "downwards. Treat stale values as gaps"
        if ratio > 1
        else "A few extreme values can cause this. Treat any that are errors as gaps"
    )
    yield Doubt(
        "variance",
        f"The fitted error distribution, {law}, has {ratio:.2g} times the variance of the residuals, "
        "so omega, phi, psi and forecasts of variance are off by the same factor. "
        f"{cause}, or use normal errors.",
        subject=likelihood.law.marginal.values,
    )


def _foreseen(likelihood: Likelihood, theta: Array) -> bool:
    """Tell whether the dominant observations are a burst of volatility that the model explains."""
    residual, variance = likelihood.moments(theta)
    at = tuple(likelihood.regressors.dominant_cells.T)
    return bool(np.all(np.abs(residual[at]) < _SURPRISE * np.sqrt(variance[at])))


def _dominance(likelihood: Likelihood, optimum: Optimum, highest: Optimum) -> Iterator[Doubt]:
    observations, cells = likelihood.observations, likelihood.regressors.dominant_cells
    shortfall = highest.value - optimum.value
    lead = min((highest.value - peak.value for peak in highest.lower_peaks), default=np.inf)
    if shortfall > _CLEARLY_LOWER:
        peaks = f" This estimate is {shortfall:,.1f} below the highest log-likelihood: fit again."
    elif lead < NEAR_PEAK:
        peaks = (
            f" A second local maximum of the log-likelihood is only {lead:.1f} lower. A fit's intervals "
            "and p-values allow for both, but its parameters' standard errors do not."
        )
    elif lead < _NEGLIGIBLE_PEAK:
        peaks = (
            f" A second local maximum of the log-likelihood is only {lead:.1f} lower, and the intervals "
            "do not allow for it."
        )
    elif likelihood.law.marginal.heavy_tails or (
        lead == np.inf and _foreseen(likelihood, optimum.point)
    ):
        # Such observations get little weight from t errors, and also from a large conditional variance.
        return
    else:
        peaks = " The likelihood has several local maxima; this is the highest found." * (
            lead < np.inf
        )
    squares = likelihood.regressors.squares
    share = squares[cells[:, 0], cells[:, 1]].sum() / squares.sum()
    names = listing(
        (
            f"{observations.values[node, period]:.3g} for {observations.nodes[node]} in period "
            f"{period_name(observations.periods[period])}"
            for node, period in cells
        ),
        3,
    )
    remedy = Message("as <it> does", it=Advice("max_jump", ..., "mask_jumps"))
    if not likelihood.law.marginal.heavy_tails:
        remedy += Message(", or use <errors>", errors="t")
    may_be_prices = may_be_daily(observations.periods) and not observations.levels
    mistakes = "errors and splits" if may_be_prices else "errors"
    found = (
        f"The estimates rest on {counted(len(cells), 'extreme value')} with {share:.0%} of the "
        f"data's sum of squares ({names}).{peaks} Treat {mistakes} as gaps, "
    )
    yield Doubt(
        "dominance", found + remedy + ".", subject=observations.nodes[np.unique(cells[:, 0])]
    )
