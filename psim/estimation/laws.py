"""Queue-length laws, kept sparse because a capacity can be far larger than any queue seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from psim.kernels.array_types import Floats, Integers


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
    """

    station: Integers
    jobs: Integers
    count: Integers

    @classmethod
    def of_histograms(cls, histograms: Sequence[Integers]) -> Occupancy:
        """From the counts of 0, 1, 2, .. jobs at each station."""
        station, jobs, count = _sparse(histograms)
        return cls(station, jobs, count.astype(np.int64))

    @classmethod
    def of_states(cls, states: NDArray[np.integer]) -> Occupancy:
        """From a (readings, stations) array."""
        pieces = [np.unique(column, return_counts=True) for column in states.T]
        station = np.repeat(np.arange(len(pieces)), [len(jobs) for jobs, _ in pieces])
        jobs, count = (np.concatenate(column).astype(np.int64) for column in zip(*pieces, strict=True))
        return cls(station, jobs, count)

    @classmethod
    def merge(cls, pieces: Sequence[Occupancy]) -> Occupancy:
        if len(pieces) == 1:
            return pieces[0]
        station, jobs, count = (np.concatenate([vars(piece)[key] for piece in pieces]) for key in vars(pieces[0]))
        order = np.lexsort((jobs, station))
        station, jobs = station[order], jobs[order]
        first = np.flatnonzero(np.concatenate([[True], (np.diff(station) != 0) | (np.diff(jobs) != 0)]))
        count = np.add.reduceat(count[order], first)
        return cls(station[first][count != 0], jobs[first][count != 0], count[count != 0])

    def laws(self, stations: tuple[str, ...], replicates: int, confidence: float) -> Laws:
        """The intervals count each replicate as one reading (Clopper-Pearson), so with a window they are generous."""
        probability = self.count / np.bincount(self.station, weights=self.count)[self.station]
        share = np.clip(probability, 0, 1)
        hits, misses, tail = share * replicates, (1 - share) * replicates, (1 - confidence) / 2
        low = np.nan_to_num(special.betaincinv(hits, misses + 1, tail), nan=0.0)
        high = np.nan_to_num(special.betaincinv(hits + 1, misses, 1 - tail), nan=1.0)
        return Laws(
            stations, self.station, self.jobs, probability, np.minimum(low, probability), np.maximum(high, probability)
        )


def _sparse(rows: Sequence[Floats | Integers]) -> tuple[Integers, Integers, NDArray[Any]]:
    lengths = [len(row) for row in rows]
    values = np.concatenate(rows)
    kept = np.flatnonzero(values)
    station = np.repeat(np.arange(len(rows)), lengths)[kept]
    return station, kept - np.cumsum([0, *lengths])[station], values[kept]
