"""Rehearse a job to learn what it will cost: draw the first few replicates of each request, and let copies of them
stand in for the rest.

The job sees intervals as narrow as it will in earnest, so it takes about the same turns: as many looks, the same
values of a search, the same change of method. What it finds is worthless, and is thrown away with its journal.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from psim.contract import Sampler, Tally
from psim.interrupt import Interrupted, checkpoint
from psim.timing import work_seconds
from sweeps.execution.in_process import lacking
from sweeps.execution.job import Job, follow
from sweeps.execution.task import Member, Order, carry_out
from sweeps.store import codec
from sweeps.store.journal import Kind, Record
from sweeps.store.work import Span, Work
from sweeps.study.point import Point

# Fewer replicates say too little of their variance.
_FEWEST = 16
# Nominal seconds, of a solution and of the fewest replicates, beyond which they are not tried.
_DEAR_SOLUTION, _DEAR_DRAW = 5.0, 1.0
_SECONDS_PER_NOMINAL = 2.0
# What the client and the cluster add for a request, and for a stored state.
_SECONDS_PER_REQUEST = 0.002
_SECONDS_PER_STATE = 3e-8


@dataclass
class Rehearsal:
    """`allowance` is the CPU time for the replicates of one request; `starts` keeps pilots and solutions for reuse.

    Unless the job `is_adaptive`, it has one request and needs no numbers, so dear work is taken at its nominal cost.

    Afterwards `seconds` is the forecast as far as the job got, and `cut` is the work in which time ran out, if it did.
    `stretched` has the largest request of each point with stand-ins, and the tally of its real replicates.
    """

    allowance: float
    starts: dict[bytes, list[Record]]
    is_adaptive: bool
    seconds: float = 0.0
    serial: float = 0.0
    cut: Work | None = None
    is_finished: bool = False
    stretched: dict[bytes, tuple[Work, Tally]] = field(default_factory=dict)
    failures: dict[bytes, tuple[Work, str]] = field(default_factory=dict)
    _real: dict[bytes, Tally] = field(default_factory=dict)
    _supplying: float = 0.0

    def run(self, job: Job[Any]) -> None:
        began = work_seconds()
        with suppress(Interrupted):
            follow(job, self._supply)
            self.is_finished = True
        self.seconds += work_seconds() - began - self._supplying  # the job's own reckoning

    def _supply(self, works: list[Work]) -> None:
        began, guessed = work_seconds(), set()
        try:
            while bundles := lacking([work for work in works if work.point.work_id not in guessed]):
                for each in bundles:
                    self.cut = each.works[0]
                    if not self._serve(each.works):
                        seconds = _SECONDS_PER_NOMINAL * _nominal(each.works)
                        self.seconds += seconds
                        self.serial = max(self.serial, seconds * (not each.works[0].samples))
                        guessed |= {work.point.work_id for work in each.works}
            self.cut = None
        finally:
            self._supplying += work_seconds() - began

    def _serve(self, works: list[Work]) -> bool:
        """Do the next part of what a bundle lacks, unless that is too dear to try."""
        missing = works[0].missing()
        assert missing is not None
        self.seconds += _SECONDS_PER_REQUEST
        if not missing.start:
            kind = Kind.SAMPLES if missing.samples else Kind.COUPLINGS
            return self._draw(works, kind, (missing.samples or missing.couplings)[0])
        if fresh := [work for work in works if work.point.work_id not in self.starts]:
            if not self.is_adaptive and _is_dear_solver(fresh[0].point):
                return False
            records = _perform(_order(fresh, planned=False))
            for work in fresh:
                self.starts[work.point.work_id] = [each for each in records if each.work_id == work.point.work_id]
        self._store(works, [record for work in works for record in self.starts[work.point.work_id]])
        return True

    def _draw(self, works: list[Work], kind: Kind, span: Span) -> bool:
        order, (start, stop), is_sums = _order(works, planned=True), span, kind == Kind.SAMPLES
        plans = [member.plan for member in order.members if member.plan]
        grain, pace = max(plan.grain for plan in plans), max(plan.seconds for plan in plans) or 1e-6
        count = max(int(self.allowance / pace / grain / (1 if is_sums else 4)), 1) * grain
        count = max(count, _FEWEST * (self.is_adaptive and is_sums and not start))
        end = stop if stop - start < 2 * count else start + count
        if not self.is_adaptive and (end - start) * pace > _DEAR_DRAW:
            return False
        records = _perform(replace(order, samples=((start, end),) * is_sums, couplings=((start, end),) * (not is_sums)))
        self._store(works, records)
        for work in works:
            own = [record for record in records if record.work_id == work.point.work_id]
            if not own or own[-1].kind == Kind.FAILURE:
                continue
            if is_sums:
                known = [self._real[own[-1].work_id]] if own[-1].work_id in self._real else []
                self._real[own[-1].work_id] = Tally.merge([*known, codec.unpack_tally(own[-1].payload)])
                states = (stop - start) * len(work.point.network.stations) * work.with_states
                self.seconds += states * _SECONDS_PER_STATE
            if end < stop:
                self._store(works, [self._stand_in(work, record, stop) for record in own])
        return True

    def _stand_in(self, work: Work, drawn: Record, stop: int) -> Record:
        """A record for the replicates from those drawn to `stop`."""
        payload = drawn.payload
        if drawn.kind == Kind.SAMPLES:
            real = self._real[drawn.work_id]
            self.stretched[drawn.work_id] = work, real
            work.journal.originals[drawn.work_id] = codec.pack_tally(real)
            payload = codec.pack_tally(_copies(real, max(round((stop - drawn.stop) / real.sums.count), 1)))
        seconds = drawn.seconds * (stop - drawn.stop) / (drawn.stop - drawn.start)
        return drawn._replace(start=drawn.stop, stop=stop, seconds=seconds, payload=payload)

    def _store(self, works: list[Work], records: Sequence[Record]) -> None:
        works[0].journal.append(records)
        self.seconds += sum(record.seconds for record in records)
        self.serial = max(self.serial, sum(each.seconds for each in records if each.kind in (Kind.PLAN, Kind.SOLUTION)))
        for work in works if any(record.kind == Kind.FAILURE for record in records) else ():
            if cause := work.failure():
                self.failures[work.point.work_id] = work, str(cause)


def _is_dear_solver(point: Point) -> bool:
    """What the model alone says of a sampler is too rough for a forecast, so its pilot is always run."""
    if isinstance(point.method, Sampler):
        return False
    setup = point.method.forecast(point.network, point.request.options).setup
    return _DEAR_SOLUTION < setup == point.forecast.setup < math.inf


def _nominal(works: list[Work]) -> float:
    """The seconds of what a bundle lacks. A family costs about as much as its dearest member."""
    missing = works[0].missing()
    assert missing is not None
    if missing.start:
        return works[0].point.forecast.setup
    count = sum(stop - start for start, stop in missing.samples + missing.couplings)
    return count * max(work.plan().seconds for work in works)


def _order(works: list[Work], planned: bool) -> Order:
    members = (Member(work.point.work_id, work.point.request, work.plan() if planned else None) for work in works)
    return Order(works[0].point.method.name, tuple(members), with_states=works[0].with_states)


def _perform(order: Order) -> list[Record]:
    """An order that had to import its kernels is timed anew."""
    checkpoint()
    modules, began = len(sys.modules), work_seconds()
    records = carry_out(order)
    if len(sys.modules) > modules and work_seconds() - began < 2:
        return _perform(order)
    if records[-1].kind == Kind.FAILURE:  # it has no time of its own
        records[-1] = records[-1]._replace(seconds=work_seconds() - began - sum(each.seconds for each in records))
    return records


def _copies(tally: Tally, count: int) -> Tally:
    if count == 1:
        return tally
    half = _copies(tally, count // 2)
    return Tally.merge([half, half, *[tally] * (count % 2)])
