"""Whether a network for which no method gave numbers is proven unstable, and what holds just short of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from psim.contract import Method, Sampler
from psim.errors import ComputationError, InputError, UnstableError
from psim.exact.method import EXACT
from psim.metrics import NETWORK, MetricKey
from psim.model import structure
from psim.model.graphs import reachable
from psim.model.network import Network
from psim.model.stability import sure_instability
from psim.model.station import Station
from psim.model.traffic import CRITICAL_LOAD, open_flows, unstable_stations
from psim.product_form.conditions import broken_condition

_HALVINGS = 60
_SET_BY_FLOWS = ("throughput", "loss_rate", "loss_probability")


def instability(network: Network, method: Method[object] | None, error: Exception | None) -> frozenset[str] | None:
    """None without a proof, and otherwise the stations whose own loads are one, if any are.

    A solver's word is proof. A sampler cannot tell a queue that grows for ever from one that settles late.
    """
    with suppress(ComputationError):  # of the traffic equations, which then prove nothing
        overloaded = frozenset(unstable_stations(network))
        if overloaded and not broken_condition(network) and open_flows(network).settled:
            return overloaded
        if sure_instability(network):
            return overloaded - _may_be_spared(network)
    return frozenset() if isinstance(error, UnstableError) and not isinstance(method, Sampler) else None


def at_the_edge(network_at: Callable[[float], Network], stable: float, unstable: float) -> dict[MetricKey, float]:
    """The metrics that are known at the last stable value between these two. No method could solve it as it is.

    In an open product form, a station's speed changes no flow and no other station. So those about to overflow are
    given servers without limit, and only what depends on their own queues is left out.
    """
    with suppress(ComputationError, InputError):
        if not _is_separable(network_at(stable)):
            return {}
        for _ in range(_HALVINGS):
            middle = (stable + unstable) / 2
            stable, unstable = (stable, middle) if unstable_stations(network_at(middle)) else (middle, unstable)
        network, critical = network_at(stable), unstable_stations(network_at(unstable))
        if critical and _is_separable(network):
            fast = {name: Station(name, network.arrival_rate, servers=math.inf) for name in critical}
            relieved = replace(network, stations=tuple(fast.get(each.name, each) for each in network.stations))
            known = {
                key: found.estimate
                for key, found in EXACT.solve(relieved, None).estimates.items()
                if key.metric in _SET_BY_FLOWS or key.station not in (NETWORK, *critical)
            }
            known |= {MetricKey(name, "utilization"): CRITICAL_LOAD for name in critical}
            known |= {MetricKey(name, "p_empty"): 0.0 for name in critical}
            return {key: value for key, value in known.items() if not math.isnan(value)}
    return {}


def _is_separable(network: Network) -> bool:
    return not (
        structure.populations(network) or any(flow.negative for flow in network.flows) or broken_condition(network)
    )


def _may_be_spared(network: Network) -> set[str]:
    """The stations that losses, blocking, removals or the like upstream leave with less than their offered load."""
    graph = structure.successors(network)
    struck = {flow.to[0] for flow in network.flows if flow.negative}
    struck |= {each.name for each in network.stations if each.patience or each.join}
    thinned = [node for node in graph if network.room(node[0]) < math.inf or node[0] in struck]
    return {name for name, _ in reachable(thinned, graph)}
