"""The uniformized chain of a network whose state is its queue lengths, as arrays for the splitting kernels.

Unlike coupling, a forward run needs no order among states: rates may decrease, and routes may be negative.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.station import Station

UNLIMITED = 2**62
# An event happens if its ORIGIN holds LEAST to MOST jobs. One leaves, and CHANGE is added to the TARGET unless that
# holds EDGE jobs; then the job goes back if it RETURNS. With a list, the target is one of `lists[FIRST:LAST]`.
ORIGIN, LEAST, MOST, TARGET, EDGE, CHANGE, RETURNS, LISTED = range(8)
RULE = 8

_MOST_EVENTS = 1 << 20
# An event is drawn from 64 bits, so this keeps every rate right to about seven digits.
_SMALLEST_PROBABILITY = 1e-12


class Move(NamedTuple):
    """A way for a job to go. `weight` is a rate if `origin` is None, and else a share of the origin's services."""

    origin: int | None
    weight: float
    to: tuple[int, ...] = ()
    shortest: bool = False
    repeats: bool = False
    negative: bool = False

    @property
    def can_lose(self) -> bool:
        return bool(self.to) and not (self.repeats or self.negative or self.origin in self.to)


@dataclass(frozen=True, eq=False)
class Chain:
    """`speeds[station][jobs]` is a service rate; the last repeats. A state has two more items, for the outside.

    `lists[LISTED:]` holds the length of an event's list, whether it picks the shortest queue, and its stations.
    Column k of the alias table gives event k if the other random bits are below `aliases[k, 0]`, else `aliases[k, 1]`.
    """

    moves: tuple[Move, ...]
    speeds: tuple[tuple[float, ...], ...]
    capacities: NDArray[np.int64]
    rules: NDArray[np.int64]
    lists: NDArray[np.int64]
    aliases: NDArray[np.int64]
    probabilities: NDArray[np.float64]

    def share_of_steps(self, stations: tuple[int, ...]) -> float:
        """The probability that a step draws an event that can change one of these stations."""
        rates = [move.weight * (1 if move.origin is None else max(self.speeds[move.origin])) for move in self.moves]
        touching = [not {move.origin, *move.to}.isdisjoint(stations) for move in self.moves]
        return math.fsum(rate for rate, touches in zip(rates, touching, strict=True) if touches) / math.fsum(rates)


def obstacle(network: Network) -> str | None:
    """Why the queue lengths alone are no Markov chain, or None if they are one."""
    if network.classes:
        return "the network has job classes"
    for station in network.stations:
        if not station.is_exponential:
            return f'the service times of "{station.name}" are not exponential'
    for arrival in network.arrivals:
        if arrival.interarrival is not None:
            return f'the arrivals "{arrival.name}" are not Poisson'
    for route in network.routes:
        if route.p and route.when_full == "block_after_service":
            return f'the route from "{route.origin}" has block_after_service'
    return None


def excess(network: Network) -> str | None:
    """Why the events of a network without `obstacle` do not fit the tables."""
    for station in network.stations:
        if _levels(station, network) == math.inf:
            return f'"{station.name}" has unlimited servers and capacity, so its rate has no bound: give it a capacity'
    moves = moves_of(network)
    count = sum(1 if move.origin is None else _levels(network.stations[move.origin], network) for move in moves)
    if count > _MOST_EVENTS:
        return f"its servers and routes make {count:,} events, and the limit is {_MOST_EVENTS:,}"
    rates = [rate for rate, *_ in _events(moves, _speeds(network))]
    if min(rates) < _SMALLEST_PROBABILITY * sum(rates):
        return f"one event has under {_SMALLEST_PROBABILITY:.0e} of the total rate, which is too little to draw"
    return None


