"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011): 128 random bits as a pure function of a key and a counter.

The key is the 64-bit seed. The counter is (block, index): two 64-bit numbers. `block` runs along one replicate.
`index` holds the replicate's number in its low 48 bits and a stream in its high 16, so that pilots never share
random numbers with replicates. All arithmetic is in uint64: mixed with a signed integer, numba would lose bits.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.jit import helper

U64 = np.uint64

MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
ROUNDS = 10
STREAM_SHIFT = 48

_M0, _M1 = (U64(value) for value in MULTIPLIERS)
_W0, _W1 = (U64(value) for value in KEY_STEPS)
_LOW, _HALF = U64(0xFFFFFFFF), U64(32)


@helper
def philox(seed: np.uint64, block: np.uint64, index: np.uint64) -> tuple[np.uint64, np.uint64]:
    """The four output words as two numbers, word 0 | word 1 << 32 and word 2 | word 3 << 32."""
    k0, k1 = U64(seed) & _LOW, U64(seed) >> _HALF
    c0, c1, c2, c3 = U64(block) & _LOW, U64(block) >> _HALF, U64(index) & _LOW, U64(index) >> _HALF
    for _ in range(ROUNDS):
        first, second = _M0 * c0, _M1 * c2
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second & _LOW, (first >> _HALF) ^ c3 ^ k1, first & _LOW
        k0, k1 = (k0 + _W0) & _LOW, (k1 + _W1) & _LOW
    return c0 | (c1 << _HALF), c2 | (c3 << _HALF)


@helper
def stream_index(stream: int, replicate: int) -> np.uint64:
    return (U64(stream) << U64(STREAM_SHIFT)) | U64(replicate)


@helper
def open_unit(bits: np.uint64) -> float:
    """A uniform number strictly between 0 and 1, from the high 52 of 64 random bits."""
    return (float(np.int64(bits >> U64(12))) + 0.5) * 2.0**-52


@helper
def fill_uniforms(buffer: Any, first: int, blocks: int, seed: np.uint64, block: int, index: np.uint64) -> None:
    """Write two uniform numbers for each of so many blocks, from `block` on, into an array or a pointer to one."""
    for place in range(blocks):
        one, other = philox(seed, U64(block + place), index)
        buffer[first + 2 * place], buffer[first + 2 * place + 1] = open_unit(one), open_unit(other)
