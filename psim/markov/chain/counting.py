"""How many states a Markov chain has, without listing them."""

from __future__ import annotations

import itertools
import math

import numpy as np

from psim.kernels.array_types import Integers
from psim.markov.chain.blocked_jobs import TooLargeError
from psim.markov.chain.layout import Layout, Limit

COUNTED_UP_TO = 10**9
_MAX_PATTERNS = 20_000
_MAX_CELLS = 100_000


def count_states(space: Layout) -> int:
    """At least the length of their list, or else `COUNTED_UP_TO`. It is the length itself without regions and crews.

    Lines are taken in turn. `ways` maps what they ask of the stations not yet counted, as (station, blocked servers,
    must be full), to the number of ways by the jobs placed so far: of a closed population, and in each region.
    """
    last_line = {i: k for k, line in enumerate(space.lines) for i in (*line.origins, *line.destinations)}
    limits = _counted_limits(space)
    start = np.zeros([capacity + 1 for _, capacity in limits], dtype=np.int64)
    start.flat[0] = min(math.prod(source.phases for source in space.sources.values()), COUNTED_UP_TO)
    for i in range(len(space.bounds)):
        start = start if i in last_line else _with_station(space, limits, start, i, 0, False)
    ways: dict[tuple[tuple[int, int, bool], ...], Integers] = {(): start}
    for k, line in enumerate(space.lines):
        asked = np.column_stack([*line.held.values(), *line.full.values()])
        patterns, repeats = np.unique(asked, axis=0, return_counts=True)
        if len(ways) * len(patterns) * (1 + start.size // 1000) > _MAX_PATTERNS:
            raise TooLargeError("its servers can be blocked in too many ways")
        before, ways = ways, {}
        for (pending, count), (pattern, times) in itertools.product(
            before.items(), zip(patterns.tolist(), repeats, strict=True)
        ):
            demands = {i: [held, full] for i, held, full in pending}
            for place, (i, value) in enumerate(zip([*line.origins, *line.destinations], pattern, strict=True)):
                demands.setdefault(i, [0, 0])[place >= len(line.origins)] += value
            if all(held <= space.servers[i] for i, (held, _) in demands.items()):
                count = np.minimum(count * times, COUNTED_UP_TO)
                for i in [i for i in demands if last_line[i] == k]:
                    count = _with_station(space, limits, count, i, *demands.pop(i))
                key = tuple(sorted((i, held, bool(full)) for i, (held, full) in demands.items()))
                ways[key] = np.minimum(ways.get(key, 0) + count, COUNTED_UP_TO)
    return min(int(ways[()][-1].sum()), COUNTED_UP_TO)


def _counted_limits(space: Layout) -> list[Limit]:
    """The closed population, and the regions that a small table can follow, the largest first."""
    limits = [(frozenset(range(len(space.bounds)) if space.population else ()), space.population or 0)]
    for stations, capacity in space.regions:
        cells = math.prod(most + 1 for _, most in limits)
        if capacity < sum(space.bounds[i] for i in stations) and (cells == 1 or cells * capacity <= _MAX_CELLS):
            limits.append((stations, capacity))
    return limits


def _with_station(space: Layout, limits: list[Limit], ways: Integers, i: int, blocked: int, full: int) -> Integers:
    """Multiply the generating polynomial `ways` by that of one station."""
    bound, service, crew = space.bounds[i], space.services.get(i), space.crews.get(i)
    least = bound if full or i in space.always_full else blocked
    axes = [axis for axis, (stations, _) in enumerate(limits) if i in stations]
    # From here up, every queue length has as many states.
    steady = service.most if service else crew.counts.shape[1] - 1 if crew else 0
    steady = bound if axes[1:] else min(max(least, steady), bound)
    sums = np.insert(np.cumsum(ways, axes[0]), 0, 0, axes[0]) if axes else ways
    total = np.zeros_like(ways)
    for low, high in [*((jobs, jobs) for jobs in range(least, steady)), (steady, bound)]:
        weight = service.size(max(min(low, service.most) - blocked, 0)) if service else 1
        if crew:
            weight = int(crew.counts[blocked, min(low, crew.counts.shape[1] - 1)])
        if not axes:
            window = ways * (high - low + 1)
        elif axes[1:]:
            padded = np.pad(ways, [(low * (axis in axes), 0) for axis in range(ways.ndim)])
            window = padded[tuple(map(slice, ways.shape))]
        else:
            placed = np.arange(ways.shape[axes[0]])
            window = sums.take(np.maximum(placed - low + 1, 0), axes[0]) - sums.take(
                np.maximum(placed - high, 0), axes[0]
            )
        total = np.minimum(total + weight * np.minimum(window, COUNTED_UP_TO), COUNTED_UP_TO)
    return total
