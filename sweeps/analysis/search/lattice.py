"""The values that a dimensioning search may try."""

from __future__ import annotations

import math
from decimal import Decimal


class Lattice:
    """Whole numbers, or decimals of a few significant digits, from `low` to `high`; or downward from `high`.

    A finite set lets the search state one confidence for all that it might look at.
    """

    def __init__(self, low: float, high: float, digits: int | None, downward: bool) -> None:
        self._low, self._high, self._digits, self._downward = low, high, digits, downward
        if digits is None:
            self._first, self.size = math.ceil(low), math.floor(high) - math.ceil(low) + 1
        else:
            self._first = self._rank(low or high * 1e-6)
            last = self._rank(high)
            self.size = last - self._first + 1 + (self._decimal(last) < high)

    def __getitem__(self, place: int) -> float:
        if self._downward:
            place = self.size - 1 - place
        if self._digits is None:
            return self._first + place
        return self._low if place == 0 else min(self._decimal(self._first + place), self._high)

    def _rank(self, value: float) -> int:
        """The position of the largest decimal that is not above the value, among all with so many digits."""
        assert self._digits is not None
        exact, least = Decimal(repr(value)), 10 ** (self._digits - 1)
        return int(exact.adjusted() * 9 * least + int(exact.scaleb(self._digits - 1 - exact.adjusted())) - least)

    def _decimal(self, rank: int) -> float:
        assert self._digits is not None
        least = 10 ** (self._digits - 1)
        exponent, step = divmod(rank, 9 * least)
        return float(f"{least + step}e{exponent - self._digits + 1}")
