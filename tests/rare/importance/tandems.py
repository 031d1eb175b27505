"""Overflow probabilities of tandems by other means than importance sampling."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

OVERFLOW = "network.overflow_probability"


def hitting_probability(arrival, services, level):
    """For exponential times: the first-step equations, eliminated without pivoting so that tiny values stay exact."""
    nodes = len(services)
    states = [x for x in itertools.product(range(level), repeat=nodes) if 0 < sum(x) < level]
    number = {state: place for place, state in enumerate(states)}
    matrix, overflows = sparse.dok_array((len(states),) * 2), np.zeros(len(states))
    for state, row in number.items():
        for origin, rate in enumerate([arrival, *services], -1):
            if origin < 0 or state[origin]:
                after = tuple(jobs - (node == origin) + (node == origin + 1) for node, jobs in enumerate(state))
                matrix[row, row] += rate
                if after in number:
                    matrix[row, number[after]] -= rate
                elif any(after):
                    overflows[row] += rate
    solver = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return solver.solve(overflows)[number[(1,) + (0,) * (nodes - 1)]]


def crude_overflow(draw_gaps, draw_services, level, paths, jobs=60):
    """The share of plain paths that overflow, by Lindley's recursion. `draw_...(shape)` gives an array of times."""
    arrivals = np.cumsum(draw_gaps((paths, jobs)), axis=1)
    ends = arrivals.copy()
    for draw in draw_services:
        times = draw((paths, jobs))
        for job in range(jobs):
            ends[:, job] = np.maximum(ends[:, job], ends[:, job - 1] if job else 0) + times[:, job]
    found = np.stack([(ends[:, :job] > arrivals[:, [job]]).sum(axis=1) for job in range(1, jobs)], axis=1)
    decided = (found == 0) | (found == level - 1)
    assert decided.any(axis=1).all()
    return np.mean(found[np.arange(paths), decided.argmax(axis=1)] > 0)
