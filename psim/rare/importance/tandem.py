"""A network as a tandem of GI/GI/1 queues, and the twists that push each of its nodes."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from psim.errors import UnsupportedError
from psim.kernels.array_types import Floats
from psim.model.features import unknown_feature
from psim.model.network import Network
from psim.model.station import Station
from psim.model.ticks import ticks_per_unit
from psim.model.traffic import CRITICAL_LOAD
from psim.rare.importance.mixtures import Mixture, check_law, mixture_of

_STRONGEST_PUSH = 2.0


@dataclass(frozen=True, eq=False)
class Tandem:
    """`laws` holds the service times in the order of the tandem, then the interarrival time."""

    laws: tuple[Mixture, ...]

    @property
    def nodes(self) -> int:
        return len(self.laws) - 1

    @functools.cached_property
    def roots(self) -> list[float]:
        """For each node, the theta > 0 with M_arrival(-theta) M_service(theta) = 1; infinite if there is none."""
        *services, arrival = self.laws
        return [_root(arrival, service) for service in services]

    @property
    def decay(self) -> float:
        """The overflow probability falls like exp(-decay * level)."""
        return -self.laws[-1].cumulant(-min(self.roots))

    @functools.cached_property
    def pushes(self) -> Floats:
        """`pushes[law, node]` is the twist of a law in the change of measure that pushes this node.

        Node i is pushed by twisting the arrivals by -theta_i and its services by theta_i (Zaburnenko, de Boer and
        Haverkort, 2008, equations 15 and 16). A node cannot be pushed harder than one before it, which would fill
        instead, and gains nothing from a twist far above the bottleneck's. Its services then get the twist that
        cancels the arrivals' cumulant.
        """
        *services, arrival = self.laws
        table = np.zeros((len(self.laws), self.nodes))
        for node, service in enumerate(services):
            theta = min(*self.roots[: node + 1], _STRONGEST_PUSH * min(self.roots))
            table[-1, node] = -theta
            table[node, node] = _twist_with_cumulant(service, -arrival.cumulant(-theta))
        return table


@functools.lru_cache(maxsize=64)
def tandem_of(network: Network, level: int) -> Tandem:
    """Raise `UnsupportedError` with the reason if the network is no stable tandem that can be twisted."""
    stations = _in_order(network)
    for station in stations:
        _check_station(station, level, network.arrival_rate)
    times = [*(station.service_time() for station in stations), network.arrivals[0].interarrival_time]
    check_law(times[-1], "the interarrival times", is_service=False)
    ticks = ticks_per_unit(times)
    laws = tuple(law.in_ticks(ticks) for law in map(mixture_of, times) if law is not None)
    if all(service.longest <= laws[-1].shortest for service in laws[:-1]):
        raise UnsupportedError("no service takes longer than the shortest interarrival time, so no queue ever builds")
    return Tandem(laws)


def _in_order(network: Network) -> list[Station]:
    if reason := unknown_feature(network):
        raise UnsupportedError(reason)
    if not network.is_open or network.classes:
        raise UnsupportedError("it covers open tandems without job classes")
    if len(network.arrivals) != 1 or len(network.arrivals[0].to) != 1:
        raise UnsupportedError("the network is no tandem: it needs one stream of arrivals, to one station")
    order = [network.arrivals[0].to[0]]
    while routes := network.routes_from(order[-1]):
        following = routes[0].to[0]
        if any(route.to != (following,) or route.negative for route in routes) or network.exit_probability(order[-1]):
            raise UnsupportedError(f'the network is no tandem: jobs from "{order[-1]}" do not all join one station')
        if following in order:
            raise UnsupportedError(f'the network is no tandem: jobs return to "{following}"')
        order.append(following)
    for name in sorted(network.index.keys() - order):
        raise UnsupportedError(f'the network is no tandem: "{name}" is not on the path of the arrivals')
    return [network.station(name) for name in order]


def _check_station(station: Station, level: int, arrival_rate: float) -> None:
    name, law = station.name, station.service_time()
    if station.servers != 1 or station.rates is not None:
        raise UnsupportedError(f'"{name}" is not a single server of constant speed')
    if station.discipline != "fcfs" and not station.is_exponential:
        raise UnsupportedError(f'"{name}" has the discipline {station.discipline}, not fcfs')
    if station.capacity < level:
        raise UnsupportedError(
            f'"{name}" can be full before the population reaches {level}: give it a capacity of at least '
            "overflow.level, or none"
        )
    check_law(law, f'the service times of "{name}"', is_service=True)
    if (load := arrival_rate * law.mean_time) >= CRITICAL_LOAD:
        raise UnsupportedError(f'the tandem is unstable: "{name}" has load {load:.4g}, so overflow is no rare event')


def _root(arrival: Mixture, service: Mixture) -> float:
    if service.longest <= arrival.shortest:
        return math.inf
    return _last_true(lambda theta: arrival.cumulant(-theta) + service.cumulant(theta) <= 0, service)


def _twist_with_cumulant(service: Mixture, cumulant: float) -> float:
    return _last_true(lambda theta: service.cumulant(theta) <= cumulant, service)


def _last_true(holds: Callable[[float], bool], law: Mixture) -> float:
    """The end of the interval from 0 on which `holds`. Bisection needs no finite values beyond it, nor a sign at 0."""
    low, high = 0.0, min(law.values) if law.shape else 1 / law.longest
    while holds(high):
        low, high = high, 2 * high
    for _ in range(80):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
