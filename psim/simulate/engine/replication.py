"""One run of the engine, with memory that grows as the queues do."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim import interrupt
from psim.errors import ComputationError
from psim.estimation.laws import Occupancy
from psim.kernels.array_types import Floats, Integers
from psim.kernels.philox import STREAM_SHIFT
from psim.simulate.engine import records
from psim.simulate.engine.deadlock import check_deadlock
from psim.simulate.engine.event_loop import advance
from psim.simulate.engine.lowering import Lowered
from psim.simulate.engine.records import World

REPLICATES, PILOT = 0, 1

_EVENTS_PER_CALL = 1 << 19
_PARTS = 1 << 30
_MOST_SLOTS = 1 << 21
_MORE_SLOTS_A_STATION = 256


class Replication:
    """`newcomers` gives the jobs at each node at time 0. `longest` is a guess at each station's longest queue.

    No number depends on that guess, nor on where the run is paused.
    """

    def __init__(
        self, model: Lowered, newcomers: Sequence[int], longest: Sequence[int], seed: int, stream: int, index: int
    ) -> None:
        self.model = model
        self.world = World._make(map(_copy, model.world))
        self._make_room(np.maximum(longest, np.reshape(newcomers, (len(longest), -1)).sum(axis=1)))
        self.world = self.world._replace(newcomers=np.repeat(np.arange(len(newcomers)), newcomers))
        self.world.run["unplaced"] = len(self.world.newcomers)
        self.world.run["seed"] = np.uint64(seed).view(np.int64)
        self.world.run["index"] = stream << STREAM_SHIFT | index

    @property
    def events(self) -> int:
        return int(self.world.run["events"][0])

    def run(self, marks: Floats, most_events: float = math.inf) -> Floats:
        """The integral of each node's jobs from the first mark to each mark, as (marks, nodes), in units of time.

        The counters then cover the same span.
        """
        ticks, areas = marks * float(self.model.ticks), np.empty((len(marks), len(self.world.nodes)))
        run = self.world.run
        run["mark"] = 0
        while run["mark"][0] < len(marks):
            interrupt.checkpoint()
            advance(self.world, ticks, areas, math.ceil(_EVENTS_PER_CALL / self.model.event_cost))
            if self.events > most_events:
                raise ComputationError(
                    f"the clock has all but stopped, at {run['now'][0] / self.model.ticks:.3g} after {self.events:,} "
                    "events: some law gives little but times near 0"
                )
            if run["crowded"][0]:
                self._make_room(self.world.stations["jobs"])
                run["crowded"] = 0
        check_deadlock(self.model.network, self.world)
        return areas / self.model.ticks

    def occupancy(self) -> Occupancy:
        """The time at each queue length since the first mark, in whole parts that add up to 2**30 for each station."""
        stations, times = self.world.stations, self.world.histogram
        station = np.repeat(np.arange(len(stations)), stations["room"])
        counts = (times * (_PARTS / np.add.reduceat(times, stations["offset"]))[station]).round().astype(np.int64)
        commonest = np.lexsort((-counts, station))[stations["offset"]]
        counts[commonest] += _PARTS - np.add.reduceat(counts, stations["offset"])
        kept = np.flatnonzero(counts)
        return Occupancy(station[kept], kept - stations["offset"][station[kept]], counts[kept])

    def _make_room(self, jobs: Integers) -> None:
        """Give each station a power of two of slots, at least two more than its jobs.

        A ring stays valid when its slots are repeated, since a position is taken modulo the room.
        """
        world, stations = self.world, self.world.stations
        old_room, old_base = stations["room"], stations["offset"]
        room = np.maximum(old_room, 1 << np.frexp(jobs + 1)[1].astype(np.int64))
        if room.sum() > _MOST_SLOTS + _MORE_SLOTS_A_STATION * len(room):
            name = self.model.network.stations[int(np.argmax(jobs))].name
            raise ComputationError(
                f'station "{name}" holds {jobs.max():,} jobs, and the simulator can keep no more. '
                "Unless that many are meant, the network is unstable"
            )
        base = np.cumsum(room) - room
        if len(world.histogram):
            offset, repeated = np.arange(room.sum()) - np.repeat(base, room), np.repeat(old_room, room)
            old = np.repeat(old_base, room) + offset % repeated
            rings = [ring[old] for ring in (world.serving, world.waiting, world.blocked)]
            histogram = np.where(offset < repeated, world.histogram[old], 0.0)
        else:
            rings, histogram = [np.zeros(room.sum(), records.JOB) for _ in range(3)], np.zeros(room.sum())
        stations["room"], stations["offset"] = room, base
        self.world = world._replace(serving=rings[0], waiting=rings[1], blocked=rings[2], histogram=histogram)


def stagger(seed: int, index: int) -> float:
    """A random share, up to a quarter, by which a replication's warm-up is longer.

    Without it, the replications of a periodic network would all be measured from the same point of its cycle.
    """
    return float(np.random.Philox(key=seed, counter=index).random_raw()) * 2.0**-66


def _copy(array: NDArray[Any]) -> NDArray[Any]:
    """numpy copies records field by field, which is slow; as bytes they go at once."""
    return array.view(np.uint8).copy().view(array.dtype)
