"""What may be said about a network, from a placebo test and a test of its coefficients together.

Either test alone misleads. Any average of other nodes can be significant as a proxy for the average of
all of them. And if linked nodes move together within a period, their network gains more by chance than
shuffled ones do. Both tests mislead if linked nodes are merely alike, so both use the node-wise fits.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from ndar_bayes.display import text
from ndar_bayes.support.advice import Message, call
from ndar_bayes.support.arrays import Array

THIS_NETWORK, ANY_NETWORK, NO_EVIDENCE = "this network", "any network", "no evidence"
LEVEL = 0.05
# The critical value of a two-sided z test at that level.
CLEAR = 1.96
CORRELATION = "correlation"
NOT_THIS_NETWORK_ALONE = Message(
    "Any average of other nodes can be a proxy for the average of all of them, so this does not show that "
    "this network matters. <it> compares it with shuffled ones.",
    it=call("A fit's placebo_test(), or `ndar placebo`,"),
)
PLACES = {
    "both": "Overall",
    "mean": "In the mean",
    "variance": "In the variance",
    CORRELATION: "In the correlations",
}
# Log-likelihoods this close are a tie, as when a coefficient is zero under both networks.
_TIE = 1e-6


class Rank(NamedTuple):
    """How many shuffles gain at least as much as the real network, and how many gain more."""

    as_good: int
    better: int
    shuffles: int

    @classmethod
    def among(cls, gains: Array) -> Self:
        """Rank the first gain among the rest. A NaN, from a failed refit, counts as a tie."""
        real, shuffled = gains[0], gains[1:]
        as_good, better = ~(shuffled < real - _TIE), shuffled > real + _TIE
        return cls(int(np.sum(as_good)), int(np.sum(better)), len(shuffled))

    @property
    def p_value(self) -> float:
        """The p-value of the placebo test."""
        return (1 + self.as_good) / (1 + self.shuffles)

    @property
    def is_worse_than_random(self) -> bool:
        """Whether the same test rejects in the other direction."""
        return (1 + self.shuffles - self.better) / (1 + self.shuffles) <= LEVEL


class Evidence(NamedTuple):
    """The tests of one part of a model. A p-value is NaN if there is no such test.

    Attributes
    ----------
    rank : Rank
        From the node-wise test, as is `score_p`.
    wald_p, market_p : float
        For the part's coefficients, and for those of the average of all other nodes, as fitted.
    """

    part: str
    rank: Rank
    score_p: float
    wald_p: float
    market_p: float

    @property
    def is_tested(self) -> bool:
        """Whether the panel is long enough for the node-wise test."""
        return not math.isnan(self.score_p)

    @property
    def verdict(self) -> str:
        """THIS_NETWORK, ANY_NETWORK or NO_EVIDENCE."""
        if self.score_p < LEVEL:
            return THIS_NETWORK if self.rank.p_value <= LEVEL else ANY_NETWORK
        return ANY_NETWORK if self.is_tested and self.market_p < LEVEL else NO_EVIDENCE

    def sentence(self, network: str, shuffled: str) -> str:
        """State the verdict in words. `network` and `shuffled` are what to call the two sides."""
        place, rank = PLACES[self.part], self.rank
        if not self.is_tested:
            return (
                f"{place}, it is unknown whether {network} matters: there are too few periods to "
                "give each node its own level and memory."
            )
        as_good = (
            f"{rank.as_good:,} of {rank.shuffles:,} shuffles fit as well, {stated(rank.p_value)}"
        )
        worse = f"is worse than random ({rank.better:,} of {rank.shuffles:,} shuffles fit better)"
        standing = (
            worse
            if rank.is_worse_than_random
            else f"is not clearly better than {shuffled} ({as_good})"
        )
        if self.part == CORRELATION:
            return self._on_correlations(network, f"{shuffled} ({as_good})", standing)
        if self.verdict == THIS_NETWORK:
            found = (
                f"{place}, {network} matters more than {shuffled} ({as_good}), and its coefficients "
                f"differ from zero ({stated(self.score_p)})."
            )
            if self.wald_p >= LEVEL:
                found += (
                    " They do so once every node has its own level and memory, but not in the model as "
                    f"fitted ({stated(self.wald_p)})."
                )
            return found
        if self.score_p < LEVEL:
            return (
                f"{place}, other nodes' past matters ({stated(self.score_p)}), but any network would "
                f"show that: {network} {standing}."
            )
        reason = self._on_zero_coefficients()
        if rank.p_value <= LEVEL:
            reason += (
                f". It does fit better than {shuffled} ({as_good}), which can happen by chance when linked "
                "nodes move together"
            )
        elif rank.is_worse_than_random:
            reason += f". It {worse}"
        if self.verdict == ANY_NETWORK:
            return (
                f"{place}, other nodes' past matters through the average of all other nodes "
                f"({stated(self.market_p)}). There is no evidence that {network} adds to that: {reason}."
            )
        return f"{place}, there is no evidence that {network} matters: {reason}."

    def _on_correlations(self, network: str, shuffled: str, standing: str) -> str:
        place, beyond = (
            PLACES[self.part],
            f"beyond each pair's own history ({stated(self.score_p)})",
        )
        if self.verdict == THIS_NETWORK:
            return f"{place}, {network} matters more than {shuffled}, and helps {beyond}."
        if self.verdict == ANY_NETWORK:
            return f"{place}, {network} helps {beyond}, but any network would: it {standing}."
        return f"{place}, there is no evidence that {network} helps {beyond}."

    def _on_zero_coefficients(self) -> str:
        nodewise = f"once every node has its own level and memory ({stated(self.score_p)})"
        if math.isnan(self.wald_p):
            return f"its coefficients are not significant {nodewise}"
        as_fitted = f"in the model as fitted ({stated(self.wald_p)})"
        if self.wald_p < LEVEL:
            return f"its coefficients differ from zero {as_fitted}, but not {nodewise}"
        return f"its coefficients are not significant {as_fitted}, nor {nodewise}"


def stated(p_value: float) -> str:
    """Write 'p = 0.012' or 'p < 0.001'."""
    return "p < 0.001" if p_value < 0.001 else f"p = {text.p_value(p_value)}"
