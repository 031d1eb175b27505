"""Which queues can grow without limit, and which networks have no long run to simulate."""

from __future__ import annotations

from psim.model.distributions import Distribution, Pareto
from psim.model.network import Network
from psim.model.stability import sure_instability
from psim.model.structure import Node, can_be_refused, open_nodes, visited_nodes
from psim.model.traffic import unstable_stations


def service_laws(network: Network) -> dict[Node, Distribution]:
    """The law at each node that jobs can reach, in the order of the nodes."""
    visited = visited_nodes(network)
    nodes = ((name, job_class) for name in network.index for job_class in network.class_names)
    return {node: network.station(node[0]).service_time(node[1]) for node in nodes if node in visited}


def unbounded_stations(network: Network) -> set[str]:
    return {name for name, _ in open_nodes(network) if not network.station(name).is_finite}


def no_steady_state(network: Network) -> str | None:
    """Why a queue has no finite mean, where the rates alone show it.

    Losses and removals upstream can leave a queue stable under an offered load above 1, so the pilot judges those.
    It cannot judge a station that slows down as it fills, which may run well for ages before it collapses.
    """
    unbounded = unbounded_stations(network)
    if not unbounded:
        return None
    struck = {flow.to[0] for flow in network.flows if flow.negative}
    if reason := sure_instability(network):
        return reason
    for name, load in unstable_stations(network).items():
        if (rates := network.station(name).rates) and max(rates) > rates[-1]:
            return f'station "{name}" slows down as it fills, to an offered load of {load:.6g}, and may collapse'
    for (name, _), law in service_laws(network).items():
        station = network.station(name)
        in_turn = name in unbounded - struck and station.servers == 1 and station.discipline == "fcfs"
        if in_turn and isinstance(law, Pareto) and law.shape <= 2:
            return f'the mean queue at "{name}" is infinite: its pareto times of shape {law.shape:g} have no variance'
    return None


def is_surely_stable(network: Network) -> bool:
    """Loads below 1 prove it for one class on fixed routes, if no job is ever held back or removed."""
    return (
        len(network.classes) <= 1
        and all(len(flow.to) == 1 and not flow.negative for flow in network.flows)
        and all(route.when_full == "reject" or not can_be_refused(network, route) for route in network.routes)
        and not unstable_stations(network)
    )
