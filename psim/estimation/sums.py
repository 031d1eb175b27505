"""Sums over replicates that merge without rounding, so that no result depends on how the work was split."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psim.errors import ComputationError
from psim.estimation.layout import Layout
from psim.kernels.array_types import Floats

_CACHED_VALUES = 1 << 15


@dataclass(frozen=True)
class Sums:
    """Of `count` replicates: the extremes of each column, and the sums of the values, squares and ratio products.

    The sums stand side by side in `parts`. The rows of `parts` add up to them exactly, in real arithmetic.
    """

    count: int
    parts: Floats
    smallest: Floats
    largest: Floats

    @classmethod
    def of(cls, values: Floats, layout: Layout) -> Sums:
        """Sum a (replicates, columns) array."""
        smallest, largest = values.min(axis=0), values.max(axis=0)
        if not (np.all(smallest > -1e150) and np.all(largest < 1e150)):
            raise ComputationError("a replicate gave a value that is not a number, or too large to square")
        rows = max(64, _CACHED_VALUES // values.shape[1])
        above, below = layout.ratios.T
        parts = [
            _condense(np.concatenate([block, block * block, block[:, above] * block[:, below]], axis=1))
            for block in (values[first : first + rows] for first in range(0, len(values), rows))
        ]
        return cls(len(values), parts[0] if len(parts) == 1 else _condense(np.concatenate(parts)), smallest, largest)

    @classmethod
    def merge(cls, pieces: Sequence[Sums]) -> Sums:
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            sum(piece.count for piece in pieces),
            _condense(np.concatenate([piece.parts for piece in pieces])),
            np.min([piece.smallest for piece in pieces], axis=0),
            np.max([piece.largest for piece in pieces], axis=0),
        )

    def totals(self) -> Floats:
        """The sums, each rounded once."""
        return np.array([math.fsum(column) for column in self.parts.T.tolist()])

    def moments(self) -> tuple[Floats, Floats, Floats]:
        """The means of the values, of their squares, and of the ratio products."""
        means, columns = self.totals() / self.count, len(self.smallest)
        return means[:columns], means[columns : 2 * columns], means[2 * columns :]


def _condense(terms: Floats) -> Floats:
    """A few rows with exactly the column sums of `terms`, which is overwritten.

    Adding and subtracting a large power of two rounds every term to a common grid on which their sum is exact;
    the remainders are exact too, and go round again (the error-free extraction of Rump, Ogita and Oishi).
    """
    headroom = (len(terms) + 2).bit_length()
    rows: list[Floats] = []
    while True:
        size = np.abs(terms).max(axis=0)
        if rows and not size.any():
            return np.array(rows)
        grid = np.ldexp(1.0, np.frexp(size)[1] + headroom)
        leading = terms + grid
        leading -= grid
        terms -= leading
        rows.append(leading.sum(axis=0))
