"""Two-phase Markovian arrival processes with given moments."""

from __future__ import annotations

import math

from psim import fields
from psim.errors import InputError
from psim.model.phases import Matrix


def two_phase_map(mean: float, scv: float, decay: float = 0.0) -> tuple[Matrix, Matrix]:
    """(D0, D1) with this mean, squared coefficient of variation, and autocorrelation decay from lag to lag.

    Times are hyperexponential with balanced means. The next time keeps the phase with probability `decay` and
    otherwise draws it afresh, so the autocorrelation at lag k is decay**k * (1 - 1 / scv) / 2.
    """
    mean, scv, decay = fields.positive(mean, "mean"), fields.positive(scv, "scv"), fields.number(decay, "decay")
    if scv < 1:
        raise InputError(f"must be at least 1, got {scv:g}", "scv")
    if not 0 <= decay < 1:
        raise InputError(f"must be at least 0 and below 1, got {decay:g}", "decay")
    first = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
    shares = (first, 1 - first)
    rates = [2 * share / mean for share in shares]
    d1 = tuple(tuple(rates[i] * (decay * (i == j) + (1 - decay) * shares[j]) for j in range(2)) for i in range(2))
    return ((-rates[0], 0.0), (0.0, -rates[1])), d1
