"""Percentiles from the share of the jobs that take longer than a time."""

from __future__ import annotations

from collections.abc import Callable

from psim.errors import ComputationError
from psim.metrics.extras import Extras
from psim.metrics.keys import MetricKey
from psim.metrics.measures import Measures
from psim.metrics.rows import Formula, Term

Survival = Callable[[float], float]

_ROUNDING = 1e-14


def no_time(time: float) -> float:
    return 0.0


def percentile(longer: Survival, tail: float, scale: float) -> float:
    """The least time that at most the share `tail` exceeds. The search starts from `scale`."""
    tail *= 1 + _ROUNDING  # a law with atoms can meet it exactly
    if longer(0.0) <= tail:
        return 0.0
    low, high = 0.0, scale
    while longer(high) > tail:
        low, high = high, 1.3 * high
        if high > 1e30 * scale:
            raise ComputationError("a percentile is infinite: some jobs never get there")
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if longer(middle) > tail else (low, middle)
    return high


def metrics_with(measures: Measures, extras: Extras, survival: Callable[[Term], Survival]) -> dict[MetricKey, float]:
    """The usual metrics and the `extras`. `survival` gives the law that a term names."""

    def find(formula: Formula) -> float:
        quantity, station, group = formula.above
        means, place = measures.means, (group,) if quantity == "sojourns" else (station, group)
        jobs, flow = ("population", "entries") if quantity == "sojourns" else ("jobs", "visits")
        stay = float(means[jobs][place] / means[flow][place])  # type: ignore[index]
        return percentile(survival(formula.above), formula.metric.tail or 0.0, stay / 1000)

    found = measures.metrics(extras, find)
    for key, value in found.items() if extras else ():
        if key.declaration.on_request and key.declaration.unit == "probability" and value > 1:  # by rounding
            found[key] = 1.0
    return found
