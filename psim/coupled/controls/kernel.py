"""The generator of the chain, by trial: each event of the table is applied to a copy of the state that was read.

A second random choice within the step is drawn afresh, so the rates are then right on average, which is enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.controls.basis import WIDTH
from psim.controls.kernels import add_drifts
from psim.coupled.code.program import LANES
from psim.coupled.kernels import NEXT_ROUND, call
from psim.kernels.array_types import Floats, Integers
from psim.kernels.jit import helper, kernel, subroutine
from psim.kernels.vectors import bits, convert, fill, flat, flat_fields, lanes, lowest_bit

_HALF, _BLOCKS = LANES // 2, LANES // WIDTH
_BITS = (np.arange(1 << WIDTH)[:, None] >> np.arange(WIDTH) & 1).astype(float)


@kernel
def add_controls(
    machine: Any, tile: Any, trial: Any, tables: Any, room: Any, copy: int, first: int, until: Integers, totals: Floats
) -> int:
    """Add the entries of a copy's trail from `first` on to `totals[block, control, k]`, in each lane `until` a step.

    The controls are followed by the means of the counted tallies in one step. Return the entry reached: an early one
    has changes that the `tables` lack, and those are listed in `room.missed`.
    """
    trail, entries, events = lanes(tile.trail[copy], LANES), tile.trail.shape[2], lanes(room.event, LANES)
    start, rows, change = lanes(room.start, LANES), lanes(room.rows, LANES), lanes(room.change, LANES)
    rates, slots, features = lanes(room.rates, WIDTH), room.rates.shape[1], len(trial.pairs)
    first_count = slots - machine.counted
    forms, known, shifts = flat_fields(trial), flat_fields(tables), flat(room.shifts)
    arguments = flat(room.rows), flat(machine.constants), flat(machine.tables), flat(room.event)
    for entry in range(first, tile.read[copy]):
        step, active, missed = tile.moments[copy, entry], 0, 0
        for lane in range(LANES):
            active |= int(step < flat(until)[lane]) << lane
        for row in range(machine.width):
            start[row * LANES] = trail[((len(machine.jobs) + row) * entries + entry) * LANES]
        for at in range(0, room.rates.size, WIDTH):
            rates[at] = 0
        for event in range(len(trial.chances)):
            for row in range(machine.width):
                rows[row * LANES] = start[row * LANES]
            events[0], adding, found = forms.events[event], (rates, slots, forms.chances[event]), 0
            call(machine.address, (*arguments, 1, tile.seed - NEXT_ROUND, step, flat(tile.indices)))
            for form in range(len(trial.firsts) - 1):
                change[0] = _form(forms, form, rows, rows[0]) - _form(
                    forms, form, start, rows[0]
                )  # both may wrap around
                found = _list(flat(room.change), lanes(room.change, _HALF), active, form, shifts, found)
            while found and shifts[found - 4] >= features:
                found -= 4
                _add(adding, first_count + shifts[found] - features, shifts[found + 2], shifts[found + 1])
            missed = _add_shifts(known, forms.pairs, features, shifts, found, adding, flat(room.missed), missed)
        if missed:
            for at in range(4 * missed, room.missed.size):
                flat(room.missed)[at] = 0
            return entry
        for feature in range(features):
            wide = lanes(room.wide, LANES)
            wide[0] = _form(forms, feature, start, wide[0])
            for lane in range(LANES):
                flat(room.jobs)[(lane // WIDTH * features + feature) * WIDTH + lane % WIDTH] = flat(room.wide)[lane]
        _add_reading(tables, room.scales, room.jobs, room.rates, room.work, active, first_count, totals)
    return int(tile.read[copy])


@helper
def _form(forms: Any, form: int, rows: Any, like: Any) -> Any:
    """In the type of `like`."""
    total = fill(like, 0)
    for term in range(forms.firsts[form], forms.firsts[form + 1]):
        own = convert(rows[forms.rows[term] * LANES], like)
        total = total + own if forms.signs[term] > 0 else total - own
    return total


@helper
def _list(items: Any, halves: Any, active: int, name: int, shifts: Any, found: int) -> int:
    """For each value but 0 in a row, write (name, value, lanes, _) from `shifts[found]` on. Return the end."""
    left = active & ~_lanes_with(halves, 0)
    while left:
        value = items[lowest_bit(left)]
        mask = left & _lanes_with(halves, value)
        shifts[found], shifts[found + 1], shifts[found + 2] = name, value, mask
        found, left = found + 4, left & ~mask
    return found


@helper
def _add_shifts(
    tables: Any, pairs: Any, features: int, shifts: Any, found: int, adding: Any, listed: Any, missed: int
) -> int:
    """Add an event's chance to the rates of its shifts, and of those that come together. Count on the `missed`."""
    for one in range(0, found, 4):
        feature, slot = shifts[one], tables.starts[shifts[one]]
        while slot < tables.starts[feature + 1] and tables.sizes[slot] != shifts[one + 1]:
            slot += 1
        if slot == tables.starts[feature + 1]:
            return _miss(shifts, one, one, listed, missed)
        shifts[one + 3] = slot
        _add(adding, slot, shifts[one + 2], 1)
        for other in range(0, one, 4):
            pair, both = pairs[shifts[other] * features + feature], shifts[one + 2] & shifts[other + 2]
            if pair < 0 or not both:
                continue
            joint, end = tables.pairs[4 * pair + 2], tables.pairs[4 * pair + 3]
            while joint < end and (
                tables.joints[2 * joint] != shifts[other + 3] or tables.joints[2 * joint + 1] != slot
            ):
                joint += 1
            if joint == end:
                return _miss(shifts, other, one, listed, missed)
            _add(adding, tables.starts[features] + joint, both, 1)
    return missed


@helper
def _miss(shifts: Any, one: int, other: int, listed: Any, missed: int) -> int:
    for k in range(2):
        listed[4 * missed + k], listed[4 * missed + 2 + k] = shifts[one + k], shifts[other + k]
    return missed + 1


@helper
def _lanes_with(halves: Any, value: Any) -> Any:
    return bits(halves[0] == value) | bits(halves[_HALF] == value) << _HALF


@helper
def _add(adding: Any, slot: int, mask: int, times: Any) -> None:
    rates, slots, chance = adding
    for block in range(_BLOCKS):
        at, ones = (block * slots + slot) * WIDTH, lanes(_BITS, WIDTH)[(mask >> block * WIDTH & 255) * WIDTH]
        rates[at] = rates[at] + ones * (chance * times)


@subroutine
def _add_reading(
    tables: Any, scales: Floats, jobs: Floats, rates: Floats, work: Floats, active: int, slots: int, totals: Floats
) -> None:
    features, pairs, counted = jobs.shape[1], len(tables.pairs), rates.shape[1] - slots
    for block in range(_BLOCKS):
        if active >> block * WIDTH & 255:
            own, sums = lanes(rates[block], WIDTH), lanes(totals[block], WIDTH)
            states = lanes(jobs[block], WIDTH)
            add_drifts(flat_fields(tables), features, pairs, flat(scales), states, own, lanes(work, WIDTH), sums)
            for tally in range(counted):
                at = (totals.shape[1] - counted + tally) * WIDTH
                sums[at] = sums[at] + own[(slots + tally) * WIDTH]
