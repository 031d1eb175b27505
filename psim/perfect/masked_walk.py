"""The kernel for networks with few events: the lanes of a tile are 32 replicates.

Every step goes through all events, and applies each in the lanes that drew it. Nothing branches on random data.
"""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import fill, flat, lanes, where
from psim.perfect.drawing import draw_events
from psim.perfect.events import (
    ARRIVE,
    IDLE,
    KIND,
    LANES,
    LEAVE,
    MOVE,
    ORIGIN,
    REJECTS,
    RULE_SIZE,
    TARGET,
)
from psim.perfect.moves import move_to_list, record, refill_outside


@kernel
def walk(
    rules: Any,
    lists: Any,
    boundaries: Any,
    lookup: Any,
    seed: Any,
    indices: Any,
    count: int,
    tiles: Any,
    capacities: Any,
    start: int,
    steps: int,
    stride: int,
    trail: Any,
    cells: Any,
    events: Any,
) -> None:
    """See `Walkers`. The one or two copies of a replicate are in consecutive tiles, and have the same capacities.

    A band of several groups advances together, so that no tile waits for its own last store.
    """
    band, chunk, _ = events.shape
    copies, size = len(capacities), tiles.shape[1] * LANES
    jobs, limits, drawn = lanes(tiles, LANES), lanes(capacities, LANES), lanes(events, LANES)
    for group in range(0, len(indices), band):
        groups = min(band, len(indices) - group)
        first, last = group * copies, (group + groups) * copies
        for done in range(0, steps, chunk):
            length = min(chunk, steps - done)
            for each in range(groups):
                used = min(LANES, count - (group + each) * LANES)
                own = indices[group + each]
                draw_events(boundaries, lookup, seed, own, used, start + done, cells, events[each], length)
            refill_outside(jobs, size, first, last)
            row = 0
            while row < length:
                until = min(length, row + stride - (done + row) % stride)
                for step in range(row, until):
                    place = (step * LANES, chunk * LANES, copies - 1, first * size, size, last - first)
                    _step(flat(rules), len(rules), flat(lists), jobs, limits, drawn, place)
                row = until
                if trail.shape[2] and (done + row) % stride == 0:
                    record(jobs, lanes(trail, LANES), trail.shape, first, last, (done + row) // stride)


@helper
def _step(rules: Any, count: int, lists: Any, jobs: Any, limits: Any, drawn: Any, place: Any) -> None:
    row, group_size, shift, base, size, tiles = place
    for event in range(count):
        rule = event * RULE_SIZE
        kind, origin, target = rules[rule + KIND], base + rules[rule + ORIGIN], base + rules[rule + TARGET]
        limit = limits[rules[rule + TARGET]]
        idle, rejects = fill(limit, rules[rule + IDLE]), rules[rule + REJECTS] != 0
        if kind == ARRIVE:
            for tile in range(tiles):
                there = jobs[target + tile * size]
                enters = (drawn[row + (tile >> shift) * group_size] == event) & (there < limit)
                jobs[target + tile * size] = where(enters, there + 1, there)
        elif kind == LEAVE:
            for tile in range(tiles):
                here = jobs[origin + tile * size]
                leaves = (drawn[row + (tile >> shift) * group_size] == event) & (here > idle)
                jobs[origin + tile * size] = where(leaves, here - 1, here)
        elif kind == MOVE:
            for tile in range(tiles):
                here, there = jobs[origin + tile * size], jobs[target + tile * size]
                served = (drawn[row + (tile >> shift) * group_size] == event) & (here > idle)
                enters = served & (there < limit)
                jobs[origin + tile * size] = where(served if rejects else enters, here - 1, here)
                jobs[target + tile * size] = where(enters, there + 1, there)
        else:
            for tile in range(tiles):
                served = (drawn[row + (tile >> shift) * group_size] == event) & (jobs[origin + tile * size] > idle)
                move_to_list(rules, rule, lists, jobs, base + tile * size, limits, served)
