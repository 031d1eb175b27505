"""Kernel helpers that draw by inversion, from running totals or from the tables of `psim.kernels.discrete_laws`."""

from __future__ import annotations

import math
from typing import Any

from psim.kernels.jit import helper
from psim.kernels.philox import STREAM_SHIFT, U64, open_unit, philox


@helper
def uniforms(seed: U64, block: int, index: U64, offset: int) -> tuple[float, float]:
    """Two numbers between 0 and 1, from the stream that is `offset` after that of `index`."""
    first, second = philox(seed, U64(block), index + (U64(offset) << U64(STREAM_SHIFT)))
    return open_unit(first), open_unit(second)


@helper
def search(cumulative: Any, first: int, last: int, value: float, step: int = 1) -> int:
    """The first place in `range(first, last, step)` whose entry is above the value; the last one if none before is."""
    count = (last - first) // step
    while count > 1:
        half = count >> 1
        first += half * step * (cumulative[first + (half - 1) * step] <= value)
        count -= half
    return first


@helper
def draw_count(firsts: Any, cumulative: Any, log_ratios: Any, law: int, head: float, tail: float) -> int:
    """A draw from one law of a `LawTable`, given two uniform numbers."""
    place = search(cumulative, firsts[law], firsts[law + 1], head)
    count: int = place - firsts[law]
    if place == firsts[law + 1] - 1:
        count += int(math.log(tail) / log_ratios[law])
    return count
