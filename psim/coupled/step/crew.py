"""A station whose servers differ: each has its own task, health, and phase of a MAP."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from psim.coupled.code.program import Program
from psim.coupled.events import Clock
from psim.coupled.phases import health_phases, job_phases, process_phases
from psim.coupled.sites import Site
from psim.coupled.step.lists import Rows, count, nth, pick
from psim.coupled.step.queue import Free, Mark, Queue
from psim.coupled.step.ticks import Tick, Timer
from psim.kernels.code.values import Value

_IDLE, _WORKING, _BLOCKED = range(3)
_INTERRUPTED = -1


class Crew(Queue):
    """A slot is a server. A phase-type time moves with its job, so the jobs that have started are then listed too.

    That list is in the order of arrival, and `_seats` holds 1 more than each job's server, or `_INTERRUPTED`.
    """

    def __init__(self, code: Program, site: Site) -> None:
        super().__init__(code, site)
        self._size = size = int(site.station.servers)
        listed = site.has_phases and not site.is_process
        self._tasks, self._healths = Rows(code, size), Rows(code, size * bool(self.breakdowns))
        self._processes = Rows(code, size * site.is_process)
        self._seats, self._phases = Rows(code, size * listed), Rows(code, size * listed)
        if site.has_phases:
            self.phases = job_phases(site.law) if listed else process_phases(site.law)
            self.free_rows += [Free(row, self.phases.size) for row in self._processes.items]
        if self.breakdowns:
            self._aging, self._first_down = health_phases(self.breakdowns)
            self.free_rows += [Free(row, self._aging.size) for row in self._healths.items]

    def marks(self) -> list[Mark]:
        phases = self._processes.items + self._phases.items
        return self._health_marks(self._healths.items) + self._marks(phases, self.phases, self._size)

    def down(self) -> Value:
        return count(self.code, [~each for each in self._up()])

    def open(self) -> Value:
        return count(
            self.code, [up & (task != _BLOCKED) for up, task in zip(self._up(), self._tasks.items, strict=True)]
        )

    def is_at_work(self, slot: Value) -> Value:
        return self._tasks.get(slot) == _WORKING

    def service_clock(self, slots: int, ways: tuple[float, ...]) -> Clock:
        return super().service_clock(self._size, ways)

    def serves(self, lanes: Value, slot: Value) -> tuple[Value, Value]:
        return lanes & self.is_at_work(slot), self._processes.get(slot) + self._phases.get(self._job_of(slot))

    def progress(self, tick: Tick) -> None:
        self._processes.put(tick.fired, tick.slot, tick.next)
        self._phases.put(tick.fired, self._job_of(tick.slot), tick.next)

    def vacate(self, mask: Value, tick: Tick) -> None:
        self._tasks.put(mask, tick.slot, _IDLE)
        self._unlist(mask, self._job_of(tick.slot))

    def block(self, mask: Value, tick: Tick) -> None:
        super().block(mask, tick)
        self._tasks.put(mask, tick.slot, _BLOCKED)

    def unblock(self, mask: Value, slot: Value) -> None:
        super().unblock(mask, slot)
        self._tasks.put(mask, slot, _IDLE)

    def start(self) -> None:
        code = self.code
        with code.repeat() as again:
            idle = [up & (task == _IDLE) for up, task in zip(self._up(), self._tasks.items, strict=True)]
            short = self.working() - count(code, self._at_work())
            is_random = self.site.is_process or self.site.has_aging_servers
            server = self._any_of(short > 0, idle) if is_random else nth(code, idle, code.zero)
            self._tasks.put(short > 0, server, _WORKING)
            self._seats.put(short > 0, nth(code, [seat <= 0 for seat in self._seats.items], code.zero), server + 1)
            again.append(short > 1)
        super().start()

    def discard(self, mask: Value) -> None:
        aborted = mask & (self.unblocked() == self.working())
        listed = count(self.code, [seat != 0 for seat in self._seats.items])
        interrupted = [seat == _INTERRUPTED for seat in self._seats.items]
        last = nth(self.code, interrupted, count(self.code, interrupted) - 1)
        server = self._any_of(aborted, self._at_work())
        self._tasks.put(aborted, server, _IDLE)
        self._unlist(mask & (self.unblocked() == listed), aborted.choose(self._job_of(server), last))
        super().discard(mask)

    def breakdown_timers(self) -> Iterator[Timer]:
        if self.breakdowns is None:
            return
        always = self.breakdowns.when == "always"

        def runs(lanes: Value, slot: Value) -> tuple[Value, Value]:
            health = self._healths.get(slot)
            return lanes & ((health >= self._first_down) | self.is_at_work(slot) | int(always)), health

        def age(tick: Tick) -> None:
            interrupts = tick.fired & (tick.next >= self._first_down) & self.is_at_work(tick.slot)
            self._healths.put(tick.fired, tick.slot, tick.next)
            self._tasks.put(interrupts, tick.slot, _IDLE)
            self._seats.put(interrupts, self._job_of(tick.slot), _INTERRUPTED)

        yield Timer(Clock((1.0,) * self._size, self._aging), runs, age)

    def _up(self) -> list[Value]:
        return [each < self._first_down for each in self._healths.items] or [~self.code.never] * self._size

    def _at_work(self) -> list[Value]:
        return [task == _WORKING for task in self._tasks.items]

    def _job_of(self, server: Value) -> Value:
        return nth(self.code, [seat == server + 1 for seat in self._seats.items], self.code.zero)

    def _unlist(self, mask: Value, place: Value) -> None:
        self._seats.remove(mask, place)
        self._phases.remove(mask, place)

    def _any_of(self, mask: Value, candidates: Sequence[Value]) -> Value:
        """A server at random. Drawing until one fits lets two copies agree even if their candidates differ a little."""
        code = self.code
        server, pending = (
            code.variable(nth(code, candidates, code.zero)),
            code.variable(mask & (count(code, candidates) > 1)),
        )
        with code.if_any(pending), code.repeat() as again:
            server.set(code.uniform(pending, code.number(self._size)), pending)
            pending.set(pending & ~pick(candidates, server))
            again.append(pending)
        return server.now()
