"""An open network with exponential services, by station numbers and apart from its capacities.

Networks with equal `Dynamics` have the same events, so one pass of a kernel serves them all.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

from psim.markov.events.arrival_clocks import Clock, clocks_of
from psim.markov.events.dominating import enough_servers
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station

OUTSIDE = -1


class Flow(NamedTuple):
    """One way for a job to move. `weight` is a rate if `origin` is `OUTSIDE`, and else a share of the services.

    Without `destinations` the job leaves the network. If it finds no room it stays (`blocks`) or is lost. A `negative`
    job leaves too, and removes one at its destination. With a `clock`, `weight` is the rate of its ticks, and the phase
    of its stream stands in the state at `phase_row`, after the stations.
    """

    origin: int
    weight: float
    destinations: tuple[int, ...] = ()
    shortest: bool = False
    blocks: bool = False
    negative: bool = False
    clock: Clock | None = None
    phase_row: int = 0

    @property
    def is_loop(self) -> bool:
        """Whether the job always comes straight back, which changes nothing."""
        return self.destinations == (self.origin,) and not self.negative

    @property
    def receivers(self) -> tuple[int, ...]:
        """The stations that it can add a job to."""
        return () if self.negative else self.destinations

    @property
    def mean_weight(self) -> float:
        return self.clock.mean_rate if self.clock else self.weight


class Speed(NamedTuple):
    """How a station loses jobs. Its service rate changes up to `levels` jobs, and no further.

    The rate is `rates[jobs - 1]`, or without `rates`, `rate` for each job. Negative Poisson arrivals come at
    `removal_rate`. An `endless` station has no limit on servers or jobs; its `levels` are more than it ever uses.
    """

    levels: int
    rate: float
    rates: tuple[float, ...]
    servers: float
    removal_rate: float
    finite: bool
    endless: bool = False

    def increments(self) -> list[float]:
        """What the first, second, .. job adds to the lowest service rate that any longer queue has."""
        if not self.rates:
            return [self.rate] * self.levels
        floors = list(itertools.accumulate(reversed(self.rates), min))[::-1]
        return [after - before for before, after in zip((0.0, *floors), floors, strict=False)]

    def bands(self) -> list[tuple[int, int, float]]:
        """The rest of `rates` that decrease, as (low, high, rate): that much more with over low, up to high jobs."""
        bands = []
        layers: list[tuple[int, float]] = []  # where each began, and the rate below it
        height = 0.0
        for before, rate in enumerate(self.rates):
            if rate > height:
                layers.append((before, height))
            while rate < height:
                low, below = layers.pop() if layers[-1][1] >= rate else layers[-1]
                bands.append((low, before, height - max(below, rate)))
                height = max(below, rate)
            height = rate
        return bands

    @property
    def final_rate(self) -> float:
        """The service rate of a long queue."""
        return self.rates[-1] if self.rates else math.inf if self.endless else self.rate * self.levels

    @property
    def surplus_rate(self) -> float:
        return sum(rate for _, _, rate in self.bands())


class Dynamics(NamedTuple):
    """`phases` counts the phases of each stream that has any. Events keep states in order if it `is_monotone`."""

    speeds: tuple[Speed, ...]
    flows: tuple[Flow, ...]
    phases: tuple[int, ...]
    is_monotone: bool

    @property
    def is_plain(self) -> bool:
        """Whether the vector kernels can walk it."""
        return self.is_monotone and not self.phases


@functools.lru_cache(maxsize=64)
def dynamics_of(network: Network) -> Dynamics:
    """For a network with no `psim.perfect.obstacles.event_obstacle`."""
    removals = dict.fromkeys(network.index, 0.0)
    flows, phases = [], list[int]()
    for arrival in network.arrivals:
        if arrival.interarrival is not None:
            bringing, *others = clocks_of(arrival.interarrival)
            row = len(network.stations) + len(phases)
            flows.append(_flow(network, OUTSIDE, bringing.rate, arrival)._replace(clock=bringing, phase_row=row))
            flows += [Flow(OUTSIDE, clock.rate, clock=clock, phase_row=row) for clock in others]
            phases.append(len(bringing.law))
        elif arrival.negative:
            removals[arrival.to[0]] += arrival.mean_rate
        else:
            flows.append(_flow(network, OUTSIDE, arrival.mean_rate, arrival))
    is_monotone = True
    for origin, station in enumerate(network.stations):
        for route in network.routes_from(station.name):
            flows.append(_flow(network, origin, route.p, route, blocks=route.when_full == "repeat_service"))
            is_monotone &= not route.negative
        if leaving := network.exit_probability(station.name):
            flows.append(Flow(origin, leaving))
    speeds = tuple(_speed(station, removals[station.name]) for station in network.stations)
    is_monotone &= not any(speed.rates and speed.bands() for speed in speeds)
    found = Dynamics(speeds, tuple(flows), tuple(phases), is_monotone)
    if any(speed.endless for speed in speeds):
        sized = (s._replace(levels=enough_servers(found, i)) if s.endless else s for i, s in enumerate(speeds))
        return found._replace(speeds=tuple(sized))
    return found


def _flow(network: Network, origin: int, weight: float, given: Arrival | Route, blocks: bool = False) -> Flow:
    destinations = tuple(network.index[name] for name in given.to)
    shortest = given.choose == "shortest" and len(destinations) > 1
    with_room = [
        place for place, each in enumerate(destinations) if each == origin or not network.stations[each].is_finite
    ]
    if with_room and not shortest:
        destinations = destinations[: with_room[0] + 1]
    return Flow(origin, weight, destinations, shortest, blocks and origin not in destinations, given.negative)


def _speed(station: Station, removal_rate: float) -> Speed:
    most = min(station.capacity, len(station.rates) if station.rates else station.servers)
    levels = 0 if most == math.inf else int(most)
    servers = 1 if station.servers == math.inf else station.servers  # a delay station reports the number at work
    rates = (station.rates or ())[:levels]
    return Speed(levels, station.total_rate(1), rates, servers, removal_rate, station.is_finite, most == math.inf)
