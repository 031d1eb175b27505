"""The inner loops of multilevel aggregation. None of them subtracts. A chain is the graph of its INCOMING edges."""

from __future__ import annotations

import numpy as np

from psim.exact.markov_chain.balance_kernels import FLOOR, Graph
from psim.kernels.array_types import Floats, Numbers
from psim.kernels.jit import kernel


@kernel
def sweep(chain: Graph, leaving: Floats, law: Floats) -> None:
    """Balance each state in turn, forward and then backward (Gauss-Seidel)."""
    (start, origin, rate), size = chain, len(law)
    for step in range(2 * size):
        j = np.uint32(step if step < size else 2 * size - 1 - step)
        inflow = 0.0
        for edge in range(np.uint32(start[j]), np.uint32(start[j + 1])):
            inflow += law[np.uint32(origin[edge])] * rate[edge]
        law[j] = max(inflow / leaving[j], FLOOR)


@kernel
def restrict(fine: Graph, share: Floats, coarse_edge: Numbers, coarse_rate: Floats) -> None:
    """The rates between groups, given each state's share of its group. The last coarse edge takes the inner ones."""
    _, origin, rate = fine
    coarse_rate[:] = 0.0
    for edge in range(len(rate)):
        coarse_rate[np.uint32(coarse_edge[edge])] += share[np.uint32(origin[edge])] * rate[edge]


@kernel
def pair_up(flows: Graph, group: Numbers) -> int:
    """Pair each state with its strongest free neighbour, or if that one is weak, put it with its strongest of all."""
    (start, other, strength), groups = flows, 0
    for i in range(len(group)):
        if group[i] >= 0:
            continue
        strongest, strongest_free, best, best_free = -1.0, -1.0, i, -1
        for edge in range(start[i], start[i + 1]):
            if strength[edge] > strongest:
                strongest, best = strength[edge], other[edge]
            if group[other[edge]] < 0 and strength[edge] > 1.01 * strongest_free:
                strongest_free, best_free = strength[edge], other[edge]
        if best_free >= 0 and strongest_free >= 0.25 * strongest:
            group[i] = group[best_free] = groups
            groups += 1
        else:
            group[i] = group[best]
    return groups


@kernel
def link_groups(fine: Graph, group: Numbers, order: Numbers, coarse: Graph, coarse_edge: Numbers) -> int:
    """List the edges between groups, and which of them each edge falls in (-1: none). `order` sorts by group."""
    (start, origin, _), (coarse_start, coarse_origin, _) = fine, coarse
    latest = np.full(len(coarse_start), -1, dtype=np.int32)
    count = 0
    for j in order:
        for edge in range(start[j], start[j + 1]):
            source = group[origin[edge]]
            if source == group[j]:
                coarse_edge[edge] = -1
                continue
            if latest[source] < coarse_start[group[j]]:
                latest[source], coarse_origin[count] = count, source
                count += 1
            coarse_edge[edge] = latest[source]
        coarse_start[group[j] + 1] = count
    return count
