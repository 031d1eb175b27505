"""Where the jobs of a network can be and go. A node is a pair (station, class)."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.region import Region
from psim.model.unchecked import UncheckedNetwork

Node = tuple[str, str | None]


def successors(
    network: UncheckedNetwork, targets: Callable[[Route], Iterable[str]] = lambda route: route.to
) -> dict[Node, list[Node]]:
    """The nodes that the routes of each node lead to, counting these `targets` of a list."""
    return {
        (station.name, job_class): [
            (name, route.becomes or job_class)
            for route in network.routes_from(station.name, job_class)
            if not route.negative
            for name in targets(route)
        ]
        for station in network.stations
        for job_class in network.class_names
    }


def entries(network: UncheckedNetwork) -> list[Node]:
    """The nodes at which jobs come in from outside."""
    return [(name, network.class_of(flow)) for flow in network.arrivals if not flow.negative for name in flow.to]


def populations(network: UncheckedNetwork) -> dict[Node, int]:
    """The jobs of closed classes, by the node at which their cycles are counted; see `homes`."""
    found: dict[Node, int] = {}
    for start, jobs in network.starts.items():
        found[network.homes[start]] = found.get(network.homes[start], 0) + jobs
    return found


def switched_references(network: UncheckedNetwork) -> list[Node]:
    """The nodes at which a closed job is back at its reference station, but in another class.

    It keeps that reference until it turns into a class with a population, and so a reference, of its own.
    """
    starts = populations(network)
    graph = successors(network) if starts and len(network.classes) > 1 else {}
    found: set[Node] = set()
    for start in starts:
        others = {job_class for _, job_class in reachable([start], graph) & starts.keys()} - {start[1]}
        own = {node: [each for each in targets if each[1] not in others] for node, targets in graph.items()}
        found |= {node for node in reachable([start], own) if node[0] == start[0]}
    return sorted(found - starts.keys(), key=str)


def open_nodes(network: UncheckedNetwork) -> set[Node]:
    """The nodes that jobs from outside can reach."""
    return reachable(entries(network), successors(network))


def visited_nodes(network: UncheckedNetwork) -> set[Node]:
    return reachable([*entries(network), *populations(network)], successors(network))


def used_stations(network: UncheckedNetwork) -> set[str]:
    """Those that a job can get to. A list in order of preference ends at its first station that always has room."""

    def tried(flow: Arrival | Route) -> tuple[str, ...]:
        origin = flow.origin if isinstance(flow, Route) else None
        ends = (end for end, name in enumerate(flow.to, 1) if not can_refuse(network, name, origin))
        return flow.to[: next(ends, None)] if flow.choose == "first_free" else flow.to

    starts = [(name, network.class_of(each)) for each in network.arrivals if not each.negative for name in tried(each)]
    return {name for name, _ in reachable([*starts, *populations(network)], successors(network, tried))}


def closed_reach(network: UncheckedNetwork) -> list[tuple[int, set[Node]]]:
    """Each closed population, with the nodes that its jobs can reach."""
    starts = populations(network)
    graph = successors(network) if starts else {}
    return [(jobs, reachable([start], graph)) for start, jobs in starts.items()]


def can_be_refused(network: UncheckedNetwork, flow: Arrival | Route) -> bool:
    """Whether a job can take this way and find no room."""
    if flow.negative or (flow.p == 0 if isinstance(flow, Route) else flow.is_saturated):
        return False
    passed, own = regions_passed(network, flow), kept_station(network, flow)
    limited = {name for each in passed if not each.waits for name in each.stations}
    refusing = (name != own and (network.station(name).is_finite or name in limited) for name in flow.to)
    return (any if flow.forks else all)(refusing)


def regions_passed(network: UncheckedNetwork, flow: Arrival | Route) -> list[Region]:
    """Those in which a job may have to find a place on this way, in the order in which it passes them.

    While it waits outside one, it has no place in any that does not enclose that one, even if it came from there.
    """
    origin = flow.origin if isinstance(flow, Route) else None
    around = {each for name in flow.to for each in network.regions_entered(name)}
    found = {each for each in around if origin not in each.stations}
    while flow.forks or not any(network.always_has_room(name, origin) for name in flow.to):
        lines = [set(each.stations) for each in found if each.waits]
        if not (left := {each for each in around - found if not all(line.issubset(each.stations) for line in lines)}):
            break
        found |= left
    return [each for each in network.limiting_regions if each in found] if found else []


def kept_station(network: UncheckedNetwork, flow: Arrival | Route) -> str | None:
    """The origin, where the job has a place for sure, unless it may first wait outside a region to be forked."""
    may_wait = flow.forks and any(each.waits for each in regions_passed(network, flow))
    return flow.origin if isinstance(flow, Route) and not may_wait else None


def can_refuse(network: UncheckedNetwork, station: str, origin: str | None = None) -> bool:
    """Whether a station can lack room for a job from this origin, or from outside."""
    if station == origin:
        return False
    return network.station(station).is_finite or any(
        not each.waits for each in network.regions_entered(station, origin)
    )
