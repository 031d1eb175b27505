"""A gauge counts the jobs of one percentile by their times, between fixed edges.

Times are sorted into their bins a buffer at a time, so that the searches overlap.
"""

from __future__ import annotations

import numpy as np

from psim.estimation.percentiles import GUESS, TIMES
from psim.simulate.engine.pointers import if_rich, if_rich_apart, keep_apart
from psim.simulate.engine.records import BUFFERED, World
from psim.simulate.engine.timers import ROUNDING

BINS = TIMES + 1


@if_rich
def record(world: World, first: int, count: int, ticks: float) -> None:
    """Give a time to each of a list of gauges."""
    for place in range(first, first + count):
        gauge = world.links[place]
        filled = world.gauge_fills[gauge]
        world.gauge_times[gauge * BUFFERED + filled], world.gauge_fills[gauge] = ticks, filled + 1
        if filled + 1 == BUFFERED:
            _flush(world, gauge)


@if_rich
def settle_gauges(world: World, clears: bool) -> None:
    for gauge in range(world.run[0].gauges):
        _flush(world, gauge)
    for place in range(world.run[0].gauges * BINS * clears):
        world.gauge_counts[place] = 0


@if_rich_apart
def _flush(world: World, gauge: int) -> None:
    """A time that only rounding keeps from 0 or from the guess is that."""
    keep_apart()
    run, times, edges, bins = world.run[0], world.gauge_times, world.gauge_edges, world.gauge_bins
    first, size, base = gauge * BUFFERED, world.gauge_fills[gauge], gauge * TIMES
    tick, slack, guess = run.tick, 4 * ROUNDING * run.now * run.tick, edges[base + GUESS]
    for place in range(size):
        time = times[first + place] * tick
        time = guess if abs(time - guess) <= slack else time
        times[first + place], bins[place] = time * (time > slack), base
    step = TIMES >> 1
    while step:
        for place in range(size):
            bins[place] += step & -np.int64(edges[bins[place] + step - 1] < times[first + place])
        step >>= 1
    for place in range(size):
        world.gauge_counts[gauge + bins[place] + (edges[bins[place]] < times[first + place])] += 1
    world.gauge_fills[gauge] = 0
