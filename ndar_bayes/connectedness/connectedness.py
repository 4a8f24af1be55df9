"""The `Connectedness` class."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ndar_bayes.connectedness.decomposition import margins, total_of
from ndar_bayes.connectedness.estimation import Estimation
from ndar_bayes.data.attributes import read_groups
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display.summary import WHOLE_TABLE, Displayed, Summary
from ndar_bayes.errors import NDARError, counted, warn_of
from ndar_bayes.support.arguments import TableLike
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.progress import progress_bar

MARGINS = ("from", "to", "net")
# A table of more nodes is wider than a page, so the summary shows the margins of some.
_MOST_NODES_SHOWN = 12


class Connectedness(Displayed):
    """Who moves whom, from a result's `connectedness`. All figures are in percent.

    Attributes
    ----------
    table : DataFrame, nodes x nodes
        The share of row i's forecast error variance that is due to shocks at column j. Rows sum to 100.
    nodes : DataFrame, one row a node
        `from` is the row's sum off the diagonal, `to` is the column's, and `net` is `to` less `from`. None
        is divided by the number of nodes. A posterior adds the 95% limits of each, in columns that end in
        `_lower` and `_upper`.
    total : float
        The mean of `from`.
    total_interval : tuple of float, or None
        The 95% limits of the total, from a posterior.
    same_period : float
        The total at horizon 1, which correlation alone explains.
    horizon : int
        The number of periods over which shocks are followed.
    of : str
        "mean" or "variance".
    period : label or None
        The period whose covariance was used; None for the sample's.
    """

    def __init__(
        self,
        estimation: Estimation,
        name: str,
        limits: tuple[Array, Array] | None,
        notes: Sequence[str],
    ) -> None:
        self._estimation = estimation
        self._name = name
        self._notes = notes
        self.horizon: int = estimation.horizon
        self.of: str = estimation.of
        self.period: Hashable = estimation.period
        present = estimation.is_present
        labels = estimation.likelihood.observations.nodes[present].rename("node")
        shares = estimation.table[np.ix_(present, present)]
        self.table = pd.DataFrame(shares, labels, labels.rename(None))
        self.total = total_of(shares)
        self.same_period = estimation.same_period
        self.total_interval = None if limits is None else tuple(limits[1].tolist())
        self.nodes = pd.DataFrame(margins(shares).T, labels, list(MARGINS))
        if limits is not None:
            for margin, (lower, upper) in zip(MARGINS, limits[0].swapaxes(0, 1), strict=True):
                self.nodes[f"{margin}_lower"] = lower[present]
                self.nodes[f"{margin}_upper"] = upper[present]

    @property
    def pairwise(self) -> pd.DataFrame:
        """The net flow from column j to row i, nodes x nodes. Each column sums to that node's `net`."""
        return self.table - self.table.to_numpy().T

    def by_group(self, groups: TableLike | Sequence[Hashable]) -> pd.DataFrame:
        """Return the table for groups of nodes.

        Parameters
        ----------
        groups : Series, mapping, table, path or sequence
            Each node's group, as for `NDAR`.

        Returns
        -------
        DataFrame, groups x groups
            The share that an average node of the row's group receives from all nodes of the column's group,
            in percent. Rows sum to 100. The diagonal includes each node's own share.
        """
        if (found := read_groups(groups, self.table.index)) is None:
            raise NDARError("A table for groups needs at least two groups. Give each node's group.")
        members = np.eye(len(found.labels))[found.codes]
        shares = members.T @ self.table.to_numpy() @ members / members.sum(axis=0)[:, None]
        return pd.DataFrame(shares, pd.Index(found.labels, name="group"), list(found.labels))

    def through_time(self) -> pd.DataFrame:
        """Return the total and each node's `net` by period, from the model's covariance of each period.

        The coefficients are the same throughout, so the changes come from volatilities, correlations and
        any change of the network. A copula starts from independence, so its first ten or twenty periods
        are too low.

        Returns
        -------
        DataFrame, periods x (1 + nodes)
            In percent. `["total"]` is a Series, and `["net"]` is a DataFrame of periods x nodes. A node's
            `net` is NaN before its data starts and after it stops.
        """
        warn_of(self._estimation.dependence_doubts)
        return self._by_period.copy()

    @cached_property
    def _by_period(self) -> pd.DataFrame:
        likelihood = self._estimation.likelihood
        columns, nodes = likelihood.first + likelihood.active, likelihood.observations.nodes
        values = np.empty((len(columns), 1 + len(nodes)))
        with progress_bar(len(columns), "Computing the connectedness of each period") as bar:
            for row, table in zip(values, self._estimation.tables(columns), strict=True):
                row[0] = total_of(table)
                row[1:] = np.where(table.diagonal() > 0, margins(table)[2], np.nan)
                bar.update(1)
        names = pd.MultiIndex.from_tuples([("total", ""), *(("net", node) for node in nodes)])
        return pd.DataFrame(values, likelihood.observations.periods[columns], names)

    def summary(self) -> Summary:
        """Summarise the table in the layout of Diebold and Yilmaz.

        Returns
        -------
        Summary
            Its `table` has the column FROM, and the rows TO and NET, at its margins. The total stands where
            FROM meets TO. A posterior adds the limits of the margins. With more than 12 nodes, only the
            margins of the largest net transmitters and receivers are printed.
        """
        interval = ""
        if self.total_interval:
            interval = " (95% interval {:.1f} to {:.1f})".format(*self.total_interval)
        covariance = "the sample's"
        if self.period is not None:
            covariance = f"the model's for {period_name(self.period)}"
        facts = {
            "Total": f"{self.total:.1f}%{interval}; same-period correlation alone gives "
            f"{self.same_period:.1f}%",
            "Horizon": counted(self.horizon, "period"),
            "Covariance": covariance,
        }
        if reading := self._estimation.reading:
            facts["Caution"] = reading.removesuffix(".")
        table = shown = self._with_margins()
        layout = "Row i receives from column j, in percent of its forecast error variance. Rows sum to 100."
        if len(self.table) > _MOST_NODES_SHOWN:
            shown = extremes(self.nodes, _MOST_NODES_SHOWN // 2).rename(columns=_heading)
            layout = (
                f"Shown are the largest net transmitters and receivers of {len(self.table):,} nodes, in "
                "percent of a node's forecast error variance. "
            ) + WHOLE_TABLE
        scaling = (
            "FROM and TO are sums over the other nodes, not divided by the number of nodes, so TO can "
            "exceed 100. NET is TO less FROM, and the total is the mean of FROM. The decomposition is the "
            "generalised one of Diebold and Yilmaz (2012), and is not causal."
        )
        notes = [layout + " " + scaling, *self._notes]
        title = f"{self._name}: connectedness of the {self.of}"
        return Summary(title, table, facts, notes, dict.fromkeys(shown, 1), shown)

    def _with_margins(self) -> pd.DataFrame:
        beside = self.nodes.filter(regex="^from").rename(columns=_heading)
        below = self.nodes.filter(regex="^to").join(self.nodes.filter(regex="^net"))
        corner = np.full((below.shape[1], beside.shape[1]), np.nan)
        corner[0] = [self.total, *(self.total_interval or ())]
        values = np.block(
            [[self.table.to_numpy(), beside.to_numpy()], [below.to_numpy().T, corner]]
        )
        rows = pd.Index(
            [*self.table.index, *map(_heading, below)], name="node", tupleize_cols=False
        )
        return pd.DataFrame(values, rows, pd.Index([*self.table, *beside], tupleize_cols=False))


def _heading(column: str) -> str:
    """Write "net_lower" as "NET lower"."""
    margin, _, side = column.partition("_")
    return f"{margin.upper()} {side}".strip()


def extremes(nodes: pd.DataFrame, count: int) -> pd.DataFrame:
    """Return the rows of so many of the largest net transmitters, and then as many receivers."""
    ranked = nodes.sort_values("net", ascending=False, kind="stable")
    return ranked if len(ranked) <= 2 * count else ranked.iloc[np.r_[:count, -count:0]]
