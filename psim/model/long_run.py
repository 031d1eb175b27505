"""Checks that a network can run for ever: it drains if open, keeps its jobs if closed, and does not deadlock.

Deadlocks that depend on which states a closed network can reach are left to the methods, which report them.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection, Iterable

from psim.errors import InputError
from psim.model.flows import Route
from psim.model.graphs import reachable, reverse
from psim.model.structure import Node, entries, populations, successors
from psim.model.unchecked import UncheckedNetwork


def check(network: UncheckedNetwork) -> None:
    graph = successors(network)
    open_nodes = reachable(entries(network), graph)
    closed_nodes = reachable(populations(network), graph)
    for name, job_class in sorted(open_nodes | closed_nodes, key=str) if network.classes else ():
        station = network.station(name)
        if station.by_class is not None and job_class not in station.by_class:
            key = "rate" if station.rate else "service"
            raise InputError(f'class "{job_class}" visits this station but has no {key} here', "stations", name, key)
    for node in sorted(open_nodes & closed_nodes, key=str):
        raise InputError(f"both arriving and closed jobs reach {_spell(node)}; keep them in separate classes", "routes")
    if closed_nodes:
        _check_closed(network, graph, closed_nodes)
    if open_nodes:
        _check_drains(network, graph, open_nodes)
        _check_open_blocking(network, open_nodes)


def _check_drains(network: UncheckedNetwork, graph: dict[Node, list[Node]], visited: set[Node]) -> None:
    """If a lone job can leave from everywhere, the empty state is reachable from every state.

    Stations that nothing enters are held to this too: their trapped jobs would be a second closed class of states.
    """
    struck = {arrival.to[0] for arrival in network.arrivals if arrival.negative}
    exits = [
        node
        for node in graph
        if network.exit_probability(*node) or node[0] in struck or any(r.negative for r in network.routes_from(*node))
    ]
    alone = successors(network, lambda route: route.to[:1])  # a lone job takes the first station of a list
    can_leave = reachable(exits, reverse(alone))
    trapped = [node for node in graph if node not in can_leave and (node in visited or not network.classes)]
    if not trapped:
        return
    jammed = _jammed(network, trapped, any_route=False)
    if jammed:
        raise InputError(f"the network can deadlock: once {_list(jammed)} are full, no job there can move", "routes")
    raise InputError(
        f"the network never drains: from {_list(name for name, _ in trapped)} no route leads out "
        "(a list counts by its first station). Let the p of some station's routes add up to less than 1",
        "routes",
    )


def _check_open_blocking(network: UncheckedNetwork, visited: set[Node]) -> None:
    if any(route.when_full == "block_after_service" for route in network.routes):
        jammed = _jammed(network, visited, any_route=True)
        if jammed:
            raise InputError(
                f"the network can deadlock: {_list(jammed)} can all be full and blocked on one another. "
                "Use repeat_service or reject on one route of the cycle",
                "routes",
            )


def _jammed(network: UncheckedNetwork, nodes: Collection[Node], any_route: bool) -> list[str]:
    """The largest set of finite stations that, once full, hold one another for ever.

    One block_after_service route into the set can hold a station (`any_route`); repeated service holds it only if
    all its routes stay in the set.
    """

    def holds(route: Route, full: set[str]) -> bool:
        blocks = route.when_full == "block_after_service" if any_route else route.when_full != "reject"
        return blocks and route.origin not in route.to and full.issuperset(route.to)

    rule = any if any_route else all
    full = {name for name, _ in nodes if network.station(name).is_finite}
    while True:
        held = {n[0] for n in nodes if n[0] in full and rule(holds(route, full) for route in network.routes_from(*n))}
        if held == full:
            return sorted(full, key=network.index.__getitem__)
        full = held


def _check_closed(network: UncheckedNetwork, graph: dict[Node, list[Node]], visited: set[Node]) -> None:
    if any(flow.negative for flow in network.flows):
        raise InputError("negative customers would remove the jobs of a closed population", "routes")
    starts = populations(network)
    for node in graph:
        if node in visited and network.exit_probability(*node):
            total = 1 - network.exit_probability(*node)
            cause = f"closed jobs cannot leave: the routes from {_spell(node)} must add up to 1, not {total:.13g}"
            raise InputError(cause, "routes")
        if node not in visited and not network.classes:
            raise InputError(f"no route leads from {_spell(next(iter(starts)))} to {_spell(node)}", "routes")
    backward = reverse(successors(network, lambda route: _possible_destinations(network, route)))
    for start in starts:
        for node in sorted(reachable([start], graph) - reachable([start], backward), key=str):
            raise InputError(f"jobs that reach {_spell(node)} never return to {_spell(start)}", "routes")
    jobs = sum(starts.values())
    room = sum(network.station(name).capacity for name in {name for name, _ in visited})
    key = "classes" if network.classes else "population"
    if jobs > room:
        raise InputError(f"{jobs} jobs do not fit: the stations hold {room} in all", key)
    shared = {name for name, _ in reachable(entries(network), graph)}
    for place, route in enumerate(network.routes):
        taken = route.p and any(
            (route.origin, c) in visited for c in network.class_names if route.job_class in (None, c)
        )
        if taken and route.when_full == "reject" and route.origin not in route.to:
            space = sum(network.station(name).capacity for name in route.to)
            if space < jobs or (shared.intersection(route.to) and space != float("inf")):
                cause = f"{_list(route.to)} can be full, and closed jobs cannot be lost"
                raise InputError(f"{cause}: use repeat_service or block_after_service", "routes", place, "when_full")
    if jobs == room and len(_jammed(network, visited, any_route=False)) == len({name for name, _ in visited}):
        raise InputError(f"the network is deadlocked: {jobs} jobs fill every station", key)
    if not network.classes:
        cycle = _smallest_blocking_cycle(network)
        if cycle and sum(network.station(name).capacity for name in cycle) <= jobs:
            cause = f"the network can deadlock: {jobs} jobs can fill {_list(cycle)}, which then block one another"
            raise InputError(cause, key)


def _possible_destinations(network: UncheckedNetwork, route: Route) -> tuple[str, ...]:
    """An overflow list ends at its first station that always has room."""
    for place, name in enumerate(route.to[:-1] if route.choose == "first_free" else ()):
        if name == route.origin or not network.station(name).is_finite:
            return route.to[: place + 1]
    return route.to


def _smallest_blocking_cycle(network: UncheckedNetwork) -> tuple[str, ...]:
    """The cycle of block_after_service routes that the fewest jobs fill (Dijkstra from each station)."""
    blocks_on: dict[str, list[str]] = {}
    for route in network.routes:
        if route.p and route.when_full == "block_after_service" and len(route.to) == 1 and route.to[0] != route.origin:
            blocks_on.setdefault(route.origin, []).append(route.to[0])
    cycles: list[tuple[float, tuple[str, ...]]] = []
    for start in blocks_on:
        frontier: list[tuple[float, tuple[str, ...]]] = [(network.station(start).capacity, (start,))]
        seen = {start}
        while frontier:
            jobs, path = heapq.heappop(frontier)
            if start in blocks_on.get(path[-1], ()):
                cycles.append((jobs, path))
                break
            for name in blocks_on.get(path[-1], ()):
                if name not in seen:
                    seen.add(name)
                    heapq.heappush(frontier, (jobs + network.station(name).capacity, (*path, name)))
    return min(cycles)[1] if cycles else ()


def _spell(node: Node) -> str:
    return f'"{node[0]}"' + ("" if node[1] is None else f' in class "{node[1]}"')


def _list(names: Iterable[str]) -> str:
    quoted = [f'"{name}"' for name in dict.fromkeys(names)]
    return ", ".join(quoted[:8]) + (f" and {len(quoted) - 8} more" if len(quoted) > 8 else "")
