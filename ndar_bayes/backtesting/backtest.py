"""Running a backtest."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.backtesting.forecasters import model_forecasts
from ndar_bayes.backtesting.refit import Outcome, Refit, Rival, Simulation, held, sums
from ndar_bayes.backtesting.rivals import GARCH_RIVALS, VARIANCES, rival_forecasts
from ndar_bayes.backtesting.schedule import Schedule, first_position, year_taken_as_count
from ndar_bayes.backtesting.scores import Backtest, Record
from ndar_bayes.comparison.cells import on_shared_cells
from ndar_bayes.comparison.compare import named
from ndar_bayes.data.labels import locate
from ndar_bayes.data.portfolios import read_weights
from ndar_bayes.equations.marginals import Normal
from ndar_bayes.equations.specification import Specification
from ndar_bayes.equations.terms import COVARIATES
from ndar_bayes.errors import NDARError, counted, listing, one_of, warn_of, whole_number
from ndar_bayes.forecasting.innovations import INNOVATIONS
from ndar_bayes.model.model import NDAR
from ndar_bayes.support.advice import Advice
from ndar_bayes.support.arguments import WeightsLike
from ndar_bayes.support.arrays import Array, Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import progress_bar
from ndar_bayes.support.workers import Cluster, run_tasks

RIVALS = ("no network", *VARIANCES)
Methods = dict[str, tuple[NDAR, Specification | Rival]]


def backtest(
    models: NDAR | Mapping[str, NDAR],
    start: Hashable = None,
    *,
    window: int | None = None,
    refit: int = 20,
    rivals: Sequence[str] | None = None,
    horizon: int = 1,
    portfolio: WeightsLike | str | None = None,
    innovations: str = "model",
    simulations: int = 2000,
    every: int | None = None,
    random_seed: Seed = 0,
    workers: int | None = None,
    scheduler: str | Cluster | None = None,
    progressbar: bool = True,
) -> Backtest:
    """Score out-of-sample forecasts of one or more models against benchmarks.

    Each period is forecast from the periods before it, and the models are re-estimated by QMLE at
    intervals. A model's means, variances and values at risk are those that `forecast` would have given
    at the time. All models and benchmarks are scored on the same observations.

    Parameters
    ----------
    models : NDAR or dict of str to NDAR
        Unfitted models of one panel. The tests compare the first with each of the others. Observations
        that a model's `cells` or `hold_back` exclude are neither used to estimate it nor scored. The
        benchmarks use the first model's observations.
    start : label or int, optional
        The label of the first period to forecast, or the number of periods before it. By default the
        second half of the sample is forecast. An integer that is not a label and does not exceed the
        number of periods is read as a count, so write a year as "2012-01-01".
    window : int, optional
        The length of a rolling estimation window, in periods. By default the window expands.
    refit : int, default 20
        The number of periods between one estimation and the next.
    rivals : list of str, optional
        The benchmarks. "no network" is the first model without the network. The other four are fitted
        to each node separately:

        - "constant": a constant variance, with normal errors.
        - "ewma": RiskMetrics' moving average of squares with decay 0.94, with normal errors.
        - "garch" and "gjr": GARCH(1, 1) without and with leverage, with the first model's error
          distribution.

        In each window, BIC chooses the mean of these four: zero, a constant, or a constant with the lags
        or covariates of the models' means. By default all benchmarks run, except that "no network" needs
        a first model with network terms, and "gjr" one with leverage.
    horizon : int, default 1
        Forecast the sum over this many periods. The tests allow for the overlap of successive sums. For
        a model with `levels` the target is a sum of levels, and a warning says so.
    portfolio : "equal", Series, DataFrame of one column or row, mapping or (nodes,) array, optional
        Forecast this weighted sum of the nodes, as in `Forecast.portfolio`, instead of each node. The
        four univariate benchmarks are fitted to the portfolio's own series. A node counts as zero in a
        period in which any of the models does not use its observation.
    innovations : {"model", "bootstrap"}, default "model"
        "model" draws innovations from the fitted error distribution and any copula. "bootstrap"
        resamples whole periods of residuals. This applies to the models and to "no network".
    simulations : int, default 2000
        The number of paths for each forecast whose distribution has no closed form; at least 100.
    every : int, optional
        The number of periods between forecast origins. The default is 1, but it is raised, with a
        warning, if the sums of a large panel would take long to simulate.
    random_seed : int, numpy.random.Generator or None, default 0
        The seed of the simulated paths. None draws a new seed.
    workers : int, optional
        The number of local processes; by default one for each core. The results do not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on instead. Its workers need this package installed.
    progressbar : bool, default True
        Whether to show the progress of the refits.

    Returns
    -------
    Backtest
        Its `table` has one row of scores for each model and benchmark, and its `verdict` states the
        result in a sentence. Its methods return the forecasts as periods x nodes, in the data's units.

    Notes
    -----
    For an outcome y with forecast mean m, variance h and density f, the two scores are::

        log score = log f(y)                   (higher is better)
        QLIKE     = log h + (y - m)^2 / h      (lower is better)

    Let d[t] be the difference between two models' scores in period t, summed over the nodes. Over T
    periods, the Diebold-Mariano statistic is::

        DM = mean(d) / sqrt(V / T)

    where V is the Newey-West estimate of the long-run variance of d. Values at risk are checked by the
    coverage tests of Kupiec and Christoffersen.

    Examples
    --------
    Forecast the exchange rates on 100 days, with one refit halfway.

    >>> import ndar_bayes as ndar
    >>> rates = ndar.datasets.ecb()
    >>> model = ndar.NDAR(rates.data.iloc[:400], rates.network, errors="t", memory=True)
    >>> result = ndar.backtest(
    ...     {"ndar": model}, start=300, refit=50, rivals=["ewma"], workers=1, progressbar=False
    ... )
    >>> result.table["log_score"].round(3).to_dict()
    {'ndar': -0.695, 'ewma': -0.733}
    >>> result.value_at_risk(0.05).shape
    (100, 26)
    """
    chosen = named(models, (NDAR,), "Pass models, not fits: a backtest does its own fitting.")
    first = next(iter(chosen.values()))
    observations = first.problem.observations
    periods = (each.problem.observations.periods for each in chosen.values())
    if not all(each.equals(observations.periods) for each in periods):
        raise NDARError("The models have different periods. Build them all on the same panel.")
    shared = next(iter(on_shared_cells(chosen).values())).cells
    shared_cells = shared.reindex(columns=observations.nodes, fill_value=False).to_numpy().T
    methods, doubts = _methods(chosen, rivals), []
    simulation = Simulation(
        one_of(innovations, "innovations", INNOVATIONS),
        whole_number(simulations, "simulations", 100),
        recordable_seed(random_seed),
    )
    begin = first_position(start, observations.periods)
    schedule = Schedule(len(observations.periods), begin, window, refit, horizon)
    doubts += year_taken_as_count(start, begin, observations.periods)
    doubts += _summed_levels(chosen, horizon)
    within_limit("values", simulation.paths * max(horizon, len(shared_cells)), "A forecast")
    if every is not None:
        schedule = replace(schedule, every=every)
    elif horizon > 1:
        spacing = schedule.affordable_spacing(len(shared_cells) * horizon * simulation.paths)
        schedule = replace(schedule, every=spacing)
        doubts += [schedule.spacing_doubt()] * (spacing > 1)
    weights = _weights(portfolio, observations.nodes)
    holdings = None if weights is None else weights[:, None] * shared_cells
    # The position of each of a model's nodes among the first model's nodes, or -1 if it is absent.
    places = {
        name: locate(model.network.nodes, observations.nodes)[0]
        for name, (model, _) in methods.items()
    }
    scored, tasks = np.ones(shared_cells.shape, bool), {}
    for name, (model, method) in methods.items():
        known = places[name] >= 0
        scored[places[name][known]] &= model.problem.allowed[known]
        own_holdings = None if holdings is None else holdings[places[name]] * known[:, None]
        tasks[name] = _tasks(name, model, method, schedule, own_holdings, simulation)
    outcomes = _run(tasks, workers, scheduler, progressbar)
    columns = observations.nodes if holdings is None else pd.Index(["portfolio"])
    if holdings is not None:
        places = dict.fromkeys(methods, np.zeros(1, int))
    records = {
        name: _record(tasks[name][0], outcomes[name], places[name], len(columns))
        for name in methods
    }
    summed = sums(held(np.where(scored, observations.values, np.nan), holdings), horizon)
    labels = observations.periods[schedule.origins + horizon - 1]
    actual = pd.DataFrame(summed[:, schedule.origins].T, labels, columns)
    actual = actual.where(np.all([each.variance > 0 for each in records.values()], axis=0))
    doubts += _recurring(outcomes)
    if len(actual.dropna(how="all")) < 2:
        message = (
            "Too few periods were forecast by every model. Use a longer window or a later start, "
            "and check that the cells argument leaves some observations to forecast."
        )
        for doubt in doubts:
            message = message + " " + doubt
        raise NDARError(message)
    doubts += _foresight(chosen, horizon) + _unmatched_covariates(methods)
    result = Backtest(actual, records, schedule, doubts)
    warn_of(result.doubts)
    return result


def _tasks(
    name: str,
    model: NDAR,
    method: Specification | Rival,
    schedule: Schedule,
    holdings: Array | None,
    simulation: Simulation,
) -> list[Refit]:
    """Return one method's refits."""
    law, horizon = model.problem.layout.law, schedule.horizon
    if isinstance(method, Rival):
        marginal = law.marginal if method.name in GARCH_RIVALS else Normal()
        is_simulated = False
    else:
        marginal = law.marginal
        terms = 1 if holdings is None else int(holdings.any(axis=1).sum())
        keeps_marginal = (
            terms == 1 if method.copula else law.dependence.keeps_marginal(marginal, terms)
        )
        is_closed = simulation.innovations == "model" and keeps_marginal
        is_simulated = horizon > 1 or not is_closed
    allowed, tasks, done = model.problem.allowed, [], 0
    for first, stop, origins in schedule.refits():
        last = origins[-1] + horizon
        task = Refit(
            (name, done),
            model.problem.observations.between(first, last),
            allowed[:, first:stop],
            origins - first,
            method,
            marginal,
            horizon,
            None if holdings is None else holdings[:, first:last],
            simulation if is_simulated else None,
        )
        tasks.append(task)
        done += len(origins)
    return tasks


