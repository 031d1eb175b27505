"""Kernel subroutines that draw a run of events, read it backward, and move two bounds along it.

They take the arrays of `Tables` as the bare pointers of `pointers`, so that a call counts no references.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.inversion import draw_count, search, uniforms
from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import philox
from psim.kernels.vectors import flat, lanes
from psim.markov.events.event_draws import settle
from psim.markov.events.uniformization import BLOCK, CHOICE_OFFSET, START_OFFSET
from psim.markov.walks.vector_moves import move
from psim.perfect.enclosing.event_arrays import (
    BACKWARD_CLOCK,
    CLOCK,
    EVENT,
    FIRST,
    GAINS,
    HIGH,
    IDLE,
    KIND,
    LAST,
    LEVELS,
    LOSES,
    LOW,
    NEGATIVE,
    NO_EVENT,
    NO_LIMIT,
    ORIGIN,
    PHASE_ROW,
    REJECTS,
    REVERSAL_SIZE,
    RULE_SIZE,
    SHORTEST,
    TARGET,
    WORDS,
)

U64 = np.uint64

ZERO: Any = np.int64(0)  # for a literal 0, numba would compile a subroutine once more


@helper
def pointers(tables: Any, limits: Any, bounds: Any, words: Any) -> Any:
    """What drawing forward, drawing backward, and `advance` need. `bounds[row]` is a lower and an upper value."""
    rules, laws = flat(tables.rules), (flat(tables.laws.firsts), flat(tables.laws.cumulative), flat(tables.outcomes))
    forward = (flat(tables.boundaries), flat(tables.lookup), flat(words))
    backward = (flat(tables.reversed_boundaries), flat(tables.reversed_lookup), flat(words))
    return (
        (forward, rules, laws, len(tables.floors) > tables.stations + 1),
        (backward, rules, laws, flat(tables.reversals), flat(tables.reached)),
        (rules, flat(tables.lists), flat(bounds), flat(limits), lanes(bounds, 2), lanes(limits, 2)),
    )


@helper
def draw_start(tables: Any, seed: Any, index: Any, state: Any) -> None:
    """Y and the phases from their stationary law."""
    firsts, cumulative, log_ratios = (
        flat(tables.laws.firsts),
        flat(tables.laws.cumulative),
        flat(tables.laws.log_ratios),
    )
    floors = flat(tables.floors)
    for row in range(len(tables.floors)):
        state[row] = floors[row]
        if not floors[row]:
            head, tail = uniforms(seed, row, index, START_OFFSET)
            state[row] = draw_count(firsts, cumulative, log_ratios, row, head, tail)


@helper
def open_bounds(state: Any, limits: Any, bounds: Any, stations: int, rows: int) -> None:
    """From the empty network up to Y, within the capacities."""
    for row in range(rows):
        bounds[2 * row] = 0 if row < stations else state[row]
        bounds[2 * row + 1] = min(state[row], limits[2 * row])


@helper
def have_met(bounds: Any, stations: int) -> bool:
    apart = 0
    for row in range(stations):
        apart |= bounds[2 * row] ^ bounds[2 * row + 1]
    return apart == 0


@subroutine
def _draw(table: Any, seed: Any, index: Any, start: int, events: Any, first: int, last: int) -> None:
    """`events[first:last]` for the steps from `start`, in whole blocks, as `drawing.draw_event` has them."""
    boundaries, lookup, words = table
    for done in range(first, last, 4 * WORDS):
        step, length = start + done - first, min(4 * WORDS, last - done)
        for block in range(length // BLOCK):
            words[2 * block], words[2 * block + 1] = philox(seed, U64((step >> 3) + block), index)
        for word in range(length >> 2):
            bits, at = np.int64(words[word]), done + 4 * word
            one, two = lookup[bits & 0xFFFF], lookup[(bits >> 16) & 0xFFFF]
            three, four = lookup[(bits >> 32) & 0xFFFF], lookup[(bits >> 48) & 0xFFFF]
            events[at], events[at + 1], events[at + 2], events[at + 3] = one, two, three, four
            for part in range(4 if (one | two | three | four) < 0 else 0):
                cell = (bits >> (16 * part)) & 0xFFFF
                if lookup[cell] < 0:
                    low, high = ZERO + ~lookup[cell], ZERO + max(lookup[cell + 1], ~lookup[cell + 1])
                    events[at + part] = settle(boundaries, low, high, U64(cell), seed, step + 4 * word + part, index)


@helper
def _tick(laws: Any, clock: int, state: Any, row: int, uniform: float) -> int:
    """Move the phase in `state[row]`, and return 1 if a job comes."""
    firsts, cumulative, outcomes = laws
    law = clock + state[row]
    outcome: int = outcomes[search(cumulative, firsts[law], firsts[law + 1], uniform)]
    state[row] = outcome >> 1
    return outcome & 1


@subroutine
def draw_future(future: Any, seed: Any, index: Any, start: int, events: Any, count: int) -> None:
    """`events[:count]` for the steps from `start`. Ticks are not settled yet: see `follow_phases`."""
    _draw(future[0], seed, index, start, events, ZERO, count)


@subroutine
def follow_phases(
    future: Any, seed: Any, index: Any, start: int, state: Any, events: Any, first: int, last: int
) -> None:
    """Move the phases along `events[first:last]`, of which number 0 is step `start`. Cancel ticks that bring no job."""
    _, rules, laws, has_phases = future
    for at in range(first, last if has_phases else first):
        rule = events[at] * RULE_SIZE
        if rules[rule + CLOCK]:
            uniform, _ = uniforms(seed, start + at, index, CHOICE_OFFSET)
            if not _tick(laws, rules[rule + CLOCK], state, rules[rule + PHASE_ROW], uniform):
                events[at] = NO_EVENT


@subroutine
def rewind(past: Any, seed: Any, index: Any, start: int, state: Any, events: Any, first: int, last: int) -> None:
    """Take Y and the phases back to step `start`, and write the forward events from there to `events[first:last]`."""
    table, rules, laws, reversals, reached = past
    _draw(table, seed, index, start, events, first, last)
    for at in range(last - 1, first - 1, -1):
        row = events[at] * REVERSAL_SIZE
        loses, gains = reversals[row + LOSES], reversals[row + GAINS]
        event, levels, clock = reversals[row + EVENT], reversals[row + LEVELS], reversals[row + BACKWARD_CLOCK]
        found: Any = np.int64(state[loses] > reversals[row + IDLE])
        state[loses] -= found
        state[gains] += found
        if (levels - 1) | clock and found:
            uniform, _ = uniforms(seed, start + at - first, index, CHOICE_OFFSET)
            if clock:
                found = _tick(laws, clock, state, rules[event * RULE_SIZE + PHASE_ROW], uniform)
            else:
                busy = event + min(levels, state[gains])
                event = search(reached, event, busy, uniform * reached[busy - 1])
        events[at] = event * found


@subroutine
def advance(moving: Any, events: Any, first: int, last: int) -> None:
    """Move the bounds along `events[first:last]`. Equal bounds follow the network's own trajectory."""
    rules, lists, bounds, limits, pairs, limit_pairs = moving
    for at in range(first, last):
        rule = events[at] * RULE_SIZE
        if rules[rule + KIND]:
            _enclose(rules, rule, lists, bounds, limits)
        else:
            origin, target = 2 * rules[rule + ORIGIN], 2 * rules[rule + TARGET]
            here = pairs[origin]
            after = move(here, pairs[target], limit_pairs[target], rules[rule + REJECTS], here > rules[rule + LOW])
            pairs[origin], pairs[target] = after


