"""Many transitions in the making, as rows."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags, Floats
from psim.markov.chain.layout import States
from psim.markov.chain.service_phases import Table


@dataclass
class Batch:
    """From state number `source`, at `rate`, to the row of `state`, which is edited."""

    source: NDArray[np.int32]
    rate: Floats
    state: States

    @classmethod
    def joined(cls, parts: Sequence[Batch]) -> Batch:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("source", "rate", "state")))

    def __len__(self) -> int:
        return len(self.source)

    def where(self, chosen: Flags) -> Batch:
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: NDArray[np.intp]) -> Batch:
        return Batch(self.source[rows], self.rate[rows], self.state.take(rows, axis=0))

    def scaled(self, factor: float | Floats) -> Batch:
        return Batch(self.source, self.rate * factor, self.state.copy())

    def step(self, column: int, table: Table, servers: NDArray[Any] | int = 1) -> Batch:
        """Each row takes every step of its automaton that so many unblocked servers allow."""
        now = self.state[:, column]
        rows, steps = np.nonzero((table.weight[now] > 0) & (table.servers_needed[now] <= np.reshape(servers, (-1, 1))))
        after = self.take(rows)
        after.rate *= table.weight[now[rows], steps]
        after.state[:, column] = table.target[now[rows], steps]
        return after

    def merged(self) -> Batch:
        """With one row for those that join the same two states."""
        keys = hashes(np.column_stack([self.state, self.source]))
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        return Batch(self.source[first], np.bincount(group, self.rate).astype(np.float64), self.state[first])


def hashes(rows: States) -> NDArray[np.uint64]:
    keys: NDArray[np.uint64] = np.einsum("sc,c->s", rows.view(np.uint32), _multipliers(rows.shape[1]))
    return keys


@functools.cache
def _multipliers(width: int) -> NDArray[np.uint64]:
    return np.random.default_rng(0).integers(2**64, size=width, dtype=np.uint64) | np.uint64(1)
