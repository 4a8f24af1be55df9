"""One replication of a study: simulate a panel and record what is estimated from it."""

import hashlib
import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ndar_bayes.comparison.orders import order_table
from ndar_bayes.data.networks.network import Network, stacked_matrices
from ndar_bayes.data.networks.several import aligned, by_name
from ndar_bayes.equations.laws import law_of
from ndar_bayes.equations.memory import WARM_UP
from ndar_bayes.equations.specification import BEYOND_PAPER, Specification
from ndar_bayes.errors import NDARError, NDARWarning
from ndar_bayes.model.model import NDAR
from ndar_bayes.qmle.covariance import COV_TYPES
from ndar_bayes.simulation.parameters import read_parameters
from ndar_bayes.simulation.simulate import simulate

# The options of the model behind each kind of posterior interval.
POSTERIORS: dict[str, dict[str, Any]] = {
    "posterior": {},
    "calibrated": {},
    "t": {"errors": "t"},
    "common-shock": {"common_shock": True},
    "t-common-shock": {"errors": "t", "common_shock": True},
}
INTERVALS = (*COV_TYPES, *POSTERIORS)
# For each method, its numbers, or the reason why it failed.
Record = dict[str, Any]


def true_specification(params: dict[str, float], network: Network) -> Specification:
    """Return the smallest specification that holds the parameters."""
    return read_parameters(params, aligned(by_name(network)))[0].specification


@dataclass(frozen=True)
class Design:
    """What to simulate and what to estimate.

    `order` is the order fitted, or with `selecting` the largest on the grid. `methods` are kinds
    of interval, or with `selecting` criteria.
    """

    network: Network
    params: dict[str, float]
    periods: int
    order: tuple[int, int]
    methods: tuple[str, ...]
    selecting: bool
    seed: tuple[int, ...]

    @property
    def fingerprint(self) -> str:
        """A digest of everything that the results depend on."""
        links = stacked_matrices(self.network).tocoo()
        settings = [getattr(self, field.name) for field in fields(self)]
        content = (settings, links.row.tolist(), links.col.tolist(), links.data.tolist())
        if len(self.network.dates):
            settings.append(self.network.dates.tolist())
        return hashlib.sha256(repr(content).encode()).hexdigest()[:16]

    def replicate(self, number: int) -> Record:
        """Run one replication. Its seed depends on its number alone, not on who runs it."""
        source = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        errors = law_of(self.params).marginal.name
        with warnings.catch_warnings(action="ignore", category=NDARWarning):
            try:
                given = true_specification(self.params, self.network)
                # The first periods only serve as lags, so that T is `periods`, as in the paper.
                lags = max(*self.order, given.longest_lag, WARM_UP * bool(given.longest_half_life))
                data = simulate(
                    self.network,
                    self.params,
                    self.periods + lags,
                    errors=errors,
                    random_seed=source,
                )
                options = {
                    name: given.options[name]
                    for name in ("intercept", "omega", "stages", "market_mean", *BEYOND_PAPER)
                }
                model = NDAR(data, self.network, *self.order, isolated="keep", **options)
                if self.selecting:
                    return self._select(model)
            except NDARError as error:
                return dict.fromkeys(self.methods, str(error))
            seed = int(source.integers(2**31))
            posteriors: dict[str, Any] = {}
            return {kind: _interval(model, kind, seed, posteriors) for kind in self.methods}

    def _select(self, model: NDAR) -> Record:
        table = order_table(model.problem, "robust-bic" in self.methods)
        if not table["converged"].all():
            raise NDARError("A fit on the grid did not converge.")
        return {
            name: [int(lag) for lag in table[name.replace("-", "_")].idxmin()]
            for name in self.methods
        }


def _interval(model: NDAR, kind: str, seed: int, posteriors: dict[str, Any]) -> Any:
    """Return [estimate, standard error, lower, upper] by parameter, or the reason for failure."""
    try:
        if kind in COV_TYPES:
            result: Any = model.fit(cov_type=kind)
        else:
            key = repr(POSTERIORS[kind])
            if key not in posteriors:
                variant = model.replace(**POSTERIORS[kind])
                posteriors[key] = variant.sample(random_seed=seed, cores=1, progressbar=False)
            result = posteriors[key].calibrate() if kind == "calibrated" else posteriors[key]
    except NDARError as error:
        return str(error)
    # Dropping a replication for a minor warning, such as an extreme value, would bias the study.
    failures = [doubt for doubt in result.estimate.doubts if doubt.is_failure and kind in COV_TYPES]
    if failures := [*failures, *result.estimate.sampler_doubts]:
        return str(failures[0])
    values = np.column_stack([result.params, result.std_err, result.conf_int()])
    return dict(zip(result.params.index, values.tolist(), strict=True))
