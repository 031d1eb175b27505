"""The pilot: find the ways in which a part's stations fill, and turn them into levels.

It keeps particles in every cell of every view that is not far rarer than the part itself, so it needs no importance
to begin with, and also comes upon ways that start somewhere else in the network.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.rare.splitting.arrays import Grid
from psim.rare.splitting.ensemble import PILOT_STREAM, Ensemble
from psim.rare.splitting.event_arrays import Chain
from psim.rare.splitting.guide import Guide, measure
from psim.rare.splitting.levels import Outlook, levels_of, outlook
from psim.rare.splitting.parts import Part
from psim.rare.splitting.views import Rows, Typical, cell_laws, plain_grid, side_grid

# Cells rarer than this share of what matters are not explored.
FLOOR = 1e-4

_FIRST_EFFORT, _MOST_EFFORT = 256, 1 << 15
_EXPLORING_STEPS = 1e8
_FEWEST_STEPS, _MOST_STEPS = 2e5, 1e7  # of a replicate
_LEVEL_EFFORT, _TRIALS, _WIDEST_SPREAD = 16, 6, 0.6
_CLIMBS_OF_A_LEAD, _LEADS_OF_A_WINDOW = 1.2, 2
_LONGEST_STRIDE, _TURN_STEPS = 2048, 1 << 22  # a turn is one call of a kernel at the least
_SMALLEST = 1e-200
_UNSEEN = 1e-16  # the views reach this far for a part of which nothing is known


class Exploration(NamedTuple):
    """`frontier` is the probability of the highest row that was reached, and `decay` its -log for each job up there."""

    mean: float
    frontier: float
    decay: float
    moves: NDArray[np.float32]


class Lesson(NamedTuple):
    """There are no `outlooks` if the stations never filled. `is_settled` unless the steps ran out while learning."""

    grid: Grid
    stride: int
    found: Exploration
    outlooks: list[Outlook]
    is_settled: bool


class Finding(NamedTuple):
    """`mean` is the pilot's own estimate, or 0, and `steps` the cost of a replicate."""

    guide: Guide
    mean: float
    frontier: float
    is_settled: bool
    steps: float


