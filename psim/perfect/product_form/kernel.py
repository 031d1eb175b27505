"""The kernel that draws states of a product form, and reads their features."""

from __future__ import annotations

import math

from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers
from psim.kernels.inversion import draw_count, uniforms
from psim.kernels.jit import helper, kernel
from psim.kernels.philox import U64
from psim.kernels.vectors import flat
from psim.markov.events.uniformization import START_OFFSET
from psim.perfect.product_form import features
from psim.perfect.product_form.station_laws import ClosedJobs, StationLaws, Stations

_BLOCK_BITS = 24  # each reading has this many bits of Philox blocks to itself


@kernel
def read(
    tables: StationLaws,
    seed: U64,
    indices: NDArray[U64],
    readings: int,
    kept: Integers,
    counts: Integers,
    left: Integers,
    first: int,
    totals: Floats,
    jobs: Integers,
) -> None:
    """See `psim.markov.windows.feature_sums.read_windows`. Every reading is a fresh state.

    If `kept[reading, slot]` has any room, it gets the jobs of each slot, and the features of lines are added too.
    `counts[station, source]` and `left[chain]` are zeros to work in: a kernel that allocates is slower to compile.
    """
    stations, sources = counts.shape
    for row in range(len(jobs)):
        replicate, reading = divmod(first + row, readings)
        block = _place_closed(tables.closed, seed, indices[replicate], reading << _BLOCK_BITS, flat(counts), flat(left))
        for i in range(stations):
            closed = 0
            for source in range(1, sources):
                closed += counts[i, source]
            if tables.open.work[i]:
                counts[i, 0], block = _open_jobs(tables, seed, indices[replicate], block, i, closed)
            jobs[row, i] = closed + counts[i, 0]
        _add_features(tables.stations, flat(counts), sources, flat(jobs[row]), flat(totals[replicate]))
        if len(kept):
            _add_lines(tables.stations, flat(counts), sources, flat(jobs[row]), kept[row], totals[replicate])


@helper
def _place_closed(closed: ClosedJobs, seed: U64, index: U64, block: int, counts: Integers, left: Integers) -> int:
    """Fill the chains' columns of `counts`, and return the next unused block.

    A scan of the probabilities that rounding leaves short of its uniform number is done again with a new one.
    """
    chains, size, strides = len(closed.populations), closed.factors.shape[1], flat(closed.strides)
    factors, constants, rest = flat(closed.factors), flat(closed.constants), size - 1
    for chain in range(chains):
        left[chain] = closed.populations[chain]
    for k in range(len(closed.order) - 1, -1, -1):
        own, total = closed.order[k] * (chains + 1) + 1, constants[(k + 1) * size + rest]
        for chain in range(chains):
            counts[own + chain] = 0 if k else left[chain]
        taken, uniform = 0, 0.0
        while k:
            if taken == 0:
                uniform, block = uniforms(seed, block, index, START_OFFSET)[0], block + 1
            uniform -= math.exp(factors[k * size + taken] + constants[k * size + rest - taken] - total)
            if uniform < 0:
                break
            for chain in range(chains - 1, -1, -1):  # the next vector up to `left`; after the last comes 0
                if counts[own + chain] < left[chain]:
                    counts[own + chain], taken = counts[own + chain] + 1, taken + strides[chain]
                    break
                counts[own + chain], taken = 0, taken - left[chain] * strides[chain]
        for chain in range(chains):
            left[chain] -= counts[own + chain]
        rest -= taken
    return block


@helper
def _open_jobs(tables: StationLaws, seed: U64, index: U64, block: int, i: int, closed: int) -> tuple[int, int]:
    """Beside m closed jobs, n - m open ones have the weight C(n, m) w^(n - m) / (s(1) .. s(n)), at speeds s."""
    laws, mixed = tables.open.laws, tables.open.mixed[i]
    while True:
        uniform, tail = uniforms(seed, block, index, START_OFFSET)
        block += 1
        if mixed < 0:
            return draw_count(flat(laws.firsts), flat(laws.cumulative), flat(laws.log_ratios), i, uniform, tail), block
        count, log, peak = 0, tables.open.openings[mixed, closed], -math.inf
        while log > peak - 745:
            uniform -= math.exp(log)
            if uniform < 0:
                return count, block
            count, peak = count + 1, max(peak, log)
            speed = _speed(tables.stations, i, closed + count)
            log += math.log(tables.open.work[i] * (closed + count) / (count * speed))


@helper
def _speed(stations: Stations, i: int, jobs: int) -> float:
    first, last = flat(stations.rate_firsts)[i], flat(stations.rate_firsts)[i + 1]
    if last > first:
        return float(flat(stations.rates)[min(first + jobs, last) - 1])
    return float(min(jobs, flat(stations.servers)[i]))


@helper
def _add_features(stations: Stations, counts: Integers, sources: int, jobs: Integers, totals: Floats) -> None:
    totals[0] += 1
    at, servers, capacities, slots = 1, flat(stations.servers), flat(stations.capacities), flat(stations.slots)
    for i in range(len(stations.servers)):
        totals[at + features.EMPTY] += jobs[i] == 0
        totals[at + features.FULL] += jobs[i] == capacities[i]
        totals[at + features.ROOM] += jobs[i] != capacities[i]
        totals[at + features.BUSY] += min(jobs[i], servers[i])
        at += features.STATION_FEATURES
    for slot in range(len(stations.slots)):
        i = slots[2 * slot]
        own = counts[i * sources + slots[2 * slot + 1]]
        if own:
            totals[at + features.JOBS] += own
            pace = _speed(stations, i, jobs[i]) / jobs[i]
            totals[at + features.SERVICE] += own * pace
            totals[at + features.DELAYED] += own * (1 - pace / flat(stations.paces)[i])
            totals[at + features.SHARE] += own / jobs[i]
        at += features.SLOT_FEATURES


@helper
def _add_lines(
    stations: Stations, counts: Integers, sources: int, jobs: Integers, kept: Integers, totals: Floats
) -> None:
    at, servers, slots = len(totals) - features.LINE_FEATURES * len(kept), flat(stations.servers), flat(stations.slots)
    for slot in range(len(kept)):
        i = slots[2 * slot]
        kept[slot] = counts[i * sources + slots[2 * slot + 1]]
        if jobs[i] > servers[i]:
            totals[at + features.WAITING] += kept[slot] * (jobs[i] - servers[i]) / jobs[i]
            totals[at + features.CROWDED] += kept[slot] * _speed(stations, i, jobs[i]) / jobs[i]
        at += features.LINE_FEATURES
