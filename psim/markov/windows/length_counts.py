"""Counts of the queue lengths on trails: first for each replicate, and then their sums and spread."""

from __future__ import annotations

import numpy as np

from psim.estimation.laws import SPREAD_ROWS, Occupancy
from psim.kernels.array_types import Integers
from psim.markov.walks.kernel_arrays import States

_FEW_ROWS = 1 << 16
_SHORT_QUEUE = 16


class LengthCounts:
    """Add the trails of some replicates, close them, and go on with others. Only lengths that occur take memory."""

    def __init__(self) -> None:
        self._lists: tuple[Integers, Integers, Integers] | None = None
        self._closed: list[Occupancy] = []
        self._rows = 0

    def add(self, trail: States, first: int, stops: States, sign: int = 1) -> None:
        """Count `trail[tile, station, entry, lane]` for the entries from `first` to `stops[tile, lane] - 1`."""
        from psim.markov.windows.length_kernels import add_lengths, add_short

        count, none = trail.size // trail.shape[2], np.empty(0, np.int64)
        old = self._lists or (np.zeros(count + 1, np.int64), none, none)
        kept, entries = int(old[0][-1]), trail.shape[2]
        most, longest = kept + trail.size + 1, max(int(trail.max()), int(old[1][:kept].max(initial=0)))
        self._lists = np.zeros(count + 1, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
        given = trail, first, stops.astype(np.int64), sign, old, self._lists
        if longest < _SHORT_QUEUE + 4 * entries:
            add_short(*given, np.zeros(longest + 1, np.int64))
        else:
            add_lengths(*given, _table(entries + int(np.diff(old[0]).max())))

    def close(self, owners: Integers) -> None:
        """The replicates end. `owners[tile, station, lane]` is the station that each of their counts is booked to."""
        from psim.markov.windows.length_kernels import sum_lists

        assert self._lists is not None
        most = int(self._lists[0][-1])
        distinct = min(most, (int(owners.max()) + 1) * (int(self._lists[1][:most].max()) + 1))
        rows = np.empty((distinct, 3 + SPREAD_ROWS), np.int64)
        found = rows[: sum_lists(self._lists, owners.ravel(), _table(distinct), rows)].T.copy()
        self._closed.append(Occupancy(found[0], found[1], found[2], found[3:]))
        self._lists, self._rows = None, self._rows + found.shape[1]
        if self._rows > _FEW_ROWS + len(self._closed[0].count):
            self._closed, self._rows = [self.occupancy()], 0

    def occupancy(self) -> Occupancy:
        return Occupancy.merge(self._closed)


def _table(keys: int) -> Integers:
    """Free places for so many keys, and as many again, with a value for each."""
    table = np.empty((2, 2 << keys.bit_length()), np.int64)
    table[0] = -1
    return table
