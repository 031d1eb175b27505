"""Trials of the widths `b` on the pilot stream."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from psim.rare.importance.arrays import measure_of
from psim.rare.importance.tandem import Tandem
from psim.rare.importance.weights import PILOT_STREAM, weigh

_PATHS = 8192
_EVENTS = 1_500_000
_GROWTH = 1.25
_HOPELESS = 4.0
_STANDARD_ERRORS = 4.0


class Trial(NamedTuple):
    """`spread` is the mean squared weight over the squared mean; it is infinite if no path overflowed."""

    widths: tuple[int, ...]
    log_estimate: float
    spread: float
    paths: int
    events: float

    @property
    def log_lower_bound(self) -> float:
        """Weights are skewed to the right, so even a poor trial seldom overestimates by many standard errors."""
        share = 1 - _STANDARD_ERRORS * math.sqrt(max(self.spread - 1, 0) / self.paths)
        return self.log_estimate + math.log(share) if share > 0 else -math.inf


@functools.lru_cache(maxsize=256)
def trial(tandem: Tandem, widths: tuple[int, ...], twist: str, level: int, seed: int) -> Trial:
    logs, events = weigh(measure_of(tandem, widths, twist, level), seed, PILOT_STREAM, 0, _PATHS, _EVENTS)
    paths, top = max(len(logs), 1), float(logs.max(initial=-math.inf))
    if top == -math.inf:
        return Trial(widths, top, math.inf, paths, events / paths)
    weights = np.exp(logs - top)
    mean = float(weights.mean())
    return Trial(widths, top + math.log(mean), float(np.mean(weights**2)) / mean**2, paths, events / paths)


def survey(tandem: Tandem, twist: str, level: int, seed: int) -> tuple[Trial, float]:
    """The best trial and the highest `log_lower_bound`, of growing widths: equal, or a third for all but the last."""
    ladders = [_ladder(tandem, twist, level, seed, divisor) for divisor in (1, 3)]
    bound = max(each.log_lower_bound for ladder in ladders for each in ladder)
    ranked = [pair for ladder in ladders for pair in zip(_cautious_costs(ladder, bound), ladder, strict=True)]
    return min(ranked)[1], bound


def _ladder(tandem: Tandem, twist: str, level: int, seed: int, divisor: int) -> list[Trial]:
    """Widths far too small can look alike, so the ladder goes well past the scale 1 / decay before it may stop."""
    trials: list[Trial] = []
    width = 1
    while width <= level:
        trials.append(trial(tandem, (math.ceil(width / divisor),) * (tandem.nodes - 1) + (width,), twist, level, seed))
        is_past = width * tandem.decay > 2 + math.log(level)
        if is_past and min(each.spread for each in trials[-2:]) > _HOPELESS * min(each.spread for each in trials):
            break
        width = max(width + 1, round(width * _GROWTH))
    return trials


def _cautious_costs(ladder: list[Trial], log_bound: float) -> list[float]:
    """The work for a given error. Below the best width, rare large weights make a trial look better than it is.

    So a trial pays for any shortfall from the bound that the others prove, and for a poor trial just below it.
    """
    costs = []
    for each in ladder:
        shortfall = -math.expm1(min(each.log_estimate - log_bound, 0.0)) if log_bound > -math.inf else 0.0
        costs.append((each.spread + each.paths * shortfall**2) * each.events)
    return [max(cost, math.sqrt(cost * below)) for cost, below in zip(costs, [costs[0], *costs], strict=False)]
