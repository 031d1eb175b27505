"""The arrays of 64 pairs, as the kernels take them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Integers


class Tile(NamedTuple):
    """Most arrays have a part for each copy. Lanes beyond the `used` repeat the last one.

    `trail[copy, k, entry]` holds row `kept[k]` at the latest readings: `read[copy]` of them, at the steps `moments`.
    The jobs of the stations come first.
    """

    seed: np.uint64
    indices: NDArray[np.uint64]
    used: int
    rows: NDArray[Any]
    totals: Integers
    kept: Integers
    trail: NDArray[Any]
    moments: Integers
    read: Integers
    met: Integers
    cells: NDArray[np.uint16]
    events: NDArray[Any]
    extra: NDArray[Any]


def aligned(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """Zeros that begin on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw.data, -raw.ctypes.data % 64)
