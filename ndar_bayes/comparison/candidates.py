"""The models that `select_model` can choose from, each fitted once on the same observations.

Their robust BIC is that of `qmle.maximum`, with one change. The trace in its penalty counts a
node-specific parameter about once, because correlation between nodes does not affect that parameter's
score. That is too little: a node's volatility drifts over the years, so its own omega fits the past better
than it forecasts. So each node-specific parameter is penalised as much as an average shared one is in a
reference model. That factor is the design effect (Kish 1965), and is 1 for independent nodes.
"""

import math
from collections.abc import Sequence
from contextlib import closing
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
from ndar_bayes.qmle.maximum import Maximum, bic
from ndar_bayes.qmle.peaks import may_skip_restarts, nearby_peak
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.support.arrays import threaded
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
            return wider.without_network_in_copula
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
        self._fit_all([choice])
        return self.outcomes.get(choice)

    def best(self, choices: Sequence[Choice], criterion: str) -> Choice:
        """Return the first candidate with the lowest criterion.

        The search for several local maxima takes dozens of fits, so only a leader is sure to get it.
        """
        self._fit_all(choices)
        while (best := min(choices, key=getattr(self, criterion))) in self._provisional:
            self._provisional.remove(best)
            if outcome := self.outcomes.get(best):
                with heading("Looking for a higher maximum"):
                    problem = self.problem(best)
                    self._record(best, problem, _fitted(problem, outcome.estimates, True))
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

    def _fit_all(self, choices: Sequence[Choice]) -> None:
        """Fit those that are new. Their starts are fixed beforehand, so threads change no result."""
        problems, in_threads = {}, self.space.largest.likelihood.suits_parallel_fits
        for choice in choices:
            if choice in self.outcomes or choice in self.failures or choice in problems:
                continue
            if not (problem := self._suitable_problem(choice)):
                continue
            # A copula has threads of its own, and the one without the network starts from its estimate.
            if choice.copula or not in_threads:
                self._fit_together({choice: problem})
            else:
                problems[choice] = problem
        if problems:
            self._fit_together(problems)

    def _fit_together(self, problems: dict[Choice, Problem]) -> None:
        tasks = [(problem, self._start(choice)) for choice, problem in problems.items()]
        found = threaded(lambda task: _fitted(*task, False), tasks)
        with closing(found):
            for choice, problem in problems.items():
                with heading(f"Model {len(self.outcomes) + 1} of the search"):
                    self._record(choice, problem, next(found))
                if may_skip_restarts(problem.likelihood) and not choice.copula:
                    self._provisional.add(choice)

    def _suitable_problem(self, choice: Choice) -> Problem | None:
        """Return a candidate's problem, or note why it is not to be fitted."""
        self.failures[choice] = ""
        try:
            problem = self.problem(choice)
            # Where the user asks for varying coefficients, an order that has none is a candidate too.
            problem.layout.refuse_idle_options(including_varying=bool(choice.varying))
            problem.refuse_equal_averages()
        except NDARError:
            return None
        layout = problem.layout
        is_dense = layout.local.size and not layout.law.independent
        if is_dense and len(layout.slots) > _MOST_NODES_WITH_OWN:
            self.failures[choice] = (
                "too many nodes to combine node-specific parameters with a common shock"
            )
            return None
        if is_dense and layout.pooled.size > _MOST_DENSE_POOLED and choice.varying:
            return None
        del self.failures[choice]
        return problem

    def _record(self, choice: Choice, problem: Problem, found: Outcome | str) -> None:
        if isinstance(found, str):
            self.outcomes.pop(choice, None)
            self.failures[choice] = found
            return
        if (own := problem.layout.free.size) and not math.isnan(found.robust_bic):
            extra = own * (self._design_effect - 1.0)
            effective = found.effective_parameters + extra
            robust = bic(found.loglikelihood, effective, len(problem.likelihood.active))
            found = found._replace(effective_parameters=effective, robust_bic=robust)
        self.outcomes[choice] = found
        if choice.copula:
            # The problem is kept because it holds the copula's estimate, which is slow to compute again.
            self._with_copula[choice] = problem

    def _start(self, choice: Choice) -> dict[str, float]:
        """Return the current estimates, unless they are on another scale.

        They save little time, but let a candidate without restarts begin at the highest known maximum.
        """
        if self.current not in self.outcomes or self.current.levels != choice.levels:
            return {}
        return self.outcomes[self.current].estimates


def _fitted(problem: Problem, start: dict[str, float], is_finalist: bool) -> Outcome | str:
    """Return a candidate's outcome, or why it has none. The reason is empty if it was refused."""
    has_copula = problem.specification.copula
    try:
        if has_copula:
            maximum = problem.maximum
        elif is_finalist:
            maximum = fit_from(problem, start)
        else:
            maximum = fit_from(problem, start, nearby_peak)
            if _has_failed(maximum) and may_skip_restarts(problem.likelihood):
                maximum = fit_from(problem, start)
        if _has_failed(maximum):
            return "no maximum that could be found"
        if has_copula or not problem.layout.law.independent:
            return Outcome.of(maximum, robust=False)._replace(**problem.joint(maximum)._asdict())
        return Outcome.of(maximum, robust=True)
    except NDARError:
        return ""


def _has_failed(maximum: Maximum) -> bool:
    return any(doubt.is_failure for doubt in maximum.doubts)
