"""One station of a product-form network, seen alone.

With n jobs it works at a speed s(n), and S(n) = s(1) s(2) .. s(n). If jobs from outside bring it `open_work` w per unit
of time, summing over their number leaves m closed jobs the weight E(m) = sum over n of C(n, m) w^(n - m) / S(n),
times a multinomial term in their demands. Everything is held as a logarithm.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from psim.kernels.array_types import Floats
from psim.model.station import Station

LONGEST_LAW = 4_000_000

_LAW_WORK = 200_000_000


@dataclass(frozen=True)
class Queue:
    """`closed_jobs` is the population of the closed chains that come here."""

    station: Station
    open_work: float
    closed_jobs: int

    @cached_property
    def is_delay(self) -> bool:
        """Whether no job ever waits or is lost, to within the smallest double."""
        if self.station.rates is not None or (self.open_work and self.station.is_finite):
            return False
        return self.station.servers >= self.closed_jobs + (self._poisson_reach if self.open_work else 0)

    @property
    def steady(self) -> int:
        """From this many jobs on, each further one multiplies S by `peak`. Not for a delay station."""
        return len(self.station.rates) - 1 if self.station.rates is not None else int(self.station.servers) - 1

    @property
    def peak(self) -> float:
        return self.station.rates[-1] if self.station.rates is not None else float(self.station.servers)

    def log_speeds(self, jobs: NDArray[np.int64]) -> Floats:
        """log S(n)."""
        if self.station.servers == math.inf:
            return _log_factorial(jobs)
        head = np.minimum(jobs, self.steady)
        if self.station.rates is None:
            return _log_factorial(head) + (jobs - head) * math.log(self.peak)
        logs: Floats = np.cumsum(np.log([1.0, *self.station.rates]))[head] + (jobs - head) * math.log(self.peak)
        return logs

    def log_weights(self, count: int, ahead: int = 0) -> Floats:
        """log E(m) for m below `count`, with S(n + `ahead`) in the place of S(n). The queue must be stable."""
        closed, work = np.arange(count), self.open_work
        if not work or self.is_delay:
            return work - self.log_speeds(closed + ahead)
        load, steady = work / self.peak, max(self.steady - ahead, 0)
        logs = -self.log_speeds(closed + ahead) - (closed + 1) * math.log1p(-load)
        if steady:
            # The terms from n = steady on are a negative binomial tail, which equals a finite binomial sum.
            few, jobs = closed[:steady], np.arange(steady)
            binomial = _log_choose(steady, few) + few * math.log1p(-load) + (steady - few) * math.log(load)
            tails = np.logaddexp.accumulate(binomial) - (few + 1) * math.log1p(-load)
            tails += (steady - few) * math.log(self.peak) - self.log_speeds(np.array(steady + ahead))
            speeds = self.log_speeds(jobs + ahead)
            for m in few.tolist():
                head = _log_choose(jobs[m:], m) + (jobs[m:] - m) * math.log(work) - speeds[m:]
                logs[m] = np.logaddexp.reduce(head, initial=tails[m])
        return logs

    def law(self, closed_law: Floats) -> Floats:
        """The law of all the jobs of a stable queue, from that of its closed ones, until what is left is negligible."""
        if not self.open_work:
            return closed_law
        likely = np.flatnonzero(closed_law).tolist()
        length = min(likely[-1] + self._open_reach(likely[-1]), LONGEST_LAW, likely[-1] + _LAW_WORK // len(likely))
        jobs = np.arange(length + 1)
        factorials = _log_factorial(jobs)
        by_total, by_open = factorials - self.log_speeds(jobs), jobs * math.log(self.open_work) - factorials
        weights = self.log_weights(len(closed_law))
        law = np.zeros(length + 1)
        for m in likely:
            scale = math.log(closed_law[m]) - weights[m] - factorials[m]
            law[m:] += np.exp(by_total[m:] + by_open[: length + 1 - m] + scale)
        return law

    @property
    def loss_system_length(self) -> int:
        """The most jobs that a finite station on its own holds with a probability that a double can show."""
        if self.station.servers >= self._poisson_reach and self.station.rates is None:
            return int(min(self.station.capacity, self._poisson_reach))
        if self.open_work >= self.peak or self.station.capacity <= self.station.servers:
            return int(self.station.capacity)
        return int(min(self.station.capacity, self.steady + 2 + 750 / math.log(self.peak / self.open_work)))

    def loss_system_weights(self) -> Floats:
        """log(w^n / S(n)), to which the law of a finite station on its own is proportional."""
        jobs = np.arange(self.loss_system_length + 1)
        logs: Floats = jobs * math.log(self.open_work) - self.log_speeds(jobs)
        return logs

    @property
    def _poisson_reach(self) -> int:
        return int(self.open_work + 40 * math.sqrt(self.open_work) + 300)

    def _open_reach(self, closed: int) -> int:
        """A number of open jobs that is exceeded with a probability below about 1e-17."""
        if self.is_delay:
            return int(self.open_work + 10 * math.sqrt(self.open_work) + 20)
        load = self.open_work / self.peak
        beside_closed = (closed * load + 10 * math.sqrt(closed * load)) / (1 - load)
        return self.steady + int(beside_closed - 40 / math.log(load)) + 20


def _log_factorial(count: NDArray[np.int64] | int) -> Floats:
    logs: Floats = gammaln(count + 1)
    return logs


def _log_choose(total: NDArray[np.int64] | int, part: NDArray[np.int64] | int) -> Floats:
    return _log_factorial(total) - _log_factorial(part) - _log_factorial(total - part)
