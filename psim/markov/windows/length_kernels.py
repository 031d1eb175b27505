"""Kernels that count queue lengths. Long ones are found by hashing, so that no table grows with a capacity."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.estimation.laws import HIGH, LARGEST, LOW, LOW_BITS, MET, SMALLEST, square
from psim.kernels.array_types import Integers
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat

FREE = -1

Lists = tuple[Integers, Integers, Integers]  # list k holds the (jobs, count) from `ends[k]` to `ends[k + 1]`

_HOP = 0x9E3779B1  # odd, and far from the neighbouring lengths, which are likely to be taken too
_square = helper(square)


@kernel
def add_lengths(trail: Any, first: int, stops: Integers, sign: int, old: Lists, new: Lists, table: Integers) -> None:
    """Write `old` into `new`, with `sign` added for each reading. There is a list for each (tile, station, lane).

    `table` has two rows, for keys that are all `FREE` and for their counts.
    """
    tiles, stations, entries, width = trail.shape
    (old_ends, old_jobs, old_counts), (ends, jobs, counts) = old, new
    readings, keys, sums, mask = flat(trail), flat(table[0]), flat(table[1]), table.shape[1] - 1
    used = 0
    for row in range(tiles * stations):
        for lane in range(width):
            own, begin = row * width + lane, used
            for item in range(old_ends[own], old_ends[own + 1]):
                slot = _slot(keys, mask, old_jobs[item])
                keys[slot], sums[slot], jobs[used] = old_jobs[item], old_counts[item], slot
                used += 1
            for entry in range(row * entries + first, row * entries + stops[row // stations, lane]):
                length = np.int64(readings[entry * width + lane])
                slot = length & mask
                if keys[slot] != length:
                    slot = _slot(keys, mask, length)
                    if keys[slot] == FREE:
                        keys[slot], sums[slot], jobs[used] = length, 0, slot
                        used += 1
                sums[slot] += sign
            for item in range(begin, used):
                slot = jobs[item]
                jobs[item], counts[item], keys[slot] = keys[slot], sums[slot], FREE
            ends[own + 1] = used


@kernel
def add_short(trail: Any, first: int, stops: Integers, sign: int, old: Lists, new: Lists, table: Integers) -> None:
    """As `add_lengths`, and several times as fast. `table` is all 0, and has a place for every length."""
    tiles, stations, entries, width = trail.shape
    (old_ends, old_jobs, old_counts), (ends, jobs, counts) = old, new
    readings, sums, size, used = flat(trail), flat(table), len(table), 0
    for row in range(tiles * stations):
        for lane in range(width):
            own = row * width + lane
            for item in range(old_ends[own], old_ends[own + 1]):
                sums[old_jobs[item]] = old_counts[item]
            at, stop = (row * entries + first) * width + lane, (row * entries + stops[row // stations, lane]) * width
            while at + 3 * width < stop:  # loads first: they may have to wait for the addresses of earlier stores
                one, two = readings[at], readings[at + width]
                three, four = readings[at + 2 * width], readings[at + 3 * width]
                sums[one] += sign
                sums[two] += sign
                sums[three] += sign
                sums[four] += sign
                at += 4 * width
            while at < stop:
                sums[readings[at]] += sign
                at += width
            for length in range(size):
                count, sums[length] = sums[length], 0
                flat(jobs)[used], flat(counts)[used] = length, count
                used += count != 0
            ends[own + 1] = used


@kernel
def sum_lists(lists: Lists, owners: Integers, table: Integers, rows: Integers) -> int:
    """Fill `rows` with an owner, a length, its count and its spread, and return how many. A list is one replicate's."""
    ends, jobs, counts = lists
    keys, places, mask, used, kinds = flat(table[0]), flat(table[1]), table.shape[1] - 1, 0, 1
    for owner in owners:
        kinds = max(kinds, owner + 1 | 1)
    for own in range(len(owners)):
        for item in range(ends[own], ends[own + 1]):
            count, key = counts[item], jobs[item] * kinds + owners[own]
            if count == 0:
                continue
            slot = _slot(keys, mask, key)
            if keys[slot] == FREE:
                keys[slot], places[slot] = key, used
                rows[used, 0], rows[used, 1], rows[used, 2] = owners[own], jobs[item], 0
                rows[used, 3 + MET] = rows[used, 3 + HIGH] = rows[used, 3 + LOW] = 0
                rows[used, 3 + SMALLEST] = rows[used, 3 + LARGEST] = count
                used += 1
            row = places[slot]
            high, low = _square(count)
            low += rows[row, 3 + LOW]
            rows[row, 2] += count
            rows[row, 3 + MET] += 1
            rows[row, 3 + HIGH] += high + (low >> LOW_BITS)
            rows[row, 3 + LOW] = low & (1 << LOW_BITS) - 1
            rows[row, 3 + SMALLEST] = min(rows[row, 3 + SMALLEST], count)
            rows[row, 3 + LARGEST] = max(rows[row, 3 + LARGEST], count)
    return used


@helper
def _slot(keys: Any, mask: int, key: Any) -> Any:
    """Where the key is, or else a free place for it."""
    slot = key & mask
    while keys[slot] != key and keys[slot] != FREE:
        slot = slot + _HOP & mask
    return slot
