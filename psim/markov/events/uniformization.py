"""The events of the uniformized chain (Vincent, 2005), as arrays for the kernels.

Each step draws a number of 144 bits, and takes the event whose share of that range holds it. The top 16 bits (the
cell) nearly always decide; the other 128 are drawn only in a cell that holds a boundary between two events.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers
from psim.markov.events.dynamics import Dynamics, Flow
from psim.markov.transitions import OUTSIDE

Indices = NDArray[np.uint64]

LANES = 32
BLOCK = 8  # steps for each call of Philox
CHUNK = 64  # steps whose events are drawn at once
CELL_BITS, FINE_BITS = 16, 128
# Down to this probability, the 144 bits give an event its rate to the precision of a float.
SMALLEST_PROBABILITY = 2.0 ** (53 - CELL_BITS - FINE_BITS)
BUCKETS = 32  # equal parts of the range of cells, and the most events, in a table that fits a vector
_MOST_DEPTH = 4  # with more boundaries in a bucket, the table of all cells is faster

# Streams of Philox. Each takes its cells from this number, and its fine bits from the next.
SAMPLE_STREAM, PILOT_STREAM, COUPLING_STREAM = 0, 2, 4
# Added to one of those, the streams for a state drawn from a known law, and for a second choice within a step.
START_OFFSET, CHOICE_OFFSET = 6, 7
_STREAM_SHIFT = 48  # as in psim.kernels.philox, which would import numba

# The columns of `Events.rules`, and the values of KIND.
ORIGIN, TARGET, IDLE, REJECTS, KIND, FIRST, LAST, JOBS = range(8)
RULE_SIZE = 8
ARRIVE, MOVE, LEAVE, FIRST_FREE, SHORTEST, BATCH_FIRST_FREE, BATCH_SHORTEST, REMOVE = range(8)


class Shape(NamedTuple):
    """The rules without the rates. Each of the `runs` is a first event, a count of events, and the first one's rule.

    The events of a run differ only in IDLE, which rises by one from each to the next.
    """

    runs: tuple[tuple[int, int, tuple[int, ...]], ...]
    lists: tuple[int, ...]
    outside: int


class Events(NamedTuple):
    """Row e of `rules` describes event e, which does nothing while its ORIGIN holds IDLE jobs or fewer.

    Otherwise a job leaves ORIGIN for one of `lists[FIRST:LAST]`. With no room there it is lost if REJECTS, and else
    stays. TARGET is the first of them, or ORIGIN if the job leaves the network. Stations are given as `number * LANES`,
    their offset in a tile of `psim.markov.walks.walkers`; the outside is one more station, after the last.

    Row e of `boundaries` is where event e ends, as (cell, high fine bits, low fine bits). `lookup` is `_buckets_of`
    them, with at most `depth` in a bucket, or if that is 0, `lookup_of` them. The chain makes `rate` steps per unit of
    time. `list_work` counts the stations in lists of several: over the runs of the `shape`, and on average in a step.

    An arrival brings JOBS jobs, at most `largest_batch`, or if its KIND is REMOVE, takes so many away. Any but a single
    job has a list, if only of one station.
    """

    rules: NDArray[np.int32]
    lists: NDArray[np.int32]
    boundaries: NDArray[np.uint64]
    lookup: NDArray[np.signedinteger]
    rate: float
    list_work: tuple[int, float]
    largest_batch: int
    depth: int
    shape: Shape


def stream_indices(stream: int, replicates: Integers) -> Indices:
    """The second half of Philox's counter for each replicate."""
    return (replicates + (stream << _STREAM_SHIFT)).astype(np.uint64)


def lookup_of(boundaries: NDArray[np.uint64], kind: type[np.signedinteger]) -> NDArray[np.signedinteger]:
    """For each cell and one more, its event; if it holds a boundary, `~` its first event."""
    cells = boundaries[:, 0].astype(np.int64)
    table: NDArray[np.signedinteger] = np.repeat(
        np.arange(len(cells) + 1, dtype=kind), np.diff(cells, prepend=-1, append=2**CELL_BITS)
    )
    table[cells] = ~table[cells]
    return table


