"""A fitted model's networks on other periods, and newer ones in their place."""

from dataclasses import replace
from typing import Any

from scipy import sparse

from ndar_bayes.data.labels import locate
from ndar_bayes.data.networks.changes import check_dates
from ndar_bayes.data.networks.network import Network, from_stacked, stacked_matrices
from ndar_bayes.data.networks.several import Networks, by_name, relabelled
from ndar_bayes.data.networks.timeline import first_positions, read_dates
from ndar_bayes.data.observations import Observations
from ndar_bayes.errors import NDARError, listing, warn_of


def with_newer_networks(observations: Observations, given: Any) -> Observations:
    """Return the observations with any networks that the user gave, and check all dates."""
    members = dict(observations.networks.members)
    for name, network in ({} if given is None else by_name(given)).items():
        if name not in members:
            names = (
                f"The model's networks are {listing(members)}"
                if all(members)
                else "The model has one"
            )
            raise NDARError(
                f"{names}. Give the newer networks in the same form, under the same names."
            )
        members[name] = _continued(members[name], _matched(network, observations))
    networks = observations.networks if given is None else Networks(members)
    warn_of(check_dates(networks, observations.periods))
    return replace(observations, networks=networks)


def _matched(network: Network, observations: Observations) -> Network:
    """Return a network on the model's nodes. One that it lacks has no link."""
    nodes = observations.nodes
    if not network.labelled and len(network) == len(nodes):
        return relabelled(network, None, nodes)
    positions, doubts = locate(nodes, network.nodes)
    if not network.labelled or (positions < 0).all():
        raise NDARError(
            f"The newer network does not match the model's {len(nodes):,} nodes ({listing(nodes, 3)}). "
            "Label it with their names."
        )
    warn_of(doubts)
    return relabelled(network, positions, nodes)


def _continued(old: Network, new: Network) -> Network:
    """Put the old dates that precede all the new ones before them."""
    if not (len(old.dates) and len(new.dates)):
        return new
    count = int(first_positions(new.dates[:1], old.dates)[0])
    stacked = sparse.vstack(
        [stacked_matrices(old)[: count * len(old)], stacked_matrices(new)], format="csr"
    )
    return from_stacked(stacked, new.nodes, read_dates([*old.dates[:count], *new.dates]))