def _run_refit(task: Refit) -> Outcome:
    return rival_forecasts(task) if isinstance(task.method, Rival) else model_forecasts(task)


def _run(
    tasks: dict[str, list[Refit]], workers: int | None, scheduler: Any, progressbar: bool
) -> dict[str, list[Outcome]]:
    """Return each method's outcomes, in the order of time."""
    in_time = [task for alike in zip(*tasks.values(), strict=True) for task in alike]
    results: Any = run_tasks(_run_refit, in_time, workers, scheduler)
    found = {}
    with closing(results), progress_bar(len(in_time), "Refits", progressbar) as bar:
        for outcome in results:
            found[outcome.key] = outcome
            bar.update(1)
    return {name: [found[task.key] for task in own] for name, own in tasks.items()}


def _record(task: Refit, outcomes: list[Outcome], places: Array, columns: int) -> Record:
    """Join a method's outcomes, with its columns moved to these places among the first model's."""
    joined = np.concatenate([each.forecasts for each in outcomes], axis=2).swapaxes(1, 2)
    rows = np.full((*joined.shape[:2], columns), np.nan)
    rows[:, :, places[places >= 0]] = joined[:, :, places >= 0]
    # The rows are in the order of `Outcome.forecasts`.
    names = list(task.scoring_law.values)
    law = replace(task.scoring_law, **dict(zip(names, rows[2:], strict=False)))
    mean, variance = rows[:2]
    return Record(
        mean,
        variance,
        law,
        rows[2 + len(names) :] if task.simulation else None,
        sum(each.failures for each in outcomes),
        _form(task, outcomes),
    )


