"""The job of one point: draw until its stopping rule is met.

Intervals are looked at only at sample counts that follow from the earlier looks, and always on a prefix of the
replicates. So the stopping point is the same for any cluster.
"""

from __future__ import annotations

import math
from dataclasses import replace

from psim.contract import Sampler
from psim.errors import ComputationError
from psim.foregone import Overloaded
from psim.metrics import NETWORK, MetricKey
from psim.metrics.quantities import ALL
from psim.metrics.rows import rows
from psim.solution import Solution
from sweeps.analysis.goals import Target, next_look, too_wide
from sweeps.analysis.headway import toward_target
from sweeps.analysis.inquiry import Inquiry, out_of_time
from sweeps.analysis.outcome import Outcome as Outcome
from sweeps.execution.job import Headway, Job
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.point import Point
from sweeps.study.settings import Stop

_FIRST_LOOK = 128


def first_look(point: Point) -> int:
    """The number of replicates at the first look at a point that may need more."""
    assert isinstance(point.method, Sampler)
    return point.stop.samples or min(point.method.default_samples, _FIRST_LOOK, point.stop.limit)


def evaluate(journal: Journal, point: Point, with_states: bool) -> Job[Outcome]:
    work, method, stop = Work(journal, point), point.method, point.stop
    if isinstance(method, Overloaded):
        return Outcome(work, "failed", method.cause)
    limit = 0
    if isinstance(method, Sampler):
        work = Work(journal, point, 0, method.coupling_samples(point.request), with_states)
        if stop.has_target:
            return (yield from _to_target(replace(work, samples=first_look(point))))
        limit = stop.samples or (stop.limit if stop.max_seconds else min(method.default_samples, stop.limit))
        work = replace(work, samples=min(limit, method.default_samples, _FIRST_LOOK) if stop.max_seconds else limit)
        yield Headway("", None if work.samples < limit else 1.0)
    try:
        yield work
        while work.samples < limit:
            count = min(limit, next_look(work.samples, math.inf))
            if stop.max_seconds and work.sample_seconds() * count / work.samples > stop.max_seconds:
                return Outcome(work, "imprecise", out_of_time(stop))
            yield toward_target(work, count, math.inf, limit)
            work = replace(work, samples=count)
            yield work
    except ComputationError as error:
        return Outcome(work, "failed", str(error))
    return Outcome(work)


def _to_target(work: Work) -> Job[Outcome]:
    point, stop = work.point, work.point.stop
    usual = MetricKey(NETWORK, "mean_jobs")
    given = [usual] if point.has(usual) else list(filter(point.has, rows(point.network, ALL)))
    keys = stop.watched(given)
    inquiry = Inquiry(work, target := Target(stop, keys))
    try:
        yield Headway("", None if work.samples < stop.limit or point.is_automatic else 1.0)
        yield from inquiry.begin()
        while (step := inquiry.next_step()) and not inquiry.is_overdue(step):
            before = step.track.work
            if before.samples and step.track.solution:
                gap = target.gap(step.track.solution, list(filter(before.point.has, keys)))
                yield toward_target(before, step.work.samples, gap, stop.limit)
            else:
                yield Headway(f"going on with method {before.point.method.name}")
            yield from inquiry.take(step)
    except ComputationError as error:
        return inquiry.failure(error)
    if step is None and shortfall(inquiry.solution(), stop) <= 1:  # a doubt that is left is the method's to tell
        return inquiry.outcome(message=inquiry.obstacle())
    return inquiry.outcome("imprecise", inquiry.why_ended(step is not None, " before the target"))


def shortfall(solution: Solution, stop: Stop) -> float:
    """How many times too wide the worst interval is."""
    return max(too_wide(solution[key], stop) for key in stop.watched(solution.estimates))
