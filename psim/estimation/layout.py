"""What the numbers of one replicate mean."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Estimand(NamedTuple):
    """A metric as `offset + scale * E[column]`, or `offset + scale * E[column] / E[denominator]`.

    `scale` is positive. It also lets a method keep its columns near 1 when the squares of the metric would underflow.
    Both columns of a ratio are non-negative. Moving the certain part of a ratio into `offset` (a response time is
    at least one service) lets the interval see that the rest is a rare event.
    """

    key: Any  # the caller's name for it; a method gives a `MetricKey`
    column: int
    denominator: int | None = None
    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Layout:
    """Column j of a replicate always lies in [low[j], high[j]].

    The range gives an event that was never seen its interval, so it must be true, and should be tight. `low` is
    finite; `high` may be infinite. A column with low == high is a known constant.
    """

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    estimands: tuple[Estimand, ...]

    @cached_property
    def ratios(self) -> NDArray[np.intp]:
        """The (column, denominator) pairs, in the order of the estimands."""
        pairs = [(each.column, each.denominator) for each in self.estimands if each.denominator is not None]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)
