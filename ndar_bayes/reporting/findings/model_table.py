"""What enters each part of the selected model, in words.

A term or a kind of dependence is mentioned only if one of its estimates is significant at 5%.
"""

from functools import cache

import numpy as np

from ndar_bayes.copula import components
from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.diagnostics.verdicts import CLEAR, CORRELATION, LEVEL
from ndar_bayes.equations.terms import Term, source_name
from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.wording import capitalised, joined

_OWNERS = {"alpha": "the neighbours'", "beta": "the node's own"}
_MOVERS = {"network": "the neighbours", "own": "the node itself", "market": "all other nodes"}
_FALLS = {"leverage": "the node's own falls", "market_leverage": "falls of all other nodes"}


def model_table(analysis: Analysis) -> dict[str, str]:
    """Describe the mean, the variance, the correlations and the tails."""
    terms = _clear_terms(analysis)
    mean, variance = (
        [each for each in terms if each.equation == name] for name in ("mean", "variance")
    )
    rows = {
        "Mean": _mean(analysis, mean),
        "Variance": _variance(analysis, variance),
        "Correlations": _correlations(analysis),
        "Innovations": _tails(analysis),
    }
    if analysis.problem.layout.groups is not None:
        rows["Groups"] = "each has coefficients of its own"
    return {part: capitalised(words) for part, words in rows.items()}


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
            past = "last value" if max(lags) == 1 else f"last {max(lags)} values"
            parts.append(f"{owner} {past}")
    if lags := [term.lag for term in terms if term.name == "market_mean"]:
        past = "last value" if max(lags) == 1 else f"last {max(lags)} values"
        parts.append(f"the {past} of the average of all other nodes")
    parts += _outside(terms)
    if not layout.mean_terms:
        return "taken as zero"
    has_levels = any(term.is_local and not term.label for term in layout.terms[: layout.mean_terms])
    return "; ".join(
        [*(parts or ["no clear effect of the past"]), *["a level for each node"] * has_levels]
    )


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
    parts = [f"large moves {joined(movers)}"] if movers else []
    parts += [f"{joined(falls)}{' in particular' * bool(movers)}"] if falls else []
    parts += _span(terms) if parts else []
    parts += _outside(terms)
    if not parts:
        is_constant = not any(term.label for term in layout.terms[layout.mean_terms :])
        parts = ["taken as constant" if is_constant else "no clear effect of the past"]
    return "; ".join(parts + ["a baseline for each node"] * (layout.baseline.varies_by == "node"))


def _span(terms: list[Term]) -> list[str]:
    """Say how long the variance's terms clearly last."""
    reach = max((max(term.half_life, term.lag) for term in terms), default=0)
    return [f"an effect remains after {reach:g} periods"] * (reach > 1)


def _is_clear(analysis: Analysis, name: str) -> bool:
    return bool(analysis.fit.params[name] > CLEAR * analysis.fit.std_err[name])


def _tails(analysis: Analysis) -> str:
    if not analysis.problem.layout.law.marginal.heavy_tails:
        return "taken as normal"
    # By the delta method, 1 / nu is as many standard errors from zero as nu is.
    return "heavy-tailed" if _is_clear(analysis, "nu") else "not clearly heavy-tailed"


def _correlations(analysis: Analysis) -> str:
    if analysis.problem.specification.copula:
        return _copula(analysis)
    if analysis.problem.layout.law.independent:
        return "taken as zero"
    return "a common shock" + ("" if _is_clear(analysis, "rho") else ", which is not significant")


def _copula(analysis: Analysis) -> str:
    """Describe a copula by its weights, of which a sum can be significant when no single one is."""
    step = analysis.problem.second_step
    assert step is not None
    weights, covariance = step.estimate.weights, np.nan_to_num(step.estimate.covariance[:-1, :-1])

    def is_clear_without(*names: str) -> bool:
        kept = ~np.isin(components.names(step.networks), names)
        alone = weights > CLEAR * np.sqrt(step.estimate.covariance.diagonal()[:-1])
        together = weights[kept].sum() > CLEAR * np.sqrt(abs(kept @ covariance @ kept))
        return bool(together or alone[kept].any())

    ways = ["differ by pair"] * is_clear_without("identity", "ones", "market")
    ways += ["change over time"] * is_clear_without("identity", "ones", "history[all]")
    if CORRELATION in analysis.supported_parts and step.networks:
        ways.append("follow the network")
    if ways:
        return f"they {joined(ways)}"
    return "above zero" if is_clear_without("identity") else "not clearly different from zero"
