"""The kernel for any events: it draws a run of them, and moves a lower and an upper bound along it.

Its subroutines take the arrays of `Rules` as the bare pointers of `pointers`, so that a call counts no references.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers
from psim.kernels.inversion import search, uniforms
from psim.kernels.jit import helper, kernel, subroutine
from psim.kernels.philox import philox
from psim.kernels.vectors import flat, lanes, minimum, where
from psim.markov.events import general_events as col
from psim.markov.events.event_draws import settle
from psim.markov.events.general_events import (
    BATCH,
    NEGATIVE,
    NO_EVENT,
    NO_LIMIT,
    PLENTY,
    RULE_SIZE,
    RUN,
    SHORTEST,
    WORDS,
    Rules,
)
from psim.markov.events.uniformization import BLOCK, CHOICE_OFFSET, LANES
from psim.markov.walks.kernel_arrays import Crowd, Room, States

U64 = np.uint64


@kernel
def walk(
    tables: Rules, limits: Integers, room: Room, crowd: Crowd, start: int, steps: int, stride: int, trail: States
) -> None:
    """See `Tiles._walk`. Each lane of a tile is a replicate, which walks as a pair of equal bounds."""
    future, moving = pointers(tables, limits, room.bounds, room.words)
    events, state, bounds = flat(room.events), flat(room.state), flat(room.bounds)
    stations, rows, seed, tiles = tables.stations, len(room.state) - 1, crowd.seed, crowd.tiles
    for replicate in range(crowd.used):
        tile, lane, index = replicate // LANES, replicate % LANES, flat(crowd.indices)[replicate]
        for row in range(rows + 1):
            state[row] = bounds[2 * row] = bounds[2 * row + 1] = tiles[tile, row, lane] if row < rows else PLENTY
        for done in range(0, steps, RUN):
            first, length = 0, min(RUN, steps - done)
            draw_run(future[0], seed, index, start + done, events, 0, length)
            while first < length:
                last = min(length, first + stride - (done + first) % stride)
                follow_phases(future, seed, index, start + done, state, events, first, last)
                advance(moving, events, first, last)
                first = last
                if trail.shape[2] and (done + last) % stride == 0:
                    for row in range(rows):
                        value = bounds[2 * row] if row < stations else state[row]
                        trail[tile, row, (done + last) // stride, lane] = value
        for row in range(rows):
            tiles[tile, row, lane] = bounds[2 * row] if row < stations else state[row]


@helper
def pointers(tables: Rules, limits: Integers, bounds: Integers, words: NDArray[np.uint64]) -> Any:
    """What drawing forward and `advance` need. `bounds[row]` is a lower and an upper value."""
    rules, laws = flat(tables.rules), (flat(tables.laws.firsts), flat(tables.laws.cumulative), flat(tables.outcomes))
    forward = (flat(tables.boundaries), flat(tables.lookup), flat(words))
    return (
        (forward, rules, laws, len(tables.floors) > tables.stations + 1),
        (rules, flat(tables.lists), flat(bounds), flat(limits), lanes(bounds, 2), lanes(limits, 2)),
    )


@subroutine
def draw_run(table: Any, seed: Any, index: Any, start: int, events: Any, first: int, last: int) -> None:
    """`events[first:last]` for the steps from `start`, in whole blocks, as `event_draws.draw_event` has them."""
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
                    low, high = ~lookup[cell], max(lookup[cell + 1], ~lookup[cell + 1])
                    events[at + part] = settle(boundaries, low, high, U64(cell), seed, step + 4 * word + part, index)


@helper
def tick(laws: Any, clock: int, state: Any, row: int, uniform: float) -> int:
    """Move the phase in `state[row]`, and return 1 if a job comes."""
    firsts, cumulative, outcomes = laws
    law = clock + state[row]
    outcome: int = outcomes[search(cumulative, firsts[law], firsts[law + 1], uniform)]
    state[row] = outcome >> 1
    return outcome & 1


@subroutine
def follow_phases(
    future: Any, seed: Any, index: Any, start: int, state: Any, events: Any, first: int, last: int
) -> None:
    """Move the phases along `events[first:last]`, of which number 0 is step `start`. Cancel ticks that bring no job."""
    _, rules, laws, has_phases = future
    for at in range(first, last if has_phases else first):
        rule = events[at] * RULE_SIZE
        if rules[rule + col.CLOCK]:
            uniform, _ = uniforms(seed, start + at, index, CHOICE_OFFSET)
            if not tick(laws, rules[rule + col.CLOCK], state, rules[rule + col.PHASE_ROW], uniform):
                events[at] = NO_EVENT


@subroutine
def advance(moving: Any, events: Any, first: int, last: int) -> None:
    """Move the bounds along `events[first:last]`. Equal bounds follow the network's own trajectory."""
    rules, lists, bounds, limits, pairs, limit_pairs = moving
    for at in range(first, last):
        rule = events[at] * RULE_SIZE
        if not rules[rule + col.KIND]:
            origin, target = 2 * rules[rule + col.ORIGIN], 2 * rules[rule + col.TARGET]
            here = pairs[origin]
            after = _move(
                here, pairs[target], limit_pairs[target], rules[rule + col.REJECTS], here > rules[rule + col.LOW]
            )
            pairs[origin], pairs[target] = after
        elif rules[rule + col.KIND] & BATCH:
            _bring_batch(rules, rule, lists, bounds, limits)
        else:
            _enclose(rules, rule, lists, bounds, limits)


