"""The kernels of the enclosing algorithms, which run Y backward and the bounds forward."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers
from psim.kernels.inversion import draw_count, search, uniforms
from psim.kernels.jit import helper, kernel, subroutine
from psim.kernels.vectors import flat
from psim.markov.events import general_events as col
from psim.markov.events.general_events import REVERSAL_SIZE, RULE_SIZE, RUN, Rules
from psim.markov.events.uniformization import BLOCK, CHOICE_OFFSET, START_OFFSET, Indices
from psim.markov.walks.kernel_arrays import Room
from psim.markov.walks.pair_walk import advance, draw_run, follow_phases, pointers, tick

_BUDGET = 1 << 20  # steps, after which a kernel returns to Python


class Progress(NamedTuple):
    """For each replicate: Y with the phases, the two bounds, and the steps made."""

    states: Integers
    bounds: Integers
    steps: Integers


@kernel
def couple(
    tables: Rules, limits: Integers, room: Room, seed: np.uint64, indices: Indices, horizon: int, states: Integers
) -> int:
    """Fill `states[replicate, row]` at time 0 until the budget is spent, and return how many replicates are done.

    The past doubles from `horizon` until the bounds meet. If it outgrows `room.events`, the first row is set to -1.
    """
    future, moving = pointers(tables, limits, room.bounds, room.words)
    past = _past(tables, future, room.words)
    events, state, bounds, end = flat(room.events), flat(room.state), flat(room.bounds), len(room.events)
    stations, rows, budget = tables.stations, len(room.state), _BUDGET
    for replicate in range(len(indices)):
        _draw_start(tables, seed, indices[replicate], state)
        for row in range(stations, rows - 1):
            states[replicate, row] = state[row]
        known, wanted, met = 0, horizon, False
        while not met and known < wanted <= end:
            _rewind(past, seed, indices[replicate], -wanted, state, events, end - wanted, end - known)
            _open_bounds(state, flat(limits), bounds, stations, rows)
            advance(moving, events, end - wanted, end)
            known, wanted, met = wanted, min(2 * wanted, end), _have_met(bounds, stations)
        for row in range(stations):
            states[replicate, row] = bounds[2 * row] if met else -1
        budget -= known + rows
        if budget < 0:
            return replicate + 1
    return len(indices)


@kernel
def starts(tables: Rules, seed: np.uint64, indices: Indices, states: Integers) -> None:
    """Y and the phases at time 0."""
    for replicate in range(len(indices)):
        _draw_start(tables, seed, indices[replicate], flat(states[replicate]))


@kernel
def replay(
    tables: Rules, limits: Integers, room: Room, seed: np.uint64, index: np.uint64, start: int, stop: int, moves: bool
) -> None:
    """Take `room.state` back from step `stop` to `start`. If it `moves`, take the bounds from `start` to `stop`."""
    future, moving = pointers(tables, limits, room.bounds, room.words)
    past = _past(tables, future, room.words)
    _rewind(past, seed, index, start, flat(room.state), flat(room.events), 0, stop - start)
    if moves:
        advance(moving, flat(room.events), 0, stop - start)


@kernel
def meet(tables: Rules, limits: Integers, room: Room, seed: np.uint64, indices: Indices, progress: Progress) -> int:
    """Go on from the `progress` made, one replicate after another.

    Return how many have met when the budget is spent. Their `steps` are those of the meeting.
    """
    future, moving = pointers(tables, limits, room.bounds, room.words)
    events, bounds, size = flat(room.events), flat(room.bounds), room.bounds.size
    (states, saved, steps), budget = progress, _BUDGET
    for replicate in range(len(indices)):
        own, index = flat(saved[replicate]), indices[replicate]
        _copy(own, bounds, size)
        while not _have_met(bounds, tables.stations):
            if budget < 0:
                return replicate
            start = steps[replicate]
            first, last = 0, min(max(start, 8 * BLOCK), RUN)
            draw_run(future[0], seed, index, start, events, first, last)
            follow_phases(future, seed, index, start, flat(states[replicate]), events, first, last)
            advance(moving, events, first, last)
            budget -= last
            if _have_met(bounds, tables.stations):
                last = _first_meeting(moving, events, last, own, bounds, size, tables.stations)
            _copy(bounds, own, size)
            steps[replicate] += last
    return len(indices)


@helper
def _first_meeting(moving: Any, events: Any, met: int, before: Any, bounds: Any, size: int, stations: int) -> int:
    """By bisection, from the bounds `before` the events. It leaves the bounds at the meeting."""
    apart = 0
    while True:
        middle = (apart + met + 1) >> 1
        _copy(before, bounds, size)
        advance(moving, events, apart, middle)
        if met - apart == 1:
            return met
        if _have_met(bounds, stations):
            met = middle
        else:
            apart = middle
            _copy(bounds, before, size)


@helper
def _copy(source: Any, target: Any, size: int) -> None:
    for place in range(size):
        target[place] = source[place]


@helper
def _draw_start(tables: Rules, seed: np.uint64, index: np.uint64, state: Any) -> None:
    """Y and the phases from their stationary law."""
    laws, floors = tables.laws, flat(tables.floors)
    firsts, cumulative, log_ratios = flat(laws.firsts), flat(laws.cumulative), flat(laws.log_ratios)
    for row in range(len(tables.floors)):
        state[row] = floors[row]
        if not floors[row]:
            head, tail = uniforms(seed, row, index, START_OFFSET)
            state[row] = draw_count(firsts, cumulative, log_ratios, row, head, tail)


@helper
def _open_bounds(state: Any, limits: Any, bounds: Any, stations: int, rows: int) -> None:
    """From the empty network up to Y, within the capacities."""
    for row in range(rows):
        bounds[2 * row] = 0 if row < stations else state[row]
        bounds[2 * row + 1] = min(state[row], limits[2 * row])


@helper
def _have_met(bounds: Any, stations: int) -> bool:
    apart = 0
    for row in range(stations):
        apart |= bounds[2 * row] ^ bounds[2 * row + 1]
    return apart == 0


@helper
def _past(tables: Rules, future: Any, words: NDArray[np.uint64]) -> Any:
    """The pointers that `_rewind` needs."""
    backward = (flat(tables.reversed_boundaries), flat(tables.reversed_lookup), flat(words))
    return backward, future[1], future[2], flat(tables.reversals), flat(tables.reached)


@subroutine
def _rewind(
    past: Any, seed: np.uint64, index: np.uint64, start: int, state: Any, events: Any, first: int, last: int
) -> None:
    """Take Y and the phases back to step `start`, and write the forward events from there to `events[first:last]`."""
    table, rules, laws, reversals, reached = past
    draw_run(table, seed, index, start, events, first, last)
    for at in range(last - 1, first - 1, -1):
        row = events[at] * REVERSAL_SIZE
        loses, gains = reversals[row + col.LOSES], reversals[row + col.GAINS]
        event, levels, clock = (
            reversals[row + col.EVENT],
            reversals[row + col.LEVELS],
            reversals[row + col.BACKWARD_CLOCK],
        )
        found: Any = np.int64(state[loses] > reversals[row + col.IDLE])
        state[loses] -= found
        state[gains] += found
        if (levels - 1) | clock and found:
            uniform, _ = uniforms(seed, start + at - first, index, CHOICE_OFFSET)
            if clock:
                found = tick(laws, clock, state, rules[event * RULE_SIZE + col.PHASE_ROW], uniform)
            else:
                busy = event + reversals[row + col.WIDTH] * min(levels, state[gains])
                event = search(reached, event, busy, uniform * reached[busy - 1])
        events[at] = event * found
