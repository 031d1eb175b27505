"""The function that gives the event of each step, from (seed, stream and replicate, step) alone.

    draw(job, indices, used, start, steps, events)

It fills `events[step, lane]`, in whole bands of lanes up to `used`, for whole blocks of steps within one chunk.
Step t takes its cell from 16 bits of Philox block `t // 8`, lowest bits first, and its fine bits from block t of the
next stream. Steps before time 0 are negative, and wrap around in the counter.
"""

from __future__ import annotations

from collections.abc import Iterator

from psim.kernels.code.function import Function
from psim.kernels.code.philox import Philox, words_of
from psim.kernels.code.values import Array, Value
from psim.kernels.philox import STREAM_SHIFT
from psim.markov.events.uniformization import BLOCK, BUCKETS, CHUNK, LANES
from psim.markov.walks.job import Job, job_at

BAND = 8  # lanes that the table decodes at once
FEW_EVENTS = 16  # a table of so many bytes takes one instruction


def draw_text(event_bits: int, depth: int, has_few: bool) -> str:
    """For the table of `Events` with this `depth`, and with at most `FEW_EVENTS` if it `has_few`."""
    code = Function()
    address, indices_at, used, start, steps, events_at = code.parameters(6)
    job, indices, events = job_at(code, address), code.array(indices_at, 64), code.array(events_at, event_bits)
    cells = code.scratch(CHUNK * LANES, 16)  # [pair of steps, lane, step]
    first, high = words_of(start.signed_shift(3))
    philox = Philox(job.seed, high, indices.at(0, LANES).now())
    for block in code.loop(0, steps >> 3):
        own = cells.cut(32).after(block * (BLOCK // 2 * LANES))
        for number, word in enumerate(philox.block(first + block.to(32))):
            own.at(number * LANES, LANES).set(word)

    notes, noted = code.scratch(CHUNK * LANES, 16), code.variable(code.literal(0))
    in_use = (code.literal(1) << ((used + BAND - 1) & -BAND)) - 1
    if depth:
        rows = _by_buckets(code, job, cells, events, steps, depth, FEW_EVENTS if has_few else BUCKETS)
    else:
        rows = _by_table(code, job, cells, events, used, steps)
    for at, doubtful in rows:
        left = code.variable(doubtful & (in_use | in_use << LANES))
        for _ in code.when(left != 0):
            with code.repeat() as again:
                notes.at(noted).set(at + left.lowest_bit())
                noted.set(noted + 1)
                left.set(left & (left - 1))
                again.append(left != 0)
    for note in code.loop(0, noted):
        place = notes.at(note).to(64)
        row, lane = place >> 5, place & LANES - 1
        cell = cells.at((row & ~1) * LANES + lane * 2 + (row & 1)).to(64, signed=False)
        first = events.at(place).to(64)
        index = indices.at(lane) + (1 << STREAM_SHIFT)
        events.at(place).set(_settle(code, job, first if depth else ~first, cell, start + row, index))
    return code.text()


def _by_table(
    code: Function, job: Job[Value], cells: Array, events: Array, used: Value, steps: Value
) -> Iterator[tuple[Value, Value]]:
    """Decode two rows at a time. Yield their offset, and the bits of the cells that may hold a boundary."""
    table = code.array(job.lookup, events.bits)
    for at in code.loop(0, steps * LANES, 2 * LANES):
        for lane in code.loop(0, used, BAND):
            own, found = cells.after(at + lane * 2), events.after(at + lane)
            for place in range(2 * BAND):
                found.at(place % 2 * LANES + place // 2).set(table.at(own.at(place).to(64, signed=False)))
    for at in code.loop(0, steps * LANES, 2 * LANES):
        yield at, (events.at(at, 2 * LANES) < 0).cut(64)


def _by_buckets(
    code: Function, job: Job[Value], cells: Array, events: Array, steps: Value, depth: int, most: int
) -> Iterator[tuple[Value, Value]]:
    """Like `_by_table`, in vectors of bytes: from the first event of its bucket, a cell passes a few boundaries."""
    firsts, highs, lows = (code.array(job.lookup, 8).at(row * BUCKETS, BUCKETS).now() for row in range(3))
    highs, lows = highs ^ 0x80, lows ^ 0x80  # so that signed comparisons serve
    for at in code.loop(0, steps * LANES, 2 * LANES):
        (planes, order), doubts = _planes(cells.after(at)), []
        for row in range(2):
            low, high = planes[2 * row : 2 * row + 2]
            event, low, high = firsts.look_up(high >> 3), low ^ 0x80, high ^ 0x80
            for _ in range(depth):
                end_high, end_low = (ends.look_up(event & most - 1) for ends in (highs, lows))
                event = event.more((high > end_high) | ((high == end_high) & (low > end_low)))
            doubts.append((high == end_high) & (low == end_low))
            events.at(at + row * LANES, LANES).set(event.pick(order))
        with code.if_any(doubts[0] | doubts[1]):
            yield at, doubts[0].pick([*order, *(LANES + lane for lane in order)], doubts[1]).cut(64)


def _planes(cells: Array) -> tuple[list[Value], list[int]]:
    """The low and the high bytes of two rows of cells, and where each lane is in them.

    No shuffle crosses a border between 16 bytes, which is dear on some CPUs.
    """
    within = [half + 4 * lane + byte for half in (0, 16) for byte in range(4) for lane in range(4)]
    rows = [cells.cut(8).at(row * LANES, LANES).pick(within).cut(32) for row in range(4)]
    pairs = [
        a.pick([k + side for k in (0, 8, 1, 9, 4, 12, 5, 13)], b).cut(64)
        for side in (0, 2)
        for a, b in (rows[:2], rows[2:])
    ]
    planes = [a.pick([k + side for k in (0, 4, 2, 6)], b).cut(8) for a, b in (pairs[:2], pairs[2:]) for side in (0, 1)]
    return planes, [lane // 4 % 2 * 16 + lane // 8 * 4 + lane % 4 for lane in range(LANES)]


def _settle(code: Function, job: Job[Value], first: Value, cell: Value, step: Value, index: Value) -> Value:
    """The event of a step, which is `first` or later by the boundaries in its cell that the fine bits pass."""
    low, high = words_of(step)
    words = [word.to(64, signed=False) for word in Philox(job.seed, high, index).block(low)]
    number = _joined(cell, words[0] | words[1] << 32, words[2] | words[3] << 32)
    event, last, ends = code.variable(first), job.events - 1, code.array(job.boundaries, 64)
    for _ in code.when(event < last):
        with code.repeat() as again:
            end = ends.after(event * 3)
            is_past = number >= _joined(end.at(0), end.at(1), end.at(2))
            event.add(is_past)
            following = ends.at(event.at_most(last - 1) * 3)
            again.append(is_past & (event < last) & (following == cell))
    return event


def _joined(cell: Value, upper: Value, lower: Value) -> Value:
    return cell.to(192) << 128 | upper.to(192, signed=False) << 64 | lower.to(192, signed=False)
