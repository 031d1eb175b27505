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

from psim.kernels.array_types import Floats, Integers
from psim.markov.events.dynamics import bands_of
from psim.markov.events.lowering import impatient_places, refilled_stations
from psim.markov.transitions import OUTSIDE, Transition, known_transitions, steady_from, transitions_of
from psim.model.network import Network
from psim.rare.splitting.state_rows import SELDOM, Stream, speed_of, streams_of

KINDS = (
    *("poisson", "phases", "service", "saturated", "patience", "batch"),
    *("exit", "remove", "reject", "repeat_service", "first_free", "shortest"),
)
UNLIMITED = 2**62
# An event happens if its ORIGIN holds LEAST to MOST. That changes by SHIFT, and the TARGET by CHANGE unless it holds
# EDGE jobs; then the job goes back if it RETURNS. With a list, the target is one of those LISTED.
# A batch always has a list, and changes a target once for each of its JOBS.
ORIGIN, LEAST, MOST, SHIFT, TARGET, EDGE, CHANGE, RETURNS, LISTED, JOBS = range(10)
RULE = 10

_MOST_EVENTS = 1 << 20
# An event is drawn from 63 bits, so this keeps every rate right to about seven digits.
_SMALLEST_PROBABILITY = 1e-12
_FORCED = 8 * SELDOM
_LINE_EXPONENT = 200.0  # a line so long that jobs no longer abandon faster is far rarer than any target within reach


class Event(NamedTuple):
    """A forced event is drawn at `rate`, which is above its own, and happens to this `share` of a particle's weight."""

    rate: float
    move: Transition
    least: int = -UNLIMITED
    most: int = UNLIMITED
    shift: int = -1
    share: float = 1.0
    jobs: int = 1


@dataclass(frozen=True, eq=False)
class Chain:
    """`speeds` and `capacities` are those of the rows of a state. The kernels add two rows, for the outside.

    `lists[LISTED:]` holds the length of an event's list, whether it picks the shortest queue, and its stations.
    Column k of the alias table gives event k if the other random bits are below `aliases[k, 0]`, else `aliases[k, 1]`.
    The forced events come last.
    """

    stations: int
    moves: tuple[Transition, ...]
    events: tuple[Event, ...]
    speeds: tuple[tuple[float, ...], ...]
    capacities: Integers
    rules: Integers
    lists: Integers
    aliases: Integers
    streams: tuple[Stream, ...]

    @property
    def rate(self) -> float:
        """Steps in a unit of time."""
        return math.fsum(event.rate for event in self.events)

    @property
    def shares(self) -> Floats:
        """Of the forced events."""
        return np.array([event.share for event in self.events if event.share < 1], float)

    def share_of_steps(self, stations: tuple[int, ...]) -> float:
        """The probability that a step draws an event that can change one of these stations."""
        own = (event.rate for event in self.events if not {event.move.row, *event.move.to}.isdisjoint(stations))
        return math.fsum(own) / self.rate


def excess(network: Network) -> str | None:
    """Why the events of a network that is otherwise covered do not fit the tables."""
    levels = [steady_from(station, network.population) for station in network.stations]
    for station, level in zip(network.stations, levels, strict=True):
        if level == math.inf:
            return f'"{station.name}" has unlimited servers and capacity, so its rate has no bound: give it a capacity'
    count = sum(levels[each.row] if each.trigger == "service" else 1 for each in transitions_of(network))
    waiters = sum(len(_places(network, each)) for each in transitions_of(network) if each.trigger == "patience")
    if (count := count + waiters) > _MOST_EVENTS:
        makers = "servers, routes and impatient jobs" if waiters else "servers and routes"
        return f"its {makers} make {count:,} events, and the limit is {_MOST_EVENTS:,}"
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
    places: dict[Transition, int] = {}
    refilled = refilled_stations(network)
    for _, move, least, most, shift, _, jobs in events:
        if move.origin in refilled:  # its job is replaced at once, or comes straight back
            move, shift = _from_refilled(move), 0
        if not jobs or (move.effect == "remove" and move.to[0] in refilled):
            move = move._replace(effect="exit", to=())
        is_listed = len(move.to) > 1 or (bool(move.to) and jobs > 1)
        if is_listed and move not in places:
            places[move] = len(lists)
            lists += [len(move.to), move.choice == "shortest", *move.to]
        origin, target = outside if move.row == OUTSIDE else move.row, move.to[0] if move.to else outside + 1
        edge, change = (0, -1) if move.effect == "remove" else (capacities[target] if move.to else UNLIMITED, 1)
        returns, listed = move.effect == "repeat_service", places[move] if is_listed else 0
        rules.append((origin, least, most, shift, target, edge, change, returns, listed, jobs))
    return Chain(
        len(network.stations),
        transitions_of(network),
        events,
        tuple(speed_of(network, row) for row in range(outside)),
        np.array(capacities, np.int64),
        np.array(rules, np.int64),
        np.array(lists, np.int64),
        _alias_table([event.rate for event in events]),
        streams_of(network),
    )


def _events(network: Network) -> Iterator[Event]:
    for move in known_transitions(network, KINDS):
        if move.trigger == "poisson":
            yield from (Event(move.weight * chance, move, jobs=jobs) for jobs, chance in move.sizes)
        elif move.trigger == "patience":
            yield from (Event(move.weight, move, place) for place in _places(network, move))
        elif move.trigger == "service":
            speeds = speed_of(network, move.row)[1:]
            for low, high, rate in bands_of((*speeds, 0.0)):
                yield Event(move.weight * rate, move, low + 1, high if high < len(speeds) else UNLIMITED)
        elif move.trigger == "phases":
            stream = streams_of(network)[move.row - len(network.stations)]
            for rates, kind in ((stream.d1, move), (stream.d0, move._replace(effect="exit", to=(), sizes=((1, 1.0),)))):
                for before, after in np.argwhere(rates > 0).tolist():
                    rate = float(rates[before, after])
                    drawn = _FORCED * stream.top_rate if stream.forced[before, after] else rate
                    for jobs, chance in kind.sizes:
                        yield Event(drawn * chance, kind, before, before, after - before, rate / drawn, jobs)


def _places(network: Network, patience: Transition) -> range:
    return impatient_places(network, _LINE_EXPONENT)[patience.origin]


def _from_refilled(move: Transition) -> Transition:
    """The same for a job that need not leave its origin first."""
    if move.effect == "remove":
        return move
    to = move.to[: move.to.index(move.origin)] if move.origin in move.to else move.to
    return move._replace(effect="reject" if to else "exit", to=to)


def _alias_table(rates: list[float]) -> Integers:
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