def _form(task: Refit, outcomes: list[Outcome]) -> str:
    """Describe a benchmark, or say how a model's forecasts were simulated."""
    if isinstance(task.method, Rival):
        subject = "for each node" if task.holdings is None else "for the portfolio"
        means = " or ".join(dict.fromkeys(each.mean_form for each in outcomes))
        return f"{VARIANCES[task.method.name]} {subject}, {means}, {task.marginal.name} errors"
    if task.simulation is None:
        return ""
    innovations, paths, seed = task.simulation
    return f"{paths:,} paths with {innovations} innovations, seed {seed}"


def _weights(portfolio: Any, nodes: pd.Index) -> Array | None:
    if portfolio is None or portfolio is False:
        return None
    is_equal = portfolio is True or (
        isinstance(portfolio, str) and one_of(portfolio, "portfolio", ["equal"])
    )
    return read_weights(None if is_equal else portfolio, nodes)


def _summed_levels(models: dict[str, NDAR], horizon: int) -> list[Doubt]:
    """Warn if the target is a sum of levels, since the user probably meant the last level."""
    if horizon == 1 or not any(model.problem.specification.levels for model in models.values()):
        return []
    message = (
        f"The backtest scores the sum of {horizon} successive levels, and not the level {horizon} "
        "periods ahead. To score that level, backtest a model of the changes, <it> without <levels>, at "
        "the same horizon: the error in their sum is the error in the level."
    )
    changes = Advice("transform", "difference", "NDAR(data.diff(), network)")
    return [Doubt("summed levels", message, it=changes, levels=True)]


