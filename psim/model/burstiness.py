"""Two-phase Markovian arrival processes with given moments.

In any process with two phases, the autocorrelation of times k apart is decay**k * (1 - 1 / scv) / 2. The constructions
here reach every pair of scv and decay that two phases can, with decay strictly between -1 and 1.
"""

from __future__ import annotations

import math

from psim import fields
from psim.errors import InputError
from psim.model.phases import Matrix

# A decay typed as the very limit may pass it by rounding.
_ROUNDING = 1e-12


def two_phase_map(mean: float, scv: float, decay: float = 0.0) -> tuple[Matrix, Matrix]:
    """(D0, D1) with this mean, squared coefficient of variation, and autocorrelation decay from lag to lag."""
    mean, scv, decay = fields.positive(mean, "mean"), fields.positive(scv, "scv"), fields.number(decay, "decay")
    if scv < 0.5:
        advice = "For steadier times use {dist: erlang}, whose scv is 1 / phases"
        raise InputError(f"two phases cannot reach an scv below 0.5, got {scv:g}. {advice}", "scv")
    if not -1 < decay < 1:
        raise InputError(f"must be above -1 and below 1, got {decay:g}", "decay")
    d0, d1 = (
        tuple(tuple(rate / mean for rate in row) for row in matrix)
        for matrix in (_steady(scv, decay) if scv < 1 else _bursty(scv, decay))
    )
    if any(rate and not 1e-300 <= abs(rate) <= 1e100 for row in d0 + d1 for rate in row):
        raise InputError(f"with scv {scv:g} and decay {decay:g}, this needs rates outside 1e-300 to 1e100", "mean")
    return d0, d1


def _bursty(scv: float, decay: float) -> tuple[Matrix, Matrix]:
    """Times of mean 1 that are each fast or slow, and exponential. Both kinds take equal shares of all time.

    The kinds follow the chain decay * I + (1 - decay) * (their shares). Under a negative decay its diagonal stays
    nonnegative only if slow times are common enough, so their share is raised as far as that needs.
    """
    excess = (scv - 1) / 2
    if excess * -decay >= 1:
        limit = f"with scv {scv:g}, two phases only reach a decay above {-1 / excess:.6g}"
        raise InputError(f"{limit}, got {decay:g}", "decay")
    balanced = 1 / ((scv + 1) * (1 + math.sqrt((scv - 1) / (scv + 1))))
    slow = max(balanced, -decay / (1 - decay))
    odds, shares = slow / (1 - slow), (1 - slow, slow)
    rates = (1 / max(1 - math.sqrt(excess * odds), math.ulp(1)), 1 / (1 + math.sqrt(excess / odds)))
    d1 = tuple(
        tuple(rates[i] * max(0.0, decay * (i == j) + (1 - decay) * shares[j]) for j in range(2)) for i in range(2)
    )
    return ((-rates[0], 0.0), (0.0, -rates[1])), d1


def _steady(scv: float, decay: float) -> tuple[Matrix, Matrix]:
    """Times of mean 1 that take one exponential stage or, with probability `both`, two of the same rate.

    A time that starts in the first phase ends there with probability `early`, and otherwise goes on to the second.
    """
    limit = 1 - math.sqrt(2 * (1 - scv))
    if not -limit - _ROUNDING <= decay <= limit**2 + _ROUNDING:
        reach = f"a decay from {-limit:.6g} to {limit**2:.6g}" if limit else "the decay 0"
        raise InputError(f"with scv {scv:g}, two phases only reach {reach}, got {decay:g}", "decay")
    both = (1 - limit) / (1 + limit)
    rate = 1 + both
    if decay < 0:  # an early end leads to the second phase, and decay = -early * back
        back = min(1.0, both * (1 - decay) - decay)
        early = -decay / back
        after_early = (0.0, early * rate)
    else:  # an early end leads to the first phase, and decay = early * (1 - back)
        total = 1 + decay - both * (1 - decay)
        stay = (total + math.sqrt(max(0.0, total**2 - 4 * decay))) / 2
        early, back = (min(decay / stay, stay) if stay else 0.0), 1 - stay
        after_early = (early * rate, 0.0)
    return ((-rate, (1 - early) * rate), (0.0, -rate)), (after_early, (back * rate, (1 - back) * rate))
