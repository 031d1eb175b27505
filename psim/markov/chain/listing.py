"""The list of the states of a Markov chain."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags
from psim.markov.chain.crew import Fact
from psim.markov.chain.layout import Layout, States


def list_states(space: Layout) -> States:
    """Every state that respects the capacities, the population and the blocking, reachable or not."""
    orders, least = _blockings(space)
    tree = _Tree()
    least_after = least[:, ::-1].cumsum(axis=1)[:, ::-1] - least
    limits = [(frozenset(range(len(space.bounds))), space.population or 0), *space.regions]
    blocking, placed = np.arange(len(orders)), np.zeros((len(orders), len(limits)), dtype=np.int64)
    for i, bound in enumerate(space.bounds):
        low, high = least[blocking, i], np.full(len(blocking), bound)
        if space.population is not None:
            low = np.maximum(low, space.population - placed[:, 0] - sum(space.bounds[i + 1 :]))
            high = np.minimum(high, space.population - placed[:, 0] - least_after[blocking, i])
        for k, (stations, capacity) in enumerate(space.regions, 1):
            high = np.minimum(high, capacity - placed[:, k]) if i in stations else high
        parent, jobs = tree.branch(i, low, high + 1)
        blocking, placed = blocking[parent], placed[parent] + np.outer(jobs, [i in stations for stations, _ in limits])
        if i in space.service_column:
            blocked = space.blocked(orders, i)[blocking]
            if crew := space.crews.get(i):
                width = crew.counts.shape[1]
                first, cell = np.append(0, crew.counts.cumsum()), blocked * width + np.minimum(jobs, width - 1)
            else:
                first, cell = space.services[i].first, space.started(i, jobs, blocked)
            parent, _ = tree.branch(space.service_column[i], first[cell], first[cell + 1])
            blocking, placed = blocking[parent], placed[parent]
    for a, source in space.sources.items():
        zeros = np.zeros(len(blocking), dtype=np.int64)
        blocking = blocking[tree.branch(space.source_column[a], zeros, zeros + source.phases)[0]]
    states = tree.fill(orders[blocking])
    for i, crew in space.crews.items():
        states[:, space.service_column[i]] = crew.fitting[states[:, space.service_column[i]]]
    return states[_is_at_rest(space, states)] if space.regions or space.crews else states


def _is_at_rest(space: Layout, states: States) -> Flags:
    """Whether no saturated source and no blocked job has room, and each crew holds the jobs that the lines say."""
    at_rest = np.ones(len(states), dtype=bool)
    for source in space.saturated:
        at_rest &= space.destination(states, source) < 0
    for line, column in space.line_columns:
        for kind in line.kinds:
            held, i = np.array([order.count(kind) for order in line.orders])[states[:, column]], kind.origin
            at_rest &= (held == 0) | (space.destination(states, kind) < 0)
            if i in space.crews:
                fact = Fact.BLOCKED_BY_KIND + space.kinds[i].index(kind)
                at_rest &= held == space.crews[i].facts[states[:, space.service_column[i]], fact]
    return at_rest


def _blockings(space: Layout) -> tuple[States, States]:
    """The joint contents of the waiting lines, as partial states, and the least jobs of each, by station."""
    orders = np.zeros((1, space.width), dtype=np.int32)
    least = np.array([[bound * (i in space.always_full) for i, bound in enumerate(space.bounds)]], dtype=np.int32)
    for line, column in space.line_columns:
        pieces = []
        step = max(1, (1 << 20) // len(line.orders))
        for first in range(0, len(orders), step):
            rows, needs = (np.repeat(a[first : first + step], len(line.orders), axis=0) for a in (orders, least))
            rows[:, column] = np.arange(len(rows)) % len(line.orders)
            possible = np.ones(len(rows), dtype=bool)
            for i in line.origins:
                held = space.blocked(rows, i)
                possible &= held <= space.servers[i]
                needs[:, i] = np.maximum(needs[:, i], held)
            for j, full in line.full.items():
                needs[full[rows[:, column]], j] = space.bounds[j]
            possible &= needs.sum(axis=1) <= (space.population or math.inf)
            pieces.append((rows[possible], needs[possible]))
        orders, least = (np.concatenate(part) for part in zip(*pieces, strict=True))
    return orders, least


class _Tree:
    """Rows that grow one column at a time. Each level keeps only its values and their parents."""

    def __init__(self) -> None:
        self.levels: list[tuple[int, States, States]] = []

    def branch(self, column: int, start: NDArray[Any], stop: NDArray[Any]) -> tuple[States, States]:
        """Give each row a child for every value from its `start` to its `stop - 1`."""
        children = np.maximum(stop - start, 0)
        parent = np.repeat(np.arange(len(children), dtype=np.int32), children)
        values = (np.arange(len(parent)) + (start + children - np.cumsum(children))[parent]).astype(np.int32)
        self.levels.append((column, parent, values))
        return parent, values

    def fill(self, states: States) -> States:
        rows = np.arange(len(states), dtype=np.int32)
        for column, parent, values in reversed(self.levels):
            states[:, column], rows = values[rows], parent[rows]
        return states
