"""The `Fit` class."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.diagnostics.dependence import narrow_intervals
from ndar_bayes.diagnostics.placebo import PlaceboTest, placebo_test
from ndar_bayes.diagnostics.verdicts import LEVEL, NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import listing, number_between, warn, warn_of, whole_number
from ndar_bayes.files.writing import PathLike
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, described
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.wald import WaldTest, equality_test, selected, zero_test
from ndar_bayes.results import datatree, saving
from ndar_bayes.results.description import abridged, network_note
from ndar_bayes.results.estimated import Estimated
from ndar_bayes.results.result import Model
from ndar_bayes.support.arguments import TableLike
from ndar_bayes.support.arrays import Array, Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.workers import Cluster, run_tasks


class Fit(Estimated[Model]):
    """A quasi-maximum likelihood estimate, from `NDAR.fit`. All values are in the data's units."""

    estimate: Maximum

    def __init__(
        self,
        model: Model,
        estimate: Maximum,
        method: str,
        cov_type: str,
        bandwidth: int | None = None,
    ) -> None:
        super().__init__(model, estimate)
        self._method = method
        self._cov_type = cov_type
        self._covariances = covariances = estimate.covariances.with_bandwidth(cov_type, bandwidth)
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
    def bandwidth(self) -> int | None:
        """That of a Driscoll-Kraay covariance, in periods; None under any other."""
        return self._covariances.bandwidth if self.cov_type == OVER_TIME else None

    @property
    def converged(self) -> bool:
        """Whether the search reached the optimum."""
        return self.estimate.optimum.converged

    @property
    def loglikelihood(self) -> float:
        """The maximised log-likelihood, with all constants, and with any copula's."""
        return self.model.problem.joint(self.estimate).loglikelihood

    @property
    def aic(self) -> float:
        """-2 loglikelihood + 2 k, where k counts a copula's parameters too."""
        return -2.0 * self.loglikelihood + 2.0 * self.model.problem.joint(self.estimate).parameters

    @property
    def bic(self) -> float:
        """-2 loglikelihood + k ln T, as in the paper."""
        return self.model.problem.joint(self.estimate).bic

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

    @cached_property
    def _near_peaks(self) -> list["Fit[Model]"]:
        """The fits at other local maxima that are nearly as high, which intervals and tests allow for."""
        return [
            Fit(self.model, peak, self.method, self.cov_type, self.bandwidth)
            for peak in self.estimate.near_peaks
        ]

    def _covariances_by_peak(self, cov_type: str, bandwidth: int | None) -> list[Covariances]:
        """Return the covariances at the estimate, and then at the local maxima nearly as high."""
        peaks = self.estimate, *self.estimate.near_peaks
        return [peak.covariances.with_bandwidth(cov_type, bandwidth) for peak in peaks]

    def _errors_of(self, contrasts: Array) -> Array:
        # Totals are reported without an interval. Their standard error is therefore widened until a 95%
        # interval spans those at all local maxima that are nearly as high.
        errors = []
        for peak in self._covariances_by_peak(self.cov_type, self.bandwidth):
            variances = peak.matrix(self.cov_type, contrasts).diagonal()
            distances = np.abs((peak.theta - self.estimate.theta) @ contrasts)
            errors.append(np.sqrt(np.maximum(variances, 0.0)) + distances / special.ndtri(0.975))
        unknown = contrasts[np.isnan(self._errors)].any(axis=0)
        return np.where(unknown, np.nan, np.max(errors, axis=0))

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors, (parameters,). NaN for nu, which cannot be zero."""
        ratios = (self.params / self.std_err).rename("tvalues")
        return ratios.mask(self._likelihood.layout.tails)

    @property
    def pvalues(self) -> pd.Series:
        """Tests of zero, (parameters,): one-sided for variance terms, else two-sided."""
        ratios, one_sided = self.tvalues.to_numpy(), self._likelihood.layout.kinds == "variance"
        tails = special.stdtr(self._degrees, -np.abs(ratios) / self._shortfall) * np.where(
            one_sided, 1.0, 2.0
        )
        for peak in self._near_peaks:
            tails = np.maximum(tails, peak.pvalues.fillna(0.0).to_numpy())
        return pd.Series(tails, self._index, name="pvalues")

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the edge of their range, (parameters,) bool."""
        return pd.Series(self.estimate.on_boundary, self._index, name="on_boundary", copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of level 1 - alpha, in the columns `lower` and `upper`.

        They are normal, unless the standard error rests on fewer than 50 periods or cells: then
        they use a t law, as the p-values do. If other peaks of the log-likelihood are within 2 of the
        highest, an interval spans those of all peaks, and a p-value is the largest of theirs.
        """
        probability = 1.0 - number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        reach = special.stdtrit(self._degrees, probability) * self._shortfall * self.std_err
        lower, upper = self.params - reach, self.params + reach
        for peak in self._near_peaks:
            ends = peak.conf_int(alpha)
            lower = np.minimum(lower, ends["lower"].fillna(peak.params))
            upper = np.maximum(upper, ends["upper"].fillna(peak.params))
        return pd.DataFrame({"lower": lower, "upper": upper})

    def with_covariance(self, cov_type: str, bandwidth: int | None = None) -> "Fit[Model]":
        """Return the same estimate under another covariance. Arguments are as for `NDAR.fit`."""
        fit = Fit(self.model, self.estimate, self.method, cov_type, bandwidth)
        warn_of(self.estimate.interval_doubts(cov_type, bandwidth))
        return fit

    def wald_test(self, parameters: str | Sequence[str], cov_type: str | None = None) -> WaldTest:
        """Test that several parameters are all zero.

        For variance terms zero is a boundary, and the test allows for that.

        Parameters
        ----------
        parameters : str or list of str
            Parameters such as "beta[2]", or whole variables: "alpha" asks whether the neighbours
            act on the mean, and "phi", with any "network_memory", whether they act on the variance.
            Of several networks, "sector" is all of one's coefficients, and "phi[sector]" its phi.
            Only `placebo_test` tells whether other neighbours would do as well.
        cov_type : str, optional
            By default the fit's own.
        """
        found, layout = self._tested(zero_test, parameters, cov_type), self._likelihood.layout
        of_network = selected(layout, parameters) & layout.where(lambda term: term.is_network)
        if of_network.any() and found.pvalue < LEVEL:
            return replace(found, notes=(NOT_THIS_NETWORK_ALONE,))
        return found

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

    def placebo_test(
        self,
        shuffles: int = 199,
        *,
        within: TableLike | None = None,
        network: str | None = None,
        random_seed: Seed = None,
        workers: int | None = None,
        scheduler: str | Cluster | None = None,
        progressbar: bool = True,
    ) -> PlaceboTest:
        """Ask whether this network fits better than it does with its node labels shuffled.

        The model is refitted under each shuffle, on identical cells: in both equations, and in the
        mean and the variance alone. The verdict rests on a second test of the same shuffles, in which
        every node has its own level and memory. A copula adds a row for the correlations.

        Parameters
        ----------
        shuffles : int
            The smallest possible p-value is 1 / (1 + shuffles).
        within : Series, mapping, table or path, optional
            Each node's group, such as its sector. Labels are then shuffled only inside groups, which
            asks whether the network adds anything to them.
        network : str, optional
            Of several networks, shuffle this one and keep the others. By default all move together.
        random_seed : int or numpy.random.Generator, optional
        workers, scheduler, progressbar
            As for `studies.estimation_study`. They do not change the result.
        """
        found = placebo_test(
            self.model.problem,
            whole_number(shuffles, "shuffles", 1),
            recordable_seed(random_seed),
            within=within,
            network=network,
            run=partial(run_tasks, workers=workers, scheduler=scheduler),
            progressbar=progressbar,
        )
        warn_of(found.doubts)
        return found

    def _tested(self, test: Callable[..., WaldTest], names: Any, cov_type: str | None) -> WaldTest:
        bandwidth = self.bandwidth if cov_type == self.cov_type else None
        fit = self if cov_type is None else self.with_covariance(cov_type, bandwidth)
        peaks = self._covariances_by_peak(fit.cov_type, fit.bandwidth)
        tests = [test(peak, names, fit.cov_type) for peak in peaks]
        found = replace(max(tests, key=lambda each: each.pvalue), bandwidth=fit.bandwidth)
        self._warn_of_doubts()
        if cov_type is None and self.notices:
            warn("test size", "This test may reject too often. " + self.notices[0])
        return found

    @property
    def notices(self) -> list[Doubt]:
        """Why these intervals are too narrow for this data, and the remedy; empty if they hold."""
        return narrow_intervals(self.residual_checks, self._covariances, self.cov_type)

    def save(self, path: PathLike) -> None:
        """Write the fit with its data and network as one NetCDF file, for `ndar.load`."""
        optimum = self.estimate.optimum
        result = {
            "kind": "fit",
            "method": self.method,
            "cov_type": self.cov_type,
            "bandwidth": self.bandwidth,
            "value": optimum.value,
            "converged": optimum.converged,
            "iterations": optimum.iterations,
        }
        groups = {"observed_data": datatree.observed_data(self._likelihood)}
        saving.write(path, self.model.problem, groups, result, {"theta": optimum.point})

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the estimates with tests, intervals of level 1 - alpha, and what to beware of."""
        columns = {"estimate": self.params, "std_err": self.std_err, "z": self.tvalues}
        table = pd.DataFrame({**columns, "p_value": self.pvalues}).join(self.conf_int(alpha))
        notes: list[str] = [
            *self.doubts,
            *self.estimate.interval_doubts(self.cov_type, self.bandwidth),
            *self.notices,
            *self._memory_doubts,
        ]
        notes += network_note(self._likelihood.layout, table["p_value"] < LEVEL)
        if self.estimate.on_boundary.any():
            table["note"] = np.where(self.estimate.on_boundary, "boundary", "")
            notes.append(
                f"On the boundary: {listing(self._index[self.estimate.on_boundary])}. The normal "
                "approximation does not hold there, so read such an interval as a rough guide."
            )
        facts = self._facts | {
            "Fit": f"log-likelihood {self.loglikelihood:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}",
            "Intervals": f"{100 * (1 - alpha):g}%, {described(self.cov_type, self.bandwidth)}; "
            "p-values of variance terms are one-sided",
        }
        title = f"{self.name}: QMLE by {'Newton' if self.method == 'newton' else 'MAP'}"
        summary = Summary(title, table, facts, notes, {"z": 2, "p_value": text.p_value})
        return abridged(summary, self._likelihood.layout, self.params)
