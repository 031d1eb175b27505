"""The rare outcomes of a law of times: phases, single values and long tails."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from psim.causes.clusters import clusters
from psim.model import distributions as dist
from psim.model.phases import stationary_phases

_TAIL = 0.1


class Outcome(NamedTuple):
    """It comes with this `chance` for each time drawn, and lasts for `duration`, within which `ends` times end."""

    name: str
    chance: float
    duration: float
    ends: float = 0.0


@functools.lru_cache(maxsize=256)
def outcomes_of(law: dist.Distribution, order: int) -> tuple[Outcome, ...]:
    """A tail is the longest times, which hold a tenth of the moment of this `order`."""
    match law:
        case dist.Discrete(values, chances):
            long = [(value, p) for value, p in zip(values, chances, strict=True) if p and value > law.mean_time]
            return tuple(Outcome(f"the value {value:g}", p, value) for value, p in long)
        case dist.Hyperexponential() | dist.PhaseType() | dist.MarkovianArrivalProcess():
            return _phases(law)
        case dist.Gamma(shape):
            chance = special.gammaincc(shape, special.gammainccinv(shape + order, _TAIL))
            log_square = math.log1p(1 / shape)
        case dist.Lognormal(_, scv):
            log_square = math.log1p(scv)
            chance = special.ndtr(special.ndtri(_TAIL) - order * math.sqrt(log_square))
        case dist.Weibull(shape):
            chance = math.exp(-special.gammainccinv(1 + order / shape, _TAIL))
            log_square = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        case dist.Pareto(shape) if shape > order:
            chance = _TAIL ** (shape / (shape - order))
            log_square = -math.log1p(-1 / (shape - 1) ** 2) if order > 1 else 0.0
        case _:
            return ()
    chance = max(float(chance), 1e-100)
    moment = math.exp(min(log_square, 100) * (order - 1))
    return (Outcome(f"the {law.dist} tail", chance, law.mean_time * (_TAIL * moment / chance) ** (1 / order)),)


def _phases(law: dist.Distribution) -> tuple[Outcome, ...]:
    matrices = law.as_map()
    assert matrices is not None
    rates, ending = matrices[0] + matrices[1], matrices[1].sum(axis=1)
    shares = stationary_phases(rates)
    flows, pace = shares[:, None] * rates, float(shares @ ending)
    links = [(a, b, float(flows[a, b])) for a, b in np.argwhere(flows > 0).tolist()]
    found = []
    for members, flow in clusters(links, {int(np.argmax(shares * -matrices[0].diagonal()))}):
        if flow > 0:
            duration, ends = float(shares[members].sum()) / flow, float(shares[members] @ ending[members]) / flow
            kind = "a burst" if ends > duration * pace else "a slow phase"
            found.append(Outcome(kind, flow / pace, duration, ends))
    return tuple(found)
