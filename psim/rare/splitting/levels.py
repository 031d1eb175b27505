"""The importance of a state, from the moves between cells that the pilot saw.

In each view those moves make a small Markov chain. The importance of a cell is how much more time that chain is
expected to spend in the top row from there than from a typical state: the solution of its Poisson equation. A state's
level is the binary logarithm of its highest importance in any view. A poor level costs time, and never adds bias.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from psim.interrupt import checkpoint
from psim.kernels.array_types import Flags, Floats, Integers
from psim.rare.splitting.arrays import Grid

# A slow way up may hold only a small share of the chance, and a window that starts before its end would lack that.
_CLIMBED, _LONGEST_CLIMB = 0.998, 1 << 14
# Each cell gets this much of an imagined move to a typical state, so that none that was seldom seen becomes a trap.
_LEAK = 0.05
_FEWEST_MOVES = 2.0


class Outlook(NamedTuple):
    """Of one view: `gains[cell]` over a typical state, their `usual` size there, the stationary `chance` of the top
    row, and the `turns` after which that chance no longer rests on rare starts.
    """

    gains: Floats
    usual: float
    chance: float
    turns: int


def outlook(moves: Any, starts: Floats, grid: Grid) -> Outlook:
    """`starts` is the law of the cells in a typical state. All is 0 if no way to the top row was seen."""
    from scipy import sparse

    matrix = sparse.csr_array(moves).astype(np.float64)
    seen = matrix.sum(axis=1)
    matrix, leaks = sparse.diags_array(1 / (seen + _LEAK)) @ matrix, _LEAK / (seen + _LEAK)
    chances = (np.arange(len(starts)) >= len(starts) - grid.columns).astype(float)
    chance = float(_stationary(matrix, starts)[-grid.columns :].sum())
    times, turns = np.zeros(len(starts)), 0
    common = np.flatnonzero(starts)
    while _trimmed_mean(chances[common], starts[common]) < _CLIMBED * chance and turns < _LONGEST_CLIMB:
        checkpoint()
        times += chances
        chances, turns = matrix @ chances + leaks * (starts * chances).sum(), turns + 1
    gains = times - (starts * times).sum()
    usual = max(float((starts * np.abs(gains)).sum()), chance)
    return Outlook(_fill(np.maximum(gains, 0), seen >= _FEWEST_MOVES, grid), usual, chance, turns)


def levels_of(outlooks: list[Outlook]) -> Integers:
    usual = max(each.usual for each in outlooks)
    return np.array([np.log2(1 + each.gains / usual) for each in outlooks]).astype(np.int64)


def _trimmed_mean(values: Floats, weights: Floats) -> float:
    """With the highest tenth cut down to the rest, so that no lucky start makes the climb look short."""
    order = np.argsort(values, kind="stable")
    highest = values[order[np.searchsorted(np.cumsum(weights[order]), 0.9)]]
    return float((weights * np.minimum(values, highest)).sum())


def _stationary(matrix: Any, starts: Floats) -> Floats:
    """The share of each cell in the visits from one leak to the next. Without pivoting, tiny shares stay accurate."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    system = sparse.csc_array(sparse.eye_array(len(starts)) - matrix.T)
    visits: Floats = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(starts)
    return visits / float(visits.sum())


def _fill(gains: Floats, known: Flags, grid: Grid) -> Floats:
    """A cell that was hardly seen is taken to be like the nearest known one in its row, or else in the row below."""
    table = gains.reshape(grid.rows, grid.layers, -1)
    columns = np.arange(table.shape[2])
    for row, layer in np.ndindex(table.shape[:2]):
        own, seen = table[row, layer], columns[known.reshape(table.shape)[row, layer]]
        if len(seen):
            own[:] = own[seen[np.abs(columns[:, None] - seen).argmin(axis=1)]]
        elif row:
            own[:] = np.maximum(own, table[row - 1, layer])
    return table.ravel()
