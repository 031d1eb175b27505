"""The ways in which jobs move in a network whose state is its queue lengths and the phases of its arrivals.

The items of a state are the stations, and then one for each stream with phases. That is the origin of its jobs.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station
from psim.perfect.obstacles import service_obstacle

# A change of phase is forced if it has under this share of the rate of its stream's busiest phase.
SELDOM = 2.0**-10


class Move(NamedTuple):
    """A way for a job to go. `weight` is a rate if `origin` is None, and else a share of the origin's rate."""

    origin: int | None
    weight: float
    to: tuple[int, ...] = ()
    shortest: bool = False
    repeats: bool = False
    negative: bool = False

    @property
    def can_lose(self) -> bool:
        return bool(self.to) and not (self.repeats or self.negative or self.origin in self.to)


class Stream(NamedTuple):
    """The arrivals with this `number`. Their phase k is renumbered `ranks[k]`, so that higher ones bring more jobs."""

    number: int
    ranks: NDArray[np.intp]
    d0: NDArray[np.float64]
    d1: NDArray[np.float64]

    @property
    def top_rate(self) -> float:
        return float(-self.d0.diagonal().min())

    @property
    def forced(self) -> NDArray[np.bool_]:
        """The changes of phase that are too seldom for the particles to meet by chance."""
        changes = self.d0 + self.d1
        return (changes > 0) & (changes < SELDOM * self.top_rate)


def obstacle(network: Network) -> str | None:
    """Why queue lengths and arrival phases are no Markov chain, or None if they are one."""
    if reason := service_obstacle(network):
        return reason
    for arrival in network.arrivals:
        if arrival.interarrival_time.as_map() is None:
            return f'the interarrival times of "{arrival.name}" have no phases'
    for route in network.routes:
        if route.p and route.when_full == "block_after_service":
            return f'the route from "{route.origin}" has block_after_service'
    return None


@functools.lru_cache(maxsize=64)
def streams_of(network: Network) -> tuple[Stream, ...]:
    streams = []
    for number, arrival in enumerate(network.arrivals):
        if arrival.interarrival is not None and (matrices := arrival.interarrival.as_map()) is not None:
            order = np.argsort(matrices[1].sum(axis=1) * (-1 if arrival.negative else 1), kind="stable")
            streams.append(Stream(number, np.argsort(order), *(each[np.ix_(order, order)] for each in matrices)))
    return tuple(streams)


@functools.lru_cache(maxsize=64)
def moves_of(network: Network) -> tuple[Move, ...]:
    def move(origin: int | None, weight: float, flow: Arrival | Route, repeats: bool = False) -> Move:
        to = tuple(network.index[name] for name in flow.to)
        return Move(origin, weight, to, flow.choose == "shortest", repeats, flow.negative)

    items = {stream.number: item for item, stream in enumerate(streams_of(network), len(network.stations))}
    moves = [move(items.get(number), each.rate or 1.0, each) for number, each in enumerate(network.arrivals)]
    for name, origin in network.index.items():
        moves += [move(origin, each.p, each, each.when_full == "repeat_service") for each in network.routes_from(name)]
        if leaving := network.exit_probability(name):
            moves.append(Move(origin, leaving))
    return tuple(moves)


def steady_from(station: Station, network: Network) -> float:
    """The number of jobs from which the station's rate stays the same."""
    return min(station.capacity, network.population or math.inf, len(station.rates or ()) or station.servers)


def speed_of(network: Network, item: int) -> tuple[float, ...]:
    """The rate at which jobs leave an item of the state, by its value; the last repeats."""
    if item >= len(network.stations):
        return tuple(streams_of(network)[item - len(network.stations)].d1.sum(axis=1).tolist())
    station = network.stations[item]
    return tuple(map(station.total_rate, range(int(steady_from(station, network)) + 1)))


def with_phases(network: Network, jobs: NDArray[np.integer], phases: NDArray[np.integer] | None) -> NDArray[np.int64]:
    """Whole states, from `jobs[replicate, station]` and `phases[replicate, arrival]`."""
    columns = [jobs]
    for stream in streams_of(network):
        assert phases is not None
        columns.append(stream.ranks[phases[:, stream.number]])
    return np.column_stack(columns).astype(np.int64)
