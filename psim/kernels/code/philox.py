"""`psim.kernels.philox` as written code, for one counter or for a vector of them."""

from __future__ import annotations

from psim.kernels.code.values import Value
from psim.kernels.philox import KEY_STEPS, MULTIPLIERS, ROUNDS

_M0, _M1 = MULTIPLIERS


class Philox:
    """The blocks of an index, which has 1 or 4n lanes, whose numbers have the same `high` word.

    What they share is written here, and so stays out of a loop over them. The cheapest way to gather the high halves
    of products swaps the middle two of every four lanes. So words 1 and 3 are kept swapped against words 0 and 2, and
    an even number of rounds restores the order.
    """

    def __init__(self, seed: Value, high: Value, index: Value) -> None:
        (k0, k1), (c2, c3) = (word.spread(index.lanes) for word in words_of(seed)), words_of(index)
        first, second, *self._keys = (
            (k0 + k * KEY_STEPS[0] % 2**32, k1 + k * KEY_STEPS[1] % 2**32) for k in range(ROUNDS)
        )
        c0 = _high_half(c2, _M1) ^ high ^ first[0]
        self._shared = _swapped(c3) ^ first[1], c2 * _M1 ^ second[0], _high_half(c0, _M0) ^ second[1], c0 * _M0

    def block(self, low: Value) -> list[Value]:
        """The four output words."""
        of_first, of_c0, of_c2, c3 = self._shared
        c2 = _high_half(low, _M0) ^ of_first
        c0, c1, c2 = _high_half(c2, _M1) ^ of_c0, c2 * _M1, low * _M0 ^ of_c2
        for k0, k1 in self._keys:
            c0, c1, c2, c3 = _high_half(c2, _M1) ^ (c1 ^ k0), c2 * _M1, _high_half(c0, _M0) ^ (c3 ^ k1), c0 * _M0
        return [c0, _swapped(c1), c2, _swapped(c3)]


def words_of(number: Value) -> tuple[Value, Value]:
    """The low and the high 32 of 64 bits."""
    return number.to(32), (number >> 32).to(32)


def _swapped(word: Value) -> Value:
    return word if word.lanes == 1 else word.pick(four + k for four in range(0, word.lanes, 4) for k in (0, 2, 1, 3))


def _high_half(word: Value, multiplier: int) -> Value:
    if word.lanes == 1:
        return words_of(word.to(64, signed=False) * multiplier)[1]
    pairs, lanes = word.cut(64), word.lanes
    even, odd = (((pairs & 0xFFFFFFFF) * multiplier).cut(32), ((pairs >> 32) * multiplier).cut(32))
    return even.pick((four + k for four in range(0, lanes, 4) for k in (1, 3, lanes + 1, lanes + 3)), odd)
