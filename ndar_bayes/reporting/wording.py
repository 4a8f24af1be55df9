"""Parameters, distributions and checks in plain words."""

from collections.abc import Iterable

from ndar_bayes.equations.laws import Law

MEANINGS = {
    "intercept": "The constant in a node's expected value.",
    "alpha": "The effect of the neighbours' average, r periods ago, on a node's expected value.",
    "beta": "The effect of a node's own value, r periods ago, on its expected value.",
    "market_mean": "The effect of the average of all other nodes, r periods ago, on the expected value.",
    "gamma": "The effect of a covariate on the expected value.",
    "season": "How much higher the expected value is in this season than in the first.",
    "omega": "The baseline variance, which remains when all other terms are zero.",
    "phi": "How much the neighbours' squares, r periods ago, raise a node's variance.",
    "psi": "How much a node's own square, r periods ago, raises its variance.",
    "leverage": "How much more a node's own fall, r periods ago, raises its variance than an equal rise.",
    "market": "How much the squares of all other nodes raise a node's variance.",
    "market_leverage": "How much more the falls of all other nodes raise the variance than their rises.",
    "own_memory": "The weight on a moving average of a node's own squares, with half-life k.",
    "network_memory": "The weight on a moving average of the neighbours' squares, with half-life k.",
    "leverage_memory": "The extra weight on a moving average of a node's squared falls, with half-life k.",
    "market_memory": "The weight on a moving average of all other nodes' squares, with half-life k.",
    "market_leverage_memory": "The extra weight on that average of their falls, with half-life k.",
    "delta": "The effect of a covariate on the variance.",
    "season_variance": "How much higher the variance is in this season than in the calmest.",
    "nu": "The degrees of freedom of the t distribution: the lower, the heavier the tails.",
    "rho": "The correlation of two nodes' innovations in the same period.",
}
FEATURES = {
    "volatility": "overall volatility",
    "volatility_spread": "spread of volatility across nodes",
    "kurtosis": "kurtosis",
    "autocorrelation": "autocorrelation",
    "clustering": "volatility clustering",
    "correlation": "correlation between nodes",
}


def joined(items: Iterable[str]) -> str:
    """Write 'a, b and c'."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def capitalised(text: str) -> str:
    """Start with a capital, and leave the rest as it is."""
    return text[:1].upper() + text[1:]


def law_in_words(law: Law) -> str:
    """Say what the innovations are."""
    tails = "heavy-tailed" if law.marginal.heavy_tails else "normal"
    return f"{tails}, and {'independent across' if law.independent else 'correlated across'} nodes"
