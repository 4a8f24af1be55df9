"""`check_data`, which runs the checks of a panel without building a model."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ndar_bayes.data.checks import READING_DOUBTS, node_statistics
from ndar_bayes.data.networks.changes import network_facts
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.observations import match
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.errors import counted
from ndar_bayes.support.arguments import PanelLike
from ndar_bayes.support.doubts import Gravity


@dataclass(frozen=True, repr=False, eq=False)
class DataCheck(Displayed):
    """The findings of `check_data`. Print it to read them.

    Attributes
    ----------
    table : DataFrame, findings x 2
        One row for each kind of finding, such as "gaps" or "stale". The column `message` describes it.
        The column `serious` is True for a warning, and False for a note.
    nodes : DataFrame, nodes x 5
        Each node's number of `gaps`, and its `mean`, `sd`, `lowest` and `highest` in the data's units.
    facts : dict of str
        The size and span of the panel, and a description of each network.
    passed : bool
        Whether there is no warning.
    """

    table: pd.DataFrame
    nodes: pd.DataFrame
    facts: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether nothing serious was found."""
        return not self.table["serious"].any()

    def summary(self) -> Summary:
        """Return the warnings and notes as sentences.

        Returns
        -------
        Summary
            It prints the facts and every finding. Its table is `table`.
        """
        notes = [
            ("Warning: " if serious else "Note: ") + message
            for serious, message in self.table.to_numpy()
        ]
        title = "Data check: " + (
            "nothing serious" if self.passed else counted(self.table["serious"].sum(), "warning")
        )
        return Summary(title, self.table, self.facts, notes, display=pd.DataFrame())


def check_data(
    data: PanelLike, network: NetworksLike | None = None, *, isolated: str = "drop"
) -> DataCheck:
    """Look for gaps, zeros, constant or stale series, splits, unequal scales, levels and cycles.

    `NDAR` runs the same checks, and warns of the serious findings that its options do not allow for. This
    function returns all the findings instead. It does not change the data.

    Parameters
    ----------
    data : DataFrame or array, periods x nodes
        The series, in any units, with NaN for a missing value.
    network : Network, anything that `Network` takes, or a dict of those, optional
        If it is given, the match between its nodes and the data's columns is checked too.
    isolated : {"drop", "keep", "error"}, default "drop"
        Whether a node that has no neighbour in any network is left out, kept or refused. It has no effect
        without a network.

    Returns
    -------
    DataCheck
        Its `table` has a row for each finding, `nodes` has statistics of each node, and `passed` says
        whether the data is free of warnings.

    Examples
    --------
    >>> import ndar_bayes as ndar
    >>> returns = ndar.datasets.ecb().data[["USD", "GBP", "CAD"]]
    >>> ndar.check_data(returns).passed
    True

    A series that never moves is a serious finding.

    >>> check = ndar.check_data(returns.assign(PEG=0.0))
    >>> check.passed
    False
    >>> print(check.table.loc["constant", "message"])
    1 constant column (PEG): a series that never moves biases omega towards zero. Drop such columns.
    """
    observations = match(data, network, isolated)
    periods, statistics = observations.periods, node_statistics(observations.values)
    rows = {
        doubt.kind: (doubt.gravity > Gravity.NOTE or doubt.kind == READING_DOUBTS, doubt)
        for doubt in observations.doubts
    }
    index = pd.Index(list(rows), name="finding")
    # As objects, the messages keep their advice.
    table = pd.DataFrame(list(rows.values()), index, ["serious", "message"], object).astype(
        {"serious": bool}
    )
    columns = {
        "gaps": len(periods) - statistics["count"],
        "mean": statistics["mean"],
        "sd": statistics["deviation"],
    }
    nodes = pd.DataFrame(
        columns | {name: statistics[name] for name in ("lowest", "highest")}, observations.nodes
    )
    span = f"{period_name(periods[0])} to {period_name(periods[-1])}"
    facts = {"Data": f"{counted(len(nodes), 'node')}, {counted(len(periods), 'period')} ({span})"}
    if network is not None:
        facts |= network_facts(observations.networks, periods)
    return DataCheck(table, nodes, facts)
