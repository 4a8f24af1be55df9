"""A model, its parameters and its checks in plain words."""

from collections.abc import Iterable

from ndar_bayes.arrays import Array
from ndar_bayes.data.seasons import SEASON_BLOCKS
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.terms import Term, source_name

MEANINGS = {
    "intercept": "The constant in a node's expected value.",
    "alpha": "How much of the neighbours' average, r periods ago, carries into a node's expected value.",
    "beta": "How much of a node's own value, r periods ago, carries into its expected value.",
    "market_mean": "How much of all other nodes' average, r periods ago, carries into the expected value.",
    "gamma": "The effect of a covariate on the expected value.",
    "season": "How much higher the expected value is in this season than in the first.",
    "omega": "The baseline variance, which is left when all is calm.",
    "phi": "How much the neighbours' squares, r periods ago, raise a node's variance.",
    "psi": "How much a node's own square, r periods ago, raises its variance.",
    "leverage": "What a node's own fall, r periods ago, adds beyond a rise of the same size.",
    "market": "How much the squares of all other nodes raise a node's variance.",
    "market_leverage": "What the other nodes' falls add beyond their rises.",
    "own_memory": "The weight on a node's own past squares, remembered with half-life k.",
    "network_memory": "The weight on the neighbours' past squares, remembered with half-life k.",
    "leverage_memory": "The extra weight on a node's own past falls, remembered with half-life k.",
    "market_memory": "The weight on all other nodes' past squares, remembered with half-life k.",
    "market_leverage_memory": "The extra weight on their falls, remembered with half-life k.",
    "delta": "The effect of a covariate on the variance.",
    "season_variance": "How much higher the variance is in this season than in the calmest.",
    "nu": "The degrees of freedom of the t law: the lower, the heavier the tails.",
    "rho": "The correlation of two nodes' surprises in the same period.",
}
FEATURES = {
    "volatility": "overall volatility",
    "volatility_spread": "the spread of volatility across nodes",
    "kurtosis": "kurtosis",
    "autocorrelation": "autocorrelation",
    "clustering": "volatility clustering",
    "correlation": "correlation between nodes",
}
_OWNERS = {"beta": "its own", "alpha": "its neighbours'", "market_mean": "the market's"}
_MOVERS = {"own": "the node itself", "network": "its neighbours", "market": "the whole market"}
_FALLS = {"leverage": "its own falls", "market_leverage": "falls of the market"}


def joined(items: Iterable[str]) -> str:
    """Write 'a, b and c'."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def capitalised(text: str) -> str:
    """Start with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def model_in_words(layout: Layout, theta: Array) -> str:
    """Describe the mean, the variance and the law, without a symbol. Terms at zero are not named."""
    groups = " Each group of nodes has coefficients of its own." * (layout.groups is not None)
    return (
        f"a node's expected value {_mean(layout)}. Its variance {_variance(layout, theta)}. "
        f"Surprises are {law_in_words(layout.law, layout.specification.copula)}.{groups}"
    )


def law_in_words(law: Law, copula: bool = False) -> str:
    """Say what the innovations are."""
    tails = "heavy-tailed" if law.marginal.heavy_tails else "normal"
    if copula:
        return f"{tails}, and correlated in a way that differs by pair and changes over time"
    return (
        f"{tails}, and {'independent across' if law.independent else 'shared in part by all'} nodes"
    )


def _outside(terms: list[Term]) -> list[str]:
    """Name what the terms read beside the panel."""
    names = (term.name for term in terms if term.covariate)
    return list(
        dict.fromkeys("the season" if name in SEASON_BLOCKS else "covariates" for name in names)
    )


def _mean(layout: Layout) -> str:
    terms = layout.terms[: layout.mean_terms]
    parts = []
    for name, owner in _OWNERS.items():
        if lags := [term.lag for term in terms if term.name == name]:
            past = "last value" if max(lags) == 1 else f"values up to {max(lags)} periods back"
            parts.append(f"{owner} {past}")
    parts += _outside(terms)
    constants = [term for term in terms if term.label is None]
    if not constants:
        return f"can depend on {joined(parts)}" if parts else "is zero, whatever the past"
    level = "a level of its own" if constants[0].by_node else "a common level"
    return f"can depend on {joined(parts)}, around {level}" if parts else f"is {level}"


def _variance(layout: Layout, theta: Array) -> str:
    weights = theta[layout.slots].max(axis=0)
    terms = [term for term, weight in zip(layout.terms, weights, strict=True) if weight > 0]
    terms = [term for term in terms if term.equation == "variance"]
    sources = {source_name(term.source).partition("[")[0] for term in terms if term.source}
    movers = [f"of {words}" for name, words in _MOVERS.items() if name in sources]
    falls = [words for name, words in _FALLS.items() if name in sources]
    causes = [f"after large moves {joined(movers)}"] if movers else []
    causes += [f"after {joined(falls)} in particular"] if falls else []
    parts = ["has a baseline of its own"] * (layout.baseline.varies_by == "node")
    if causes:
        parts.append("rises " + ", and ".join(causes))
        longest = max(term.lag for term in terms)
        forgetting = "after one period" if longest == 1 else f"after {longest} periods"
        parts.append(
            f"forgets them {'only slowly' if layout.specification.longest_half_life else forgetting}"
        )
    parts += [f"depends on {joined(outside)}"] if (outside := _outside(terms)) else []
    if len(parts) > 2:
        return "; ".join([*parts[:-1], f"and {parts[-1]}"])
    return ", and ".join(parts) or "is constant"
