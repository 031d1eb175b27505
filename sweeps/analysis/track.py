"""What one method has done for a point, and what it would cost to go on with it.

All seconds here are nominal ones, from the model and the seeded pilots. No clock has a say in the choice of a method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from psim.contract import Sampler
from psim.solution import Estimate, Solution
from sweeps.analysis.goals import RIVAL_SAMPLES, Goal, is_unseen
from sweeps.store.work import Work
from sweeps.study.point import Point

# The spread of a replicate over its mean: about this for a sampler that sees rare events, and for plain samples of a
# rare event at least that.
_EVEN_SPREAD, _RARE_SPREAD = 0.5, 1.5
_UNSEEN_SHARE = 64  # an event is given up only after one in so many of the samples allowed


@dataclass
class Track:
    """`work` is the latest look, and has no samples before the first. A track with an `end` cannot go on."""

    work: Work
    confidence: float | None
    solution: Solution | None = None
    pace: float | None = None  # the seconds of a replicate, once a pilot has run
    doubts: int = 0
    end: str = ""

    @property
    def point(self) -> Point:
        return self.work.point

    @property
    def is_sampler(self) -> bool:
        return isinstance(self.point.method, Sampler)

    @property
    def is_trusted(self) -> bool:
        return self.solution is not None and self.solution.status == "ok"

    def has_reached(self, goal: Goal) -> bool:
        return self.solution is not None and goal.key in self.solution.estimates and goal.is_reached(self.solution)

    def at(self, samples: int) -> Work:
        return replace(self.work, samples=min(samples, self.point.stop.limit) if self.is_sampler else 0)

    def seconds_to(self, samples: float) -> float:
        """From here to a look at so many samples, or to the solution."""
        if self.pace is None:
            return self.point.forecast.seconds(samples if self.is_sampler else 0)
        return max(samples - self.work.samples, 0) * self.pace

    def samples_for(self, goal: Goal, first: Track) -> float:
        """About how many it takes in all; before its first look, by what the `first` method has seen."""
        if self.solution is not None:
            growth = goal.growth(self.solution[goal.key]) if self.is_trusted or self is not first else math.inf
            return self.work.samples * (max(growth, 1) if growth >= 0 else math.inf)
        error = goal.wanted_error(first.solution[goal.key]) if first.solution else math.nan
        return max(RIVAL_SAMPLES, (_EVEN_SPREAD / max(error, 1e-9)) ** 2 if error > 0 else 0)

    def finds_rare(self, goal: Goal) -> bool:
        """Whether most of its replicates do not meet the event."""
        if (found := self._found(goal)) is None:
            return False
        return is_unseen(found) or found.std_error * math.sqrt(self.work.samples) > _RARE_SPREAD * found.estimate

    def is_blind_to(self, goal: Goal) -> bool:
        found = self._found(goal)
        return found is not None and is_unseen(found) and not self.point.sees_rare(goal.key)

    def is_hopeless(self, goal: Goal) -> bool:
        """Whether it has not seen the event, and could not see it often enough in all the samples allowed."""
        limit = self.point.stop.limit
        if not self.is_blind_to(goal) or self.work.samples * _UNSEEN_SHARE < limit:
            return False
        assert self.solution is not None
        network = self.point.network
        whole = {"probability": 1.0, "jobs per unit time": network.arrival_rate}.get(goal.key.declaration.unit, 0.0)
        chances = limit * max(self.work.plan().steps / len(network.stations), 1)
        return goal.is_hopeless(self.solution[goal.key], limit / self.work.samples, whole / chances)

    def _found(self, goal: Goal) -> Estimate | None:
        return self.solution.estimates.get(goal.key) if self.solution else None
