"""What the numbers of one replicate mean."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Curve(NamedTuple):
    """Rising `times` from 0 on, at which a law is read, for the time that the share `tail` of it exceeds.

    The ends of the interval are among the times, unless the law is known to be `smooth` between them.
    """

    times: NDArray[np.float64]
    tail: float
    smooth: bool = False


class Estimand(NamedTuple):
    """A metric as `offset + scale * E[column]`, or `offset + scale * E[column] / E[denominator]`.

    `scale` lets a method keep its columns near 1 when the squares of the metric would underflow. It is positive, except
    for a share that is counted from its upper end, as 1 less the share of the others.
    Both columns of a ratio are non-negative. Moving the certain part of a ratio into `offset` (a response time is
    at least one service) lets the interval see that the rest is a rare event.

    With `is_share`, the column counts some of what the denominator counts. With a `curve` the metric is a percentile:
    `column + k` counts those that take longer than `curve.times[k]`.
    """

    key: Any  # the caller's name for it; a method gives a `MetricKey`
    column: int
    denominator: int | None = None
    scale: float = 1.0
    offset: float = 0.0
    is_share: bool = False
    curve: Curve | None = None

    def parts(self) -> list[Estimand]:
        """Itself, or for a percentile the share beyond each time."""
        if self.curve is None:
            return [self]
        columns = range(self.column, self.column + len(self.curve.times))
        return [Estimand(self.key, column, self.denominator, is_share=True) for column in columns]


@dataclass(frozen=True)
class Layout:
    """Column j of a replicate always lies in [low[j], high[j]].

    The range gives an event that was never seen its interval, so it must be true, and should be tight. `low` is
    finite; `high` may be infinite. A column with low == high is a known constant.

    `episode` is the most of a replicate's span that one rare event can disturb, which bounds what it adds to a share.

    A column with control variates has only its mean in that range, and its spread can be next to nothing. `unseen` is
    then the error, of the sum over all replicates, that states which none of them met could cause.

    `leap` is the most that one reading adds to a column whose rare terms differ in size. Many small hits do not rule
    out a large one.
    """

    low: NDArray[np.float64]
    high: NDArray[np.float64]
    estimands: tuple[Estimand, ...]
    episode: float = 1.0
    unseen: NDArray[np.float64] | float = 0.0
    leap: NDArray[np.float64] | float = 0.0

    def extended(self, high: Sequence[float], estimands: Iterable[Estimand]) -> Layout:
        """With more columns, from 0 up to these limits."""
        count, zeros = len(self.low), np.zeros(len(high))
        low, unseen, leap = (
            np.append(np.broadcast_to(own, count), zeros) for own in (self.low, self.unseen, self.leap)
        )
        return Layout(low, np.append(self.high, high), tuple(estimands), self.episode, unseen, leap)

    @cached_property
    def parts(self) -> list[Estimand]:
        return [part for each in self.estimands for part in each.parts()]

    @cached_property
    def ratios(self) -> NDArray[np.intp]:
        """The (column, denominator) pairs, in the order of the `parts`."""
        pairs = [(each.column, each.denominator) for each in self.parts if each.denominator is not None]
        return np.array(pairs, dtype=np.intp).reshape(-1, 2)
