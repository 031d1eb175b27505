"""The groups of arrays that the kernels of a walk take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers, Numbers
from psim.markov.events.general_events import RUN, WORDS, Rules
from psim.markov.events.uniformization import Indices

States = NDArray[np.signedinteger]


class Crowd(NamedTuple):
    """The first `used` of `indices[group, lane]` are replicates. The arrays are those of `walkers.Tiles`."""

    seed: np.uint64
    indices: Indices
    used: int
    tiles: States
    capacities: States


class Room(NamedTuple):
    """What a pair of bounds walks in: a run of events, Y with the phases, the two bounds, and random words."""

    events: Numbers
    state: Integers
    bounds: Integers
    words: NDArray[np.uint64]

    @classmethod
    def of(cls, tables: Rules, steps: int = RUN) -> Room:
        rows = len(tables.floors)
        state, bounds = np.zeros(rows, np.int64), np.zeros((rows, 2), np.int64)
        return cls(np.empty(steps, np.int32), state, bounds, np.empty(WORDS, np.uint64))
