"""Percentiles, from the shares of all jobs that take longer than each of many times.

The shares are ratios of sums over all replicates, so the percentile is that of the pooled jobs. A time lies in the
interval unless the interval of its own share excludes the tail (Woodruff, 1952).
"""

from __future__ import annotations

import math

import numpy as np

from psim.estimation.layout import Curve
from psim.kernels.array_types import Floats

TIMES = 1024
GUESS = TIMES // 2  # its place among them
_FINEST, _WIDEST = 2e-3, 16.0  # of the logarithm of a time over the guess
_ROUNDING = 1e-12


def times_around(guess: float) -> Floats:
    """0, and times whose gaps are 2% of their distance from the guess, but at least 0.004% of the guess itself.

    The guess and the number just below it are among them, so an atom there is found exactly.
    """
    half = np.sinh(np.linspace(0, math.asinh(_WIDEST / _FINEST), TIMES // 2)[1:]) * _FINEST
    return np.concatenate([[0], guess * np.exp(-half[:0:-1]), [np.nextafter(guess, 0), guess], guess * np.exp(half)])


def percentile(curve: Curve, shares: Floats) -> Floats:
    """Estimate, standard error, low, high and hits, from those five rows for the share beyond each time."""
    times, tail = curve.times, curve.tail * (1 + _ROUNDING)
    share, error, low, high, hits = shares
    if np.isnan(share[0]):
        unknown = np.nan if np.isnan(high[0]) else np.inf
        return np.array([np.nan, unknown, 0 if unknown > 0 else np.nan, unknown, 0])
    # The true shares fall with the time, so each end also bounds the shares on one side of it.
    low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
    estimate, first, last = (_crossing(times, each, tail) for each in (share, low, high))
    if not curve.smooth:
        first, last = times[max(_reached(low, tail) - 1, 0)], np.append(times, np.inf)[_reached(high, tail)]
    here = min(_reached(share, tail), len(times) - 1)
    spread = error[max(here - 1, 0) : here + 1].max()
    shorter, longer = (_crossing(times, share, tail + step) for step in (spread, -min(spread, tail / 2)))
    deviation = (longer - shorter) / (1 + min(1, tail / 2 / spread)) if spread else 0.0
    return np.array([estimate, deviation, min(first, estimate), max(last, estimate), hits[here] if here else np.inf])


def _reached(shares: Floats, tail: float) -> int:
    """The first place at which the share is at most the tail, or the length if there is none."""
    return int(np.argmax(np.append(shares <= tail, True)))


def _crossing(times: Floats, shares: Floats, tail: float) -> float:
    """Between two times the share is taken to fall exponentially, or in a line if it falls to 0."""
    after = _reached(shares, tail)
    if after in (0, len(times)):
        return math.inf if after else 0.0
    above, below = shares[after - 1 : after + 1]
    part = math.log(above / tail) / math.log(above / below) if below > 0 else 1 - tail / above
    return float(times[after] - (1 - part) * (times[after] - times[after - 1]))
