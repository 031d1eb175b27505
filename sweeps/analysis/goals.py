"""What a point is sampled for: to decide requirements, or to meet a precision target. And when each is looked at."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from psim.metrics import MetricKey
from psim.solution import Estimate, Solution
from sweeps.analysis import evidence
from sweeps.study.settings import Requirement, Stop

GROWTH = 4
RIVAL_SAMPLES = 32  # at the first look of a sampler that takes over; its replicates are dear

# About how many standard errors an interval reaches out: at a study's confidence, and at that of one look of many.
_PLAIN_REACH, _STRICT_REACH = 2.0, 5.0
# It takes about so many hits to prove a rare event below a limit, and so many may have been due where none was seen.
_HITS_OF_A_PROOF, _HITS_MISSED = 30, 5


def is_unseen(found: Estimate) -> bool:
    return found.estimate == 0 and found.ci_high > 0


class Goal(ABC):
    """The forecasts of a goal only choose the next look. Intervals alone say whether it is reached."""

    key: MetricKey

    @abstractmethod
    def is_reached(self, solution: Solution) -> bool: ...

    @abstractmethod
    def growth(self, found: Estimate) -> float:
        """About how many times as many samples it takes."""

    @abstractmethod
    def wanted_error(self, found: Estimate) -> float:
        """About the standard error that it takes, as a share of the true value."""

    @abstractmethod
    def is_hopeless(self, found: Estimate, room: float, least: float) -> bool:
        """For an event not seen yet, with at most `room` times the samples, among which a hit is worth `least`."""


@dataclass(frozen=True)
class Limit(Goal):
    requirement: Requirement

    @property
    def key(self) -> MetricKey:  # type: ignore[override]
        return self.requirement.key

    def is_reached(self, solution: Solution) -> bool:
        return evidence.verdict(solution, self.requirement) is not None

    def growth(self, found: Estimate) -> float:
        """With few hits an interval is mostly allowance for the unseen, which shrinks as fast as the samples grow."""
        limit, distance = self.requirement.limit, self._distance(found)
        if is_unseen(found):
            return found.ci_high / limit if limit > 0 else math.inf
        if not distance > 0:
            return math.inf
        ratio = abs((found.ci_high if found.estimate < limit else found.ci_low) - found.estimate) / distance
        return min(ratio * ratio, max(ratio, (_STRICT_REACH * found.std_error / distance) ** 2))

    def wanted_error(self, found: Estimate) -> float:
        return self._distance(found) / abs(found.estimate) / _STRICT_REACH if found.estimate else 1 / _STRICT_REACH

    def is_hopeless(self, found: Estimate, room: float, least: float) -> bool:
        out_of_sight = self.requirement.limit < min(found.ci_high / room, _HITS_OF_A_PROOF * least)
        return out_of_sight and self.requirement.relation[0] == "<"

    def _distance(self, found: Estimate) -> float:
        """An estimate may lie on the limit by chance."""
        return max(abs(found.estimate - self.requirement.limit), found.std_error)


@dataclass(frozen=True)
class Width(Goal):
    key: MetricKey
    stop: Stop

    def is_reached(self, solution: Solution) -> bool:
        return solution.status == "ok" and too_wide(solution[self.key], self.stop) <= 1

    def growth(self, found: Estimate) -> float:
        gap = too_wide(found, self.stop)
        if not is_unseen(found):
            return gap * gap
        return min(gap, self.wanted_error(found) ** -2) if self.stop.rel_error else gap

    def wanted_error(self, found: Estimate) -> float:
        absolute = self.stop.abs_error or 0.0
        share = absolute / abs(found.estimate) if found.estimate else float(absolute > 0)
        return max(self.stop.rel_error or 0.0, share) / _PLAIN_REACH

    def is_hopeless(self, found: Estimate, room: float, least: float) -> bool:
        absolute, relative = self.stop.abs_error, self.stop.rel_error
        if absolute and absolute >= min(found.ci_high / room, _HITS_OF_A_PROOF * least):
            return False
        return not relative or _HITS_MISSED * room < (_PLAIN_REACH / relative) ** 2


def too_wide(found: Estimate, stop: Stop) -> float:
    """How many times too wide the interval is for the precision target."""
    if math.isnan(found.ci_low) or found.ci_low == found.ci_high:
        return 0.0
    if not math.isfinite(found.estimate):
        return math.inf
    allowed = max(stop.abs_error or 0.0, (stop.rel_error or 0.0) * abs(found.estimate))
    return max(found.ci_high - found.estimate, found.estimate - found.ci_low) / allowed if allowed else math.inf


def next_look(count: int, gap: float) -> int:
    """As many as should meet the target, at most twice as many; round numbers keep a family of points in step."""
    wanted = max(math.ceil(count * min(gap, 2) ** 2), count + 1)
    unit = 1 << max(wanted.bit_length() - 4, 0)
    return min(2 * count, math.ceil(wanted / unit) * unit)


class Question(ABC):
    """Goals, with the sample counts at which they are looked at and the confidence of each look."""

    goals: Sequence[Goal]
    # A method may doubt its own intervals. More samples cure some doubts (a few large weights) but not others (a
    # simulation that has not settled), so the first method of a point gets only so many looks for that alone.
    looks_in_doubt = math.inf

    @abstractmethod
    def count_after(self, samples: int, solution: Solution, is_rival: bool) -> int:
        """The samples of the look after one at so many, were there no limit. Always more."""

    def confidence(self, is_rival: bool) -> float | None:
        return None


class Target(Question):
    """Every look is at the study's confidence: it is the width of the intervals that ends them, not where they lie."""

    looks_in_doubt = 6

    def __init__(self, stop: Stop, keys: Sequence[MetricKey]) -> None:
        self.goals, self._stop = [Width(key, stop) for key in keys], stop

    def gap(self, solution: Solution, keys: Sequence[MetricKey]) -> float:
        """How many times too wide the worst interval is; infinite if none is, so that a doubt doubles the samples."""
        gap = max((too_wide(solution[key], self._stop) for key in keys), default=0.0)
        return gap if gap > 1 else math.inf

    def count_after(self, samples: int, solution: Solution, is_rival: bool) -> int:
        keys = [goal.key for goal in self.goals if goal.key in solution.estimates]
        return next_look(samples, self.gap(solution, keys))


class Limits(Question):
    """The `error` is divided among all requirements and sample counts, of the first method and of those that follow.

    So it does not matter how the next look is chosen. The first method looks at `first` samples times a power of four,
    and a sampler that takes over at a power of two; or at the `limit`. It and each of the `rivals` that sample get
    an equal share.
    """

    def __init__(self, require: Sequence[Requirement], error: float, first: int, limit: int, rivals: int) -> None:
        self.goals, self._first, self._limit = [Limit(each) for each in require], first, limit
        self._error = error / len(require) / (1 + rivals)

    def count_after(self, samples: int, solution: Solution, is_rival: bool) -> int:
        if not is_rival:
            return GROWTH * samples
        goals = (each for each in self.goals if each.key in solution.estimates and not each.is_reached(solution))
        is_far = solution.status == "ok" and any(each.growth(solution[each.key]) > GROWTH for each in goals)
        return 1 << (samples.bit_length() + is_far)

    def confidence(self, is_rival: bool) -> float:
        first, growth = (RIVAL_SAMPLES, 2) if is_rival else (self._first, GROWTH)
        looks = math.ceil(math.log(max(self._limit / first, 1), growth)) + 1
        return 1 - max(self._error / looks, 1e-15)
