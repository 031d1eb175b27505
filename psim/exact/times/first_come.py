"""The wait and the stay at first-come exponential servers, from the queue that a job finds there."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, exprel, gammainc

from psim.kernels.array_types import Floats

_LEAST = 1e-280


@dataclass(frozen=True)
class FirstCome:
    """A job starts at once with probability `free`, and has k waiting jobs ahead of it with probability `ahead[k]`.

    Each server has the `rate`, and each waiting job abandons at the rate `impatience`. With k ahead, a job that stayed
    would wait for times with the rates c `rate` + j `impatience`, for j from 0 to k. Taken in rising order, the number
    of these that end within a given time is negative binomial, or Poisson without impatience.
    """

    free: float
    ahead: Floats
    servers: int
    rate: float
    impatience: float = 0.0

    def waits_longer(self, time: float) -> float:
        ended = np.exp(self._log_counts(self.servers * self.rate, time, len(self.ahead)))
        return math.exp(-self.impatience * time) * float(ended @ self._at_least)

    def starts_within(self, time: float) -> float:
        return self.free + self._discounted(self.impatience, time, 0.0)

    def stays_longer(self, time: float) -> float:
        if self.servers == 1 and not self.impatience:
            return FirstCome(0.0, np.append(self.free, self.ahead), 1, self.rate).waits_longer(time)
        in_service = self._discounted(self.impatience - self.rate, time, -self.rate * time)
        return self.waits_longer(time) + self.free * math.exp(-self.rate * time) + in_service

    @cached_property
    def _at_least(self) -> Floats:
        return np.cumsum(self.ahead[::-1])[::-1]

    def _discounted(self, discount: float, time: float, log_factor: float) -> float:
        """The mean of exp(`log_factor` - `discount` V) over the waits V in (0, `time`] of jobs that would stay.

        The discount adds to each rate. Beyond twice the longest line, a rest that underflows is negligible.
        """
        count, first = len(self.ahead), self.servers * self.rate + discount
        if not (count and time):
            return 0.0
        for listed in (count + 1, 2 * count + 50):
            if self.impatience:
                rest = betainc(listed, first / self.impatience, -math.expm1(-self.impatience * time))
            else:
                rest = gammainc(listed, first * time)
            if rest > _LEAST:
                break
        logs = np.append(self._log_counts(first, time, listed), math.log(rest) if rest else -math.inf)
        done = np.logaddexp.accumulate(logs[::-1])[::-1][1 : count + 1]
        ratios = _sums(np.log1p(-discount / (first + self.impatience * np.arange(count))))
        return float(self.ahead @ np.exp(done + ratios + log_factor))

    def _log_counts(self, first: float, time: float, count: int) -> Floats:
        """The probabilities that 0, 1, .. `count` - 1 of the times end, if the lowest rate is `first`."""
        steps, span = np.arange(max(count - 1, 0)), time * exprel(-self.impatience * time)
        with np.errstate(divide="ignore"):
            factors = np.log((first + self.impatience * steps) * span / (steps + 1))
        return _sums(np.append(-first * time, factors))[:count]


@dataclass(frozen=True)
class ErlangC:
    """An open M/M/c queue without a limit: the share `delayed` waits an exponential time with the rate `slack`."""

    free: float
    delayed: float
    slack: float
    rate: float

    def waits_longer(self, time: float) -> float:
        return self.delayed * math.exp(-self.slack * time)

    def starts_within(self, time: float) -> float:
        return self.free - self.delayed * math.expm1(-self.slack * time)

    def stays_longer(self, time: float) -> float:
        slow, fast = sorted((self.slack, self.rate))
        both = math.exp(-slow * time) * (1 + slow * time * float(exprel((slow - fast) * time)))
        return self.free * math.exp(-self.rate * time) + self.delayed * both


def _sums(terms: Floats) -> Floats:
    """Running sums, in extended precision where there is one."""
    return np.cumsum(terms, dtype=np.longdouble).astype(np.float64)
