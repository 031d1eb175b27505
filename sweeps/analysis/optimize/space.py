"""The designs that a search may try. A design is a place on the lattice of each key; place 0 is the cheapest."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sweeps.analysis.search.lattice import Lattice
from sweeps.study.designs import scattered
from sweeps.study.optimize import Optimize

Design = tuple[int, ...]

# A stride is a share of a key's value, or of this much of its range if that is more.
_NEAR_ZERO = 1e-3
_SHARES = 1024


class Space:
    """`are_alike` says whether it makes sense to give all keys one value."""

    def __init__(self, asked: Optimize, whole: Sequence[bool]) -> None:
        self.ranges, self.whole, self.tolerance = asked.ranges, list(whole), asked.tolerance
        self.keys = [each.key for each in self.ranges]
        digits = math.ceil(-math.log10(asked.tolerance)) + 1
        self._lattices = [
            Lattice(each.low, each.high, None if is_whole else digits, downward=each.price < 0)
            for each, is_whole in zip(self.ranges, whole, strict=True)
        ]
        self.sizes = [each.size for each in self._lattices]
        _, lows, highs, prices = zip(*self.ranges, strict=True)
        names, ends = {key.rpartition(".")[2] for key in self.keys}, set(zip(lows, highs, strict=True))
        self.are_alike = len(whole) > 1 == len(set(whole)) and min(prices) > 0 and 1 in (len(names), len(ends))
        self._common = Lattice(min(lows), max(highs), None if all(whole) else digits, downward=False)
        self.diagonal_size = self._common.size if self.are_alike else _SHARES

    def value(self, key: int, place: int) -> float:
        return self._lattices[key][place]

    def values(self, design: Design) -> dict[str, float]:
        return {self.keys[key]: self.value(key, place) for key, place in enumerate(design)}

    def cost(self, design: Design) -> float:
        return rounded(math.fsum(self.ranges[key].price * self.value(key, place) for key, place in enumerate(design)))

    def nearest(self, key: int, value: float) -> int:
        sign, size = -1 if self.ranges[key].price < 0 else 1, self.sizes[key]
        above = bisect.bisect_left(range(size), sign * value, key=lambda place: sign * self.value(key, place))
        return min(max(above - 1, 0), min(above, size - 1), key=lambda place: abs(self.value(key, place) - value))

    def at_shares(self, shares: Sequence[float]) -> Design:
        """The design that lies so far along each range, from its cheap end."""
        ends = ((self.value(key, 0), self.value(key, size - 1)) for key, size in enumerate(self.sizes))
        return tuple(self.nearest(key, low + shares[key] * (high - low)) for key, (low, high) in enumerate(ends))

    def scattered(self) -> list[Design]:
        return [self.at_shares(shares) for shares in scattered(len(self.keys))]

    def diagonal(self, position: int) -> Design:
        """Equal values if the keys are alike, and otherwise equal shares of their ranges."""
        if self.are_alike:
            return tuple(self.nearest(key, self._common[position]) for key in range(len(self.keys)))
        return self.at_shares([position / (_SHARES - 1)] * len(self.keys))

    def scaled(self, design: Design, factor: float) -> Design:
        """The same proportions, with `factor` times as much beyond the cheap end of each range."""
        ends = ((self.value(key, 0), self.value(key, place)) for key, place in enumerate(design))
        return tuple(self.nearest(key, low + factor * (own - low)) for key, (low, own) in enumerate(ends))

    def stride(self, design: Design, key: int, side: int, radius: float = 0.0) -> int:
        """The place at a share `radius` of the key's value, to one side. At least a step: 1, or the tolerance."""
        _, low, high, price = self.ranges[key]
        value, share = self.value(key, design[key]), max(radius, 0 if self.whole[key] else self.tolerance)
        length = share * max(value, _NEAR_ZERO * (high - low))
        place = self.nearest(key, value + side * (-1 if price < 0 else 1) * length)
        return min(max(design[key] + side * max(abs(place - design[key]), 1), 0), self.sizes[key] - 1)

    def star(self, design: Design, radius: float = 0.0) -> Iterator[Design]:
        """The designs that are a stride away in one key."""
        for key in range(len(design)):
            places = (self.stride(design, key, side, radius) for side in (-1, 1))
            yield from (with_place(design, key, place) for place in places if place != design[key])

    def all_within(self, cost: float, most: int) -> tuple[NDArray[np.int64], NDArray[np.float64]] | None:
        """Every design up to this cost, and its own. None if there are over `most`, or values between the places."""
        if not all(self.whole):
            return None
        designs, costs = np.zeros((1, 0), dtype=np.int64), np.array([self.cost((0,) * len(self.keys))])
        room = cost + 1e-12 * max(abs(cost), abs(costs[0]))
        for each, size in zip(self.ranges, self.sizes, strict=True):
            affordable = (
                np.floor((room - costs) / abs(each.price)) + 1 if each.price else np.where(costs > room, 0, size)
            )
            counts = np.clip(affordable, 0, size).astype(np.int64)
            if counts.sum() > most:
                return None
            places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            designs = np.column_stack([np.repeat(designs, counts, axis=0), places])
            costs = np.repeat(costs, counts) + abs(each.price) * places
        return designs, costs


def with_place(design: Design, key: int, place: int) -> Design:
    return (*design[:key], place, *design[key + 1 :])


def combined(centre: Design, first: Design, second: Design) -> Design:
    """Both moves from the centre at once."""
    return tuple(one + other - own for own, one, other in zip(centre, first, second, strict=True))


def part_way(centre: Design, other: Design, share: float) -> Design:
    """A share of all steps up, and of all steps down. What rounding takes from one key goes to the next."""
    moves = np.subtract(other, centre)
    up, down = (np.diff(np.rint(share * np.maximum(side * moves, 0).cumsum()), prepend=0) for side in (1, -1))
    return tuple((centre + up - down).astype(int).tolist())


def rounded(value: float, digits: int = 13) -> float:
    return float(f"{value:.{digits}g}")
