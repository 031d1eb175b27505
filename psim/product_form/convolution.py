"""Normalizing constants of closed chains, by convolution (Buzen; Reiser and Kobayashi for several chains).

An array over the lattice of population vectors holds the logarithms of the coefficients of a polynomial in z_1, z_2, ..
A station with demands D multiplies it by the sum over m of E(m) T^m, where T = D_1 z_1 + D_2 z_2 + .. No term is
negative, and logarithms neither overflow nor underflow, so large populations and many servers lose no accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, xlogy

from psim.interrupt import checkpoint
from psim.kernels.array_types import Floats


@dataclass(frozen=True)
class Factor:
    """A station: log E(m) for every m that fits. From m = `steady` on, E(m + 1) = `ratio` E(m); None for a delay."""

    demands: Floats
    log_weights: Floats
    steady: int | None
    ratio: float = 1.0


class Lattice:
    """The population vectors from 0 up to `populations`."""

    def __init__(self, populations: Sequence[int]) -> None:
        self.populations = tuple(populations)
        self.shape = tuple(jobs + 1 for jobs in populations)
        self.counts: tuple[NDArray[np.int64], ...] = np.indices(self.shape, sparse=True)
        self.total = sum(self.counts, np.zeros(self.shape, dtype=np.int64))
        self._longest = self.shape.index(max(self.shape)) if self.shape else 0

    def delay(self, demands: Floats) -> Floats:
        """exp(T): the product of D_c^m_c / m_c!."""
        logs = np.zeros(self.shape)
        for jobs, demand in zip(self.counts, demands, strict=True):
            logs += xlogy(jobs, demand) - gammaln(jobs + 1)
        return logs

    def alone(self, factor: Factor) -> Floats:
        """The polynomial of one station."""
        by_total = factor.log_weights + gammaln(np.arange(len(factor.log_weights)) + 1)
        logs: Floats = self.delay(factor.demands) + by_total[self.total]
        return logs

    def times(self, logs: Floats, factor: Factor) -> Floats:
        """Multiply by a station that is no delay: Horner's rule on its first weights, after its geometric tail."""
        assert factor.steady is not None
        product: Floats = self._geometric(logs, factor.demands * factor.ratio) + factor.log_weights[factor.steady]
        for weight in factor.log_weights[: factor.steady][::-1]:
            product = self.shifted(product, factor.demands, logs + weight)
        return product

    def shifted(self, logs: Floats, demands: Floats, into: Floats) -> Floats:
        """Add T times `logs` to `into`."""
        checkpoint()
        for chain in np.flatnonzero(demands).tolist():
            source, target = np.swapaxes(logs, 0, chain)[:-1], np.swapaxes(into, 0, chain)[1:]
            np.logaddexp(target, source + math.log(demands[chain]), out=target)
        return into

    def complements(self, factors: Mapping[int, Factor]) -> Iterator[tuple[int, Floats]]:
        """For each station, the product of all the others up to a constant; M log M multiplications by halving."""
        delays = {i: factor.demands for i, factor in factors.items() if factor.steady is None}
        queues = [i for i in factors if i not in delays]
        nothing = np.zeros(len(self.shape))

        def with_all(logs: Floats, stations: list[int]) -> Floats:
            for i in stations:
                logs = self.times(logs, factors[i])
            return logs

        def halves(logs: Floats, stations: list[int]) -> Iterator[tuple[int, Floats]]:
            if len(stations) <= 1:
                yield from ((i, logs) for i in stations)
                return
            left, right = stations[: len(stations) // 2], stations[len(stations) // 2 :]
            yield from halves(with_all(logs, right), left)
            yield from halves(with_all(logs, left), right)

        yield from halves(self.delay(sum(delays.values(), nothing)), queues)
        for i in delays:
            yield i, with_all(self.delay(sum((each for j, each in delays.items() if j != i), nothing)), queues)

    def product(self, factors: Sequence[Factor]) -> Floats:
        """log G for every population vector."""
        delays = [factor for factor in factors if factor.steady is None]
        logs = self.delay(sum((factor.demands for factor in delays), np.zeros(len(self.shape))))
        logs += sum(factor.log_weights[0] for factor in delays)
        for factor in factors:
            logs = logs if factor.steady is None else self.times(logs, factor)
        return logs

    def _geometric(self, logs: Floats, demands: Floats) -> Floats:
        """Divide by 1 - T. Along the longest chain that is a running sum; the others go by their total."""
        checkpoint()
        along = self._longest
        moved = np.moveaxis(logs, along, -1)
        rows = moved.reshape(-1, self.shape[along]).copy()
        across = np.delete(demands, along)
        ramp = np.arange(self.shape[along]) * math.log(demands[along] or 1)
        for level, earlier in self._levels:
            for demand, (members, before) in zip(across, earlier, strict=True):
                if demand:
                    rows[members] = np.logaddexp(rows[members], rows[before] + math.log(demand))
            if demands[along]:
                rows[level] = np.logaddexp.accumulate(rows[level] - ramp, axis=1) + ramp
        return np.moveaxis(rows.reshape(moved.shape), -1, along)

    @cached_property
    def _levels(self) -> list[Level]:
        return levels(self.shape[: self._longest] + self.shape[self._longest + 1 :])


Points = NDArray[np.intp]
Level = tuple[Points, list[tuple[Points, Points]]]


def levels(shape: tuple[int, ...]) -> list[Level]:
    """The flat points of a lattice by their total; with each, for every axis, those above 0 and their predecessors."""
    counts = np.indices(shape).reshape(len(shape), math.prod(shape))
    totals = counts.sum(axis=0)
    found = []
    for level in np.split(np.argsort(totals, kind="stable"), np.cumsum(np.bincount(totals))[:-1]):
        members = [level[along[level] > 0] for along in counts]
        found.append((level, [(each, each - math.prod(shape[axis + 1 :])) for axis, each in enumerate(members)]))
    return found
