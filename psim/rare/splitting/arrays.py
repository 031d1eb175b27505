"""The arrays of an ensemble of weighted particles, as the kernels take them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers

# The items of `Particles.counters`.
COUNT, BLOCK, STEPS = range(3)
# The columns of `quotas`, which has a row for each bin.
WEIGHT, WANTED, SHARE, AHEAD = range(4)
ENTRY = 4


class Events(NamedTuple):
    """As in `Chain`."""

    rules: Integers
    lists: Integers
    aliases: Integers
    capacities: Integers
    shares: Floats


class PartArrays(NamedTuple):
    """With r free places in `full`: `overflows[0, r]`, plus `overflows[k + 1, r] * rates[k, jobs at origins[k]]`.

    The last column of `rates` repeats. Beyond that of `overflows` the part is 0.
    """

    full: Integers
    overflows: Floats
    origins: Integers
    rates: Floats


class Grid(NamedTuple):
    """Views of the state, as cells `row * columns + column`. Coordinate k is `int(axes[k] @ jobs + offsets[k])`.

    All views share coordinate 0, the row, and coordinate 1, the layer, which tells the phases of the arrivals. The
    layers divide the columns equally, and coordinate v + 2 is the column of view v within the layer.
    """

    axes: Floats
    offsets: Floats
    rows: int
    columns: int
    layers: int

    @property
    def views(self) -> int:
        return len(self.axes) - 2


class Particles(NamedTuple):
    """The first `counters[COUNT]` rows of `states` and `weights` are alive. The other arrays are scratch space.

    After a walk, `bins` holds the particle that each one came from.
    """

    states: Integers
    weights: Floats
    counters: Integers
    spare_states: Integers
    spare_weights: Floats
    cells: Integers
    bins: Integers
    bits: Integers


class Course(NamedTuple):
    """What the particles of one replicate follow. They walk `stride` steps in a turn."""

    events: Any  # `Events`, or the `LaneEvents` that need no `reading`
    reading: PartArrays | None
    grid: Grid
    stride: int
    seed: np.uint64
    replicate: np.uint64


class Census(NamedTuple):
    """`moves[view, cell, next cell]` gathers where each cell's weight went, as shares, and `occupancy` the weights."""

    moves: NDArray[np.float32]
    occupancy: Floats
    masses: Floats  # scratch space, like `sources`
    sources: Integers
