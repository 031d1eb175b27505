"""What a method says about one network."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.errors import InputError, suggest
from psim.estimation.laws import Laws
from psim.metrics import MetricKey


class Estimate(NamedTuple):
    """One metric. An exact value has zero width; bounds fill `ci_low` and `ci_high`; NaN stands for "not given"."""

    estimate: float
    std_error: float
    ci_low: float
    ci_high: float
    message: str = ""

    @classmethod
    def exact(cls, value: float) -> Estimate:
        return cls(float(value), 0.0, float(value), float(value))


@dataclass(frozen=True)
class Solution:
    """The metrics of a network. Read one with `solution["cpu.mean_jobs"]`.

    `status` is `imprecise` when the method doubts its own intervals; `message` then says why.
    """

    estimates: dict[MetricKey, Estimate]
    method: str
    algorithm: str
    guarantee: str
    laws: Laws | None = None
    samples: int = 0
    status: str = "ok"
    message: str = ""

    def __getitem__(self, metric: str | MetricKey) -> Estimate:
        key = metric if isinstance(metric, MetricKey) else MetricKey.parse(metric)
        if key not in self.estimates:
            raise InputError(
                f'method {self.method} gives no "{key}" here. {suggest(str(key), map(str, self.estimates))}'
            )
        return self.estimates[key]

    def distribution(self, station: str) -> NDArray[np.float64]:
        """The probabilities of 0, 1, 2, .. jobs at a station, up to the longest queue that has any."""
        if self.laws is None:
            raise InputError(f"method {self.method} gives no queue-length laws")
        if station not in self.laws.stations:
            raise InputError(f'no station named "{station}". {suggest(station, self.laws.stations)}')
        rows = self.laws.station == self.laws.stations.index(station)
        law = np.zeros(self.laws.jobs[rows].max(initial=0) + 1)
        law[self.laws.jobs[rows]] = self.laws.probability[rows]
        return law
