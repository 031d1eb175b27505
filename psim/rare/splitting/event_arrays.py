"""The uniformized chain of a network, as arrays for the splitting kernels.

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

from psim.model.network import Network
from psim.rare.splitting.moves import SELDOM, Move, Stream, moves_of, speed_of, steady_from, streams_of

UNLIMITED = 2**62
# An event happens if its ORIGIN holds LEAST to MOST. That changes by SHIFT, and the TARGET by CHANGE unless it holds
# EDGE jobs; then the job goes back if it RETURNS. With a list, the target is one of those LISTED.
ORIGIN, LEAST, MOST, SHIFT, TARGET, EDGE, CHANGE, RETURNS, LISTED = range(9)
RULE = 9

_MOST_EVENTS = 1 << 20
# An event is drawn from 63 bits, so this keeps every rate right to about seven digits.
_SMALLEST_PROBABILITY = 1e-12
_FORCED = 8 * SELDOM


class Event(NamedTuple):
    """A forced event is drawn at `rate`, which is above its own, and happens to this `share` of a particle's weight."""

    rate: float
    move: Move
    least: int = -UNLIMITED
    most: int = UNLIMITED
    shift: int = -1
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Chain:
    """`speeds` and `capacities` are those of the items of a state. The kernels add two items, for the outside.

    `lists[LISTED:]` holds the length of an event's list, whether it picks the shortest queue, and its stations.
    Column k of the alias table gives event k if the other random bits are below `aliases[k, 0]`, else `aliases[k, 1]`.
    The forced events come last.
    """

    stations: int
    moves: tuple[Move, ...]
    events: tuple[Event, ...]
    speeds: tuple[tuple[float, ...], ...]
    capacities: NDArray[np.int64]
    rules: NDArray[np.int64]
    lists: NDArray[np.int64]
    aliases: NDArray[np.int64]
    streams: tuple[Stream, ...]

    @property
    def rate(self) -> float:
        """Steps in a unit of time."""
        return math.fsum(event.rate for event in self.events)

    @property
    def shares(self) -> NDArray[np.float64]:
        """Of the forced events."""
        return np.array([event.share for event in self.events if event.share < 1], float)

    def share_of_steps(self, stations: tuple[int, ...]) -> float:
        """The probability that a step draws an event that can change one of these stations."""
        own = (event.rate for event in self.events if not {event.move.origin, *event.move.to}.isdisjoint(stations))
        return math.fsum(own) / self.rate


def excess(network: Network) -> str | None:
    """Why the events of a network without `obstacle` do not fit the tables."""
    levels = {number: steady_from(station, network) for number, station in enumerate(network.stations)}
    for station, level in zip(network.stations, levels.values(), strict=True):
        if level == math.inf:
            return f'"{station.name}" has unlimited servers and capacity, so its rate has no bound: give it a capacity'
    count = sum(1 if move.origin is None else levels.get(move.origin, 1) for move in moves_of(network))
    if count > _MOST_EVENTS:
        return f"its servers and routes make {count:,} events, and the limit is {_MOST_EVENTS:,}"
    rates = [event.rate for event in _events(network)]
    if min(rates) < _SMALLEST_PROBABILITY * sum(rates):
        return f"one event has under {_SMALLEST_PROBABILITY:.0e} of the total rate, which is too little to draw"
    return None


@functools.lru_cache(maxsize=16)
def chain_of(network: Network) -> Chain:
    capacities = [int(min(station.capacity, UNLIMITED)) for station in network.stations]
    capacities += [len(stream.ranks) - 1 for stream in streams_of(network)]
    events = tuple(sorted(_events(network), key=lambda event: event.share < 1))
    outside, rules, lists = len(capacities), [], [0]
    places: dict[Move, int] = {}
    for _, move, *condition, _ in events:
        if len(move.to) > 1 and move not in places:
            places[move] = len(lists)
            lists += [len(move.to), move.shortest, *move.to]
        origin, target = outside if move.origin is None else move.origin, move.to[0] if move.to else outside + 1
        edge = UNLIMITED if not move.to else 0 if move.negative else capacities[target]
        rules.append((origin, *condition, target, edge, -1 if move.negative else 1, move.repeats, places.get(move, 0)))
    return Chain(
        len(network.stations),
        moves_of(network),
        events,
        tuple(speed_of(network, item) for item in range(outside)),
        np.array(capacities, np.int64),
        np.array(rules, np.int64),
        np.array(lists, np.int64),
        _alias_table([event.rate for event in events]),
        streams_of(network),
    )


def _events(network: Network) -> Iterator[Event]:
    for move in moves_of(network):
        if move.origin is None:
            yield Event(move.weight, move)
        elif move.origin < len(network.stations):
            yield from (
                Event(move.weight * rate, move, *jobs) for rate, *jobs in _layers(speed_of(network, move.origin))
            )
        else:
            stream = streams_of(network)[move.origin - len(network.stations)]
            for rates, kind in ((stream.d1, move), (stream.d0, Move(move.origin, 1.0))):
                for before, after in np.argwhere(rates > 0).tolist():
                    rate = float(rates[before, after])
                    drawn = _FORCED * stream.top_rate if stream.forced[before, after] else rate
                    yield Event(drawn, kind, before, before, after - before, rate / drawn)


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


def _alias_table(rates: list[float]) -> NDArray[np.int64]:
    """Walker's table over 2**63 equally likely numbers, built in whole numbers so that nothing is lost on the way."""
    size, total = 1 << (len(rates) - 1).bit_length(), math.fsum(rates)
    column = 2**63 // size
    shares = [int(rate / total * 2**63) for rate in rates] + [0] * (size - len(rates))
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
