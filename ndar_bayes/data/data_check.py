"""The data check by itself."""

from dataclasses import dataclass

import pandas as pd

from ndar_bayes.arguments import PanelLike
from ndar_bayes.data.checks import READING_DOUBTS, node_statistics
from ndar_bayes.data.networks.network import links_in_words
from ndar_bayes.data.networks.several import NetworksLike
from ndar_bayes.data.observations import match
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.display.summary import Displayed, Summary
from ndar_bayes.doubts import Gravity
from ndar_bayes.errors import counted


@dataclass(frozen=True, repr=False, eq=False)
class DataCheck(Displayed):
    """What was noticed in a panel.

    Attributes
    ----------
    table : DataFrame
        One row a doubt, by kind: whether it is `serious`, and its `message`. `NDAR` issues the
        serious ones as warnings.
    nodes : DataFrame
        For each node: `gaps`, `mean`, `sd`, `lowest` and `highest`, in the data's units.
    facts : dict
    """

    table: pd.DataFrame
    nodes: pd.DataFrame
    facts: dict[str, str]

    @property
    def passed(self) -> bool:
        """Whether nothing serious was found."""
        return not self.table["serious"].any()

    def summary(self) -> Summary:
        """Return the doubts as sentences."""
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

    Nothing is changed.

    Parameters
    ----------
    data, network, isolated
        As for `NDAR`. With a network, the match of labels is checked too.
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
    for name, member in observations.networks.members.items() if network is not None else ():
        facts[f"Network {name}".strip()] = links_in_words(member)
    return DataCheck(table, nodes, facts)
