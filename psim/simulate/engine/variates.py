"""Random times and choices.

Every law, of a node or of an arrival stream, reads its own Philox counters, so that networks which differ a little
see the same arrivals and the same sequence of services. The `owner` of a draw is the number of its law. Numbers are
made a buffer at a time, which keeps that work out of the event loop.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psim.kernels.array_types import Floats
from psim.kernels.inversion import search
from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import fill_uniforms
from psim.simulate.engine import records
from psim.simulate.engine.pointers import keep_apart
from psim.simulate.engine.records import BUFFERED, SOURCES, World

_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))


@helper
def minus_log(x: float) -> float:
    """-log(x) for a normal x > 0, to a few units in the last place. Unlike the library's, it vectorizes.

    With x = m 2^e and m within a factor sqrt(2) of 1, log m = 2 atanh(s) for s = (m - 1) / (m + 1), and |s| < 0.172.
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    total = 0.0
    for odd in range(21, 0, -2):
        total = total * (s * s) + 2 / odd
    return float(-s * total - exponent * math.log(2))


@subroutine
def _refill(world: World, number: int, size: int) -> None:
    """`size` is an argument because LLVM unrolls a loop of known length instead of vectorizing it."""
    keep_apart()
    source, buffers, first, half = world.sources[number], world.buffers, number * size, size >> 1
    seed, index, block = np.uint64(world.run[0].seed), np.uint64(world.run[0].index), source.block
    fill_uniforms(buffers, first, half, seed, block, index)
    if number % SOURCES != records.UNIFORMS:
        for place in range(size):
            buffers[first + place] = minus_log(buffers[first + place])
    source.block, source.left = block + half, size


@helper
def _take(world: World, number: int) -> float:
    source = world.sources[number]
    source.left -= 1
    return float(world.buffers[number * BUFFERED + source.left])


@helper
def _next(world: World, number: int) -> float:
    if world.sources[number].left == 0:
        _refill(world, number, BUFFERED)
    return _take(world, number)


@helper
def exponential(world: World, owner: int) -> float:
    return _next(world, SOURCES * owner + records.EXPONENTIALS)


@helper
def uniform(world: World, owner: int) -> float:
    return _next(world, SOURCES * owner + records.UNIFORMS)


@helper
def pick(world: World, owner: int, odds: Floats, first: int, count: int) -> int:
    """One of `count` rows from `first` on, where `odds` holds the total probability of the rows before each."""
    return search(odds, first + 1, first + 1 + count, uniform(world, owner)) - 1 if count > 1 else first


@helper
def choose(world: World, owner: int, first: int, count: int) -> Any:
    return world.choices[pick(world, owner, world.choice_odds, first, count)]


@helper
def draw_time(world: World, owner: int) -> float:
    number = SOURCES * owner + records.TIMES
    if world.sources[number].left == 0:
        _refill_times(world, owner, BUFFERED)
    return float(world.laws[owner].scale * _take(world, number))


@subroutine
def _refill_times(world: World, owner: int, size: int) -> None:
    """The buffer is read from its end, and so is filled from there: the times of a MAP must keep their order."""
    keep_apart()
    law, number, buffers = world.laws[owner], SOURCES * owner + records.TIMES, world.buffers
    first = number * size
    if law.kind in (records.EXPONENTIAL, records.WEIBULL, records.PARETO):
        _refill(world, number, size)
    elif law.kind in (records.LOGNORMAL, records.NORMAL):
        for place in range(first, first + size, 2):
            buffers[place], buffers[place + 1] = _normals(world, owner)
    else:
        for place in range(size):
            buffers[first + place] = 1.0
    if law.kind == records.SHORT_ERLANG:
        _fill_erlang(world, SOURCES * owner + records.UNIFORMS, first, int(law.parameter), size)
    elif law.kind not in (records.EXPONENTIAL, records.CONSTANT):
        for place in range(first + size - 1, first - 1, -1):
            buffers[place] = _variate(world, owner, law, buffers[place])
    world.sources[number].left = size


@helper
def _fill_erlang(world: World, uniforms: int, first: int, phases: int, size: int) -> None:
    """Turn a buffer of ones into sums of exponentials, each as the logarithm of a product of uniform numbers."""
    buffers = world.buffers
    for _ in range(phases):
        _refill(world, uniforms, size)
        for place in range(size):
            buffers[first + place] *= buffers[uniforms * size + place]
    world.sources[uniforms].left = 0
    for place in range(size):
        buffers[first + place] = minus_log(buffers[first + place])


@helper
def _variate(world: World, owner: int, law: Any, raw: float) -> Any:
    """A time over its scale. `raw` is exponential for a Weibull or Pareto law, and normal for a (log)normal one."""
    kind = law.kind
    if kind == records.GAMMA:
        return _gamma(world, owner, law.parameter)
    if kind == records.DISCRETE:
        return choose(world, owner, law.choices, law.choice_count).value
    if kind == records.UNIFORM:
        return law.parameter + (1 - law.parameter) * uniform(world, owner)
    if kind == records.TRIANGULAR:
        return _triangular(uniform(world, owner), law.parameter, law.second)
    if kind == records.NORMAL:
        while 1 + law.parameter * raw <= 0:
            raw = _normals(world, owner)[0]
        return 1 + law.parameter * raw
    if kind == records.LOGNORMAL:
        return math.exp(law.parameter * (raw - law.parameter / 2))
    if kind == records.WEIBULL:
        return raw ** (1 / law.parameter)
    if kind == records.PARETO:
        return math.exp(raw / law.parameter)
    return _walk(world, owner, law)


@helper
def _triangular(chance: float, low: float, mode: float) -> float:
    """By inversion, for a law that ends at 1."""
    if chance * (1 - low) < mode - low:
        return low + math.sqrt(chance * (1 - low) * (mode - low))
    return 1 - math.sqrt((1 - chance) * (1 - low) * (1 - mode))


@helper
def _walk(world: World, owner: int, law: Any) -> Any:
    """Follow the phases until a move ends the time. A MAP goes on from there next time."""
    number = law.phase
    if number < 0:
        number = choose(world, owner, law.choices, law.choice_count).phase
    time = 0.0
    while True:
        phase = world.phases[number]
        time += phase.sojourn * exponential(world, owner)
        move = choose(world, owner, phase.choices, phase.choice_count)
        number = move.phase
        if move.ends:
            law.phase = number
            return time


@helper
def _normals(world: World, owner: int) -> tuple[float, float]:
    """Marsaglia's polar method, with the radius taken from an exponential time."""
    while True:
        x, y = 2 * uniform(world, owner) - 1, 2 * uniform(world, owner) - 1
        square = x * x + y * y
        if square < 1:
            stretch = math.sqrt(2 * exponential(world, owner) / square)
            return x * stretch, y * stretch


@helper
def _gamma(world: World, owner: int, shape: float) -> float:
    """The method of Marsaglia and Tsang (2000)."""
    centre = shape + (shape < 1) - 1 / 3
    while True:
        normal = _normals(world, owner)[0]
        root = 1 + normal / math.sqrt(9 * centre)
        cube = root * root * root
        if root > 0 and -exponential(world, owner) < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * (math.exp(-exponential(world, owner) / shape) if shape < 1 else 1.0)
