"""Two ways to pick one point of the polytope: maximum entropy, and minimum mutual information."""

from __future__ import annotations

import numpy as np

from psim.bounds.approximations.projection import Projector
from psim.bounds.polytope.equations import Polytope
from psim.errors import ComputationError
from psim.kernels.array_types import Floats

# The most by which an equation may be off in the end.
RESIDUAL = 1e-10

# The search for least information ends when a round moves no station's law by more than this, in total.
SETTLED = 1e-6
MAX_ROUNDS = 5000

# Until then, equations may be off by this share of the last move.
_LOOSENESS = 1e-5


def max_entropy(polytope: Polytope) -> Floats:
    """The point at which the entropies of all the laws have their greatest sum."""
    return np.exp(Projector(polytope).project(_uniform(polytope), RESIDUAL))


def min_information(polytope: Polytope) -> Floats:
    """A local minimum of `information`, reached downhill from the point of maximum entropy.

    The mutual information of a pair is its least relative entropy from any product law. So it falls if we alternate
    between projecting the product of the current single laws on the polytope, and reading off new single laws. Rounds
    are sped up by momentum, which is dropped whenever the information would rise.
    """
    projector, cells = Projector(polytope), polytope.unknowns.cells
    current = projector.project(_uniform(polytope), RESIDUAL)
    previous, least, streak, moved = current, information(polytope, current), 0, 1.0
    for _ in range(MAX_ROUNDS):
        product = _product(polytope, current + streak / (streak + 3) * np.clip(current - previous, -1, 1))
        trial = projector.project(product, max(RESIDUAL, _LOOSENESS * moved))
        value = information(polytope, trial)
        if streak and value > least:
            streak = 0
            continue
        moved = np.bincount(polytope.unknowns.station, np.abs(np.exp(trial[:cells]) - np.exp(current[:cells]))).max()
        if moved <= SETTLED:
            return np.exp(projector.project(product, RESIDUAL))
        previous, current, least, streak = current, trial, value, streak + 1
    raise ComputationError(
        f"the solver did not converge: after {MAX_ROUNDS} rounds a queue-length law still moves by {moved:.1e}"
    )


def information(polytope: Polytope, logarithms: Floats) -> float:
    """The mutual information of two stations given the context, summed over all pairs."""
    return float(np.exp(logarithms) @ (logarithms - _product(polytope, logarithms)))


def _uniform(polytope: Polytope) -> Floats:
    """The logarithms of uniform laws. A knot weighs as much as the cells that it stands for."""
    unknowns, widths = polytope.unknowns, polytope.sharing.sum(axis=1)
    weights = np.ones(unknowns.count)
    weights[unknowns.pairs] = widths[unknowns.first] * widths[unknowns.second]
    return np.asarray(np.log(weights / np.bincount(unknowns.law, weights)[unknowns.law]))


def _product(polytope: Polytope, logarithms: Floats) -> Floats:
    """Replace the pair laws by what they would be if stations were independent given the context."""
    unknowns, product = polytope.unknowns, logarithms.copy()
    shared = polytope.sharing @ np.exp(logarithms[: unknowns.cells])
    contexts = np.bincount(unknowns.context, shared)[unknowns.context] / unknowns.queues.count
    product[unknowns.pairs] = np.log(shared[unknowns.first] * shared[unknowns.second] / contexts[unknowns.first])
    return product
