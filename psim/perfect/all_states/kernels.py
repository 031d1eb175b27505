"""Kernels that apply the random maps of a chain to a set of states, or to one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers, Numbers
from psim.kernels.inversion import search, uniforms
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import flat
from psim.markov.events.uniformization import Indices
from psim.perfect.all_states.random_maps import MappedChain, Maps

Marks = NDArray[np.int8]
U64 = np.uint64

_BUDGET = 1 << 20


@kernel
def funnel(
    maps: Maps, seed: U64, index: U64, step: int, stop: int, least: int, live: Numbers, count: int, taken: Marks
) -> tuple[int, int, int]:
    """Move the distinct states `live[:count]` from `step` on. `taken` is all 0, before and after.

    It ends at `stop`, with only `least` states left, or after `_BUDGET` moves, and returns the step, count and moves.
    """
    moves, states, is_taken = 0, flat(live), flat(taken)
    table = (flat(maps.firsts), flat(maps.thresholds), flat(maps.targets))
    while step < stop and count > least and moves < _BUDGET:
        cells, uniform = _draw(maps, seed, index, step)
        moves, step, kept = moves + count, step + 1, 0
        for place in range(count):
            state = _follow(table, cells, states[place], uniform)
            states[kept] = state
            kept += 1 - is_taken[state]
            is_taken[state] = 1
        count = kept
        for place in range(count):
            is_taken[states[place]] = 0
    return step, count, moves


class Windows(NamedTuple):
    """`states[replicate]` moves on by `stride` steps between two of its `readings`."""

    seed: U64
    indices: Indices
    states: Numbers
    readings: int
    stride: int


@kernel
def read(tables: MappedChain, windows: Windows, first: int, totals: Floats, jobs: Integers) -> None:
    """See `feature_sums.read_windows`."""
    seed, indices, states, readings, stride = windows
    maps, features, rows = tables.maps, tables.features, tables.rows
    table = (flat(maps.firsts), flat(maps.thresholds), flat(maps.targets))
    for row in range(len(jobs)):
        replicate, reading = divmod(first + row, readings)
        state = states[replicate]
        for step in range(max(reading - 1, 0) * stride, reading * stride):
            cells, uniform = _draw(maps, seed, indices[replicate], step)
            state = _follow(table, cells, state, uniform)
        states[replicate] = state
        for feature in range(features.shape[1]):
            totals[replicate, feature] += features[state, feature]
        for station in range(jobs.shape[1]):
            jobs[row, station] = rows[state, station]


@helper
def _draw(maps: Maps, seed: U64, index: U64, step: int) -> tuple[int, float]:
    """The first cell of a step's event, and its uniform number."""
    which, uniform = uniforms(seed, step, index, 0)
    return search(flat(maps.events), 0, len(maps.events), which) * maps.size, uniform


@helper
def _follow(table: Any, cells: int, state: Any, uniform: float) -> Any:
    firsts, thresholds, targets = table
    for outcome in range(firsts[cells + state], firsts[cells + state + 1]):
        if uniform < thresholds[outcome]:
            return targets[outcome]
    return state
