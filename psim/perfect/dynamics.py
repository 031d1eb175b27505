"""An open network with exponential times, by station numbers and apart from its capacities.

Networks with equal `Dynamics` have the same events, so one pass of a kernel serves them all.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station

OUTSIDE = -1


class Flow(NamedTuple):
    """One way for a job to move. `weight` is a rate if `origin` is `OUTSIDE`, and else a share of the services.

    Without `destinations` the job leaves the network. If it finds no room it stays (`blocks`) or is lost.
    """

    origin: int
    weight: float
    destinations: tuple[int, ...] = ()
    shortest: bool = False
    blocks: bool = False


class Speed(NamedTuple):
    """How a station loses jobs. Its service rate changes up to `levels` jobs, and no further.

    The rate is `rates[jobs - 1]`, or without `rates`, `rate` for each job. Negative arrivals come at `removal_rate`.
    """

    levels: int
    rate: float
    rates: tuple[float, ...]
    servers: float
    removal_rate: float
    finite: bool

    def increments(self) -> list[float]:
        """What the first, second, .. job adds to the service rate."""
        if not self.rates:
            return [self.rate] * self.levels
        return [after - before for before, after in zip((0.0, *self.rates), self.rates, strict=False)]


class Dynamics(NamedTuple):
    speeds: tuple[Speed, ...]
    flows: tuple[Flow, ...]


@functools.lru_cache(maxsize=64)
def dynamics_of(network: Network) -> Dynamics:
    """For a network without classes, phases, blocking after service or negative routes."""
    removals = dict.fromkeys(network.index, 0.0)
    flows = []
    for arrival in network.arrivals:
        if arrival.negative:
            removals[arrival.to[0]] += arrival.mean_rate
        else:
            flows.append(_flow(network, OUTSIDE, arrival.mean_rate, arrival, blocks=False))
    for origin, station in enumerate(network.stations):
        for route in network.routes_from(station.name):
            flows.append(_flow(network, origin, route.p, route, blocks=route.when_full == "repeat_service"))
        if leaving := network.exit_probability(station.name):
            flows.append(Flow(origin, leaving))
    return Dynamics(tuple(_speed(station, removals[station.name]) for station in network.stations), tuple(flows))


def _flow(network: Network, origin: int, weight: float, given: Arrival | Route, blocks: bool) -> Flow:
    destinations = tuple(network.index[name] for name in given.to)
    shortest = given.choose == "shortest" and len(destinations) > 1
    if origin in destinations and not shortest:
        destinations = destinations[: destinations.index(origin) + 1]
    return Flow(origin, weight, destinations, shortest, blocks and origin not in destinations)


def _speed(station: Station, removal_rate: float) -> Speed:
    levels = int(min(station.capacity, len(station.rates) if station.rates else station.servers))
    servers = 1 if station.servers == math.inf else station.servers  # a delay station reports the number at work
    return Speed(
        levels, station.total_rate(1), (station.rates or ())[:levels], servers, removal_rate, station.is_finite
    )
