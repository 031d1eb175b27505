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
from psim.markov.events.uniformization import BLOCK, CHUNK, LANES

U64 = np.uint64

_NOTES = CHUNK * LANES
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


@helper
def draw_event(boundaries: Any, seed: Any, step: int, index: Any) -> int:
    """The event of one step of one replicate."""
    words = philox(seed, U64(step >> 3), index)
    cell = (words[(step >> 2) & 1] >> U64(16 * (step & 3))) & U64(0xFFFF)
    return settle(flat(boundaries), np.int64(0), len(boundaries), cell, seed, step, index)  # type: ignore[arg-type]


@subroutine
def draw_events(
    boundaries: Any, lookup: Any, seed: Any, indices: Any, used: int, start: int, spare: Any, events: Any, steps: int
) -> None:
    """Fill `events[step, lane]` for whole blocks of steps from `start`, at least in the first `used` lanes.

    `spare` has room for the cells of a chunk, and after them for the places of those that hold a boundary.
    """
    cell_rows, event_rows, ends = lanes(spare, LANES), lanes(events, LANES), flat(boundaries)
    cells, drawn, table = flat(spare), flat(events), flat(lookup)
    for row in range(0, steps, BLOCK):
        philox_cells(seed, (start + row) >> 3, lanes(indices, LANES)[0], cell_rows, row * LANES)
    in_use, noted = (1 << used) - 1, _NOTES
    if len(lookup):
        for at in range(0, steps * LANES, LANES):
            for i in range(at, at + used, 4):
                found = table[cells[i]], table[cells[i + 1]], table[cells[i + 2]], table[cells[i + 3]]
                drawn[i], drawn[i + 1], drawn[i + 2], drawn[i + 3] = found
    for at in range(0, steps * LANES, 2 * LANES):
        if len(lookup):
            doubtful = bits(event_rows[at] < 0) | bits(event_rows[at + LANES] < 0) << LANES
        else:
            doubtful = _compare(ends, len(boundaries), cell_rows, event_rows, at)
        doubtful &= in_use | in_use << LANES
        while doubtful:
            for _ in range(4):  # written whether they exist or not, which spares a random branch
                cells[noted] = at + lowest_bit(doubtful)
                noted += doubtful != 0
                doubtful &= doubtful - 1
    for note in range(_NOTES, noted):
        place = int(np.int64(cells[note]))
        cell, low, high = np.int64(cells[place]), 0, len(boundaries)
        if len(lookup):
            low, high = ~table[cell], max(table[cell + 1], ~table[cell + 1])
        index = flat(indices)[place & (LANES - 1)]
        drawn[place] = settle(ends, low, high, U64(cell), seed, start + place // LANES, index)


@helper
def _compare(ends: Any, count: int, cells: Any, events: Any, at: int) -> Any:
    """Count the boundaries up to each cell of two rows. Return the bits of the cells that hold one."""
    first, second = cells[at], cells[at + LANES]
    first_event = second_event = fill(events[at], 0)
    first_end = second_end = fill(first, ends[0])
    for boundary in range(count):
        end = fill(first, ends[3 * boundary])
        first_event, first_end = where(first >= end, first_event + 1, first_event), where(first >= end, end, first_end)
        past = second >= end
        second_event, second_end = where(past, second_event + 1, second_event), where(past, end, second_end)
    events[at], events[at + LANES] = first_event, second_event
    return bits(first_end == first) | bits(second_end == second) << LANES
