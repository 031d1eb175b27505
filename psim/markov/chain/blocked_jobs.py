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
from psim.markov.transitions import transitions_of
from psim.model.graphs import reachable
from psim.model.network import Network

MAX_ORDERS = 150_000


class TooLargeError(Exception):
    """A part of the state space is already too large to list."""


class Blocked(NamedTuple):
    """A job that holds a server of station number `origin` until one of `destinations` has room."""

    origin: int
    destinations: frozenset[int]


Order = tuple[Blocked, ...]


class WaitingLine:
    """`orders[0]` is the empty line. `servers` and `bounds` give each station's servers and most jobs."""

    def __init__(self, kinds: list[Blocked], servers: Sequence[int], bounds: Sequence[int], jobs: float) -> None:
        self.kinds = kinds
        self.origins = sorted({kind.origin for kind in kinds})
        self.destinations = sorted({station for kind in kinds for station in kind.destinations})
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
    def released(self) -> dict[int, NDArray[np.int32]]:
        """For a station that gets room, rows of (next order, origin of the job that moves in, or -1)."""
        tables = {}
        for j in self.destinations:
            places = (next((k for k, kind in enumerate(order) if j in kind.destinations), -1) for order in self.orders)
            rows = [
                (self._without(order, k), order[k].origin if k >= 0 else -1)
                for order, k in zip(self.orders, places, strict=True)
            ]
            tables[j] = np.array(rows, dtype=np.int32)
        return tables

    def without_latest(self, origin: int) -> NDArray[np.int32]:
        """The order after the most recently blocked job of a station is removed."""
        places = (
            max((k for k, kind in enumerate(order) if kind.origin == origin), default=-1) for order in self.orders
        )
        return np.array([self._without(*each) for each in zip(self.orders, places, strict=True)], dtype=np.int32)

    def _without(self, order: Order, place: int) -> int:
        return self._number[order if place < 0 else order[:place] + order[place + 1 :]]

    @cached_property
    def _number(self) -> dict[Order, int]:
        return {order: number for number, order in enumerate(self.orders)}


def waiting_lines(network: Network, servers: Sequence[int], bounds: Sequence[int], jobs: float) -> list[WaitingLine]:
    """One line for each set of routes that share a destination, or an origin that negative customers strike."""
    transitions = transitions_of(network)
    struck = {each.to[0] for each in transitions if each.effect == "remove"}
    kinds = dict.fromkeys(
        Blocked(each.origin, frozenset(each.to))
        for each in transitions
        if each.effect == "block_after_service" and each.origin not in each.to
        if sum(network.stations[j].capacity for j in each.to) < jobs
    )
    linked: dict[object, list[object]] = {}
    for kind in kinds:
        for tie in [*kind.destinations, *([("origin", kind.origin)] if kind.origin in struck else [])]:
            linked.setdefault(kind, []).append(tie)
            linked.setdefault(tie, []).append(kind)
    lines: list[WaitingLine] = []
    placed: set[object] = set()
    for kind in kinds:
        if kind not in placed:
            group = reachable([kind], linked)
            placed |= group
            lines.append(WaitingLine([each for each in kinds if each in group], servers, bounds, jobs))
    return lines


def _full(order: Order) -> set[int]:
    return {station for kind in order for station in kind.destinations}
