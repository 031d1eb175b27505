"""The best design with equal values: where the search starts, and what its answer is compared with."""

from __future__ import annotations

import bisect

import numpy as np

from sweeps.analysis.optimize.bench import Bench
from sweeps.analysis.optimize.descent import Descent
from sweeps.analysis.optimize.model import EXCESS
from sweeps.analysis.optimize.space import Design
from sweeps.execution.job import Job

_SPREAD = 6


class Diagonal:
    """`tried` has the position of each design that was looked at."""

    def __init__(self, bench: Bench, descent: Descent) -> None:
        self._bench, self._descent, self._space = bench, descent, bench.space
        self.tried: dict[Design, int] = {}
        self._size = bisect.bisect_right(
            range(self._space.diagonal_size),
            bench.asked.budget,
            key=lambda position: self._space.cost(self._space.diagonal(position)),
        )

    def best(self) -> Job[Design | None]:
        """None if none seems to meet the requirements."""
        if not self._bench.asked.goal:
            return (yield from self._cheapest())
        if not self._size:
            return None
        best = yield from self._descent.best_of(self.spread(self._size - 1))
        return best if self._descent.seems_feasible(best) else None

    def spread(self, last: int) -> list[Design]:
        """Designs at even steps of cost, up to a position."""
        space, last = self._space, min(last, self._space.diagonal_size - 1)
        costs = np.linspace(space.cost(space.diagonal(0)), space.cost(space.diagonal(last)), _SPREAD + 1)
        found = (bisect.bisect_left(range(last), cost, key=lambda at: space.cost(space.diagonal(at))) for cost in costs)
        return [self._design(position) for position in found]

    def _cheapest(self) -> Job[Design | None]:
        """On to the first that meets what was missed so far, and again from there: limits may pull both ways."""
        start = 0
        while True:
            missed = yield from self._missed(start)
            if not missed:
                return self._design(start)
            fails, passes, room = 0, None, self._size - 1 - start
            while (passes or room + 1) - fails > 1:  # large designs are the costly ones, so the stride starts small
                offset = min(2 * fails + 1 + room // 64, room) if passes is None else (fails + passes) // 2
                still = yield from self._missed(start + offset)
                fails, passes = (offset, passes) if still & (missed | {None}) else (fails, offset)
            if passes is None:
                return None
            start += passes

    def _missed(self, position: int) -> Job[set[int | None]]:
        """The requirements that it seems to miss. None stands for having no numbers, or no proof."""
        design, require = self._design(position), self._bench.asked.require
        old = self._bench.seen.get(design)
        if not (
            old
            and old.found
            and all(each.verdict(own) is not None for each, own in zip(require, old.found, strict=True))
        ):
            yield from self._bench.look([design])
        if (score := self._descent.score(design)) is None or design in self._descent.barred:
            return {None}
        return set(np.flatnonzero(score[EXCESS] > 0).tolist())

    def _design(self, position: int) -> Design:
        self.tried[self._space.diagonal(position)] = position
        return self._space.diagonal(position)
