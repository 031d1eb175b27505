"""The networks that the quadratic reduction covers, and their rates as arrays."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psim.kernels.array_types import Flags, Floats, Integers
from psim.model.features import unknown_feature
from psim.model.network import Network
from psim.model.phases import stationary_phases
from psim.model.station import Station
from psim.model.structure import visited_nodes

MAX_STATIONS = 100
MAX_PHASES = 50


def objection(network: Network) -> str | None:
    """Why the network is outside the class, or None."""
    if reason := unknown_feature(network):
        return reason
    if network.population is None:
        return "it needs a closed network without classes, given by `population`"
    if len(visited_nodes(network)) < len(network.stations):
        return f'jobs leave "{network.stations[0].name}" for good, and it needs every station to be visited again'
    if len(network.stations) > MAX_STATIONS:
        return f"{len(network.stations):,} stations are over its limit of {MAX_STATIONS}"
    for station in network.stations:
        if reason := _station_objection(station):
            return f'station "{station.name}" {reason}'
    for route in network.routes:
        if route.p and len(route.to) > 1:
            return f'a route from "{route.origin}" has a list of destinations, and it needs single ones'
    finite = finite_stations(network)
    if finite and sum(station.capacity for station in network.stations) == network.population:
        return "the jobs fill every station, so none can ever move to another"
    if len(finite) > 1 and blocking_stations(network):
        names = ", ".join(f'"{network.stations[place].name}"' for place in finite[:8])
        return (
            f"with block_after_service only one station may have a capacity below the population, and {len(finite)} "
            f"have ({names}). With repeat_service on every route, any number may"
        )
    return None


def _station_objection(station: Station) -> str | None:
    if station.servers != 1 or station.rates is not None:
        return "has several servers or load-dependent rates, and it needs single servers"
    matrices = station.service_time().as_map()
    if matrices is None:
        return f"has {station.service_time().dist} service, and it needs exponential, phase-type or MAP service"
    if len(matrices[0]) > MAX_PHASES:
        return f"has {len(matrices[0])} service phases, over its limit of {MAX_PHASES}"
    if station.discipline != "fcfs" and not station.is_exponential:
        return f"has discipline {station.discipline}, and it needs fcfs unless service is exponential"
    return None


def finite_stations(network: Network) -> list[int]:
    """The stations that can turn a job away. One that has room for the whole population never does."""
    return [place for place, station in enumerate(network.stations) if station.capacity < (network.population or 0)]


def blocking_stations(network: Network) -> list[int]:
    """The stations whose server can be held by block_after_service."""
    finite = {network.stations[place].name for place in finite_stations(network)}
    routes = (route for route in network.routes if route.p and route.when_full == "block_after_service")
    return sorted({network.index[route.origin] for route in routes if route.to[0] in finite - {route.origin}})


@dataclass(frozen=True)
class Queues:
    """A covered network. Arrays are indexed by station, then by phase or destination; missing phases have rate 0.

    `room` is the capacity, or the population if that is less. `phase_rates` is D0 + D1 without its diagonal, and
    `completing` is D1. `routing` leaves out the routes from a station to itself.
    `holding` is the share of a station's jobs that block after service if the station `blocker` is full; `blocker` is
    -1 if no job ever does.
    """

    population: int
    room: Integers
    phases: Integers
    phase_rates: Floats
    completing: Floats
    mean_service: Floats
    routing: Floats
    holding: Floats
    blocker: int

    @classmethod
    def of(cls, network: Network) -> Queues:
        population, count = network.population or 0, len(network.stations)
        maps = [matrices for station in network.stations if (matrices := station.service_time().as_map()) is not None]
        phases = np.array([len(d0) for d0, _ in maps])
        phase_rates, completing = np.zeros((2, count, phases.max(), phases.max()))
        for place, (d0, d1) in enumerate(maps):
            phase_rates[place, : len(d0), : len(d0)] = (d0 + d1) * (1 - np.eye(len(d0)))
            completing[place, : len(d0), : len(d0)] = d1
        blocker = finite_stations(network)[0] if blocking_stations(network) else -1
        routing, holding = np.zeros((count, count)), np.zeros(count)
        for route in (route for route in network.routes if route.p):
            origin, destination = network.index[route.origin], network.index[route.to[0]]
            routing[origin, destination] += route.p
            if route.when_full == "block_after_service" and origin != destination == blocker:
                holding[origin] += route.p
        np.fill_diagonal(routing, 0)
        room = np.array([min(station.capacity, population) for station in network.stations], dtype=np.int64)
        means = np.array([1 / (stationary_phases(d0 + d1) @ d1.sum(axis=1)) for d0, d1 in maps])
        return cls(population, room, phases, phase_rates, completing, means, routing, holding, blocker)

    @property
    def count(self) -> int:
        return len(self.room)

    @property
    def repeating(self) -> Floats:
        """The part of `routing` that is served again when the destination is full."""
        held = np.outer(self.holding, np.arange(self.count) == self.blocker)
        return np.where(self.room < self.population, self.routing - held, 0.0)

    @property
    def stopping(self) -> Flags:
        """The routes whose flow stops at a full destination without a context to tell of it."""
        return np.asarray((self.repeating > 0) & (self.blocker < 0))

    @property
    def completion_rate(self) -> Floats:
        """By station and phase."""
        return np.asarray(self.completing.sum(axis=2))

    @property
    def spread(self) -> float:
        """The fastest rate of a phase change or a route, over the slowest at which a phase or a station is left."""
        leaving = np.append(self.phase_rates.sum(axis=2), self.routing.sum(axis=1) / self.mean_service)
        return float(max(leaving.max(), self.completion_rate.max()) / leaving[leaving > 0].min(initial=np.inf))
