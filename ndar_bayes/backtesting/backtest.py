"""Running a backtest."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.arguments import WeightsLike
from ndar_bayes.arrays import Array
from ndar_bayes.backtesting.forecasters import run_refit
from ndar_bayes.backtesting.refit import FEWEST_VALUES, Refit, held, sums
from ndar_bayes.backtesting.rivals import FROM_ARCH
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.cells import on_shared_cells
from ndar_bayes.comparison.compare import named
from ndar_bayes.data.labels import locate
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.data.portfolios import read_weights
from ndar_bayes.equations.laws import Law, Student
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, counted, listing, one_of, warn_of, whole_number
from ndar_bayes.limits import within_limit
from ndar_bayes.model.model import NDAR
from ndar_bayes.progress import progress_bar
from ndar_bayes.qmle.doubts import Doubt
from ndar_bayes.workers import Cluster, run_tasks

RIVALS = ("no network", "constant", "ewma", *FROM_ARCH)


def backtest(
    models: NDAR | Mapping[str, NDAR],
    start: Hashable = None,
    *,
    window: int | None = None,
    refit: int = 20,
    rivals: Sequence[str] | None = None,
    horizon: int = 1,
    portfolio: WeightsLike | str | None = None,
    workers: int | None = None,
    scheduler: str | Cluster | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Forecast each period from the ones before it, refitting the QMLE at intervals.

    Parameters
    ----------
    models : NDAR or dict of NDAR
        Of one panel. Tests are against the first. Cells outside a model's `cells` or `hold_back`
        are neither estimated on nor scored; rivals follow the first model in that.
    start : label or int, optional
        The first period to forecast, by label; or how many periods come before it. By default
        the second half is forecast.
    window : int, optional
        Estimate on this many latest periods; by default on all so far.
    refit : int
        Periods between estimates.
    rivals : list of str, optional
        Any of "no network" (the first model with p = 0), and for each node "constant" variance,
        "ewma" (0.94), and "garch" and "gjr", which are GARCH(1, 1) without and with leverage. Those two
        have the first model's law and need the arch package. By default all that can run, but "gjr"
        only against a model with leverage.
    horizon : int
        Forecast the sum over this many periods, from every period. The tests allow for the overlap.
    portfolio : "equal", Series, mapping or (nodes,) array, optional
        Forecast this weighted sum of the nodes, as in `Forecast.portfolio`. Rivals are fitted to its
        own series. A node counts as zero in a period that is not a cell of every model.
    workers, scheduler, progressbar
        As for `studies.estimation_study`.
    """
    chosen = named(models, (NDAR,), "Pass models, not fits: a backtest does its own fitting.")
    first = next(iter(chosen.values()))
    observations = first.problem.observations
    periods = (each.problem.observations.periods for each in chosen.values())
    if not all(each.equals(observations.periods) for each in periods):
        raise NDARError("The models have different periods. Build them all on the same panel.")
    shared = next(iter(on_shared_cells(chosen).values())).cells
    shared_cells = shared.reindex(columns=observations.nodes, fill_value=False).to_numpy().T
    methods = _methods(chosen, rivals)
    total, begin = len(observations.periods), _position(start, observations.periods)
    horizon, refit = whole_number(horizon, "horizon", 1), whole_number(refit, "refit", 1)
    window = None if window is None else whole_number(window, "window", FEWEST_VALUES + horizon - 1)
    if not (least := window or FEWEST_VALUES + horizon - 1) <= begin <= total - 2 * horizon:
        length = f" of {horizon} periods each" * (horizon > 1)
        raise NDARError(
            f"start leaves {begin:,} of {total:,} periods to estimate on. It must leave at least "
            f"{least:,}, and two to forecast{length}."
        )
    if horizon > 1 and any(model.problem.specification.mean_order[0] for model in chosen.values()):
        within_limit(
            "values", 2 * horizon * len(observations.nodes) ** 2, "Sums through the network"
        )
    weights = _weights(portfolio, observations.nodes)
    holdings = None if weights is None else weights[:, None] * shared_cells
    # Where each of a model's columns is among the first model's, or -1.
    places = {
        name: locate(model.network.nodes, observations.nodes)[0]
        for name, (model, _) in methods.items()
    }
    centred = bool(first.problem.specification.options["intercept"])
    scored, tasks, laws = np.ones(shared_cells.shape, bool), [], {}
    for name, (model, method) in methods.items():
        allowed, known_nodes = model.problem.allowed, places[name] >= 0
        scored[places[name][known_nodes]] &= allowed[known_nodes]
        own_holdings = None if holdings is None else holdings[places[name]] * known_nodes[:, None]
        law, fits_tails = _law(model, method), _lacks_closed_form(method, horizon, weights)
        laws[name] = Student() if fits_tails else law
        for origin in range(begin, total - horizon + 1, refit):
            span = slice(0 if window is None else origin - window, origin + refit + horizon - 1)
            task = Refit(
                (name, origin - begin),
                model.problem.observations.between(span.start, span.stop),
                allowed[:, span.start : origin],
                method,
                law,
                centred,
                horizon,
                None if own_holdings is None else own_holdings[:, span],
                fits_tails,
            )
            tasks.append(task)
    outcomes = sums(
        held(np.where(scored, observations.values, np.nan), holdings)[:, begin:], horizon
    ).T
    if holdings is not None:
        places = dict.fromkeys(methods, np.zeros(1, int))
    forecasts = {
        name: np.full((2 + len(law.values), *outcomes.shape), np.nan) for name, law in laws.items()
    }
    failures = dict.fromkeys(methods, 0)
    doubts: dict[str, dict[int, Sequence[Doubt]]] = {name: {} for name in methods}
    results: Any = run_tasks(
        run_refit, sorted(tasks, key=lambda task: task.key[1]), workers, scheduler
    )
    with closing(results), progress_bar(len(tasks), "Refits", progressbar) as bar:
        for outcome in results:
            name, offset = outcome.key
            known_nodes = places[name] >= 0
            found = outcome.forecasts[:, known_nodes].swapaxes(1, 2)
            forecasts[name][:, offset : offset + refit, places[name][known_nodes]] = found
            failures[name] += outcome.failures
            doubts[name][offset] = outcome.doubts
            bar.update(1)
    columns = observations.nodes if holdings is None else pd.Index(["portfolio"])
    actual = pd.DataFrame(outcomes, observations.periods[begin + horizon - 1 :], columns)
    actual = actual.where(np.all([each[1] > 0 for each in forecasts.values()], axis=0))
    if len(actual.dropna(how="all")) < 2:
        remedy = (
            "Use a longer window or a later start, and check that cells leaves some to forecast."
        )
        raise NDARError(
            " ".join(["Too few periods were forecast by every model.", remedy, *_recurring(doubts)])
        )
    kind = "expanding window" if window is None else f"rolling window of {window:,}"
    design = f"{kind}, refitted every {counted(refit, 'period')}"
    notes = _recurring(doubts) + _foresight(chosen, horizon)
    result = Backtest(actual, forecasts, laws, failures, design, notes, horizon)
    warn_of(result.doubts)
    return result


