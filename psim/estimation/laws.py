"""Queue-length laws, kept sparse because a capacity can be far larger than any queue seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from psim.estimation.intervals import means
from psim.estimation.layout import Layout
from psim.estimation.sums import Sums
from psim.kernels.array_types import Floats, Integers

SPREAD_ROWS = 5
MET, HIGH, LOW, SMALLEST, LARGEST = range(SPREAD_ROWS)
LOW_BITS = 32


@dataclass(frozen=True)
class Laws:
    """Row r says that `stations[station[r]]` holds `jobs[r]` jobs with `probability[r]`, within [low[r], high[r]]."""

    stations: tuple[str, ...]
    station: Integers
    jobs: Integers
    probability: Floats
    low: Floats
    high: Floats

    @classmethod
    def exact(cls, laws: dict[str, Floats]) -> Laws:
        """From the probabilities of 0, 1, 2, .. jobs at each station."""
        station, jobs, probability = _sparse(list(laws.values()))
        return cls(tuple(laws), station, jobs, probability, probability, probability)


@dataclass(frozen=True)
class Occupancy:
    """Row r says that station number `station[r]` was seen `count[r]` times with `jobs[r]` jobs.

    Every replicate must add the same total to a station. Whole numbers merge exactly. A count may be negative.

    `spread[:, r]` is about the replicates whose own count is not 0: how many have `MET` the length, the sum of their
    squared counts in a `HIGH` and a `LOW` part, and their `SMALLEST` and `LARGEST` count. Older stored work has none.
    """

    station: Integers
    jobs: Integers
    count: Integers
    spread: Integers | None = None

    @classmethod
    def of_replicate(cls, station: Integers, jobs: Integers, count: Integers) -> Occupancy:
        return cls(station, jobs, count, np.array([np.ones_like(count), *square(count), count, count]))

    @classmethod
    def merge(cls, pieces: Sequence[Occupancy]) -> Occupancy:
        """In the order of stations and lengths. It has a spread if every piece has one."""
        station, jobs, count = np.concatenate([[each.station, each.jobs, each.count] for each in pieces], axis=1)
        order = np.lexsort((jobs, station))
        station, jobs = station[order], jobs[order]
        first = np.flatnonzero(np.concatenate([[True], (np.diff(station) != 0) | (np.diff(jobs) != 0)]))
        merged = station[first], jobs[first], np.add.reduceat(count[order], first)
        spreads = [each.spread for each in pieces if each.spread is not None]
        if len(spreads) < len(pieces):
            return cls(*merged)
        rows = zip((np.add, np.add, np.add, np.minimum, np.maximum), np.concatenate(spreads, axis=1), strict=True)
        spread = np.array([join.reduceat(row[order], first) for join, row in rows])
        spread[HIGH] += spread[LOW] >> LOW_BITS
        spread[LOW] &= (1 << LOW_BITS) - 1
        return cls(*merged, spread)

    def of_stations(self, first: int, stop: int) -> Occupancy:
        """Those from `first` to `stop - 1`, numbered from 0."""
        rows = slice(*np.searchsorted(self.station, [first, stop]))
        spread = None if self.spread is None else self.spread[:, rows]
        return Occupancy(self.station[rows] - first, self.jobs[rows], self.count[rows], spread)

    def laws(self, stations: tuple[str, ...], replicates: int, confidence: float) -> Laws:
        """A length's interval is that of a mean: of the share of its readings that each replicate spent there.

        Without a spread, a replicate counts as one reading. That is right with no window, and generous with one.
        """
        kept = self.count != 0
        station, count = self.station[kept], self.count[kept]
        totals = np.bincount(station, weights=count)[station]
        probability = count / totals
        if self.spread is None or (totals[0] == replicates and np.all(self.spread[[SMALLEST, LARGEST]] == 1)):
            low, high = _clopper_pearson(np.clip(probability, 0, 1), replicates, confidence)
        else:
            low, high = _from_spread(count, self.spread[:, kept], totals / replicates, replicates, confidence)
        ends = np.minimum(low, probability), np.maximum(high, probability)
        return Laws(stations, station, self.jobs[kept], probability, *ends)


def square(count: Any) -> tuple[Any, Any]:
    """The high and the low part of the square of a count below 2**45, without overflow."""
    upper, lower = count >> LOW_BITS // 2, count & (1 << LOW_BITS // 2) - 1
    rest = (upper * lower << LOW_BITS // 2 + 1) + lower * lower
    return upper * upper + (rest >> LOW_BITS), rest & (1 << LOW_BITS) - 1


def _from_spread(count: Integers, spread: Integers, readings: Floats, replicates: int, confidence: float) -> Floats:
    """The variance is taken in whole numbers, since a probability near 1 would lose it to rounding."""
    squares = (spread[HIGH].astype(object) << LOW_BITS) + spread[LOW].astype(object)
    variance = (replicates * squares - count.astype(object) ** 2).astype(float) / (replicates * readings) ** 2
    is_missed = spread[MET] < replicates
    smallest = np.where(is_missed, np.minimum(spread[SMALLEST], 0), spread[SMALLEST]) / readings
    largest = np.where(is_missed, np.maximum(spread[LARGEST], 0), spread[LARGEST]) / readings
    mean, shares = count / (replicates * readings), Layout(np.zeros(len(count)), np.ones(len(count)), ())
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return means(Sums(replicates, np.empty(0), smallest, largest), shares, mean, variance, confidence)[2:4]


def _clopper_pearson(share: Floats, replicates: int, confidence: float) -> Floats:
    hits, misses, tail = share * replicates, (1 - share) * replicates, (1 - confidence) / 2
    low = np.nan_to_num(special.betaincinv(hits, misses + 1, tail), nan=0.0)
    return np.array([low, np.nan_to_num(special.betaincinv(hits + 1, misses, 1 - tail), nan=1.0)])


def _sparse(rows: Sequence[Floats]) -> tuple[Integers, Integers, Floats]:
    lengths = [len(row) for row in rows]
    values = np.concatenate(rows)
    kept = np.flatnonzero(values)
    station = np.repeat(np.arange(len(rows)), lengths)[kept]
    return station, kept - np.cumsum([0, *lengths])[station], values[kept]
