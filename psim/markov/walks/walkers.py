"""Replicates on the move: their states as the kernels want them, and the choice of a kernel.

A replicate has several copies, which see the same events: a lower and an upper state, say, for each capacity of a
family. 32 replicates make a group, stored as one tile for each copy; a tile has a row of 32 lanes for each station,
and one for the outside. All kernels give the same states.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from psim import interrupt
from psim.kernels.array_types import Integers
from psim.markov.events.general_events import NO_LIMIT, Rules
from psim.markov.events.uniformization import BLOCK, CHUNK, LANES, Events, integer_type, stream_indices
from psim.markov.walks.costs import indexed_seconds, masked_seconds
from psim.markov.walks.kernel_arrays import Crowd, Room, States

if TYPE_CHECKING:
    from psim.markov.walks.engine import Engine

GRAIN = 4 * LANES
PAIR_SECONDS = 5e-9  # for a step of a pair of bounds, forward or backward, on a nominal core
_CALL_SECONDS = 0.02
_TRAIL_BYTES = 1 << 22
_MOST_LEGS = 1 << 14
_LARGEST_FAMILY_NETWORK = 4096


def step_seconds(events: Events, copies: int) -> float:
    return min(masked_seconds(events, copies), indexed_seconds(events, copies))


def prefers_masks(events: Events, copies: int) -> bool:
    return masked_seconds(events, copies) < indexed_seconds(events, copies)


def parties(events: Events, stations: int, steps: list[float], copies: int, doubt: float = 1.0) -> list[list[int]]:
    """Split the members of a family, which need `steps` each, into those that walk together, at the least cost.

    The shortest walks go together and the others alone. If `steps` are rough, a split must save a factor `doubt`.
    """
    order = sorted(range(len(steps)), key=steps.__getitem__)
    if len(order) == 1 or stations > _LARGEST_FAMILY_NETWORK:
        return [[member] for member in order]
    alone, shared = step_seconds(events, copies), indexed_seconds(events, LANES)

    def cost(size: int) -> float:
        seconds = steps[order[size - 1]] * (shared if size > 1 else alone) + alone * sum(steps[m] for m in order[size:])
        return seconds / doubt if size == len(order) else seconds

    size = min(range(1, min(len(order), LANES // 2) + 1), key=cost)
    return [order[:size], *([member] for member in order[size:])]


def batch_size(stations: int, copies: int, legs: int = 1) -> int:
    """How many replicates to walk at once, for their states at `legs` moments to stay in the cache."""
    fitting = _TRAIL_BYTES // (2 * (stations + 1) * copies * legs)
    return max(LANES if copies * stations > 256 else GRAIN, min(fitting, 1 << 14) // GRAIN * GRAIN)


class Tiles(ABC):
    """Replicates number `replicates` of a stream, from `states[replicate, copy, station]` (broadcast if need be).

    `capacities[copy, station]` sets the integer type, with room to spare, so it must be finite. If `masked`, the
    lanes of a tile are replicates, and else copies. A step of one replicate takes about `seconds`.
    """

    masked: bool
    seconds: float
    least_range = 0  # of the integer type
    largest_batch = 1

    def __init__(self, capacities: States, states: States, seed: int, stream: int, replicates: Integers) -> None:
        self.count, (self.copies, self.stations) = len(replicates), capacities.shape
        self.width = self.copies if self.masked else next(width for width in (1, 2, 16, 32) if width >= self.copies)
        self.groups = -(-self.count // LANES)
        indices = np.zeros((self.groups, LANES), np.uint64)
        indices.reshape(-1)[: self.count] = stream_indices(stream, replicates)
        # A batch may be added before it is turned away.
        self.kind = integer_type(max(int(capacities.max()) + self.largest_batch, self.least_range))
        self.capacities = self.pack(capacities[None], 1, self.kind)
        self.capacities[:, -1] = 2 ** (8 * self.capacities.itemsize - 1) - 1
        self.tiles = self.pack(states, self.groups, self.kind)
        self.crowd = Crowd(np.uint64(seed), indices, self.count, self.tiles, self.capacities)
        self._steps_in_a_call = math.ceil(_CALL_SECONDS / (self.seconds * max(self.count, LANES) * CHUNK)) * CHUNK
        self._space: NDArray[Any] = np.empty(0, self.kind)

    def pack(self, values: States, groups: int, kind: Any) -> States:
        """Tiles from `values[replicate, copy, row]`, with one more row. Lanes that are not in use hold 0."""
        tiles = _aligned((groups * self.width, values.shape[2] + 1, LANES), kind)
        if len(values) > 1:
            padded = np.zeros((groups * LANES, *values.shape[1:]), kind)
            padded[: len(values)] = values
            values = padded.reshape(groups, 1 if self.masked else self.width, -1, *values.shape[1:])
        packed = len(tiles) if values.ndim > 3 else self.width  # equal groups are copied whole
        self.by_replicate(tiles[:packed])[:, :, :, : self.copies, :-1] = values
        tiles[packed:].reshape(-1, *tiles[: self.width].shape)[:] = tiles[: self.width]
        return tiles

    def by_replicate(self, tiles: NDArray[Any]) -> NDArray[Any]:
        """A view of `tiles[tile, row, .., lane]` as [group, a, b, copy, row, ..]; (a, b) count a group's replicates."""
        inner = range(2, tiles.ndim)
        if self.masked:
            split = tiles.reshape(-1, self.width, *tiles.shape[1:-1], 1, LANES)
            return split.transpose(0, -2, -1, 1, *inner)
        split = tiles.reshape(-1, self.width, *tiles.shape[1:-1], LANES // self.width, self.width)
        return split.transpose(0, 1, -2, -1, *inner)

    def unpack(self, tiles: NDArray[Any]) -> NDArray[Any]:
        """[replicate, copy, row] from tiles."""
        return self.by_replicate(tiles)[:, :, :, : self.copies].reshape(-1, self.copies, tiles.shape[1])[: self.count]

    def lane_owners(self) -> tuple[Integers, Integers]:
        """The replicate (its place among these) and the copy of each [tile, lane]. Spare lanes count on beyond them."""
        tile, lane = np.arange(len(self.tiles))[:, None], np.arange(LANES)
        if self.masked:
            return tile // self.width * LANES + lane, tile % self.width + 0 * lane
        return np.divmod(tile * LANES + lane, self.width)

    @property
    def states(self) -> States:
        return self.unpack(self.tiles[:, :-1])

    def advance(self, start: int, stop: int) -> None:
        """Make steps `start` to `stop - 1`. Both are multiples of `BLOCK`."""
        no_trail = np.empty((0, 0, 0, LANES), self.kind)
        for first in range(start, stop, self._steps_in_a_call):
            steps = min(self._steps_in_a_call, stop - first)
            self._walk(first, steps, steps, no_trail)

    def record(self, start: int, stride: int, legs: int) -> States:
        """Advance by at most `legs` legs of `stride` steps: as many as suit one call, and at least one if any.

        Return `trail[tile, station, entry, lane]`, whose entry k is the state after k legs. The next call reuses it.
        """
        assert start % BLOCK == stride % BLOCK == 0
        fitting = max(8, _TRAIL_BYTES // self.tiles.nbytes) & ~1  # an odd number of entries spreads over the cache
        legs = min(legs, fitting, _MOST_LEGS, max(1, self._steps_in_a_call // stride))
        shape = (len(self.tiles), self.stations, legs + 1, LANES)
        if len(self._space) < math.prod(shape):
            self._space = _aligned((math.prod(shape),), self.kind, np.empty)
        trail = self._space[: math.prod(shape)].reshape(shape)
        trail[:, :, 0] = self.tiles[:, :-1]
        if legs:
            self._walk(start, legs * stride, stride, trail)
        return trail

    @abstractmethod
    def _walk(self, start: int, steps: int, stride: int, trail: States) -> None:
        """Make `steps` steps from `start`. If the trail has entries, write the next one after every `stride` steps."""


class Walkers(Tiles):
    """Tiles that vector code moves, with masks or by index, whichever is cheaper."""

    def __init__(
        self, events: Events, capacities: States, states: States, seed: int, stream: int, replicates: Integers
    ) -> None:
        self.events, self.largest_batch, copies = events, events.largest_batch, len(capacities)
        self.masked = copies <= 2 and prefers_masks(events, copies) and bool((capacities[0] == capacities[-1]).all())
        self.seconds = (masked_seconds if self.masked else indexed_seconds)(events, copies)
        super().__init__(capacities, states, seed, stream, replicates)

    @functools.cached_property
    def engine(self) -> Engine:
        from psim.markov.walks.engine import Engine

        return Engine(self.events, self.crowd, self.masked)

    def _walk(self, start: int, steps: int, stride: int, trail: States) -> None:
        interrupt.checkpoint()
        self.engine.walk(start, steps, stride, trail)


class Trajectories(Tiles):
    """Tiles of one copy, which any event moves. Their rows are the stations and then the phases."""

    masked, seconds = True, 2 * PAIR_SECONDS
    least_range = 2**15  # narrower tiles would be no faster, and each type needs its own compilation

    def __init__(
        self, tables: Rules, capacities: States, states: States, seed: int, stream: int, replicates: Integers
    ) -> None:
        super().__init__(capacities, states, seed, stream, replicates)
        self._tables, self._room = tables, Room.of(tables)
        self._limits = np.append(capacities[0], NO_LIMIT).repeat(2).reshape(-1, 2)

    def _walk(self, start: int, steps: int, stride: int, trail: States) -> None:
        from psim.markov.walks.pair_walk import walk

        interrupt.checkpoint()
        trail[:, :, 1:] = 0  # for the lanes that are not in use
        walk(self._tables, self._limits, self._room, self.crowd, start, steps, stride, trail)


def _aligned(shape: tuple[int, ...], kind: Any, allocate: Any = np.zeros) -> NDArray[Any]:
    """An array that starts on a cache line, so that no row of a tile lies across two."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    space = allocate(size + 64, np.uint8)
    return np.ndarray(shape, kind, space, -space.ctypes.data % 64)
