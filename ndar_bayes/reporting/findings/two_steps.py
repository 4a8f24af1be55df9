"""Explain how a network can improve the nodes' equations and still lower the joint likelihood."""

import numpy as np

from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.diagnostics.verdicts import CORRELATION
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.reporting.analysis import Analysis

_MOST_PAIRS_NAMED = 3


def disagreement(analysis: Analysis) -> list[str]:
    """Explain why a network scores worse, if the selected model has it or the placebo test supports it."""
    chosen = analysis.problem
    for posterior in analysis.comparison.models.values():
        other = posterior.model.problem
        if _is_restriction(other, chosen):
            return _explained(chosen, other)
        if _is_restriction(chosen, other) and analysis.supported_parts - {CORRELATION}:
            return _explained(other, chosen)
    return []


def _is_restriction(plain: Problem, linked: Problem) -> bool:
    specification = linked.specification
    if not specification.neighbours:
        return False
    return specification.without_network().name == plain.specification.name


def _explained(linked: Problem, plain: Problem) -> list[str]:
    if linked.second_step is None or plain.second_step is None:
        return []
    gain = linked.maximum.loglikelihood - plain.maximum.loglikelihood
    loss = plain.second_step.loglikelihood - linked.second_step.loglikelihood
    if not 0 < gain < loss:
        return []
    sentences = [
        f"The network raises the log-likelihood of the nodes' equations by {gain:,.1f} but lowers the "
        f"copula's by {loss:,.1f}, and LOO and BIC count both.",
        "The network's terms are estimated as if the nodes were independent, so they can give different "
        "forecasts to nodes that are almost perfectly correlated.",
    ]
    if pairs := _mostly_identical(linked.second_step):
        sentences.append(f"Some pairs have identical values in most periods: {', '.join(pairs)}.")
    sentences.append(
        "The model with the network fits single nodes better, and the one without it fits their joint "
        "distribution better."
    )
    return sentences


def _mostly_identical(step: SecondStep) -> list[str]:
    """Describe the pairs that are equal in most periods, except copies, which the copula leaves out."""
    observations = step.likelihood.observations
    counted = [node for node in range(len(observations.nodes)) if node not in step.copies]
    values, nodes = observations.values[counted], observations.nodes[counted]
    observed, found = ~np.isnan(values), []
    for first in range(len(nodes)):
        shared = np.sum(observed[first] & observed[first + 1 :], axis=1)
        shares = np.sum(values[first] == values[first + 1 :], axis=1) / np.maximum(shared, 1)
        for at in np.flatnonzero(shares > 0.5):
            found.append((shares[at], f"{nodes[first]} and {nodes[first + 1 + at]}"))
    closest = sorted(found, reverse=True)[:_MOST_PAIRS_NAMED]
    return [f"{pair} ({share:.0%})" for share, pair in closest]
