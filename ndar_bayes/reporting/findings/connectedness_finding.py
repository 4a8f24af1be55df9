"""The report's answer on which nodes transmit shocks and which receive them."""

import pandas as pd

from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.wording import joined

_MOST_NAMED = 3


def connectedness_finding(analysis: Analysis) -> str:
    """Answer from the table of the mean."""
    if isinstance(found := analysis.connectedness["mean"], str):
        return "This was not computed. " + found
    interval = (
        " (95% interval {:.0f} to {:.0f})".format(*found.total_interval)
        if found.total_interval
        else ""
    )
    sentences = [
        f"Other nodes account for {found.total:.0f}% of a node's forecast error variance{interval}, and "
        f"same-period correlation alone for {found.same_period:.0f}%."
    ]
    if not found.total_interval or found.total_interval[0] > 0:
        sentences.append(_ranking(found.nodes))
    if reading := found.summary().facts.get("Caution"):
        sentences.append(f"{reading}.")
    return " ".join(sentences)


def _ranking(nodes: pd.DataFrame) -> str:
    """Name the nodes at both ends. Where there are intervals, a node's must exclude zero."""
    ranked = nodes.sort_values("net", ascending=False, kind="stable")
    ends = {
        "transmitter": ranked.index[ranked.get("net_lower", ranked["net"]) > 0][:_MOST_NAMED],
        "receiver": ranked.index[ranked.get("net_upper", ranked["net"]) < 0][::-1][:_MOST_NAMED],
    }
    largest = "largest significant" if "net_lower" in nodes else "largest"
    parts = [
        f"the {largest} net {role}{' is' if len(names) == 1 else 's are'} {joined(map(str, names))}"
        for role, names in ends.items()
        if len(names)
    ]
    return (
        f"T{'; '.join(parts)[1:]}."
        if parts
        else "No node is clearly a net transmitter or receiver."
    )
