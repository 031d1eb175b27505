"""Counts of the queue lengths on trails, in a table that covers only the lengths that occur."""

from __future__ import annotations

import numpy as np

from psim.estimation.laws import Occupancy
from psim.kernels.array_types import Integers
from psim.markov.walks.kernel_arrays import States
from psim.markov.walks.walkers import Tiles

_SMALL_TABLE = 1 << 18
_SHORT_QUEUE = 256


class LengthCounts:
    """For each (member, station), the counts of `low` to `high` jobs stand side by side in one array."""

    def __init__(self, capacities: Integers) -> None:
        self._capacities = capacities
        self._complete = capacities.sum(dtype=float) <= max(_SMALL_TABLE, _SHORT_QUEUE * capacities.size)
        self._closed: list[list[Occupancy]] = []
        self._open(np.zeros_like(capacities), capacities if self._complete else np.zeros_like(capacities))

    def add(self, walkers: Tiles, trail: States, first: int, stops: States, members: Integers) -> None:
        from psim.markov.windows.summing_kernels import add_lengths

        if not self._complete:
            low = walkers.unpack(trail.min(axis=2)).min(axis=0).astype(np.int64)
            high = walkers.unpack(trail.max(axis=2)).max(axis=0).astype(np.int64)
            if (low < self._low).any() or (high > self._high).any():
                self._closed = [self.occupancies()]
                margin = (high - low) // 2 + _SHORT_QUEUE // 2
                self._open(np.maximum(low - margin, 0), np.minimum(high + margin, self._capacities))
        add_lengths(trail, first, stops, members, self._origins, self._counts)

    def occupancies(self) -> list[Occupancy]:
        """One for each member."""
        members, stations = self._capacities.shape
        places = np.flatnonzero(self._counts)
        owners = np.searchsorted(self._ends, places, side="right")
        station, jobs, count = owners % stations, places - self._origins.ravel()[owners], self._counts[places]
        cuts = np.searchsorted(owners, np.arange(members + 1) * stations).tolist()
        found = []
        for member in range(members):
            own = slice(cuts[member], cuts[member + 1])
            pieces = [*(closed[member] for closed in self._closed), Occupancy(station[own], jobs[own], count[own])]
            found.append(Occupancy.merge([piece for piece in pieces if len(piece.count)] or pieces[:1]))
        return found

    def _open(self, low: Integers, high: Integers) -> None:
        self._low, self._high = low, high
        self._ends = np.cumsum(high - low + 1)
        self._origins = self._ends.reshape(low.shape) - high - 1
        self._counts = np.zeros(self._ends[-1], np.int64)
