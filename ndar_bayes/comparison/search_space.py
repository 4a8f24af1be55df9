"""Which options a search among models can try on this data, and the observations that they all share."""

from dataclasses import dataclass, replace
from typing import Any

from ndar_bayes.data.cycles import calendar_cycle
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.seasons import SEASON, SEASON_BLOCKS, Cycle, count_seasons
from ndar_bayes.equations.memory import WARM_UP, suited_half_lives
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.varying import FEWEST_NODES, SHORTHANDS
from ndar_bayes.qmle.problem import Problem

# The copula's time grows with the cube of the nodes. Up to here it takes about a minute.
MOST_NODES_FOR_COPULA = 1000
# Each season is a shared parameter, and a fit's time grows with their square.
_MOST_SEASONS = 100
# Memory and a seasonal lag use up the first periods. They are tried only if that is at most this share.
_MOST_HELD_BACK = 2 / 15
# A candidate can give each node an intercept and an omega.
_MOST_OWN_PARAMETERS = 2
# The kinds of warning by which the data check says that the series do not look like returns.
_NOT_RETURNS = {"levels", "mean"}
# The kinds of warning whose remedy the search tries by itself, so that the user need not see them.
SEARCHED_DOUBTS = {*_NOT_RETURNS, *SEASON_BLOCKS, "scales"}


@dataclass(frozen=True)
class SearchSpace:
    """What a search may vary.

    Attributes
    ----------
    largest : Problem
        It has every term that uses up observations, so all candidates can use those that remain.
    given : dict
        The options of the model at the largest order, as the user gave them.
    alternatives : dict
        The values to try for each option that is searched. `cycle_lag` is an own lag of one whole cycle.
    """

    largest: Problem
    given: dict[str, Any]
    alternatives: dict[str, tuple[Any, ...]]

    @property
    def order(self) -> tuple[int, int]:
        """The largest p and q."""
        return self.given["p"], self.given["q"]


def search_space(base: Problem, named: set[str]) -> SearchSpace:
    """Return the space around a problem at the largest order, of which the user `named` some options."""
    given, observations = base.specification.options, base.observations
    nodes, memory = len(observations.nodes), _memory_options(base)
    found = {doubt.kind: doubt.advice for doubt in observations.doubts}
    cycles = {
        block: _cycle(observations, found.get(block, {}).get(block)) for block in SEASON_BLOCKS
    }
    # Levels and the mean's seasons bring intercepts, which must not overrule the user's.
    intercept = given["intercept"] if "intercept" in named else "node"
    # common_shock=False asks for independent nodes, so it rules out the copula too.
    tries_copula = "common_shock" not in named and 1 < nodes <= MOST_NODES_FOR_COPULA
    others: dict[str, list[Any]] = {
        "errors": ["t"],
        "common_shock": [True] * (nodes > 1 and not given["copula"]),
        "copula": [True] * tries_copula,
        "memory": [True] * bool(memory),
        "leverage": [True] * bool(given["q"]),
        "market": [True] * (nodes > 1),
        "omega": ["node"],
        "varying": list(SHORTHANDS) * (nodes >= FEWEST_NODES),
        "intercept": [True, "node"] * (not given["levels"]),
        "levels": [True] * bool(_NOT_RETURNS & set(found) and intercept == "node"),
        SEASON: cycles[SEASON] * bool(intercept),
        "season_variance": cycles["season_variance"],
    }
    alternatives = {
        name: (bool(given[name]) if name == "memory" else given[name], *values)
        for name, values in others.items()
        if values and name not in named
    }
    market_orders = range(1, max(given["q"], 1) + 1)
    if "market_mean" not in named and nodes > 1:
        alternatives["market_mean"] = 0, *market_orders
    elif given["market_mean"] is True:
        # The user asks for `market_mean`, and leaves the number of its lags to the search.
        alternatives["market_mean"] = tuple(market_orders)
    added: dict[str, Any] = {
        name: alternatives[name][-1]
        for name in ("leverage", "market", "market_mean", "levels")
        if name in alternatives
    }
    if SEASON in found and (lag := _cycle_lag(base, given[SEASON] or found[SEASON][SEASON])):
        alternatives["cycle_lag"] = 0, lag
        added["q"] = [*range(1, given["q"] + 1), lag]
    largest = with_options(base, added)
    if "memory" in alternatives:
        largest = with_options(largest, _memory_options(largest))
    idle = largest.likelihood.mask.sum(axis=1) <= _MOST_OWN_PARAMETERS
    return SearchSpace(largest.without_nodes(idle), given, alternatives)


def _cycle(observations: Observations, found: Cycle | None) -> list[Cycle]:
    """Return the cycle that the data check found, or else the calendar's, unless it is too long."""
    cycle = found or calendar_cycle(observations.periods)
    return [cycle] if cycle and count_seasons(cycle, observations.periods) <= _MOST_SEASONS else []


def _cycle_lag(base: Problem, cycle: Cycle) -> int:
    """Return the length of a cycle if it is worth trying as a lag beyond the largest order, or 0.

    Seasons are shared, while this lag lets each node follow the shape of its own last cycle.
    """
    periods, specification = base.observations.periods, base.specification
    lag = count_seasons(cycle, periods)
    # Under levels a lag reads one period more.
    fits = lag < (base.hold_back or _MOST_HELD_BACK * len(periods))
    is_free = not specification.mean_is_chosen
    return lag if fits and is_free and 0 < specification.options["q"] < lag else 0


def _memory_options(problem: Problem) -> dict[str, Any]:
    """Return the `memory` and the `hold_back` that suit the data's periods; nothing if they are too few."""
    periods = problem.observations.periods
    half_lives = suited_half_lives(periods)
    warm_up = min(WARM_UP, int(half_lives["own"][-1]))
    if len(periods) < round(warm_up / _MOST_HELD_BACK):
        return {}
    if warm_up == WARM_UP or problem.hold_back is not None:
        return {"memory": half_lives}
    # One more than the longest lag, since leverage under levels reads a change.
    return {"memory": half_lives, "hold_back": max(warm_up, problem.specification.longest_lag + 1)}


def with_options(problem: Problem, changes: dict[str, Any]) -> Problem:
    """Return a problem with other options, of which some may go unused."""
    specification = Specification.from_options(problem.specification.options | changes)
    hold_back = changes.get("hold_back", problem.hold_back)
    changed = replace(problem, specification=specification, hold_back=hold_back)
    return changed.without_idle_nodes()
