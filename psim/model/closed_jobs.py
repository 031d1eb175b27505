"""Checks that closed jobs stay in the network, fit in it, and keep moving."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection

from psim.errors import InputError
from psim.model import deadlocks, forks
from psim.model.flows import Route
from psim.model.graphs import reachable, reverse
from psim.model.region import Region
from psim.model.spelling import spell_names, spell_node
from psim.model.structure import Node, entries, kept_station, populations, regions_passed, successors
from psim.model.unchecked import UncheckedNetwork

# Groups of stations, each with a number of jobs.
Groups = dict[frozenset[str], float]


def check(network: UncheckedNetwork, graph: dict[Node, list[Node]], visited: set[Node]) -> None:
    _check_none_leaves(network, graph, visited)
    backward = reverse(successors(network, network.possible_destinations))
    reach = {start: reachable([start], graph) for start in network.starts}
    for start, home in network.homes.items():
        for node in sorted(reach[start] - reachable([home], backward), key=str):
            raise InputError(
                f"jobs from {spell_node(start)} that reach {spell_node(node)} never return to {spell_node(home)}, "
                "so the long run depends on chance",
                "routes",
            )
    _check_fit(network, graph)
    shared = {name for name, _ in reachable(entries(network), graph)}
    visitors = [(network.starts[start], {name for name, _ in nodes}) for start, nodes in reach.items()]

    def crowd(names: Collection[str]) -> float:
        """The most jobs that come to these stations."""
        return (
            sum(jobs for jobs, own in visitors if not own.isdisjoint(names)) if shared.isdisjoint(names) else math.inf
        )

    for place, route in enumerate(network.routes):
        is_taken = any((route.origin, c) in visited for c in network.class_names if route.job_class in (None, c))
        if route.p and is_taken and route.when_full == "reject":
            for names in [(name,) for name in route.to] if route.forks else [route.to]:
                if obstacle := _full_at_once(network, route, names, crowd):
                    cause = f"{obstacle} can be full, and closed jobs cannot be lost"
                    raise InputError(
                        f"{cause}: use repeat_service or block_after_service", "routes", place, "when_full"
                    )
    _check_moving(network, graph)


def _check_none_leaves(network: UncheckedNetwork, graph: dict[Node, list[Node]], visited: set[Node]) -> None:
    if any(flow.negative for flow in network.flows):
        raise InputError("negative customers would remove the jobs of a closed population", "routes")
    for fork in forks.forks_of(network):
        if fork.join is None and (fork.flow.to[0], fork.job_class) in visited:
            cause = "the tasks of closed jobs must join again: lead them all to one station with join: true"
            raise InputError(cause, *network.key_of(fork.flow), "choose")
    for node in graph:
        if node in visited and network.exit_probability(*node):
            total = 1 - network.exit_probability(*node)
            cause = f"closed jobs cannot leave: the routes from {spell_node(node)} must add up to 1, not {total:.13g}"
            raise InputError(cause, "routes")
        if node in visited and network.station(node[0]).patience_of(node[1]):
            advice = "Give patience as a map of the open classes" if network.classes else "Remove it"
            cause = f"closed jobs cannot abandon, and they reach {spell_node(node)}. {advice}"
            raise InputError(cause, "stations", node[0], "patience")
        if node not in visited and not network.classes:
            first = next(iter(network.starts))
            raise InputError(f"no route leads from {spell_node(first)} to {spell_node(node)}", "routes")


def _check_fit(network: UncheckedNetwork, graph: dict[Node, list[Node]]) -> None:
    """All jobs together, and those that keep to each part of the network."""
    parts = [(jobs, reachable([home], graph)) for home, jobs in populations(network).items()]
    for nodes in dict.fromkeys(map(frozenset, (set().union(*(own for _, own in parts)), *(own for _, own in parts)))):
        names = {name for name, _ in nodes}
        jobs = sum(count for count, own in parts if all(name in names for name, _ in own))
        regions = sorted(network.limiting_regions, key=lambda region: len(region.stations))
        if any(r.waits for node in nodes for name, _ in graph[node] for r in network.regions_entered(name, node[0])):
            groups: Groups = {frozenset(names): math.inf}  # a line outside a region has no limit
        else:
            groups = {frozenset([name]): network.station(name).capacity for name in names}
        used = _cover(groups, [(region, region.capacity) for region in regions])
        if jobs > (room := sum(groups.values())):
            holder = "the stations" if len(names) == len(network.stations) else spell_names(sorted(names))
            cause = f"{jobs} jobs do not fit: {holder} can hold {room} in all"
            if used:
                raise InputError(f"{cause}, within this limit", "regions", used[-1].name, "capacity")
            raise InputError(cause, "classes" if network.classes else "population")


def _full_at_once(
    network: UncheckedNetwork, route: Route, names: tuple[str, ...], crowd: Callable[[Collection[str]], float]
) -> str | None:
    """What can leave all these stations without room for a job on this route."""
    if kept_station(network, route) in names:
        return None
    passed = regions_passed(network, route)
    kept = [each for each in network.regions_entered(route.origin) if each not in passed]

    def others(stations: Collection[str]) -> float:
        """The most jobs that can be there, but for one that wants in. A region that it has passed counts that one."""
        limits = [*kept, *(each for each in passed if each.waits)]
        return min([crowd(stations), *(each.capacity for each in limits if set(stations) <= set(each.stations))]) - 1

    def to_fill(stations: Collection[str], room: float, width: int = 1) -> float:
        """The closed jobs that it takes, if each has `width` tasks there."""
        if room >= (others(stations) + 1) * width:
            return math.inf
        return 0 if crowd(stations) == math.inf else room / width

    width = forks.most_tasks(network, names)
    groups = {frozenset([name]): to_fill([name], network.station(name).capacity, width) for name in names}
    entered = [each for each in passed if not (each.waits or set(names).isdisjoint(each.stations))]
    regions = sorted(entered, key=lambda region: len(region.stations))
    used = _cover(groups, [(region, to_fill(region.stations, region.capacity)) for region in regions])
    places = {*names, *(name for region in used for name in region.stations)}
    if sum(groups.values()) >= others(places) + 1:
        return None
    return f'the region "{used[-1].name}"' if used else spell_names(names)


def _cover(groups: Groups, regions: list[tuple[Region, float]]) -> list[Region]:
    """Let each region take the place of the groups within it, where its number is the smaller. Return those that do."""
    used = []
    for region, jobs in regions:
        inside = [group for group in groups if group <= set(region.stations)]
        if jobs < sum(groups[group] for group in inside):
            for group in inside:
                del groups[group]
            groups[frozenset().union(*inside)] = jobs
            used.append(region)
    return used


def _check_moving(network: UncheckedNetwork, graph: dict[Node, list[Node]]) -> None:
    nodes = reachable(populations(network), graph)
    names, jobs = {name for name, _ in nodes}, sum(network.starts.values())
    key = "classes" if network.classes else "population"
    is_full = jobs == sum(network.station(name).capacity for name in names)
    if is_full and len(deadlocks.jammed(network, nodes, any_route=False)) == len(names):
        raise InputError(f"the network is deadlocked: {jobs} jobs fill every station", key)
    cycle = () if network.classes else deadlocks.smallest_blocking_cycle(network, network.index)
    if cycle and sum(network.station(name).capacity for name in cycle) <= jobs:
        cause = f"the network can deadlock: {jobs} jobs can fill {spell_names(cycle)}, which then block one another"
        raise InputError(cause, key)
