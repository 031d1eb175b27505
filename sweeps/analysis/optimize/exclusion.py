"""Which designs a design that misses rules out with it.

That needs a measure to be monotone, which is not a given. So its direction in each key is read from designs that differ
in that key alone. Where they show none or both, a miss says nothing of other values of the key. If any two designs
contradict the directions, none is used.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.interrupt import checkpoint
from sweeps.analysis.optimize.space import Design

_ROUNDING = 1e-8
_POOL, _COUNTED = 200, 2000


class Reading(NamedTuple):
    """An interval of a measure of which less is better, and whether it is proven to miss its limit."""

    low: float
    high: float
    misses: bool


class Trend:
    """`directions` says of each key if the measure rises with its place (1), falls (-1), is level (0), or None."""

    def __init__(self, readings: Mapping[Design, Reading], keys: int) -> None:
        self._designs = np.array(list(readings), dtype=np.int64).reshape(-1, keys)
        low, high, misses = np.array(list(readings.values()), dtype=np.float64).reshape(-1, 3).T
        noise = _ROUNDING * np.nan_to_num(np.minimum(np.abs(low), np.abs(high)), posinf=0)
        self._low, self._high, self._is_exact = low - noise, high + noise, low == high
        self._misses = sorted(np.flatnonzero(misses).tolist(), key=lambda row: self._low[row])
        seen = [self._steps(list(readings), key) for key in range(keys)]
        self.directions: list[int | None] = [_direction(steps) for steps in seen]
        self.is_irregular = any({1, -1} <= steps for steps in seen)
        if any(
            (self._high[self._cone(self._designs[row], self._designs)] < self._low[row]).any() for row in self._misses
        ):
            self.directions, self.is_irregular = [None] * keys, True

    def survivors(self, designs: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which of these no miss rules out."""
        rows = np.arange(len(designs))
        for row in self._misses:
            checkpoint()
            rows = rows[~self._cone(self._designs[row], designs[rows])]
        return np.isin(np.arange(len(designs)), rows)

    def misses(self, design: Design) -> bool:
        return bool((self._designs[self._misses] == design).all(axis=1).any())

    def promising(self, designs: NDArray[np.int64], count: int) -> list[int]:
        """The rows of those that should rule out most of the others: each lies nearest to a design that misses."""
        if not self._misses:
            return []
        pool = np.union1d(np.arange(min(len(designs), _POOL)), _spread(len(designs), _POOL))
        nearest = [np.abs(self._designs - designs[row]).sum(axis=1).argmin() for row in pool]
        pool, others = pool[np.isin(nearest, self._misses)], designs[_spread(len(designs), _COUNTED)]
        cones = np.array([self._cone(designs[row], others) for row in pool])
        chosen: list[int] = []
        while len(chosen) < count and cones.any():
            best = cones.sum(axis=1).argmax()
            chosen.append(int(pool[best]))
            cones = cones[:, ~cones[best]]
        return chosen

    def best_corner(self, sizes: Sequence[int]) -> Design | None:
        """The design that is best by this measure, if the directions tell."""
        pairs = zip(self.directions, sizes, strict=True)
        return None if None in self.directions else tuple(size - 1 if sign == -1 else 0 for sign, size in pairs)

    def _cone(self, tip: NDArray[np.int64], designs: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which designs are no better than the one at the tip."""
        inside = np.ones(len(designs), dtype=np.bool_)
        for key, sign in enumerate(self.directions):
            gap = designs[:, key] - tip[key]
            inside &= gap == 0 if sign is None else sign * gap >= 0
        return inside

    def _steps(self, designs: Sequence[Design], key: int) -> set[int]:
        lines: dict[Design, list[int]] = {}
        for row in np.argsort(self._designs[:, key], kind="stable").tolist():
            lines.setdefault(designs[row][:key] + designs[row][key + 1 :], []).append(row)
        steps = set()
        for rows in (rows for rows in lines.values() if len(rows) > 1):
            low, high = self._low[rows], self._high[rows]
            rises, falls = (low > np.minimum.accumulate(high)).any(), (high < np.maximum.accumulate(low)).any()
            steps |= {step for step, is_seen in ((1, rises), (-1, falls), (0, self._is_exact[rows].all())) if is_seen}
        return steps


def _spread(count: int, most: int) -> NDArray[np.int64]:
    return np.linspace(0, count - 1, min(count, most)).astype(np.int64)


def _direction(steps: set[int]) -> int | None:
    """0 stands for exact values, which are level unless they are also seen to rise or fall."""
    moves = steps - {0}
    return moves.pop() if len(moves) == 1 else 0 if steps == {0} else None
