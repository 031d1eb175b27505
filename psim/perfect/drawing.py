"""Kernel helpers that give the event of each step, as a function of (seed, stream and replicate, step) alone.

Step t takes its cell from 16 bits of Philox block `t // 8`, lowest bits first, and its fine bits from block t of the
next stream. Steps before time 0 are negative, and wrap around in the counter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import KEY_STEPS, MULTIPLIERS, ROUNDS, STREAM_SHIFT, philox
from psim.kernels.vectors import bits, fill, flat, halves, lanes, lowest_bit, where
from psim.perfect.events import BLOCK, LANES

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


@subroutine
def settle(boundaries: Any, low: int, high: int, cell: Any, seed: Any, step: int, index: Any) -> int:
    """The event, known to be one of `low` to `high`, of a step whose cell may hold a boundary."""
    upper, lower = philox(seed, U64(step), index + _NEXT_STREAM)
    while low < high:
        middle = (low + high) >> 1
        end_cell, end_upper, end_lower = boundaries[3 * middle], boundaries[3 * middle + 1], boundaries[3 * middle + 2]
        fine_past = (upper > end_upper) | ((upper == end_upper) & (lower >= end_lower))
        past = (cell > end_cell) | ((cell == end_cell) & fine_past)
        low, high = (middle + 1 if past else low), (high if past else middle)
    return low


@helper
def draw_event(boundaries: Any, seed: Any, step: int, index: Any) -> int:
    """The event of one step of one replicate."""
    words = philox(seed, U64(step >> 3), index)
    cell = (words[(step >> 2) & 1] >> U64(16 * (step & 3))) & U64(0xFFFF)
    return settle(flat(boundaries), np.int64(0), len(boundaries), cell, seed, step, index)  # type: ignore[arg-type]


@subroutine
def draw_events(
    boundaries: Any, lookup: Any, seed: Any, indices: Any, used: int, start: int, cells: Any, events: Any, steps: int
) -> None:
    """Fill `events[step, lane]` for whole blocks of steps from `start`, at least in the first `used` lanes."""
    cell_rows, event_rows, ends = lanes(cells, LANES), lanes(events, LANES), flat(boundaries)
    cell_at, event_at, table = flat(cells), flat(events), flat(lookup)
    for row in range(0, steps, BLOCK):
        philox_cells(seed, (start + row) >> 3, lanes(indices, LANES)[0], cell_rows, row * LANES)
    if len(lookup):
        for at in range(0, steps * LANES, LANES):
            for four in range(at, at + used, 4):
                found = (
                    table[cell_at[four]],
                    table[cell_at[four + 1]],
                    table[cell_at[four + 2]],
                    table[cell_at[four + 3]],
                )
                event_at[four], event_at[four + 1], event_at[four + 2], event_at[four + 3] = found
    for row in range(steps):
        at = row * LANES
        if len(lookup):
            doubtful = bits(event_rows[at] < 0)
        else:
            cell = cell_rows[at]
            event, nearest = fill(event_rows[at], 0), fill(cell, ends[0])
            for boundary in range(len(boundaries)):
                past = cell >= ends[3 * boundary]
                event, nearest = where(past, event + 1, event), where(past, ends[3 * boundary], nearest)
            event_rows[at] = event
            doubtful = bits(nearest == cell)
        doubtful &= (1 << used) - 1
        while doubtful:
            lane = lowest_bit(doubtful)
            doubtful &= doubtful - 1
            own, low, high = np.int64(cell_at[at + lane]), 0, len(boundaries)
            if len(lookup):
                low, high = ~table[own], max(table[own + 1], ~table[own + 1])
            event_at[at + lane] = settle(ends, low, high, U64(own), seed, start + row, indices[lane])