@helper
def _enclose(rules: Any, rule: int, lists: Any, bounds: Any, limits: Any) -> None:
    """The envelope of any event (Bušić, Gaujal and Vincent, 2008).

    The origin's own length stays in order, so each bound is served by its own state. Elsewhere the upper bound gains
    a job if any enclosed state is served and the lower one if all are; for a removal it is the other way round.
    """
    origin, low, high = 2 * rules[rule + ORIGIN], rules[rule + LOW], rules[rule + HIGH]
    least, most = bounds[origin], bounds[origin + 1]
    in_all, in_any = (least > low) & (most <= high), (most > low) & (least <= high)
    for side in range(2):
        here = most if side else least
        served = (here > low) & (here <= high)
        if rules[rule + KIND] & NEGATIVE:
            target = 2 * rules[rule + TARGET] + side
            bounds[origin + side] = here - served
            bounds[target] = max(bounds[target] - (in_all if side else in_any), 0)
        else:
            target = _destination(rules, rule, lists, bounds, limits, side)
            if target != origin:
                bounds[origin + side] = here - served
                if target >= 0:
                    bounds[target + side] += in_any if side else in_all


@helper
def _destination(rules: Any, rule: int, lists: Any, bounds: Any, limits: Any, side: int) -> int:
    """Twice the row that takes a job that has left its origin; the origin's if it is blocked, and -1 if it is lost."""
    origin = 2 * rules[rule + ORIGIN]
    chosen, fewest = -1 if rules[rule + REJECTS] else origin, NO_LIMIT
    for place in range(rules[rule + FIRST], rules[rule + LAST]):
        row = 2 * lists[place]
        jobs = bounds[row + side] - (row == origin)
        if jobs < min(limits[row], fewest):
            chosen, fewest = row, jobs
            if not rules[rule + KIND] & SHORTEST:
                break
    return chosen
