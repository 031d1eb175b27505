"""An open network with exponential services, by station numbers and apart from its capacities.

Networks with equal `Dynamics` have the same events, so one pass of a kernel serves them all. A capacity matters only
where it limits the servers or the impatient jobs, or where a saturated source keeps it filled.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from psim.markov.events.arrival_clocks import Clock


class Flow(NamedTuple):
    """One way for a job to move. `weight` is a rate if `origin` is `OUTSIDE`, and else a share of the services.

    Without `destinations` the job leaves the network. If it finds no room it stays (`blocks`) or is lost. A `negative`
    job leaves too, and removes one at its destination. With a `clock`, `weight` is the rate of its ticks, and the phase
    of its stream stands in the state at `phase_row`, after the stations. An arrival brings so many `jobs`, one by one.
    """

    origin: int
    weight: float
    destinations: tuple[int, ...] = ()
    shortest: bool = False
    blocks: bool = False
    negative: bool = False
    clock: Clock | None = None
    phase_row: int = 0
    jobs: int = 1

    @property
    def is_loop(self) -> bool:
        """Whether the job always comes straight back, which changes nothing."""
        return self.destinations == (self.origin,) and not self.negative

    @property
    def receivers(self) -> tuple[int, ...]:
        """The stations that it can add a job to."""
        return () if self.negative else self.destinations

    @property
    def mean_weight(self) -> float:
        """Of jobs."""
        return (self.clock.mean_rate if self.clock else self.weight) * self.jobs


class Speed(NamedTuple):
    """How a station loses jobs. Its service rate changes up to `levels` jobs, and no further.

    The rate is `rates[jobs - 1]`, or without `rates`, `rate` for each job. Negative Poisson arrivals come at
    `removal_rate`. An `endless` station has no limit on servers or jobs; its `levels` are more than it ever uses.
    Each job in line abandons at the rate `patience`, and there are never more than `waiters` of them. A station that a
    saturated source refills has always `held` so many jobs.
    """

    levels: int
    rate: float
    rates: tuple[float, ...]
    servers: float
    removal_rate: float
    finite: bool
    endless: bool = False
    patience: float = 0.0
    waiters: int = 0
    held: int = 0

    @property
    def seats(self) -> int:
        """The most jobs in service, unless they share the servers."""
        return 1 if self.rates else self.levels

    @property
    def top_level(self) -> int:
        """No rate changes beyond so many jobs."""
        return max(self.levels, self.seats + self.waiters)

    def abandonments(self) -> list[float]:
        """What the first, second, .. job adds to the rate at which jobs abandon."""
        return [0.0] * self.seats + [self.patience] * self.waiters if self.waiters else []

    def increments(self) -> list[float]:
        """What the first, second, .. job adds to the lowest service rate that any longer queue has."""
        if not self.rates:
            return [self.rate] * self.levels
        floors = list(itertools.accumulate(reversed(self.rates), min))[::-1]
        return [after - before for before, after in zip((0.0, *floors), floors, strict=False)]

    def bands(self) -> list[tuple[int, int, float]]:
        """What the `increments` leave of `rates` that decrease."""
        return bands_of(self.rates) if self.rates else []

    @property
    def final_rate(self) -> float:
        """The service rate of a long queue; if `endless`, that of all its `levels`."""
        return self.rates[-1] if self.rates else self.rate * self.levels

    @property
    def surplus_rate(self) -> float:
        return sum(rate for _, _, rate in self.bands())


class Dynamics(NamedTuple):
    """`phases` counts the phases of each stream that has any. Events keep states in order if it `is_monotone`.

    No event changes a station that is `held`: its services are arrivals to the others, and no flow leads to it. What
    goes on there is in the dynamics as `given`, which is None without such a station.
    """

    speeds: tuple[Speed, ...]
    flows: tuple[Flow, ...]
    phases: tuple[int, ...]
    is_monotone: bool
    given: Dynamics | None = None

    @property
    def lowest(self) -> list[int]:
        """The jobs at each station in the lowest state."""
        return [speed.held for speed in self.speeds]

    @property
    def largest_batch(self) -> int:
        return max(flow.jobs for flow in self.flows)

    @property
    def is_plain(self) -> bool:
        """Whether the vector kernels can walk it."""
        return self.is_monotone and not self.phases


def bands_of(rates: Sequence[float]) -> list[tuple[int, int, float]]:
    """Cut the graph of the rates with 1, 2, .. jobs into horizontal strips, and list those that end.

    A strip is (low, high, rate): that much of the rate with over low and up to high jobs.
    """
    bands = []
    layers: list[tuple[int, float]] = []  # where each began, and the rate below it
    height = 0.0
    for before, rate in enumerate(rates):
        if rate > height:
            layers.append((before, height))
        while rate < height:
            low, below = layers.pop() if layers[-1][1] >= rate else layers[-1]
            bands.append((low, before, height - max(below, rate)))
            height = max(below, rate)
        height = rate
    return bands
