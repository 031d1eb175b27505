"""What is known of each station before any step: how full it can get, what can befall it, and so the state it needs."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Literal

from psim.coupled.phases import phase_count
from psim.markov.transitions import OUTSIDE, Transition, transitions_of
from psim.model import structure
from psim.model.distributions import Distribution, MarkovianArrivalProcess
from psim.model.graphs import reachable
from psim.model.network import Network
from psim.model.station import Station

# The state beside the number of jobs: none, one phase, the jobs in each phase, every job's own, or every server's own.
Form = Literal["count", "single", "pool", "stack", "crew"]


@dataclass(frozen=True)
class Site:
    """It holds `bound` jobs at most, which may be infinite. `blocking` lists its routes that can hold a server."""

    number: int
    station: Station
    law: Distribution
    patience: Distribution | None
    bound: float
    blocking: tuple[Transition, ...]
    is_struck: bool
    is_always_full: bool

    @property
    def servers(self) -> float:
        """The most that are in use at once."""
        return min(self.station.servers, self.bound)

    @functools.cached_property
    def has_phases(self) -> bool:
        return self.bound > 0 and phase_count(self.law) > 1

    @property
    def is_process(self) -> bool:
        """Whether each server keeps a phase from one job to the next."""
        return self.has_phases and isinstance(self.law, MarkovianArrivalProcess) and self.station.servers < math.inf

    @property
    def can_stall(self) -> bool:
        """Whether a server can be blocked or down."""
        return bool(self.blocking or self.station.breakdowns)

    @property
    def in_turn(self) -> bool:
        """Whether a job that finds the servers at work waits for one."""
        return self.station.discipline == "fcfs" or self.bound <= 1

    @property
    def can_wait(self) -> bool:
        """Whether a job can be there without having started."""
        crowded = self.bound > self.station.servers and (self.in_turn or bool(self.blocking))
        return self.bound > 0 and (crowded or self.station.breakdowns is not None)

    @property
    def is_impatient(self) -> bool:
        return self.patience is not None and self.can_wait

    @property
    def most_impatient(self) -> float:
        """The most jobs whose patience runs at once."""
        if not self.is_impatient:
            return 0
        return self.bound if self.station.breakdowns or not self.in_turn else self.bound - self.servers

    @functools.cached_property
    def has_aging_servers(self) -> bool:
        """Whether up or down times have phases."""
        breakdowns = self.station.breakdowns
        return breakdowns is not None and phase_count(breakdowns.up) + phase_count(breakdowns.down) > 2

    @property
    def tells_servers_apart(self) -> bool:
        breakdowns = self.station.breakdowns
        fails_blocked = breakdowns is not None and breakdowns.when == "always" and bool(self.blocking)
        interrupts_phases = breakdowns is not None and self.has_phases and self.in_turn
        differ = self.is_process or self.has_aging_servers or fails_blocked or interrupts_phases
        return self.station.servers > 1 and differ

    @property
    def orders_jobs(self) -> bool:
        """Whether it matters under `lcfs_pr` which job is where: the oldest is preempted, or removed."""
        loses_one = self.bound > self.station.servers or self.station.breakdowns is not None or self.is_struck
        is_stack = self.station.discipline == "lcfs_pr" and not self.in_turn
        return is_stack and loses_one and (self.has_phases or self.is_impatient)

    @property
    def form(self) -> Form:
        if self.tells_servers_apart:
            return "crew"
        if self.orders_jobs:
            return "stack"
        return "count" if not self.has_phases else "single" if self.servers <= 1 and self.in_turn else "pool"


@functools.lru_cache(maxsize=64)
def sites_of(network: Network) -> tuple[Site, ...]:
    transitions, job_class = transitions_of(network), network.class_names[0]
    visited = _visited(network)
    struck = {each.to[0] for each in transitions if each.effect == "remove"}
    refilled = {j for each in transitions if each.trigger == "saturated" for j in each.to}
    blocking: dict[int, list[Transition]] = {}
    for each in transitions:
        if each.effect == "block_after_service" and each.origin in visited and can_be_refused(network, each):
            blocking.setdefault(each.origin, []).append(each)
    return tuple(
        Site(
            i,
            station,
            station.service_time(job_class),
            station.patience_of(job_class),
            min(network.room(station.name), population_of(network)) if i in visited else 0,
            tuple(blocking.get(i, ())),
            i in struck,
            i in refilled and not network.regions_entered(station.name),
        )
        for i, station in enumerate(network.stations)
    )


def _visited(network: Network) -> set[int]:
    """An overflow list ends at its first station that always has room."""
    onward = {OUTSIDE: [network.index[name] for name, _ in structure.populations(network)]}
    for each in transitions_of(network):
        for j in each.to if each.effect != "remove" else ():
            onward.setdefault(each.origin, []).append(j)
            if each.choice == "first_free" and not limits_on(network, each.origin, j):
                break
    return reachable([OUTSIDE], onward)


def population_of(network: Network) -> float:
    """Infinite for an open network."""
    return sum(structure.populations(network).values()) or math.inf


def limits_on(network: Network, origin: int, destination: int) -> list[tuple[tuple[int, ...], float]]:
    """The stations and capacity of all that can be too full for a job on this way: the destination, and regions."""
    if origin == destination:
        return []
    station, name = network.stations[destination], None if origin == OUTSIDE else network.stations[origin].name
    regions = network.regions_entered(station.name, name)
    found = [(tuple(map(network.index.__getitem__, each.stations)), each.capacity) for each in regions]
    jobs = population_of(network)
    return [each for each in [((destination,), station.capacity), *found] if each[1] < jobs]


def can_be_refused(network: Network, transition: Transition) -> bool:
    joins = bool(transition.to) and transition.effect != "remove"
    return joins and all(limits_on(network, transition.origin, j) for j in transition.to)
