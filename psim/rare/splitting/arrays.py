"""The arrays of an ensemble of weighted particles, as the kernels take them."""

from __future__ import annotations

from typing import Any, NamedTuple

# The items of `Particles.counters`.
COUNT, BLOCK, STEPS = range(3)
# The columns of a ledger, which has a row for each bin.
WEIGHT, WANTED, SHARE, AHEAD = range(4)
ENTRY = 4


class Events(NamedTuple):
    """As in `Chain`."""

    rules: Any
    lists: Any
    aliases: Any
    capacities: Any
    shares: Any


class Reading(NamedTuple):
    """A part: while all of `full` are full, `constant` plus `rates[k, jobs at origins[k]]`; the last column repeats."""

    full: Any
    constant: float
    origins: Any
    rates: Any


class Grid(NamedTuple):
    """Views of the state, as cells `row * columns + column`. Coordinate k is `int(axes[k] @ jobs + offsets[k])`.

    All views share coordinate 0, the row, and coordinate 1, the layer, which tells the phases of the arrivals. The
    layers divide the columns equally, and coordinate v + 2 is the column of view v within the layer.
    """

    axes: Any
    offsets: Any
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

    states: Any
    weights: Any
    counters: Any
    spare_states: Any
    spare_weights: Any
    cells: Any
    bins: Any
    bits: Any
