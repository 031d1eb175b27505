"""The inner loops of the two solvers of balance equations. None of them subtracts, so small values stay accurate."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from psim.kernels.array_types import Floats, Numbers
from psim.kernels.jit import kernel

# Probabilities are kept above this share of the largest, and times below its inverse.
FLOOR = 1e-290
# A probability below this is too near the floor to be trusted, and is given as 0.
SMALLEST = 1e-250


class Graph(NamedTuple):
    """The edges of node i are numbers `start[i]` to `start[i + 1] - 1` of `other` and `rate`."""

    start: Numbers
    other: Numbers
    rate: Floats

    @classmethod
    def of(cls, matrix: Any) -> Graph:
        return cls(matrix.indptr, matrix.indices, matrix.data)


@kernel
def wander(graph: Graph, steps: int) -> int:
    """Where a fixed pseudo-random walk from state 0 ends: a state that is not very unlikely."""
    start, other, rate = graph
    state, bits = 0, np.uint64(1)
    for _ in range(steps):
        bits = bits * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        left = 0.0
        for edge in range(start[state], start[state + 1]):
            left += rate[edge]
        left *= (bits >> np.uint64(11)) * 2.0**-53
        edge = start[state]
        while edge + 1 < start[state + 1] and left > rate[edge]:
            left -= rate[edge]
            edge += 1
        state = other[edge]
    return state


@kernel
def neighbours(graph: Graph, members: Numbers, mark: Numbers, found: Numbers) -> int:
    """Put in `found` the nodes next to `members` but outside them, and count them. `mark` is left all zero."""
    start, other, _ = graph
    for node in members:
        mark[node] = 1
    count = 0
    for node in members:
        for edge in range(start[node], start[node + 1]):
            if mark[other[edge]] == 0:
                mark[other[edge]] = 1
                found[count] = other[edge]
                count += 1
    for node in members:
        mark[node] = 0
    for k in range(count):
        mark[found[k]] = 0
    return count


@kernel
def add_edges(graph: Graph, nodes: Numbers, own: int, place: Numbers, front: Floats) -> None:
    """Write into `front` the rates among `nodes` that begin or end at one of the first `own`. `place` stays -1."""
    start, other, rate = graph
    for k in range(len(nodes)):
        place[nodes[k]] = k
    for k in range(len(nodes)):
        for edge in range(start[nodes[k]], start[nodes[k] + 1]):
            to = place[other[edge]]
            if to >= 0 and (k < own or to < own):
                front[k, to] += rate[edge]
    for node in nodes:
        place[node] = -1


@kernel
def add_block(block: Floats, inner: Numbers, nodes: Numbers, place: Numbers, front: Floats) -> None:
    """Add the rates among `inner` to those among `nodes`, which include them."""
    for k in range(len(nodes)):
        place[nodes[k]] = k
    for i in range(len(inner)):
        row = front[place[inner[i]]]
        for j in range(len(inner)):
            row[place[inner[j]]] += block[i, j]


@kernel
def sojourn_times(rates: Floats, leaving: Floats) -> int:
    """Overwrite the rates within a set of states by the mean times spent in each before the set is left.

    This is Gauss-Jordan inversion in which each pivot is a sum of rates (Grassmann, Taksar and Heyman). Returns -1, or
    a state that is too hard to leave for double precision.
    """
    size = len(leaving)
    row = np.empty(size)
    for pivot in range(size):
        total = leaving[pivot]
        for j in range(pivot + 1, size):
            total += rates[pivot, j]
        if not total > FLOOR:
            return pivot
        rates[pivot, pivot] = 1.0
        for j in range(size):
            row[j] = rates[pivot, j] / total
        escape = leaving[pivot] / total
        for i in range(size):
            share = rates[i, pivot]
            if i != pivot and share > 0:
                rates[i, pivot] = 0.0
                leaving[i] += share * escape
                for j in range(size):
                    rates[i, j] += share * row[j]
        for j in range(size):
            rates[pivot, j] = row[j]
    for i in range(size):
        if not rates[i, i] < 1 / FLOOR:
            return i
    return -1