@helper
def _enclose(rules: Any, rule: int, lists: Any, bounds: Any, limits: Any) -> None:
    """The envelope of any event (Bušić, Gaujal and Vincent, 2008).

    The origin's own length stays in order, so each bound is served by its own state. Elsewhere the upper bound gains
    a job if any enclosed state is served and the lower one if all are; for a removal it is the other way round.
    """
    origin, low, high = 2 * rules[rule + col.ORIGIN], rules[rule + col.LOW], rules[rule + col.HIGH]
    least, most = bounds[origin], bounds[origin + 1]
    in_all, in_any = (least > low) & (most <= high), (most > low) & (least <= high)
    for side in range(2):
        here = most if side else least
        served = (here > low) & (here <= high)
        if rules[rule + col.KIND] & NEGATIVE:
            target = 2 * rules[rule + col.TARGET] + side
            bounds[origin + side] = here - served
            bounds[target] = max(bounds[target] - (in_all if side else in_any), 0)
        else:
            target = _destination(rules, rule, lists, bounds, limits, side)
            if target != origin:
                bounds[origin + side] = here - served
                if target >= 0:
                    bounds[target + side] += in_any if side else in_all


@helper
def _bring_batch(rules: Any, rule: int, lists: Any, bounds: Any, limits: Any) -> None:
    """A batch is a run of arrivals, each of which keeps states in order."""
    for side in range(2):
        if rules[rule + col.KIND] & NEGATIVE:
            target = 2 * rules[rule + col.TARGET] + side
            bounds[target] = max(bounds[target] - rules[rule + col.JOBS], 0)
            continue
        for _ in range(rules[rule + col.JOBS]):
            target = _destination(rules, rule, lists, bounds, limits, side)
            if target < 0:
                break
            bounds[target + side] += 1


@helper
def _destination(rules: Any, rule: int, lists: Any, bounds: Any, limits: Any, side: int) -> int:
    """Twice the row that takes a job that has left its origin; the origin's if it is blocked, and -1 if it is lost."""
    origin = 2 * rules[rule + col.ORIGIN]
    chosen, fewest = -1 if rules[rule + col.REJECTS] else origin, NO_LIMIT
    for place in range(rules[rule + col.FIRST], rules[rule + col.LAST]):
        row = 2 * lists[place]
        jobs = bounds[row + side] - (row == origin)
        if jobs < min(limits[row], fewest):
            chosen, fewest = row, jobs
            if not rules[rule + col.KIND] & SHORTEST:
                break
    return chosen


@helper
def _move(here: Any, there: Any, limit: Any, rejects: Any, served: Any) -> Any:
    """The jobs at an origin and its one destination after a service in the lanes `served`. `rejects` is 0 or 1."""
    after = minimum(where(served, there + 1, there), limit)
    return where(served, here - ((after - there) | rejects), here), after
