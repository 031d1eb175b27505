"""Kernel helpers that change vectors of states. `jobs[base + offset]` is a station's vector; `limits` its capacity."""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper
from psim.kernels.vectors import fill, largest, where
from psim.perfect.events import FIRST, KIND, LANES, LAST, ORIGIN, REJECTS, SHORTEST

# The outside is a station that is refilled before it can run empty or full, so it needs no special case.
OUTSIDE_JOBS = 1 << 14


@helper
def refill_outside(jobs: Any, size: int, first: int, last: int) -> None:
    for tile in range(first, last):
        jobs[(tile + 1) * size - LANES] = OUTSIDE_JOBS


@helper
def record(jobs: Any, trail: Any, shape: Any, first: int, last: int, entry: int) -> None:
    """Copy some tiles, without the outside, to `trail[tile, station, entry]`."""
    _, stations, entries, _ = shape
    for tile in range(first, last):
        for row in range(tile * stations, (tile + 1) * stations):
            trail[(row * entries + entry) * LANES] = jobs[(row + tile) * LANES]


@helper
def move_to_list(rules: Any, rule: int, lists: Any, jobs: Any, base: int, limits: Any, served: Any) -> None:
    """Apply any event in the lanes `served`. The job leaves first, then chooses, and goes back if it is blocked."""
    origin, first, last = base + rules[rule + ORIGIN], rules[rule + FIRST], rules[rule + LAST]
    here = jobs[origin]
    jobs[origin] = where(served, here - 1, here)
    # The job takes the first station that has room and at most `longest` jobs. -1 marks lanes with no job to place.
    longest = where(served, largest(here), fill(here, -1))
    if rules[rule + KIND] == SHORTEST:
        for place in range(first, last):
            there = jobs[base + lists[place]]
            longest = where((there < limits[lists[place]]) & (there < longest), there, longest)
    for place in range(first, last):
        there = jobs[base + lists[place]]
        enters = (there < limits[lists[place]]) & (there <= longest)
        jobs[base + lists[place]] = where(enters, there + 1, there)
        longest = where(enters, -1, longest)
    if not rules[rule + REJECTS]:
        here = jobs[origin]
        jobs[origin] = where(longest >= 0, here + 1, here)
