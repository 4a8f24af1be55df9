"""The report's opening sentences, computed from the results."""

from ndar_bayes.comparison.compare import Comparison
from ndar_bayes.diagnostics.dependence import advice, safest_covariance
from ndar_bayes.diagnostics.placebo import network_verdicts
from ndar_bayes.diagnostics.verdicts import LEVEL, stated
from ndar_bayes.errors import NDARError
from ndar_bayes.results.fit import Fit


def findings(comparison: Comparison, fit: Fit) -> list[str]:
    """Say whether the network matters, and which intervals to trust."""
    return [
        *_network_effects(comparison),
        *_group_differences(fit),
        advice(fit.residual_checks, fit.estimate.covariances),
    ]


def _group_differences(fit: Fit) -> list[str]:
    if fit.model.problem.layout.groups is None:
        return []
    cov_type = safest_covariance(fit.estimate.covariances)
    try:
        value = fit.equality_test(cov_type=cov_type).pvalue
    except NDARError as error:
        return ["Differences between the groups were not tested. " + error.args[0]]
    outcome = "The data shows no clear difference between the groups"
    if value < LEVEL:
        outcome = "The groups' coefficients differ"
    return [f"{outcome} ({stated(value)}, {cov_type} covariance)."]


def networked(comparison: Comparison) -> str | None:
    """Name the best model that has network terms, if any has."""
    problems = {name: each.model.problem for name, each in comparison.models.items()}
    return next((name for name in problems if problems[name].specification.neighbours), None)


def _network_effects(comparison: Comparison) -> list[str]:
    if (name := networked(comparison)) is None:
        return ["No model here has network terms, so the network is not tested."]
    verdicts = network_verdicts(comparison.models[name].model.problem)
    if name == comparison.table.index[0]:
        return verdicts
    return [f"The best model has no network terms, so the network is tested in {name}.", *verdicts]
