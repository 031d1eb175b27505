"""The job of one point: draw until its stopping rule is met.

Intervals are looked at only at sample counts that follow from the earlier looks, and always on a prefix of the
replicates. So the stopping point is the same for any cluster.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

from psim.contract import Sampler
from psim.errors import ComputationError
from psim.foregone import Overloaded
from psim.solution import Estimate, Solution
from sweeps.analysis.headway import toward_target
from sweeps.execution.job import Headway, Job
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.point import Point
from sweeps.study.settings import Stop

_FIRST_LOOK = 128
# A method may doubt an interval that is narrow enough. More samples cure some doubts (a few large weights) but not
# others (a simulation that has not settled), so they are tried only so often.
_DOUBLINGS_IN_DOUBT = 6


@dataclass(frozen=True)
class Outcome:
    """The work behind a point's rows. `status` is what the stopping rule made of it; a failed point has no numbers."""

    work: Work
    status: str = "ok"
    message: str = ""
    confidence: float | None = None

    @property
    def point_id(self) -> str:
        return self.work.point.id(self.work.samples if self.work.point.dimension else None)

    def solution(self) -> Solution:
        solution = self.work.solution(self.confidence)
        if self.status == "ok":
            return solution
        return replace(solution, status=self.status, message=" ".join(filter(None, (self.message, solution.message))))


def first_look(point: Point) -> int:
    """The number of replicates at the first look at a point that may need more."""
    assert isinstance(point.method, Sampler)
    return point.stop.samples or min(point.method.default_samples, _FIRST_LOOK, point.stop.limit)


def evaluate(journal: Journal, point: Point, with_states: bool) -> Job[Outcome]:
    work, method, stop = Work(journal, point), point.method, point.stop
    if isinstance(method, Overloaded):
        return Outcome(work, "failed", method.cause)
    try:
        if not isinstance(method, Sampler):
            yield work
            return Outcome(work)
        first, limit = _first_and_last(method, point)
        work = Work(journal, point, first, method.coupling_samples(point.request), with_states)
        doubts = 0
        yield Headway("", None if first < limit else 1.0)
        while True:
            yield work
            gap = math.inf if stop.has_target or work.samples < limit else 0.0
            if stop.has_target:
                solution = work.solution()
                gap = shortfall(solution, stop)
                if gap <= 1 and solution.status != "ok" and doubts < _DOUBLINGS_IN_DOUBT:
                    gap, doubts = math.inf, doubts + 1
            if gap <= 1:
                return Outcome(work)
            if work.samples >= limit:
                return Outcome(work, "imprecise", f"stop.max_samples ({limit:,}) was reached before the target.")
            count = min(limit, next_look(work.samples, gap))
            if stop.max_seconds and work.sample_seconds() * count / work.samples > stop.max_seconds:
                return Outcome(work, "imprecise", f"stop.max_seconds ({stop.max_seconds:g}) allows no more samples.")
            yield toward_target(work, count, gap, limit)
            work = replace(work, samples=count)
    except ComputationError as error:
        return Outcome(work, "failed", str(error))


def _first_and_last(method: Sampler[Any], point: Point) -> tuple[int, int]:
    """The sample counts of the first look and of the last possible one."""
    stop = point.stop
    if stop.has_target:
        return first_look(point), stop.limit
    if stop.max_seconds:
        limit = stop.samples or stop.limit
        return min(limit, method.default_samples, _FIRST_LOOK), limit
    count = stop.samples or min(method.default_samples, stop.limit)
    return count, count


def shortfall(solution: Solution, stop: Stop) -> float:
    """How many times too wide the worst interval is."""
    return max(_too_wide(solution[key], stop) for key in stop.watched(solution.estimates))


def _too_wide(found: Estimate, stop: Stop) -> float:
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
