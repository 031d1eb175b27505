"""Which lanes each clock goes off in, and what becomes of the phase that it meets there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from psim.coupled.code.program import Program
from psim.coupled.events import Clock, Events
from psim.kernels.code.values import Value


class Tick(NamedTuple):
    """A clock goes off in the lanes of `fired`, where `phase` turns into `next`. In those of `ended` a time ends."""

    fired: Value
    ended: Value
    slot: Value
    way: Value
    phase: Value
    next: Value


class Timer(NamedTuple):
    """A clock with its meaning. `runs(lanes, slot)` gives those lanes in which the slot is in use, and its phase.

    An elastic one has the `load`, which is the number of slots in use.
    """

    clock: Clock
    runs: Callable[[Value, Value], tuple[Value, Value]]
    act: Callable[[Tick], None]
    load: Callable[[], Value] | None = None


def dispatch(code: Program, events: Events, timers: Sequence[Timer], event: Value, beyond: Value) -> None:
    """Let each timer act in its lanes. `beyond` is added to the slot.

    A lane has one event, so the phases of all clocks fit in one vector, and one look-up serves them all.
    """

    def field(name: str, least: int) -> Value:
        shift, bits = events.fields[name]
        return ((event >> shift) & (1 << bits) - 1).to(least if bits < least + (name == "clock") else 32)

    clock, way = field("clock", 8 if len(timers) < 255 else 16), field("way", 8)
    slot, none = field("slot", code.bits) + beyond, code.number(0, clock.bits)
    phase, fired = code.zero, none
    for number, timer in enumerate(timers, 1):
        if timer.clock.phases:
            lanes, own = timer.runs(clock == number, slot)
            phase, fired = lanes.choose(own, phase), lanes.choose(clock, fired)
    after, ended = code.zero, none
    if events.cases:
        shift = (max(map(len, events.cases)) - 1).bit_length()
        table = [0] * (len(events.cases) << shift)
        for case, row in events.cases.items():
            table[row << shift : (row << shift) + len(case)] = [2 * to + ends for to, ends in case]
        outcome = code.look_up(table, (field("case", 8 if len(table) <= 128 else 32) << shift) + phase)
        after, ended = (outcome >> 1).to(code.bits), ((outcome & 1) != 0).choose(fired, none)
    for number, timer in enumerate(timers, 1):
        if timer.clock.phases:
            timer.act(Tick(fired == number, ended == number, slot, way, phase, after))
        else:
            lanes = timer.runs(clock == number, slot)[0]
            timer.act(Tick(lanes, lanes, slot, way, code.zero, code.zero))
