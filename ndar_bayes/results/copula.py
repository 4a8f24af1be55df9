"""The `Copula` class."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ndar_bayes.copula import components
from ndar_bayes.copula.second_step import SecondStep
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import counted, warn_of
from ndar_bayes.forecasting.doubts import missing_from_matrix
from ndar_bayes.results.covariances import period_position
from ndar_bayes.support.advice import Message, call

_MEANINGS = {
    "identity": "no correlation",
    "ones": "one shock moves all nodes",
    "market": "one recent correlation for all pairs",
    "history": "each pair's past correlation, at this half-life",
    "product": "recent correlations, with the weak ones shrunk",
    "network": "past correlations of nodes with similar neighbours",
}


class Copula(Displayed):
    """The dependence between the nodes' innovations: a result's `copula`.

    It is a t copula. In each period, its correlation matrix is a weighted average of component matrices
    that depend only on earlier periods. It is estimated in a second step, on the residuals of the QMLE,
    also for a posterior.

    Attributes
    ----------
    weights : DataFrame, components x 2
        Each component's `weight` and its `std_err`.
    nu : float
        The degrees of freedom.
    loglikelihood : float
        What the copula adds to the log-likelihood of independent nodes.
    """

    def __init__(self, second_step: SecondStep) -> None:
        self._second_step = second_step

    @property
    def weights(self) -> pd.DataFrame:
        """Each component's `weight` and its `std_err`, components x 2. The weights sum to 1.

        The standard errors ignore the uncertainty of the first step, the QMLE. They are NaN for components
        whose matrices are identical.
        """
        estimate = self._second_step.estimate
        index = pd.Index(components.names(self._second_step.networks), name="component")
        errors = np.sqrt(estimate.covariance.diagonal()[:-1])
        return pd.DataFrame({"weight": estimate.weights, "std_err": errors}, index, copy=True)

    @property
    def nu(self) -> float:
        """The copula's degrees of freedom. The lower they are, the more often large moves coincide."""
        return self._second_step.estimate.nu

    @property
    def loglikelihood(self) -> float:
        """What the copula adds to the nodes' log-likelihood, over all periods of this data."""
        return self._second_step.loglikelihood

    def correlation(self, period: Hashable = None) -> pd.DataFrame:
        """Return the copula's correlation matrix for one period, given the periods before it.

        Parameters
        ----------
        period : label, optional
            A period of the data; by default the period after the data.

        Returns
        -------
        DataFrame, nodes x nodes
        """
        observations = self._second_step.likelihood.observations
        periods = observations.periods
        column = len(periods) if period is None else period_position(period, periods)
        warn_of(missing_from_matrix(observations))
        matrix = next(self._second_step.correlations(np.array([column])))
        return pd.DataFrame(matrix, observations.nodes, observations.nodes)

    def summary(self) -> Summary:
        """Summarise the weights, the degrees of freedom and any warnings.

        Returns
        -------
        Summary
            Its `table` has one row a component, with `weight`, `std_err`, and its meaning under `says`.
        """
        step, table = self._second_step, self.weights
        table["says"] = [_MEANINGS[name.partition("[")[0]] for name in table.index]
        # The covariance is that of 1 / nu.
        error = self.nu**2 * np.sqrt(step.estimate.covariance[-1, -1])
        facts = {
            "Tails": f"nu {self.nu:,.1f}, standard error {text.stated_error(error)}",
            "Fit": f"log-likelihood {self.loglikelihood:,.2f} over "
            f"{counted(len(step.by_period), 'period')}, {counted(step.size, 'parameter')}",
        }
        notes: list[str] = [*step.estimate.doubts]
        if step.networks:
            notes.append(
                Message(
                    "A shuffled network can also get a positive weight. The row `correlation` of <it> "
                    "tells whether this network matters.",
                    it=call("a fit's placebo_test(), or of `ndar placebo`,"),
                )
            )
        return Summary("Copula", table, facts, notes, {"weight": 3, "std_err": 3})