def _weights(portfolio: Any, nodes: pd.Index) -> Array | None:
    if portfolio is None or portfolio is False:
        return None
    is_equal = portfolio is True or (
        isinstance(portfolio, str) and one_of(portfolio, "portfolio", ["equal"])
    )
    return read_weights(None if is_equal else portfolio, nodes)


def _lacks_closed_form(method: Specification | str, horizon: int, weights: Array | None) -> bool:
    """Tell whether a forecast is of a sum over periods, or of a sum of independent t variables."""
    if horizon > 1:
        return True
    if isinstance(method, str) or weights is None or np.count_nonzero(weights) == 1:
        return False
    return method.law.heavy_tails and method.law.independent


def _foresight(models: dict[str, NDAR], horizon: int) -> list[str]:
    """Say if forecasts beyond one step read covariates that may not have been known."""
    covariates = (
        each for model in models.values() for each in model.problem.observations.covariates
    )
    if horizon == 1 or not (timed := dict.fromkeys(each.name for each in covariates if each.timed)):
        return []
    return [
        f"Each forecast uses the actual values of {listing(timed)} in all {horizon} of its periods. "
        f"Unless they are known that far ahead, the scores flatter the model: lag them by {horizon}."
    ]


def _methods(models: dict[str, NDAR], rivals: Sequence[str] | None) -> dict[str, tuple[NDAR, Any]]:
    """Pair each name with the model that holds its data, and its specification or its rival's name."""
    first, available = next(iter(models.values())), find_spec("arch") is not None
    if rivals is None:
        leverage = first.problem.specification.leverage
        unwanted = {
            "garch": not available,
            "gjr": not (available and leverage),
            "no network": not first.problem.specification.neighbours,
        }
        rivals = [name for name in RIVALS if not unwanted.get(name) and name not in models]
    methods: dict[str, tuple[NDAR, Any]] = {
        name: (model, model.problem.specification) for name, model in models.items()
    }
    for name in [rivals] if isinstance(rivals, str) else rivals:
        if one_of(name, "A rival", RIVALS) in models:
            raise NDARError(f"A model is named {name!r}, like a rival. Rename it.")
        if name in FROM_ARCH and not available:
            raise NDARError(f'The rival "{name}" needs the arch package: pip install ".[garch]".')
        unlinked = first.problem.specification.without_network()
        methods[name] = first, unlinked if name == "no network" else name
    return methods


def _law(model: NDAR, method: Specification | str) -> Law:
    """Return the law of one node in one period."""
    return Law() if method in ("constant", "ewma") else model.problem.layout.law.marginal


def _recurring(doubts: dict[str, dict[int, Sequence[Doubt]]]) -> list[str]:
    """Give each kind of doubt once for a model, with its count and its latest wording."""
    notes = []
    for name, refits in doubts.items():
        kinds: dict[str, dict[int, str]] = {}
        for offset in sorted(refits):
            for doubt in refits[offset]:
                kinds.setdefault(doubt.kind, {})[offset] = doubt.message
        notes += [
            f"{name}, in {len(met):,} of {counted(len(refits), 'estimate')}: " + met[max(met)]
            for met in kinds.values()
        ]
    return notes


def _position(start: Any, periods: pd.Index) -> int:
    if start is None:
        return len(periods) // 2
    whole = isinstance(start, int | np.integer) and not isinstance(start, bool)
    if whole and not (periods.dtype.kind in "iu" and start in periods):
        return int(start)
    try:
        return int(periods.slice_locs(start)[0])
    except (KeyError, TypeError, ValueError) as error:
        span = f"{period_name(periods[0])} to {period_name(periods[-1])}"
        raise NDARError(
            f"start={start!r} is not among the periods, which run from {span}."
        ) from error
