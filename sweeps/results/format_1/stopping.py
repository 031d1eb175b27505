"""The stopping rule of release 0.1.0, and the solutions by which it judged."""

from __future__ import annotations

import math
from dataclasses import replace

from psim.contract import Sampler
from psim.errors import ComputationError
from psim.estimation.intervals import intervals
from psim.metrics import MetricKey
from psim.solution import Estimate, Solution
from sweeps.analysis.goals import next_look
from sweeps.analysis.outcome import Outcome
from sweeps.analysis.precision import shortfall
from sweeps.execution.job import Job
from sweeps.results.format_1.points import METHODS
from sweeps.store.journal import Journal
from sweeps.store.work import Work
from sweeps.study.point import Point


def as_released(work: Work, confidence: float, heeds_doubts: bool) -> Solution:
    """Today's solution with the release's intervals. Its `perfect` never doubted them."""
    solution, method = work.solution(confidence), work.point.method
    if not isinstance(method, Sampler):
        return solution
    plan = work.plan()
    layout = method.layout(work.point.request, plan)
    plain = intervals(work.tally().sums, layout, confidence, few_dips=0)
    rows = zip(*(each.tolist() for each in (plain.estimate, plain.std_error, plain.low, plain.high)), strict=True)
    estimates = {each.key: Estimate(*row) for each, row in zip(layout.estimands, rows, strict=True)}
    for target in plan.settings.get("targets", ()):  # of splitting
        found = estimates[key := MetricKey.parse(target["name"])]
        estimates[key] = found._replace(ci_high=found.ci_high + target["unseen"])
    status = solution.status if heeds_doubts and method.name != "perfect" else "ok"
    return replace(solution, estimates=estimates, status=status)


def first_look(point: Point) -> int:
    return point.stop.samples or min(METHODS[point.method.name].default_samples, 128, point.stop.limit)


def evaluate(journal: Journal, point: Point, with_states: bool, heeds_doubts: bool) -> Job[Outcome]:
    work, method, stop = Work(journal, point), point.method, point.stop
    try:
        if not isinstance(method, Sampler):
            yield work
            return Outcome(work)
        first, limit = _first_and_last(point)
        work, doubts = Work(journal, point, first, method.coupling_samples(point.request), with_states), 0
        while True:
            yield work
            gap = math.inf if stop.has_target or work.samples < limit else 0.0
            if stop.has_target:
                solution = as_released(work, point.confidence, heeds_doubts)
                gap = shortfall(solution, stop)
                if gap <= 1 and solution.status != "ok" and doubts < 6:
                    gap, doubts = math.inf, doubts + 1
            if gap <= 1:
                if stop.has_target and shortfall(work.solution(), stop) > 1:
                    return Outcome(work, "imprecise", "This psim's intervals miss the target; run the study again.")
                return Outcome(work)
            if work.samples >= limit:
                return Outcome(work, "imprecise", f"stop.max_samples ({limit:,}) was reached before the target.")
            count = min(limit, next_look(work.samples, gap))
            if stop.max_seconds and work.sample_seconds() * count / work.samples > stop.max_seconds:
                return Outcome(work, "imprecise", f"stop.max_seconds ({stop.max_seconds:g}) allows no more samples.")
            work = replace(work, samples=count)
    except ComputationError as error:
        return Outcome(work, "failed", str(error))


def _first_and_last(point: Point) -> tuple[int, int]:
    stop, usual = point.stop, METHODS[point.method.name].default_samples
    if stop.has_target:
        return first_look(point), stop.limit
    if stop.max_seconds:
        limit = stop.samples or stop.limit
        return min(limit, usual, 128), limit
    count = stop.samples or min(usual, stop.limit)
    return count, count
