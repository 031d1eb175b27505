"""The loop around a network's compiled step: it draws the events, adds up the tallies, and sees two copies meet.

Step t takes its cell from 16 bits of Philox block `t // 8`, and any further bits from block t of the next stream.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types

from psim.coupled.code.choices import KEY_STEP
from psim.coupled.code.program import LANES
from psim.coupled.machine import LEG
from psim.kernels.jit import helper, kernel, subroutine
from psim.kernels.philox import STREAM_SHIFT, open_unit, philox
from psim.kernels.vectors import addresses, bits, convert, flat, lanes, lowest_bit
from psim.markov.events.event_draws import philox_cells
from psim.markov.events.uniformization import BLOCK
from psim.markov.events.uniformization import LANES as HALF

U64 = np.uint64

_NEXT_STREAM = U64(1 << STREAM_SHIFT)
NEXT_ROUND = U64((KEY_STEP << 32) % (1 << 64))


@extending.intrinsic  # type: ignore[untyped-decorator]
def call(typing: Any, address: Any, arguments: Any) -> Any:
    """The function at this address, with a tuple of arrays and numbers of 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = addresses(context, builder, arguments, values[1])
        kind = ir.FunctionType(ir.IntType(64), [each.type for each in given])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)

    return types.int64(address, arguments), emit


@kernel
def walk(machine: Any, tile: Any, first: int, stop: int, leg: int, stride: int, copies: int, tallied: int) -> int:
    """Take the steps from `first` to `stop` in one copy or both, and add up the tallies of the first `tallied`.

    Each `leg` divides `LEG`. Return the step reached, which is earlier if all pairs have met or the trail is full, or
    -1 if a queue has outgrown its row.
    """
    draw_at = first - first % LEG
    for start in range(first, stop, leg):
        if start >= draw_at:
            draw_leg(machine.draw, tile.seed, tile.indices, draw_at, tile.cells, tile.events)
            draw_at += LEG
        for copy in range(copies):
            if not advance(machine, tile, copy, start, start + leg, copy < tallied):
                return -1
            if copy < tallied and (start + leg) % stride == 0:
                _read(machine, tile, copy, start + leg)
        if copies == 2 and _note_meetings(tile.rows, machine.width, start + leg, tile.met):
            return start + leg
        if tallied and tile.read[0] == tile.trail.shape[2]:
            return start + leg
    return stop


@kernel
def start_copy(machine: Any, tile: Any, copy: int, step: int) -> None:
    """A step without an event, in which jobs take their servers and saturated sources fill their stations."""
    tile.extra[:] = 0
    call(
        machine.address,
        (tile.rows[copy], machine.constants, machine.tables, tile.extra, 1, tile.seed, step, tile.indices),
    )


@kernel
def uniforms(seed: Any, indices: Any, block: int, count: int) -> Any:
    found = np.empty((count, len(indices)))
    for row in range(count):
        for lane in range(len(indices)):
            found[row, lane] = open_unit(philox(seed, U64(block + row), indices[lane])[0])
    return found


