"""The events of the uniformized chain, as whole numbers whose bits name a clock, a slot, a case and a way."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.coupled.phases import Case, Phases
from psim.kernels.array_types import Floats

_CELLS_FOR_AN_EVENT = 128
_FEWEST_CELL_BITS, _MOST_CELL_BITS = 12, 16


class Clock(NamedTuple):
    """A source of events. Each of its `slots`, such as a server, goes off at that rate times one of the `phases`.

    `ways` holds the probability of each route or batch size. An `elastic` clock has further slots like its first,
    which go off only while they are in use.
    """

    slots: tuple[float, ...]
    phases: Phases | None = None
    ways: tuple[float, ...] = (1.0,)
    elastic: bool = False


class Draw(NamedTuple):
    """Some top bits of a random number choose among the `cells`, each of which holds an event or else 0.

    The cells with 0 stand for what is left of the probabilities: the `events` in turn, up to the `ends` of 64 bits.
    """

    cells: NDArray[Any]
    events: NDArray[Any]
    ends: NDArray[np.uint64]


class Events:
    """Clocks are numbered from 1, so no event is 0. `fields` gives the (shift, bits) of each part of an event."""

    def __init__(self, clocks: Sequence[Clock]) -> None:
        self.clocks = clocks
        cases = (case for clock in clocks if clock.phases for case in clock.phases.cases)
        self.cases: dict[Case, int] = {case: number for number, case in enumerate(dict.fromkeys(cases))}
        largest = {
            "clock": len(clocks),
            "case": max(len(self.cases) - 1, 0),
            "way": max(len(clock.ways) for clock in clocks) - 1,
            "slot": max(len(clock.slots) for clock in clocks) - 1,
        }
        self.fields, used = {}, 0
        for name, number in largest.items():
            self.fields[name] = used, number.bit_length()
            used += number.bit_length()
        self.bits = 16 if used <= 16 else 64
        self.dtype = np.dtype(f"u{self.bits // 8}")
        codes, rates = [], []
        for number, clock in enumerate(clocks):
            own, shares = self.of_a_slot(number)
            codes.append(np.add.outer(np.arange(len(clock.slots)) << self.fields["slot"][0], own).ravel())
            rates.append(np.outer(clock.slots, shares).ravel())
        self.codes, self.rates = np.concatenate(codes).astype(self.dtype), np.concatenate(rates)
        self.rate = math.fsum(self.rates.tolist())

    def of_a_slot(self, number: int) -> tuple[NDArray[np.int64], Floats]:
        """The events of the first slot of a clock, counted from 0, and their rates if the slot has the rate 1."""
        clock = self.clocks[number]
        cases, rates = ([self.cases[c] for c in clock.phases.cases], clock.phases.rates) if clock.phases else ([0], [1])
        ways = np.arange(len(clock.ways)) << self.fields["way"][0]
        codes = np.add.outer(ways, np.array(cases) << self.fields["case"][0]) + number + 1
        return codes.ravel(), np.outer(clock.ways, rates).ravel()

    def draw(self) -> Draw:
        """The rarest events come first among the `ends`, where a float is finest."""
        bits = min(max((len(self.codes) * _CELLS_FOR_AN_EVENT).bit_length() - 1, _FEWEST_CELL_BITS), _MOST_CELL_BITS)
        shares = self.rates / self.rate * (1 << bits)
        whole = np.repeat(self.codes, shares.astype(np.int64))
        order = np.argsort(shares % 1, kind="stable")
        left = np.cumsum((shares % 1)[order])
        ends = np.minimum(np.ldexp(left / (left[-1] or 1), 64), np.nextafter(2.0**64, 0)).astype(np.uint64)
        return Draw(np.pad(whole, (0, (1 << bits) - len(whole))), self.codes[order], ends)
