"""Percentiles from the share of the jobs that take longer than a time."""

from __future__ import annotations

import math
from collections.abc import Callable

from psim.errors import ComputationError
from psim.metrics.extras import Extras
from psim.metrics.keys import MetricKey
from psim.metrics.measures import Measures
from psim.metrics.quantities import Quantity
from psim.metrics.rows import Formula, Term, look_up

Survival = Callable[[float], float]

_ROUNDING = 1e-14
# What gives the mean of each law, by Little's law.
_JOBS_IN: dict[Quantity, Quantity] = {"waits": "waiting", "stays": "jobs", "sojourns": "population"}


def no_time(time: float) -> float:
    return 0.0


def percentile(longer: Survival, tail: float, scale: float) -> float:
    """The least time that at most the share `tail` exceeds. The search starts from `scale`."""
    tail *= 1 + _ROUNDING  # a law with atoms can meet it exactly
    low, high, over = 0.0, scale, longer(0.0) - tail
    if over <= 0:
        return 0.0
    while (under := longer(high) - tail) > 0:
        low, high, over = high, 1.3 * high, under
        if high > 1e100 * scale:
            raise ComputationError("a percentile is infinite: some jobs never get there")
    was_low, steps = None, 0
    while low < (middle := (low + high) / 2) < high:  # by the Illinois rule, with a bisection now and then
        guess, steps = low + (high - low) * over / (over - under), steps + 1
        guess = min(max(guess, math.nextafter(low, high)), math.nextafter(high, low)) if steps % 4 else middle
        excess = longer(guess) - tail
        damping = 0.5 if was_low == (excess > 0) else 1.0
        if was_low := excess > 0:
            low, over, under = guess, excess, under * damping
        else:
            high, over, under = guess, over * damping, excess
    return high


def metrics_with(measures: Measures, extras: Extras, survival: Callable[[Term], Survival]) -> dict[MetricKey, float]:
    """The usual metrics and the `extras`. `survival` gives the law that a term names."""

    def find(formula: Formula) -> float:
        metric, law, flow = formula
        assert metric.tail and flow
        mean = look_up(measures.means, (_JOBS_IN[law[0]], *law[1:])) / look_up(measures.means, flow)
        return percentile(survival(law), metric.tail, mean or 1.0)

    found = measures.metrics(extras, find)
    for key, value in found.items() if extras else ():
        if key.declaration.on_request and key.declaration.unit == "probability" and value > 1:  # by rounding
            found[key] = 1.0
    return found
