"""The conditions under which a network has a product form.

They are those of Baskett, Chandy, Muntz and Palacios, which include Jackson's and Gordon and Newell's, with two
additions: Gelenbe's negative customers, and finite stations that exchange no jobs with others (Erlang's loss system).
"""

from __future__ import annotations

import math

from psim.model import structure
from psim.model.distributions import MarkovianArrivalProcess
from psim.model.features import unknown_feature
from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.network import Network
from psim.model.station import Station
from psim.model.structure import Node


def broken_condition(network: Network) -> str | None:
    """The first condition of a product form that the network breaks, stability aside; None if it meets them all."""
    if reason := unknown_feature(network):
        return reason
    graph = structure.successors(network)
    open_nodes = reachable(structure.entries(network), graph)
    most: dict[str, float] = {name: math.inf for name, _ in open_nodes}
    chains: dict[frozenset[Node], int] = {}
    for start, jobs in structure.populations(network).items():
        nodes = frozenset(reachable([start], graph))
        chains[nodes] = chains.get(nodes, 0) + jobs
        for name in {name for name, _ in nodes}:
            most[name] = most.get(name, 0) + jobs
    classes: dict[str, set[str | None]] = {}
    for name, job_class in open_nodes.union(*chains):
        classes.setdefault(name, set()).add(job_class)
    routes = [
        route
        for name in network.index
        for c in sorted(classes.get(name, ()), key=str)
        for route in network.routes_from(name, c)
    ]
    flows: list[Arrival | Route] = [*network.arrivals, *routes]
    for flow in flows:
        if reason := _flow_objection(network, flow):
            return reason
    linked = {name for route in routes for name in (route.origin, *route.to)}
    for station in network.stations:
        if station.name not in classes:
            continue
        if station.capacity < most[station.name] and station.name in linked:
            return f'station "{station.name}" can be full'
        if reason := _service_objection(station, classes[station.name], min(most[station.name], station.capacity)):
            return reason
    return _order_objection(network, chains, classes, most)


def _order_objection(
    network: Network, chains: dict[frozenset[Node], int], classes: dict[str, set[str | None]], most: dict[str, float]
) -> str | None:
    """The product form weighs all orders of the jobs at a station alike, but under lcfs_pr some may never occur.

    Jobs that stay at one such station come back on top, and bury those below for good. Jobs that go back and forth
    between two keep their order, like beads on a string.
    """
    confined: dict[tuple[str, ...], list[int]] = {}
    for nodes, jobs in chains.items():
        confined.setdefault(tuple(sorted({name for name, _ in nodes})), []).append(jobs)
    for names, populations in confined.items():
        stations = [network.station(name) for name in names]
        if all(each.discipline == "lcfs_pr" and each.servers < most[each.name] for each in stations):
            if len(names) == 1 and len(classes[names[0]]) > 1 and sum(populations) >= stations[0].servers:
                return f'closed jobs never leave "{names[0]}", where lcfs_pr keeps them ahead of those they preempted'
            if len(names) == 2 and len(populations) > 1 and all(each.servers == 1 for each in stations):
                return f'closed classes cannot overtake one another between the lcfs_pr "{names[0]}" and "{names[1]}"'
    return None


def _flow_objection(network: Network, flow: Arrival | Route) -> str | None:
    name = f'arrival "{flow.name}"' if isinstance(flow, Arrival) else f'a route from "{flow.origin}"'
    if isinstance(flow, Arrival) and flow.interarrival is not None:
        return f"{name} is not Poisson"
    if len(flow.to) > 1:
        return f"{name} chooses among stations by their queues"
    if flow.negative:
        struck = network.station(flow.to[0])
        plain = struck.is_exponential and struck.rates is None and struck.servers == 1 and not struck.is_finite
        if len(network.classes) > 1 or not plain:
            return f'negative customers strike "{struck.name}", which is not an infinite M/M/1 queue of one class'
    return None


def _service_objection(station: Station, classes: set[str | None], most: float) -> str | None:
    """Only the mean matters at a symmetric queue: no waiting, processor sharing, or one preemptive server."""
    if station.is_exponential or station.servers == math.inf:
        return None
    laws = {station.service_time(job_class) for job_class in classes}
    if any(isinstance(law, MarkovianArrivalProcess) for law in laws):
        return f'the service times at "{station.name}" are a MAP'
    if station.servers >= most or station.discipline == "ps" or (station.discipline, station.servers) == ("lcfs_pr", 1):
        return None
    kind = "fcfs" if station.discipline == "fcfs" else "lcfs_pr with several servers"
    if any((matrices := law.as_map()) is None or len(matrices[0]) > 1 for law in laws):
        return f'"{station.name}" is {kind}, and its service times are not exponential'
    means = [law.mean_time for law in laws]
    if not math.isclose(min(means), max(means), rel_tol=1e-15):
        return f'"{station.name}" is {kind}, and its rate depends on the class'
    return None
