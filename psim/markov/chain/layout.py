"""What a state of a single-class Markovian network holds, and what can be read from it.

A state is a row of integers: the jobs at each station, then a configuration for each station that has phases or a
crew and for each arrival stream that has phases, then the contents of each waiting line of blocked jobs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags, Numbers
from psim.markov.chain.blocked_jobs import Blocked, TooLargeError, waiting_lines
from psim.markov.chain.crew import Crew, Fact, crew_of
from psim.markov.chain.service_phases import OneProcess, Servers, servers_of
from psim.markov.transitions import Transition, arrivals_of, struck_stations, transitions_of
from psim.model import structure
from psim.model.graphs import reachable
from psim.model.network import Network

States = NDArray[np.int32]
# Stations by number, and the most jobs in all of them together.
Limit = tuple[frozenset[int], int]
# Those of the layout, unless a tagged job has added to their shifts.
Crews = Mapping[int, Crew] | None

MAX_JOBS = 4_000_000
_MAX_CONFIGURATIONS = 200_000


class Layout:
    """`ceilings` cuts infinite stations, by number, off at so many jobs. A job can be tagged at the `followed` ones."""

    def __init__(
        self, network: Network, ceilings: Mapping[int, int] | None = None, followed: Collection[int] = ()
    ) -> None:
        self.network, self.ceilings, self.job_class = network, dict(ceilings or {}), network.class_names[0]
        closed = structure.populations(network)
        self.population = sum(closed.values()) or None
        jobs = self.population or math.inf
        visited = {name for name, _ in reachable([*closed, *structure.entries(network)], structure.successors(network))}
        self.bounds = [
            int(min(self.ceilings.get(i, network.room(station.name)), jobs)) if station.name in visited else 0
            for i, station in enumerate(network.stations)
        ]
        if max(self.population or 0, *self.bounds) > MAX_JOBS:
            raise TooLargeError(f"it can hold over {MAX_JOBS:,} jobs")
        self.servers = [
            int(min(each.servers, bound)) for each, bound in zip(network.stations, self.bounds, strict=True)
        ]
        self.regions: list[Limit] = [
            (frozenset(map(network.index.__getitem__, each.stations)), int(each.capacity))
            for each in network.limiting_regions
        ]
        self.saturated = [each for each in arrivals_of(network) if each.trigger == "saturated"]
        in_regions = {i for stations, _ in self.regions for i in stations}
        self.always_full = {j for source in self.saturated for j in source.to} - in_regions
        self.sources = {each.number: OneProcess(each.law) for each in arrivals_of(network) if each.law}
        self.lines = [line for line in waiting_lines(network, self.servers, self.bounds, jobs) if len(line.orders) > 1]
        self.kinds: dict[int, list[Blocked]] = {}
        for kind in (kind for line in self.lines for kind in line.kinds):
            self.kinds.setdefault(kind.origin, []).append(kind)
        impatient = (each for each in transitions_of(network) if each.trigger == "patience")
        self.patience = {each.origin: each.law for each in impatient if each.law and self.can_delay(each.origin)}
        self.services: dict[int, Servers] = {}
        self.crews: dict[int, Crew] = {}
        for i in range(len(self.bounds)):
            self._add_phases(i, i in followed)
        columns = itertools.count(len(self.bounds))
        self.service_column = {i: next(columns) for i in (*self.services, *self.crews)}
        self.source_column = {a: next(columns) for a in self.sources}
        self.line_columns = [(line, next(columns)) for line in self.lines]
        self.width = next(columns)

    def _add_phases(self, i: int, is_followed: bool) -> None:
        station, bound, patience = self.network.stations[i], self.bounds[i], self.patience.get(i)
        is_plain = not patience or (station.discipline == "fcfs" and OneProcess(patience).phases == 1)
        if is_followed or station.breakdowns or not is_plain:
            law = station.service_time(self.job_class)
            self.crews[i] = crew_of(station, law, patience, bound, len(self.kinds.get(i, ())))
        elif bound and (service := servers_of(station, self.job_class, bound, i in struck_stations(self.network))):
            sizes = itertools.accumulate(map(service.size, range(service.most + 1)))
            if any(size > _MAX_CONFIGURATIONS for size in sizes):
                raise TooLargeError(f'the services at "{station.name}" have too many combinations of phases')
            self.services[i] = service

    def can_delay(self, i: int) -> bool:
        """Whether a job may have to wait for its first start."""
        station = self.network.stations[i]
        can_queue = self.bounds[i] > station.servers and (station.discipline == "fcfs" or i in self.kinds)
        return can_queue or station.breakdowns is not None

    def blocked(self, states: States, station: int) -> NDArray[np.int32]:
        """The blocked servers of a station in each state."""
        held = np.zeros(len(states), dtype=np.int32)
        for line, column in self.line_columns:
            if station in line.held:
                held += line.held[station][states[:, column]]
        return held

    def started(self, station: int, jobs: NDArray[Any], blocked: NDArray[Any] | int) -> NDArray[Any]:
        """How many jobs have a phase in the station's configuration."""
        started: NDArray[Any] = np.maximum(np.minimum(jobs, self.services[station].most) - blocked, 0)
        return started

    def fact(self, states: States, i: int, fact: Fact, crews: Crews = None) -> Numbers:
        """Of a station with a crew."""
        values: Numbers = (crews or self.crews)[i].facts[states[:, self.service_column[i]], fact]
        return values

    def working(self, states: States, i: int, crews: Crews = None) -> Numbers:
        """The servers at work."""
        if i in self.crews:
            return self.fact(states, i, Fact.WORKING, crews)
        working: Numbers = np.minimum(states[:, i], self.servers[i]) - self.blocked(states, i)
        return working

    def waiting(self, states: States, i: int, crews: Crews = None) -> Numbers:
        """The jobs that are neither in service nor blocked."""
        unblocked = states[:, i] - self.blocked(states, i)
        if i in self.crews:
            return unblocked - self.fact(states, i, Fact.SERVED, crews)
        working = self.working(states, i)
        waiting: Numbers = (
            unblocked * (working == 0) if self.network.stations[i].discipline == "ps" else unblocked - working
        )
        return waiting

    def has_server(self, states: States, i: int, crews: Crews = None) -> Flags:
        """Whether a newcomer could start at once."""
        if i in self.crews:
            return self.fact(states, i, Fact.HAS_SERVER, crews) > 0
        station = self.network.stations[i]
        return (states[:, i] if station.discipline == "fcfs" else self.blocked(states, i)) < station.servers

    def destination(self, states: States, way: Transition | Blocked) -> Numbers:
        """The station that takes the job in each row, or -1."""
        chosen = np.full(len(states), -1, dtype=np.int32)
        fewest = np.full(len(states), np.inf)
        for j in way.to:
            jobs, room = states[:, j], np.inf if j == way.origin else self.network.stations[j].capacity
            better = (jobs < room) & (jobs < fewest if way.choice == "shortest" else chosen < 0)
            for stations, capacity in self.regions:
                if j in stations and way.origin not in stations:
                    better &= states[:, sorted(stations)].sum(axis=1) < capacity
            chosen[better], fewest[better] = j, jobs[better]
        return chosen
