"""What may be said about a network, from a placebo test and a Wald test together.

Either alone misleads. Any average of other nodes passes a Wald test if it stands in for the market. And
nodes that move together within a period make chance gains larger for their network than for shuffles.
"""

import math
from typing import NamedTuple

from ndar_bayes.display import text

THIS_NETWORK, ANY_NETWORK, NO_EVIDENCE = "this network", "any network", "no evidence"
LEVEL = 0.05
NOT_THIS_NETWORK_ALONE = (
    "Any average of other nodes can stand in for the market, so this does not show that this network "
    "matters. A fit's placebo_test(), or `ndar placebo`, compares it with shuffled ones."
)
_PLACES = {"both": "Overall", "mean": "In the mean", "variance": "In the variance"}


class Evidence(NamedTuple):
    """The tests of one part of a model. A Wald p-value is NaN if there is no such test."""

    part: str
    as_good: int
    shuffles: int
    wald_p: float
    market_p: float

    @property
    def p_value(self) -> float:
        """The placebo test's."""
        return (1 + self.as_good) / (1 + self.shuffles)

    @property
    def verdict(self) -> str:
        """One of the three."""
        if self.wald_p < LEVEL:
            return THIS_NETWORK if self.p_value <= LEVEL else ANY_NETWORK
        return ANY_NETWORK if self.market_p < LEVEL else NO_EVIDENCE

    def sentence(self, network: str, shuffled: str) -> str:
        """Say it in words, about `network` against what is `shuffled`."""
        place = _PLACES[self.part]
        rank = f"{self.as_good:,} of {self.shuffles:,} shuffles fit as well, {stated(self.p_value)}"
        if self.verdict == THIS_NETWORK:
            return (
                f"{place}, {network} matters more than {shuffled} ({rank}), and its coefficients "
                f"differ from zero ({stated(self.wald_p)})."
            )
        if self.wald_p < LEVEL:
            return (
                f"{place}, other nodes' past matters ({stated(self.wald_p)}), but any network would "
                f"show that: {network} is not clearly better than {shuffled} ({rank})."
            )
        size = f"its coefficients cannot be told from zero ({stated(self.wald_p)})"
        if math.isnan(self.wald_p):
            size = "there are too few periods to test its coefficients"
        if self.p_value <= LEVEL:
            size += (
                f". It does fit better than {shuffled} ({rank}), as chance allows when linked nodes "
                "move together"
            )
        if self.verdict == ANY_NETWORK:
            return (
                f"{place}, other nodes' past matters through the market ({stated(self.market_p)}). "
                f"There is no evidence that {network} adds to that: {size}."
            )
        return f"{place}, there is no evidence that {network} matters: {size}."


def stated(p_value: float) -> str:
    """Write 'p = 0.012' or 'p < 0.001'."""
    return "p < 0.001" if p_value < 0.001 else f"p = {text.p_value(p_value)}"
