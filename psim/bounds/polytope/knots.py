"""The queue lengths at which the pair laws of a large network are kept.

The probability of a length between two knots is shared between them by linear interpolation. That loses nothing in
the mean of a function that is linear between knots, and the equations are weighted so as to hold no other.
"""

from __future__ import annotations

import numpy as np

from psim.kernels.array_types import Floats, Integers


def choose_cuts(low: int, high: int, count: int) -> Integers:
    """Up to `count` lengths n, dense at both ends, for which n and n + 1 are knots. The ends are always among them."""
    span = high - 1 - low
    if span < 2 * count - 2:
        return np.arange(low, high)
    shares = 1 / (1 + (span + 1.0) ** np.linspace(1, -1, count))
    return np.unique(low + np.rint(shares * (span + 2) - 1).astype(np.int64))


def hats(knots: Integers, lengths: Integers) -> Floats:
    """Row k is 1 at knot k, 0 at the other knots, and linear between them."""
    return np.array([np.interp(lengths, knots, unit) for unit in np.eye(len(knots))])


def splines(cuts: Integers, room: int) -> Floats:
    """Weights on 0..room that add up to 1 at each length, and whose differences are linear between the cuts.

    A job that comes or goes therefore changes a weight by an amount that is linear between the knots.
    """
    steps = np.zeros((len(cuts), room + 1))
    steps[:, cuts[0] + 1 : cuts[-1] + 2] = hats(cuts, np.arange(cuts[0], cuts[-1] + 1))
    rising = steps.cumsum(axis=1)
    return np.asarray(-np.diff(rising / rising[:, -1:], axis=0, prepend=1, append=0))
