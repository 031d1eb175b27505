"""The compiled functions of one walk, and the choice of its leg. No choice here changes a number."""

from __future__ import annotations

import functools

import numpy as np

from psim.kernels.code.compiler import Compiled, shuffles_bytes, written
from psim.markov.events.uniformization import IDLE, LANES, REJECTS, TARGET, Events, Shape, lookup_of
from psim.markov.walks import legs
from psim.markov.walks.costs import compile_seconds, unshaped_seconds
from psim.markov.walks.draws import FEW_EVENTS, draw_text
from psim.markov.walks.job import Job
from psim.markov.walks.kernel_arrays import Crowd, States
from psim.markov.walks.walk import walk_text

_LEG = Job._fields.index("leg")


class Engine:
    """`job` is the address of the walk's `Job`, and `types` are the bits of a state and of an event."""

    def __init__(self, events: Events, crowd: Crowd, masked: bool) -> None:
        if events.depth and not shuffles_bytes():
            events = events._replace(lookup=lookup_of(events.boundaries, np.int8), depth=0)
        self._events, self._crowd, self._width = events, crowd, len(crowd.capacities)
        self.types, self.has_lists = (8 * crowd.tiles.itemsize, 8 * events.lookup.itemsize), events.list_work[0] > 0
        self._draw = written(
            draw_text, self.types[1], events.depth, events.depth > 0 and len(events.rules) <= FEW_EVENTS
        )
        self._leg = None if masked else written(legs.indexed_text, *self.types, self._width, self._needs())
        self._is_final = not masked
        job = Job(
            seed=int(crowd.seed),
            indices=crowd.indices.ctypes.data,
            replicates=crowd.used,
            tiles=crowd.tiles.ctypes.data,
            capacities=crowd.capacities.ctypes.data,
            size=crowd.tiles.shape[1] * LANES,
            width=self._width,
            item_bytes=crowd.tiles.itemsize,
            events=len(events.rules),
            event_bytes=events.lookup.itemsize,
            rules=events.rules.ctypes.data,
            lists=events.lists.ctypes.data,
            boundaries=events.boundaries.ctypes.data,
            lookup=events.lookup.ctypes.data,
            draw=self._draw.address,
            leg=self._leg.address if self._leg else 0,
        )
        self._job = np.array(job, np.uint64)
        self.job: int = self._job.ctypes.data

    def walk(self, start: int, steps: int, stride: int, trail: States) -> None:
        if not self._is_final:
            self._leg = self._masked_leg(steps * self._crowd.indices.size)
            self._job[_LEG] = self._leg.address
        written(walk_text)(self.job, start, steps, stride, trail.ctypes.data, trail.shape[2])

    def _masked_leg(self, steps: int) -> Compiled:
        """A shape gets code of its own once it has taken as long without as that takes to compile."""
        events, copies = self._events, self._width
        spent = _seconds_spent(events.shape, self.types, copies)
        spent[0] += steps * unshaped_seconds(events, copies)
        self._is_final = spent[0] >= compile_seconds(events, copies)
        if self._is_final:
            return written(legs.shaped_text, *self.types, events.shape, copies)
        return written(legs.masked_text, *self.types, self.has_lists)

    def _needs(self) -> legs.Needs:
        if self.has_lists:
            return legs.Needs(True, True, True, True)
        rules, limits = self._events.rules, self._crowd.capacities[0, :-1]
        is_unequal = (limits != limits[0]).any() or self._events.shape.outside in rules[:, TARGET]
        return legs.Needs(False, bool(rules[:, IDLE].any()), not rules[:, REJECTS].all(), bool(is_unequal))


@functools.lru_cache(maxsize=256)
def _seconds_spent(shape: Shape, types: tuple[int, int], copies: int) -> list[float]:
    return [0.0]
