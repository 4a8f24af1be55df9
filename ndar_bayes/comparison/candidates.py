"""The models that `select_model` can choose from, each fitted once on the same observations.

Their robust BIC is that of `qmle.maximum`, with one change. The trace in its penalty counts a
node-specific parameter about once, because correlation between nodes does not affect that parameter's
score. That is too little: a node's volatility drifts over the years, so its own omega fits the past better
than it forecasts. So each node-specific parameter is penalised as much as an average shared one is in a
reference model. That factor is the design effect (Kish 1965), and is 1 for independent nodes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ndar_bayes.comparison.held_out import held_out_lead
from ndar_bayes.comparison.scoring import is_clear_lead
from ndar_bayes.comparison.search_space import SearchSpace
from ndar_bayes.comparison.warm_fits import Outcome, fit_from
from ndar_bayes.data.seasons import Cycle
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.specification import NO_NETWORK, Specification
from ndar_bayes.equations.terms import DEGREES
from ndar_bayes.errors import NDARError
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.peaks import highest_peak, nearby_peak
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.progress import heading

# With a common shock, node-specific parameters need a dense Hessian, too slow beyond this many nodes.
_MOST_NODES_WITH_OWN = 1000
# A pooled fit solves with it many more times, so it is limited by the number of parameters.
_MOST_DENSE_POOLED = 500


class Choice(NamedTuple):
    """One candidate. The defaults are the paper's model, and options that are not searched are ignored."""

    p: int = 1
    q: int = 1
    errors: str = "normal"
    common_shock: bool = False
    copula: bool | str = False
    memory: bool = False
    leverage: bool = False
    market: bool = False
    omega: str = "common"
    intercept: bool | str = False
    levels: bool = False
    season: Cycle | None = None
    season_variance: Cycle | None = None
    # A number of lags, never True. As a key True would equal 1, but to `NDAR` it means the network's lags.
    market_mean: int = 0
    cycle_lag: int = 0
    varying: bool | str = False

    def with_varying(self, equation: str, varies: bool) -> "Choice":
        """Return a copy in which one equation's coefficients do or do not vary by node."""
        equations = {each for each in DEGREES if self.varying in (each, "all")} - {equation}
        equations |= {equation} if varies else set()
        return self._replace(varying="all" if len(equations) > 1 else next(iter(equations), False))

    def changed(self, **changes: Any) -> "Choice":
        """Return a copy with these changes, and switch off any option that then has no effect."""
        new = self._replace(**changes)
        has_intercept = new.levels or (new.season is not None and new.intercept is True)
        return new._replace(
            leverage=new.leverage and (new.memory or new.q > 0),
            intercept=False if has_intercept else new.intercept,
        )


