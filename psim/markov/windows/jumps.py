"""The chance of each jump of a network's state in one step, as tables from which a kernel works out the controls."""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psim.controls.basis import Basis, Jump, Shift
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.dynamics import Dynamics, Flow, Speed
from psim.markov.events.general_events import tables_of
from psim.markov.events.uniformization import events_of
from psim.markov.transitions import OUTSIDE

_MOST_OUTCOMES = 64  # for each row; beyond, the controls would cost more than the walk
# What an `Outcome` tests.
ALWAYS, ROOM, JOBS, SHORTEST = range(4)


class Outcome(NamedTuple):
    """It needs `least` free places or jobs at `row`. `SHORTEST` needs the fewest jobs too, among those with room.

    A job that has just left the row counts as gone: `own` is then 1.
    """

    shifts: tuple[Shift, ...]
    test: int = ALWAYS
    row: int = 0
    least: int = 0
    own: int = 0


class Way(NamedTuple):
    """With x at `row`, it has `rate` times x - `base` cut to [0, `span`], if x <= `top`.

    The first of its `outcomes` whose test holds takes place.
    """

    row: int
    rate: float
    base: float
    span: float = 1
    top: float = math.inf
    outcomes: tuple[Outcome, ...] = ()


class Tables(NamedTuple):
    """Way w has the `levels` (chance in a step, base, span, top), and the `ways` (row, first and end of its outcomes).

    A row of `outcomes` is (test, row, least, own, first and end of the `rates` that it adds to).
    """

    levels: Floats
    ways: Integers
    outcomes: Integers
    rates: Integers


def steps_per_time(dynamics: Dynamics) -> float:
    """Of a window."""
    return (events_of(dynamics) if dynamics.is_plain else tables_of(dynamics, False)).rate


@functools.lru_cache(maxsize=16)
def jumps_of(dynamics: Dynamics) -> tuple[Basis, Tables] | None:
    """None if a batch can spread over several stations, or there are too many jumps."""
    rows = len(dynamics.speeds) + len(dynamics.phases)
    if any(flow.jobs > (1 if flow.destinations[1:] else _MOST_OUTCOMES) for flow in dynamics.flows):
        return None
    event_rate = steps_per_time(dynamics)
    ways = list(itertools.islice(_ways(dynamics), _MOST_OUTCOMES * rows + 1))
    outcomes = [(each, Jump(each.shifts, way.rate * way.span / event_rate)) for way in ways for each in way.outcomes]
    if not 0 < len(outcomes) <= _MOST_OUTCOMES * rows:
        return None
    lists = [(pair, flow.weight / event_rate) for flow in dynamics.flows for pair in itertools.pairwise(flow.receivers)]
    basis = Basis(rows, [jump for _, jump in outcomes], [Jump(((a, 0), (b, 0)), peak) for (a, b), peak in lists])
    rates = [basis.rates_of(jump) for _, jump in outcomes]
    spans = zip(outcomes, itertools.pairwise(np.cumsum([0, *map(len, rates)])), strict=True)
    firsts = itertools.pairwise(np.cumsum([0, *(len(way.outcomes) for way in ways)]))
    return basis, Tables(
        np.array([(way.rate / event_rate, way.base, way.span, way.top) for way in ways], float),
        np.array([(way.row, *own) for way, own in zip(ways, firsts, strict=True)], np.int64),
        np.array([(*each[1:], *own) for (each, _), own in spans], np.int64),
        np.array([rate for own in rates for rate in own], np.int64),
    )


def _ways(dynamics: Dynamics) -> Iterator[Way]:
    """A station that is `held` never changes, and `Dynamics` has no flow to or from it."""
    for flow in dynamics.flows:
        if flow.clock:
            for before, after, arrives, probability in flow.clock.outcomes:
                turn = (flow.phase_row, after - before)
                outcomes = _outcomes(flow if arrives else Flow(OUTSIDE, 0.0), turn)
                yield Way(flow.phase_row, flow.weight * probability, before - 1, 1, before, outcomes)
        elif flow.origin == OUTSIDE:
            yield Way(0, flow.weight, -1, outcomes=_outcomes(flow))
        elif not flow.is_loop:
            for way in _services(flow.origin, dynamics.speeds[flow.origin]):
                yield way._replace(rate=flow.weight * way.rate, outcomes=_outcomes(flow))
    for station, speed in enumerate(dynamics.speeds):
        leaving = (Outcome(((station, -1),)),)
        if speed.removal_rate:
            yield Way(station, speed.removal_rate, 0, outcomes=leaving)
        if speed.waiters:
            yield Way(station, speed.patience, speed.seats, speed.waiters, outcomes=leaving)


def _services(station: int, speed: Speed) -> list[Way]:
    if not speed.rates:
        return [Way(station, speed.rate, 0, speed.levels)]
    tops = [*range(1, speed.levels), math.inf]
    return [Way(station, rate, jobs, 1, tops[jobs]) for jobs, rate in enumerate(speed.rates)]


def _outcomes(flow: Flow, *turn: Shift) -> tuple[Outcome, ...]:
    """`turn` is a change of phase that happens in any case."""
    leaves = [*turn, *([] if flow.origin == OUTSIDE else [(flow.origin, -1)])]
    test, sign = (JOBS, -1) if flow.negative else (SHORTEST if flow.shortest else ROOM, 1)
    found = [
        Outcome(_net([*leaves, (station, sign * jobs)]), test, station, jobs, int(station == flow.origin))
        for station in flow.destinations
        for jobs in range(flow.jobs, 0, -1)
    ]
    last = _net([*turn] if flow.blocks and found else leaves)
    return (*found, Outcome(last)) if last else tuple(found)


def _net(shifts: list[Shift]) -> tuple[Shift, ...]:
    sums = Counter[int]()
    for row, size in shifts:
        sums[row] += size
    return tuple((row, size) for row, size in sums.items() if size)
