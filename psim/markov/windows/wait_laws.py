"""The law of a job's wait at a first-come station with exponential service and patience, given what it finds.

A job that is number k in line is offered a server after V, a sum of exponential times of the rates s mu + i theta for
i < k. Without patience V is Erlang. With it, exp(-theta V) has the beta law with the parameters s mu / theta and k. The
job waits for V or for its own patience, whichever is shorter.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from psim.kernels.array_types import Flags, Floats, Integers

_UNDERFLOW = 1e-250
_NEGLIGIBLE = 1e-60


class Line(NamedTuple):
    """`rate` is that of one server, and `patience` the rate at which a job in line abandons.

    `lengths` count the jobs at the station as one gets in, itself included. Tables are [length, time].
    """

    servers: float
    rate: float
    patience: float = 0.0

    def leaving(self, lengths: Integers) -> Floats:
        """The rate at which jobs leave a station that holds so many."""
        busy = np.minimum(lengths, self.servers)
        rates: Floats = self.rate * busy + self.patience * (lengths - busy)
        return rates

    def waits_beyond(self, lengths: Integers, times: Floats) -> Floats:
        table, (waits, places) = np.zeros((len(lengths), len(times))), self._places(lengths)
        if self.patience:
            offered = special.betaincc(places, self._pace, -np.expm1(-self.patience * times))
            table[waits] = offered * np.exp(-self.patience * times)
        elif waits.any():
            table[waits] = special.gammaincc(places, self.servers * self.rate * times)
        return table

    def stays_beyond(self, lengths: Integers, times: Floats) -> Floats:
        """A job that abandons stays for its wait alone."""
        table, (waits, places) = self.waits_beyond(lengths, times), self._places(lengths)
        table[~waits] = np.exp(-self.rate * times)
        if waits.any():
            with np.errstate(all="ignore"):
                table[waits] += self._in_service(places, times)
        return np.minimum(table, 1.0)

    def answers(self, lengths: Integers, time: float) -> tuple[Floats, Floats]:
        """The probabilities that the job starts within the time, and that it does not."""
        (waits, places), hits, misses = self._places(lengths), np.ones(len(lengths)), np.zeros(len(lengths))
        k = places[:, 0]
        if self.patience:
            pace, passed = self._pace, -math.expm1(-self.patience * time)
            hits[waits] = pace * special.betainc(k, pace + 1, passed) / (pace + k)
            misses[waits] = (k + pace * special.betaincc(k, pace + 1, passed)) / (pace + k)
        elif waits.any():
            ended = self.servers * self.rate * time
            hits[waits], misses[waits] = special.gammainc(k, ended), special.gammaincc(k, ended)
        return hits, misses

    @property
    def _pace(self) -> float:
        return self.servers * self.rate / self.patience

    def _places(self, lengths: Integers) -> tuple[Flags, Floats]:
        """Which jobs wait, and as a column their places in line."""
        waits = lengths > self.servers
        return waits, (lengths[waits] - self.servers).astype(float)[:, None]

    def _in_service(self, k: Floats, times: Floats) -> Floats:
        """E[exp(-theta V) exp(-mu (t - V)); V <= t]: a large factor times an incomplete beta or gamma function.

        Where that function underflows, its series converges quickly: `first` (1 + r_0 + r_0 r_1 + ..), with
        r_m = (above + m rise) / (k + 1 + m).
        """
        served = self.rate * times
        if self.patience:
            rise, rest = -np.expm1(-self.patience * times), (self.servers - 1) * self.rate / self.patience + 1
            part, factor = special.betainc(k, rest, rise), special.betaln(rest, k) - special.betaln(self._pace, k)
            first = k * np.log(rise) - rest * self.patience * times - np.log(k) - special.betaln(self._pace, k)
            above = (k + rest) * rise
        else:
            rise, above = 0 * times, (self.servers - 1) * served
            part, factor = special.gammainc(k, above), -k * np.log1p(-1 / self.servers)
            first = k * np.log(self.servers * served) - above - special.gammaln(k + 1)
        found: Floats = np.where(part > _UNDERFLOW, np.exp(factor - served + np.log(part)), np.exp(first - served))
        is_series = (part <= _UNDERFLOW) & (found > _NEGLIGIBLE)
        k, above, rise = (np.broadcast_to(each, found.shape)[is_series] for each in (k, above, rise))
        term = total = found[is_series]
        for m in itertools.count():
            term = term * (above + m * rise) / (k + 1 + m)
            if not (total + term > total).any():
                break
            total = total + term
        found[is_series] = total
        return found