class Pilot:
    def __init__(self, chain: Chain, part: Part, number: int, typical: Typical, seed: int) -> None:
        self._chain, self._part, self._number, self._typical, self._seed = chain, part, number, typical, seed
        self._first_decay = float(typical.decays[list(part.full)].min())
        self._rows = Rows.of(part.full, chain, typical, self._first_decay)
        self._runs = 0
        self._batch = max([1, *(event.jobs for event in chain.events if set(event.move.to) & set(part.full))])

    def glance(self) -> Exploration:
        """A first estimate, from the rows alone. It is far too low if the stations fill by way of other queues."""
        grid, effort = plain_grid(self._rows, self._chain), _FIRST_EFFORT
        stride, turns = self._stride(self._first_decay), 32 + 4 * grid.rows
        while True:
            ensemble = self._ensemble(grid, stride, effort)
            self._explore(ensemble, effort, 0.0, turns)
            found = self._explore(ensemble, effort, 0.0, turns)
            if found.mean or not self._rows.reach or effort >= _MOST_EFFORT or ensemble.steps > _EXPLORING_STEPS / 10:
                return found
            effort *= 8

    def nothing(self) -> Finding:
        """For a part that is certainly 0."""
        return Finding(_blind(plain_grid(self._rows, self._chain), 1), 0.0, 0.0, True, 1)

    def study(self, known: Exploration, matters: float, window: int | None) -> Finding:
        """`matters` is the mean at which the part alone would be as large as a whole target. `window` is in steps."""
        grid, stride, found, outlooks, is_settled = self._learn(known, matters)
        while not is_settled and found.decay < 0.7 * known.decay:  # a gentler way up wants wider rows and longer turns
            known, self._rows = found, Rows.of(self._part.full, self._chain, self._typical, found.decay)
            grid, stride, found, outlooks, is_settled = self._learn(known, matters)
        if not outlooks:
            return Finding(_blind(grid, stride), 0.0, found.frontier, is_settled, stride)
        lead = round(_CLIMBS_OF_A_LEAD * max(each.turns for each in outlooks)) + 4
        share = min(1.0, found.mean / matters) if matters else 1.0
        turns = max(lead, round(_LEADS_OF_A_WINDOW * lead * share)) if window is None else max(1, -(-window // stride))
        guide = Guide(grid, levels_of(outlooks), stride, max(_LEVEL_EFFORT, round(3 * self._leap(found))), lead, turns)
        guide, steps = self._tune(guide, share)
        return Finding(guide, found.mean, found.frontier, is_settled, steps)

    def _learn(self, known: Exploration, matters: float) -> Lesson:
        """Explore for twice as long each time, until the last stretch alone is long against the climb to the top.

        It must also have met every phase of the arrivals, unless they are forced: a burst may fill the stations.
        """
        size = max(known.mean, matters)
        depth = max(1.0, -math.log(size or min(known.frontier, _UNSEEN)))
        grid, stride = side_grid(self._rows, self._chain, self._typical, depth, known.decay), self._stride(known.decay)
        starts = cell_laws(grid, self._typical.states)
        wanted = starts.size * max(2.0, min(self._leap(known) / 2, 100))
        effort = int(max(8 * _FIRST_EFFORT, min(wanted, _MOST_EFFORT, _TURN_STEPS / stride)))
        ensemble, turns = self._ensemble(grid, stride, effort), 32 + round(3 * min(depth, 50))
        self._explore(ensemble, effort, size, turns)
        budget = max(_EXPLORING_STEPS, 6 * ensemble.steps) if self._rows.reach else 6 * ensemble.steps
        while True:
            found = self._explore(ensemble, effort, size, turns)
            outlooks = [outlook(*view, grid) for view in zip(found.moves, starts, strict=True) if found.mean]
            if chance := max((each.chance for each in outlooks if self._rows.reach), default=0.0):
                found = found._replace(mean=min(found.mean, 2 * chance))
                is_settled = 2 * turns >= max(each.turns for each in outlooks) and found.mean < 30 * size
            else:
                outlooks, is_settled = [], found.frontier < FLOOR * size and turns > 64 + 6 * min(depth, 50)
            is_settled &= len(self._chain.shares) > 0 or bool(
                found.moves[0].any(axis=1).reshape(grid.rows, grid.layers, -1).any(axis=(0, 2)).all()
            )
            if is_settled or ensemble.steps > budget:
                return Lesson(grid, stride, found, outlooks, is_settled)
            turns, size = 2 * turns, max(size, found.mean)

    def _explore(self, ensemble: Ensemble, effort: int, size: float, turns: int) -> Exploration:
        grid, rows = ensemble.grid, self._rows
        means, (moves, occupancy, _, _) = ensemble.explore(effort, max(FLOOR * size, _SMALLEST), turns)
        by_row = occupancy[0].reshape(grid.rows, grid.columns).sum(axis=1) / turns
        highest = int(np.flatnonzero(by_row)[-1])
        rise = rows.top - (rows.number - 1 - highest) * rows.width - self._typical.medians[list(rows.full)].sum()
        frontier = float(by_row[highest])
        return Exploration(float(means.mean()), frontier, max(-math.log(frontier), 1.0) / max(float(rise), 1.0), moves)

    def _tune(self, guide: Guide, share: float) -> tuple[Guide, float]:
        """Raise the effort until a replicate's spread, as a share of the target, is well below its mean.

        The noise of the levels multiplies, so a cheap replicate is skewed, and a few trials can miss that.
        """
        states, steps = self._typical.states[:_TRIALS], float(guide.room * guide.stride * (guide.lead + guide.window))
        if steps > 3 * _MOST_STEPS:
            return guide, steps
        while True:
            trial = measure(self._chain, self._part, self._number, guide, states, self._seed, PILOT_STREAM, self._runs)
            self._runs += _TRIALS
            steps = trial.steps / _TRIALS
            relative = trial.means / (trial.means.mean() or math.nan)
            is_enough = share * relative.std() < _WIDEST_SPREAD and steps > _FEWEST_STEPS * share
            if is_enough or 3 * steps > _MOST_STEPS * share or guide.effort > _MOST_EFFORT:
                return guide, steps
            guide = guide._replace(effort=3 * guide.effort)

    def _ensemble(self, grid: Grid, stride: int, effort: int) -> Ensemble:
        room = max(effort + 2 * grid.views * grid.rows * grid.columns + 2, len(self._typical.states))
        ensemble = Ensemble(self._chain, self._part, self._number, grid, stride, room, self._seed)
        ensemble.start(self._typical.states, PILOT_STREAM, self._runs)
        self._runs += 1
        return ensemble

    def _leap(self, found: Exploration) -> float:
        """About one particle in this many gets from a row to the next, or as far as the largest batch takes it."""
        return math.exp(min(found.decay * max(self._rows.width, self._batch), 8.0))

    def _stride(self, decay: float) -> int:
        """Enough steps for the stations' jobs to wander by about one factor e of their probability, within reason."""
        wander = max(1.0, min(1 / decay, self._rows.width * max(2.0, self._rows.number / 8)))
        return min(
            math.ceil((wander / self._batch) ** 2 / self._chain.share_of_steps(self._part.full)), _LONGEST_STRIDE
        )


def _blind(grid: Grid, stride: int) -> Guide:
    """It never splits."""
    return Guide(grid, np.zeros((grid.views, grid.rows * grid.columns), np.int64), stride, 1, 0, 1)
