"""A station whose jobs are all alike and whose servers are too, so that a few counts are its state."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from psim.coupled.code.program import Program
from psim.coupled.events import Clock
from psim.coupled.phases import Phases, health_phases
from psim.coupled.sites import Site
from psim.coupled.step.ticks import Tick, Timer
from psim.kernels.code.values import Value, Variable


class Free(NamedTuple):
    """A row that may start with any value below `values`; with `job_at`, only if that station starts with a job."""

    row: Variable
    values: int
    job_at: int | None = None


class Mark(NamedTuple):
    """Rows whose sum tells what some `stations` will do next. It has so many `values`, and moves at most at `pace`."""

    rows: list[Variable]
    values: float
    pace: float
    stations: tuple[int, ...]


class Queue:
    """Methods act in the lanes of their mask.

    `unstarted` is kept only where patience needs it and the other counts do not tell it.
    """

    phases: Phases | None = None

    def __init__(self, code: Program, site: Site) -> None:
        self.code, self.site, self.breakdowns = code, site, site.station.breakdowns
        self.jobs = code.row()
        self.servers = code.number(1) if site.station.servers == 1 else code.constant(site.station.servers)
        self.blocked: Value = code.row() if site.blocking else code.zero
        remembers = site.is_impatient and (self.breakdowns or not site.in_turn) and site.form != "stack"
        self._unstarted = code.row() if remembers else None
        self.free_rows: list[Free] = []
        self._health = code.row() if self.breakdowns and site.form != "crew" else None
        if self.breakdowns and self._health is not None:
            aging = site.has_aging_servers
            states = health_phases(self.breakdowns)[0].size if aging else int(site.station.servers) + 1
            self.free_rows.append(Free(self._health, states))

    def marks(self) -> list[Mark]:
        """The health of its servers, and its phases."""
        return self._health_marks([] if self._health is None else [self._health])

    def _health_marks(self, rows: list[Variable]) -> list[Mark]:
        return (
            self._marks(rows, health_phases(self.breakdowns)[0], self.site.station.servers) if self.breakdowns else []
        )

    def _marks(self, rows: list[Variable], phases: Phases | None, servers: float) -> list[Mark]:
        """One for the sum of the phases of so many servers, if any rows hold them."""
        if not (rows and phases):
            return []
        return [Mark(rows, (phases.size - 1) * servers + 1, phases.pace * servers, (self.site.number,))]

    def unblocked(self) -> Value:
        return self.jobs - self.blocked

    def down(self) -> Value:
        if self.breakdowns is None or self._health is None:
            return self.code.zero
        if self.site.has_aging_servers:
            return (self._health >= health_phases(self.breakdowns)[1]).to(self.code.bits)
        return self._health.now()

    def open(self) -> Value:
        """The servers that are up and not blocked."""
        return (self.servers - self.blocked - self.down()).at_least(0)

    def working(self) -> Value:
        return self.unblocked().at_most(self.open())

    def waiting(self) -> Value:
        if self.site.station.discipline == "ps":
            return (self.open() > 0).choose(0, self.unblocked())
        return self.unblocked() - self.working()

    def unstarted(self) -> Value:
        return self.waiting() if self._unstarted is None else self._unstarted.now()

    def is_crowded(self) -> Value:
        """Whether a job that came now could not start."""
        return self.unblocked() >= self.open() if self.site.in_turn else self.open() == 0

    def is_at_work(self, slot: Value) -> Value:
        if self.site.station.servers == 1:
            return (self.jobs != 0) & ((self.blocked | self.down()) == 0)
        return slot < self.working()

    def service_clock(self, slots: int, ways: tuple[float, ...]) -> Clock:
        """With `rates`, each slot is the step from one of them to the next higher."""
        if rates := self.site.station.rates:
            return Clock(tuple(b - a for a, b in itertools.pairwise(sorted({0, *rates}))), None, ways)
        rate = 1.0 if self.phases else 1 / self.site.law.mean_time
        return Clock((rate,) * slots, self.phases, ways, slots < self.site.servers and self.site.form != "crew")

    def serves(self, lanes: Value, slot: Value) -> tuple[Value, Value]:
        """The lanes in which this slot of the service clock is in use, and its phase."""
        lanes = lanes & self.is_at_work(slot)
        if rates := self.site.station.rates:
            levels = {rate: level for level, rate in enumerate(sorted({0, *rates}))}
            table = [0, *map(levels.__getitem__, rates)]
            lanes = lanes & (slot < self.code.look_up(table, self.jobs.at_most(min(len(rates), self.code.largest))))
        return lanes, self.code.zero

    def progress(self, tick: Tick) -> None:
        """Change the phase that `serves` gave. After an end, it is that of a repeated service."""

    def vacate(self, mask: Value, tick: Tick) -> None:
        """The job whose service has ended is served no more."""

    def leave(self, mask: Value, tick: Tick) -> None:
        self.vacate(mask, tick)
        self.jobs.subtract(mask)

    def block(self, mask: Value, tick: Tick) -> None:
        assert isinstance(self.blocked, Variable)
        self.vacate(mask, tick)
        self.blocked.add(mask)

    def unblock(self, mask: Value, slot: Value) -> None:
        """The blocked job of this slot leaves."""
        assert isinstance(self.blocked, Variable)
        self.blocked.subtract(mask)
        self.jobs.subtract(mask)

    def enter(self, mask: Value) -> None:
        self.jobs.add(mask)
        if self._unstarted is not None:
            self._unstarted.add(mask)

    def start(self) -> None:
        """Give the open servers their jobs."""
        if self._unstarted is not None:
            self._unstarted.set(self._unstarted.at_most(self.waiting()))

    def abandon(self, mask: Value, slot: Value) -> None:
        self.jobs.subtract(mask)
        if self._unstarted is not None:
            self._unstarted.subtract(mask)

    def discard(self, mask: Value) -> None:
        """A negative customer takes a job that is not blocked. There is one."""
        self.remove(mask, self.victim(mask) if self._unstarted is not None else self.code.zero)

    def victim(self, mask: Value) -> Value:
        """The last waiting job, or else one in service at random. Those in service come first, and new ones last."""
        at_random = mask if self.site.station.discipline == "ps" else mask & (self.waiting() == 0)
        return at_random.choose(self.code.uniform(at_random, self.unblocked()), self.unblocked() - 1)

    def remove(self, mask: Value, job: Value) -> None:
        if self._unstarted is not None:
            self._unstarted.subtract(mask & (job >= self.unblocked() - self._unstarted))
        self.jobs.subtract(mask)

    def breakdown_timers(self) -> Iterator[Timer]:
        if self.breakdowns is None or self._health is None:
            return
        health, always, zero = self._health, self.breakdowns.when == "always", self.code.zero

        def timer(clock: Clock, runs: Callable[[Value], Value], act: Callable[[Tick], None]) -> Timer:
            return Timer(clock, lambda lanes, slot: (lanes & runs(slot), health.now() if clock.phases else zero), act)

        if self.site.has_aging_servers:
            yield timer(
                Clock((1.0,), health_phases(self.breakdowns)[0]),
                lambda slot: (self.down() > 0) | self.is_at_work(slot) | int(always),
                lambda tick: health.set(tick.next, tick.fired),
            )
            return
        servers = int(self.site.station.servers)
        yield timer(
            Clock((1 / self.breakdowns.up.mean_time,) * servers),
            (lambda slot: slot >= health) if always else self.is_at_work,
            lambda tick: health.add(tick.fired),
        )
        yield timer(
            Clock((1 / self.breakdowns.down.mean_time,) * servers),
            lambda slot: slot < health,
            lambda tick: health.subtract(tick.fired),
        )
