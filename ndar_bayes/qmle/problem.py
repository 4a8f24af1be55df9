"""`Problem`: a specification together with its data, which the package's inner code passes around."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ndar_bayes.copula.estimation import Estimate
from ndar_bayes.copula.second_step import SecondStep, copula_networks, refuse_unsuited
from ndar_bayes.data.observations import Observations
from ndar_bayes.data.seasons import SEASON, SEASON_VARIANCE, slipping_seasons
from ndar_bayes.equations.averages import MARKET, OWN, Average, Neighbours, first_equal_pair
from ndar_bayes.equations.hierarchy import check_priors
from ndar_bayes.equations.layout import Layout
from ndar_bayes.equations.memory import unsuited_half_lives
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import INTERCEPT
from ndar_bayes.equations.varying import FEWEST_NODES
from ndar_bayes.errors import NDARError, counted, listing, whole_number
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.qmle import search
from ndar_bayes.qmle.doubts import jumping_averages
from ndar_bayes.qmle.maximum import Maximum, bic
from ndar_bayes.qmle.newton import Optimum
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# This is a key of `NDAR.dropped` and of saved files, so its wording must not change.
IDLE = "too few cells for parameters of their own"


class Criteria(NamedTuple):
    """The figures by which fits are ranked."""

    parameters: int
    loglikelihood: float
    bic: float


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the terms behind an `NDAR`. Building one checks that it can be estimated.

    Attributes
    ----------
    hold_back, cells
        The user's restrictions, if any; `cells` is (nodes, periods) bool.
    estimable : bool
        False for data that estimates are only applied to, which may be as short as it likes.
    saved_priors : dict, optional
        Every prior of a loaded result, so that a later change of the defaults leaves it alone.
    reusable : Regressors, optional
        Another problem's regressors, which are shared if they hold every series that this one needs.
    given_copula : (array, Estimate), optional
        A first step's parameters and their copula, from a file or from other data.
    """

    specification: Specification
    observations: Observations
    hold_back: int | None = None
    cells: Array | None = None
    estimable: bool = True
    saved_priors: Mapping[str, Prior] | None = None
    reusable: Regressors | None = None
    given_copula: tuple[Array, Estimate] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "observations", self.specification.prepare(self.observations))
        for neighbours in self.specification.neighbours:
            self._require_links(neighbours)
        reads_market = self.specification.market or self.specification.market_mean
        if reads_market and len(self.observations.nodes) < 2:
            cause = "The average of all other nodes does not exist, as there is only one node. Use "
            raise NDARError(cause + _without_market(self.specification) + ".")
        check_priors(self.likelihood.layout)
        if self.layout.pooled.size and self.estimable:
            self._require_nodes_to_pool()
        if self.specification.copula and self.estimable:
            refuse_unsuited(self.likelihood)

    def _require_nodes_to_pool(self) -> None:
        if (nodes := int(self.likelihood.mask.any(axis=1).sum())) < FEWEST_NODES:
            raise NDARError(
                f"The spread of a varying coefficient needs at least {FEWEST_NODES} nodes with "
                f"observations, and there {'is' if nodes == 1 else 'are'} only {nodes}. Use <varying>, "
                "or give each node a group of its own with <groups>.",
                varying=False,
                groups=...,
            )

    def _require_links(self, neighbours: Neighbours) -> None:
        data, name = self.observations, neighbours.network
        where = f" in the network {name!r}" if name else ""
        if name not in data.linked_networks:
            raise NDARError(
                f"The information matrix is singular: there is no link among the data's nodes{where}, "
                "so network lags cannot be estimated. Pass a network with links, or <p>.",
                p=0,
            )
        if (
            self.estimable
            and not data.networks.ever_linked(name, data.periods, neighbours.stage).nnz
        ):
            stages = range(1, neighbours.stage)
            raise NDARError(
                f"No node is {neighbours.stage} links from another{where}. Use <stages>.",
                stages=max(
                    stage
                    for stage in stages
                    if data.networks.ever_linked(name, data.periods, stage).nnz
                ),
            )

    @cached_property
    def regressors(self) -> Regressors:
        """The series that the terms read."""
        old, sources = self.reusable, self.layout.sources
        fits = old and old.observations is self.observations and set(sources) <= set(old.sources)
        return old if old and fits else Regressors(self.observations, sources)

    @cached_property
    def layout(self) -> Layout:
        """Where each parameter sits."""
        data = self.observations
        return Layout(self.specification, data.nodes, data.groups, data.covariates)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likelihood of the allowed observations whose lags exist."""
        if self.hold_back is not None:
            whole_number(self.hold_back, "hold_back", self.specification.longest_lag)
        mask = self.regressors.usable(self.specification, self.hold_back)
        if self.cells is not None:
            mask &= self.cells
        return Likelihood(self.regressors, self.layout, mask, self.estimable)

    @property
    def allowed(self) -> Array:
        """The observations that the user's restrictions leave in, (nodes, periods) bool."""
        shape = self.observations.values.shape
        allowed = np.ones(shape, bool) if self.cells is None else self.cells.copy()
        allowed[:, : self.hold_back or 0] = False
        return allowed

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings about the data, except those that this specification allows for."""
        options = self.specification.options
        # Dummies of the user's own may well be for the seasons.
        dummies = {
            each.block
            for each in self.observations.given_covariates
            if each.timed and pd.Series(each.values[0]).nunique() == 2
        }
        met = {
            SEASON: "gamma" in dummies,
            SEASON_VARIANCE: "delta" in dummies,
            "mean": INTERCEPT.name in self.layout.blocks,
            "levels": options["levels"],
            "scales": self.layout.baseline.varies_by == "node",
            **self.specification.cycles,
        }
        of_data = [doubt for doubt in self.observations.doubts if not met.get(doubt.kind)]
        return of_data + self.doubts_of_options

    @cached_property
    def doubts_of_options(self) -> list[Doubt]:
        """Where the options do not suit the data."""
        found = unsuited_half_lives(self.specification.half_lives, self.observations.periods)
        found += slipping_seasons(self.observations.seasons, self.observations.periods)
        return found + jumping_averages(self.regressors, self.layout)

    @cached_property
    def maximum(self) -> Maximum:
        """The QMLE by Newton's method, with its covariances and warnings."""
        self.refuse_equal_averages()
        for seasons in self.observations.seasons:
            seasons.require_observations(
                self.observations.periods, self.likelihood.mask.any(axis=0)
            )
        return Maximum(self.likelihood, search.estimate(self.likelihood))

    @cached_property
    def second_step(self) -> SecondStep | None:
        """The copula of the QMLE's residuals, if the model has one."""
        if not self.specification.copula:
            return None
        return SecondStep(self.likelihood, *(self.given_copula or (self.maximum.theta, None)))

    @property
    def networks_read(self) -> list[str]:
        """The names of the networks that its terms or its copula read."""
        of_terms = [each.network for each in self.specification.neighbours]
        of_copula = copula_networks(self.likelihood) if self.specification.copula else []
        return list(dict.fromkeys(of_terms + of_copula))

    def joint(self, maximum: Maximum) -> Criteria:
        """Return the criteria of a maximum together with any copula."""
        size, loglikelihood = self.layout.estimated, maximum.loglikelihood
        if (step := self.second_step) is not None:
            size, loglikelihood = size + step.size, loglikelihood + step.loglikelihood
        return Criteria(size, loglikelihood, bic(loglikelihood, size, len(self.likelihood.active)))

    def require_scores_by_cell(self) -> None:
        """Refuse LOO and WAIC by observation where the likelihood is by period."""
        self.likelihood.require_independent_cells("Scores by observation")
        if self.specification.copula:
            raise NDARError(
                "Scores by observation do not exist with a copula, whose likelihood is by period. "
                "Use <unit>.",
                unit="period",
            )

    def refuse_equal_averages(self) -> None:
        """Refuse two terms that differ only in averages which are the same on these networks."""
        alike: dict[tuple[Any, ...], list[Average]] = {}
        for term in self.specification.terms:
            if term.source and term.source.average != OWN:
                key = term.equation, term.source.series, term.half_life, term.lag
                alike.setdefault(key, []).append(term.source.average)
        for averages in dict.fromkeys(tuple(each) for each in alike.values() if len(each) > 1):
            if twins := first_equal_pair(
                averages, self.observations.networks, self.observations.periods
            ):
                raise _inseparable(*twins, self.specification)

    def at(self, optimum: Optimum) -> Maximum:
        """Return the maximum where another search ended, which need not be the highest one."""
        several_peaks = len(self.regressors.dominant_cells)
        return Maximum(self.likelihood, optimum, self.maximum.optimum if several_peaks else None)

    def without_idle_nodes(self) -> Self:
        """Leave out the nodes that have no more observations than their own or their group's parameters."""
        layout = self.layout
        if not layout.free.size and layout.groups is None:
            return self
        informing = self.likelihood.cells_informing
        fewest = informing.min(axis=1)
        idle = fewest <= np.sum(informing == fewest[:, None], axis=1)
        kept = self.without_nodes(idle)
        # A node that had only those as neighbours can lose observations in turn.
        return self if kept is self else kept.without_idle_nodes()

    def without_nodes(self, idle: Array) -> Self:
        """Leave out the (nodes,) that have too few observations, with a warning, unless all have."""
        if not idle.any() or idle.all():
            return self
        observations = self.observations.without(idle, IDLE)
        labels = observations.dropped[IDLE]
        message = (
            f"Left out {counted(len(labels), 'node')} with too few observations for parameters of their "
            f"own ({listing(labels)}). To keep such nodes, let all nodes share their parameters."
        )
        others = [doubt for doubt in observations.doubts if doubt.kind != IDLE]
        observations = replace(observations, doubts=(*others, Doubt(IDLE, message)))
        cells = None if self.cells is None else self.cells[~idle]
        return replace(self, observations=observations, cells=cells)

    def with_order(self, p: Any, q: Any, cells: Array | None) -> Self:
        """Return the problem at another order and on the given observations."""
        return self._with(self.specification.with_order(p, q), cells)

    def without_network(self, cells: Array | None) -> Self:
        """Return the problem without its network terms, on the given observations."""
        specification = self.specification
        if self.networks_read and not specification.neighbours and cells is self.cells:
            return self.without_network_in_copula
        return self._with(specification.without_network(), cells)

    @cached_property
    def without_network_in_copula(self) -> Self:
        """The problem with the same equations, and a copula that starts from this one's."""
        assert self.second_step is not None
        specification = replace(self.specification, copula_reads_networks=False)
        problem = self._with(specification, self.cells)
        # The first step is the same, and a cached property takes what is already in its place.
        vars(problem)["maximum"] = Maximum(problem.likelihood, self.maximum.optimum)
        vars(problem)["second_step"] = self.second_step.without_networks(problem.likelihood)
        return problem

    def with_network(self, cells: Array | None) -> Self:
        """Return the problem with one network lag and the network in any copula, on `cells`."""
        return self._with(self.specification.with_network(), cells)

    def _with(self, specification: Specification, cells: Array | None) -> Self:
        kept = self.observations, self.hold_back
        return type(self)(specification, *kept, cells, reusable=self.regressors)


def _without_market(specification: Specification) -> Message:
    """Name the options that remove the average of all other nodes from a model."""
    options = {name: False for name in ("market", "market_mean") if specification.options[name]}
    return Message(" and ".join(f"<{name}>" for name in options), **options)


def _inseparable(first: Average, second: Average, specification: Specification) -> NDARError:
    if MARKET in (first, second):
        return NDARError(
            "The information matrix is singular: every node follows all others alike, so the network "
            "average is the average of all other nodes. Keep one of the two, with "
            + _without_market(specification)
            + Message(" or <p>.", p=0)
        )
    return NDARError(
        f"The information matrix is singular: the averages {first.printed} and {second.printed} are "
        "over the same nodes with the same weights. Leave out one of the two networks."
    )
