"""How much a network changes between its dates, in words, and warnings about its dates."""

import numpy as np
import pandas as pd

from ndar_bayes.data.alignment import span
from ndar_bayes.data.networks.adjacency import row_normalised
from ndar_bayes.data.networks.network import Network, links_in_words, stacked_matrices
from ndar_bayes.data.networks.several import Networks
from ndar_bayes.data.panels.frames import period_name
from ndar_bayes.errors import NDARError, counted
from ndar_bayes.support.arrays import Array
from ndar_bayes.support.doubts import Doubt

# If more of the weight than this moves at a typical date, the dates hardly describe one network.
_NEARLY_ALL = 0.9


def weight_moved(network: Network, earlier: Array, later: Array) -> Array:
    """Return the share of an average node's weight that moves between pairs of dates, (pairs,).

    It is half the sum of the absolute changes in the node's row of W. A node that gains its first
    neighbours or loses its last counts as wholly moved, and one that never has any does not count.
    """
    weights, nodes = row_normalised(stacked_matrices(network)), len(network)
    before, after = (
        weights[np.add.outer(nodes * each, np.arange(nodes)).ravel()] for each in (earlier, later)
    )
    totals = np.maximum(before.sum(axis=1), after.sum(axis=1)).reshape(-1, nodes)
    kept = before.minimum(after).sum(axis=1).reshape(-1, nodes)
    return (totals - kept).sum(axis=1) / np.maximum(totals.sum(axis=1), 1.0)


def network_facts(networks: Networks, periods: pd.Index) -> dict[str, str]:
    """Describe each network as the periods use it."""
    facts = {}
    for name, member in networks.members.items():
        last = networks.in_force(periods).members[name]
        fact = f"{links_in_words(last)}, density {last.density:.1%}" if last.edge_count else "none"
        if len(member.dates) and len(used := networks.dates_used(name, periods)) > 1:
            steps = weight_moved(member, used[:-1], used[1:]).mean()
            whole = weight_moved(member, used[:1], used[-1:]).item()
            fact = (
                f"{len(used):,} dates from {period_name(member.dates[used[0]])} to "
                f"{period_name(member.dates[used[-1]])}; {steps:.0%} of a node's weight moves from one to "
                f"the next, and {whole:.0%} from the first to the last; links at the last: {fact}"
            )
        facts[f"Network {name}".strip()] = fact
    return facts


def check_dates(networks: Networks, periods: pd.Index) -> list[Doubt]:
    """Refuse a network that is never in force, and warn of the periods before the first date."""
    found = []
    for name, member in networks.members.items():
        subject = f"the network {name!r}" if name else "the network"
        if not (first := int(networks.edges(name, periods)[0])):
            continue
        if first == len(periods):
            raise NDARError(
                f"All dates of {subject} ({span(member.dates)}) lie after the periods ({span(periods)}). A "
                "year, quarter or month counts from its last day. Give an earlier network, or take one "
                "date as a fixed network with <date>.",
                date=period_name(member.dates[0]),
            )
        message = (
            f"The first date of {subject} is {period_name(member.dates[0])}, and "
            f"{counted(first, 'period')} {'lies' if first == 1 else 'lie'} before it. In a model with "
            "network terms, they only serve as a node's own past. To use them, give an earlier network."
        )
        found.append(Doubt(f"before the network {name}".strip(), message))
    return found


def unrelated_dates(network: Network) -> str:
    """Return a warning if successive dates share almost no link, as when they say when a link began."""
    count = len(network.dates)
    if (
        count < 3
        or np.median(weight_moved(network, np.arange(count - 1), np.arange(1, count))) < _NEARLY_ALL
    ):
        return ""
    return f"Its {count:,} dates have almost no links in common, and each replaces the one before."
