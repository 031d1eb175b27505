"""What every law of the reduction is joint with under block_after_service.

A context says whether the one finite station is full and who waits for it, in order. Context 0 is "not full", and
context 1 is "full, and nobody waits". Without such blocking there is only context 0, which then says nothing.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from psim.bounds.polytope.queues import Queues
from psim.kernels.array_types import Flags, Integers


@dataclass(frozen=True)
class Contexts:
    """`lists[c]` holds the blocked stations, first blocked first. Arrays are indexed by context, then by station.

    `joined` is the context once a station has joined the list, and `released` once the `head` has left it. Where there
    is no such context or station, they hold -1. `least` and `most` limit the jobs at a station, taken alone.
    """

    lists: list[tuple[int, ...]]
    blocked: Flags
    head: Integers
    joined: Integers
    released: Integers
    least: Integers
    most: Integers

    @classmethod
    def of(cls, queues: Queues) -> Contexts:
        feeders, lengths = _feeders(queues)
        when_full = [order for length in lengths for order in itertools.permutations(feeders, length)]
        number = {order: place for place, order in enumerate(when_full, start=1)}
        lists, stations = [(), *when_full], range(queues.count)
        blocked = np.array([[station in order for station in stations] for order in lists])
        head = np.array([order[0] if order else -1 for order in lists])
        joined = [[number.get((*order, station), -1) for station in stations] for order in when_full]
        released = np.array([number[order[1:]] if order else -1 for order in lists])
        least, most = blocked.astype(np.int64), np.tile(queues.room, (len(lists), 1))
        if when_full:
            least[1:, queues.blocker] = queues.room[queues.blocker]
            most[0, queues.blocker] -= 1
        return cls(lists, blocked, head, np.array([[-1] * queues.count, *joined]), released, least, most)


def count_lists(queues: Queues) -> int:
    feeders, lengths = _feeders(queues)
    return sum(math.perm(len(feeders), length) for length in lengths)


def _feeders(queues: Queues) -> tuple[list[int], range]:
    """The stations that can be blocked, and how many of them at once: each needs a job of its own."""
    feeders = np.flatnonzero(queues.holding).tolist()
    spare = queues.population - queues.room[queues.blocker]
    return feeders, range(min(len(feeders), spare) + 1 if feeders else 0)
