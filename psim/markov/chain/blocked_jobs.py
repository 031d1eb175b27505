"""The jobs that are blocked after service, in the order in which they were blocked.

Blocked jobs that can compete for a place share one waiting line. A line's possible contents are listed once, and
a state of the chain holds the number of one of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags
from psim.markov.transitions import Choice, Transition, struck_stations, transitions_of
from psim.model.graphs import tied_groups
from psim.model.network import Network

MAX_ORDERS = 150_000


class TooLargeError(Exception):
    """A part of the state space is already too large to list."""


class Blocked(NamedTuple):
    """A job that holds a server of station number `origin` until one of `to` has room.

    Those of them that no region closes to it must be `full` meanwhile.
    """

    origin: int
    to: tuple[int, ...]
    choice: Choice
    full: frozenset[int]


def blocked_by(network: Network, route: Transition) -> Blocked:
    """Without regions a place frees at one station at a time, so there is nothing to choose."""
    if not network.limiting_regions:
        return Blocked(route.origin, tuple(sorted(route.to)), "first_free", frozenset(route.to))
    full = frozenset(j for j in route.to if not network.regions_entered(network.stations[j].name, route.name))
    return Blocked(route.origin, route.to, route.choice, full)


Order = tuple[Blocked, ...]


class WaitingLine:
    """`orders[0]` is the empty line. `servers` and `bounds` give each station's servers and most jobs.

    A job that leaves one of the `awaited` stations may make room for one in the line.
    """

    NOWHERE = np.iinfo(np.int32).max

    def __init__(
        self, kinds: list[Blocked], awaited: set[int], servers: Sequence[int], bounds: Sequence[int], jobs: float
    ) -> None:
        self.kinds, self.awaited = kinds, awaited
        self.origins = sorted({kind.origin for kind in kinds})
        self.destinations = sorted({station for kind in kinds for station in kind.to})
        self.orders: list[Order] = [()]
        for order in self.orders:
            for kind in kinds:
                longer = (*order, kind)
                held = Counter(each.origin for each in longer)
                if held[kind.origin] <= servers[kind.origin]:
                    full = _full(longer)
                    if sum(bounds[i] if i in full else held[i] for i in full | held.keys()) <= jobs:
                        self.orders.append(longer)
            if len(self.orders) > MAX_ORDERS or len(order) > 1000:
                raise TooLargeError("its blocked jobs can wait in too many orders")

    @cached_property
    def held(self) -> dict[int, NDArray[np.int32]]:
        """For each origin, how many of its servers each order blocks."""
        return {
            i: np.array([sum(kind.origin == i for kind in order) for order in self.orders], dtype=np.int32)
            for i in self.origins
        }

    @cached_property
    def full(self) -> dict[int, Flags]:
        """For each destination, whether an order needs it to be full."""
        return {j: np.array([j in _full(order) for order in self.orders]) for j in self.destinations}

    @cached_property
    def joined(self) -> dict[Blocked, NDArray[np.int32]]:
        """The order after one more job is blocked; -1 where it cannot be."""
        number = self._number
        return {
            kind: np.array([number.get((*order, kind), -1) for order in self.orders], dtype=np.int32)
            for kind in self.kinds
        }

    @cached_property
    def first(self) -> NDArray[np.int32]:
        """[kind, order]: the place of the first job of that kind, or `NOWHERE`."""
        places = [
            [order.index(kind) if kind in order else self.NOWHERE for order in self.orders] for kind in self.kinds
        ]
        return np.array(places, dtype=np.int32)

    @cached_property
    def released(self) -> NDArray[np.int32]:
        """[kind, order]: the order after that job has moved on."""
        rows = [list(map(self._without, self.orders, places)) for places in self.first.tolist()]
        return np.array(rows, dtype=np.int32)

    def without_latest(self, origin: int) -> NDArray[np.int32]:
        """Rows of the order after the most recently blocked job of a station is removed, and that job's kind."""
        rows = []
        for order in self.orders:
            place = max((k for k, kind in enumerate(order) if kind.origin == origin), default=-1)
            rows.append((self._without(order, place), self.kinds.index(order[place]) if place >= 0 else -1))
        return np.array(rows, dtype=np.int32)

    def _without(self, order: Order, place: int) -> int:
        return self._number[order if place < 0 else order[:place] + order[place + 1 :]]

    @cached_property
    def _number(self) -> dict[Order, int]:
        return {order: number for number, order in enumerate(self.orders)}


def waiting_lines(network: Network, servers: Sequence[int], bounds: Sequence[int], jobs: float) -> list[WaitingLine]:
    """One line for each set of routes that share a destination, a region that one of them enters, or an origin that
    negative customers strike."""
    transitions, names = transitions_of(network), list(network.index)
    struck = struck_stations(network)
    routes = [each for each in transitions if each.effect == "block_after_service" and each.origin not in each.to]
    kinds = dict.fromkeys(
        kind
        for kind in (blocked_by(network, each) for each in routes)
        if sum(network.stations[j].capacity for j in kind.full) < jobs
    )
    entered = {
        region for kind in kinds for j in kind.to for region in network.regions_entered(names[j], names[kind.origin])
    }
    regions = [{network.index[name] for name in region.stations} for region in entered]
    awaited = {kind: set(kind.to).union(*(each for each in regions if each.intersection(kind.to))) for kind in kinds}
    groups = tied_groups(kinds, lambda kind: [*awaited[kind], *[("origin", kind.origin)] * (kind.origin in struck)])
    return [WaitingLine(own, {j for each in own for j in awaited[each]}, servers, bounds, jobs) for own in groups]


def _full(order: Order) -> set[int]:
    return {station for kind in order for station in kind.full}
