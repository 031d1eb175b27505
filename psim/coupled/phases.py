"""The phases of a time as the cases of one event: each case says what becomes of every phase.

The cases share out a rate at least as high as that of any phase. Within it the outcomes of each phase stand in the
order of the next phase, so that most events send different phases to the same one, or at least the same way.
"""

from __future__ import annotations

import bisect
import functools
import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats
from psim.model.breakdowns import Breakdowns
from psim.model.distributions import Distribution, MarkovianArrivalProcess
from psim.model.phases import stationary_phases

# Phases of equal rates would turn in step for ever. With this much of the rate to spare, one can gain on another.
_SLACK = Fraction(9, 8)

Outcome = tuple[int, bool]  # the next phase, and whether the time ends
Case = tuple[Outcome, ...]
Rates = dict[Outcome, Fraction]


class Phases(NamedTuple):
    cases: tuple[Case, ...]
    rates: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.cases[0])

    @property
    def pace(self) -> float:
        """The highest rate at which the number of the phase moves."""
        moves = list(zip(self.cases, self.rates, strict=True))
        return max(sum(rate * abs(case[phase][0] - phase) for case, rate in moves) for phase in range(self.size))


@functools.lru_cache(maxsize=256)
def process_phases(law: Distribution) -> Phases:
    """Of a process that goes on from one time to the next."""
    d0, d1 = _matrices(law)
    return _laid_out(_padded([_rates(hidden, False) | _rates(ends, True) for hidden, ends in zip(d0, d1, strict=True)]))


@functools.lru_cache(maxsize=256)
def job_phases(law: Distribution) -> Phases:
    """Of independent times, which all begin in phase 0, so that starting one takes no random number.

    If the law has several first phases, phase 0 is a new one. It stands for a draw that the next event makes.
    """
    d0, d1 = _matrices(law)
    first = _first_phases(law)
    if np.count_nonzero(first) == 1:
        order = np.roll(np.arange(len(d0)), -int(first.argmax()))
        return _laid_out(_padded([_rates(d0[p, order], False) | _rates(d1[p].sum(keepdims=True), True) for p in order]))
    rows = [_rates(np.append(0, d0[p]), False) | _rates(d1[p].sum(keepdims=True), True) for p in range(len(d0))]
    rows, unknown = _padded([{}, *rows])[1:], Rates()
    shares = [Fraction(share) for share in first.tolist()]
    for share, row in zip(shares, rows, strict=True):
        for outcome, rate in row.items():
            unknown[outcome] = unknown.get(outcome, Fraction()) + rate * share / sum(shares)
    return _laid_out([unknown, *rows])


@functools.lru_cache(maxsize=256)
def health_phases(breakdowns: Breakdowns) -> tuple[Phases, int]:
    """Of a server's up times and then its down times, with the number of the first phase in which it is down."""
    (up, failing), (down, mending) = _matrices(breakdowns.up), _matrices(breakdowns.down)
    fails = np.outer(failing.sum(axis=1), _first_phases(breakdowns.down))
    mends = np.outer(mending.sum(axis=1), _first_phases(breakdowns.up))
    return _laid_out(_padded([_rates(row, False) for row in np.block([[up, fails], [mends, down]])])), len(up)


def phase_count(law: Distribution) -> int:
    return len(_matrices(law)[0])


def _matrices(law: Distribution) -> tuple[Floats, Floats]:
    matrices = law.as_map()
    assert matrices is not None
    return matrices


def _first_phases(law: Distribution) -> Floats:
    """Independent times need no product of matrices, whose last bits depend on the CPU and could move an event."""
    d0, d1 = _matrices(law)
    starts: Floats = stationary_phases(d0 + d1) @ d1 if isinstance(law, MarkovianArrivalProcess) else d1.sum(axis=0)
    return starts / float(starts.sum())


def _rates(row: Floats, ends: bool) -> Rates:
    return {(phase, ends): Fraction(rate) for phase, rate in enumerate(row.tolist()) if rate > 0}


def _padded(rows: list[Rates]) -> list[Rates]:
    """Bring all phases to one total rate, with events that change nothing."""
    totals = [sum(row.values(), Fraction()) for row in rows]
    second, first = sorted([Fraction(), *totals])[-2:]
    return [row | {(phase, False): max(first, _SLACK * second) - totals[phase]} for phase, row in enumerate(rows)]


def _laid_out(rows: list[Rates]) -> Phases:
    """In exact arithmetic, so that a rare outcome keeps its rate beside a common one."""
    outcomes = [sorted(row, key=lambda each: (each[0], not each[1])) for row in rows]
    ends = [list(itertools.accumulate(map(row.__getitem__, own))) for row, own in zip(rows, outcomes, strict=True)]
    spans = list(itertools.pairwise(sorted({Fraction(), *itertools.chain(*ends)})))
    cases = (tuple(own[bisect.bisect(at, low)] for own, at in zip(outcomes, ends, strict=True)) for low, _ in spans)
    return Phases(tuple(cases), tuple(float(high - low) for low, high in spans))
