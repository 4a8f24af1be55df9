"""The connectedness of a model at its estimates, with its warnings."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.connectedness import intervals
from ndar_bayes.connectedness.decomposition import in_percent, margins, relative_shares, total_of
from ndar_bayes.connectedness.model_shocks import ModelShocks
from ndar_bayes.connectedness.sample_shocks import SampleShocks
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.data.networks.several import Networks
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.diagnostics.dependence import ResidualChecks
from ndar_bayes.equations.averages import OWN
from ndar_bayes.errors import NDARError, counted, listing
from ndar_bayes.forecasting.responses import impulse_responses
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# There is a warning if noise makes up this share of the total, and at least one point of it.
_MUCH_NOISE = 0.2
# Two rankings with this rank correlation differ by about an eighth of the nodes on average.
_SAME_RANKING = 0.9
# In the coverage study, intervals for a variance's total of 2% cover, and those for 27% or more do not.
_CONNECTED_SQUARES = 10.0


@dataclass(frozen=True, eq=False)
class Estimation:
    """One table. `column` is the position of its period, or None for the sample's covariance."""

    likelihood: Likelihood
    theta: Array
    second_step: SecondStep | None
    checks: ResidualChecks
    horizon: int
    of: str
    column: int | None

    @property
    def period(self) -> Hashable:
        """The label of the table's period, if it has one."""
        return None if self.column is None else self.likelihood.observations.periods[self.column]

    @cached_property
    def _networks(self) -> Networks:
        return self.likelihood.observations.networks_at(-1 if self.column is None else self.column)

    def _responses_at(self, theta: Array, networks: Networks | None = None) -> list[Any]:
        return impulse_responses(
            self.likelihood.layout, theta, networks or self._networks, self.horizon, self.of
        )

    @cached_property
    def _sample(self) -> SampleShocks:
        return SampleShocks(self.likelihood, self.theta, self.of)

    @cached_property
    def _model(self) -> ModelShocks:
        return ModelShocks(self.likelihood, self.second_step, self.of)

    @cached_property
    def _impacts(self) -> Array:
        if self.column is None:
            return self._sample.impacts
        return next(self._model.in_periods(self.theta, np.array([self.column])))

    @cached_property
    def is_present(self) -> Array:
        """Mark the nodes that have shocks, (nodes,)."""
        found = self._impacts.diagonal() > 0
        if found.sum() >= 2:
            return found
        if self.column is None:
            raise NDARError("Connectedness needs at least two nodes with residuals. Add nodes.")
        first = self.likelihood.observations.periods[self.likelihood.first]
        raise NDARError(
            f"Fewer than two nodes have a residual in {period_name(self.period)}. The residuals start "
            f"in {period_name(first)}. Choose another <period>.",
            period=None,
        )

    @cached_property
    def table(self) -> Array:
        """The shares in percent, (nodes, nodes)."""
        return in_percent(relative_shares(self._responses_at(self.theta), self._impacts))

    @cached_property
    def _squared_correlations(self) -> Array:
        return relative_shares([np.eye(len(self._impacts))], self._impacts)

    @property
    def same_period(self) -> float:
        """The total at horizon 1."""
        return total_of(in_percent(self._squared_correlations))

    def limits(self, thetas: Array, generator: np.random.Generator) -> tuple[Array, Array]:
        """Return the 95% limits of the margins, (2, 3, nodes), and of the total, (2,)."""
        if self.column is None:
            drawn, blocks = self._sample.draws(generator), self._sample.blocks
            noise = intervals.noise_of(self._responses_at(self.theta), drawn, len(thetas))
            of_nodes, of_total = intervals.limits(self._responses_at, thetas, drawn, noise, blocks)
        else:
            drawn = self._model.draws(thetas, self.column, generator)
            of_nodes, of_total = intervals.limits(self._responses_at, thetas, drawn)
        return (
            intervals.including(of_nodes, margins(self.table)),
            intervals.including(of_total, total_of(self.table)),
        )

    def tables(self, columns: Array) -> Iterator[Array]:
        """Yield the table of each of some rising columns."""
        observations, drawn = (
            self.likelihood.observations,
            self._model.in_periods(self.theta, columns),
        )
        for rows, networks in observations.networks.spells(observations.periods[columns]):
            responses = self._responses_at(self.theta, networks)
            for impacts in islice(drawn, rows.stop - rows.start):
                yield in_percent(relative_shares(responses, impacts))

    @cached_property
    def doubts(self) -> list[Doubt]:
        """The warnings on this table."""
        if self.column is None:
            return self._absent_doubts + self._sample.doubts + self._noise_doubts
        return self._absent_doubts + self.dependence_doubts

    @property
    def _absent_doubts(self) -> list[Doubt]:
        absent = self.likelihood.observations.nodes[~self.is_present]
        if absent.empty:
            return []
        when = "" if self.column is None else f" in or shortly before {period_name(self.period)}"
        message = (
            f"The table leaves out {counted(len(absent), 'node')} without residuals{when} "
            f"({listing(absent)})."
        )
        return [Doubt("absent nodes", message, subject=absent)]

    @property
    def _noise_doubts(self) -> list[Doubt]:
        without_noise = in_percent(self._squared_correlations - self._sample.noise)
        noise = self.same_period - max(total_of(without_noise), 0.0)
        if noise < max(_MUCH_NOISE * total_of(self.table), 1.0):
            return []
        message = (
            f"About {noise:.0f} points of the same-period connectedness are sampling noise in the "
            "correlations, so the total is too high. Use more periods or fewer nodes, or quote a "
            "posterior's interval, which allows for the noise."
        )
        return [Doubt("noisy connectedness", message, subject=[self.of])]

    def interval_doubts(self, lowest_total: float) -> list[Doubt]:
        """Return a warning if the intervals rest on strong sample correlations of squares."""
        if self.of != "variance" or self.column is not None or lowest_total < _CONNECTED_SQUARES:
            return []
        message = (
            "The correlations of squared errors depend on a few extreme periods, so these intervals are "
            "too narrow. In simulations, the 95% interval of such a total covered about 82% of the time."
        )
        return [Doubt("narrow connectedness", message)]

    @property
    def dependence_doubts(self) -> list[Doubt]:
        """A warning if the model's covariance of a period wrongly has no correlations."""
        if self.second_step or not self.likelihood.law.independent or not self.checks.dependent:
            return []
        message = (
            "The model's covariance of a period assumes independent nodes, which the residuals reject "
            f"(mean correlation {self.checks.mean_correlation:.2f}), so the connectedness is "
            "understated. Use <copula>."
        )
        return [Doubt("dependence", message, copula=True)]

    @cached_property
    def reading(self) -> str:
        """Say what limits the meaning of the ranking by `net`; nothing if the data decides it."""
        layout = self.likelihood.layout
        terms = [
            term
            for term in layout.terms
            if term.equation == self.of and term.source and term.source.average != OWN
        ]
        if not terms or self.horizon == 1:
            return (
                f"No node's past enters another's {self.of} here, so the table only restates the "
                "correlations. A net transmitter is a node that is strongly correlated with many others."
            )
        is_shared = layout.groups is None and not any(term.pooled for term in terms)
        if is_shared and any(term.is_network for term in terms):
            # With equal volatilities and no correlation, the flows after one period are these squares.
            flows = self._networks.union.weights.power(2).toarray()
            if (agreement := self._rank_correlation(margins(flows)[2])) >= _SAME_RANKING:
                return (
                    "All nodes share their coefficients, so the ranking merely restates the network: its "
                    f"rank correlation with the ranking by the network's weights alone is {agreement:.2f}. "
                    "Let the coefficients vary by node."
                )
        at_once = margins(in_percent(self._squared_correlations))[2]
        if (agreement := self._rank_correlation(at_once)) >= _SAME_RANKING:
            return (
                "The ranking mostly reflects same-period correlation, which has no direction: its rank "
                f"correlation with that at horizon 1 is {agreement:.2f}."
            )
        if is_shared:
            return (
                "All nodes share their coefficients, so a node's lagged effects differ from another's only "
                "through its place in the network, its volatility and its correlations."
            )
        return ""

    def _rank_correlation(self, values: Array) -> float:
        """Return the rank correlation of (nodes,) values with `net`, or 0 if either is constant."""
        pair = pd.DataFrame({"net": margins(self.table)[2], "other": values})[self.is_present]
        return float(np.nan_to_num(pair.round(10).corr("spearman").to_numpy()[0, 1]))
