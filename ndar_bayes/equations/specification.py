"""What a model contains, apart from any data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from numbers import Integral
from typing import Any, Self

import numpy as np

from ndar_bayes.data.networks.several import UNNAMED
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.seasons import SEASON, SEASON_BLOCKS, SEASON_VARIANCE, Cycle, read_cycle
from ndar_bayes.equations.averages import Neighbours
from ndar_bayes.equations.laws import Law, law_named
from ndar_bayes.equations.marginals import MARGINALS
from ndar_bayes.equations.memory import DEFAULT_HALF_LIVES, HalfLives, read_half_lives
from ndar_bayes.equations.options import OPTIONS, switches
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.prior_reading import read_priors
from ndar_bayes.equations.terms import (
    INTERCEPT,
    LAGGED,
    MARKET_MEAN,
    OMEGA,
    OPTIONAL_LAGS,
    Term,
    remembered,
)
from ndar_bayes.equations.varying import Varying, read_varying
from ndar_bayes.errors import NDARError, counted, listing, one_of, whole_number
from ndar_bayes.support.limits import within_limit

Lags = tuple[int, ...]
BEYOND_PAPER = ("memory", "leverage", "market")
# The value of `copula` whose correlations do not read the networks.
NO_NETWORK = "without network"


@dataclass(frozen=True)
class Specification:
    """A model's terms, without those of its covariates, its error distribution, and the chosen priors."""

    terms: tuple[Term, ...]
    law: Law
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # The names of the switches that are on, also at an order that leaves one without a term.
    switches: frozenset[str] = frozenset()
    # Whether the user gave a mean order, which then stays when the order changes.
    mean_is_chosen: bool = False
    # These stay as they were given, also at such an order.
    half_lives: HalfLives = field(default_factory=dict)
    # As given too: one number for all network lags, or one for each.
    stages: int | Lags = 1
    networks: tuple[str, ...] = (UNNAMED,)
    # Whether there is a second step, and whether it reads the networks, as it does at any order.
    copula: bool = False
    copula_reads_networks: bool = True
    # As given. Levels bring an intercept for each node, and the mean's seasons at least a common one.
    intercept: bool | str = False
    # By option, for those that are given.
    cycles: Mapping[str, Cycle] = field(default_factory=dict)
    # Whether the market's mean was given as True, and so takes the network's lags.
    market_follows_network: bool = False
    # As given. `Layout` applies it, since it also covers the terms of covariates.
    varying: Varying = False

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        """Check a user's `OPTIONS`, `priors` and the names of the `networks`, and turn them into terms."""
        options = {each.name: each.default for each in OPTIONS} | dict(options)
        switched_on = frozenset(
            each.name for each in switches() if one_of(options[each.name], each.name, (False, True))
        )
        common_shock, levels = "common_shock" in switched_on, "levels" in switched_on
        p, q, mean_order = options["p"], options["q"], options["mean_order"]
        network_lags = {"variance": as_lags(p, "p"), "mean": as_lags(p, "p")}
        own_lags = {"variance": as_lags(q, "q"), "mean": as_lags(q, "q")}
        if mean_order is not None:
            if not isinstance(mean_order, tuple | list) or len(mean_order) != 2:
                raise NDARError(f"mean_order must be a pair (p1, q1), not {mean_order!r}.")
            network_lags["mean"], own_lags["mean"] = (
                as_lags(each, "mean_order") for each in mean_order
            )
        errors = one_of(options["errors"], "errors", MARGINALS)
        copula = one_of(options["copula"], "copula", (False, True, NO_NETWORK))
        if copula and common_shock:
            raise NDARError(
                "A copula and a common shock both say how the nodes move together, and the copula "
                "includes one shock to all. Keep one, with <common_shock> or <copula>.",
                common_shock=False,
                copula=False,
            )
        intercept = one_of(options["intercept"], "intercept", (False, True, "node"))
        omega = one_of(options["omega"], "omega", ("common", "node"))
        by_node = levels or intercept == "node"
        cycles = {
            block: cycle for block in SEASON_BLOCKS if (cycle := read_cycle(options[block], block))
        }
        has_intercept = intercept or levels or SEASON in cycles
        terms = [replace(INTERCEPT, by_node=by_node)] if has_intercept else []
        terms.append(replace(OMEGA, by_node=omega == "node"))
        stages, networks = _as_stages(options["stages"]), options.get("networks", [UNNAMED])
        reach = _stages_by_lag(stages, {*network_lags["mean"], *network_lags["variance"]})
        through_networks = sum(reach[lag] for lags in network_lags.values() for lag in lags)
        within_limit("terms", len(networks) * through_networks, "The model")
        for term in LAGGED.values():
            if term.is_network:
                terms += [
                    replace(term, lag=lag).through(Neighbours(network, stage))
                    for network, lag in product(networks, network_lags[term.equation])
                    for stage in range(1, reach[lag] + 1)
                ]
            else:
                terms += [replace(term, lag=lag) for lag in own_lags[term.equation]]
        market_mean = options["market_mean"]
        market_lags = _as_market_lags(market_mean, network_lags["mean"])
        terms += [replace(MARKET_MEAN, lag=lag) for lag in market_lags]
        law, priors = law_named(errors, common_shock), read_priors(options.get("priors"))
        plain = cls(
            tuple(terms),
            law,
            priors,
            switched_on,
            mean_is_chosen=mean_order is not None,
            half_lives=read_half_lives(options["memory"]),
            stages=stages,
            networks=tuple(networks),
            copula=bool(copula),
            copula_reads_networks=copula != NO_NETWORK,
            intercept=intercept,
            cycles=cycles,
            market_follows_network=market_mean is True,
            varying=read_varying(options["varying"]),
        )
        found = replace(plain, terms=(*terms, *plain._optional_terms(own_lags["variance"])))
        unmatched = [set(lags["mean"]) - set(lags["variance"]) for lags in (network_lags, own_lags)]
        # That theory bounds a lagged value by its own square in the variance, which levels do not have.
        if any(unmatched) and not (found.has_constant_variance or levels):
            raise NDARError(
                f"mean_order={found.mean_order} has lags that (p, q) = ({p}, {q}) lacks. Unless the "
                "variance is constant, the theory needs every lag of the mean in it too: raise p or q."
            )
        return found

    @property
    def levels(self) -> bool:
        """Whether the variance reads changes in place of values."""
        return "levels" in self.switches

    @property
    def leverage(self) -> bool:
        """Whether negative values may raise the variance by more."""
        return "leverage" in self.switches

    @property
    def market(self) -> bool:
        """Whether the variance reads the average of all other nodes."""
        return "market" in self.switches

    @property
    def shrinkage(self) -> bool:
        """Whether the lags have a horseshoe prior."""
        return "shrinkage" in self.switches

    @property
    def variance_sources(self) -> list[str]:
        """The names of the sources that its options let the variance read."""
        present = {
            "own": True,
            "network": bool(self.order[0]),
            "leverage": self.leverage,
            "market": self.market,
            "market_leverage": self.leverage and self.market,
        }
        return [name for name in present if present[name]]

    def _optional_terms(self, own_lags: Lags) -> list[Term]:
        terms = []
        for name in self.variance_sources:
            memories = [remembered(name, each) for each in self.half_lives.get(name, ())]
            if name == "network":
                within_limit("terms", len(self.networks) * len(memories), "The model")
                pairs = product(self.networks, memories)
                terms += [term.through(Neighbours(network)) for network, term in pairs]
            elif memories:
                terms += memories
            elif name in OPTIONAL_LAGS:
                lags = own_lags if name == "leverage" else (1,)
                terms += [replace(OPTIONAL_LAGS[name], lag=lag) for lag in lags]
        return terms

    def refuse_unused(self, given: Mapping[str, Any]) -> None:
        """Refuse stages and half-lives that were given for terms it lacks. Inherited ones may go unused."""
        lags = len({term.lag for term in self.terms if term.is_network})
        fits = (
            len(self.stages) == lags if isinstance(self.stages, tuple) else lags or self.stages == 1
        )
        if "stages" in given and not fits:
            raise NDARError(
                f"stages={given['stages']} does not fit the model's {counted(lags, 'network lag')}. "
                "Give one number for all lags or one for each, or change <p>.",
                p=None,
            )
        if self.levels and given.get("intercept") is True:
            raise NDARError(
                "Levels give each node an intercept of its own. Leave out <intercept>.",
                intercept=None,
            )
        memory = given.get("memory")
        named = memory if isinstance(memory, Mapping) else ()
        for name in (name for name in self.half_lives if name in named):
            if name not in self.variance_sources:
                needed = {"p": 1} if name == "network" else dict.fromkeys(name.split("_"), True)
                remedy = " and ".join(f"<{option}>" for option in needed)
                raise NDARError(
                    f"memory has half-lives for {name}, which this model lacks. Leave them out, "
                    f"or use {remedy}.",
                    **needed,
                )

    @property
    def options(self) -> dict[str, Any]:
        """The options that give this specification."""
        constants = {term.name: term.by_node for term in self.terms if not term.lag}
        return {
            **{each.name: each.name in self.switches for each in switches()},
            "p": self.order[0],
            "q": self.order[1],
            "mean_order": self.mean_order if self.mean_is_chosen else None,
            "stages": self.stages,
            "networks": self.networks,
            "errors": self.law.marginal.name,
            "common_shock": not self.law.independent,
            "copula": self.copula if self.copula_reads_networks else NO_NETWORK,
            "intercept": self.intercept,
            "omega": "node" if constants[OMEGA.name] else "common",
            "varying": self.varying,
            "memory": dict(self.half_lives),
            **{block: self.cycles.get(block) for block in SEASON_BLOCKS},
            "market_mean": self.market_follows_network or _as_order(self.market_lags) or False,
            "priors": dict(self.priors),
        }

    def prepare(self, observations: Observations) -> Observations:
        """Return the data as this model reads it; the same object if it is so already."""
        return observations.as_levels(self.levels).with_cycles(self.cycles)

    def with_order(self, p: Any, q: Any) -> Self:
        """Return it at another order, with any chosen mean order as a cap, and the same market lags."""
        options = self.options | {"p": p, "q": q}
        if self.mean_is_chosen:
            options["mean_order"] = [
                sorted(set(as_lags(order, "An order")) & set(as_lags(cap, "mean_order")))
                for order, cap in zip((p, q), self.mean_order, strict=True)
            ]
        return self._with_same_market_lags(options)

    def _with_same_market_lags(self, options: Mapping[str, Any]) -> Self:
        """Lags that came and went with the network's would count as evidence for the network."""
        changed = self.from_options(options)
        if changed.market_lags == self.market_lags:
            return changed
        return self.from_options({**options, "market_mean": self.market_lags})

    @property
    def market_lags(self) -> Lags:
        """The lags at which the mean reads the market."""
        return tuple(term.lag for term in self.terms if term.name == MARKET_MEAN.name)

    @property
    def market_mean(self) -> bool:
        """Whether the mean reads the average of all other nodes."""
        return bool(self.market_lags)

    @property
    def neighbours(self) -> list[Neighbours]:
        """The networks and stages that its terms read; empty if it uses no network."""
        return list(dict.fromkeys(term.neighbours for term in self.terms if term.neighbours))

    def without_network(self) -> Self:
        """Return it with only the terms that read no network, and any copula without one."""
        mean_order = (0, self.mean_order[1]) if self.mean_is_chosen else None
        changes = {"p": 0, "mean_order": mean_order, "copula": self.copula and NO_NETWORK}
        return self._with_same_market_lags(self.options | changes)

    def with_network(self) -> Self:
        """Return it with one network lag, and with the network in any copula."""
        changes: dict[str, Any] = {"p": 1}
        if self.mean_order[1] and self.has_constant_variance:
            # A lag in the variance would rule out the mean's own lags.
            changes = {"mean_order": (1, self.mean_order[1])}
        return self._with_same_market_lags(self.options | changes | {"copula": self.copula})

    @property
    def has_constant_variance(self) -> bool:
        """Whether the variance reads nothing of the past."""
        return not any(term.lag and term.equation == "variance" for term in self.terms)

    @property
    def longest_lag(self) -> int:
        """How many periods of the past an observation needs, apart from starting any memory."""
        # A change needs the period before it too.
        changes = [term for term in self.terms if self.levels and term.reads_squares]
        return max([term.lag for term in self.terms] + [term.lag + 1 for term in changes])

    @property
    def longest_half_life(self) -> float:
        """In periods; 0 without memory."""
        return max(term.half_life for term in self.terms)

    @property
    def extends_variance(self) -> bool:
        """Whether it has memory, leverage or the market."""
        return bool(self.half_lives) or self.leverage or self.market

    @property
    def order(self) -> tuple[Any, Any]:
        """(p, q)."""
        return self._order("variance", network=True), self._order("variance", network=False)

    @property
    def mean_order(self) -> tuple[Any, Any]:
        """(p1, q1)."""
        return self._order("mean", network=True), self._order("mean", network=False)

    def _order(self, equation: str, network: bool) -> int | list[int]:
        terms = [term for term in self.terms if term.equation == equation and term.name in LAGGED]
        return _as_order({term.lag for term in terms if term.is_network == network})

    @property
    def name(self) -> str:
        """A short name, such as 'NDAR(1, 3) + t'."""
        options = self.options
        half_lives = ", ".join(
            f"{each:g}" for each in sorted({term.half_life for term in self.terms} - {0})
        )
        is_default = all(
            self.half_lives.get(name) == DEFAULT_HALF_LIVES.get(name)
            for name in self.variance_sources
        )
        staged = any(each.stage > 1 for each in self.neighbours)
        stages = self.stages if isinstance(self.stages, int) else f"({listing(self.stages, 9)})"
        several = len(self.networks) > 1 and bool(self.neighbours)
        is_by_node = self.intercept == "node" and not self.levels
        copula = "copula" if self.copula_reads_networks else "copula without network"
        # For each option: whether a label applies, and its text.
        labels = {each.name: [(options[each.name], each.label)] for each in switches()}
        labels |= {
            "mean_order": [(self.mean_order != self.order, f"mean order {self.mean_order}")],
            "stages": [(staged, f"stages {stages}"), (several, f"{len(self.networks)} networks")],
            SEASON: [(options[SEASON], f"season ({options[SEASON]})")],
            SEASON_VARIANCE: [
                (options[SEASON_VARIANCE], f"variance season ({options[SEASON_VARIANCE]})")
            ],
            "memory": [(half_lives, "memory" if is_default else f"memory ({half_lives})")],
            "market_mean": [(self.market_mean, self._market_mean_name)],
            "intercept": [(INTERCEPT in self.terms, "intercept"), (is_by_node, "node intercepts")],
            "omega": [(options["omega"] == "node", "node omega")],
            "errors": [(self.law.marginal.heavy_tails, self.law.marginal.name)],
            "copula": [(self.copula, copula)],
        }
        in_order = (label for each in OPTIONS for label in labels.get(each.name, ()))
        return " + ".join([f"NDAR{self.order}", *(text for applies, text in in_order if applies)])

    @property
    def _market_mean_name(self) -> str:
        """Name the lags unless they are those of market_mean=True, so equal models have equal names."""
        lags = self.market_lags
        if lags == _as_market_lags(True, as_lags(self.mean_order[0], "p")):
            return "market mean"
        if len(lags) == 1:
            return f"market mean (lag {lags[0]})"
        if _as_order(lags) == len(lags):
            return f"market mean (lags 1 to {len(lags)})"
        return f"market mean (lags {listing(lags, len(lags))})"


