"""The share of the times of a distribution that exceed a given one."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

from scipy.special import gammaincc, ndtr

from psim.exact.times.percentiles import Survival
from psim.exact.times.phase_type import phase_type_survival
from psim.model.distributions import Distribution, Lognormal, Triangular


def has_survival(law: Distribution) -> bool:
    return law.dist in _FORMULAS or law.as_map() is not None


def survival_of(law: Distribution) -> Survival:
    return functools.partial(_FORMULAS[law.dist], law) if law.dist in _FORMULAS else phase_type_survival(law)


def _lognormal(law: Lognormal, time: float) -> float:
    variance = math.log1p(law.scv)
    return float(ndtr((math.log(law.mean / time) - variance / 2) / math.sqrt(variance))) if time else 1.0


def _triangular(law: Triangular, time: float) -> float:
    if not law.low < time < law.high:
        return float(time <= law.low)
    if time < law.mode:
        return 1 - (time - law.low) ** 2 / ((law.high - law.low) * (law.mode - law.low))
    return (law.high - time) ** 2 / ((law.high - law.low) * (law.high - law.mode))


_FORMULAS: dict[str, Callable[[Any, float], float]] = {
    "exponential": lambda law, time: math.exp(-law.rate * time),
    "deterministic": lambda law, time: float(time < law.value),
    "discrete": lambda law, time: math.fsum(p for x, p in zip(law.values, law.probabilities, strict=True) if x > time),
    "uniform": lambda law, time: min(max((law.high - time) / (law.high - law.low), 0.0), 1.0),
    "gamma": lambda law, time: float(gammaincc(law.shape, law.shape * time / law.mean)),
    "weibull": lambda law, time: math.exp(-((time * math.gamma(1 + 1 / law.shape) / law.mean) ** law.shape)),
    "pareto": lambda law, time: max(time * law.shape / (law.mean * (law.shape - 1)), 1.0) ** -law.shape,
    "normal": lambda law, time: float(ndtr((law.mean - time) / law.sd) / ndtr(law.mean / law.sd)),
    "lognormal": _lognormal,
    "triangular": _triangular,
}
