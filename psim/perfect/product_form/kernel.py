"""The kernel that draws states of a product form, and reads their features."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psim.kernels.inversion import draw_count, uniforms
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat
from psim.markov.events.uniformization import START_OFFSET
from psim.perfect.product_form.station_laws import (
    BUSY,
    DELAYED,
    EMPTY,
    FULL,
    JOBS,
    ROOM,
    SERVICE,
    SHARE,
    SLOT_FEATURES,
    STATION_FEATURES,
)

_BLOCK_BITS = 24  # each reading has this many bits of Philox blocks to itself


@kernel
def read(tables: Any, seed: Any, indices: Any, readings: int, first: int, totals: Any, jobs: Any) -> None:
    """See `psim.markov.windows.feature_sums.read_windows`. Every reading is a fresh state."""
    stations, groups = jobs.shape[1], len(tables.populations) + 1
    counts, left = np.zeros((stations, groups), np.int64), np.zeros(groups - 1, np.int64)
    for row in range(len(jobs)):
        replicate, reading = divmod(first + row, readings)
        block = _place_closed(tables, seed, indices[replicate], reading << _BLOCK_BITS, flat(counts), flat(left))
        for i in range(stations):
            closed = 0
            for group in range(1, groups):
                closed += counts[i, group]
            if tables.open_work[i]:
                counts[i, 0], block = _open_jobs(tables, seed, indices[replicate], block, i, closed)
            jobs[row, i] = closed + counts[i, 0]
        _add_features(tables, flat(counts), groups, flat(jobs[row]), flat(totals[replicate]))


@helper
def _place_closed(tables: Any, seed: Any, index: Any, block: int, counts: Any, left: Any) -> int:
    """Fill the chains' columns of `counts`, and return the next unused block.

    A scan of the probabilities that rounding leaves short of its uniform number is done again with a new one.
    """
    chains, size, strides = len(tables.populations), tables.factors.shape[1], flat(tables.strides)
    factors, constants, rest = flat(tables.factors), flat(tables.constants), size - 1
    for chain in range(chains):
        left[chain] = tables.populations[chain]
    for k in range(len(tables.order) - 1, -1, -1):
        own, total = tables.order[k] * (chains + 1) + 1, constants[(k + 1) * size + rest]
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
def _open_jobs(tables: Any, seed: Any, index: Any, block: int, i: int, closed: int) -> tuple[int, int]:
    """Beside m closed jobs, n - m open ones have the weight C(n, m) w^(n - m) / (s(1) .. s(n)), at speeds s."""
    laws = tables.laws
    while True:
        uniform, tail = uniforms(seed, block, index, START_OFFSET)
        block += 1
        if tables.mixed[i] < 0:
            return draw_count(flat(laws.firsts), flat(laws.cumulative), flat(laws.log_ratios), i, uniform, tail), block
        count, log, peak = 0, tables.openings[tables.mixed[i], closed], -math.inf
        while log > peak - 745:
            uniform -= math.exp(log)
            if uniform < 0:
                return count, block
            count, peak = count + 1, max(peak, log)
            log += math.log(tables.open_work[i] * (closed + count) / (count * _speed(tables, i, closed + count)))


@helper
def _speed(tables: Any, i: int, jobs: int) -> Any:
    first, last = flat(tables.rate_firsts)[i], flat(tables.rate_firsts)[i + 1]
    return flat(tables.rates)[min(first + jobs, last) - 1] if last > first else min(jobs, flat(tables.servers)[i])


@helper
def _add_features(tables: Any, counts: Any, groups: int, jobs: Any, totals: Any) -> None:
    totals[0] += 1
    at, servers, capacities, slots = 1, flat(tables.servers), flat(tables.capacities), flat(tables.slots)
    for i in range(len(tables.servers)):
        totals[at + EMPTY] += jobs[i] == 0
        totals[at + FULL] += jobs[i] == capacities[i]
        totals[at + ROOM] += jobs[i] != capacities[i]
        totals[at + BUSY] += min(jobs[i], servers[i])
        at += STATION_FEATURES
    for slot in range(len(tables.slots)):
        i = slots[2 * slot]
        own = counts[i * groups + slots[2 * slot + 1]]
        if own:
            totals[at + JOBS] += own
            pace = _speed(tables, i, jobs[i]) / jobs[i]
            totals[at + SERVICE] += own * pace
            totals[at + DELAYED] += own * (1 - pace / flat(tables.paces)[i])
            totals[at + SHARE] += own / jobs[i]
        at += SLOT_FEATURES
