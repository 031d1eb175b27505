"""Mean flows and loads, from mean rates alone.

They are exact for a stable network of infinite queues with fixed routes. Elsewhere they describe a fluid: a station
passes on the lesser of what it is offered and what it can serve, and random losses and blocking are left out.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from psim.kernels.array_types import Flags, Floats
from psim.model import structure
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.phases import stationary_phases
from psim.model.saturation import Link, solve_traffic
from psim.model.station import Station
from psim.model.structure import Node

# A load that rounding alone keeps below 1 counts as 1.
CRITICAL_LOAD = 1 - 1e-12

_ROUNDS = 300
_UNDAMPED_ROUNDS = 20
_SUBTRACTION_FREE_UP_TO = 300


@dataclass(frozen=True)
class Flows:
    """The traffic of jobs from outside. `offered` and `served` are (stations, classes), the others (stations,).

    `settled` says whether the iteration of `open_flows` converged.
    """

    offered: Floats
    served: Floats
    negative: Floats
    load: Floats
    settled: bool


@dataclass(frozen=True)
class ClosedChain:
    """Closed jobs that share their routes: `visits` is (stations, classes), and 1 at the first reference."""

    population: int
    visits: Floats
    references: tuple[Node, ...]


def station_loads(network: Network) -> dict[str, float]:
    """The work offered to each station over the most that it can do; 0 for a delay station.

    Where only closed jobs come, it is the asymptotic bound on the utilization, at most 1, and says nothing about
    stability: `unstable_stations` knows the difference.
    """
    loads = open_flows(network).load
    closed = np.zeros(len(loads))
    for chain in closed_chains(network):
        work = chain.visits / peak_rates(network, chain.visits > 0)
        cycle = math.fsum(
            chain.visits[i, r] * _least_time(network.stations[i], network.class_names[r])
            for i, r in np.argwhere(chain.visits).tolist()
        )
        closed += work.sum(axis=1) / max(work.sum(axis=1).max(), cycle / chain.population)
    return dict(zip(network.index, np.where(loads > 0, loads, np.minimum(closed, 1)).tolist(), strict=True))


def unstable_stations(network: Network) -> dict[str, float]:
    """The infinite stations that jobs from outside load to 1 or more, with their loads."""
    loads = zip(network.stations, open_flows(network).load.tolist(), strict=True)
    return {station.name: load for station, load in loads if load >= CRITICAL_LOAD and not station.is_finite}


def describe_overload(station: str, load: float) -> str:
    return f'station "{station}" is unstable: its queue has no limit, and its load is {load:.6g}'


def peak_rate(station: Station, job_class: str | None = None) -> float:
    """The rate at which the station serves one class when its queue is as long as can be."""
    if station.rates is not None:
        return station.rates[int(min(len(station.rates), station.capacity)) - 1]
    law = station.service_time(job_class)
    return min(station.servers, station.capacity) * float(vars(law).get("rate") or 1 / law.mean_time)


def peak_rates(network: Network, visited: Flags) -> Floats:
    """`peak_rate` by (station, class); infinite where not `visited`."""
    rates = np.full(visited.shape, math.inf)
    for i, r in np.argwhere(visited).tolist():
        rates[i, r] = peak_rate(network.stations[i], network.class_names[r])
    return rates


def open_flows(network: Network) -> Flows:
    """Solve the traffic equations of the jobs from outside.

    Negative customers add to a station's service rate, as in Gelenbe's equations. An overflow list fills its stations
    in order, and `shortest` levels their loads. An overloaded station serves its classes in the proportions in which
    they come. These three are found by a damped iteration.
    """
    shape = (len(network.stations), len(network.class_names))
    streams = _streams(network)
    visited = np.zeros(shape, dtype=bool)
    for stream in streams:
        visited.flat[stream.targets] |= not stream.flow.negative
    peak = peak_rates(network, visited)
    negative = _negative_rates(streams, np.zeros(shape))
    passing = 1 / (1 + negative[:, None] / peak)
    for done in range(_ROUNDS):
        limits = peak + negative[:, None]
        offered = _offered(streams, limits, passing)
        load = (offered / limits).sum(axis=1)
        served = offered / np.maximum(load, 1)[:, None] / (1 + negative[:, None] / peak)
        new_passing = np.divide(served, np.minimum(offered, limits), out=passing.copy(), where=offered > 0)
        new_negative = _negative_rates(streams, served)
        change = max(
            _share_out(network, streams, served, limits, load.copy(), 1 if done < _UNDAMPED_ROUNDS else 0.3),
            np.abs(new_passing - passing).max(),
            (np.abs(new_negative - negative) / limits.min(axis=1)).max(),
        )
        if change < 1e-14:
            break
        passing, negative = (passing + new_passing) / 2, (negative + new_negative) / 2
    return Flows(offered, served, negative, load, change < 1e-12)


def closed_chains(network: Network) -> list[ClosedChain]:
    """The visit ratios of each set of closed classes that turn into one another. A list shares its jobs evenly."""
    starts = structure.populations(network)
    chains: list[ClosedChain] = []
    for start, (_, reached) in zip(starts, structure.closed_reach(network), strict=True):
        if any(start in chain.references for chain in chains):
            continue
        nodes = [start, *sorted(reached - {start}, key=str)]
        place = {node: number for number, node in enumerate(nodes)}
        links = [
            (place[node], place[name, route.becomes or node[1]], route.p / len(route.to))
            for node in nodes
            for route in network.routes_from(*node)
            for name in route.to
        ]
        visits = np.zeros((len(network.stations), len(network.class_names)))
        visits.flat[[_number(network, node) for node in nodes]] = _visit_ratios(len(nodes), links)
        references = tuple(node for node in starts if node in place)
        chains.append(ClosedChain(sum(starts[node] for node in references), visits, references))
    return chains


def _visit_ratios(size: int, links: list[Link]) -> Floats:
    """Visits to each node between two visits to node 0."""
    if size > _SUBTRACTION_FREE_UP_TO:
        return solve_traffic([1.0] + [0.0] * (size - 1), [math.inf] * size, [link for link in links if link[1]])
    routing = np.zeros((size, size))
    for origin, target, share in links:
        routing[origin, target] += share
    law = stationary_phases(routing)
    return law / float(law[0])


@dataclass
class _Stream:
    """An arrival (origin -1, `weight` its rate) or a route of one class (`weight` its p), between numbered nodes."""

    flow: Arrival | Route
    origin: int
    weight: float
    targets: list[int]
    shares: list[float]

    def rate(self, served: Floats) -> float:
        return self.weight * (float(served.flat[self.origin]) if self.origin >= 0 else 1.0)


def _number(network: Network, node: Node) -> int:
    return network.index[node[0]] * len(network.class_names) + network.class_names.index(node[1])


def _streams(network: Network) -> list[_Stream]:
    def stream(flow: Arrival | Route, origin: int, weight: float, job_class: str | None) -> _Stream:
        targets = [_number(network, (name, job_class)) for name in flow.to]
        return _Stream(flow, origin, weight, targets, [1.0] + [0.0] * (len(targets) - 1))

    streams = [stream(flow, -1, flow.mean_rate, network.class_of(flow)) for flow in network.arrivals]
    for node in sorted(structure.open_nodes(network) if streams else (), key=lambda node: _number(network, node)):
        origin = _number(network, node)
        streams += [stream(route, origin, route.p, route.becomes or node[1]) for route in network.routes_from(*node)]
    return streams


def _offered(streams: list[_Stream], limits: Floats, passing: Floats) -> Floats:
    external, links, passed = [0.0] * limits.size, [], passing.ravel().tolist()
    for stream in streams:
        for target, share in zip(stream.targets, stream.shares, strict=True) if not stream.flow.negative else ():
            if stream.origin < 0:
                external[target] += stream.weight * share
            else:
                links.append((stream.origin, target, stream.weight * share * passed[stream.origin]))
    return solve_traffic(external, limits.ravel().tolist(), links).reshape(limits.shape)


def _negative_rates(streams: list[_Stream], served: Floats) -> Floats:
    rates = np.zeros(len(served))
    for stream in streams:
        if stream.flow.negative:
            rates[stream.targets[0] // served.shape[1]] += stream.rate(served)
    return rates


def _share_out(
    network: Network, streams: list[_Stream], served: Floats, limits: Floats, load: Floats, step: float
) -> float:
    """Move each list's shares a `step` toward what suits the others. Returns the largest change of a share."""
    change = 0.0
    for stream in streams:
        if len(stream.targets) == 1 or not (rate := stream.rate(served)):
            continue
        stations = np.array(stream.targets) // limits.shape[1]
        speeds = np.minimum(limits.flat[stream.targets], 1e200 * rate) / rate
        others = np.maximum(load[stations] - stream.shares / speeds, 0)
        if stream.flow.choose == "shortest":
            order = np.argsort(others)
            level = ((1 + np.cumsum((others * speeds)[order])) / np.cumsum(speeds[order])).min()
            shares = np.maximum(level - others, 0) * speeds
        else:
            room = np.where([network.stations[i].is_finite for i in stations], np.maximum(1 - others, 0) * speeds, 1)
            shares = np.diff(np.minimum(np.cumsum(room[:-1]), 1), prepend=0, append=1)
        change = max(change, np.abs(shares - stream.shares).max())
        shares = step * shares + (1 - step) * np.array(stream.shares)
        stream.shares, load[stations] = shares.tolist(), others + shares / speeds
    return change


def _least_time(station: Station, job_class: str | None) -> float:
    """The least mean time of a visit, whatever the queue."""
    if station.rates is not None:
        return min(jobs / rate for jobs, rate in enumerate(station.rates, start=1))
    return station.service_time(job_class).mean_time