@subroutine
def draw_leg(draw: Any, seed: Any, indices: Any, start: int, spare: Any, events: Any) -> None:
    cells, table, drawn = flat(spare), flat(draw.cells), flat(events)
    for half in (0, HALF):
        for row in range(0, LEG, BLOCK):
            philox_cells(
                seed, (start + row) >> 3, lanes(indices, HALF)[half], lanes(spare, HALF), half * LEG + row * HALF
            )
    mask, noted = U64(len(draw.cells) - 1), LEG * LANES
    for half in (0, HALF):
        for row in range(LEG):
            given, at = half * LEG + row * HALF, row * LANES + half
            for lane in range(0, HALF, 4):
                one, two = table[cells[given + lane] & mask], table[cells[given + lane + 1] & mask]
                three, four = table[cells[given + lane + 2] & mask], table[cells[given + lane + 3] & mask]
                drawn[at + lane], drawn[at + lane + 1], drawn[at + lane + 2], drawn[at + lane + 3] = (
                    one,
                    two,
                    three,
                    four,
                )
    for at in range(0, LEG * LANES, HALF):
        undecided = bits(lanes(events, HALF)[at] == 0)
        while True:  # written whether it exists or not, which spares a random branch
            cells[noted] = at + lowest_bit(undecided | 1 << HALF)
            noted += undecided != 0
            undecided &= undecided - 1
            if not undecided:
                break
    ends = flat(draw.ends)
    for note in range(LEG * LANES, noted):
        place = np.int64(cells[note])
        number = philox(seed, U64(start + place // LANES), flat(indices)[place % LANES] + _NEXT_STREAM)[0]
        low, count = 0, len(draw.ends)
        while count > 1:
            low += (count >> 1) * (ends[low + (count >> 1) - 1] <= number)
            count -= count >> 1
        drawn[place] = flat(draw.events)[low]


@helper
def advance(machine: Any, tile: Any, copy: int, step: int, stop: int, is_tallied: bool) -> bool:
    """The compiled step pauses while a lane uses slots beyond the table, whose events come between two steps."""
    rows, turn, seed = tile.rows[copy], 0, tile.seed
    while True:
        events, steps = (tile.extra, 1) if turn else (tile.events[step % LEG :], stop - step)
        arguments = rows, machine.constants, machine.tables, events, steps, seed, step - (turn > 0), tile.indices
        taken = call(machine.address, arguments)
        step += 0 if turn else taken
        if is_tallied:
            _add(rows, machine.width, 0, machine.counted, tile.totals[copy])
        for row in machine.watched:
            above = lanes(rows, HALF)[row * LANES] > machine.ceiling
            if bits(above | (lanes(rows, HALF)[row * LANES + HALF] > machine.ceiling)):
                return False
        turn, seed = turn + 1, seed + NEXT_ROUND
        if not (len(machine.excess.rows) and _draw_excess(machine.excess, tile, rows, step - 1, seed, turn == 1)):
            if step == stop:
                return True
            turn, seed = 0, tile.seed


@subroutine
def _draw_excess(excess: Any, tile: Any, rows: Any, step: int, seed: Any, is_first: bool) -> bool:
    """In each lane, the slots beyond the table race with the next step. Return whether one of them wins."""
    found = False
    for lane in range(LANES):
        is_open, total = is_first or tile.extra[0, lane] != 0, 0.0
        tile.extra[0, lane] = rows[excess.beyond, lane] = 0
        for k in range(len(excess.rows)):
            total += max(np.int64(rows[excess.rows[k], lane]) - excess.slots[k], 0) * excess.rates[k]
        if not (is_open and total):
            continue
        which, what = philox(seed, U64(step), tile.indices[lane])
        left = open_unit(which) * (1 + total)
        for k in range(len(excess.rows)):
            slots = max(np.int64(rows[excess.rows[k], lane]) - excess.slots[k], 0)
            left -= slots * excess.rates[k]
            if left < 0:
                spot, event = open_unit(what) * slots, excess.firsts[k]
                while excess.ends[event] <= spot - int(spot):
                    event += 1
                tile.extra[0, lane], rows[excess.beyond, lane] = excess.events[event], excess.slots[k] + int(spot)
                found = True
                break
    return found


@helper
def _add(rows: Any, width: int, first: int, stop: int, totals: Any) -> None:
    given, sums = lanes(rows, HALF), lanes(totals, HALF)
    for at in range(first * LANES, stop * LANES, HALF):
        sums[at] = sums[at] + convert(given[width * LANES + at], sums[at])


@helper
def _read(machine: Any, tile: Any, copy: int, step: int) -> None:
    _add(tile.rows[copy], machine.width, machine.counted, tile.totals.shape[1], tile.totals[copy])
    rows, trail = lanes(tile.rows[copy], LANES), lanes(tile.trail[copy], LANES)
    for k in range(len(tile.kept)):
        trail[(k * tile.trail.shape[2] + tile.read[copy]) * LANES] = rows[tile.kept[k] * LANES]
    tile.moments[copy, tile.read[copy]] = step
    tile.read[copy] += 1


@helper
def _note_meetings(rows: Any, width: int, step: int, met: Any) -> bool:
    """Write the step into `met` for the lanes that have just met, and return whether all have."""
    both, other, apart = lanes(rows, HALF), rows.shape[1] * LANES, 0
    for half in (0, HALF):
        differs = both[half] ^ both[other + half]
        for at in range(half, width * LANES, LANES):
            differs = differs | (both[at] ^ both[other + at])
        apart |= bits(differs != 0) << half
    for lane in range(LANES):
        met[lane] = step if met[lane] < 0 and not apart >> lane & 1 else met[lane]
    return apart == 0
