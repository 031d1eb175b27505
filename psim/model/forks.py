"""Where the tasks of each fork meet again.

A task travels as a job does. It ends at the first station with `join` that it reaches, where the job or task that was
forked goes on once all its tasks have ended. The tasks of a fork all reach one join in one class, or none reaches any.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

from psim.errors import InputError
from psim.model import structure
from psim.model.flows import Arrival, Route
from psim.model.graphs import reachable
from psim.model.spelling import spell_node
from psim.model.structure import Node
from psim.model.unchecked import UncheckedNetwork

_DEEPEST = 50


class Fork(NamedTuple):
    """A flow with `choose: all`, for the class in which its tasks start.

    `join` is None if they leave the network. `branches` are the nodes that they visit on the way, but for the
    branches of the forks within.
    """

    flow: Arrival | Route
    job_class: str | None
    join: Node | None
    branches: frozenset[Node]


def forks_of(network: UncheckedNetwork) -> list[Fork]:
    """The forks that jobs can reach, each after those within it. Raise `InputError` if tasks cannot meet."""
    return list(_Walk(network).found.values())


def most_tasks(network: UncheckedNetwork, stations: Collection[str]) -> int:
    """The most places that one job can hold in these stations at once, with all its tasks."""
    walk = _Walk(network)
    widths: dict[Fork, int] = {}
    for fork in walk.found.values():
        widths[fork] = fork.join is not None and fork.join[0] in stations
        for name in fork.flow.to:
            _, served, inner = walk.follow([(name, fork.job_class)])
            widths[fork] += max([any(node[0] in stations for node in served), *(widths[each] for each in inner)])
    return max([1, *widths.values()])


class _Walk:
    def __init__(self, network: UncheckedNetwork) -> None:
        self.network = network
        self.found: dict[tuple[Arrival | Route, str | None], Fork] = {}
        self._open: list[tuple[Arrival | Route, str | None]] = []
        if network.has_forks:
            for arrival in network.arrivals:
                if arrival.forks:
                    self.fork(arrival, network.class_of(arrival))
            visited = reachable([*structure.entries(network), *network.starts], structure.successors(network))
            for name, job_class in sorted(visited, key=str):
                for route in network.routes_from(name, job_class):
                    if route.forks:
                        self.fork(route, route.becomes or job_class)

    def fork(self, flow: Arrival | Route, job_class: str | None) -> Fork:
        key = flow, job_class
        if key in self._open:
            cause = "its tasks can come back to this fork before they join, and multiply without end"
            raise self._error(flow, f"{cause}: lead them all to one station with join: true")
        if len(self._open) == _DEEPEST:
            raise self._error(flow, f"forks may lie {_DEEPEST} deep within one another")
        if key not in self.found:
            self._open.append(key)
            ends, branches, _ = self.follow((name, job_class) for name in flow.to)
            self._open.pop()
            if len(ends) > 1:
                first, second, *_ = sorted(map(_spell, ends))
                raise self._error(flow, f"its tasks must all end alike, but some {first} and some {second}")
            self.found[key] = Fork(flow, job_class, next(iter(ends), None), frozenset(branches))
        return self.found[key]

    def follow(self, starts: Iterable[Node]) -> tuple[set[Node | None], set[Node], list[Fork]]:
        """The ends that tasks can come to, the nodes at which they are served before, and the forks on their way."""
        inner: list[Fork] = []
        ends: set[Node | None] = set()
        served: set[Node] = set()
        pending = [(node, False) for node in starts]  # and whether the task has just been put together there
        while pending:
            node, is_joined = pending.pop()
            if self.network.station(node[0]).join and not is_joined:
                ends.add(node)
            elif node not in served:
                served.add(node)
                if self.network.exit_probability(*node):
                    ends.add(None)
                for route in self.network.routes_from(*node):
                    job_class = route.becomes or node[1]
                    if not (route.forks or route.negative):
                        pending += [((name, job_class), False) for name in route.to]
                        continue
                    inner += [self.fork(route, job_class)] if route.forks else []
                    if route.forks and (join := inner[-1].join):
                        pending.append((join, True))
                    else:
                        ends.add(None)
        return ends, served, inner

    def _error(self, flow: Arrival | Route, cause: str) -> InputError:
        return InputError(cause, *self.network.key_of(flow), "choose")


def _spell(end: Node | None) -> str:
    return "leave the network" if end is None else f"reach the join {spell_node(end)}"
