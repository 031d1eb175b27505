"""The walk of particles by a network's compiled step, a tile of them at a time, and the choice between two walks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import extending

from psim.coupled.code.program import LANES
from psim.coupled.kernels import advance, draw_leg
from psim.coupled.machine import LEG
from psim.errors import ComputationError
from psim.kernels.jit import subroutine
from psim.kernels.philox import STREAM_SHIFT
from psim.rare.splitting import walking
from psim.rare.splitting.arrays import BLOCK, COUNT, STEPS
from psim.rare.splitting.lane_chain import LaneEvents

U64 = np.uint64

_STREAMS_OF_A_LANE = 512


def walk(events: Any, reading: Any, particles: Any, steps: int, seed: Any, index: Any) -> float:
    """`walking.walk`, or `_walk_lanes` for `LaneEvents`. It exists in compiled code only."""
    raise NotImplementedError


@extending.overload(walk, strict=False)  # type: ignore[untyped-decorator]
def _choose(events: Any, *_: Any) -> Any:
    chosen = _walk_lanes if events.instance_class is LaneEvents else walking.walk
    return lambda events, reading, particles, steps, seed, index: chosen(events, reading, particles, steps, seed, index)


@subroutine
def _walk_lanes(events: Any, reading: Any, particles: Any, steps: int, seed: Any, index: Any) -> float:
    """Each lane has two streams of its own, along which the tiles take their steps one after the other."""
    machine, tile, order, states = events.machine, events.tile, events.order, particles.states
    rows, count, total = tile.rows[0], particles.counters[COUNT], 0.0
    for lane in range(LANES):
        tile.indices[lane] = index + (
            (index >> U64(STREAM_SHIFT)) + U64(lane * _STREAMS_OF_A_LANE) << U64(STREAM_SHIFT)
        )
    step = -(-particles.counters[BLOCK] // LEG) * LEG
    for first in range(0, count, LANES):
        used, stop = min(LANES, count - first), step + steps
        for lane in range(LANES):
            for item in range(len(order)):
                rows[order[item], lane] = states[first + min(lane, used - 1), item]
        for tally in range(machine.counted):
            for lane in range(LANES):
                tile.totals[0, tally, lane] = 0
        while step < stop:
            if step % LEG == 0:
                draw_leg(machine.draw, seed, tile.indices, step, tile.cells, tile.events)
            reached = min(stop, step - step % LEG + LEG)
            if not advance(machine, tile, 0, step, reached, True):
                raise ComputationError("an unlimited queue grew too long for splitting to follow")
            step = reached
        for lane in range(used):
            particle = first + lane
            for item in range(len(order)):
                states[particle, item] = rows[order[item], lane]
            is_full = states[particle, events.station] == events.capacity
            value = steps * is_full if events.counter < 0 else events.factor * tile.totals[0, events.counter, lane]
            total += value * particles.weights[particle]
            particles.bins[particle] = particle
    particles.counters[BLOCK] = step
    particles.counters[STEPS] += count * steps
    return total
