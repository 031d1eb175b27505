"""The states of a single-class Markovian network: how many there are, and the list of them.

A state is a row of integers: the jobs at each station, then a configuration for each station and each arrival stream
that has phases, then the contents of each waiting line of blocked jobs.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers
from psim.markov.chain.blocked_jobs import TooLargeError, waiting_lines
from psim.markov.chain.service_phases import OneProcess, Servers, servers_of
from psim.markov.transitions import arrivals_of
from psim.model import structure
from psim.model.graphs import reachable
from psim.model.network import Network

States = NDArray[np.int32]

COUNTED_UP_TO = 10**9
MAX_JOBS = 4_000_000
_MAX_CONFIGURATIONS = 200_000
_MAX_PATTERNS = 20_000


class Space:
    """Cheap to make. `ceilings` cuts infinite stations, by number, off at so many jobs."""

    def __init__(self, network: Network, ceilings: Mapping[int, int] | None = None) -> None:
        self.network, self.ceilings, self.job_class = network, dict(ceilings or {}), network.class_names[0]
        closed = structure.populations(network)
        self.population = sum(closed.values()) or None
        jobs = self.population or math.inf
        visited = {name for name, _ in reachable([*closed, *structure.entries(network)], structure.successors(network))}
        self.bounds = [
            int(min(self.ceilings.get(i, station.capacity), jobs)) if station.name in visited else 0
            for i, station in enumerate(network.stations)
        ]
        if max(self.population or 0, *self.bounds) > MAX_JOBS:
            raise TooLargeError(f"it can hold over {MAX_JOBS:,} jobs")
        self.servers = [
            int(min(each.servers, bound)) for each, bound in zip(network.stations, self.bounds, strict=True)
        ]
        self.services: dict[int, Servers] = {}
        for i, station in enumerate(network.stations):
            if self.bounds[i] and (service := servers_of(station, self.job_class, self.bounds[i])):
                sizes = itertools.accumulate(map(service.size, range(service.most + 1)))
                if any(size > _MAX_CONFIGURATIONS for size in sizes):
                    raise TooLargeError(f'the services at "{station.name}" have too many combinations of phases')
                self.services[i] = service
        self.sources = {each.number: OneProcess(each.law) for each in arrivals_of(network) if each.law}
        self.lines = [line for line in waiting_lines(network, self.servers, self.bounds, jobs) if len(line.orders) > 1]
        columns = itertools.count(len(self.bounds))
        self.service_column = {i: next(columns) for i in self.services}
        self.source_column = {a: next(columns) for a in self.sources}
        self.line_columns = [(line, next(columns)) for line in self.lines]
        self.width = next(columns)

    def blocked(self, states: States, station: int) -> NDArray[np.int32]:
        """The blocked servers of a station in each state."""
        held = np.zeros(len(states), dtype=np.int32)
        for line, column in self.line_columns:
            if station in line.held:
                held += line.held[station][states[:, column]]
        return held

    def started(self, station: int, jobs: NDArray[Any], blocked: NDArray[Any] | int) -> NDArray[Any]:
        """How many jobs have a phase in the station's configuration."""
        started: NDArray[Any] = np.maximum(np.minimum(jobs, self.services[station].most) - blocked, 0)
        return started

    @cached_property
    def size(self) -> int:
        """The length of `states()`, or `COUNTED_UP_TO` if it is that or more, without listing them.

        Lines are taken in turn. `ways` maps what they ask of the stations not yet counted, as (station, blocked
        servers, must be full), to the number of ways by jobs placed so far (one number for an open network).
        """
        last_line = {i: k for k, line in enumerate(self.lines) for i in (*line.origins, *line.destinations)}
        start = np.zeros((self.population or 0) + 1, dtype=np.int64)
        start[0] = min(math.prod(source.phases for source in self.sources.values()), COUNTED_UP_TO)
        for i in range(len(self.bounds)):
            start = start if i in last_line else self._with_station(start, i, 0, False)
        ways: dict[tuple[tuple[int, int, bool], ...], Integers] = {(): start}
        for k, line in enumerate(self.lines):
            asked = np.column_stack([*line.held.values(), *line.full.values()])
            patterns, repeats = np.unique(asked, axis=0, return_counts=True)
            if len(ways) * len(patterns) * (1 + len(start) // 1000) > _MAX_PATTERNS:
                raise TooLargeError("its servers can be blocked in too many ways")
            before, ways = ways, {}
            for (pending, count), (pattern, times) in itertools.product(
                before.items(), zip(patterns.tolist(), repeats, strict=True)
            ):
                demands = {i: [held, full] for i, held, full in pending}
                for place, (i, value) in enumerate(zip([*line.origins, *line.destinations], pattern, strict=True)):
                    demands.setdefault(i, [0, 0])[place >= len(line.origins)] += value
                if all(held <= self.servers[i] for i, (held, _) in demands.items()):
                    count = np.minimum(count * times, COUNTED_UP_TO)
                    for i in [i for i in demands if last_line[i] == k]:
                        count = self._with_station(count, i, *demands.pop(i))
                    key = tuple(sorted((i, held, bool(full)) for i, (held, full) in demands.items()))
                    ways[key] = np.minimum(ways.get(key, 0) + count, COUNTED_UP_TO)
        return int(ways[()][-1])

    def _with_station(self, ways: Integers, station: int, blocked: int, full: int) -> Integers:
        """Multiply the generating polynomial `ways` by that of one station."""
        bound, service = self.bounds[station], self.services.get(station)
        least = bound if full else blocked
        steady = max(least, service.most) if service else least  # from here up, every queue length has as many states
        runs = [(jobs, jobs) for jobs in range(least, steady)] + [(steady, bound)]
        sums, placed = np.concatenate([[0], np.cumsum(ways)]), np.arange(len(ways))
        total = np.zeros_like(ways)
        for low, high in runs:
            weight = service.size(max(min(low, service.most) - blocked, 0)) if service else 1
            if self.population is None:
                window = ways * (high - low + 1)
            else:
                window = sums[np.maximum(placed - low + 1, 0)] - sums[np.maximum(placed - high, 0)]
            total += weight * np.minimum(window, COUNTED_UP_TO)
        return np.minimum(total, COUNTED_UP_TO)

    def states(self) -> States:
        """Every state that respects the capacities, the population and the blocking, reachable or not."""
        orders, least = self._blockings()
        tree = _Tree()
        least_after = least[:, ::-1].cumsum(axis=1)[:, ::-1] - least
        blocking, placed = np.arange(len(orders)), np.zeros(len(orders), dtype=np.int64)
        for i, bound in enumerate(self.bounds):
            low, high = least[blocking, i], np.full(len(blocking), bound)
            if self.population is not None:
                low = np.maximum(low, self.population - placed - sum(self.bounds[i + 1 :]))
                high = np.minimum(high, self.population - placed - least_after[blocking, i])
            parent, jobs = tree.branch(i, low, high + 1)
            blocking, placed = blocking[parent], placed[parent] + jobs
            if i in self.services:
                started = self.started(i, jobs, self.blocked(orders, i)[blocking])
                first = self.services[i].first
                parent, _ = tree.branch(self.service_column[i], first[started], first[started + 1])
                blocking, placed = blocking[parent], placed[parent]
        for a, source in self.sources.items():
            zeros = np.zeros(len(blocking), dtype=np.int64)
            blocking = blocking[tree.branch(self.source_column[a], zeros, zeros + source.phases)[0]]
        return tree.fill(orders[blocking])

    def _blockings(self) -> tuple[States, States]:
        """The joint contents of the waiting lines, as partial states, and the least jobs of each, by station."""
        orders = np.zeros((1, self.width), dtype=np.int32)
        least = np.zeros((1, len(self.bounds)), dtype=np.int32)
        for line, column in self.line_columns:
            pieces = []
            step = max(1, (1 << 20) // len(line.orders))
            for first in range(0, len(orders), step):
                rows, needs = (np.repeat(a[first : first + step], len(line.orders), axis=0) for a in (orders, least))
                rows[:, column] = np.arange(len(rows)) % len(line.orders)
                possible = np.ones(len(rows), dtype=bool)
                for i in line.origins:
                    held = self.blocked(rows, i)
                    possible &= held <= self.servers[i]
                    needs[:, i] = np.maximum(needs[:, i], held)
                for j, full in line.full.items():
                    needs[full[rows[:, column]], j] = self.bounds[j]
                possible &= needs.sum(axis=1) <= (self.population or math.inf)
                pieces.append((rows[possible], needs[possible]))
            orders, least = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return orders, least

    @cached_property
    def multipliers(self) -> NDArray[np.uint64]:
        """A state's key is its product with these: its digits in mixed radix if they fit 64 bits, else a hash."""
        radices = [bound + 1 for bound in self.bounds]
        radices += [int(each.first[-1]) for each in (*self.services.values(), *self.sources.values())]
        radices += [len(line.orders) for line in self.lines]
        if math.prod(radices) < 2**64:
            return np.array([math.prod(radices[column + 1 :]) for column in range(self.width)], dtype=np.uint64)
        return np.random.default_rng(0).integers(2**64, size=self.width, dtype=np.uint64)

    def keys(self, states: States) -> NDArray[np.uint64]:
        keys: NDArray[np.uint64] = np.einsum("sc,c->s", states.view(np.uint32), self.multipliers)
        return keys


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
