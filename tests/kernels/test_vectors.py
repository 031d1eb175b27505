"""Each operation on vectors against numpy."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from psim.kernels.jit import subroutine
from psim.kernels.vectors import bits, convert, fill, flat, halves, lanes, lowest_bit, minimum, where, widen


def random_items(kind, shape):
    limits = np.iinfo(kind)
    return np.random.default_rng(1).integers(limits.min, limits.max, shape, kind, endpoint=True)


@subroutine
def operate(given, found):
    a, b, rows = lanes(given, 32)[0], lanes(given, 32)[32], lanes(found, 32)
    for row, vector in enumerate((a + b, a - 3, a * b, a & b, a | 5, a ^ b, a >> 2, where(a < b, 7, a))):
        rows[32 * row] = vector
    return bits(a < b), bits(a <= b), bits(a == b), bits(a != b), bits(a >= b), bits(~(a > 9) & (a > b))


@pytest.mark.parametrize("kind", [np.int8, np.uint16, np.int64])
def test_operators(kind):
    given, found = random_items(kind, (2, 32)), np.zeros((8, 32), kind)
    given[1, ::5] = given[0, ::5]
    masks, (a, b) = operate(given, found), given
    assert np.array_equal(found, [a + b, a - 3, a * b, a & b, a | 5, a ^ b, a >> 2, np.where(a < b, 7, a)])
    expected = [a < b, a <= b, a == b, a != b, a >= b, ~(a > 9) & (a > b)]
    assert list(masks) == [int(mask @ 2 ** np.arange(32)) for mask in expected]


@subroutine
def reshape(given, wide, narrow):
    a, rows, pieces = lanes(given, 4)[1], lanes(wide, 4), lanes(narrow, 4)
    rows[0] = convert(widen(a) + widen(minimum(a, fill(a, flat(given)[0]))), rows[0])
    pieces[0], pieces[4] = halves(a)
    return lowest_bit(40)


def test_changes_of_width_from_an_unaligned_offset():
    given, wide, narrow = np.array([-9, -32768, 32767, -2, 513], np.int16), np.zeros(5, np.int64), np.zeros(8, np.uint8)
    assert reshape(given, wide, narrow) == 3
    assert wide.tolist() == [-65536, 32758, -11, 504, 0]
    assert narrow.tolist() == [0, 255, 254, 1, 128, 127, 255, 2]


@subroutine
def add(left, right):
    lanes(left, 2)[0] = lanes(left, 2)[0] + lanes(right, 2)[0]


@pytest.mark.parametrize("right", [np.zeros(2, np.int32), np.zeros(4, np.int16)[::2]])
def test_mixed_types_and_strided_arrays_are_refused(right):
    with pytest.raises(TypingError):
        add(np.zeros(2, np.int16), right)
