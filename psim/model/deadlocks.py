"""The deadlocks that routes alone foretell.

Those that depend on which states the network can reach are left to the methods, which report them.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterator

from psim.errors import InputError
from psim.model.flows import Route
from psim.model.spelling import spell_names, spell_node
from psim.model.structure import Node
from psim.model.unchecked import UncheckedNetwork


def check_open(network: UncheckedNetwork, visited: set[Node]) -> None:
    can_block = any(route.when_full == "block_after_service" for route in network.routes)
    if can_block and (stations := jammed(network, visited, any_route=True)):
        raise InputError(
            f"the network can deadlock: {spell_names(stations)} can all be full and blocked on one another. "
            "Use repeat_service or reject on one route of the cycle",
            "routes",
        )


def check_always_full(network: UncheckedNetwork, visited: set[Node]) -> None:
    """A saturated source yields a free place to a blocked job, but not to one that is being served again."""
    fed = {name for each in network.arrivals if each.is_saturated and not each.forks for name in each.to}
    full = {name for name in fed if not network.regions_entered(name)}
    struck = {flow.to[0] for flow in network.flows if flow.negative}
    for node in sorted(visited, key=str) if full else ():
        routes = network.routes_from(*node)
        if node[0] in struck or network.exit_probability(*node):
            continue
        if all(route.when_full == "repeat_service" and _is_shut(route, full) for route in routes):
            raise InputError(
                f"jobs never leave {spell_node(node)}: a saturated source keeps "
                f"{spell_names(name for name in routes[0].to if name in full)} full. "
                "Use block_after_service, which gives them the next free place",
                *("routes", network.routes.index(routes[0]), "when_full"),
            )


def jammed(network: UncheckedNetwork, nodes: Collection[Node], any_route: bool) -> list[str]:
    """Finite stations that can all be full, and then hold one another for ever.

    One block_after_service route into the set can hold a station (`any_route`); repeated service holds it only if
    all its routes stay in the set.
    """

    def holds(route: Route, full: set[str]) -> bool:
        blocks = route.when_full == "block_after_service" if any_route else route.when_full != "reject"
        return blocks and _is_shut(route, full) and not _may_wait_outside(network, route)

    def largest_within(full: set[str]) -> set[str]:
        rule = any if any_route else all
        while True:
            held = {n[0] for n in nodes if n[0] in full and rule(holds(r, full) for r in network.routes_from(*n))}
            if held == full:
                return full
            full = held

    full = largest_within({node[0] for node in nodes if _can_stay_full(network, node)})
    if crowded := _over_a_region(network, full):
        cycle = smallest_blocking_cycle(network, full) if any_route and not network.classes else ()
        full = set(cycle) or largest_within(full - crowded)
    return sorted(full, key=network.index.__getitem__)


def smallest_blocking_cycle(network: UncheckedNetwork, stations: Collection[str]) -> tuple[str, ...]:
    """Among these stations, the cycle of block_after_service routes that the fewest jobs fill, if regions let them."""
    blocks_on: dict[str, list[str]] = {}
    for route in network.routes:
        blocks = route.p and route.when_full == "block_after_service" and not _may_wait_outside(network, route)
        if blocks and len(route.to) == 1 and route.to[0] != route.origin and route.origin in stations:
            blocks_on.setdefault(route.origin, []).append(route.to[0])
    cycles = [each for each in _cycles(network, blocks_on) if not _over_a_region(network, each[1])]
    return min(cycles)[1] if cycles else ()


def _cycles(network: UncheckedNetwork, blocks_on: dict[str, list[str]]) -> Iterator[tuple[float, tuple[str, ...]]]:
    """Through each station the one of least capacity (Dijkstra), with that capacity."""
    for start in blocks_on:
        frontier: list[tuple[float, tuple[str, ...]]] = [(network.station(start).capacity, (start,))]
        seen = {start}
        while frontier:
            jobs, path = heapq.heappop(frontier)
            if start in blocks_on.get(path[-1], ()):
                yield jobs, path
                break
            for name in blocks_on.get(path[-1], ()):
                if name not in seen:
                    seen.add(name)
                    heapq.heappush(frontier, (jobs + network.station(name).capacity, (*path, name)))


def _is_shut(route: Route, full: set[str]) -> bool:
    """A fork needs room at all its stations, and any other list at one."""
    return (any if route.forks else all)(name in full and name != route.origin for name in route.to)


def _may_wait_outside(network: UncheckedNetwork, route: Route) -> bool:
    """A job that joins a region's line leaves its station."""
    return any(region.waits for name in route.to for region in network.regions_entered(name, route.origin))


def _over_a_region(network: UncheckedNetwork, names: Collection[str]) -> set[str]:
    """Those of the stations that lie in a region which is too small for all of them to be full."""
    parts = ((region, set(region.stations).intersection(names)) for region in network.limiting_regions)
    return {
        name
        for region, inside in parts
        if sum(network.station(each).capacity for each in inside) > region.capacity
        for name in inside
    }


def _can_stay_full(network: UncheckedNetwork, node: Node) -> bool:
    """Impatient jobs leave in the end, unless they have started service. With preemption, more have than are served."""
    station = network.station(node[0])
    if not station.is_finite or station.patience_of(node[1]) is None:
        return station.is_finite
    levels = len({each.priority for each in network.classes}) if station.discipline == "priority_pr" else 1
    return station.discipline in ("ps", "lcfs_pr") or station.capacity <= station.servers * max(levels, 1)
