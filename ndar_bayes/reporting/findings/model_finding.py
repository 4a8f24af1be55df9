"""The report's answer on which model: what it says in words, and how it was chosen.

A term or a kind of dependence is mentioned only if one of its estimates is significant at 5%.
"""

from functools import cache

import numpy as np

from ndar_bayes.comparison.model_search import ModelSelection
from ndar_bayes.comparison.scoring import is_clear_lead, loo_leads
from ndar_bayes.copula import components
from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.diagnostics.verdicts import CLEAR, LEVEL
from ndar_bayes.display import text
from ndar_bayes.equations.terms import Term, source_name
from ndar_bayes.errors import counted
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.two_steps import disagreement
from ndar_bayes.reporting.wording import joined

_OWNERS = {"beta": "its own", "alpha": "its neighbours'"}
_MOVERS = {"own": "the node itself", "network": "its neighbours", "market": "all other nodes"}
_FALLS = {"leverage": "its own falls", "market_leverage": "falls of all other nodes"}


def model_finding(analysis: Analysis) -> str:
    """Describe the selected model, and its standing among the others."""
    terms = _clear_terms(analysis)
    mean, variance = (
        [each for each in terms if each.equation == name] for name in ("mean", "variance")
    )
    sentences = [
        f"In the selected model, a node's expected value {_mean(analysis, mean)}.",
        f"Its variance {_variance(analysis, variance)}.",
        f"Innovations are {_surprises(analysis)}.",
    ]
    if analysis.problem.layout.groups is not None:
        sentences.append("Each group of nodes has coefficients of its own.")
    return " ".join([*sentences, f"The tables call it {analysis.name}.", *_standing(analysis)])


def _clear_terms(analysis: Analysis) -> list[Term]:
    """Return the terms that are significant at 5%, allowing for many groups (Bonferroni)."""
    layout, found = analysis.problem.layout, []
    intervals = cache(lambda count: analysis.fit.conf_int(LEVEL / count).to_numpy())
    centres = analysis.fit.pooling
    for term, slots, name in zip(
        layout.terms, layout.slots.T, layout.coefficient_names, strict=True
    ):
        own = np.unique(slots)
        lower, upper = intervals(len(own))[own].T
        if term.pooled:
            # A term also matters if its centre is zero and the nodes differ around that.
            lower = centres.loc[name, ["centre_lower", "spread_lower"]].to_numpy()
            upper = centres.loc[name, "centre_upper"]
        if np.any((lower > 0) | (upper < 0)):
            found.append(term)
    return found


def _outside(terms: list[Term]) -> list[str]:
    """Name the regressors that come from outside the panel."""
    names = (term.name for term in terms if term.covariate)
    return list(
        dict.fromkeys("the season" if name in SEASON_BLOCKS else "covariates" for name in names)
    )


def _mean(analysis: Analysis, terms: list[Term]) -> str:
    layout, parts = analysis.problem.layout, []
    # Any average of other nodes can be significant, so say "neighbours" only if the placebo test agrees.
    owners = _OWNERS | (
        {} if "mean" in analysis.supported_parts else {"alpha": "some other nodes'"}
    )
    for name, owner in owners.items():
        if lags := [term.lag for term in terms if term.name == name]:
            past = "last value" if max(lags) == 1 else f"values up to {max(lags)} periods back"
            parts.append(f"{owner} {past}")
    if lags := [term.lag for term in terms if term.name == "market_mean"]:
        past = "in the last period" if max(lags) == 1 else f"up to {max(lags)} periods back"
        parts.append(f"the average of all other nodes {past}")
    parts += _outside(terms)
    if not layout.mean_terms:
        return "is taken as zero"
    found = f"depends on {joined(parts)}" if parts else "does not clearly depend on the past"
    has_levels = any(term.is_local and not term.label for term in layout.terms[: layout.mean_terms])
    return found + ", around a level of its own" * has_levels


def _variance(analysis: Analysis, terms: list[Term]) -> str:
    layout = analysis.problem.layout
    clear = [source_name(term.source) for term in terms if term.source]
    if layout.specification.extends_variance:
        # The terms of one source are nearly collinear, so their total can be significant when no term is.
        totals = analysis.totals
        clear += [*totals[totals["total"] > CLEAR * totals["std_err"]].index.unique("source")]
    sources = {name.partition("[")[0] for name in clear}
    names = _MOVERS | (
        {} if "variance" in analysis.supported_parts else {"network": "some other nodes"}
    )
    movers = [f"of {words}" for name, words in names.items() if name in sources]
    falls = [words for name, words in _FALLS.items() if name in sources]
    causes = [f"after large moves {joined(movers)}"] if movers else []
    causes += [f"after {joined(falls)}{' in particular' * bool(movers)}"] if falls else []
    parts = ["has a baseline of its own"] * (layout.baseline.varies_by == "node")
    if causes:
        parts.append(f"rises {', and '.join(causes)}{_span(terms)}")
    parts += [f"depends on {joined(outside)}"] if (outside := _outside(terms)) else []
    is_constant = not any(term.label for term in layout.terms[layout.mean_terms :])
    return "; it ".join(parts) or (
        "is taken as constant" if is_constant else "does not clearly change"
    )


