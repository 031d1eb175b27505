"""The kernels of the enclosing algorithms. `room` is an `enclosing.coupling.Room`, and `budget` a number of steps."""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat
from psim.markov.events.uniformization import BLOCK, LANES
from psim.perfect.enclosing.event_arrays import PLENTY, RUN
from psim.perfect.enclosing.steps import (
    ZERO,
    advance,
    draw_future,
    draw_start,
    follow_phases,
    have_met,
    open_bounds,
    pointers,
    rewind,
)


@kernel
def couple(tables: Any, limits: Any, room: Any, seed: Any, indices: Any, horizon: int, budget: int, states: Any) -> int:
    """Fill `states[replicate, row]` at time 0 until the budget is spent, and return how many replicates are done.

    The past doubles from `horizon` until the bounds meet. If it outgrows `room.events`, the first row is set to -1.
    """
    _, past, moving = pointers(tables, limits, room.bounds, room.words)
    events, state, bounds, end = flat(room.events), flat(room.state), flat(room.bounds), len(room.events)
    stations, rows = tables.stations, len(room.state)
    for replicate in range(len(indices)):
        draw_start(tables, seed, indices[replicate], state)
        for row in range(stations, rows - 1):
            states[replicate, row] = state[row]
        known, wanted, met = 0, horizon, False
        while not met and known < wanted <= end:
            rewind(past, seed, indices[replicate], -wanted, state, events, end - wanted, end - known)
            open_bounds(state, flat(limits), bounds, stations, rows)
            advance(moving, events, end - wanted, end)
            known, wanted, met = wanted, min(2 * wanted, end), have_met(bounds, stations)
        for row in range(stations):
            states[replicate, row] = bounds[2 * row] if met else -1
        budget -= known + rows
        if budget < 0:
            return replicate + 1
    return len(indices)


@kernel
def starts(tables: Any, seed: Any, indices: Any, states: Any) -> None:
    """Y and the phases at time 0."""
    for replicate in range(len(indices)):
        draw_start(tables, seed, indices[replicate], flat(states[replicate]))


@kernel
def replay(tables: Any, limits: Any, room: Any, seed: Any, index: Any, start: int, stop: int, moves: bool) -> None:
    """Take `room.state` back from step `stop` to `start`. If it `moves`, take the bounds from `start` to `stop`."""
    _, past, moving = pointers(tables, limits, room.bounds, room.words)
    rewind(past, seed, index, start, flat(room.state), flat(room.events), ZERO, stop - start)
    if moves:
        advance(moving, flat(room.events), ZERO, stop - start)


@kernel
def meet(
    tables: Any, limits: Any, room: Any, seed: Any, indices: Any, budget: int, states: Any, saved: Any, steps: Any
) -> int:
    """Go on from `steps[replicate]` with the phases in `states` and the bounds in `saved`, one replicate after another.

    Return how many have met when the budget is spent. Their `steps` are those of the meeting.
    """
    future, _, moving = pointers(tables, limits, room.bounds, room.words)
    events, bounds, size = flat(room.events), flat(room.bounds), room.bounds.size
    for replicate in range(len(indices)):
        own, index = flat(saved[replicate]), indices[replicate]
        _copy(own, bounds, size)
        while not have_met(bounds, tables.stations):
            if budget < 0:
                return replicate
            start = steps[replicate]
            first, last = ZERO, min(max(start, 8 * BLOCK), RUN)
            draw_future(future, seed, index, start, events, last)
            follow_phases(future, seed, index, start, flat(states[replicate]), events, first, last)
            advance(moving, events, first, last)
            budget -= last
            if have_met(bounds, tables.stations):
                last = _first_meeting(moving, events, last, own, bounds, size, tables.stations)
            _copy(bounds, own, size)
            steps[replicate] += last
    return len(indices)


@helper
def _first_meeting(moving: Any, events: Any, met: int, before: Any, bounds: Any, size: int, stations: int) -> int:
    """By bisection, from the bounds `before` the events. It leaves the bounds at the meeting."""
    apart = ZERO
    while True:
        middle = (apart + met + 1) >> 1
        _copy(before, bounds, size)
        advance(moving, events, apart, middle)
        if met - apart == 1:
            return met
        if have_met(bounds, stations):
            met = middle
        else:
            apart = middle
            _copy(bounds, before, size)


@helper
def _copy(source: Any, target: Any, size: int) -> None:
    for place in range(size):
        target[place] = source[place]


@kernel
def walk(
    tables: Any,
    limits: Any,
    room: Any,
    seed: Any,
    indices: Any,
    tiles: Any,
    start: int,
    steps: int,
    stride: int,
    trail: Any,
) -> None:
    """See `Tiles._walk`. Each lane of a tile is a replicate, which walks as a pair of equal bounds."""
    future, _, moving = pointers(tables, limits, room.bounds, room.words)
    events, state, bounds = flat(room.events), flat(room.state), flat(room.bounds)
    stations, rows = tables.stations, len(room.state) - 1
    for replicate in range(len(indices)):
        tile, lane, index = replicate // LANES, replicate % LANES, indices[replicate]
        for row in range(rows + 1):
            state[row] = bounds[2 * row] = bounds[2 * row + 1] = tiles[tile, row, lane] if row < rows else PLENTY
        for done in range(0, steps, RUN):
            first, length = ZERO, min(RUN, steps - done)
            draw_future(future, seed, index, start + done, events, length)
            while first < length:
                last = min(length, first + stride - (done + first) % stride)
                follow_phases(future, seed, index, start + done, state, events, first, last)
                advance(moving, events, first, last)
                first = last
                if trail.shape[2] and (done + last) % stride == 0:
                    for row in range(rows):
                        trail[tile, row, (done + last) // stride, lane] = (
                            bounds[2 * row] if row < stations else state[row]
                        )
        for row in range(rows):
            tiles[tile, row, lane] = bounds[2 * row] if row < stations else state[row]
