"""Helpers for numba's kernels that draw events as `psim.markov.walks.draws` does."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.jit import helper
from psim.kernels.philox import KEY_STEPS, MULTIPLIERS, ROUNDS, STREAM_SHIFT, philox
from psim.kernels.vectors import fill, halves
from psim.markov.events.uniformization import LANES

U64 = np.uint64

_LOW = 0xFFFFFFFF
_NEXT_STREAM = U64(1 << STREAM_SHIFT)


@helper
def philox_cells(seed: Any, block: int, indices: Any, cells: Any, at: int) -> None:
    """One Philox block for a vector of indices, as 8 vectors of 16 bits. High halves hold junk until they are cut."""
    k0, k1 = np.int64(seed) & _LOW, np.int64(seed >> U64(32))
    c0, c1, c2, c3 = fill(indices, block), fill(indices, block >> 32), indices, indices >> 32
    for _ in range(ROUNDS):
        first, second = (c0 & _LOW) * MULTIPLIERS[0], (c2 & _LOW) * MULTIPLIERS[1]
        c0, c1, c2, c3 = (second >> 32) ^ c1 ^ k0, second, (first >> 32) ^ c3 ^ k1, first
        k0, k1 = k0 + KEY_STEPS[0], k1 + KEY_STEPS[1]
    cells[at], cells[at + LANES] = halves(halves(c0)[0])
    cells[at + 2 * LANES], cells[at + 3 * LANES] = halves(halves(c1)[0])
    cells[at + 4 * LANES], cells[at + 5 * LANES] = halves(halves(c2)[0])
    cells[at + 6 * LANES], cells[at + 7 * LANES] = halves(halves(c3)[0])


@helper
def settle(boundaries: Any, low: int, high: int, cell: Any, seed: Any, step: int, index: Any) -> int:
    """The event, known to be one of `low` to `high`, of a step whose cell may hold a boundary."""
    upper, lower = philox(seed, U64(step), index + _NEXT_STREAM)
    while high - low > 2:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if _is_past(boundaries, middle, cell, upper, lower) else (low, middle)
    event = low
    for boundary in range(low, high):
        event += _is_past(boundaries, boundary, cell, upper, lower)
    return event


@helper
def _is_past(boundaries: Any, boundary: int, cell: Any, upper: Any, lower: Any) -> Any:
    end_cell, end_upper = boundaries[3 * boundary], boundaries[3 * boundary + 1]
    fine_past = (upper > end_upper) | ((upper == end_upper) & (lower >= boundaries[3 * boundary + 2]))
    return (cell > end_cell) | ((cell == end_cell) & fine_past)
