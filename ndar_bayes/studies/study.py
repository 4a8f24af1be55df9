"""Studies of estimation and of order selection."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ndar_bayes.comparison.orders import CRITERIA
from ndar_bayes.data.networks.network import Network, NetworkLike, as_network
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.equations.averages import OWN
from ndar_bayes.equations.laws import law_of
from ndar_bayes.errors import NDARError, counted, one_of, warn_of, whole_number
from ndar_bayes.files.writing import PathLike
from ndar_bayes.simulation.parameters import flat_parameters
from ndar_bayes.simulation.simulate import with_law
from ndar_bayes.studies.design import INTERVALS, Design, Record, true_specification
from ndar_bayes.studies.runner import Execution, run
from ndar_bayes.support.arguments import ParamsLike
from ndar_bayes.support.arrays import Seed, recordable_seed
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.workers import Cluster


@dataclass(frozen=True, repr=False, eq=False)
class Study(Displayed):
    """The result of a Monte Carlo study on simulated data.

    Attributes
    ----------
    table : DataFrame
        An estimation study has one row for each kind of interval and each parameter. The columns are the
        `true` value, the `bias`, `asd` (the mean standard error), `esd` (the standard deviation of the
        estimates), and the `coverage` and mean `width` of the 95% interval. An order study has one row for
        each criterion, with the counts of `lower`, `exact` and `higher` orders. Both count the `failed`
        replications, which the other columns leave out.
    records : DataFrame
        The estimates and intervals, or the selected order, of each successful replication.
    failures : DataFrame
        The `replication`, `method` and `reason` of each failure.
    facts : dict of str
        The design, in words.
    doubts : list of str
        A warning, if any replication failed.
    """

    table: pd.DataFrame
    records: pd.DataFrame
    failures: pd.DataFrame
    facts: dict[str, str]

    @property
    def doubts(self) -> list[Doubt]:
        """A warning that says how many replications failed and why, if any did."""
        if self.failures.empty:
            return []
        count = counted(self.failures["replication"].nunique(), "replication")
        reason = self.failures["reason"].mode().iloc[0]
        message = (
            f"{count} failed, and the figures leave them out; `failures` lists them. One reason: "
        )
        return [Doubt("failed replications", message + reason)]

    def summary(self) -> Summary:
        """Summarise the study.

        Returns
        -------
        Summary
            The `table`, with the design and any warning.
        """
        return Summary(
            "Study on simulated data", self.table, self.facts, self.doubts, {"coverage": 3}
        )


def make_design(
    network: Any,
    params: Any,
    periods: int,
    errors: str,
    correlation: Any,
    methods: str | Sequence[str],
    max_order: int | None,
    seed: tuple[int, ...],
) -> Design:
    """Check a study's arguments. Without `max_order`, the true order is fitted."""
    if not isinstance(errors, str) or np.ndim(correlation):
        raise NDARError('A study takes errors "normal" or "t5" and the like, and one correlation.')
    network, values = as_network(network), with_law(flat_parameters(params), errors, correlation)
    choices: Collection[str] = INTERVALS if max_order is None else CRITERIA
    chosen = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for method in chosen or [None]:
        one_of(method, "An interval" if max_order is None else "A criterion", choices)
    order = true_order(values, network)
    if max_order is not None:
        order = (whole_number(max_order, "max_order", max(order)),) * 2
    periods = whole_number(periods, "periods", 2)
    return Design(network, values, periods, order, chosen, max_order is not None, seed)


def true_order(params: dict[str, float], network: Network) -> tuple[int, int]:
    """Return the smallest (p, q) that holds the parameters."""
    terms = true_specification(params, network).terms
    p = max((term.lag for term in terms if term.is_network), default=0)
    own = [term for term in terms if term.source and term.source.average == OWN]
    return p, max((term.lag for term in own if not term.half_life), default=0)


