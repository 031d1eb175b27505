"""Every flow of a network to within an order of magnitude, the rare ones included.

No estimate depends on these numbers: they only say what to look out for.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psim.causes.clusters import Link
from psim.kernels.array_types import Flags, Floats, Integers
from psim.model import structure
from psim.model.flows import Arrival, Route
from psim.model.fluid import open_flows
from psim.model.graphs import reachable
from psim.model.limits import availability, sheds, stations_behind_a_line
from psim.model.network import Network
from psim.model.station import Station
from psim.model.structure import Node, can_refuse
from psim.model.tasks import Place, open_places, places_from

OUTSIDE = -1
ROOMY = 1e9  # stands in for no limit
_INSTANT = 1e-9  # of the shortest other time; it stands in for no time


class Queues(NamedTuple):
    """By station. `peak` is the most jobs that it clears in a unit of time; `servers` need not be whole."""

    offered: Floats
    peak: Floats
    servers: Floats
    room: Floats
    p_wait: Floats
    p_full: Floats

    @property
    def load(self) -> Floats:
        return self.offered / self.peak

    @property
    def has_spare_server(self) -> Flags:
        """Whether the others keep up while one is held."""
        return self.load < 1 - 1 / self.servers


class Way(NamedTuple):
    """An arrival or a route of one class, from a node or `OUTSIDE`, at this rate or probability.

    So many `parts` make one job at a join.
    """

    flow: Arrival | Route
    origin: int
    weight: float
    targets: list[int]
    is_closed: bool
    parts: int = 1


@dataclass(frozen=True, eq=False)
class Sketch:
    """`station`, `flow` (of jobs that get in), `time` (of a service, with its repairs) and `tasks` (the most that make
    a job) are by node. `chains` are the closed ones."""

    network: Network
    nodes: list[Node]
    station: Integers
    flow: Floats
    time: Floats
    ways: list[Way]
    links: list[Link]
    chains: list[tuple[int, list[int]]]
    queues: Queues
    tasks: Floats

    @property
    def arrival_rate(self) -> float:
        """Of the jobs from outside, those of saturated sources included."""
        return math.fsum(way.weight for way in self.ways if way.origin == OUTSIDE and not way.flow.negative)

    @functools.cached_property
    def longest_queues(self) -> Floats:
        """The room of each station, or about as many jobs as stay there if all of them abandon in the end."""
        patience = np.zeros(len(self.network.stations))
        for (name, job_class), i in zip(self.nodes, self.station.tolist(), strict=True):
            station = self.network.stations[i]
            law = station.patience_of(job_class) if sheds(station, job_class) else None
            is_lined = self.queues.room[i] > self.network.room(name)
            patience[i] = max(patience[i], math.inf if law is None or is_lined else law.mean_time)
        longest, sheds_all = self.queues.room.copy(), (patience > 0) & (patience < math.inf)
        staying = self.queues.servers[sheds_all] + 1 + self.queues.offered[sheds_all] * patience[sheds_all]
        longest[sheds_all] = np.minimum(longest[sheds_all], staying)
        return longest

    def total(self, by_node: Floats) -> Floats:
        """For each station."""
        return np.bincount(self.station, by_node, len(self.network.stations)).astype(float)


def outline_of(network: Network) -> Sketch:
    """The nodes, times and ways, before any flow is known."""
    graph, starts = structure.successors(network), structure.populations(network)
    visited = reachable([*structure.entries(network), *starts], graph)
    nodes = [node for node in graph if node in visited]
    number = {node: place for place, node in enumerate(nodes)}
    chains: list[tuple[int, list[int]]] = []
    for start in starts:
        if not any(number[start] in members for _, members in chains):
            own = reachable([start], graph)
            members = [number[start], *sorted(number[node] for node in own - {start})]
            chains.append((sum(jobs for node, jobs in starts.items() if node in own), members))
    station = np.array([network.index[name] for name, _ in nodes], np.intp)
    time = np.array([_time(network.station(name), job_class) for name, job_class in nodes])
    time[time == 0] = _INSTANT * min(time[time > 0], default=1 / (network.arrival_rate or 1.0))
    widths = _widths(network)
    tasks = np.array([float(math.prod(widths.get(node, ()))) for node in nodes])
    room, inside = _room(network, station, chains, tasks)
    servers, idle = np.minimum([_servers(each) for each in network.stations], inside), np.zeros(len(room))
    queues = Queues(idle, servers, servers, room, idle, idle)
    ways = _ways(network, number, {node for _, members in chains for node in members}, widths)
    return Sketch(network, nodes, station, np.ones(len(nodes)), time, ways, [], chains, queues, tasks)


def _time(station: Station, job_class: str | None) -> float:
    time = 1 / station.rates[0] if station.rates else station.service_time(job_class).mean_time
    return time / availability(station)


def _widths(network: Network) -> dict[Node, tuple[int, ...]]:
    """Of the forks that lead to each node, by the widest way."""
    if not any(flow.forks for flow in network.flows):
        return {}
    places = open_places(network) | places_from(network, (Place(*node) for node in structure.populations(network)))
    return {place.node: place.widths for place in sorted(places, key=lambda place: (place.tasks, place.widths))}


def _servers(station: Station) -> float:
    """With `rates`, as many as would give its best rate."""
    if station.rates:
        return max(station.rates[: int(min(station.capacity, len(station.rates)))]) / station.rates[0]
    return station.servers


def _room(
    network: Network, station: Integers, chains: list[tuple[int, list[int]]], tasks: Floats
) -> tuple[Floats, Floats]:
    """The most jobs at each station: with those that wait outside its region, and without."""
    widest = np.ones(len(network.stations))
    np.maximum.at(widest, station, tasks)
    most, is_open = np.zeros(len(network.stations)), np.ones(len(station), bool)
    for jobs, members in chains:
        most[station[members]] += jobs
        is_open[members] = False
    most *= widest
    most[station[is_open]] = ROOMY
    room = np.clip([float(each.capacity) for each in network.stations], 1, np.maximum(most, 1))
    inside, lined = room.copy(), stations_behind_a_line(network)
    for region in network.limiting_regions:
        own = [network.index[name] for name in region.stations]
        inside[own] = np.minimum(inside[own], region.capacity * widest[own])
    return np.where([name in lined and not can_refuse(network, name) for name in network.index], room, inside), inside


def _ways(
    network: Network, number: dict[Node, int], closed: set[int], widths: dict[Node, tuple[int, ...]]
) -> list[Way]:
    def way(flow: Arrival | Route, origin: int, weight: float, job_class: str | None, parts: int = 1) -> Way:
        targets = [] if flow.negative else [number[name, job_class] for name in flow.to]
        return Way(flow, origin, weight, targets, origin in closed, len(flow.to) if flow.forks else parts)

    supplied = open_flows(network).supplied if any(each.is_saturated for each in network.arrivals) else {}
    ways = []
    for each in network.arrivals:
        whole = way(each, OUTSIDE, supplied.get((each.name, each.to[0]), each.job_rate), network.class_of(each))
        if each.is_saturated and not each.forks:
            pairs = zip(each.to, whole.targets, strict=True)
            ways += [whole._replace(weight=supplied[each.name, name], targets=[target]) for name, target in pairs]
        else:
            ways.append(whole)
    for node, origin in number.items():
        parts = (1, *widths.get(node, ()))[-1]
        ways += [way(route, origin, route.p, route.becomes or node[1], parts) for route in network.routes_from(*node)]
    return ways