def as_lags(order: Any, name: str) -> Lags:
    """Turn an order, or a list of chosen lags, into sorted lags."""
    if isinstance(order, list | tuple | range | np.ndarray):
        lags = tuple(sorted(whole_number(lag, f"Each lag in {name}", 1) for lag in order))
        if len(set(lags)) < len(lags):
            raise NDARError(f"{name} lists a lag twice. Keep one.")
    else:
        within_limit("lag", whole_number(order, name), name)
        lags = tuple(range(1, order + 1))
    within_limit("lag", max(lags, default=0), name)
    return lags


def _as_order(lags: Iterable[int]) -> int | list[int]:
    """Turn lags into their number if they are the first ones, and otherwise into a list."""
    rising = sorted(lags)
    return len(rising) if rising == list(range(1, len(rising) + 1)) else rising


def _as_market_lags(market_mean: Any, network_lags: Lags) -> Lags:
    # True equals 1, but means the network's lags.
    if market_mean is True:
        return network_lags or (1,)
    if market_mean is False:
        return ()
    if not isinstance(market_mean, Integral | list | tuple | range | np.ndarray):
        raise NDARError(
            "market_mean must be True, False, a number of lags or a list of lags, not "
            f"{market_mean!r}."
        )
    return as_lags(market_mean, "market_mean")


def _as_stages(stages: Any) -> int | Lags:
    is_list = isinstance(stages, list | tuple | range | np.ndarray)
    counts = tuple(whole_number(each, "stages", 1) for each in (stages if is_list else [stages]))
    within_limit("lag", max(counts, default=0), "stages")
    return counts if is_list else counts[0]


def _stages_by_lag(stages: int | Lags, lags: set[int]) -> dict[int, int]:
    """Return the number of stages at each network lag. Lags beyond an inherited list have one."""
    if isinstance(stages, int):
        return dict.fromkeys(lags, stages)
    return dict.fromkeys(lags, 1) | dict(zip(sorted(lags), stages, strict=False))