def summarise(design: Design, records: list[Record]) -> Study:
    """Turn a design's records into its table."""
    outcomes = [(number, *item) for number, record in enumerate(records) for item in record.items()]
    failures = pd.DataFrame(
        [(number, method, found) for number, method, found in outcomes if isinstance(found, str)],
        columns=["replication", "method", "reason"],
    )
    successes = [
        (number, method, found) for number, method, found in outcomes if not isinstance(found, str)
    ]
    if design.selecting:
        table, rows = _order_counts(design, successes)
    elif successes:
        table, rows = _accuracy(design, successes)
    else:
        raise NDARError(f"Every replication failed. The first reason: {failures['reason'].iloc[0]}")
    failed = failures["method"].value_counts()
    table["failed"] = [int(failed.get(method, 0)) for method in table.index.get_level_values(0)]
    law = law_of(design.params)
    errors = law.marginal.name + "".join(f"{value:g}" for value in law.marginal.values.values())
    facts = {
        "Design": f"{counted(len(design.network), 'node')}, {counted(design.periods, 'period')}, "
        f"true order {true_order(design.params, design.network)}",
        "Errors": f"{errors}, correlation {law.dependence.mean_correlation:g} across nodes",
        "Replications": f"{len(records):,}, seed {design.seed[0]}",
    }
    return Study(table, rows, failures, facts)


