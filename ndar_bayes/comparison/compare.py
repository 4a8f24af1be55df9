"""BIC beside WAIC and LOO, in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.bayes.scores import criteria
from ndar_bayes.bayes.traces.user_trace import is_trace
from ndar_bayes.comparison import cells
from ndar_bayes.comparison.scoring import is_clear_lead, pareto_doubts, predictive_columns
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.diagnostics.verdicts import NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.specification import as_lags
from ndar_bayes.errors import NDARError, listing, one_of, warn_of
from ndar_bayes.model.model import NDAR
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior
from ndar_bayes.support.arguments import Order, PanelLike, TraceLike
from ndar_bayes.support.arrays import Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt, Gravity, by_model
from ndar_bayes.support.progress import heading, working

_SAMPLING = ("draws", "tune", "chains", "cores", "sampler", "progressbar", "target_accept")
_SHOWN: dict[str, Any] = {
    "parameters": 0,
    "bic_diff": 1,
    "waic_diff": 1,
    "elpd_loo": 1,
    "loo_diff": 1,
    "loo_diff_se": text.standard_error,
    "p_loo": 1,
    "weight": 2,
    "max_pareto_k": 2,
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Displayed):
    """Models ranked on the same observations, best first. `compare` and its relatives return this.

    Attributes
    ----------
    table : DataFrame, models x columns
        `parameters`, `loglikelihood`, `bic` and `bic_diff` (the excess over the lowest BIC) are evaluated
        at the QMLE, and are NaN for a trace. Posteriors and traces add these columns:

        - `elpd_loo`, `loo_se`: the expected log predictive density (higher is better) and its standard
          error.
        - `p_loo`: the effective number of parameters.
        - `loo_diff`, `loo_diff_se`: the distance behind the best model, and its standard error.
        - The same five for WAIC, with `waic` in place of `loo`.
        - `weight`: the model's weight in the mixture that predicts best (stacking).
        - `max_pareto_k`, `high_pareto_k`: the largest Pareto k, and the number of periods or observations
          at which it is too high for LOO to be reliable.
    models : dict
        The posteriors, traces or fits, by name, in the table's order.
    unit : {"period", "observation"}
        What LOO and WAIC leave out.
    left_out : dict of str
        For each model that could not be estimated, the reason.
    best : Posterior, trace or Fit
        The result in the table's first row.
    verdict : str
        Which model ranks first, and how clear its lead is.
    doubts : list of str
        The warnings about the comparison.
    """

    table: pd.DataFrame
    models: dict[str, Any]
    unit: str
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def best(self) -> Any:
        """The posterior or trace with the highest LOO, or the fit with the lowest BIC."""
        return self.models[self.table.index[0]]

    @property
    def verdict(self) -> str:
        """Which model ranks first, and how its lead compares with the lead's standard error."""
        verdict = self._ranking
        if not is_trace(self.best) and self.best.estimate.doubts:
            verdict += (
                f" The fit of {self.table.index[0]} has warnings, so the ranking may not hold."
            )
        own = _without_traces(self.models)
        if poor := [name for name, result in own.items() if result.estimate.sampler_doubts]:
            verdict += f" The sampler failed its checks for {listing(poor)}, so LOO is uncertain."
        return verdict

    @property
    def _ranking(self) -> str:
        table, first = self.table, self.table.index[0]
        if len(table) == 1:
            return f"{first} is the only model, so there is nothing to rank."
        second = table.iloc[1]
        if "elpd_loo" not in table:
            return f"{first} has the lowest BIC, {second['bic_diff']:,.1f} below {second.name}."
        lead, error = second["loo_diff"], second["loo_diff_se"]
        if is_clear_lead(lead, error):
            strength = "a clear lead, beyond two standard errors"
        elif lead > error:
            strength = "beyond one standard error, but too small a lead to be sure of"
        else:
            strength = "within one standard error, so the data cannot tell the two apart"
        rivals, agreement = {"WAIC": table["elpd_waic"].idxmax()}, "WAIC agrees"
        if not is_trace(self.best):
            rivals["BIC"] = table["bic"].idxmin()
            agreement = "WAIC and BIC agree" if table["bic"].notna().all() else agreement
        dissent = [f"{name} prefers {winner}" for name, winner in rivals.items() if winner != first]
        return (
            f"{first} predicts best by LOO. It leads {second.name} by {lead:,.1f} with a standard "
            f"error of {text.stated_error(error)}: {strength}. {'; '.join(dissent) or agreement}."
        )

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings: which models were left out, and which estimates or scores are unreliable."""
        own = _without_traces(self.models)
        return [
            *left_out_doubts(self.left_out),
            *by_model({name: result.estimate.doubts for name, result in own.items()}),
            *pareto_doubts(self.models, self.table, self.unit),
        ]

    def summary(self) -> Summary:
        """Summarise the ranking.

        Returns
        -------
        Summary
            The main columns of `table`, with the verdict and the warnings.
        """
        shown = {name: places for name, places in _SHOWN.items() if name in self.table}
        own, facts = _without_traces(self.models), {}
        if own:
            facts["Data"] = data_facts(next(iter(own.values())).estimate.likelihood)["Data"]
        if "elpd_loo" in self.table:
            facts["Table"] = (
                f"differences are distances behind the best; WAIC and LOO are elpd by {self.unit}"
            )
        else:
            shown = {"parameters": 0, "loglikelihood": 1, "bic": 1, "bic_diff": 1}
        notes = [self.verdict, *self.doubts]
        linked = [bool(each.model.problem.networks_read) for each in own.values()]
        if not all(linked) and linked[0]:
            notes.append("A model with a network leads one without. " + NOT_THIS_NETWORK_ALONE)
        if traces := [name for name in self.models if name not in own]:
            notes.append(f"A trace has no QMLE, and so no BIC: {listing(traces)}.")
        if calibrated := [name for name, each in own.items() if each.estimate.calibration]:
            notes.append(f"Calibrated, and scored on the original draws: {listing(calibrated)}.")
        return Summary("Model comparison", self.table, facts, notes, shown, self.table[list(shown)])


def left_out_doubts(reasons: dict[str, str]) -> list[Doubt]:
    """Turn the reasons for leaving models out, by name, into warnings."""
    return [
        Doubt("left out", f"{name} is left out. " + reason, subject=[name], gravity=Gravity.FAILURE)
        for name, reason in reasons.items()
    ]


def named(models: Any, kinds: tuple[type, ...], remedy: str) -> dict[str, Any]:
    """Return models as a dictionary with text keys, all of one of the given classes."""
    if isinstance(models, kinds):
        models = [models]
    given = models.values() if isinstance(models, Mapping) else models
    items = list(given) if isinstance(given, Iterable) else []
    if not items or not any(all(isinstance(item, kind) for item in items) for kind in kinds):
        wanted = " or all ".join(kind.__name__ for kind in kinds)
        raise NDARError(f"models must map names to objects that are all {wanted}. {remedy}")
    names = list(map(str, models)) if isinstance(models, Mapping) else [item.name for item in items]
    return _by_name(names, items)


def _by_name(names: list[str], items: list[Any]) -> dict[str, Any]:
    if len(set(names)) < len(names):
        raise NDARError(
            f"Two models have the same name: {listing(names)}. Name them in a dictionary."
        )
    return dict(zip(names, items, strict=True))


@working("Comparing")
def compare(
    models: Mapping[str, Posterior | TraceLike] | Mapping[str, Fit], unit: str = "period"
) -> Comparison:
    """Rank models that were estimated on the same observations.

    Fits are ranked by BIC. Posteriors are ranked by leave-one-out cross-validation (LOO), with WAIC and
    BIC beside it. For k parameters and T periods, and the density p[i, s] of period or observation i under
    posterior draw s (Vehtari, Gelman and Gabry 2017)::

        bic       = -2 log-likelihood + k log(T)
        elpd_loo  = sum over i of log(sum over s of w[i, s] p[i, s] / sum over s of w[i, s])
        elpd_waic = sum over i of (log(mean over s of p[i, s]) - variance over s of log p[i, s])

    The weights w are 1 / p after Pareto smoothing. A lower BIC is better, and so is a higher elpd.

    Parameters
    ----------
    models : dict
        Either posteriors by name, or fits by name. Among the posteriors may be traces of your own PyMC
        models, if they hold the log-likelihood of `y`. A trace has no BIC.
    unit : {"period", "observation"}, default "period"
        What LOO and WAIC leave out: a whole period, or one node's value in one period. "observation" is
        not available with a common shock or a copula, whose likelihood is by period.

    Returns
    -------
    Comparison
        Its `table` has one row for each model, best first, and `best` is the result of that first model.

    Raises
    ------
    NDARError
        If the models' observations differ, as they do when their longest lags differ. `compare_models` and
        `compare_orders` restrict the models to the same observations first.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> data = ndar.simulate(network, params, 300, random_seed=0)
    >>> fits = {
    ...     "network": ndar.NDAR(data, network, p=1, q=1).fit(),
    ...     "no network": ndar.NDAR(data, None, p=0, q=1).fit(),
    ... }
    >>> ndar.compare(fits).table["parameters"].to_dict()
    {'network': 5, 'no network': 3}
    """
    one_of(unit, "unit", criteria.UNITS)
    return _ranked(named_results(models, (Posterior, Fit)), unit, {})


def named_results(models: Any, kinds: tuple[type, ...]) -> dict[str, Any]:
    """Return results as `named` does, with any traces among posteriors."""
    remedy = "For models not yet sampled, use model.sample() or compare_models."
    if not isinstance(models, Mapping) or not any(map(is_trace, models.values())):
        return named(models, kinds, remedy)
    if others := [each for each in models.values() if not is_trace(each)]:
        named(dict(enumerate(others)), (Posterior,), "Traces are compared with posteriors.")
    return _by_name(list(map(str, models)), list(models.values()))


def _ranked(results: dict[str, Any], unit: str, left_out: dict[str, str]) -> Comparison:
    own = _without_traces(results)
    if own:
        cells.require_same_cells({name: result.model for name, result in own.items()})
    rows = {}
    for name, result in own.items():
        maximum = result.estimate if isinstance(result, Fit) else result.model.problem.maximum
        rows[name] = result.model.problem.joint(maximum)
    blank = (np.nan, np.nan, np.nan)
    index, columns = pd.Index(list(results), name="model"), ["parameters", "loglikelihood", "bic"]
    table = pd.DataFrame([rows.get(name, blank) for name in results], index, columns)
    table["bic_diff"] = table["bic"] - table["bic"].min()
    if not isinstance(next(iter(results.values())), Fit):
        table = table.assign(**predictive_columns(results, unit))
    table = table.sort_values("loo_diff" if "loo_diff" in table else "bic", kind="stable")
    comparison = Comparison(table, {name: results[name] for name in table.index}, unit, left_out)
    warn_of(comparison.doubts)
    return comparison


def _without_traces(results: dict[str, Any]) -> dict[str, Any]:
    return {name: result for name, result in results.items() if not is_trace(result)}


def of_posteriors(comparison: Comparison) -> Comparison:
    """Return a comparison without its traces. Gaps in its table remain those to the overall best."""
    models = _without_traces(comparison.models)
    return replace(comparison, table=comparison.table.loc[list(models)], models=models)


def compare_models(
    models: Mapping[str, NDAR], *, unit: str = "period", random_seed: Seed = None, **sampling: Any
) -> Comparison:
    """Sample several models of one panel on the same observations, and rank them by LOO.

    Each model is first restricted to the observations that all of them can use. A model that cannot be
    estimated is left out with a warning, and is listed in `left_out`. `compare` defines the criteria.

    Parameters
    ----------
    models : dict of NDAR
        The models by name. They may differ in their order, error distribution, priors and network.
    unit : {"period", "observation"}, default "period"
        What LOO and WAIC leave out: a whole period, or one node's value in one period. "observation" is
        not available with a common shock or a copula, whose likelihood is by period.
    random_seed : int or numpy.random.Generator, optional
        Every model is sampled with this seed. By default a new one is drawn.
    **sampling
        Arguments of `NDAR.sample`, such as `draws` and `progressbar`.

    Returns
    -------
    Comparison
        Its `table` has one row for each model, best first, and `best` is the result of that first model.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> data = ndar.simulate(network, params, 300, random_seed=0)
    >>> models = {
    ...     "no network": ndar.NDAR(data, None, p=0, q=1),
    ...     "network": ndar.NDAR(data, network, p=1, q=1),
    ... }
    >>> comparison = ndar.compare_models(models, draws=500, random_seed=0, progressbar=False)
    >>> list(comparison.table.index)
    ['network', 'no network']
    """
    one_of(unit, "unit", criteria.UNITS)
    aligned = cells.on_shared_cells(named(models, (NDAR,), "For posteriors, use compare."))
    if unit == "observation":
        for model in aligned.values():
            model.problem.require_scores_by_cell()
    seed = recordable_seed(random_seed)
    posteriors, errors = {}, {}
    for position, (name, model) in enumerate(aligned.items(), 1):
        try:
            with heading(f"Model {position} of {len(aligned)}", sampling.get("progressbar", True)):
                posteriors[name] = model.sample(random_seed=seed, **sampling)
        except NDARError as error:
            errors[name] = error
    if not posteriors:
        raise next(iter(errors.values()))
    return _ranked(posteriors, unit, {name: error.args[0] for name, error in errors.items()})


def _split(options: dict[str, Any]) -> dict[str, Any]:
    """Take the arguments of `compare_models` out of `options`, leaving those of `NDAR`."""
    return {
        name: options.pop(name) for name in (*_SAMPLING, "unit", "random_seed") if name in options
    }


def compare_orders(
    data: PanelLike,
    network: NetworksLike | None,
    orders: Iterable[tuple[Order, Order]],
    **options: Any,
) -> Comparison:
    """Sample the model at several orders on the same observations, and rank the orders by LOO.

    Parameters
    ----------
    data : DataFrame, periods x nodes
        The panel, in any form that `NDAR` takes.
    network : Network, dict of Network or None
        The links between the nodes, in any form that `NDAR` takes.
    orders : list of (p, q)
        The orders to compare, such as [(1, 1), (1, 3)]. p counts the network's lags and q a node's own.
    **options
        Arguments of `NDAR`, such as `errors`, and of `compare_models`, such as `random_seed`. The lags of
        `market_mean` are the same at every order. For market_mean=True they are all the network lags that
        occur in `orders`.

    Returns
    -------
    Comparison
        Its `table` has one row for each model, best first, and `best` is the result of that first model.
    """
    pairs = list(orders) if isinstance(orders, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise NDARError(f"orders must be pairs (p, q), as in [(1, 1), (1, 3)], not {orders!r}.")
    sampling = _split(options)
    p, q = (
        sorted({lag for order in orders for lag in as_lags(order, "An order")})
        for orders in zip(*pairs, strict=True)
    )
    largest = NDAR(data, network, p, q, **options).problem
    models = (
        NDAR.from_problem(largest.with_order(p, q, largest.likelihood.mask)) for p, q in pairs
    )
    return compare_models({f"NDAR{model.order}": model for model in models}, **sampling)


def compare_networks(
    data: PanelLike,
    networks: Mapping[str, NetworksLike | None],
    p: Order = 1,
    q: Order = 1,
    **options: Any,
) -> Comparison:
    """Sample the model with each of several networks on the same observations, and rank them by LOO.

    Parameters
    ----------
    data : DataFrame, periods x nodes
        The panel, in any form that `NDAR` takes.
    networks : dict
        The networks by name. None stands for the same model without the network.
    p, q : int or list of int, default 1
        The lags of the network's terms and of a node's own terms, as for `NDAR`.
    **options
        Arguments of `NDAR` and of `compare_models`. Here `isolated` is "keep" by default, so that nodes
        without neighbours in one network stay in the comparison.

    Returns
    -------
    Comparison
        Its `table` has one row for each model, best first, and `best` is the result of that first model.
    """
    if not isinstance(networks, Mapping) or not networks:
        raise NDARError(
            'networks must map names to networks, as in {"sector": network, "none": None}.'
        )
    sampling, options = _split(options), {"isolated": "keep"} | options
    real = {name: network for name, network in networks.items() if network is not None}
    models = {name: NDAR(data, network, p, q, **options) for name, network in real.items()}
    if not models:
        raise NDARError("networks holds no network. Add at least one beside None.")
    first = next(iter(models.values())).problem
    plain = NDAR.from_problem(first.without_network(first.cells))
    return compare_models({name: models.get(name, plain) for name in networks}, **sampling)