@functools.lru_cache(maxsize=64)
def moves_of(network: Network) -> tuple[Move, ...]:
    def move(origin: int | None, weight: float, flow: Arrival | Route, repeats: bool) -> Move:
        to = tuple(network.index[name] for name in flow.to)
        return Move(origin, weight, to, flow.choose == "shortest", repeats, flow.negative)

    moves = [move(None, arrival.mean_rate, arrival, False) for arrival in network.arrivals]
    for name, origin in network.index.items():
        moves += [move(origin, each.p, each, each.when_full == "repeat_service") for each in network.routes_from(name)]
        if leaving := network.exit_probability(name):
            moves.append(Move(origin, leaving))
    return tuple(moves)


@functools.lru_cache(maxsize=16)
def chain_of(network: Network) -> Chain:
    moves, speeds, outside = moves_of(network), _speeds(network), len(network.stations)
    capacities = [int(min(station.capacity, UNLIMITED)) for station in network.stations]
    rates, rules, lists = [], [], [0]
    places: dict[Move, int] = {}
    for rate, move, least, most in _events(moves, speeds):
        if len(move.to) > 1 and move not in places:
            places[move] = len(lists)
            lists += [len(move.to), move.shortest, *move.to]
        origin, target = outside if move.origin is None else move.origin, move.to[0] if move.to else outside + 1
        edge = UNLIMITED if not move.to else 0 if move.negative else capacities[target]
        rates.append(rate)
        rules.append((origin, least, most, target, edge, -1 if move.negative else 1, move.repeats, places.get(move, 0)))
    probabilities = np.array(rates) / math.fsum(rates)
    tables = (np.array(table, np.int64) for table in (capacities, rules, lists))
    return Chain(moves, speeds, *tables, _alias_table(probabilities.tolist()), probabilities)


def _levels(station: Station, network: Network) -> float:
    """The number of jobs from which the station's rate stays the same."""
    return min(station.capacity, network.population or math.inf, len(station.rates or ()) or station.servers)


def _speeds(network: Network) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(map(each.total_rate, range(int(_levels(each, network)) + 1))) for each in network.stations)


def _events(moves: tuple[Move, ...], speeds: tuple[tuple[float, ...], ...]) -> Iterator[tuple[float, Move, int, int]]:
    for move in moves:
        layers = [(1.0, -UNLIMITED, UNLIMITED)] if move.origin is None else _layers(speeds[move.origin])
        yield from ((move.weight * rate, move, least, most) for rate, least, most in layers)


def _layers(speed: tuple[float, ...]) -> list[tuple[float, int, int]]:
    """Cut the graph of a rate into horizontal strips: (height, least jobs, most jobs)."""
    strips: list[tuple[float, int, int]] = []
    rising: list[tuple[float, int]] = []  # the open strips, lowest first, as (bottom, least jobs)
    top = 0.0
    for jobs, rate in [*enumerate(speed), (UNLIMITED, 0.0)]:
        if rate > top:
            rising.append((top, jobs))
        while top > rate:
            bottom, least = rising[-1]
            strips.append((top - max(bottom, rate), least, jobs - 1))
            top = rising.pop()[0] if bottom >= rate else rate
        top = rate
    return strips


def _alias_table(probabilities: list[float]) -> NDArray[np.int64]:
    """Walker's table over 2**63 equally likely numbers, built in whole numbers so that nothing is lost on the way."""
    size = 1 << (len(probabilities) - 1).bit_length()
    column = 2**63 // size
    shares = [int(p * 2**63) for p in probabilities] + [0] * (size - len(probabilities))
    shares[shares.index(max(shares))] += 2**63 - sum(shares)
    table = [(0, event) for event in range(size)]
    small = [event for event in range(size) if shares[event] < column]
    large = [event for event in range(size) if shares[event] > column]
    while small:
        event, donor = small.pop(), large.pop()
        table[event] = (shares[event], donor)
        shares[donor] -= column - shares[event]
        if shares[donor] != column:
            (small if shares[donor] < column else large).append(donor)
    return np.array(table, np.int64)
