"""The `NDAR` class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import pandas as pd

from ndar_bayes.bayes import sampling
from ndar_bayes.bayes.chains import FEWEST_DRAWS, Request
from ndar_bayes.bayes.joint_prior import Priors
from ndar_bayes.bayes.run import Run
from ndar_bayes.bayes.traces.adoption import adopt
from ndar_bayes.bayes.traces.user_trace import Trace
from ndar_bayes.data.attributes import ARGUMENTS
from ndar_bayes.data.networks.network import Network
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.observations import cell_mask, match, warn_of_positions, with_attributes
from ndar_bayes.diagnostics.own_statistics import Statistics
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.hierarchy import refuse_unused_priors
from ndar_bayes.equations.options import names
from ndar_bayes.equations.prior import Prior
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import (
    NDARError,
    listing,
    number_between,
    one_of,
    warn_of,
    whole_number,
)
from ndar_bayes.likelihood.dense import Design
from ndar_bayes.qmle.covariance import COV_TYPES
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results import description
from ndar_bayes.results.cross_check import cross_check
from ndar_bayes.results.datatree import predictive_check
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.results.rolling import Rolling, rolling
from ndar_bayes.support.arguments import (
    CovariatesLike,
    MemoryLike,
    Order,
    PanelLike,
    TableLike,
    TensorLike,
    TraceLike,
)
from ndar_bayes.support.arrays import Seed, generator, recordable_seed
from ndar_bayes.support.doubts import Gravity
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working


class NDAR(Displayed):
    """The network double autoregression of Li and Wang (2024, arXiv 2412.19251).

    Each node's mean and variance depend on its own past and on its neighbours' past. For node i in
    period t::

        y[i, t] = sum over r <= p of alpha[r] (W y)[i, t - r]
                + sum over r <= q of beta[r] y[i, t - r] + sqrt(h[i, t]) eta[i, t]

        h[i, t] = omega + sum over r <= p of phi[r] (W y^2)[i, t - r]
                + sum over r <= q of psi[r] y[i, t - r]^2

    W averages over a node's neighbours, and the innovations eta have mean 0 and variance 1. The
    defaults give this model, and the other options extend it. Estimate it with `fit` or `sample`. A
    model never changes; `replace` gives a new one.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
        The series, in any units, with NaN for a missing value. They should have a mean near zero, as
        returns do, unless you use `intercept` or `levels`.
    network : Network, anything that `Network` takes, a dict of those, or None
        It is matched to the data's columns by label. Each network of a dict has its own coefficients,
        such as `phi[sector, 1]`, and all act in every period, even if their names are dates. None is
        allowed if p = 0.
    p, q : int or list of int
        The number of network lags and of own lags, or the lags themselves, as in q=[1, 5].
    mean_order : (int, int), optional
        The orders of the mean, if they differ from (p, q). They may be higher only if the variance is
        constant, or with `levels`.
    stages : int or list of int
        Also use the nodes that are up to this many links away. A list gives each network lag its own
        number. Beyond stage 1 the nodes are weighted equally, whatever the weights of the links.
    errors : {"normal", "t"}
        The distribution of the innovations. "t" is Student's t, scaled to variance 1, with estimated
        degrees of freedom `nu`.
    common_shock : bool
        Let the innovations of any two nodes in a period have the correlation `rho`.
    copula : {False, True, "without network"}
        Estimate a t copula of the residuals in a second step. Its correlations differ by pair, and
        depend on the past and on the network, or on the past alone. Forecasts of portfolios need it.
        It does not change the other estimates.
    intercept : {False, True, "node"}
        Add a constant to the mean, or one for each node.
    omega : {"common", "node"}
        With "node", each node has its own baseline variance. A node that has no more observations than
        parameters of its own is left out, with a warning.
    varying : {"mean", "variance", "all"} or list of str, optional
        Give each node its own value of the mean's coefficients, of the variance's, of both, or of the
        variables that you list, such as ["alpha", "beta"]. The values are normal around an estimated
        centre, with an estimated spread, so a node with little data borrows from the others. The mean's
        coefficients include its seasons. The constants of `levels`, intercept="node" and omega="node"
        stay free unless you list them.
    groups : Series, mapping, table or path, optional
        Each node's group. Every group gets its own coefficients, on the same network.
    exog, exog_variance : dict, Series, DataFrame or path, optional
        Covariates of the mean, with coefficients `gamma`, and non-negative covariates of the variance,
        with coefficients `delta`. Each is a Series by period or by node, or a periods x nodes frame.
        The value labelled t enters the equation of period t, so lag it if it is not known beforehand.
    memory : bool, list of float, or dict
        Add exponentially weighted means of past squares to the variance, as GARCH does. Give their
        half-lives in periods, or True for those that suit daily returns. They apply to each of the
        sources "own", "network", "leverage", "market" and "market_leverage" that the model has, and a
        dict gives each source its own. RiskMetrics' decay of 0.94 is `memory=[11.2]`.
    leverage : bool
        Let a negative value raise the variance by more than a positive one. Without memory, this term
        has the lags of q.
    market : bool
        Add the mean square of all other nodes to the variance. Without memory, it enters at lag 1.
    levels : bool
        Use this for series that are not returns. The variance then depends on past changes in place of
        past values, and each node gets an intercept, so the fit does not depend on where zero lies.
    season, season_variance : {"weekday", "month", "quarter", "time of day"} or int, optional
        Give each season an effect on the mean, or on the variance, which all nodes share. A whole
        number is a cycle of that many rows. Effects on the mean are measured from the first season, and
        effects on the variance from the season with the lowest variance.
    market_mean : bool, int or list of int
        Add the average of all other observed nodes to the mean. Give the number of its lags, or the lags
        themselves. True takes the network's lags, or lag 1 if there are none.
    shrinkage : bool
        Give the lags a horseshoe prior, which pulls needless ones towards zero in the posterior.
    priors : dict, optional
        Replacements for the default priors, by variable: a `Prior`, or a continuous distribution of
        PyMC (`pm.Normal.dist(...)`), PreliZ or pymc-extras. They act on `sample`, not on `fit`.
    hold_back : int, optional
        The number of periods at the start that serve only as lags. The default, and the least, is the
        longest lag. A memory otherwise takes each node's first 20 values to start; for a node that is
        observed from the first period, `hold_back` replaces that number.
    isolated : {"drop", "keep", "error"}
        What to do with a node that has no neighbour in any network. "keep" sets its network terms to 0.
    cells : DataFrame of bool, periods x nodes, optional
        Use only the observations that are marked here, such as another model's `cells`. The others
        still serve as lags.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> rates = ndar.datasets.ecb()
    >>> model = ndar.NDAR(rates.data, rates.network, p=1, q=2, errors="t")
    >>> model.name
    'NDAR(1, 2) + t'
    >>> model.param_names
    ['alpha[1]', 'beta[1]', 'beta[2]', 'omega', 'phi[1]', 'psi[1]', 'psi[2]', 'nu']
    """

    problem: Problem

    @working("Building the model")
    def __init__(
        self,
        data: PanelLike,
        network: NetworksLike | None,
        p: Order = 1,
        q: Order = 1,
        *,
        mean_order: tuple[Order, Order] | None = None,
        stages: Order = 1,
        errors: str = "normal",
        common_shock: bool = False,
        copula: bool | str = False,
        intercept: bool | str = False,
        omega: str = "common",
        varying: str | Sequence[str] | bool = False,
        groups: TableLike | None = None,
        exog: CovariatesLike = None,
        exog_variance: CovariatesLike = None,
        memory: MemoryLike = False,
        leverage: bool = False,
        market: bool = False,
        levels: bool = False,
        season: str | int | None = None,
        season_variance: str | int | None = None,
        market_mean: bool | Order = False,
        shrinkage: bool = False,
        priors: Mapping[str, object] | None = None,
        hold_back: int | None = None,
        isolated: str = "drop",
        cells: pd.DataFrame | None = None,
    ) -> None:
        arguments = dict(locals())
        attributes = {"groups": groups, "exog": exog, "exog_variance": exog_variance}
        observations = with_attributes(match(data, network, isolated), attributes)
        options = {name: arguments[name] for name in names()}
        options |= {"networks": tuple(observations.networks.members), "priors": priors}
        specification = Specification.from_options(options)
        specification.refuse_unused(options)
        chosen_cells = cell_mask(cells, observations)
        problem = Problem(specification, observations, hold_back, chosen_cells).without_idle_nodes()
        refuse_unused_priors(problem.layout)
        problem.layout.refuse_absent_varying()
        problem.layout.refuse_idle_options()
        vars(self)["problem"] = problem
        warn_of(doubt for doubt in problem.doubts if doubt.gravity > Gravity.NOTE)

    @classmethod
    def from_problem(cls, problem: Problem) -> Self:
        """Return the model of a problem. This is for the package's own use."""
        model = cls.__new__(cls)
        vars(model)["problem"] = problem
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model is immutable. Use model.replace({name}=...) for a new one.")

    def replace(self, **changes: Any) -> NDAR:
        """Return a model of the same data and network with other options. This reuses its work.

        Parameters
        ----------
        **changes
            Any argument of `NDAR` but `data`, `network` and `isolated`.

        Returns
        -------
        NDAR

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> ndar.NDAR(rates.data, rates.network).replace(q=3, errors="t").name
        'NDAR(1, 3) + t'
        """
        attributes = ("groups", *ARGUMENTS.values())
        changeable = (*names(), "priors", "hold_back", "cells", *attributes)
        if unknown := set(changes) - set(changeable):
            raise NDARError(
                f"replace cannot change {listing(sorted(unknown))}; it takes "
                f"{listing(changeable, len(changeable))}. Build a new NDAR for other data."
            )
        old = self.problem
        observations = old.observations
        if set(changes) & set(attributes):
            observations = with_attributes(observations, changes)
            warn_of_positions(observations, changes)
        # Naming the common shock chooses the dependence anew, also for a selected model.
        implied = {"copula": False} if "common_shock" in changes else {}
        specification = Specification.from_options(old.specification.options | implied | changes)
        specification.refuse_unused(changes)
        problem = Problem(
            specification,
            observations,
            changes.get("hold_back", old.hold_back),
            cell_mask(changes["cells"], old.observations) if "cells" in changes else old.cells,
            reusable=old.regressors,
        ).without_idle_nodes()
        if "priors" in changes:
            refuse_unused_priors(problem.layout)
        if "varying" in changes:
            problem.layout.refuse_absent_varying()
        problem.layout.refuse_idle_options()
        found = problem.observations.doubts
        warn_of(doubt for doubt in found if doubt not in observations.doubts)
        warn_of(doubt for doubt in problem.doubts_of_options if doubt not in old.doubts_of_options)
        return self.from_problem(problem)

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data of the nodes that were kept, periods x nodes."""
        observations = self.problem.observations
        return observations.frame(observations.values.copy())

    @property
    def network(self) -> Network:
        """The network of the nodes that were kept, in the data's order; of several, their last union."""
        observations = self.problem.observations
        members = list(observations.networks.members.values())
        return members[0] if len(members) == 1 else observations.network

    @property
    def networks(self) -> dict[str, Network]:
        """The networks that were given by name, on the nodes of `network`; otherwise empty."""
        members = self.problem.observations.networks.members
        return {name: network for name, network in members.items() if name}

    @property
    def cells(self) -> pd.DataFrame:
        """Which observations enter the likelihood, as a DataFrame of bool, periods x nodes."""
        return self.problem.observations.frame(self.problem.likelihood.mask.copy())

    @property
    def regressors(self) -> Any:
        """What each variable multiplies, as an xarray Dataset in the data's units.

        `psi`, for one, is (period, node, psi_lag) and holds the lagged squares. The periods are those
        that enter the likelihood. `mask` marks its observations; elsewhere lags and covariates are 0.
        """
        return Design(self.problem.likelihood).to_dataset()

    @property
    def dropped(self) -> dict[str, list[str]]:
        """The labels of the nodes that were left out, by reason."""
        return {why: list(nodes) for why, nodes in self.problem.observations.dropped.items()}

    @property
    def order(self) -> tuple[Any, Any]:
        """The orders (p, q). Each is a number of lags, or a list if the lags were chosen."""
        return self.problem.specification.order

    @property
    def name(self) -> str:
        """A short description, such as 'NDAR(1, 3) + t'."""
        return self.problem.layout.name

    @property
    def nobs(self) -> int:
        """The number of observations that enter the likelihood."""
        return self.problem.likelihood.nobs

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self.problem.layout.names)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each variable, defaults included, in the data's units."""
        return dict(self._priors.by_name)

    @cached_property
    def _priors(self) -> Priors:
        return Priors(self.problem.likelihood, self.problem.saved_priors)

    def summary(self) -> Summary:
        """Describe the data, the equations and the priors.

        Returns
        -------
        Summary
            Its table has one row for each variable, with its prior.
        """
        return description.describe(self.problem.likelihood, self._priors)

    @working("Fitting")
    def fit(
        self, method: str = "newton", cov_type: str = "sandwich", bandwidth: int | None = None
    ) -> Fit[Self]:
        """Estimate the parameters by quasi-maximum likelihood (QMLE).

        With the residual e and the variance h, normal errors give the log-likelihood of Li and Wang
        (2024)::

            sum over nodes and periods of -(log(2 pi h) + e^2 / h) / 2

        The robust covariances are sandwiches B M B, where B is the inverse of the information matrix
        and M the variance of the summed scores (White 1982).

        With `varying`, the centres and spreads maximise the Laplace approximation of the marginal
        likelihood, as in lme4, and the nodes' values are their conditional modes.

        Parameters
        ----------
        method : {"newton", "map"}
            "newton" uses Newton's method. "map" maximises the PyMC model under flat priors, which is
            slower and gives the same estimate. It does not take `varying`.
        cov_type : {"sandwich", "classic", "robust", "clustered", "driscoll-kraay"}
            The covariance of the estimates. "sandwich" is the paper's, and allows for heavy tails.
            "robust" also lets the tails differ between observations, and "classic" assumes that the
            model is right. "clustered" allows for shocks that the nodes share, and "driscoll-kraay"
            also for scores that are correlated over time.
        bandwidth : int, optional
            For "driscoll-kraay", the number of periods over which scores may be correlated. By default
            it is chosen from the data.

        Returns
        -------
        Fit
            With `params` and `std_err` in the data's units, and with tests and forecasts.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> fit = ndar.NDAR(rates.data, rates.network).fit(cov_type="clustered")
        >>> print(f"{fit.params['psi[1]']:.3f} ({fit.std_err['psi[1]']:.3f})")
        0.252 (0.026)
        """
        one_of(cov_type, "cov_type", COV_TYPES)
        if one_of(method, "method", ("newton", "map")) == "newton":
            return self._fit(self.problem.maximum, method, cov_type, bandwidth)
        return self._map_fit(cov_type, bandwidth)[0]

    def _map_fit(self, cov_type: str, bandwidth: int | None = None) -> tuple[Fit[Self], Any]:
        """Return the fit by MAP, and the derivatives that led to it."""
        self._refuse_flat_priors()
        from ndar_bayes.bayes.backend.derivatives import Derivatives
        from ndar_bayes.bayes.backend.maximum_posterior import find_mode

        derivatives = Derivatives(self.problem)
        return self._fit(
            self.problem.at(find_mode(derivatives)), "map", cov_type, bandwidth
        ), derivatives

    def _refuse_flat_priors(self) -> None:
        if self.problem.layout.pooled.size:
            raise NDARError(
                "Varying coefficients have no MAP under flat priors: their fit maximises a marginal "
                "likelihood, and their PyMC model needs its pooling priors. Use Newton's method or the "
                "posterior, or check the same model with <varying>.",
                varying=False,
            )

    def _fit(
        self, maximum: Maximum, method: str, cov_type: str, bandwidth: int | None
    ) -> Fit[Self]:
        fit = Fit(self, maximum, method, cov_type, bandwidth)
        warn_of(fit.doubts + maximum.interval_doubts(cov_type, bandwidth))
        return fit

    def rolling(
        self, window: int, step: int = 1, *, cov_type: str = "sandwich", progressbar: bool = True
    ) -> Rolling:
        """Refit the model on moving windows, to see how its coefficients change.

        Each window is fitted as if it were the whole data, so its first periods serve only as lags. The
        first window starts at the first period. A copula is not refitted.

        Parameters
        ----------
        window : int
            The number of periods in each window.
        step : int, default 1
            The number of periods from one window to the next.
        cov_type : str, default "sandwich"
            The covariance of the standard errors, as for `fit`.
        progressbar : bool, default True
            Whether to show the progress of a long run.

        Returns
        -------
        Rolling
            With `params` and `std_err`, windows x parameters, in the data's units.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> windows = ndar.NDAR(rates.data, rates.network).rolling(256, 256, cov_type="clustered")
        >>> windows.params["omega"].round(2).tolist()
        [0.32, 0.19, 0.12]
        """
        one_of(cov_type, "cov_type", COV_TYPES)

        def fit(problem: Problem) -> Fit:
            return self.from_problem(problem).fit(cov_type=cov_type)

        return rolling(self.problem, window, step, fit, progressbar)

    def sample(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        sampler: str = "auto",
        random_seed: Seed = None,
        progressbar: bool = True,
        target_accept: float | None = None,
    ) -> Posterior[Self]:
        """Draw from the posterior, which is proportional to the likelihood times the priors.

        A warning tells you if the run fails its checks. The posterior takes the model at face value, so
        call `calibrate` on it if the nodes share shocks.

        Parameters
        ----------
        draws : int
            The number of draws to keep in each chain.
        tune : int, optional
            The number of steps to discard at the start of each chain. Few are needed, because the
            chains start at the mode.
        chains : int
            The number of chains.
        cores : int, optional
            The most threads to use; by default one for each core. It does not change the draws.
        sampler : {"auto", "nuts"}
            "auto" uses independence Metropolis, or a Gibbs sampler if the model pools nodes or groups.
            Where these do not work it runs NUTS on an approximate likelihood, and corrects the draws.
            "nuts" runs NUTS on the likelihood itself. All give the exact posterior, and
            `posterior.sampler` tells which one ran.
        random_seed : int or numpy.random.Generator, optional
            It fixes the draws on a given machine.
        progressbar : bool
            Whether to show the progress of a long run.
        target_accept : float, optional
            The acceptance rate that NUTS aims for: by default 0.8, or 0.9 with groups, `varying` or
            shrinkage.

        Returns
        -------
        Posterior
            Its `draws` are (chains x draws) by parameters, in the data's units.

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> posterior = ndar.NDAR(rates.data, rates.network).sample(random_seed=1)
        >>> posterior.draws.shape
        (4000, 5)
        >>> print(f"{posterior.params['psi[1]']:.2f}")
        0.25
        """
        if target_accept is not None:
            target_accept = number_between(target_accept, "target_accept", 0.0, 1.0)
        request = Request(
            whole_number(draws, "draws", FEWEST_DRAWS),
            None if tune is None else whole_number(tune, "tune", 1),
            whole_number(chains, "chains", 1),
            None if cores is None else whole_number(cores, "cores", 1),
            progressbar,
            target_accept,
        )
        one_of(sampler, "sampler", ("auto", "nuts"))
        seed = recordable_seed(random_seed)
        steps = request.chains * (request.draws + (request.tune or 0))
        width = len(self.problem.likelihood.active) + self.problem.layout.size
        within_limit("values", steps * width, "The posterior")
        with working("Sampling", progressbar):
            found = sampling.sample(self.problem, self._priors, request, sampler, generator(seed))
        settings = {"sampler": sampler, "target_accept": target_accept, "random_seed": seed}
        posterior = Posterior(self, Run(self.problem, self._priors, found, settings))
        warn_of(posterior.doubts)
        return posterior

    @working("Simulating")
    def prior_predictive(
        self,
        draws: int = 200,
        *,
        statistics: Statistics | None = None,
        keep_panels: bool | None = None,
        random_seed: Seed = 0,
    ) -> PredictiveCheck:
        """Simulate whole panels from the priors, and compare their features with the data's.

        Parameters
        ----------
        draws : int
            The number of panels, each from its own draw of the parameters.
        statistics : dict of function, optional
            Features of your own, as for `Posterior.predictive_check`.
        keep_panels : bool, optional
            Whether the result's `idata` holds the panels. By default it does if they fit in 128 MB.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        PredictiveCheck
        """
        source = generator(random_seed)
        thetas = self._priors.draw(whole_number(draws, "draws", 1), source)[None]
        return predictive_check(
            self.problem.likelihood, thetas, "prior", keep_panels, source, statistics
        )

    def pymc_model(self, flat: bool = False, *, fused: bool = False, unit: str = "period") -> Any:
        """Return a new `pm.Model`, in the data's units, to sample or extend.

        Its observed variable `y` is (period, node), with NaN where an observation is not in the
        likelihood. The lags are fixed data, so predictive draws of `y` are one step ahead; use
        `predictive_check` for whole paths. A copula is not part of it.

        Parameters
        ----------
        flat : bool
            Use flat priors, so that the mode is the QMLE.
        fused : bool
            Replace `y` by the compiled likelihood, as a potential. That is several times faster and
            needs less memory, but gives only the density and its gradient.
        unit : {"period", "observation"}
            What one value of the pointwise log-likelihood covers, and so what ArviZ's LOO leaves out.
            With "observation", a panel with gaps has `y` as one list of its observations, period by
            period, because ArviZ cannot score a gap.

        Returns
        -------
        pymc.Model

        Examples
        --------
        >>> import ndar_bayes as ndar
        >>> rates = ndar.datasets.ecb()
        >>> pymc_model = ndar.NDAR(rates.data, rates.network).pymc_model()
        >>> pymc_model.free_RVs, pymc_model.observed_RVs
        ([alpha, beta, omega, phi, psi], [y])
        """
        if flat:
            self._refuse_flat_priors()
        from ndar_bayes.bayes.backend import pymc_model

        return pymc_model.build(self.problem, None if flat else self._priors, fused, unit)

    def pymc_moments(self, **variables: Any) -> tuple[Any, Any]:
        """Return the conditional mean and variance as (period, node) tensors, to add terms to.

        Parameters
        ----------
        **variables : tensor or number
            Every coefficient of the model, such as `alpha` of shape (p,), in the data's units.
            `nu` and `rho` may be among them; they do not enter the moments.

        Returns
        -------
        mean, variance : tensor, period x node
            In the data's units, and in their square.
        """
        from ndar_bayes.bayes.backend import pymc_model

        return pymc_model.moments(self.problem.likelihood, variables)

    def pymc_observed(
        self, mean: TensorLike, variance: TensorLike, *, unit: str = "period", **law: Any
    ) -> Any:
        """Register the observed variable `y` in the PyMC model that is open, and return it.

        Parameters
        ----------
        mean, variance : tensor or array, period x node
            On the coordinates of `regressors`, in the data's units.
        unit : {"period", "observation"}
            As for `pymc_model`.
        **law : tensor or number
            `nu` if this model has t errors, and `rho` if it has a common shock.

        Returns
        -------
        tensor
            The observed variable `y`.
        """
        from ndar_bayes.bayes.backend import pymc_model

        given = {"mean": mean, "variance": variance, **law}
        return pymc_model.observed(self.problem.likelihood, given, unit)

    def pymc_loglikelihood(self, **variables: Any) -> Any:
        """Return the log-likelihood as a scalar tensor, for `pm.Potential` in a model of your own.

        Parameters
        ----------
        **variables : tensor or number
            Every variable of the model, such as `alpha` of shape (p,), in the data's units.

        Returns
        -------
        scalar tensor
        """
        from ndar_bayes.bayes.backend import pymc_model

        return pymc_model.loglikelihood(self.problem.likelihood, variables)

    def posterior_from(self, trace: TraceLike) -> Posterior[Self]:
        """Return the posterior of a trace that you sampled, to summarise, compare, forecast or report.

        A trace of other data or of a changed likelihood is refused. Its priors may be its own.

        Parameters
        ----------
        trace : InferenceData or DataTree
            From any sampler. It must hold this model's variables, in the data's units.

        Returns
        -------
        Posterior
        """
        posterior = Posterior(self, adopt(self.problem, self._priors, Trace(trace)))
        warn_of(posterior.doubts)
        return posterior

    @working("Cross-checking with PyMC")
    def cross_check(self) -> pd.DataFrame:
        """Check the estimate and its standard errors against those of the PyMC model.

        PyMC's mode and curvature come from automatic differentiation, so agreement checks our own
        derivatives. On a very large panel both sides use the same gradient, and the table says so.

        Returns
        -------
        DataFrame, one row a parameter
            `newton`, `map`, their `difference` in sandwich standard errors, `se_sandwich`,
            `se_curvature` on the natural scale, and `se_ratio`, sandwich over curvature.
        """
        newton = self.fit()
        mode, derivatives = self._map_fit(newton.cov_type)
        information = derivatives.curvature(mode.estimate.theta)
        return cross_check(newton, mode, information, derivatives.is_plain)