class Candidates:
    """The models of a search space.

    Attributes
    ----------
    outcomes : dict
    failures : dict
        Why a candidate has no outcome; empty if its options do not go together.
    held_out : dict
        For each candidate with varying variances that was judged on held-out periods, its lead and the
        error of that.
    current : Choice or None
        The candidate whose estimates the next fits start from.
    """

    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        self.outcomes: dict[Choice, Outcome] = {}
        self.failures: dict[Choice, str] = {}
        self.held_out: dict[Choice, tuple[float, float]] = {}
        self.current: Choice | None = None
        largest, (p, q) = space.largest, space.order
        nodes = largest.observations.nodes
        # `leverage` and `market` use different series with and without memory, so both sets are prepared.
        forgetful = Choice(p, q, leverage=True, market=len(nodes) > 1)
        sources = [*largest.layout.sources, *Layout(self._specification(forgetful), nodes).sources]
        self._sources = list(dict.fromkeys(sources))
        self._regressors: dict[tuple[Any, ...], Regressors] = {}
        self._with_copula: dict[Choice, Problem] = {}
        # The candidates whose likelihood may have a higher maximum than the one that was found.
        self._provisional: set[Choice] = set()

    def _specification(self, choice: Choice) -> Specification:
        searched = {name: getattr(choice, name) for name in self.space.alternatives}
        if searched.get("memory"):
            searched["memory"] = self.space.largest.specification.half_lives
        options = self.space.given | searched | {"copula": choice.copula}
        q = [*range(1, choice.q + 1), choice.cycle_lag] if choice.cycle_lag else choice.q
        return Specification.from_options(options).with_order(choice.p, q)

    def _regressors_for(self, specification: Specification) -> Regressors:
        """Return the series as levels and seasons make them. They are large, so only two sets are kept."""
        key = specification.levels, *specification.cycles.items()
        found = self._regressors.pop(key, None)
        if found is None:
            found = Regressors(
                specification.prepare(self.space.largest.observations), self._sources
            )
        self._regressors = dict([*self._regressors.items()][-1:]) | {key: found}
        return found

    def problem(self, choice: Choice) -> Problem:
        """Return a candidate's problem."""
        if choice in self._with_copula:
            return self._with_copula[choice]
        wider = self._with_copula.get(choice.changed(copula=True))
        if choice.copula == NO_NETWORK and wider:
            return wider.without_network_in_copula()
        largest, specification = self.space.largest, self._specification(choice)
        regressors = self._regressors_for(specification)
        return Problem(
            specification,
            regressors.observations,
            largest.hold_back,
            largest.likelihood.mask,
            reusable=regressors,
        )

    def outcome(self, choice: Choice) -> Outcome | None:
        """Return a candidate's outcome, if it has one."""
        if choice not in self.outcomes and choice not in self.failures:
            with heading(f"Model {len(self.outcomes) + 1} of the search"):
                self._fit(choice, self._start(choice), is_finalist=False)
        return self.outcomes.get(choice)

    def best(self, choices: Sequence[Choice], criterion: str) -> Choice:
        """Return the first candidate with the lowest criterion.

        The search for several local maxima takes dozens of fits, so only a leading candidate gets it.
        """
        while (best := min(choices, key=getattr(self, criterion))) in self._provisional:
            self._provisional.remove(best)
            if outcome := self.outcomes.pop(best, None):
                with heading("Looking for a higher maximum"):
                    self._fit(best, outcome.estimates, is_finalist=True)
        return best

    def bic(self, choice: Choice) -> float:
        """Return a candidate's joint BIC, or infinity if it has no outcome."""
        return outcome.bic if (outcome := self.outcome(choice)) else np.inf

    def robust_bic(self, choice: Choice) -> float:
        """Return the robust BIC of a candidate with independent nodes, or infinity."""
        return outcome.robust_bic if (outcome := self.outcome(choice)) else np.inf

    def forecasts_better(self, choice: Choice, other: Choice) -> bool:
        """Tell whether a candidate has a clear lead over another on held-out periods."""
        with heading("Forecasting held-out periods"):
            lead, error = self.held_out[choice] = held_out_lead(
                self.problem(choice), self.problem(other)
            )
        return is_clear_lead(lead, error)

    def set_aside(self, choice: Choice) -> None:
        """Take a candidate out of the search."""
        self.outcomes.pop(choice, None)
        self.failures.setdefault(choice, "")

    @cached_property
    def _design_effect(self) -> float:
        """The mean penalty of a shared parameter in NDAR(1, 1) with t errors and any memory and levels."""
        p, q = (min(most, 1) for most in self.space.order)
        try:
            maximum = fit_from(self.problem(Choice(p, q, "t", memory=True, levels=True)), {})
            layout = maximum.likelihood.layout
            shared = len(layout.common_names)
            return max(
                (maximum.effective_parameters - layout.estimated + shared) / max(shared, 1), 1.0
            )
        except NDARError:
            return 1.0

    def _fit(self, choice: Choice, start: dict[str, float], is_finalist: bool) -> None:
        self.failures[choice] = ""
        try:
            problem = self.problem(choice)
            # Where the user asks for varying coefficients, an order that has none is a candidate too.
            problem.layout.refuse_idle_options(including_varying=bool(choice.varying))
            problem.refuse_equal_averages()
            layout = problem.layout
            is_dense = layout.local.size and not layout.law.independent
            if is_dense and len(layout.slots) > _MOST_NODES_WITH_OWN:
                self.failures[choice] = (
                    "too many nodes to combine node-specific parameters with a common shock"
                )
                return
            if is_dense and layout.pooled.size > _MOST_DENSE_POOLED and choice.varying:
                return
            hunt = highest_peak if is_finalist else nearby_peak
            maximum = problem.maximum if choice.copula else fit_from(problem, start, hunt)
            is_provisional = len(problem.regressors.dominant_cells) and not (
                is_finalist or choice.copula
            )
            if any(doubt.is_failure for doubt in maximum.doubts):
                if is_provisional:
                    return self._fit(choice, start, is_finalist=True)
                self.failures[choice] = "no maximum that could be found"
                return
            self.outcomes[choice] = self._scored(problem, maximum)
        except NDARError:
            return
        del self.failures[choice]
        if is_provisional:
            self._provisional.add(choice)
        if choice.copula:
            # The problem is kept because it holds the copula's estimate, which is slow to compute again.
            self._with_copula[choice] = problem

    def _start(self, choice: Choice) -> dict[str, float]:
        """Return the current estimates, unless they are on another scale."""
        if self.current not in self.outcomes or self.current.levels != choice.levels:
            return {}
        return self.outcomes[self.current].estimates

    def _scored(self, problem: Problem, maximum: Maximum) -> Outcome:
        if problem.specification.copula or not problem.layout.law.independent:
            return Outcome.of(maximum, robust=False)._replace(**problem.joint(maximum)._asdict())
        outcome, own = Outcome.of(maximum, robust=True), problem.layout.free.size
        if not own:
            return outcome
        effective = outcome.effective_parameters + own * (self._design_effect - 1.0)
        return outcome._replace(
            effective_parameters=effective, robust_bic=maximum.criterion(effective)
        )
