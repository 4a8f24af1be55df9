"""The models that `select_model` can choose from, each fitted once on identical cells."""

from typing import NamedTuple

import numpy as np

from ndar_bayes.comparison.warm_fits import Outcome, fit_from
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle.problem import Problem

# Under a common shock, nodes' own parameters take a full matrix, which beyond this is too slow to search.
_MOST_NODES_WITH_OWN = 1000


class Choice(NamedTuple):
    """One candidate. The defaults are the paper's model."""

    p: int = 1
    q: int = 1
    errors: str = "normal"
    common_shock: bool = False
    memory: bool = False
    leverage: bool = False
    market: bool = False
    omega: str = "common"
    intercept: bool | str = False

    def at_order(self, p: int, q: int) -> "Choice":
        """Return it at another order, without a leverage that would have no lag to act on."""
        return self._replace(p=p, q=q, leverage=self.leverage and (self.memory or q > 0))


class Candidates:
    """The models within the `largest` one. Options that are `fixed` stay as they are in it.

    Attributes
    ----------
    outcomes : dict
    failures : dict
        Why a candidate has no outcome; empty if its options do not go together.
    start : dict
        Estimates that the next fits start from.
    """

    def __init__(self, largest: Problem, fixed: set[str]) -> None:
        self.largest = largest
        self.fixed = fixed
        self.outcomes: dict[Choice, Outcome] = {}
        self.failures: dict[Choice, str] = {}
        self.start: dict[str, float] = {}
        data, (p, q) = largest.observations, largest.specification.order
        # Without memory, leverage and the market read other series than with it.
        forgetful = self._specification(Choice(p, q, leverage=True, market=len(data.nodes) > 1))
        sources = [*largest.layout.sources, *Layout(forgetful, data.nodes).sources]
        self._regressors = Regressors(data, list(dict.fromkeys(sources)))

    def _specification(self, choice: Choice) -> Specification:
        given = (*self.fixed, "p", "q")
        free = {name: value for name, value in choice._asdict().items() if name not in given}
        if free.get("memory"):
            free["memory"] = self.largest.specification.half_lives
        options = self.largest.specification.options | free
        return Specification.from_options(options).with_order(choice.p, choice.q)

    def problem(self, choice: Choice) -> Problem:
        """Return a candidate's problem."""
        largest = self.largest
        return Problem(
            self._specification(choice),
            largest.observations,
            largest.hold_back,
            largest.likelihood.mask,
            reusable=self._regressors,
        )

    def bic(self, choice: Choice) -> float:
        """Return a candidate's BIC, or infinity if it has no outcome."""
        if choice not in self.outcomes and choice not in self.failures:
            self._fit(choice)
        return self.outcomes[choice].bic if choice in self.outcomes else np.inf

    def _fit(self, choice: Choice) -> None:
        try:
            problem = self.problem(choice)
            problem.layout.refuse_idle_options()
            problem.refuse_equal_averages()
        except NDARError:
            self.failures[choice] = ""
            return
        layout = problem.layout
        is_dense = layout.local.size and not layout.law.independent
        if is_dense and len(layout.slots) > _MOST_NODES_WITH_OWN:
            self.failures[choice] = (
                "too many nodes for parameters of their own beside a common shock"
            )
            return
        maximum = fit_from(problem, self.start)
        if any(doubt.is_failure for doubt in maximum.doubts):
            self.failures[choice] = "no maximum that could be found"
            return
        self.outcomes[choice] = Outcome.of(maximum)
