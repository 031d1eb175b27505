"""Kernel helpers that draw times. A path reads the Philox blocks of its own index in order."""

from __future__ import annotations

import math

from psim.kernels.array_types import Floats
from psim.kernels.inversion import search
from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import U64, fill_uniforms
from psim.rare.importance.arrays import BLOCK, BUFFERED, ODDS, ROW, SCALE, UNUSED, Measure, Paths


@helper
def draw_time(measure: Measure, paths: Paths, law: int, row: int, seed: U64, index: U64) -> tuple[float, int]:
    """A time from the twisted law that starts at `row`, and the row of its branch."""
    count, shape = measure.first[law + 1] - measure.first[law], measure.shapes[law]
    if count > 1:
        row = search(paths.twisted, row + ODDS, row + ODDS + count * ROW, _uniform(paths, seed, index), ROW) - ODDS
    time = paths.twisted[row + SCALE]
    if shape == 1:
        time *= -math.log(_uniform(paths, seed, index))
    elif shape > 0:
        time *= _gamma(paths, shape, seed, index)
    return time, row


@helper
def _uniform(paths: Paths, seed: U64, index: U64) -> float:
    counters = paths.counters
    if counters[UNUSED] == 0:
        _refill(paths.uniforms, seed, counters[BLOCK], index)
        counters[BLOCK] += BUFFERED // 2
        counters[UNUSED] = BUFFERED
    counters[UNUSED] -= 1
    return float(paths.uniforms[counters[UNUSED]])


@subroutine
def _refill(uniforms: Floats, seed: U64, block: int, index: U64) -> None:
    fill_uniforms(uniforms, 0, BUFFERED // 2, seed, block, index)


@subroutine
def _gamma(paths: Paths, shape: float, seed: U64, index: U64) -> float:
    """Marsaglia and Tsang's rejection from a cubed normal (2000); a shape below 1 is reached from the shape plus 1."""
    factor = _uniform(paths, seed, index) ** (1 / shape) if shape < 1 else 1.0
    mode = shape + (shape < 1) - 1 / 3
    while True:
        radius = math.sqrt(-2 * math.log(_uniform(paths, seed, index)))
        normal = radius * math.cos(2 * math.pi * _uniform(paths, seed, index))
        cube = (1 + normal / math.sqrt(9 * mode)) ** 3
        if cube > 0 and math.log(_uniform(paths, seed, index)) < normal**2 / 2 + mode * (1 - cube + math.log(cube)):
            return float(factor * mode * cube)
