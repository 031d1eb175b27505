"""Random times and choices.

Every station and arrival stream reads its own Philox counters, so that networks which differ a little see the same
arrivals and the same sequence of services. The high bits of a block number name the source.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import open_unit, philox
from psim.simulate import tables
from psim.simulate.pointers import keep_apart
from psim.simulate.tables import BUFFERED, World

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
    for place in range(half):
        one, other = philox(seed, np.uint64(block + place), index)
        buffers[first + 2 * place], buffers[first + 2 * place + 1] = open_unit(one), open_unit(other)
    if number % 2 == 0:
        for place in range(size):
            buffers[first + place] = minus_log(buffers[first + place])
    source.block, source.left = block + half, size


@helper
def _next(world: World, number: int) -> float:
    source = world.sources[number]
    if source.left == 0:
        _refill(world, number, BUFFERED)
    source.left -= 1
    value: float = world.buffers[number * BUFFERED + source.left]
    return value


@helper
def exponential(world: World, timer: int) -> float:
    return _next(world, 2 * timer)


@helper
def uniform(world: World, timer: int) -> float:
    return _next(world, 2 * timer + 1)


@helper
def pick(world: World, timer: int, odds: Any, first: int, count: int) -> int:
    """One of `count` rows from `first` on, where `odds` holds the total probability of the rows before each."""
    if count > 1:
        coin = uniform(world, timer)
        while count > 1:
            half = count >> 1
            first += half * (odds[first + half] <= coin)
            count -= half
    return first


@subroutine
def choose(world: World, timer: int, first: int, count: int) -> Any:
    return world.choices[pick(world, timer, world.choice_odds, first, count)]


@helper
def draw_time(world: World, timer: int, law: Any) -> float:
    if law.kind == tables.EXPONENTIAL:
        return float(law.scale * exponential(world, timer))
    return float(law.scale * _variate(world, timer, law))


@subroutine
def _variate(world: World, timer: int, law: Any) -> Any:
    keep_apart()
    kind = law.kind
    if kind == tables.CONSTANT:
        return 1.0
    if kind >= tables.PHASES:
        return _walk(world, timer, law)
    if kind == tables.GAMMA:
        return _gamma(world, timer, law.shape)
    if kind == tables.DISCRETE:
        return choose(world, timer, law.choices, law.choice_count).value
    if kind == tables.UNIFORM:
        return law.shape + (1 - law.shape) * uniform(world, timer)
    if kind == tables.LOGNORMAL:
        return math.exp(law.shape * (_normal(world, timer) - law.shape / 2))
    time = exponential(world, timer)
    return time ** (1 / law.shape) if kind == tables.WEIBULL else math.exp(time / law.shape)


@helper
def _walk(world: World, timer: int, law: Any) -> float:
    """Follow the phases until a move ends the time. A MAP goes on from there next time."""
    number = law.phase
    if number < 0:
        number = choose(world, timer, law.choices, law.choice_count).phase
    time = 0.0
    while True:
        phase = world.phases[number]
        time += phase.mean * exponential(world, timer)
        move = world.choices[pick(world, timer, world.choice_odds, phase.choices, phase.choice_count)]
        number = move.phase
        if move.ends:
            law.phase = number
            return time


@subroutine
def _normal(world: World, timer: int) -> float:
    """Marsaglia's polar method, with the radius taken from an exponential time."""
    while True:
        x, y = 2 * uniform(world, timer) - 1, uniform(world, timer)
        square = x * x + y * y
        if square < 1:
            return x * math.sqrt(2 * exponential(world, timer) / square)


@helper
def _gamma(world: World, timer: int, shape: float) -> float:
    """A sum of exponentials for a small whole shape, and otherwise the method of Marsaglia and Tsang (2000)."""
    if shape <= 6 and shape == int(shape):
        total = 0.0
        for _ in range(int(shape)):
            total += exponential(world, timer)
        return total
    centre = shape + (shape < 1) - 1 / 3
    while True:
        normal = _normal(world, timer)
        root = 1 + normal / math.sqrt(9 * centre)
        cube = root * root * root
        if root > 0 and -exponential(world, timer) < normal * normal / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * (math.exp(-exponential(world, timer) / shape) if shape < 1 else 1.0)
