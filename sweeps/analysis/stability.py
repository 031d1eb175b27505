"""Whether a network for which no method gave numbers is proven unstable."""

from __future__ import annotations

from contextlib import suppress

from psim.contract import Method, Sampler
from psim.errors import ComputationError, UnstableError
from psim.exact.conditions import broken_condition
from psim.exact.stability import sure_instability
from psim.exact.traffic import open_flows, unstable_stations
from psim.model import structure
from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.network import Network


def instability(network: Network, method: Method[object] | None, error: Exception | None) -> frozenset[str] | None:
    """None without a proof, and otherwise the stations whose own loads are one, if any are.

    A solver's word is proof. A sampler cannot tell a queue that grows for ever from one that settles late.
    """
    with suppress(ComputationError):  # of the traffic equations, which then prove nothing
        if overloaded := frozenset(unstable_stations(network)):
            if not broken_condition(network) and open_flows(network).settled:
                return overloaded
            if sure_instability(network):
                return overloaded - _may_be_spared(network)
    return frozenset() if isinstance(error, UnstableError) and not isinstance(method, Sampler) else None


def _may_be_spared(network: Network) -> set[str]:
    """The stations that losses, blocking or removals upstream leave with less than their offered load."""
    graph = structure.successors(network)
    flows: list[Arrival | Route] = [*network.arrivals, *network.routes]
    struck = {flow.to[0] for flow in flows if flow.negative}
    thinned = [node for node in graph if network.station(node[0]).is_finite or node[0] in struck]
    return {name for name, _ in reachable(thinned, graph)}
