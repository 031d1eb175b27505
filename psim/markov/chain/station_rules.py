"""What each event does to the `Shift` of a station."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

from psim.markov.chain.service_phases import OneProcess
from psim.markov.chain.shifts import NOBODY, PLAIN, Held, Job, Runs, Server, Shift, at_random, merged, replaced, total
from psim.model.distributions import Distribution
from psim.model.station import Station

# The next shift, its rate or probability, and the job that has left, if one has.
Outcome = tuple[Shift, float, Job | None]


class Rules:
    """An event is a method of the shift, the number of spare jobs and a kind of blocking. `dispatch` must follow it."""

    def __init__(self, station: Station, law: Distribution, patience: Distribution | None, bound: int) -> None:
        self.service, self.patience = OneProcess(law), patience and OneProcess(patience)
        self.servers_have_phases = not self.service.renews and station.servers != math.inf
        failing = station.breakdowns
        self.count = int(station.servers if failing or self.servers_have_phases else min(station.servers, bound))
        self.shares, self.preempts = station.discipline == "ps", station.discipline == "lcfs_pr"
        self.up_phases, self.fails, self.wears_idle = 1, bool(failing), bool(failing and failing.when == "always")
        self.ticks: list[list[tuple[int, float]]] = [[]]
        first = 0
        if failing:
            up, down = OneProcess(failing.up), OneProcess(failing.down)
            self.up_phases, first = up.phases, up.initial[0][0]
            self.ticks = _alternating(up, 0, down, up.phases) + _alternating(down, up.phases, up, 0)
        self.empty = Shift(idle=((Server(first, 0), self.count),))
        self.job_phases = 1 if self.servers_have_phases else self.service.phases
        self.forgets_start = self.job_phases == 1 and not self.patience
        is_plain = self.forgets_start if self.preempts else not self.patience or self.patience.phases == 1
        self.has_spare = is_plain and not self.shares
        self.ranks_started = self.preempts or (self.fails and not self.shares and self.job_phases > 1)

    def free(self, shift: Shift) -> list[int]:
        """The runs of idle servers that are up."""
        return [run for run, (server, _) in enumerate(shift.idle) if server.clock < self.up_phases]

    def enter(self, shift: Shift, spare: int, tagged: int) -> Iterator[Outcome]:
        for phase, share in self.patience.initial if self.patience else [(0, 1.0)]:
            job = (Job(phase=phase, tagged=bool(tagged)), 1)
            line = (job, *shift.line) if self.preempts else merged((*shift.line, (PLAIN, spare), job))
            yield shift._replace(line=line), share, None

    def progress(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        return self._new_phases(shift, self.service.hidden)

    def repeat(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        return self._new_phases(shift, self.service.ending)

    def finish(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        for after, server, rate, job in self._ends(shift):
            place = "shared" if self.shares else "idle"
            yield after._replace(**{place: (*getattr(after, place), (server, 1))}), rate, job

    def block(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        for after, server, rate, job in self._ends(shift):
            blocked = sorted((*after.blocked, Held(kind, server, job.tagged)), key=lambda each: each.kind)
            yield after._replace(blocked=tuple(blocked)), rate, None

    def release(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        return self._unblock(shift, [k for k, each in enumerate(shift.blocked) if each.kind == kind][:1])

    def strike_blocked(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        return self._unblock(shift, [k for k, each in enumerate(shift.blocked) if each.kind == kind][-1:])

    def strike(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        if spare:
            yield shift, 1.0, None
            return
        runs = list(range(len(shift.line)))
        waiting = [run for run in runs if shift.line[run][0].server == NOBODY and not self.shares]
        for job, line, share in at_random(shift.line, waiting[-1:] or (runs[-1:] if self.preempts else runs)):
            idle = shift.idle if job.server == NOBODY else (*shift.idle, (job.server, 1))
            yield shift._replace(line=line, idle=idle), share, job

    def age(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        for run, (job, _) in enumerate(shift.line):
            for phase, rate in self.patience.hidden[job.phase] if self.patience and not job.started else ():
                for line, many in self._changed(shift.line, run, job._replace(phase=phase)):
                    yield shift._replace(line=line), many * rate, None

    def abandon(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        """Of the jobs that are not spare."""
        for run, (job, many) in enumerate(shift.line):
            if self.patience and not job.started:
                yield shift._replace(line=replaced(shift.line, run)), many * self.patience.ends[job.phase], job

    def wear(self, shift: Shift, spare: int, kind: int) -> Iterator[Outcome]:
        """The steps of the servers' clocks, among them failures and repairs."""
        for run, (job, _) in enumerate(shift.line):
            for server, rate in self._ticks(job.server, True) if job.server != NOBODY else ():
                is_up = server.clock < self.up_phases
                idle = shift.idle if is_up else (*shift.idle, (server, 1))
                for line, many in self._changed(shift.line, run, job._replace(server=server if is_up else NOBODY)):
                    yield shift._replace(line=line, idle=idle), many * rate, None
        for run, (before, many) in enumerate(shift.shared):
            for server, rate in self._ticks(before, True):
                if server.clock < self.up_phases:
                    yield shift._replace(shared=replaced(shift.shared, run, server)), many * rate, None
                else:
                    idle = (*shift.idle, (server, 1))
                    yield shift._replace(shared=replaced(shift.shared, run), idle=idle), many * rate, None
        for run, (before, many) in enumerate(shift.idle):
            for server, rate in self._ticks(before, False):
                yield shift._replace(idle=replaced(shift.idle, run, server)), many * rate, None
        for k, held in enumerate(shift.blocked):
            for server, rate in self._ticks(held.server, False):
                blocked = (*shift.blocked[:k], held._replace(server=server), *shift.blocked[k + 1 :])
                yield shift._replace(blocked=blocked), rate, None

    def dispatch(self, shift: Shift, spare: int) -> Iterator[tuple[Shift, float]]:
        """Match jobs with servers. One event makes room for one match at most."""
        for after, share in self._share(shift) if self.shares else self._assign(shift, spare):
            yield self._normal(after), share

    def _assign(self, shift: Shift, spare: int) -> Iterator[tuple[Shift, float]]:
        free = self.free(shift)
        line = (*shift.line, (PLAIN, 1)) if spare and free else shift.line
        served = [run for run, (job, _) in enumerate(line) if job.server != NOBODY]
        first = next((run for run, (job, _) in enumerate(line) if job.server == NOBODY), None)
        if first is not None and free:
            choices = list(at_random(shift.idle, free))
        elif first is not None and self.preempts and served and served[-1] > first:
            last, many = line[served[-1]]
            line = replaced(line, served[-1], last._replace(server=NOBODY), ahead=many - 1)
            choices = [(last.server, shift.idle, 1.0)]
        else:
            yield shift, 1.0
            return
        for (server, idle, chance), (job, share) in itertools.product(choices, self._starts(line[first][0])):
            yield shift._replace(line=replaced(line, first, job._replace(server=server)), idle=idle), chance * share

    def _share(self, shift: Shift) -> Iterator[tuple[Shift, float]]:
        line, idle, shared, blocked = shift
        choices, excess = [(idle, shared, 1.0)], total(shared) - total(line)
        if excess > 0:
            choices = [((*idle, (server, 1)), rest, share) for server, rest, share in at_random(shared)]
        elif excess < 0 and (free := self.free(shift)):
            choices = [(rest, (*shared, (server, 1)), share) for server, rest, share in at_random(idle, free)]
        lines = {line: 1.0}
        if choices[0][1]:
            lines = {tuple(run for run in line if run[0].started): 1.0}
            for fresh, many in (run for run in line if not run[0].started):
                starts = self._starts(fresh)
                for each in [1] * many if starts[1:] else [many]:
                    before, lines = lines, defaultdict(float)
                    for (runs, chance), (job, share) in itertools.product(before.items(), starts):
                        lines[merged(sorted((*runs, (job, each))))] += chance * share
        for (idle, shared, chance), (line, share) in itertools.product(choices, lines.items()):
            yield Shift(line, idle, shared, blocked), chance * share

    def _starts(self, job: Job) -> list[tuple[Job, float]]:
        phases = [(0, 1.0)] if self.servers_have_phases else self.service.initial
        return [(job, 1.0)] if job.started else [(Job(True, k, NOBODY, job.tagged), share) for k, share in phases]

    def _normal(self, shift: Shift) -> Shift:
        """One spelling for the shifts that have the same future."""
        line: list[tuple[Job, int]] = []
        for is_ranked, runs in itertools.groupby(shift.line, lambda run: self._is_ranked(run[0])):
            line += sorted(runs, key=lambda run: () if is_ranked else (run[0].server == NOBODY, run[0]))
        if self.forgets_start and not shift.shared:
            line = [(PLAIN if job.server == NOBODY and not job.tagged else job, many) for job, many in line]
        while self.has_spare and line and line[-1][0] == PLAIN:
            line.pop()
        return Shift(merged(line), merged(sorted(shift.idle)), merged(sorted(shift.shared)), shift.blocked)

    def _is_ranked(self, job: Job) -> bool:
        """Whether its place among its neighbours can come to matter."""
        return not self.shares and (not job.started or self.ranks_started or (job.tagged and self.fails))

    def _changed(self, line: Runs[Job], run: int, new: Job) -> list[tuple[Runs[Job], int]]:
        """The lines in which one job of a run has changed, each with the number of jobs that give it."""
        job, many = line[run]
        if self._is_ranked(job):
            return [(replaced(line, run, new, ahead=ahead), 1) for ahead in range(many)]
        return [(replaced(line, run, new), many)]

    def _in_service(self, shift: Shift) -> Iterator[tuple[int, Job, int, float]]:
        """Runs of jobs, with the phase and the speed of their service."""
        speed = total(shift.shared) / total(shift.line) if shift.shared else 1.0
        for run, (job, _) in enumerate(shift.line):
            if shift.shared or job.server != NOBODY:
                yield run, job, job.server.phase if self.servers_have_phases else job.phase, speed

    def _new_phases(self, shift: Shift, rates: list[list[tuple[int, float]]]) -> Iterator[Outcome]:
        for run, job, phase, speed in self._in_service(shift):
            for to, rate in rates[phase]:
                server = job.server._replace(phase=to)
                new = job._replace(server=server) if self.servers_have_phases else job._replace(phase=to)
                for line, many in self._changed(shift.line, run, new):
                    yield shift._replace(line=line), many * rate * speed, None

    def _ends(self, shift: Shift) -> Iterator[tuple[Shift, Server, float, Job]]:
        """The shift without a job that ends and without its server."""
        for run, job, phase, speed in self._in_service(shift):
            after, pace = shift._replace(line=replaced(shift.line, run)), speed * shift.line[run][1]
            if self.servers_have_phases:
                for to, rate in self.service.ending[phase]:
                    yield after, job.server._replace(phase=to), pace * rate, job
            elif ends := self.service.ends[phase]:
                for server, shared, share in at_random(shift.shared) if self.shares else [(job.server, (), 1.0)]:
                    yield after._replace(shared=shared), server, pace * ends * share, job

    def _unblock(self, shift: Shift, places: list[int]) -> Iterator[Outcome]:
        for k in places:
            held, blocked = shift.blocked[k], shift.blocked[:k] + shift.blocked[k + 1 :]
            after = shift._replace(idle=(*shift.idle, (held.server, 1)), blocked=blocked)
            yield after, 1.0, Job(started=True, tagged=held.tagged)

    def _ticks(self, server: Server, is_working: bool) -> list[tuple[Server, float]]:
        runs = is_working or self.wears_idle or server.clock >= self.up_phases
        return [(Server(clock, server.phase), rate) for clock, rate in self.ticks[server.clock]] if runs else []


def _alternating(law: OneProcess, first: int, other: OneProcess, others_first: int) -> list[list[tuple[int, float]]]:
    """The steps out of each phase of a time that the `other` follows, when their phases are numbered from these."""
    return [
        [(first + to, rate) for to, rate in hidden]
        + [(others_first + to, ends * share) for to, share in other.initial if ends]
        for hidden, ends in zip(law.hidden, law.ends, strict=True)
    ]
