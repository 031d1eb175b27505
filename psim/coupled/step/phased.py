"""Stations whose jobs differ by their phases, or by whether they have started. Their servers are all alike."""

from __future__ import annotations

from psim.coupled.code.program import Program
from psim.coupled.phases import job_phases, process_phases
from psim.coupled.sites import Site
from psim.coupled.step.lists import Rows, count, nth
from psim.coupled.step.queue import Free, Mark, Queue
from psim.coupled.step.ticks import Tick
from psim.kernels.code.values import Value


class Single(Queue):
    """One job at a time has a phase, which waits while the server is idle, blocked or down."""

    def __init__(self, code: Program, site: Site) -> None:
        super().__init__(code, site)
        self.phases = process_phases(site.law) if site.is_process else job_phases(site.law)
        self._phase = code.row()
        self.free_rows.append(Free(self._phase, self.phases.size, None if site.is_process else site.number))

    def marks(self) -> list[Mark]:
        return super().marks() + self._marks([self._phase], self.phases, 1)

    def serves(self, lanes: Value, slot: Value) -> tuple[Value, Value]:
        return lanes & self.is_at_work(slot), self._phase.now()

    def progress(self, tick: Tick) -> None:
        self._phase.set(tick.next, tick.fired)

    def discard(self, mask: Value) -> None:
        if not self.site.is_process:
            self._phase.set(0, mask & (self.unblocked() == 1))
        super().discard(mask)


class Pool(Queue):
    """The jobs in service, counted by phase. Those that no row counts are in phase 0."""

    def __init__(self, code: Program, site: Site) -> None:
        super().__init__(code, site)
        self.phases = job_phases(site.law)
        self._counts = [code.row() for _ in range(1, self.phases.size)]
        self._shares = site.station.discipline == "ps" and (site.bound > site.servers or site.can_stall)

    def marks(self) -> list[Mark]:
        counts = (self._marks([row], self.phases, self.site.servers) for row in self._counts)
        return sum(counts, super().marks())

    def serves(self, lanes: Value, slot: Value) -> tuple[Value, Value]:
        lanes = lanes & self.is_at_work(slot)
        if self._shares:
            shared = lanes & (self.unblocked() > self.open())
            slot = shared.choose(self.code.uniform(shared, self.unblocked()), slot)
        return lanes, self._phase_of(slot)

    def progress(self, tick: Tick) -> None:
        for phase, jobs in enumerate(self._counts, 1):
            jobs.subtract(tick.fired & (tick.phase == phase))
            jobs.add(tick.fired & (tick.next == phase))

    def discard(self, mask: Value) -> None:
        job = self.victim(mask)
        victim = self._phase_of(job)
        for phase, jobs in enumerate(self._counts, 1):
            jobs.subtract(mask & (victim == phase))
        self.remove(mask, job)

    def _phase_of(self, job: Value) -> Value:
        """Jobs are numbered from the last phase down."""
        phase, before = self.code.zero, self.code.zero
        for jobs in reversed(self._counts):
            before = before + jobs
            phase = phase + (job < before)
        return phase


class Stack(Queue):
    """Under `lcfs_pr`, each unblocked job from the latest on: its phase, and whether it has yet to start."""

    def __init__(self, code: Program, site: Site) -> None:
        super().__init__(code, site)
        self.phases = job_phases(site.law) if site.has_phases else None
        self._phases = Rows(code, site.bound * site.has_phases)
        self._is_new = Rows(code, site.bound * site.is_impatient)

    def unstarted(self) -> Value:
        return count(self.code, self._is_new.items)

    def serves(self, lanes: Value, slot: Value) -> tuple[Value, Value]:
        return super().serves(lanes, slot)[0], self._phases.get(slot)

    def progress(self, tick: Tick) -> None:
        self._phases.put(tick.fired, tick.slot, tick.next)

    def vacate(self, mask: Value, tick: Tick) -> None:
        self._remove(mask, self.code.zero if self.site.station.rates else tick.slot)

    def enter(self, mask: Value) -> None:
        self._start(mask)
        self._phases.push(mask, 0)
        self._is_new.push(mask, 1)
        super().enter(mask)
        self._start(mask)

    def start(self) -> None:
        self._start(~self.code.never)

    def abandon(self, mask: Value, slot: Value) -> None:
        self._remove(mask, nth(self.code, [each != 0 for each in self._is_new.items], slot))
        super().abandon(mask, slot)

    def discard(self, mask: Value) -> None:
        self._remove(mask, self.unblocked() - 1)
        super().discard(mask)

    def _start(self, mask: Value) -> None:
        servers = self.open()
        for place, is_new in enumerate(self._is_new.items[: int(self.site.servers)]):
            is_new.set(0, mask & (servers > place))

    def _remove(self, mask: Value, place: Value) -> None:
        self._phases.remove(mask, place)
        self._is_new.remove(mask, place)
