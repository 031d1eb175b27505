"""The rows of a state of splitting: the queue lengths, and then the phase of each stream that has any."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags, Floats, Integers
from psim.markov.transitions import arrivals_of, steady_from
from psim.model.network import Network

# A change of phase is forced if it has under this share of the rate of its stream's busiest phase.
SELDOM = 2.0**-10


class Stream(NamedTuple):
    """The arrivals with this `number`. Their phase k is renumbered `ranks[k]`, so that higher ones bring more jobs."""

    name: str
    number: int
    ranks: NDArray[np.intp]
    d0: Floats
    d1: Floats

    @property
    def top_rate(self) -> float:
        return float(-self.d0.diagonal().min())

    @property
    def forced(self) -> Flags:
        """The changes of phase that are too seldom for the particles to meet by chance."""
        changes = self.d0 + self.d1
        return (changes > 0) & (changes < SELDOM * self.top_rate)


@functools.lru_cache(maxsize=64)
def streams_of(network: Network) -> tuple[Stream, ...]:
    streams = []
    for each in arrivals_of(network):
        if each.law and (matrices := each.law.as_map()):
            order = np.argsort(matrices[1].sum(axis=1) * (-1 if each.effect == "remove" else 1), kind="stable")
            d0, d1 = (matrix[np.ix_(order, order)] for matrix in matrices)
            streams.append(Stream(each.name, each.number, np.argsort(order), d0, d1))
    return tuple(streams)


def speed_of(network: Network, row: int) -> tuple[float, ...]:
    """The rate at which jobs leave a row, by its value; the last repeats."""
    if row >= len(network.stations):
        return tuple(streams_of(network)[row - len(network.stations)].d1.sum(axis=1).tolist())
    station = network.stations[row]
    return tuple(map(station.total_rate, range(int(steady_from(station, network.population)) + 1)))


def with_phases(network: Network, jobs: NDArray[np.integer], phases: NDArray[np.integer] | None) -> Integers:
    """Whole states, from `jobs[replicate, station]` and `phases[replicate, arrival]`."""
    columns = [jobs]
    for stream in streams_of(network):
        assert phases is not None
        columns.append(stream.ranks[phases[:, stream.number]])
    return np.column_stack(columns).astype(np.int64)
