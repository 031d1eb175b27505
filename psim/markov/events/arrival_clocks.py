"""Arrivals with phases (MAP and phase-type), as Poisson clocks whose ticks move the phase and may bring a job.

Every clock keeps the stationary law of its phases. So the phase is independent of the times of all ticks, and can be
run backward along any sequence of them.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats
from psim.model.distributions import Distribution
from psim.model.phases import stationary_phases

MOST_PHASES = 256


class Outcome(NamedTuple):
    before: int
    after: int
    arrives: bool
    probability: float


class Clock(NamedTuple):
    """`law` is the stationary law of the phases. The `outcomes` of a tick add up to 1 for each phase before it."""

    rate: float
    law: tuple[float, ...]
    outcomes: tuple[Outcome, ...]

    def arrival_rates(self) -> list[float]:
        """In each phase."""
        rates = [0.0] * len(self.law)
        for outcome in self.outcomes:
            rates[outcome.before] += self.rate * outcome.probability * outcome.arrives
        return rates

    @property
    def mean_rate(self) -> float:
        return sum(share * rate for share, rate in zip(self.law, self.arrival_rates(), strict=True))


@functools.lru_cache(maxsize=64)
def clocks_of(interarrival: Distribution) -> tuple[Clock, ...]:
    """The first clock brings the jobs, and its rate is the peak rate of the stream.

    If no arrival changes the phase, as in a Markov-modulated Poisson process, the changes get a clock of their own.
    """
    matrices = interarrival.as_map()
    assert matrices is not None
    d0, arriving = matrices
    quiet = d0 - np.diag(d0.diagonal())
    law = tuple(stationary_phases(quiet + arriving).tolist())
    if quiet.any() and np.array_equal(arriving, np.diag(arriving.diagonal())):
        return _clock(law, 0 * quiet, arriving), _clock(law, quiet, 0 * arriving)
    return (_clock(law, quiet, arriving),)


def _clock(law: tuple[float, ...], quiet: Floats, arriving: Floats) -> Clock:
    totals = (quiet + arriving).sum(axis=1)
    rate = float(totals.max())
    outcomes = [
        Outcome(before, after, arrives, float(rates[before, after]) / rate)
        for arrives, rates in ((False, quiet + np.diag(rate - totals)), (True, arriving))
        for before, after in np.argwhere(rates).tolist()
    ]
    return Clock(rate, law, tuple(outcomes))
