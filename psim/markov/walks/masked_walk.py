"""The kernel for networks with few events: the lanes of a tile are 32 replicates.

Every step goes through all events, and applies each in the lanes that drew it. Nothing branches on random data.
"""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import fill, flat, lanes, minimum, where
from psim.markov.events import uniformization as col
from psim.markov.events.event_draws import draw_events
from psim.markov.events.uniformization import ARRIVE, LANES, LEAVE, MOVE, RULE_SIZE, Events
from psim.markov.walks.kernel_arrays import Crowd, Scratch, States
from psim.markov.walks.vector_moves import move, move_to_list, record, refill_outside


@kernel
def walk(events: Events, crowd: Crowd, scratch: Scratch, start: int, steps: int, stride: int, trail: States) -> None:
    """See `Walkers._walk`. The one or two copies of a replicate are in consecutive tiles, and have the same capacities.

    A band of several groups advances together, so that no tile waits for its own last store.
    """
    rules, lists, boundaries, lookup = events[:4]
    (seed, indices, count, tiles, capacities), (spare, drawn) = crowd, scratch
    band, chunk, _ = drawn.shape
    copies, size = len(capacities), tiles.shape[1] * LANES
    jobs, limits, picks = lanes(tiles, LANES), lanes(capacities, LANES), lanes(drawn, LANES)
    for group in range(0, len(indices), band):
        groups = min(band, len(indices) - group)
        first, last = group * copies, (group + groups) * copies
        for done in range(0, steps, chunk):
            length = min(chunk, steps - done)
            for each in range(groups):
                used = min(LANES, count - (group + each) * LANES)
                own = indices[group + each]
                draw_events(boundaries, lookup, seed, own, used, start + done, spare, drawn[each], length)
            refill_outside(jobs, size, first, last)
            row = 0
            while row < length:
                until = min(length, row + stride - (done + row) % stride)
                for step in range(row, until):
                    place = (step * LANES, chunk * LANES, first * size, size, groups, copies == 2)
                    _step(flat(rules), len(rules), flat(lists), jobs, limits, picks, place)
                row = until
                if trail.shape[2] and (done + row) % stride == 0:
                    record(jobs, lanes(trail, LANES), trail.shape, first, last, (done + row) // stride)


@helper
def _step(rules: Any, count: int, lists: Any, jobs: Any, limits: Any, drawn: Any, place: Any) -> None:
    row, group_size, base, size, groups, paired = place
    span = 2 * size if paired else size
    for event in range(count):
        rule = event * RULE_SIZE
        kind, origin, target = rules[rule + col.KIND], base + rules[rule + col.ORIGIN], base + rules[rule + col.TARGET]
        limit = limits[rules[rule + col.TARGET]]
        idle, rejects = fill(limit, rules[rule + col.IDLE]), fill(limit, rules[rule + col.REJECTS])
        if kind == ARRIVE:
            for group in range(groups):
                chosen = drawn[row + group * group_size] == event
                _arrive(jobs, target + group * span, limit, chosen)
                if paired:
                    _arrive(jobs, target + group * span + size, limit, chosen)
        elif kind == LEAVE:
            for group in range(groups):
                chosen = drawn[row + group * group_size] == event
                _leave(jobs, origin + group * span, idle, chosen)
                if paired:
                    _leave(jobs, origin + group * span + size, idle, chosen)
        elif kind == MOVE:
            for group in range(groups):
                chosen, at = drawn[row + group * group_size] == event, group * span
                _move(jobs, origin + at, target + at, idle, limit, rejects, chosen)
                if paired:
                    _move(jobs, origin + at + size, target + at + size, idle, limit, rejects, chosen)
        else:
            for group in range(groups):
                chosen = drawn[row + group * group_size] == event
                for at in range(group * span, (group + 1) * span, size):
                    move_to_list(rules, rule, lists, jobs, base + at, limits, chosen & (jobs[origin + at] > idle))


@helper
def _arrive(jobs: Any, target: int, limit: Any, chosen: Any) -> None:
    there = jobs[target]
    jobs[target] = minimum(where(chosen, there + 1, there), limit)


@helper
def _leave(jobs: Any, origin: int, idle: Any, chosen: Any) -> None:
    here = jobs[origin]
    jobs[origin] = where(chosen & (here > idle), here - 1, here)


@helper
def _move(jobs: Any, origin: int, target: int, idle: Any, limit: Any, rejects: Any, chosen: Any) -> None:
    jobs[origin], jobs[target] = move(jobs[origin], jobs[target], limit, rejects, chosen & (jobs[origin] > idle))
