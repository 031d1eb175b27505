"""What the pilot decides for one part, and the windows that follow from it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers
from psim.rare.splitting.arrays import Grid
from psim.rare.splitting.ensemble import Ensemble
from psim.rare.splitting.event_arrays import Chain
from psim.rare.splitting.parts import Part


class Guide(NamedTuple):
    """A replicate keeps `effort` particles on each level. It takes `lead` turns, and then measures for `window` turns.

    The mean of the part is the same in every turn, since the start is stationary. But in the first turns that mean
    rests on starts so rare that no run has any, so those turns are left out.
    """

    grid: Grid
    levels: Integers
    stride: int
    effort: int
    lead: int
    window: int

    @property
    def room(self) -> int:
        """The most particles that can be alive at once."""
        return self.effort * len(np.unique(self.levels))

    def to_settings(self) -> dict[str, Any]:
        grid = [self.grid.axes.tolist(), self.grid.offsets.tolist(), *self.grid[2:]]
        return self._asdict() | {"grid": grid, "levels": self.levels.tolist()}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Guide:
        axes, offsets, *shape = settings["grid"]
        grid = Grid(np.array(axes, float), np.array(offsets, float), *shape)
        return cls(**settings)._replace(grid=grid, levels=np.array(settings["levels"], np.int64))


class Windows(NamedTuple):
    """For each replicate: the mean of the part, and the same in the first turns of the window alone."""

    means: Floats
    early: Floats
    steps: int


def measure(
    chain: Chain, part: Part, number: int, guide: Guide, states: NDArray[np.integer], seed: int, stream: int, start: int
) -> Windows:
    """Replicates `start` and up, each from its row of `states`."""
    ensemble = Ensemble(chain, part, number, guide.grid, guide.stride, guide.room, seed)
    means, early, steps = np.empty(len(states)), np.empty(len(states)), 0
    for place in range(len(states)):
        ensemble.start(states[place : place + 1], stream, start + place)
        turns = ensemble.climb(guide.levels, guide.effort, guide.lead + guide.window)[guide.lead :]
        means[place], early[place] = turns.mean(), turns[: (guide.window + 3) // 4].mean()
        steps += ensemble.steps
    return Windows(means, early, steps)
