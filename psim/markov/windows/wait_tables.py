"""Rates of the jobs that wait or stay beyond some times, as functions of their station's queue length.

Jobs take a queue from n to n + 1 exactly as often as from n + 1 to n. So those that get in and find n others, whether
they come in bursts, in batches, along routes or from a saturated source, have the rate at which jobs leave a queue of
n + 1. Weighted by that rate, the readings of a window give the law that arriving jobs see.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psim import interrupt
from psim.kernels.array_types import Floats, Integers
from psim.markov.windows.wait_laws import Line
from psim.metrics.quantities import Quantity

TIMES = 96  # of a percentile

_FINEST, _WIDEST = 4e-3, 10.0  # of the logarithm of a time over the guess
_BLOCK, _MOST_ROWS = 64, 4096
_NEGLIGIBLE = 1e-60  # the squares of far smaller shares would underflow


class Table(NamedTuple):
    """For `waits` or `stays`, the columns are all jobs and then those beyond each of the `times_around(time)`.

    For `answers` the one column is the jobs that start within the `time`, or those that do not if it `counts_misses`.
    """

    line: Line
    quantity: Quantity
    time: float
    counts_misses: bool = False

    @property
    def width(self) -> int:
        return 1 if self.quantity == "answers" else 1 + TIMES

    def rows(self, lengths: Integers) -> Floats:
        """In units of one server's rate."""
        interrupt.checkpoint()
        if self.quantity == "answers":
            shares = self.line.answers(lengths, self.time)[self.counts_misses][:, None]
        else:
            beyond = _beyond(self.line, self.quantity, lengths, times_around(self.time))
            shares = np.column_stack([np.ones(len(lengths)), beyond])
        rates: Floats = shares * (shares > _NEGLIGIBLE) * (self.line.leaving(lengths) / self.line.rate)[:, None]
        return rates

    def add(self, owners: Integers, lengths: Integers, shares: Floats, totals: Floats) -> None:
        """Add `shares[row]` times the row of each of `lengths[row]` to `totals[owners[row]]`."""
        from psim.markov.windows.summing_kernels import add_rows

        for own, table, places in self._pieces(lengths):
            add_rows(table, places, owners[own], shares[own], totals)

    def _pieces(self, lengths: Integers) -> Iterator[tuple[slice, Floats, Integers]]:
        """Some rows of the readings, a table, and their places in it. Scattered lengths get a table of their own."""
        first, last = int(lengths.min()) // _BLOCK, int(lengths.max()) // _BLOCK
        if (last - first) * _BLOCK < _MOST_ROWS:
            table = np.concatenate([_block(self, number) for number in range(first, last + 1)])
            yield slice(None), table, lengths - first * _BLOCK
            return
        step = max(1, _MOST_ROWS // lengths.shape[1])
        for own in (slice(row, row + step) for row in range(0, len(lengths), step)):
            distinct, places = np.unique(lengths[own], return_inverse=True)
            yield own, self.rows(distinct), places.reshape(-1, lengths.shape[1])


def times_around(guess: float) -> Floats:
    """0, and times whose gaps are a fifth of their distance from the guess, and near it under 0.1% of the guess."""
    reach = math.asinh(_WIDEST / _FINEST)
    return np.append(0.0, guess * np.exp(_FINEST * np.sinh(np.linspace(-reach, reach, TIMES - 1))))


def guess_percentile(line: Line, quantity: Quantity, tail: float, lengths: Integers, counts: Floats) -> float:
    """From the `counts` of readings with these lengths. Where it seems to be 0, a short time of the right order."""
    weights = counts * line.leaving(lengths)

    def beyond(time: float) -> float:
        return math.fsum(weights * _beyond(line, quantity, lengths, np.array([time]))[:, 0])

    wanted, guess = min(tail * math.fsum(weights), 0.9 * beyond(0.0)), 1 / line.rate
    for step in 16 * 0.5 ** np.arange(16 if wanted else 0):
        guess *= math.exp(step if beyond(guess) > wanted else -step)
    return guess if wanted or quantity == "stays" else guess / line.servers


def _beyond(line: Line, quantity: Quantity, lengths: Integers, times: Floats) -> Floats:
    return (line.waits_beyond if quantity == "waits" else line.stays_beyond)(lengths, times)


@functools.lru_cache(maxsize=1024)
def _block(table: Table, number: int) -> Floats:
    return table.rows(np.arange(number * _BLOCK, (number + 1) * _BLOCK))
