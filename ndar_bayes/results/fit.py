"""The `Fit` class."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ndar_bayes.diagnostics.dependence import narrow_intervals
from ndar_bayes.diagnostics.placebo import PlaceboTest, placebo_test
from ndar_bayes.diagnostics.stability import StabilityTest, stability_test
from ndar_bayes.diagnostics.verdicts import LEVEL, NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Summary
from ndar_bayes.errors import listing, number_between, warn, warn_of, whole_number
from ndar_bayes.files.writing import PathLike
from ndar_bayes.qmle.covariance import OVER_TIME, Covariances, described
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.wald import WaldTest, equality_test, selected, zero_test
from ndar_bayes.results import datatree, pooling, saving
from ndar_bayes.results.description import abridged, network_note
from ndar_bayes.results.estimated import Estimated
from ndar_bayes.results.result import Model
from ndar_bayes.support.arguments import TableLike
from ndar_bayes.support.arrays import Array, Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.workers import Cluster, run_tasks


class Fit(Estimated[Model]):
    """A quasi-maximum likelihood estimate, from `NDAR.fit`. All values are in the data's units.

    It also has the attributes of every `Result`, such as `resid`, `conditional_volatility` and `doubts`.

    Attributes
    ----------
    params, std_err, tvalues, pvalues : Series, (parameters,)
        The estimates, their standard errors, and their tests against zero.
    param_cov : DataFrame, parameters x parameters
        The covariance of the estimates.
    on_boundary : Series of bool, (parameters,)
        Which estimates lie on the boundary of their range.
    variance_sources : DataFrame
        The variance's coefficients added up by source, with standard errors.
    pooling : DataFrame
        The centre and the spread of each `varying` coefficient, with their intervals.
    loglikelihood, aic, bic : float
        The maximised log-likelihood and the information criteria. With `varying`, the likelihood is the
        marginal one, and a centre and a spread count in place of the nodes' values.
    method, cov_type : str
        The optimiser and the kind of covariance, as given to `NDAR.fit`.
    bandwidth : int or None
        The bandwidth of a Driscoll-Kraay covariance, in periods.
    converged : bool
        Whether the optimiser converged.
    notices : list of Doubt
        Warnings that the intervals are too narrow for this data, with the remedy.
    """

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
        """The bandwidth of a Driscoll-Kraay covariance, in periods; None for any other covariance."""
        return self._covariances.bandwidth if self.cov_type == OVER_TIME else None

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged."""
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
        """The standard errors, (parameters,). NaN if only a period or two are informative about one."""
        return self._series(self._errors, "std_err")

    @cached_property
    def _near_peaks(self) -> list[Fit[Model]]:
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

    def _hyperparameters(self, alpha: float) -> pd.DataFrame:
        return pooling.rows_of_fit(self._covariances, self.cov_type, alpha)

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors, (parameters,). NaN for nu, which cannot be zero."""
        ratios = (self.params / self.std_err).rename("tvalues")
        return ratios.mask(self._likelihood.layout.tails)

    @property
    def pvalues(self) -> pd.Series:
        """The p-values against zero, (parameters,): one-sided for variance terms, else two-sided."""
        ratios, one_sided = self.tvalues.to_numpy(), self._likelihood.layout.kinds == "variance"
        tails = special.stdtr(self._degrees, -np.abs(ratios) / self._shortfall) * np.where(
            one_sided, 1.0, 2.0
        )
        for peak in self._near_peaks:
            tails = np.maximum(tails, peak.pvalues.fillna(0.0).to_numpy())
        return pd.Series(tails, self._index, name="pvalues")

    @property
    def on_boundary(self) -> pd.Series:
        """Which estimates lie on the boundary of their range, (parameters,) bool."""
        return pd.Series(self.estimate.on_boundary, self._index, name="on_boundary", copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals for the parameters.

        They use the normal distribution. If a standard error rests on fewer than 50 periods or
        observations, they use a t distribution, as the p-values do. If the log-likelihood has other local
        maxima within 2 of the highest, an interval spans the intervals at all of them, and a p-value is the
        largest of theirs.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame, parameters x 2
            The columns `lower` and `upper`, in the units of `params`.
        """
        probability = 1.0 - number_between(alpha, "alpha", 0.0, 1.0) / 2.0
        reach = special.stdtrit(self._degrees, probability) * self._shortfall * self.std_err
        lower, upper = self.params - reach, self.params + reach
        for peak in self._near_peaks:
            ends = peak.conf_int(alpha)
            lower = np.minimum(lower, ends["lower"].fillna(peak.params))
            upper = np.maximum(upper, ends["upper"].fillna(peak.params))
        return pd.DataFrame({"lower": lower, "upper": upper})

    def with_covariance(self, cov_type: str, bandwidth: int | None = None) -> Fit[Model]:
        """Return the same estimate with another covariance, without refitting.

        Parameters
        ----------
        cov_type : {"sandwich", "classic", "robust", "clustered", "driscoll-kraay"}
            The covariance of the estimates, as for `NDAR.fit`.
        bandwidth : int, optional
            For "driscoll-kraay", the number of periods over which scores may be correlated. By default it
            is chosen from the data.

        Returns
        -------
        Fit
            With the same `params`, and new standard errors, p-values and intervals.
        """
        fit = Fit(self.model, self.estimate, self.method, cov_type, bandwidth)
        warn_of(self.estimate.interval_doubts(cov_type, bandwidth))
        return fit

    def wald_test(self, parameters: str | Sequence[str], cov_type: str | None = None) -> WaldTest:
        """Test the hypothesis that several parameters are all zero.

        For variance terms zero is the boundary of their range, and the test allows for that. A rejection
        for the network's coefficients does not show that this network is better than another one; for
        that, use `placebo_test`.

        Parameters
        ----------
        parameters : str or list of str
            Parameters such as "beta[2]", or whole variables. "alpha" tests whether the neighbours affect
            the mean, and "phi", with any "network_memory", whether they affect the variance. With several
            networks, a name such as "sector" stands for all of that network's coefficients, and
            "phi[sector]" for its phi. For a `varying` coefficient, "beta" and "beta[1]" test centres.
        cov_type : str, optional
            The covariance to use, as for `NDAR.fit`; by default the fit's own.

        Returns
        -------
        WaldTest
            With the `statistic` and its `pvalue`.
        """
        found, layout = self._tested(zero_test, parameters, cov_type), self._likelihood.layout
        of_network = selected(layout, parameters) & layout.where(lambda term: term.is_network)
        if of_network.any() and found.pvalue < LEVEL:
            return replace(found, notes=(NOT_THIS_NETWORK_ALONE,))
        return found

    def equality_test(
        self, variables: str | Sequence[str] | None = None, cov_type: str | None = None
    ) -> WaldTest:
        """Test the hypothesis that coefficients are the same in every group, or at every node.

        Parameters
        ----------
        variables : str or list of str, optional
            The variables to test, such as "phi". By default they are all those that differ by group or,
            without groups, all those that differ by node.
        cov_type : str, optional
            The covariance to use, as for `NDAR.fit`; by default the fit's own.

        Returns
        -------
        WaldTest
            With the `statistic` and its `pvalue`.
        """
        return self._tested(equality_test, variables, cov_type)

    def stability_test(self) -> StabilityTest:
        """Test whether the parameters are constant over time, as Nyblom (1989) does.

        With s[t] for the score of period t, S[t] for the sum of those up to t, and V for the sum of s s'::

            L = (sum over t of S[t]' inverse(V) S[t]) / T

        It detects a break at an unknown date as well as a slow drift, and allows for any dependence between
        the nodes within a period. It does not test a copula.

        Returns
        -------
        StabilityTest
            Its `table` has a test for each parameter and the joint one, whose p-value is `pvalue`.

        Examples
        --------
        The paper's model cannot follow the fall in the volatility of exchange rates after 2022:

        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> test = ndar.NDAR(rates.data, rates.network).fit().stability_test()
        >>> test.pvalue < 0.001
        True
        """
        warn_of(self.estimate.doubts)
        return stability_test(self.estimate.covariances)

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
        """Test whether this network fits better than the same network with its node labels shuffled.

        The model is refitted to the same observations for each shuffle, with the network in both equations,
        in the mean alone and in the variance alone. The verdict rests on a second, node-wise test of the
        same shuffles, in which every node has its own level and memory. A model with a copula gets a
        further row, for the correlations.

        Parameters
        ----------
        shuffles : int, default 199
            The number of shuffled networks. The smallest possible p-value is 1 / (1 + shuffles).
        within : Series, mapping, table or path, optional
            Each node's group, such as its sector. Labels are then shuffled only within groups, which tests
            whether the network adds anything to the groups.
        network : str, optional
            With several networks, the one to shuffle while the others are kept. By default all are shuffled
            together.
        random_seed : int or numpy.random.Generator, optional
            The seed of the shuffles. By default a new one is drawn.
        workers : int, optional
            The number of local processes, as for `studies.estimation_study`. It does not change the result.
        scheduler : str or distributed.Client, optional
            A Dask cluster, or its address, to use instead of local processes.
        progressbar : bool, default True
            Whether to show the progress.

        Returns
        -------
        PlaceboTest
            Its `table` has the gain in log-likelihood and the p-values for each part of the model.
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
        """Warnings that the intervals are too narrow for this data, with the remedy; empty if they hold."""
        return narrow_intervals(self.residual_checks, self._covariances, self.cov_type)

    def save(self, path: PathLike) -> None:
        """Write the fit, with its data and network, to one NetCDF file that `ndar.load` reads.

        Parameters
        ----------
        path : str or Path
            The file to write, such as "fit.nc". An existing file is replaced.
        """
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
        arrays = {"theta": optimum.point, **(optimum.pooling._asdict() if optimum.pooling else {})}
        saving.write(path, self.model.problem, groups, result, arrays)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the estimates, with their tests, intervals and any warnings.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level of the intervals.

        Returns
        -------
        Summary
            Its `table` has one row a parameter, with `estimate`, `std_err`, `z`, `p_value`, `lower` and
            `upper`. A column `note` marks any estimates on a boundary. The centre and the spread of each
            `varying` coefficient follow, and are printed in place of the nodes' rows.
        """
        columns = {"estimate": self.params, "std_err": self.std_err, "z": self.tvalues}
        table = pd.DataFrame({**columns, "p_value": self.pvalues}).join(self.conf_int(alpha))
        notes: list[str] = [
            *self.doubts,
            *self.estimate.interval_doubts(self.cov_type, self.bandwidth),
            *self.notices,
            *self._memory_doubts,
            *self._pooling_doubts,
        ]
        layout, on_boundary = self._likelihood.layout, self.on_boundary
        if layout.pooled.size:
            hyper = self._hyperparameters(alpha)
            table = pd.concat([table, hyper])[table.columns]
            on_boundary = pd.concat([on_boundary, hyper["estimate"] == 0])
        notes += network_note(layout, table["p_value"] < LEVEL, "Significant at 5%")
        if on_boundary.any():
            table["note"] = np.where(on_boundary, "boundary", "")
        named = on_boundary.drop(
            [*self._index[layout.pooled.ravel()], *layout.names_in_role("spread")]
        )
        if named.any():
            notes.append(
                f"On the boundary: {listing(named.index[named])}. The normal "
                "approximation does not hold there, so read such an interval as a rough guide."
            )
        kind = "marginal log-likelihood" if layout.pooled.size else "log-likelihood"
        facts = self._facts | {
            "Fit": f"{kind} {self.loglikelihood:,.2f}, AIC {self.aic:,.2f}, BIC {self.bic:,.2f}",
            "Intervals": f"{100 * (1 - alpha):g}%, {described(self.cov_type, self.bandwidth)}; "
            "p-values of variance terms are one-sided",
        }
        title = f"{self.name}: QMLE by {'Newton' if self.method == 'newton' else 'MAP'}"
        summary = Summary(title, table, facts, notes, {"z": 2, "p_value": text.p_value})
        return abridged(summary, layout, self.params)
