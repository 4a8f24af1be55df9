"""The symbol of each parameter, for LaTeX tables and for the report's equations.

The paper's parameters keep its letters. A tilde marks the weight on a moving average.
"""

from typing import NamedTuple


class Symbol(NamedTuple):
    """A Latin letter or the name of a Greek one, with or without a tilde."""

    letter: str
    has_tilde: bool = False

    @property
    def is_greek(self) -> bool:
        """Whether `letter` is a name, which is also its LaTeX command."""
        return len(self.letter) > 1


_GREEK_NAMES = ("alpha", "beta", "gamma", "delta", "omega", "phi", "psi", "nu", "rho")
SYMBOLS = {name: Symbol(name) for name in _GREEK_NAMES} | {
    "intercept": Symbol("c"),
    "market_mean": Symbol("kappa"),
    "season": Symbol("s"),
    "season_variance": Symbol("v"),
    "leverage": Symbol("lambda"),
    "market": Symbol("xi"),
    "market_leverage": Symbol("zeta"),
    "own_memory": Symbol("psi", has_tilde=True),
    "network_memory": Symbol("phi", has_tilde=True),
    "leverage_memory": Symbol("lambda", has_tilde=True),
    "market_memory": Symbol("xi", has_tilde=True),
    "market_leverage_memory": Symbol("zeta", has_tilde=True),
}
