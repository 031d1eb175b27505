"""Kernel helpers that draw from the tables of `psim.kernels.discrete_laws`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psim.kernels.jit import helper
from psim.kernels.philox import STREAM_SHIFT, open_unit, philox

U64 = np.uint64


@helper
def uniforms(seed: Any, block: int, index: Any, offset: int) -> tuple[float, float]:
    """Two numbers between 0 and 1, from the stream that is `offset` after that of `index`."""
    first, second = philox(seed, U64(block), index + (U64(offset) << U64(STREAM_SHIFT)))
    return open_unit(first), open_unit(second)


@helper
def search(cumulative: Any, first: int, last: int, value: float) -> int:
    """The first place from `first` whose entry is above the value; `last - 1` if none before it is."""
    count = last - first
    while count > 1:
        half = count >> 1
        first += half * (cumulative[first + half - 1] <= value)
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
