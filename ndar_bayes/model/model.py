"""The `NDAR` class."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import pandas as pd

from ndar_bayes.arrays import Seed, generator, recordable_seed
from ndar_bayes.diagnostics.predictive import PredictiveCheck
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, listing, number_between, one_of, warn, whole_number
from ndar_bayes.estimation import qmle, sampling
from ndar_bayes.estimation.chains import Request
from ndar_bayes.estimation.covariance import COV_TYPES, Covariances
from ndar_bayes.estimation.doubts import Doubt, find_doubts
from ndar_bayes.estimation.newton import Optimum
from ndar_bayes.estimation.prior import Prior
from ndar_bayes.estimation.priors import Priors, check_priors, read_priors
from ndar_bayes.likelihood.layout import Layout
from ndar_bayes.likelihood.likelihood import Likelihood
from ndar_bayes.likelihood.regressors import Regressors
from ndar_bayes.likelihood.specification import Specification
from ndar_bayes.limits import within_limit
from ndar_bayes.model import datatree, description
from ndar_bayes.model.cross_check import cross_check
from ndar_bayes.model.fit import Fit
from ndar_bayes.model.inputs import cell_mask, with_attributes
from ndar_bayes.model.posterior import Posterior
from ndar_bayes.model.predictive import predictive_check
from ndar_bayes.network.attributes import ARGUMENTS
from ndar_bayes.network.matching import Observations, match
from ndar_bayes.network.network import Network
from ndar_bayes.panel.checks import Finding

# Fewer draws than this leave ArviZ's diagnostics undefined.
_FEWEST_DRAWS = 10


class NDAR(Displayed):
    """The network double autoregression of Li and Wang (2024). A model never changes.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
        Series with mean near zero, such as returns, in any units. NaN marks a gap.
    network : Network, anything that `Network` takes, or None
        None means no network, for p = 0.
    p, q : int or list of int
        The number of network lags and of own lags, or the lags themselves, as in q=[1, 5].
    mean_order : (int, int), optional
        Lower orders for the mean than (p, q).
    errors : {"normal", "t"}
        "t" is a Student-t law with variance 1 and estimated degrees of freedom `nu`.
    common_shock : bool
        Let the innovations of a period be correlated at `rho` across nodes.
    intercept : {False, True, "node"}
        A constant in the mean, or one for each node.
    omega : {"common", "node"}
        "node" gives each node its own baseline variance.
    groups : Series, mapping, table or path, optional
        Each node's group. Every group gets its own coefficients, on the one network.
    exog, exog_variance : dict, Series, DataFrame or path, optional
        Covariates of the mean, with coefficients `gamma`, and non-negative ones of the variance, with
        `delta`. Each is a Series by period or by node, or a periods x nodes frame. The value labelled
        t enters period t's equation: lag it yourself if it is not known beforehand.
    shrinkage : bool
        Give the lags a horseshoe prior, which pulls needless ones to zero.
    priors : dict, optional
        Replacements for the default priors, by variable: a `Prior`, or `pm.Normal.dist(...)`
        and the like. They act on `sample`, not on `fit`.
    hold_back : int, optional
        How many periods at the start only serve as lags. At least max(p, q), the default.
    isolated : {"drop", "keep", "error"}
        What to do with nodes that have no neighbour.
    cells : DataFrame of bool, optional
        Use no cell outside these, such as another model's `cells`. The rest still serve as lags.
    """

    _likelihood: Likelihood
    _options: dict[str, Any]

    def __init__(
        self,
        data: Any,
        network: Any,
        p: Any = 1,
        q: Any = 1,
        *,
        mean_order: tuple[Any, Any] | None = None,
        errors: str = "normal",
        common_shock: bool = False,
        intercept: bool | str = False,
        omega: str = "common",
        groups: Any = None,
        exog: Any = None,
        exog_variance: Any = None,
        shrinkage: bool = False,
        priors: Mapping[str, Any] | None = None,
        hold_back: int | None = None,
        isolated: str = "drop",
        cells: pd.DataFrame | None = None,
    ) -> None:
        attributes = {"groups": groups, "exog": exog, "exog_variance": exog_variance}
        observations = with_attributes(match(data, network, isolated), attributes)
        options = {
            "p": p,
            "q": q,
            "mean_order": mean_order,
            "errors": errors,
            "common_shock": common_shock,
            "intercept": intercept,
            "omega": omega,
            "shrinkage": shrinkage,
            "priors": read_priors(priors),
            "hold_back": hold_back,
            "cells": cell_mask(cells, observations),
        }
        self._build(Regressors(observations), options)
        self._likelihood.layout.refuse_idle_options()
        for finding in self._findings:
            if finding.serious:
                warn(finding.message)

    def _build(
        self,
        regressors: Regressors,
        options: dict[str, Any],
        inherited: bool = False,
        estimable: bool = True,
    ) -> Self:
        """Set the model up. Inherited priors of variables that this model lacks are left unused."""
        specification = Specification.from_options(options)
        network, longest = regressors.observations.network, specification.longest_lag
        if specification.phi and not network.edge_count:
            raise NDARError(
                "The information matrix is singular: there is no link among the data's nodes, so "
                "network lags cannot be estimated. Pass a network with links, or p=0."
            )
        hold_back = longest if options["hold_back"] is None else options["hold_back"]
        mask = regressors.usable(specification, whole_number(hold_back, "hold_back", longest))
        if options["cells"] is not None:
            mask &= options["cells"]
        observations = regressors.observations
        layout = Layout(
            specification, observations.nodes, observations.groups, observations.covariates
        )
        check_priors(options["priors"], layout, inherited)
        # Lags are kept as checked, so that changing the caller's list cannot change the model.
        options = options | dict(zip("pq", specification.order, strict=True))
        options["mean_order"] = None if options["mean_order"] is None else specification.mean_order
        vars(self).update(
            _likelihood=Likelihood(regressors, layout, mask, estimable), _options=options
        )
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model is immutable. Use model.replace({name}=...) for a new one.")

    def replace(self, **changes: Any) -> "NDAR":
        """Return a model of the same data and network with other options, at little cost.

        Parameters
        ----------
        **changes
            Any argument of `NDAR` but `data`, `network` and `isolated`.
        """
        attributes = {
            name: changes.pop(name) for name in ("groups", *ARGUMENTS.values()) if name in changes
        }
        if unknown := set(changes) - set(self._options):
            raise NDARError(
                f"replace cannot change {listing(sorted(unknown))}; it takes "
                f"{listing(self._options, 20)}, groups and covariates. Build a new NDAR for other data."
            )
        if "priors" in changes:
            changes["priors"] = read_priors(changes["priors"])
        if "cells" in changes:
            changes["cells"] = cell_mask(changes["cells"], self._likelihood.observations)
        model = self._derive(changes, attributes)
        model._likelihood.layout.refuse_idle_options()
        return model

    def _derive(self, changes: dict[str, Any], attributes: dict[str, Any] | None = None) -> "NDAR":
        regressors, options = self._likelihood.regressors, self._options | changes
        if attributes:
            regressors = Regressors(with_attributes(regressors.observations, attributes))
        return object.__new__(NDAR)._build(regressors, options, "priors" not in changes)

    def _on(self, observations: Observations) -> "NDAR":
        """Return this model on other periods of the same nodes, however few."""
        options = self._options | {"cells": None, "hold_back": None}
        return object.__new__(NDAR)._build(
            Regressors(observations), options, inherited=True, estimable=False
        )

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the data of the nodes that were kept, periods x nodes."""
        observations = self._likelihood.observations
        return observations.frame(observations.values.copy())

    @property
    def network(self) -> Network:
        """The network of the nodes that were kept, in the order of the data's columns."""
        return self._likelihood.observations.network

    @property
    def cells(self) -> pd.DataFrame:
        """Which cells enter the likelihood, periods x nodes."""
        return self._likelihood.observations.frame(self._likelihood.mask.copy())

    @property
    def dropped(self) -> dict[str, list[str]]:
        """The labels of the nodes that were left out, by reason."""
        return {why: list(nodes) for why, nodes in self._likelihood.observations.dropped.items()}

    @property
    def order(self) -> tuple[Any, Any]:
        """(p, q)."""
        return self._likelihood.specification.order

    @property
    def name(self) -> str:
        """A short description, such as 'NDAR(1, 3) + t'."""
        return self._likelihood.layout.name

    @property
    def nobs(self) -> int:
        """The number of cells that enter the likelihood."""
        return self._likelihood.nobs

    @property
    def param_names(self) -> list[str]:
        """The names of the parameters, in order."""
        return list(self._likelihood.layout.names)

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each variable, defaults included, in the data's units."""
        return dict(self._priors.by_name)

    @property
    def _findings(self) -> list[Finding]:
        """What is doubtful in the data, less what this model provides for."""
        blocks = self._likelihood.layout.blocks
        met = {"mean": "intercept" in blocks, "scales": blocks["omega"].varies_by == "node"}
        return [
            finding
            for finding in self._likelihood.observations.findings
            if not met.get(finding.kind)
        ]

    @cached_property
    def _priors(self) -> Priors:
        return Priors(self._likelihood, self._options["priors"])

    @cached_property
    def _optimum(self) -> Optimum:
        return qmle.estimate(self._likelihood)

    @cached_property
    def _covariances(self) -> Covariances:
        return Covariances(self._likelihood, self._optimum.point)

    @cached_property
    def _doubts(self) -> list[Doubt]:
        return find_doubts(self._likelihood, self._optimum, self._optimum)

    def _fit_in_silence(self, cov_type: str = "sandwich") -> Fit:
        """Return Newton's fit for a caller that reports the doubts in its own way."""
        return Fit(self, self._optimum, self._covariances, "newton", cov_type)

    def summary(self) -> Summary:
        """Return the data, the equations and the priors."""
        return description.describe(self._likelihood, self._priors, set(self._options["priors"]))

    def fit(self, method: str = "newton", cov_type: str = "sandwich") -> Fit:
        """Estimate by quasi-maximum likelihood.

        Parameters
        ----------
        method : {"newton", "map"}
            "map" maximises the PyMC model under flat priors, and gives the same estimate.
        cov_type : {"sandwich", "classic", "robust", "clustered"}
            "sandwich" is the paper's. Only "clustered" holds when nodes share shocks.
        """
        one_of(cov_type, "cov_type", COV_TYPES)
        if one_of(method, "method", ("newton", "map")) == "newton":
            fit = self._fit_in_silence(cov_type)
        else:
            from ndar_bayes.estimation.maximum_posterior import find_mode

            mode = find_mode(self._likelihood)
            fit = Fit(self, mode, Covariances(self._likelihood, mode.point), method, cov_type)
        for caution in fit._cautions:
            warn(caution)
        fit._warn_of_doubts()
        return fit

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
    ) -> Posterior:
        """Sample the posterior, and warn if the run looks unhealthy.

        Parameters
        ----------
        draws : int
            Draws kept in each chain.
        tune : int, optional
            Steps discarded at the start of each chain. Few are needed: chains start at the mode.
        chains : int
        cores : int, optional
            The most threads to use. It does not change the draws.
        sampler : {"auto", "nuts"}
            "auto" uses independence Metropolis when a pilot run shows that it is safe, and NUTS
            otherwise. Both are exact. `posterior.sampler` tells which ran.
        random_seed : int or numpy.random.Generator, optional
        progressbar : bool
        target_accept : float, optional
            The acceptance rate that NUTS aims for: by default 0.8, or 0.9 with pooling or shrinkage.
        """
        request = Request(
            whole_number(draws, "draws", _FEWEST_DRAWS),
            None if tune is None else whole_number(tune, "tune", 1),
            whole_number(chains, "chains", 1),
            None if cores is None else whole_number(cores, "cores", 1),
            progressbar,
            None
            if target_accept is None
            else number_between(target_accept, "target_accept", 0.0, 1.0),
        )
        settings = {
            "sampler": one_of(sampler, "sampler", ("auto", "nuts")),
            "target_accept": request.target_accept,
            "random_seed": recordable_seed(random_seed),
        }
        steps = request.chains * (request.draws + (request.tune or 0))
        within_limit(
            "values",
            steps * (len(self._likelihood.active) + len(self.param_names)),
            "The posterior",
        )
        for doubt in self._doubts:
            if doubt.kind == "unbounded":
                raise NDARError(f"The posterior cannot be sampled. {doubt.message}")
        source = generator(settings["random_seed"])
        found = sampling.sample(
            self._covariances, self._optimum.lower_peaks, self._priors, request, sampler, source
        )
        posterior = Posterior(self, found, settings)
        for problem in posterior._problems:
            warn(problem)
        return posterior

    def prior_predictive(
        self, draws: int = 200, *, keep_panels: bool | None = None, random_seed: Seed = 0
    ) -> PredictiveCheck:
        """Simulate panels from the priors. Arguments are as for `Posterior.predictive_check`."""
        source, likelihood = generator(random_seed), self._likelihood
        thetas = self._priors.draw(whole_number(draws, "draws", 1), source)[None]
        groups = {"prior": datatree.variables(likelihood.layout.blocks, thetas * likelihood.units)}
        return predictive_check(likelihood, thetas, "prior", groups, keep_panels, source)

    def pymc_model(self, flat: bool = False) -> Any:
        """Return a new `pm.Model`, in the data's units, to sample or extend.

        Parameters
        ----------
        flat : bool
            Use flat priors, so that the mode is the QMLE.
        """
        from ndar_bayes.estimation.pooling import guide_inputs
        from ndar_bayes.estimation.pymc_model import as_shared, build_model, likelihood_inputs

        inputs, priors = likelihood_inputs(self._likelihood), None if flat else self._priors
        if priors and priors.hyper:
            inputs |= guide_inputs(
                priors, self._covariances.unconstrained, self._covariances.errors("classic")
            )
        return build_model(self._likelihood, priors, as_shared(inputs))

    def pymc_loglikelihood(self, **variables: Any) -> Any:
        """Return the log-likelihood as a scalar tensor, for `pm.Potential` in a model of your own.

        Parameters
        ----------
        **variables : tensor or number
            Every variable of the model, such as `alpha` of shape (p,), in the data's units.
        """
        from ndar_bayes.estimation.pymc_model import user_loglikelihood

        return user_loglikelihood(self._likelihood, variables)

    def cross_check(self) -> pd.DataFrame:
        """Set the PyMC model's mode and curvature beside Newton's estimate and the sandwich.

        Returns
        -------
        DataFrame, one row a parameter
            `newton`, `map`, their `difference` in sandwich standard errors, `se_sandwich`,
            `se_curvature` on the natural scale, and `se_ratio`, sandwich over curvature.
        """
        return cross_check(self.fit(), self.fit(method="map"))
