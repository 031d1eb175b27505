"""The point of the polytope that is nearest to a positive vector r in relative entropy.

The minimum of sum x log(x / r) - x subject to A x = b is x = r exp(A'y), where y minimizes the convex function
sum x(y) - b'y. Its gradient is A x - b, and its Hessian A diag(x) A' is sparse. Any x of that form is optimal for its
own right side, so a small residual is the whole test of convergence.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from psim import interrupt
from psim.bounds.polytope import Polytope
from psim.bounds.queues import Floats
from psim.errors import ComputationError

MAX_STEPS = 500

# The equations are redundant and force some unknowns to 0, so the Hessian is singular. It is damped by these shares
# of its own diagonal and of the residual.
_DAMPING_BY_DIAGONAL = 1e-13
_DAMPING_BY_RESIDUAL = 1e-4

# The factors of an earlier Hessian are used for as long as each step cuts the residual to this share.
_CONTRACTION = 0.5


class Projector:
    """Damped Newton steps on y. The factors of the Hessian carry over from one projection to the next."""

    def __init__(self, polytope: Polytope) -> None:
        self._matrix, self._transposed, self._right = polytope.matrix, polytope.matrix.T.tocsr(), polytope.right
        self._factors: linalg.SuperLU | None = None

    def project(self, logarithms: Floats, tolerance: float) -> Floats:
        """From log r to log x, such that no equation is off by more than `tolerance`."""
        error = math.inf
        for _ in range(MAX_STEPS):
            interrupt.checkpoint()
            point = np.exp(logarithms)
            residual = self._right - self._matrix @ point
            error, before = float(np.abs(residual).max()), error
            if error <= tolerance:
                return logarithms
            if self._factors is None or not error < _CONTRACTION * before:
                self._factors = self._factorize(point, error)
            step = self._factors.solve(residual)
            change = self._transposed @ step
            logarithms = logarithms + _step_length(logarithms, point, change, float(residual @ step)) * change
        raise ComputationError(
            f"the solver did not converge: after {MAX_STEPS} steps an equation is still off by {error:.1e}. "
            "Rates that differ by many orders of magnitude can cause this"
        )

    def _factorize(self, point: Floats, error: float) -> linalg.SuperLU:
        hessian = self._matrix @ (sparse.diags_array(point) @ self._transposed)
        hessian += sparse.diags_array(_DAMPING_BY_DIAGONAL * hessian.diagonal() + _DAMPING_BY_RESIDUAL * error)
        try:
            return linalg.splu(hessian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as failure:
            raise ComputationError(f"the solver did not converge: {failure}") from failure


def _step_length(logarithms: Floats, point: Floats, change: Floats, slope: float) -> float:
    """Halve until the function falls by a fair part of what its slope promises; 0 if it never does.

    What the curvature takes back is summed directly: a difference of two function values would be lost in rounding.
    """
    for length in (0.5**halvings for halvings in range(40)):
        move = length * change
        with np.errstate(over="ignore", invalid="ignore"):
            grown = np.where(move < 1, point * np.expm1(move), np.exp(logarithms + move) - point)
            if (grown - point * move).sum() <= 0.75 * length * slope:
                return length
    return 0.0
