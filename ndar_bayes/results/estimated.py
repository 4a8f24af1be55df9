"""What a fit and a posterior have in common, on the data that they were estimated from."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import pandas as pd

from ndar_bayes.diagnostics.autocorrelation import Diagnostics, diagnose
from ndar_bayes.errors import warn_of, whole_number
from ndar_bayes.results import variance_sources
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.pooling import pooling_table
from ndar_bayes.results.result import Model, Result
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.progress import working


class Estimated(Result[Model]):
    """A result on the data that it was estimated from."""

    @property
    def variance_sources(self) -> pd.DataFrame:
        """The `total` of each source's variance coefficients, and the persistence, with their `std_err`.

        The rows are those of "own", "network", "leverage", "market" and "market_leverage" that the model
        has, for each group if there are groups. Coefficients that vary are averaged over the nodes.
        The standard errors are of the same kind as the
        parameters'. If the start of a memory biases the totals, a warning names the `hold_back` to use.
        """
        warn_of(self._memory_doubts)
        return self._totals

    @property
    def pooling(self) -> pd.DataFrame:
        """The `centre` and the `spread` of each coefficient that is pooled, with their 95% intervals.

        The rows are coefficients such as `beta[1]`, and the limits are in `centre_lower`, `centre_upper`,
        `spread_lower` and `spread_upper`. All are in the coefficient's units, except that omega's spread is
        that of its logarithm. A fit has rows for the `varying` coefficients. A posterior also pools those
        of groups, and the nodes' own intercepts and omegas. Other models give an empty table.
        """
        warn_of(self._pooling_doubts)
        return pooling_table(self._likelihood.layout, self._hyperparameters(0.05))

    @property
    def _pooling_doubts(self) -> list[Doubt]:
        """A warning if normal errors take a node's few extreme values for a variance of its own."""
        layout = self._likelihood.layout
        varies = any(term.pooled for term in layout.terms[layout.mean_terms :])
        if not varies or layout.law.marginal.heavy_tails or not self.residual_checks.heavy_tailed:
            return []
        message = (
            f"The residuals have heavy tails (kurtosis {self.residual_checks.kurtosis:,.1f}), so normal "
            "errors overstate the spreads of the variance's coefficients. Use <errors>."
        )
        return [Doubt("spreads under heavy tails", message, subject=["the spreads"], errors="t")]

    @abstractmethod
    def _hyperparameters(self, alpha: float) -> pd.DataFrame:
        """Return a row for each centre and spread, with its estimate and interval."""

    @cached_property
    def _memory_doubts(self) -> list[Doubt]:
        """A warning if the start of a memory biases the totals by enough to invalidate their intervals."""
        if not self._likelihood.specification.longest_half_life:
            return []
        bias = variance_sources.bias(self._likelihood, self.estimate.theta, self._totals)
        return [bias.doubt] if bias else []

    @property
    def _totals(self) -> pd.DataFrame:
        return variance_sources.totals(
            self._likelihood.layout, self.estimate.theta, self._errors_of
        )

    @abstractmethod
    def _errors_of(self, contrasts: Array) -> Array:
        """Return the standard errors of (parameters, m) combinations of the scaled parameters."""

    @property
    def _facts(self) -> dict[str, str]:
        """The head of a summary."""
        extended = self._likelihood.specification.extends_variance
        facts = data_facts(self._likelihood) | (
            variance_sources.facts(self._totals) if extended else {}
        )
        if (copula := self.copula) is not None:
            weights = copula.weights["weight"].sort_values(ascending=False, kind="stable")
            named = (f"{name} {weight:.2f}" for name, weight in weights[weights >= 0.005].items())
            facts["Copula"] = f"nu {copula.nu:,.1f}; weights {', '.join(named)}"
        return facts

    @working("Testing the residuals")
    def diagnostics(self, lags: int = 10) -> Diagnostics:
        """Test the residuals for autocorrelation, and find where the model fits worst.

        The residuals are those at the QMLE, also for a posterior.

        Parameters
        ----------
        lags : int, default 10
            The number of lags to test, in periods.

        Returns
        -------
        Diagnostics
            The correlations of the residuals, and of their squares, with a node's own and its neighbours'
            past, and their tests.
        """
        self._warn_of_doubts()
        return diagnose(self.model.problem.maximum.covariances, whole_number(lags, "lags", 1))