def _accuracy(
    design: Design, successes: list[tuple[Any, ...]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.DataFrame(
        [
            (number, kind, name, *values)
            for number, kind, found in successes
            for name, values in found.items()
        ],
        columns=["replication", "interval", "parameter", "estimate", "std_err", "lower", "upper"],
    )
    # Normal errors have no true nu; any other parameter that was not given is zero.
    known = {"nu": np.nan} | design.params
    true = rows["parameter"].map(known).where(rows["parameter"].isin(list(known)), 0.0)
    covered = ((rows["lower"] <= true) & (true <= rows["upper"])).astype(float).where(true.notna())
    error, width = rows["estimate"] - true, rows["upper"] - rows["lower"]
    measures = rows.assign(true=true, error=error, covered=covered, width=width)
    table = measures.groupby(["interval", "parameter"], sort=False).agg(
        true=("true", "first"),
        bias=("error", "mean"),
        asd=("std_err", "mean"),
        esd=("estimate", lambda estimates: estimates.std(ddof=0)),
        coverage=("covered", "mean"),
        width=("width", "mean"),
    )
    # A kind of interval that always failed still gets a row, for its count.
    names = {
        kind: [name for found, name in table.index if found == kind] for kind in design.methods
    }
    return table.reindex([(kind, name) for kind in names for name in names[kind] or [""]]), rows


def _order_counts(
    design: Design, successes: list[tuple[Any, ...]]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows = pd.DataFrame(
        [(number, criterion, *order) for number, criterion, order in successes],
        columns=["replication", "criterion", "p", "q"],
    )
    p, q = true_order(design.params, design.network)
    lower, exact = (rows["p"] < p) | (rows["q"] < q), (rows["p"] == p) & (rows["q"] == q)
    kinds = pd.DataFrame({"lower": lower, "exact": exact, "higher": ~lower & ~exact})
    counts = kinds.groupby(rows["criterion"]).sum().reindex(list(design.methods), fill_value=0)
    return counts.astype(int), rows


def _study(design: Design, replications: int, execution: Execution) -> Study:
    (records,) = run([design], whole_number(replications, "replications", 1), execution)
    study = summarise(design, records)
    warn_of(study.doubts)
    return study


def estimation_study(
    network: NetworkLike,
    params: ParamsLike,
    periods: int,
    replications: int = 1000,
    *,
    errors: str = "normal",
    correlation: float | None = None,
    intervals: str | Sequence[str] = "sandwich",
    random_seed: Seed = 0,
    workers: int | None = None,
    scheduler: str | Cluster | None = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
) -> Study:
    """Measure the bias, standard errors and coverage of the estimators on simulated panels.

    Each replication simulates a panel and estimates the model at the true order.

    Parameters
    ----------
    network : Network or anything that `Network` takes
        The network, which is the same in all replications.
    params : mapping or Series
        The true parameter values by name, as for `simulate`.
    periods : int
        The number of periods in each likelihood. The periods that serve only as lags are simulated too.
    replications : int, default 1000
        The number of simulated panels.
    errors : str, default "normal"
        The distribution of the simulated innovations: "normal", "t", or t with its degrees of freedom, as
        in "t5".
    correlation : float, optional
        The correlation between any two nodes' innovations. By default it is `params["rho"]`, or else 0.
    intervals : str or list of str, default "sandwich"
        The kinds of 95% interval to study. Those of the QMLE are "classic", "sandwich", "robust",
        "clustered" and "driscoll-kraay". Those of a posterior are "posterior" and "calibrated" under the
        normal likelihood, and "t", "common-shock" and "t-common-shock" under the other likelihoods.
    random_seed : int, default 0
        The seed of the whole study.
    workers : int, optional
        The number of local processes; by default one for each core. The results do not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster, or its address, to use instead of local processes. Its workers need this package.
    checkpoint : path, optional
        A file that records progress, so that the same call resumes an interrupted study. If it is a
        folder, a file is kept there until the study is complete.
    progressbar : bool, default True
        Whether to show the progress.

    Returns
    -------
    Study
        Its `table` has one row for each kind of interval and each parameter.
    """
    seed = (recordable_seed(random_seed),)
    design = make_design(network, params, periods, errors, correlation, intervals, None, seed)
    return _study(design, replications, Execution(workers, scheduler, checkpoint, progressbar))


def order_study(
    network: NetworkLike,
    params: ParamsLike,
    periods: int,
    replications: int = 1000,
    *,
    errors: str = "normal",
    correlation: float | None = None,
    max_order: int = 3,
    criteria: str | Sequence[str] = "bic",
    random_seed: Seed = 0,
    workers: int | None = None,
    scheduler: str | Cluster | None = None,
    checkpoint: PathLike | None = None,
    progressbar: bool = True,
) -> Study:
    """Count how often the selected order is lower than, equal to or higher than the true one.

    Each replication simulates a panel and selects its order. An order counts as lower if either p or q is
    below the true value.

    Parameters
    ----------
    network : Network or anything that `Network` takes
        The network, which is the same in all replications.
    params : mapping or Series
        The true parameter values by name, as for `simulate`.
    periods : int
        The number of periods in each likelihood. The periods that serve only as lags are simulated too.
    replications : int, default 1000
        The number of simulated panels.
    errors : str, default "normal"
        The distribution of the simulated innovations: "normal", "t", or t with its degrees of freedom, as
        in "t5".
    correlation : float, optional
        The correlation between any two nodes' innovations. By default it is `params["rho"]`, or else 0.
    max_order : int, default 3
        The largest p and q on the grid. It must be at least the true order.
    criteria : str or list of str, default "bic"
        "bic", "robust-bic" or both; see `select_order`.
    random_seed : int, default 0
        The seed of the whole study.
    workers : int, optional
        The number of local processes; by default one for each core. The results do not depend on it.
    scheduler : str or distributed.Client, optional
        A Dask cluster, or its address, to use instead of local processes. Its workers need this package.
    checkpoint : path, optional
        A file that records progress, so that the same call resumes an interrupted study. If it is a
        folder, a file is kept there until the study is complete.
    progressbar : bool, default True
        Whether to show the progress.

    Returns
    -------
    Study
        Its `table` has one row for each criterion.
    """
    seed = (recordable_seed(random_seed),)
    design = make_design(network, params, periods, errors, correlation, criteria, max_order, seed)
    return _study(design, replications, Execution(workers, scheduler, checkpoint, progressbar))
