"""The `Fit` class."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.arrays import Array
from ndar_bayes.diagnostics.dependence import notices
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import listing, number_between, warn
from ndar_bayes.estimation import qmle
from ndar_bayes.estimation.covariance import Covariances
from ndar_bayes.estimation.doubts import Doubt, find_doubts, incidental_bias
from ndar_bayes.estimation.newton import Optimum
from ndar_bayes.estimation.wald import WaldTest, equality_test, zero_test
from ndar_bayes.files.writing import PathLike
from ndar_bayes.model import datatree, saving
from ndar_bayes.model.description import data_facts
from ndar_bayes.model.result import Estimate

if TYPE_CHECKING:
    from ndar_bayes.model.model import NDAR


class Fit(Estimate):
    """A quasi-maximum likelihood estimate, from `NDAR.fit`. All values are in the data's units."""

    def __init__(
        self, model: NDAR, optimum: Optimum, covariances: Covariances, method: str, cov_type: str
    ) -> None:
        super().__init__(model, optimum.point)
        self._optimum, self._covariances = optimum, covariances
        self._method, self._cov_type = method, cov_type
        errors = covariances.errors(cov_type)
        self._degrees, self._shortfall = covariances.reference(cov_type)
        self._errors = np.where(np.isnan(self._degrees), np.nan, errors)

    @property
    def method(self) -> str:
        """How the estimate was found: "newton" or "map"."""
        return self._method

    @property
    def cov_type(self) -> str:
        """The covariance behind the standard errors, p-values and intervals."""
        return self._cov_type

    @property
    def converged(self) -> bool:
        """Whether the search reached the optimum."""
        return self._optimum.converged

    @property
    def loglikelihood(self) -> float:
        """The maximised log-likelihood, with all constants."""
        return self._optimum.value + self.nobs * self._likelihood.shift

    @property
    def aic(self) -> float:
        """-2 loglikelihood + 2 k."""
        return -2.0 * self.loglikelihood + 2.0 * len(self._theta)

    @property
    def bic(self) -> float:
        """-2 loglikelihood + k ln T, as in the paper."""
        return self._bic(self.loglikelihood)

    @property
    def param_cov(self) -> pd.DataFrame:
        """The covariance of the estimates, parameters x parameters."""
        units = np.where(np.isnan(self._errors), np.nan, self._likelihood.units)
        matrix = self._covariances.matrix(self.cov_type) * np.outer(units, units)
        return pd.DataFrame(matrix, self._index, self._index)

    @property
    def std_err(self) -> pd.Series:
        """The standard errors, (parameters,). NaN where only a period or two inform one."""
        return self._series(self._errors, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors, (parameters,). NaN for nu, which cannot be zero."""
        ratios = (self.params / self.std_err).rename("tvalues")
        return ratios.mask(self._likelihood.layout.among("nu"))

    @property
    def pvalues(self) -> pd.Series:
        """Tests of zero, (parameters,): one-sided for variance terms, else two-sided."""
        ratios, one_sided = self.tvalues.to_numpy(), self._likelihood.layout.kinds == "variance"
        tails = special.stdtr(self._degrees, -np.abs(ratios) / self._shortfall) * np.where(
            one_sided, 1.0, 2.0
        )
        return pd.Series(tails, self._index, name="pvalues")

    @cached_property
    def _on_boundary(self) -> Array:
        lower, upper = qmle.search_bounds(self._likelihood)
        return (self._theta <= lower) | (self._theta >= upper)

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the edge of their range, (parameters,) bool."""
        return pd.Series(self._on_boundary, self._index, name="on_boundary", copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of level 1 - alpha, in the columns `lower` and `upper`.

        They are normal, unless the standard error rests on fewer than 50 periods or cells: then
        they use a t law, as the p-values do.
        """
        probability = 1.0 - number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        reach = special.stdtrit(self._degrees, probability) * self._shortfall * self.std_err
        return pd.DataFrame({"lower": self.params - reach, "upper": self.params + reach})

    def with_covariance(self, cov_type: str) -> Fit:
        """Return the same estimate under another covariance."""
        fit = Fit(self.model, self._optimum, self._covariances, self.method, cov_type)
        for caution in fit._cautions:
            warn(caution)
        return fit

    @property
    def _cautions(self) -> list[str]:
        covariances = self._covariances
        return covariances.cautions(self.cov_type) + incidental_bias(covariances, self.cov_type)

    def wald_test(self, parameters: str | Sequence[str], cov_type: str | None = None) -> WaldTest:
        """Test that several parameters are all zero.

        For variance terms zero is a boundary, and the test allows for that.

        Parameters
        ----------
        parameters : str or list of str
            Parameters such as "beta[2]", or whole variables: "alpha" asks whether the network
            acts on the mean, and "phi" whether it acts on the variance.
        cov_type : str, optional
            By default the fit's own.
        """
        return self._tested(zero_test, parameters, cov_type)

    def equality_test(
        self, variables: str | Sequence[str] | None = None, cov_type: str | None = None
    ) -> WaldTest:
        """Test that coefficients are the same in every group, or at every node.

        Parameters
        ----------
        variables : str or list of str, optional
            Such as "phi". By default all that differ by group; without groups, those by node.
        cov_type : str, optional
            By default the fit's own.
        """
        return self._tested(equality_test, variables, cov_type)

    def _tested(self, test: Callable[..., WaldTest], names: Any, cov_type: str | None) -> WaldTest:
        fit = self if cov_type is None else self.with_covariance(cov_type)
        found = test(self._covariances, names, fit.cov_type)
        self._warn_of_doubts()
        if cov_type is None and self.notices:
            warn(f"This test may reject too often. {self.notices[0]}")
        return found

    @property
    def notices(self) -> list[str]:
        """Why these intervals are too narrow for this data, and the remedy; empty if they hold."""
        return notices(self.residual_checks, self._covariances, self.cov_type, bayesian=False)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        if self._optimum is vars(self.model).get("_optimum"):
            return self.model._doubts
        # A loaded estimate, or MAP's, need not be the highest peak.
        several = len(self._likelihood.regressors.dominant_cells)
        highest = self.model._optimum if several else self._optimum
        return find_doubts(self._likelihood, self._optimum, highest)

    def save(self, path: PathLike) -> None:
        """Write the fit with its data and network as one NetCDF file, for `ndar.load`."""
        optimum, groups = self._optimum, {"observed_data": datatree.observed_data(self._likelihood)}
        result = {"kind": "fit", "method": self.method, "cov_type": self.cov_type}
        search = {
            "value": optimum.value,
            "converged": optimum.converged,
            "iterations": optimum.iterations,
        }
        saving.write(path, self.model, groups, result | search, {"theta": optimum.point})

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the estimates with tests, intervals of level 1 - alpha, and what to beware of."""
        columns = {"estimate": self.params, "std_err": self.std_err, "z": self.tvalues}
        table = pd.DataFrame({**columns, "p_value": self.pvalues}).join(self.conf_int(alpha))
        notes = [*self._problems, *self._cautions, *self.notices]
        if self._on_boundary.any():
            table["note"] = np.where(self._on_boundary, "boundary", "")
            notes.append(
                f"On the boundary: {listing(self._index[self._on_boundary])}. The normal "
                "approximation does not hold there, so read such an interval as a rough guide."
            )
        facts = data_facts(self._likelihood) | {
            "Fit": f"log-likelihood {self.loglikelihood:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}",
            "Intervals": f"{100 * (1 - alpha):g}%, {self.cov_type} covariance; "
            "p-values of variance terms are one-sided",
        }
        title = f"{self.model.name}: QMLE by {'Newton' if self.method == 'newton' else 'MAP'}"
        return self._abridged(
            Summary(title, table, facts, notes, {"z": 2, "p_value": text.p_value})
        )
