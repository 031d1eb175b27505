"""The arrays that the path kernel works on. All have one dimension, so that helpers can take them as bare pointers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psim.kernels.array_types import Floats, Integers
from psim.rare.importance.tandem import Tandem

BUFFERED = 16
# A row of `Paths.twisted`. A time t of the branch has the log likelihood ratio CONSTANT + SLOPE * t.
ODDS, SCALE, CONSTANT, SLOPE = range(4)
ROW = 4
# The items of `Paths.counters`.
PATH, POPULATION, BLOCK, UNUSED, EVENTS = range(5)

_MEMO_ROWS = 1 << 15


class Measure(NamedTuple):
    """The branches of law l are `first[l]` to `first[l + 1] - 1`; the arrays are as in `Mixture` and `Tandem.pushes`.

    The laws of `slots` states are remembered at a time, or none if the states are too many to number.
    """

    first: Integers
    shapes: Floats
    values: Floats
    probabilities: Floats
    pushes: Floats
    widths: Integers
    nodes: int
    level: int
    slots: int
    remembers: bool
    in_parameters: bool


class Paths(NamedTuple):
    """The path under way, so that the kernel can pause anywhere.

    `due[law]` is when the law's current time ends, `slopes` and `scales` are those that it runs under. `twisted` has
    a row for each slot and branch, and `tags` names the state that each slot and law was last computed for.
    """

    jobs: Integers
    due: Floats
    slopes: Floats
    scales: Floats
    log_weight: Floats
    counters: Integers
    uniforms: Floats
    twisted: Floats
    tags: Integers


def measure_of(tandem: Tandem, widths: Sequence[int], twist: str, level: int) -> Measure:
    laws = tandem.laws
    first = [0, *itertools.accumulate(len(law.values) for law in laws)]
    states = math.prod(width + 1 for width in widths)
    return Measure(
        np.array(first, np.int64),
        np.array([law.shape for law in laws]),
        np.concatenate([law.values for law in laws]),
        np.concatenate([law.probabilities for law in laws]),
        tandem.pushes.ravel(),
        np.array(widths, np.int64),
        tandem.nodes,
        level,
        1 << min(states, _MEMO_ROWS // first[-1]).bit_length(),
        states < 2**62,
        twist == "parameters",
    )


def new_paths(measure: Measure) -> Paths:
    laws = measure.nodes + 1
    return Paths(
        np.zeros(laws, np.int64),
        np.zeros(laws),
        np.zeros(laws),
        np.zeros(laws),
        np.zeros(1),
        np.zeros(EVENTS + 1, np.int64),
        np.zeros(BUFFERED),
        np.zeros(measure.slots * len(measure.values) * ROW),
        np.full(measure.slots * laws, -1, np.int64),
    )
