"""The likely cost of a study, from a short pilot on a spread of its points."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from psim.contract import Sampler, Solver
from psim.errors import ComputationError
from psim.foregone import Foregone
from psim.interrupt import Interrupted, interruptible
from psim.timing import work_seconds
from sweeps.analysis.precision import first_look, shortfall
from sweeps.study.point import Point
from sweeps.study.study import Study

_POINTS = 12
_SECONDS_PER_POINT = 1.5
_ENOUGH_SECONDS = 0.05
_BUDGET_SECONDS = 8.0
_OVERHEAD_PER_POINT = 0.002


@dataclass
class Cost:
    """CPU seconds by point index. With `at_least`, a pilot was cut short or the study searches, and more is likely."""

    seconds: dict[int, float] = field(default_factory=dict)
    failures: dict[int, str] = field(default_factory=dict)
    total: float = 0.0
    at_least: bool = False


def estimate_cost(study: Study) -> Cost:
    """Tries the ends of the grid and a fixed random choice between; regular steps would fall in with an axis."""
    cost = Cost(at_least=study.find is not None)
    last = len(study) - 1
    between = np.random.default_rng(0).permutation(max(last - 1, 0))[: _POINTS - 2] + 1
    began = work_seconds()
    for index in dict.fromkeys([last, 0, *between.tolist()]):
        if work_seconds() - began > _BUDGET_SECONDS:
            break
        start = work_seconds()
        try:
            with interruptible(lambda start=start: work_seconds() - start > _SECONDS_PER_POINT):  # type: ignore[misc]
                cost.seconds[index] = _pilot(study.example(index), warm_up=index == last)
        except Interrupted:
            cost.seconds[index], cost.at_least = work_seconds() - start, True
        except ComputationError as error:
            cost.seconds[index], cost.failures[index] = work_seconds() - start, str(error)
    inner = [seconds for index, seconds in cost.seconds.items() if index not in (0, last)] or [*cost.seconds.values()]
    untried = len(study) - len(cost.seconds)
    cost.total = sum(cost.seconds.values()) + untried * sum(inner) / len(inner) + len(study) * _OVERHEAD_PER_POINT
    return cost


def _pilot(point: Point, warm_up: bool) -> float:
    method, request, stop = point.method, point.request, point.stop
    began = work_seconds()
    if isinstance(method, Foregone):
        return 0.0
    if isinstance(method, Solver):
        method.solve(request.network, request.options)
    else:
        assert isinstance(method, Sampler)
        plan = method.plan(request)
    setup = work_seconds() - began
    if warm_up and setup < _SECONDS_PER_POINT / 2:  # the first call also pays for imports
        return _pilot(point, warm_up=False)
    if not isinstance(method, Sampler):
        return setup
    wanted = first_look(point) if stop.has_target or point.dimension else stop.samples or method.default_samples
    count = min(wanted, max(1, int(_ENOUGH_SECONDS / max(plan.seconds, 1e-9) / plan.grain)) * plan.grain)
    began = work_seconds()
    ((tally, _),) = method.tally([(request, plan)], 0, count)
    pace = (work_seconds() - began) / count
    if stop.has_target:
        gap = shortfall(method.conclude(request, plan, tally, point.confidence), stop)
        wanted = max(wanted, math.ceil(min(count * min(gap, 1e9) ** 2, stop.limit)))
    couplings = method.coupling_samples(request)
    if couplings and not point.dimension:
        began = work_seconds()
        method.coupling_times(request, plan, 0, min(count, couplings))
        setup += (work_seconds() - began) * couplings / min(count, couplings)
    return setup + min(pace * wanted, stop.max_seconds or math.inf)
