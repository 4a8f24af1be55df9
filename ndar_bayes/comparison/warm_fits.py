"""Fits for a search among models, each started from the estimates of a similar one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ndar_bayes.qmle import search
from ndar_bayes.qmle.maximum import Maximum
from ndar_bayes.qmle.peaks import Hunt, highest_peak
from ndar_bayes.qmle.problem import Problem


class Outcome(NamedTuple):
    """What is kept of a fit, whose likelihood is too large to keep. `estimates` are scaled, by name."""

    name: str
    options: dict[str, Any]
    estimates: dict[str, float]
    loglikelihood: float
    parameters: int
    bic: float
    converged: bool
    effective_parameters: float
    robust_bic: float

    @classmethod
    def of(cls, maximum: Maximum, robust: bool) -> "Outcome":
        """Summarise a maximum. The last two fields are NaN unless `robust`."""
        layout = maximum.likelihood.layout
        effective = maximum.effective_parameters if robust else np.nan
        averages = maximum.theta[layout.slots].mean(axis=0)
        estimates = {
            name: average
            for name, average, term in zip(
                layout.coefficient_names, averages, layout.terms, strict=True
            )
            if term.pooled
        }
        return cls(
            layout.name,
            layout.specification.options,
            estimates | dict(zip(layout.names, maximum.theta, strict=True)),
            maximum.loglikelihood,
            layout.estimated,
            maximum.bic,
            maximum.optimum.converged,
            effective,
            maximum.criterion(effective),
        )


def fit_from(
    problem: Problem, estimates: Mapping[str, float], hunt: Hunt = highest_peak
) -> Maximum:
    """Maximise from another model's estimates, with new terms at zero.

    The usual start is taken if the estimates lack a parameter that cannot be zero, such as nu.
    """
    likelihood, layout = problem.likelihood, problem.layout
    names, start = np.array(layout.names, object), None
    # A pooled fit starts from shared values, so each node takes the coefficient's average.
    names[layout.pooled] = np.array(layout.coefficient_names)[
        [term.pooled for term in layout.terms]
    ]
    if estimates.keys() >= set(names[layout.logged]):
        start = np.array([estimates.get(name, 0.0) for name in names])
    return Maximum(likelihood, search.estimate(likelihood, start, hunt))


def grid_table(outcomes: Mapping[tuple[int, int], Outcome | None], robust: bool) -> pd.DataFrame:
    """Tabulate the outcomes by (p, q). None is a model that could not be fitted."""
    columns = ["parameters", "loglikelihood", "bic"]
    columns += ["effective_parameters", "robust_bic"] if robust else []
    rows = [each._asdict() if each else {"converged": False} for each in outcomes.values()]
    index = pd.MultiIndex.from_tuples(outcomes, names=["p", "q"])
    return pd.DataFrame(rows, index, [*columns, "converged"])
