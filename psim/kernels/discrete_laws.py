"""Tables of laws on 0, 1, 2, .., for kernels to draw from by inversion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats, Integers


class Law(NamedTuple):
    """Weights of 0, 1, .. up to a constant. From the last on, each further one is `ratio` times the one before."""

    weights: Floats
    ratio: float = 0.0

    @classmethod
    def of_logs(cls, logs: Floats, ratio: float = 0.0) -> Law:
        return cls(np.exp(logs - logs.max()), ratio)


ALWAYS_ZERO = Law(np.ones(1))


class LawTable(NamedTuple):
    """Law k has the distribution function `cumulative[firsts[k]:firsts[k + 1]]`, whose last entry takes in its tail."""

    firsts: Integers
    cumulative: Floats
    log_ratios: Floats

    @classmethod
    def of(cls, laws: Sequence[Law]) -> LawTable:
        sums = [np.cumsum(np.append(law.weights[:-1], law.weights[-1] / (1 - law.ratio))) for law in laws]
        return cls(
            np.cumsum([0, *map(len, sums)]),
            np.concatenate([each / each[-1] for each in sums]),
            np.array([math.log(law.ratio) if law.ratio else -math.inf for law in laws]),
        )
