"""The difference of a metric between two points, from replicates paired by their common random numbers."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from psim.contract import Sampler, batches
from psim.estimation.intervals import intervals
from psim.estimation.layout import Estimand, Layout
from psim.estimation.sums import Sums
from psim.metrics import MetricKey
from psim.solution import Estimate
from sweeps.study.point import Point


def paired_difference(first: Point, second: Point, key: MetricKey, samples: int) -> Estimate:
    """`first` minus `second`. Only sums are stored, so the replicates of both points are drawn again."""
    if first.work_id == second.work_id:
        return Estimate.exact(0.0)
    (a, a_low, a_high), (b, b_low, b_high) = (_replicates(point, key, samples) for point in (first, second))
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        return Estimate(math.nan, math.nan, -math.inf, math.inf, "no job was seen at one of the points")
    unit = float(np.abs(a - b).max()) or 1.0  # squares of very small probabilities would underflow
    limits = np.array([a_low - b_high, a_high - b_low]) / unit
    layout = Layout(limits[:1], limits[1:], (Estimand(key, 0, scale=unit),))
    found = intervals(Sums.of(((a - b) / unit)[:, None], layout), layout, first.confidence)
    return Estimate(found.estimate.item(), found.std_error.item(), found.low.item(), found.high.item())


def unpaired_difference(first: Estimate, second: Estimate) -> Estimate:
    """Sharp if at most one of the two is random. Otherwise it allows for the worst correlation between them."""
    error = first.std_error + second.std_error
    return Estimate(
        first.estimate - second.estimate, error, first.ci_low - second.ci_high, first.ci_high - second.ci_low
    )


def _replicates(point: Point, key: MetricKey, samples: int) -> tuple[NDArray[np.float64], float, float]:
    """Values whose mean is the estimate and whose spread is its error, with their possible range."""
    method = point.method
    assert isinstance(method, Sampler)
    plan = method.plan(point.request)
    layout = method.layout(point.request, plan)
    wanted = next(each for each in layout.estimands if each.key == key)
    columns = [wanted.column, wanted.column if wanted.denominator is None else wanted.denominator]
    ranges = batches([layout], plan.grain, 0, samples)
    parts = [method.draw(point.request, plan, *batch).values[:, columns] for batch in ranges]
    above, below = np.concatenate(parts).T
    low, high = float(layout.low[wanted.column]), float(layout.high[wanted.column])
    if wanted.denominator is not None and high > 0:  # the delta method
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = above.mean() / below.mean()
            above, low, high = ratio + (above - ratio * below) / below.mean(), -math.inf, math.inf
    return wanted.offset + wanted.scale * above, wanted.offset + wanted.scale * low, wanted.offset + wanted.scale * high
