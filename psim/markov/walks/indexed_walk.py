"""The kernel for large networks and for families: a vector holds the copies of one replicate, which share events.

A step touches only the two stations of its event, so its cost does not grow with the network.
"""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat, lanes
from psim.markov.events.event_draws import draw_events
from psim.markov.events.uniformization import FIRST_FREE, IDLE, KIND, LANES, ORIGIN, REJECTS, RULE_SIZE, TARGET, Events
from psim.markov.walks.kernel_arrays import Crowd, Scratch, States
from psim.markov.walks.vector_moves import move, move_to_list, record, refill_outside

_CACHED_BYTES = 1 << 15


@kernel
def walk(
    events: Events,
    crowd: Crowd,
    scratch: Scratch,
    start: int,
    steps: int,
    stride: int,
    trail: States,
    width: tuple[int, ...],
) -> None:
    """See `Walkers._walk`. The length of the tuple `width` is the number of copies, which is compiled in.

    A band of replicates that fits the cache advances together, so that none waits for its own last store.
    """
    rules, lists, boundaries, lookup = events[:4]
    (seed, indices, count, tiles, capacities), (spare, drawn) = crowd, scratch
    chunk, copies, size, has_lists = drawn.shape[1], len(width), tiles.shape[1] * LANES, events.list_work[0] > 0
    jobs, limits, rows = lanes(tiles, width), lanes(capacities, width), lanes(tiles, LANES)
    band = LANES
    while band * copies > 4 * LANES and band * copies * tiles.shape[1] * tiles.itemsize > _CACHED_BYTES:
        band //= 2
    for group in range(len(indices)):
        used = min(LANES, (count - group * LANES + 3) & ~3)
        first, last = group * copies, (group + 1) * copies
        for done in range(0, steps, chunk):
            length = min(chunk, steps - done)
            draw_events(boundaries, lookup, seed, indices[group], used, start + done, spare, drawn[0], length)
            refill_outside(rows, size, first, last)
            row = 0
            while row < length:
                until = min(length, row + stride - (done + row) % stride)
                for lane in range(0, used, band):
                    place = (row, until, lane, min(used, lane + band), first, size, copies)
                    if has_lists:
                        _any_steps(flat(rules), flat(lists), jobs, limits, flat(drawn), place)
                    else:
                        _plain_steps(flat(rules), jobs, limits, flat(drawn), place)
                row = until
                if trail.shape[2] and (done + row) % stride == 0:
                    record(rows, lanes(trail, LANES), trail.shape, first, last, (done + row) // stride)


@helper
def _base(lane: int, first: int, size: int, copies: int) -> int:
    return (first + (lane * copies >> 5)) * size + (lane * copies & (LANES - 1))


@helper
def _plain_steps(rules: Any, jobs: Any, limits: Any, drawn: Any, place: Any) -> None:
    """Four replicates at a time, all loads before all stores: a load may have to wait for earlier stores' addresses."""
    row, until, first_lane, last_lane, first, size, copies = place
    apart = size if copies == LANES else copies
    half = 2 * apart if 2 * copies != LANES else size
    for at in range(row * LANES, until * LANES, LANES):
        for lane in range(first_lane, last_lane, 4):
            base = _base(lane, first, size, copies)
            one = _moved(rules, drawn[at + lane] * RULE_SIZE, jobs, base, limits)
            two = _moved(rules, drawn[at + lane + 1] * RULE_SIZE, jobs, base + apart, limits)
            three = _moved(rules, drawn[at + lane + 2] * RULE_SIZE, jobs, base + half, limits)
            four = _moved(rules, drawn[at + lane + 3] * RULE_SIZE, jobs, base + half + apart, limits)
            _commit(jobs, one)
            _commit(jobs, two)
            _commit(jobs, three)
            _commit(jobs, four)


@helper
def _any_steps(rules: Any, lists: Any, jobs: Any, limits: Any, drawn: Any, place: Any) -> None:
    row, until, first_lane, last_lane, first, size, copies = place
    for at in range(row * LANES, until * LANES, LANES):
        for lane in range(first_lane, last_lane):
            base, rule = _base(lane, first, size, copies), drawn[at + lane] * RULE_SIZE
            if rules[rule + KIND] < FIRST_FREE:
                _commit(jobs, _moved(rules, rule, jobs, base, limits))
            else:
                served = jobs[base + rules[rule + ORIGIN]] > rules[rule + IDLE]
                move_to_list(rules, rule, lists, jobs, base, limits, served)


@helper
def _moved(rules: Any, rule: int, jobs: Any, base: int, limits: Any) -> Any:
    """The places and new contents of the two stations of an event with one destination."""
    origin, target = base + rules[rule + ORIGIN], base + rules[rule + TARGET]
    served = jobs[origin] > rules[rule + IDLE]
    here, there = move(jobs[origin], jobs[target], limits[rules[rule + TARGET]], rules[rule + REJECTS], served)
    return origin, here, target, there


@helper
def _commit(jobs: Any, moved: Any) -> None:
    origin, here, target, there = moved
    jobs[origin], jobs[target] = here, there
