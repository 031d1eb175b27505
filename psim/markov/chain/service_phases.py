"""The phases of the services under way at one station, as a small automaton.

A configuration is a tuple whose meaning depends on the kind of station. Exponential stations need none.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers
from psim.model.distributions import Distribution, MarkovianArrivalProcess
from psim.model.phases import stationary_phases
from psim.model.station import Station

Configuration = tuple[int, ...]
# The next configuration, its rate or probability, and how many servers must be free of blocked jobs for it to happen.
Step = tuple[Configuration, float, int]


@dataclass(frozen=True)
class Table:
    """The steps out of each configuration, as (configurations, widest) arrays padded with weight 0."""

    target: NDArray[np.int32]
    weight: Floats
    servers_needed: NDArray[np.int32]


class Servers(ABC):
    """`most` bounds the jobs that have a phase, and `count` is the number of servers."""

    def __init__(self, law: Distribution, count: int, most: int) -> None:
        matrices = law.as_map()
        assert matrices is not None
        d0, d1 = matrices
        self.count, self.most, self.phases = count, most, len(d0)
        self.renews = not isinstance(law, MarkovianArrivalProcess)
        self.hidden = [_nonzero(row) for row in d0]
        self.ending = [_nonzero(row) for row in d1]
        starting = d1.sum(axis=0) if self.renews else stationary_phases(d0 + d1) @ d1
        self.initial = _nonzero(starting / starting.sum())
        self.ends = [math.fsum(rate for _, rate in row) for row in self.ending]

    @abstractmethod
    def size(self, started: int) -> int:
        """The number of configurations in which this many jobs have a phase."""

    @abstractmethod
    def with_started(self, started: int) -> Iterable[Configuration]: ...

    @abstractmethod
    def changes(self, now: Configuration) -> Iterator[Step]:
        """Rates of phase changes that end no service."""

    @abstractmethod
    def finishes(self, now: Configuration) -> Iterator[Step]:
        """Rates of service ends."""

    @abstractmethod
    def repeats(self, now: Configuration) -> Iterator[Step]:
        """Rates of service ends, after which the same job begins again."""

    @abstractmethod
    def starts(self, now: Configuration) -> Iterator[Step]:
        """Probabilities, as one more job gets a phase."""

    @abstractmethod
    def removals(self, now: Configuration) -> Iterator[Step]:
        """Probabilities, as a negative customer takes a job that has a phase."""

    @cached_property
    def first(self) -> Integers:
        """The configurations with k jobs started are numbered from `first[k]` to `first[k + 1] - 1`."""
        return np.cumsum([0, *(self.size(started) for started in range(self.most + 1))])

    @cached_property
    def configurations(self) -> list[Configuration]:
        return [each for started in range(self.most + 1) for each in self.with_started(started)]

    @cached_property
    def tables(self) -> dict[str, Table]:
        number = {each: place for place, each in enumerate(self.configurations)}
        steps = (self.changes, self.finishes, self.repeats, self.starts, self.removals)
        return {step.__name__: _table(number, step) for step in steps}


class OneProcess(Servers):
    """One server, or a stream of arrivals: (phase,). The next phase is drawn as a time ends, and waits there."""

    def __init__(self, law: Distribution) -> None:
        super().__init__(law, 1, 0)

    def size(self, started: int) -> int:
        return self.phases

    def with_started(self, started: int) -> Iterable[Configuration]:
        return [(phase,) for phase in range(self.phases)]

    def changes(self, now: Configuration) -> Iterator[Step]:
        return (((phase,), rate, 1) for phase, rate in self.hidden[now[0]])

    def finishes(self, now: Configuration) -> Iterator[Step]:
        return (((phase,), rate, 1) for phase, rate in self.ending[now[0]])

    def repeats(self, now: Configuration) -> Iterator[Step]:
        return self.finishes(now)

    def starts(self, now: Configuration) -> Iterator[Step]:
        return iter(())

    def removals(self, now: Configuration) -> Iterator[Step]:
        return (((phase,), share, 0) for phase, share in (self.initial if self.renews else [(now[0], 1.0)]))


class Pool(Servers):
    """Independent phase-type times, served side by side: the number of jobs in each phase."""

    def size(self, started: int) -> int:
        return _count_splits(started, self.phases)

    def with_started(self, started: int) -> Iterable[Configuration]:
        return _splits(started, self.phases)

    def changes(self, now: Configuration) -> Iterator[Step]:
        return ((_shift(now, k, to), jobs * rate, 1) for k, jobs in _held(now) for to, rate in self.hidden[k])

    def finishes(self, now: Configuration) -> Iterator[Step]:
        return ((_shift(now, k, None), jobs * self.ends[k], 1) for k, jobs in _held(now))

    def repeats(self, now: Configuration) -> Iterator[Step]:
        return ((_shift(now, k, to), jobs * rate, 1) for k, jobs in _held(now) for to, rate in self.ending[k])

    def starts(self, now: Configuration) -> Iterator[Step]:
        return ((_shift(now, None, to), share, 0) for to, share in self.initial if sum(now) < self.most)

    def removals(self, now: Configuration) -> Iterator[Step]:
        return ((_shift(now, k, None), jobs / sum(now), 0) for k, jobs in _held(now))


class Stack(Servers):
    """Phase-type times under `lcfs_pr`: the phase of every job, the latest first."""

    def size(self, started: int) -> int:
        return int(self.phases**started)

    def with_started(self, started: int) -> Iterable[Configuration]:
        return itertools.product(range(self.phases), repeat=started)

    def changes(self, now: Configuration) -> Iterator[Step]:
        top = enumerate(now[: self.count])
        return ((_put(now, k, to), rate, k + 1) for k, phase in top for to, rate in self.hidden[phase])

    def finishes(self, now: Configuration) -> Iterator[Step]:
        return ((_put(now, k), self.ends[phase], k + 1) for k, phase in enumerate(now[: self.count]))

    def repeats(self, now: Configuration) -> Iterator[Step]:
        top = enumerate(now[: self.count])
        return ((_put(now, k, to), rate, k + 1) for k, phase in top for to, rate in self.ending[phase])

    def starts(self, now: Configuration) -> Iterator[Step]:
        return (((to, *now), share, 0) for to, share in self.initial if len(now) < self.most)

    def removals(self, now: Configuration) -> Iterator[Step]:
        if now:
            yield now[:-1], 1.0, 0


class Processes(Servers):
    """Servers with a MAP each: the busy ones in each phase, then the idle ones. A job takes an idle one at random."""

    def size(self, started: int) -> int:
        return _count_splits(started, self.phases) * _count_splits(self.count - started, self.phases)

    def with_started(self, started: int) -> Iterable[Configuration]:
        halves = itertools.product(_splits(started, self.phases), _splits(self.count - started, self.phases))
        return (busy + idle for busy, idle in halves)

    def changes(self, now: Configuration) -> Iterator[Step]:
        return self._busy_steps(now, self.hidden, 0)

    def finishes(self, now: Configuration) -> Iterator[Step]:
        return self._busy_steps(now, self.ending, self.phases)

    def repeats(self, now: Configuration) -> Iterator[Step]:
        return self._busy_steps(now, self.ending, 0)

    def starts(self, now: Configuration) -> Iterator[Step]:
        idle = now[self.phases :]
        if self.count - sum(idle) < self.most:
            yield from ((_shift(now, self.phases + k, k), many / sum(idle), 0) for k, many in _held(idle))

    def removals(self, now: Configuration) -> Iterator[Step]:
        busy = now[: self.phases]
        return ((_shift(now, k, self.phases + k), many / sum(busy), 0) for k, many in _held(busy))

    def _busy_steps(self, now: Configuration, rates: list[list[tuple[int, float]]], offset: int) -> Iterator[Step]:
        busy = _held(now[: self.phases])
        return ((_shift(now, k, offset + to), many * rate, 1) for k, many in busy for to, rate in rates[k])


def servers_of(station: Station, job_class: str | None, bound: int, is_struck: bool) -> Servers | None:
    """The automaton of a station that never holds over `bound` jobs, or None if its service has one phase.

    Under `lcfs_pr` negative customers take the oldest job, so there its order matters even if none is preempted.
    """
    law, count = station.service_time(job_class), int(min(station.servers, bound))
    single = OneProcess(law)
    if single.phases == 1:
        return None
    if station.servers == 1 and (bound == 1 or station.discipline == "fcfs"):
        return single
    if not single.renews and station.servers != math.inf:
        return Processes(law, int(station.servers), count)
    if station.discipline == "lcfs_pr" and (count < bound or (is_struck and bound > 1)):
        return Stack(law, count, bound)
    return Pool(law, count, bound if station.discipline == "ps" else count)


def _table(number: dict[Configuration, int], step: Callable[[Configuration], Iterator[Step]]) -> Table:
    rows = [[(number[to], weight, needed) for to, weight, needed in step(now) if weight] for now in number]
    width = max(1, *map(len, rows))
    cells = np.array([row + [(0, 0.0, 0)] * (width - len(row)) for row in rows])
    return Table(cells[..., 0].astype(np.int32), cells[..., 1].copy(), cells[..., 2].astype(np.int32))


def _nonzero(rates: Floats) -> list[tuple[int, float]]:
    return [(phase, float(rates[phase])) for phase in np.flatnonzero(rates > 0).tolist()]


def _held(counts: Configuration) -> Iterator[tuple[int, int]]:
    return ((phase, jobs) for phase, jobs in enumerate(counts) if jobs)


def _count_splits(total: int, parts: int) -> int:
    return math.comb(total + parts - 1, total)


def _splits(total: int, parts: int) -> Iterator[Configuration]:
    """Every way to write `total` as an ordered sum of whole numbers."""
    slots = total + parts - 1
    for bars in itertools.combinations(range(slots), parts - 1):
        yield tuple(right - left - 1 for left, right in itertools.pairwise((-1, *bars, slots)))


def _shift(counts: Configuration, left: int | None, entered: int | None) -> Configuration:
    return tuple(jobs - (phase == left) + (phase == entered) for phase, jobs in enumerate(counts))


def _put(items: Configuration, place: int, *item: int) -> Configuration:
    return (*items[:place], *item, *items[place + 1 :])
