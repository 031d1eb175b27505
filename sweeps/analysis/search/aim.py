"""Where the estimates so far put the answer. It only says which value to try next, and proves nothing."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from sweeps.analysis.search.probe import Condition, Probe
from sweeps.study.settings import Requirement

_CLEAR_ERRORS = 3.0  # an estimate, or a difference of two, counts if it is so many standard errors from 0
_FARTHEST = 6  # times the place of the nearest estimate


def aim(probes: Mapping[int, Probe], conditions: Sequence[Condition]) -> int | None:
    """The first place that should meet all conditions, or None if the estimates do not tell."""
    crossings = [None if each is None else _crossing(probes, each) for each in conditions]
    known = [each for each in crossings if each is not None]
    return math.ceil(max(known)) if known and len(known) == len(crossings) else None


def _crossing(probes: Mapping[int, Probe], requirement: Requirement) -> float | None:
    """By a line through the logarithms of the two estimates nearest to the limit, as suits the tail of a queue."""
    if requirement.limit <= 0:
        return None
    points = []
    for place, probe in probes.items():
        if probe.solution and probe.solution.status == "ok":
            estimate, error, *_ = probe.solution[requirement.key]
            if _CLEAR_ERRORS * error < estimate < math.inf:
                points.append((place, math.log(estimate) - math.log(requirement.limit), error / estimate))
    points.sort(key=lambda point: (abs(point[1]), point[0]))
    for place, excess, error in points[1:]:
        nearest, least, own_error = points[0]
        if abs(excess - least) > _CLEAR_ERRORS * (error + own_error):
            slope = (excess - least) / (place - nearest)
            improves = (slope < 0) == (requirement.relation[0] == "<")
            return min(nearest - least / slope, _FARTHEST * (nearest + 1)) if improves else None
    return None