def _buckets_of(boundaries: NDArray[np.uint64]) -> tuple[NDArray[np.signedinteger], int]:
    """The first event of each bucket; the high and the low byte of each event's last cell. Then the depth."""
    cells = np.full(BUCKETS, 2**CELL_BITS - 1)
    cells[: len(boundaries)] = boundaries[:, 0]
    counts = np.bincount(cells[: len(boundaries)] * BUCKETS >> CELL_BITS, minlength=BUCKETS)
    return np.array([counts.cumsum() - counts, cells >> 8, cells]).astype(np.int8), max(1, int(counts.max()))


def integer_type(largest: int) -> type[np.signedinteger]:
    """The narrowest type that holds this number."""
    return np.int8 if largest < 2**7 else np.int16 if largest < 2**15 else np.int32 if largest < 2**31 else np.int64


@functools.lru_cache(maxsize=16)
def events_of(dynamics: Dynamics) -> Events:
    """Server k of a station gives one event for each of its flows, which needs k jobs. Only if `is_plain`.

    So does each place in the line of an impatient station, from which a job leaves the network.
    """
    outside = len(dynamics.speeds) * LANES
    rates: list[float] = []
    rules: list[tuple[int, ...]] = []
    lists: list[int] = []
    runs: list[tuple[int, int, tuple[int, ...]]] = []

    def add(flow: Flow, increments: list[float]) -> None:
        origin = outside if flow.origin == OUTSIDE else flow.origin * LANES
        targets = [station * LANES for station in flow.destinations]
        rejects = not (flow.blocks and targets and flow.origin != OUTSIDE)
        rest = (int(rejects), _kind(flow), len(lists), len(lists) + len(targets), flow.jobs)
        lists.extend(targets)
        for idle, increment in enumerate(increments):
            if increment > 0:
                rates.append(flow.weight * increment)
                rules.append((origin, targets[0] if targets else origin, idle, *rest))
                if idle and increments[idle - 1] > 0:
                    runs[-1] = (runs[-1][0], runs[-1][1] + 1, runs[-1][2])
                else:
                    runs.append((len(rules) - 1, 1, rules[-1]))

    for flow in dynamics.flows:
        if not flow.is_loop:
            add(flow, [1.0] if flow.origin == OUTSIDE else dynamics.speeds[flow.origin].increments())
    for station, speed in enumerate(dynamics.speeds):
        add(Flow(station, 1.0), [speed.removal_rate])
        add(Flow(station, 1.0), speed.abandonments())
    table, boundaries, total = np.array(rules, np.int32, order="F"), boundaries_of(rates), math.fsum(rates)
    lookup, depth = _buckets_of(boundaries) if len(rules) <= BUCKETS else (None, 0)
    if lookup is None or depth > _MOST_DEPTH:
        lookup, depth = lookup_of(boundaries, integer_type(len(rules) - 1)), 0
    lengths = (table[:, LAST] - table[:, FIRST]) * (table[:, KIND] >= FIRST_FREE)
    list_work = int(lengths[[first for first, _, _ in runs]].sum()), float((lengths * (np.array(rates) / total)).sum())
    shape, batch = Shape(tuple(runs), tuple(lists), outside), dynamics.largest_batch
    return Events(table, np.array(lists, np.int32), boundaries, lookup, total, list_work, batch, depth, shape)


def _kind(flow: Flow) -> int:
    if flow.negative:
        return REMOVE
    if flow.destinations and flow.jobs > 1:
        return BATCH_SHORTEST if flow.shortest else BATCH_FIRST_FREE
    if len(flow.destinations) > 1:
        return SHORTEST if flow.shortest else FIRST_FREE
    return LEAVE if not flow.destinations else ARRIVE if flow.origin == OUTSIDE else MOVE


def boundaries_of(rates: list[float]) -> NDArray[np.uint64]:
    """Computed in whole numbers, so that a small rate is not absorbed by the sum of those before it."""
    ratios = [rate.as_integer_ratio() for rate in rates]
    common = max(below for _, below in ratios)
    *sums, total = itertools.accumulate(above * (common // below) for above, below in ratios)
    ends = [(partial << (CELL_BITS + FINE_BITS)) // total for partial in sums]
    return np.array([(end >> 128, (end >> 64) % 2**64, end % 2**64) for end in ends], np.uint64).reshape(-1, 3)
