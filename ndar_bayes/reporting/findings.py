"""The report's opening sentences, computed from the results."""

from ndar_bayes.comparison.compare import Comparison
from ndar_bayes.diagnostics.dependence import advice
from ndar_bayes.display import text
from ndar_bayes.errors import NDARError
from ndar_bayes.results.fit import Fit

_LEVEL = 0.05


def findings(comparison: Comparison, fit: Fit) -> list[str]:
    """Say whether the network matters, and which intervals to trust."""
    return [
        _network_effect(comparison, "mean"),
        _network_effect(comparison, "variance"),
        *_group_differences(fit),
        advice(fit.residual_checks, fit.estimate.covariances),
    ]


def _group_differences(fit: Fit) -> list[str]:
    if fit.model.problem.layout.groups is None:
        return []
    try:
        value = fit.equality_test(cov_type="clustered").pvalue
    except NDARError as error:
        return ["Differences between the groups were not tested. " + error.args[0]]
    outcome = "The data shows no clear difference between the groups"
    if value < _LEVEL:
        outcome = "The groups' coefficients differ"
    return [f"{outcome} ({_p(value)}, clustered by period)."]


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {text.p_value(value)}"


def _network_effect(comparison: Comparison, part: str) -> str:
    """Test the network in the best model that has it, under the covariance that always holds."""
    holders = {
        name: marked
        for name, each in comparison.models.items()
        if (
            marked := each.model.problem.layout.where(
                lambda term: term.is_network and term.equation == part
            )
        ).any()
    }
    if not holders:
        return f"No model here has network terms in the {part}, so that effect is not tested."
    holder, marked = next(iter(holders.items()))
    model = comparison.models[holder].model
    fit = Fit(model, model.problem.maximum, "newton", "sandwich")
    values = fit.params[marked]
    if fit.periods <= 2 * len(values):
        return f"There are too few periods to test whether the network matters in the {part}."
    robust, papers = (
        fit.wald_test(list(values.index), kind).pvalue for kind in ("clustered", "sandwich")
    )
    variables = dict.fromkeys(name.partition("[")[0] for name in values.index)
    size = f"{len(values)} {' and '.join(variables)} terms"
    if len(values) == 1:
        size = f"{values.index[0]} = {text.number(values.iloc[0])}"
    if holder != comparison.table.index[0]:
        size += f" in {holder}, the best model that has any"
    evidence = f"({size}; {_p(robust)}, clustered by period)"
    if robust < _LEVEL:
        return f"The network matters in the {part} {evidence}."
    contrast = (
        f" The sandwich covariance, which ignores shared shocks, would claim one ({_p(papers)})."
        * (papers < _LEVEL)
    )
    return f"The data shows no clear network effect in the {part} {evidence}.{contrast}"
