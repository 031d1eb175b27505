"""Ensembles of weighted particles for one part of a network, driven in short calls of the kernels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from psim.interrupt import checkpoint
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.uniformization import stream_indices
from psim.markov.transitions import OUTSIDE
from psim.rare.splitting.arrays import BLOCK, COUNT, ENTRY, STEPS, Census, Course, Events, Grid, PartArrays, Particles
from psim.rare.splitting.event_arrays import Chain
from psim.rare.splitting.lane_chain import LaneChain, LaneEvents
from psim.rare.splitting.parts import Part

# Streams of Philox, above those of the exact samples. Part k of a replicate reads its blocks from k << _PART_SHIFT.
SAMPLE_STREAM, PILOT_STREAM = 256, 257

_PART_SHIFT = 44
_STEPS_OF_A_CALL = 1 << 21
_STEPS_FOR_A_RESAMPLING = 8


class Ensemble:
    """Room for `room` particles of the part with this `number`, which walk `stride` steps in a turn."""

    def __init__(self, chain: Chain, part: Part, number: int, grid: Grid, stride: int, room: int, seed: int) -> None:
        self.grid, self.stride, self._number = grid, stride, number
        room *= 2 if len(chain.shares) else 1  # for those that branch off
        states, weights = np.zeros((room, len(chain.capacities) + 2), np.int64), np.zeros(room)
        cells, bins, bits = (np.zeros(shape, np.int64) for shape in ((room, grid.views), room, room + 1))
        counters = np.zeros(STEPS + 1, np.int64)
        self.particles = Particles(states, weights, counters, states.copy(), weights.copy(), cells, bins, bits)
        self._course = Course(*_moves(chain, part, seed), grid, stride, np.uint64(seed), np.uint64(0))
        turn = room * (stride + _STEPS_FOR_A_RESAMPLING + grid.axes.size // 4)
        self._turns_of_a_call = max(1, _STEPS_OF_A_CALL // turn)

    @property
    def steps(self) -> int:
        """The steps that all particles have made since the start."""
        return int(self.particles.counters[STEPS])

    def start(self, states: NDArray[np.integer], stream: int, replicate: int) -> None:
        """Begin with these states, which share a weight of 1."""
        particles, count = self.particles, len(states)
        particles.states[:count, :-2], particles.weights[:count] = states, 1 / count
        particles.counters[[COUNT, BLOCK, STEPS]] = count, self._number << _PART_SHIFT, 0
        self._course = self._course._replace(replicate=stream_indices(stream, np.array([replicate]))[0])

    def climb(self, levels: Integers, effort: int, turns: int) -> Floats:
        """The mean of the part over the steps of each turn."""
        from psim.rare.splitting.kernels import climb

        totals, quotas = np.zeros(turns), np.zeros((levels.max() + 1, ENTRY))
        for piece in self._pieces(totals):
            climb(self._course, self.particles, quotas, levels, effort, piece)
        return totals / self.stride

    def explore(self, effort: int, floor: float, turns: int) -> tuple[Floats, Census]:
        """Like `climb`; see the kernel for the rest. There must be room for `effort` and one for each cell."""
        from psim.rare.splitting.kernels import explore

        shape = (self.grid.views, self.grid.rows * self.grid.columns)
        moves, sources = np.zeros((*shape, shape[1]), np.float32), np.zeros_like(self.particles.cells)
        census = Census(moves, np.zeros(shape), np.zeros(shape), sources)
        totals, quotas = np.zeros(turns), np.zeros((census.occupancy.size + 1, ENTRY))
        for piece in self._pieces(totals):
            explore(self._course, self.particles, quotas, census, effort, floor, piece)
        return totals / self.stride, census

    def _pieces(self, totals: Floats) -> Iterator[Floats]:
        for first in range(0, len(totals), self._turns_of_a_call):
            checkpoint()
            yield totals[first : first + self._turns_of_a_call]


def _moves(chain: Chain, part: Part, seed: int) -> tuple[Events | LaneEvents, PartArrays | None]:
    if isinstance(chain, LaneChain):
        return chain.lane_events(part, seed), None
    return Events(chain.rules, chain.lists, chain.aliases, chain.capacities, chain.shares), _reading(chain, part)


def _reading(chain: Chain, part: Part) -> PartArrays:
    moving = [term for term in part.terms if term.row != OUTSIDE]
    levels = max((len(chain.speeds[term.row]) for term in moving), default=1)
    rates = np.zeros((len(moving), levels))
    for row, term in zip(rates, moving, strict=True):
        row[:] = term.weight * np.pad(chain.speeds[term.row], (0, levels - len(chain.speeds[term.row])), "edge")
    largest = max(jobs for term in part.terms for jobs, _ in term.sizes)
    rooms = np.arange(min(largest, sum(chain.capacities[list(part.full)].tolist()) + 1))
    constant = sum((term.weight * term.overflow(rooms) for term in part.terms if term.row == OUTSIDE), 0.0 * rooms)
    overflows = np.array([constant, *(term.overflow(rooms) for term in moving)])
    return PartArrays(
        np.array(part.full, np.int64), overflows, np.array([term.row for term in moving], np.int64), rates
    )