def _foresight(models: dict[str, NDAR], horizon: int) -> list[Doubt]:
    """Warn if forecasts beyond one step use covariates that may not have been known."""
    covariates = (
        each for model in models.values() for each in model.problem.observations.given_covariates
    )
    if horizon == 1 or not (timed := dict.fromkeys(each.name for each in covariates if each.timed)):
        return []
    message = (
        f"Each forecast uses the actual values of {listing(timed)} in all {horizon} of its periods. "
        "Unless they are known that far ahead, the scores overstate the model's accuracy. In that case, "
        f"lag them by {horizon} periods."
    )
    return [Doubt("foresight", message)]


def _unmatched_covariates(methods: Methods) -> list[Doubt]:
    """Warn if the models' variances use covariates, which the univariate benchmarks cannot."""
    if not any(isinstance(method, Rival) for _, method in methods.values()):
        return []
    names = dict.fromkeys(
        each.name if each.block == "delta" else "the seasons"
        for model, _ in methods.values()
        for each in model.problem.observations.covariates
        if COVARIATES[each.block].equation == "variance" and each.timed
    )
    message = (
        f"The univariate benchmarks cannot use {listing(names)} in their variances, which alone may "
        "explain a lead over them. Also backtest the model without those terms."
    )
    return [Doubt("unmatched covariates", message)] if names else []


def _methods(models: dict[str, NDAR], rivals: Sequence[str] | None) -> Methods:
    """Pair each name with the model that holds its data, and its specification or benchmark."""
    first = next(iter(models.values()))
    if rivals is None:
        specification = first.problem.specification
        unwanted = {"gjr": not specification.leverage, "no network": not specification.neighbours}
        rivals = [name for name in RIVALS if not unwanted.get(name) and name not in models]
    methods: Methods = {
        name: (model, model.problem.specification) for name, model in models.items()
    }
    terms = (term for model in models.values() for term in model.problem.specification.terms)
    lags = {term.lag for term in terms if term.equation == "mean" and term.lag}
    for name in [rivals] if isinstance(rivals, str) else rivals:
        if one_of(name, "Each benchmark in rivals", RIVALS) in models:
            raise NDARError(f"The name {name!r} is that of a benchmark. Rename the model.")
        if name == "no network":
            methods[name] = first, first.problem.specification.without_network()
        else:
            methods[name] = first, Rival(name, tuple(sorted(lags | {1})))
    return methods


def _recurring(outcomes: dict[str, list[Outcome]]) -> list[Doubt]:
    """Give each kind of warning once for a model, with its count and its latest wording."""
    doubts = []
    for name, refits in outcomes.items():
        kinds: dict[str, dict[int, Doubt]] = {}
        for position, outcome in enumerate(refits):
            for doubt in outcome.doubts:
                kinds.setdefault(doubt.kind, {})[position] = doubt
        for met in kinds.values():
            latest = met[max(met)]
            text = f"{name}, in {len(met):,} of {counted(len(refits), 'estimate')}: " + latest
            subject = [f"the refits of {name}"]
            doubts.append(Doubt(latest.kind, text, subject=subject, gravity=latest.gravity))
    return doubts
