"""BIC beside WAIC and LOO, in one table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arguments import Order, PanelLike, TraceLike
from ndar_bayes.arrays import Seed, recordable_seed
from ndar_bayes.bayes.scores import criteria
from ndar_bayes.bayes.traces.user_trace import is_trace
from ndar_bayes.comparison import cells
from ndar_bayes.comparison.scoring import is_clear_lead, pareto_doubts, predictive_columns
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.diagnostics.verdicts import NOT_THIS_NETWORK_ALONE
from ndar_bayes.display import text
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.doubts import Doubt, Gravity, by_model
from ndar_bayes.equations.specification import as_lags
from ndar_bayes.errors import NDARError, listing, one_of, warn_of
from ndar_bayes.model.model import NDAR
from ndar_bayes.progress import heading, working
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.fit import Fit
from ndar_bayes.results.posterior import Posterior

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
    """Models of the same cells, best first.

    Attributes
    ----------
    table : DataFrame
        One row a model. `parameters`, `loglikelihood`, `bic` and `bic_diff` are at the QMLE, and NaN
        for a trace. For posteriors, and for each of `waic` and `loo`: `elpd_loo` (higher is better),
        `loo_se`, `p_loo` (effective parameters), `loo_diff` (how far behind the best) and `loo_diff_se`;
        then the stacking `weight`, `max_pareto_k`, and `high_pareto_k`, a count of points.
    models : dict
        The posteriors, traces or fits, by name, in the table's order.
    unit : str
        The point of LOO and WAIC.
    left_out : dict
        For each model that could not be estimated, the reason.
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
        """Which model wins, and whether its lead is beyond its standard error."""
        verdict = self._ranking
        if not is_trace(self.best) and self.best.estimate.doubts:
            verdict += f" The estimate of {self.table.index[0]} is in doubt, so this may not hold."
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
        """Which models were left out, and which estimates or scores are not to be relied on."""
        own = _without_traces(self.models)
        return [
            *left_out_doubts(self.left_out),
            *by_model({name: result.estimate.doubts for name, result in own.items()}),
            *pareto_doubts(self.models, self.table, self.unit),
        ]

    def summary(self) -> Summary:
        """Return the main columns with the verdict."""
        shown = {name: places for name, places in _SHOWN.items() if name in self.table}
        own, facts = _without_traces(self.models), {}
        if own:
            facts["Data"] = data_facts(next(iter(own.values())).estimate.likelihood)["Data"]
        if "elpd_loo" in self.table:
            facts["Table"] = (
                f"_diff is the distance behind the best; WAIC and LOO are elpd by {self.unit}"
            )
        else:
            shown = {"parameters": 0, "loglikelihood": 1, "bic": 1, "bic_diff": 1}
        notes = [self.verdict, *self.doubts]
        linked = [bool(each.model.problem.networks_read) for each in own.values()]
        if not all(linked) and linked[0]:
            notes.append(f"A model with a network leads one without. {NOT_THIS_NETWORK_ALONE}")
        if traces := [name for name in self.models if name not in own]:
            notes.append(f"A trace has no QMLE, and so no BIC: {listing(traces)}.")
        if calibrated := [name for name, each in own.items() if each.estimate.calibration]:
            notes.append(f"Calibrated, and scored on the original draws: {listing(calibrated)}.")
        return Summary("Model comparison", self.table, facts, notes, shown, self.table[list(shown)])


def left_out_doubts(reasons: dict[str, str]) -> list[Doubt]:
    """Turn the reasons for leaving models out, by name, into doubts."""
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
    """Compare models that were estimated on identical cells.

    Parameters
    ----------
    models : dict
        Posteriors by name; or fits, which are compared by BIC alone. Among the posteriors may be
        traces of your own PyMC models, with the log-likelihood of `y`. They have no BIC.
    unit : {"period", "observation"}
        The point of LOO and WAIC.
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
    """Sample any models of one panel on the cells that all of them can use, and compare them.

    A model that cannot be estimated is left out with a warning, and listed in `left_out`.

    Parameters
    ----------
    models : dict of NDAR
        They may differ in order, error law, priors and network.
    unit : {"period", "observation"}
    random_seed : int, optional
        Every model is sampled with it.
    **sampling
        Passed to `NDAR.sample`.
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
    """Sample several orders on identical cells, and compare them.

    Parameters
    ----------
    data, network
        As for `NDAR`.
    orders : list of (p, q)
    **options
        Arguments of `NDAR`, such as `errors`, and of `compare_models`, such as `random_seed`. The market's
        mean has the same lags at every order, which for market_mean=True are all the network lags.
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
    """Sample one order under rival networks on identical cells, and compare them.

    Parameters
    ----------
    data
        As for `NDAR`.
    networks : dict
        Networks by name. None stands for the model with no network.
    p, q : int
    **options
        As for `compare_orders`. `isolated` is "keep" unless given, so that no network loses nodes.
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