def _span(terms: list[Term]) -> str:
    """Say how long the variance's terms clearly last."""
    reach = max((max(term.half_life, term.lag) for term in terms), default=0)
    return f", and still does so {reach:g} periods later" if reach > 1 else ""


def _surprises(analysis: Analysis) -> str:
    law, ratios = analysis.problem.layout.law, analysis.fit.params / analysis.fit.std_err
    tails = "taken as normal"
    if law.marginal.heavy_tails:
        # By the delta method, 1 / nu is as many standard errors from zero as nu is.
        tails = "heavy-tailed" if ratios["nu"] > CLEAR else "not clearly heavy-tailed"
    if analysis.problem.specification.copula:
        return f"{tails}, and {_correlations(analysis)}"
    if law.independent:
        return f"{tails}, and taken as independent across nodes"
    clarity = "" if ratios["rho"] > CLEAR else "not clearly "
    return f"{tails}, and {clarity}correlated through a common shock"


def _correlations(analysis: Analysis) -> str:
    """Describe a copula by its weights, of which a sum can be significant when no single one is."""
    step = analysis.problem.second_step
    assert step is not None
    weights, covariance = step.estimate.weights, np.nan_to_num(step.estimate.covariance[:-1, :-1])

    def is_clear_without(*names: str) -> bool:
        kept = ~np.isin(components.names(step.networks), names)
        alone = weights > CLEAR * np.sqrt(step.estimate.covariance.diagonal()[:-1])
        together = weights[kept].sum() > CLEAR * np.sqrt(abs(kept @ covariance @ kept))
        return bool(together or alone[kept].any())

    ways = ["differs by pair"] * is_clear_without("identity", "ones", "market")
    ways += ["changes over time"] * is_clear_without("identity", "ones", "history[all]")
    if ways:
        return f"correlated in a way that {joined(ways)}"
    return f"{'' if is_clear_without('identity') else 'not clearly '}correlated across nodes"


def _standing(analysis: Analysis) -> list[str]:
    table, sentences = analysis.comparison.table, []
    if isinstance(selection := analysis.selection, ModelSelection):
        winner = selection.model.name
        outcome = "it" if winner == analysis.chosen.model.name else winner
        sentences.append(
            f"A search among {counted(len(selection.candidates), 'model')} selected {outcome}."
        )
    sentences.append(_by_loo(analysis))
    if analysis.ranking.table.index[0] not in table.index:
        sentences.append(
            "One of your traces predicts best; the selected model is the best of the rest."
        )
    if (by_bic := table["bic"].idxmin()) != analysis.name:
        lead = table.loc[analysis.name, "bic_diff"]
        sentences.append(f"BIC prefers {analysis.roles[by_bic]}, by {lead:,.1f}.")
        if isinstance(selection, ModelSelection) and selection.orders.criterion == "robust-bic":
            sentences.append("The search chose the nodes' equations by the robust BIC instead.")
    sentences += disagreement(analysis)
    if selection is None and analysis.orders.order != analysis.chosen.model.order:
        p, q = analysis.orders.order
        lags = f"{counted(p, 'network lag')} and {counted(q, 'own lag')}"
        sentences.append(f"With the same distribution and terms, BIC would choose {lags}.")
    return sentences


def _by_loo(analysis: Analysis) -> str:
    ranking, roles = analysis.ranking, analysis.roles
    if len(ranking.table) == 1:
        return "It is the only model here, so there is nothing to rank."
    standings = []
    for name, (lead, error) in loo_leads(ranking.models, ranking.unit, analysis.name).items():
        gap = f"{abs(lead):,.1f} {'ahead of' if lead > 0 else 'behind'} {roles[name]}"
        clarity = (
            "a clear difference" if is_clear_lead(abs(lead), error) else "not a clear difference"
        )
        standings.append(f"{gap} (standard error {text.stated_error(error)}, {clarity})")
    return f"By LOO it is {joined(standings)}."
