"""Running a backtest."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import closing
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.backtesting.forecasters import FEWEST_VALUES, Refit, run_refit
from ndar_bayes.backtesting.scores import Backtest
from ndar_bayes.comparison.cells import on_shared_cells
from ndar_bayes.comparison.compare import named
from ndar_bayes.data.labels import locate
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.equations.laws import Law
from ndar_bayes.equations.specification import Specification
from ndar_bayes.errors import NDARError, counted, one_of, warn_of, whole_number
from ndar_bayes.model.model import NDAR
from ndar_bayes.progress import progress_bar
from ndar_bayes.qmle.doubts import Doubt
from ndar_bayes.workers import Cluster, run_tasks

RIVALS = ("no network", "constant", "ewma", "garch")


def backtest(
    models: NDAR | Mapping[str, NDAR],
    start: Hashable = None,
    *,
    window: int | None = None,
    refit: int = 20,
    rivals: Sequence[str] | None = None,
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
        "ewma" (0.94) and "garch", which is GARCH(1, 1) with the first model's law and needs the
        arch package. By default all that can run.
    workers, scheduler, progressbar
        As for `studies.estimation_study`.
    """
    chosen = named(models, (NDAR,), "Pass models, not fits: a backtest does its own fitting.")
    first = next(iter(chosen.values()))
    observations = first.problem.observations
    periods = (each.problem.observations.periods for each in chosen.values())
    if not all(each.equals(observations.periods) for each in periods):
        raise NDARError("The models have different periods. Build them all on the same panel.")
    on_shared_cells(chosen)
    methods = _methods(chosen, rivals)
    total, begin = len(observations.periods), _position(start, observations.periods)
    window = None if window is None else whole_number(window, "window", FEWEST_VALUES)
    if not (window or FEWEST_VALUES) <= begin < total - 1:
        raise NDARError(
            f"start leaves {begin:,} of {total:,} periods to estimate on. It must leave at least "
            f"{window or FEWEST_VALUES:,}, and two to forecast."
        )
    laws = {name: _law(model, method) for name, (model, method) in methods.items()}
    centred = bool(first.problem.specification.options["intercept"])
    allowed = {name: model.problem.allowed for name, (model, _) in methods.items()}
    tasks = []
    for origin in range(begin, total, whole_number(refit, "refit", 1)):
        earliest = 0 if window is None else origin - window
        for name, (model, method) in methods.items():
            part = model.problem.observations.between(earliest, origin + refit)
            known = allowed[name][:, earliest:origin]
            tasks.append(Refit((name, origin - begin), part, known, method, laws[name], centred))
    forecasts = {
        name: np.full((2 + len(law.values), total - begin, len(observations.nodes)), np.nan)
        for name, law in laws.items()
    }
    places = {
        name: locate(model.network.nodes, observations.nodes)[0]
        for name, (model, _) in methods.items()
    }
    failures = dict.fromkeys(methods, 0)
    doubts: dict[str, dict[int, Sequence[Doubt]]] = {name: {} for name in methods}
    results: Any = run_tasks(run_refit, tasks, workers, scheduler)
    with closing(results), progress_bar(len(tasks), "Refits", progressbar) as bar:
        for outcome in results:
            name, offset = outcome.key
            found = np.where(
                allowed[name][:, begin + offset :][:, :refit], outcome.forecasts, np.nan
            )
            shared = places[name] >= 0
            columns = places[name][shared]
            forecasts[name][:, offset : offset + refit, columns] = found[:, shared].swapaxes(1, 2)
            failures[name] += outcome.failures
            doubts[name][offset] = outcome.doubts
            bar.update(1)
    actual = first.data.iloc[begin:].where(
        np.all([each[1] > 0 for each in forecasts.values()], axis=0)
    )
    if len(actual.dropna(how="all")) < 2:
        remedy = (
            "Use a longer window or a later start, and check that cells leaves some to forecast."
        )
        raise NDARError(
            " ".join(["Too few periods were forecast by every model.", remedy, *_recurring(doubts)])
        )
    kind = "expanding window" if window is None else f"rolling window of {window:,}"
    design = f"{kind}, refitted every {counted(refit, 'period')}"
    result = Backtest(actual, forecasts, laws, failures, design, _recurring(doubts))
    warn_of(result.doubts)
    return result


def _methods(models: dict[str, NDAR], rivals: Sequence[str] | None) -> dict[str, tuple[NDAR, Any]]:
    """Pair each name with the model that holds its data, and its specification or its rival's name."""
    first, available = next(iter(models.values())), find_spec("arch") is not None
    if rivals is None:
        unwanted = {"garch": not available, "no network": not first.order[0]}
        rivals = [name for name in RIVALS if not unwanted.get(name) and name not in models]
    methods: dict[str, tuple[NDAR, Any]] = {
        name: (model, model.problem.specification) for name, model in models.items()
    }
    for name in [rivals] if isinstance(rivals, str) else rivals:
        if one_of(name, "A rival", RIVALS) in models:
            raise NDARError(f"A model is named {name!r}, like a rival. Rename it.")
        if name == "garch" and not available:
            raise NDARError('The rival "garch" needs the arch package: pip install ".[garch]".')
        unlinked = first.problem.specification.with_order(0, first.order[1])
        methods[name] = first, unlinked if name == "no network" else name
    return methods


def _law(model: NDAR, method: Specification | str) -> Law:
    """Return the law of one node's forecasts."""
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
