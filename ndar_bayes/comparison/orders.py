"""Choosing the order by an information criterion, over a grid, on the same observations."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import pandas as pd

from ndar_bayes.comparison.warm_fits import Outcome, fit_from, grid_table
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import NDARError, listing, one_of, warn_of, whole_number
from ndar_bayes.model.model import NDAR
from ndar_bayes.qmle.problem import Problem
from ndar_bayes.results.description import data_facts
from ndar_bayes.results.fit import Fit
from ndar_bayes.support.advice import Message
from ndar_bayes.support.arguments import PanelLike
from ndar_bayes.support.doubts import Doubt
from ndar_bayes.support.limits import within_limit
from ndar_bayes.support.progress import working

CRITERIA = {"bic": "BIC", "robust-bic": "robust BIC"}


@dataclass(frozen=True, repr=False, eq=False)
class OrderSelection(Displayed):
    """The result of `select_order`.

    Attributes
    ----------
    order : (int, int)
        The selected (p, q).
    table : DataFrame, orders x columns
        One row for each (p, q): `parameters`, `loglikelihood`, `bic`, `converged`, and under the
        robust criterion `effective_parameters` and `robust_bic`.
    best : Fit
        The fit at the selected order, on the observations that all orders share.
    criterion : {"bic", "robust-bic"}
        The criterion that selected the order.
    grid : DataFrame, p x q
        The criterion minus its smallest value.
    doubts : list of str
        The warnings about the selection and its fit.
    """

    order: tuple[int, int]
    table: pd.DataFrame
    best: Fit[NDAR]
    criterion: str

    @property
    def grid(self) -> pd.DataFrame:
        """The criterion minus its smallest value, p x q."""
        values = self.table[self.criterion.replace("-", "_")]
        return (values - values.min()).unstack()

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings about the selection and its fit."""
        found = self.best.doubts
        if len(failed := self.table.index[~self.table["converged"]]):
            message = (
                f"The fits of order {listing(failed)} did not converge, so their criterion may be "
                "too high. Look for extreme values or stale series, or lower <max_order>."
            )
            found.append(Doubt("failed orders", message, max_order=None))
        largest = self.table.index[-1]
        if any(0 < chosen == most for chosen, most in zip(self.order, largest, strict=True)):
            edge = (
                f"The selected order {self.order} is at the edge of the grid, so a higher one may "
            )
            remedy = Message("be better. Raise <max_order>", max_order=None)
            if self.criterion == "bic":
                remedy += Message(", or try <criterion>", criterion="robust-bic")
            found.append(Doubt("highest order", edge + remedy + ".", subject=["max_order"]))
        return found

    def summary(self) -> Summary:
        """Summarise the selection.

        Returns
        -------
        Summary
            The criterion of each order minus the smallest, p x q, with the warnings.
        """
        name = CRITERIA[self.criterion]
        grid = self.grid.rename(index="p={}".format, columns="q={}".format).rename_axis(None)
        facts = data_facts(self.best.estimate.likelihood)
        facts |= {"Best": self.best.name, "Table": f"{name} minus the smallest"}
        title = f"Order selection: {name} chooses (p, q) = {self.order}"
        return Summary(title, self.table, facts, self.doubts, dict.fromkeys(grid.columns, 1), grid)


@working("Fitting each order")
def select_order(
    data: PanelLike,
    network: NetworksLike | None,
    max_order: int | tuple[int, int] = 5,
    *,
    criterion: str = "bic",
    cov_type: str = "sandwich",
    **options: Any,
) -> OrderSelection:
    """Select the order (p, q) by an information criterion.

    Every order from (0, 0) to `max_order` is fitted to the observations that the largest can use, and the
    one with the lowest criterion is selected. For k parameters and T periods::

        BIC        = -2 log-likelihood + k log(T)              (Li and Wang 2024)
        robust BIC = -2 log-likelihood + trace(B M) log(T)

    B is the inverse of the information matrix, and M is the sum over the periods of S[t] S[t]', where S[t]
    is the score of period t. The trace is close to k if the likelihood is correctly specified.

    Parameters
    ----------
    data : DataFrame, periods x nodes
        The panel, in any form that `NDAR` takes.
    network : Network, dict of Network or None
        The links between the nodes, in any form that `NDAR` takes. With None, p is 0.
    max_order : int or (int, int), default 5
        The largest p and q.
    criterion : {"bic", "robust-bic"}, default "bic"
        With heavy tails or common shocks, BIC tends to select too many lags. The robust BIC allows for
        both.
    cov_type : str, default "sandwich"
        The covariance of the selected order's fit, as for `NDAR.fit`. It does not affect the selection.
    **options
        Arguments of `NDAR`. A `mean_order` caps the mean's order throughout the grid. The lags of
        `market_mean` are the same at every order. For market_mean=True they are those of the largest p.

    Returns
    -------
    OrderSelection
        Its `order` is the selected (p, q), `best` is the fit at that order, and `table` has every order.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> network = ndar.Network.random(20, random_seed=0)
    >>> params = {"alpha": [0.3], "beta": [0.2], "omega": 1.0, "phi": [0.1], "psi": [0.3]}
    >>> data = ndar.simulate(network, params, 300, random_seed=0)
    >>> selection = ndar.select_order(data, network, max_order=2)
    >>> selection.order
    (1, 1)
    """
    one_of(criterion, "criterion", CRITERIA)
    if fixed := {"p", "q"} & set(options):
        raise NDARError(f"select_order chooses {listing(sorted(fixed))} itself. Set max_order.")
    is_pair = isinstance(max_order, tuple | list) and len(max_order) == 2
    pair: Any = max_order if is_pair else [max_order] * 2
    most_p, most_q = (whole_number(most, "max_order") for most in pair)
    within_limit("grid", max(most_p, most_q), "max_order")
    largest = NDAR(data, network, 0 if network is None else most_p, most_q, **options)
    selection = select_within(largest.problem, criterion, cov_type)
    warn_of(selection.doubts + selection.best.estimate.interval_doubts(cov_type))
    return selection


def select_within(
    largest: Problem, criterion: str = "bic", cov_type: str = "sandwich"
) -> OrderSelection:
    """Choose among the orders up to that of `largest`."""
    table = order_table(largest, criterion == "robust-bic")
    p, q = map(int, table[criterion.replace("-", "_")].idxmin())
    best = NDAR.from_problem(largest.with_order(p, q, largest.likelihood.mask))
    fit = Fit(best, best.problem.maximum, "newton", cov_type)
    return OrderSelection((p, q), table, fit, criterion)


def order_table(largest: Problem, robust: bool) -> pd.DataFrame:
    """Fit each order up to that of `largest`, starting from a neighbour on the grid."""
    outcomes: dict[tuple[int, int], Outcome] = {}
    for p, q in product(*(range(most + 1) for most in largest.specification.order)):
        smaller = (p - 1, q) if p else (p, q - 1)
        # A constant variance is a poor start for one with lags.
        start = outcomes[smaller].estimates if p + q > 1 else {}
        maximum = fit_from(largest.with_order(p, q, largest.likelihood.mask), start)
        outcomes[p, q] = Outcome.of(maximum, robust)
    return grid_table(outcomes, robust)
