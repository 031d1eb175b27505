"""Checks that a network can run for ever: it drains if open, keeps its jobs if closed, and does not deadlock."""

from __future__ import annotations

from psim.errors import InputError
from psim.model import closed_jobs, deadlocks, forks, instants
from psim.model.flows import Route
from psim.model.graphs import reachable, reverse
from psim.model.spelling import spell_names, spell_node
from psim.model.structure import Node, entries, successors
from psim.model.unchecked import UncheckedNetwork


def check(network: UncheckedNetwork) -> None:
    graph = successors(network)
    open_nodes = reachable(entries(network), graph)
    closed_nodes = reachable(network.starts, graph)
    for name, job_class in sorted(open_nodes | closed_nodes, key=str) if network.classes else ():
        station = network.station(name)
        if station.by_class is not None and job_class not in station.by_class:
            key = "rate" if station.rate else "service"
            raise InputError(f'class "{job_class}" visits this station but has no {key} here', "stations", name, key)
    for node in sorted(open_nodes & closed_nodes, key=str):
        cause = f"both arriving and closed jobs reach {spell_node(node)}; keep them in separate classes"
        raise InputError(cause, "routes")
    forks.forks_of(network)
    if closed_nodes:
        closed_jobs.check(network, graph, closed_nodes)
    if open_nodes:
        _check_drains(network, graph, open_nodes)
        deadlocks.check_open(network, open_nodes)
    instants.check(network, open_nodes | closed_nodes)
    deadlocks.check_always_full(network, open_nodes | closed_nodes)


def _check_drains(network: UncheckedNetwork, graph: dict[Node, list[Node]], visited: set[Node]) -> None:
    """If a lone job can leave from everywhere, the empty state is reachable from every state. It never has to wait,
    so patience is no way out.

    Stations that nothing enters are held to this too: their trapped jobs would be a second closed class of states.
    """
    struck = {arrival.to[0] for arrival in network.arrivals if arrival.negative}
    exits = [
        node
        for node in graph
        if network.exit_probability(*node) or node[0] in struck or any(r.negative for r in network.routes_from(*node))
    ]
    can_leave = reachable(exits, reverse(successors(network, _taken_alone)))
    trapped = [node for node in graph if node not in can_leave and (node in visited or not network.classes)]
    if not trapped:
        return
    if jammed := deadlocks.jammed(network, trapped, any_route=False):
        cause = f"the network can deadlock: once {spell_names(jammed)} are full, no job there can move"
        raise InputError(cause, "routes")
    raise InputError(
        f"the network never drains: from {spell_names(name for name, _ in trapped)} no route leads out (a list that is "
        "tried in order counts by its first station). Let the p of some station's routes add up to less than 1",
        "routes",
    )


def _taken_alone(route: Route) -> tuple[str, ...]:
    return route.to if route.choose in ("round_robin", "all") or route.ties == "random" else route.to[:1]
