"""The report's opening sentences, computed from the results."""

from ndar_bayes.comparison.compare import Comparison
from ndar_bayes.diagnostics.dependence import advice
from ndar_bayes.display import text
from ndar_bayes.errors import NDARError
from ndar_bayes.model.fit import Fit

_LEVEL = 0.05


def findings(comparison: Comparison, fit: Fit) -> list[str]:
    """Say which model wins, whether the network matters, and which intervals to trust."""
    return [
        comparison.verdict,
        _network_effect(comparison, "alpha", "mean"),
        _network_effect(comparison, "phi", "variance"),
        *_group_differences(fit),
        advice(fit.residual_checks, fit.estimate.covariances),
    ]


def _group_differences(fit: Fit) -> list[str]:
    if fit.model.problem.layout.groups is None:
        return []
    try:
        value = fit.equality_test(cov_type="clustered").pvalue
    except NDARError as error:
        return [f"Differences between the groups were not tested. {error}"]
    outcome = (
        "The groups' coefficients differ"
        if value < _LEVEL
        else "The data shows no clear difference between the groups"
    )
    return [f"{outcome} ({_p(value)}, clustered by period)."]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {text.p_value(value)}"


def _network_effect(comparison: Comparison, variable: str, part: str) -> str:
    """Test the variable in the best model that has it, under the covariance that always holds."""
    holders = [
        name
        for name, each in comparison.models.items()
        if variable in each.model.problem.layout.blocks
    ]
    if not holders:
        return f"No model here has network terms in the {part}, so that effect is not tested."
    model = comparison.models[holders[0]].model
    fit = Fit(model, model.problem.maximum, "newton", "sandwich")
    values = fit.params[fit.model.problem.layout.among(variable)]
    if fit.periods <= 2 * len(values):
        return f"There are too few periods to test whether the network matters in the {part}."
    robust, papers = (fit.wald_test(variable, kind).pvalue for kind in ("clustered", "sandwich"))
    size = (
        f"{values.index[0]} = {text.number(values.iloc[0])}"
        if len(values) == 1
        else f"{len(values)} {variable} terms"
    )
    if holders[0] != comparison.table.index[0]:
        size += f" in {holders[0]}, the best model that has any"
    evidence = f"({size}; {_p(robust)}, clustered by period)"
    if robust < _LEVEL:
        return f"The network matters in the {part} {evidence}."
    contrast = (
        f" The sandwich covariance, which ignores shared shocks, would claim one ({_p(papers)})."
        * (papers < _LEVEL)
    )
    return f"The data shows no clear network effect in the {part} {evidence}.{contrast}"
