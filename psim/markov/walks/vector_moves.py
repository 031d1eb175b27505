"""Kernel helpers that change vectors of states. `jobs[base + offset]` is a station's vector; `limits` its capacity."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.jit import helper
from psim.kernels.vectors import bits, fill, largest, minimum, where
from psim.markov.events.uniformization import (
    BATCH_FIRST_FREE,
    CHUNK,
    FIRST,
    FIRST_FREE,
    JOBS,
    KIND,
    LANES,
    LAST,
    ORIGIN,
    REJECTS,
    REMOVE,
    SHORTEST,
)

# The outside is a station that needs no special case: it is refilled before every chunk, and in the narrowest type
# only the last step of a chunk can empty it or wrap it around.
OUTSIDE_JOBS = CHUNK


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
def move(here: Any, there: Any, limit: Any, rejects: Any, served: Any) -> Any:
    """The jobs at an origin and its one destination after a service in the lanes `served`. `rejects` is 0 or 1."""
    after = minimum(where(served, there + 1, there), limit)
    return where(served, here - ((after - there) | rejects), here), after


@helper
def move_to_list(rules: Any, rule: int, lists: Any, jobs: Any, base: int, limits: Any, served: Any) -> None:
    """Apply any event in the lanes `served`. The job leaves first, then chooses, and goes back if it is blocked."""
    origin, first, last = base + rules[rule + ORIGIN], np.intp(rules[rule + FIRST]), np.intp(rules[rule + LAST])
    here = jobs[origin]
    moving = where(served, 1, fill(here, 0))
    jobs[origin] = here - moving
    if rules[rule + KIND] == SHORTEST:
        moving = _join_shortest(lists, first, last, jobs, base, limits, moving)
    elif rules[rule + KIND] <= FIRST_FREE:
        moving = _join_first(lists, first, last, jobs, base, limits, moving)
    else:
        _move_batch(rules, rule, lists, jobs, base, limits, moving)
    if not rules[rule + REJECTS]:
        jobs[origin] = jobs[origin] + moving


@helper
def _join_first(lists: Any, first: Any, last: Any, jobs: Any, base: int, limits: Any, moving: Any) -> Any:
    """Return the jobs that find no room."""
    for place in range(first, last):
        at, limit = base + lists[place], limits[lists[place]]
        offered = jobs[at] + moving
        jobs[at], moving = minimum(offered, limit), offered - minimum(offered, limit)
    return moving


@helper
def _join_shortest(lists: Any, first: Any, last: Any, jobs: Any, base: int, limits: Any, moving: Any) -> Any:
    """Like `_join_first`, for at most one job in each lane."""
    shortest = largest(moving)
    for place in range(first, last):
        there = jobs[base + lists[place]]
        shortest = where(there < limits[lists[place]], minimum(there, shortest), shortest)
    for place in range(first, last):
        there = jobs[base + lists[place]]
        entering = where((there == shortest) & (there < limits[lists[place]]), moving, fill(moving, 0))
        jobs[base + lists[place]], moving = there + entering, moving - entering
    return moving


@helper
def _move_batch(rules: Any, rule: int, lists: Any, jobs: Any, base: int, limits: Any, moving: Any) -> None:
    """In the lanes where `moving` is 1."""
    first, last = np.intp(rules[rule + FIRST]), np.intp(rules[rule + LAST])
    batch = where(moving > 0, fill(moving, rules[rule + JOBS]), fill(moving, 0))
    if rules[rule + KIND] == REMOVE:
        at = base + lists[first]
        jobs[at] = jobs[at] - minimum(jobs[at], batch)
    elif rules[rule + KIND] == BATCH_FIRST_FREE:
        _join_first(lists, first, last, jobs, base, limits, batch)
    else:
        for _ in range(rules[rule + JOBS]):
            moving = moving - _join_shortest(lists, first, last, jobs, base, limits, moving)
            if not bits(moving > 0):
                break
