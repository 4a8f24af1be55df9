"""The report's answer on which nodes transmit shocks and which receive them."""

import pandas as pd

from ndar_bayes.reporting.analysis import Analysis
from ndar_bayes.reporting.findings.finding import Finding
from ndar_bayes.reporting.wording import capitalised, joined
from ndar_bayes.support.advice import sentences_of

_MOST_NAMED = 3


def connectedness_finding(analysis: Analysis) -> Finding:
    """Answer from the table of the mean."""
    if isinstance(found := analysis.connectedness["mean"], str):
        return Finding("Not computed.", sentences_of(found))
    interval = (
        " (95% interval {:.0f} to {:.0f})".format(*found.total_interval)
        if found.total_interval
        else ""
    )
    sentences = [
        f"Other nodes account for {found.total:.0f}% of a node's forecast error variance{interval}, and "
        f"same-period correlation alone for {found.same_period:.0f}%."
    ]
    ends: dict[str, list[str]] = {}
    if not found.total_interval or found.total_interval[0] > 0:
        ends = _ends(found.nodes)
    if ends:
        largest = "largest significant" if found.total_interval else "largest"
        parts = [
            f"the {largest} net {role}{' is' if len(names) == 1 else 's are'} {joined(names)}"
            for role, names in ends.items()
        ]
        sentences.append(capitalised("; ".join(parts)) + ".")
    verdict = "No node clearly leads."
    if "transmitter" in ends:
        verdict = f"{ends['transmitter'][0]} transmits most."
    if reading := found.summary().facts.get("Caution"):
        # The table's notes give the whole caution.
        sentences.insert(1, sentences_of(f"{reading}.")[0])
        verdict = "This model cannot say much."
    return Finding(verdict, sentences)


def _ends(nodes: pd.DataFrame) -> dict[str, list[str]]:
    """Name the nodes at both ends of the ranking. Where there are intervals, a node's must exclude zero."""
    ranked = nodes.sort_values("net", ascending=False, kind="stable")
    ends = {
        "transmitter": ranked.index[ranked.get("net_lower", ranked["net"]) > 0],
        "receiver": ranked.index[ranked.get("net_upper", ranked["net"]) < 0][::-1],
    }
    return {role: list(map(str, names[:_MOST_NAMED])) for role, names in ends.items() if len(names)}
