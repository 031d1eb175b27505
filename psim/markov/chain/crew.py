"""The shifts of one station, numbered, with the outcomes of its events as arrays."""

from __future__ import annotations

import copy
import functools
import math
import weakref
from collections import defaultdict
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from psim.interrupt import checkpoint
from psim.kernels.array_types import Floats, Integers, Numbers
from psim.markov.chain.blocked_jobs import TooLargeError
from psim.markov.chain.shifts import NOBODY, Shift, merged, total
from psim.markov.chain.station_rules import Rules
from psim.model.distributions import Distribution
from psim.model.station import Station

MOST_SHIFTS = 40_000


class Fact(IntEnum):
    """The columns of `Crew.facts`. From `BLOCKED_BY_KIND` on there is one for each kind of blocking."""

    JOBS = 0  # all but the spare ones
    TAKES_SPARE = 1
    WORKING = 2  # servers
    DOWN = 3
    SERVED = 4  # jobs
    HAS_SERVER = 5  # for a newcomer
    TAG = 6
    BLOCKED_BY_KIND = 7


class Tag(IntEnum):
    """Where the tagged job is."""

    ABSENT = 0
    FRESH = 1  # it has yet to start
    INTERRUPTED = 2
    AT_SERVER = 3
    LEFT = 4  # after it started
    MISSED = 5  # it left before


class Crew:
    """The first `listed` shifts are all that the station can have with up to `bound` jobs and no tag; 0 is empty."""

    def __init__(self, rules: Rules, bound: int, kinds: int) -> None:
        self.rules, self.bound, self.kinds = rules, bound, kinds
        self.shifts: list[Shift] = []
        self.facts = np.zeros((64, Fact.BLOCKED_BY_KIND + kinds), dtype=np.int32)
        self._numbers: dict[Shift, int] = {}
        self._outcomes: dict[tuple[str, int, int, int], list[tuple[int, float, int]]] = {}
        self._number(rules.empty)
        self.listed = 0

    def list_shifts(self) -> bool:
        """Whether there are few enough. Shifts are added while the loop runs."""
        events = [(name, 0) for name in ("progress", "repeat", "finish", "strike", "age", "abandon", "wear")]
        events += [(name, kind) for kind in range(self.kinds) for name in ("block", "release", "strike_blocked")]
        for number, _ in enumerate(self.shifts):
            if len(self.shifts) > MOST_SHIFTS:
                return False
            checkpoint()
            jobs, takes_spare = self.facts[number, : Fact.WORKING].tolist()
            for spare in range(1 + (takes_spare and jobs < self.bound)):
                for name, kind in events + [("enter", 0)] * (jobs + spare < self.bound):
                    self._outcomes_of(name, kind, number, spare)
        self.listed = len(self.shifts)
        return True

    def for_tagging(self) -> Crew:
        """A copy that may number further shifts."""
        twin = copy.copy(self)
        twin.shifts, twin.facts = self.shifts.copy(), self.facts.copy()
        twin._numbers, twin._outcomes = self._numbers.copy(), self._outcomes.copy()
        return twin

    def outcomes(
        self, event: str, kind: int, shifts: Numbers, jobs: Numbers
    ) -> tuple[NDArray[np.intp], Numbers, Floats, Numbers]:
        """For rows of a shift and its jobs: each outcome's row, next shift and weight, and the `Tag` that left."""
        spare = jobs - self.facts[shifts, Fact.JOBS]
        if not (event == "enter" and kind):  # only a tagged newcomer counts the jobs ahead of it
            spare = np.minimum(spare, 1)
        cases, case = np.unique(shifts.astype(np.int64) << 32 | spare, return_inverse=True)
        lists = [self._outcomes_of(event, kind, each >> 32, each & 0xFFFFFFFF) for each in cases.tolist()]
        cells = np.array([outcome for each in lists for outcome in each]).reshape(-1, 3)
        lengths = np.array([len(each) for each in lists], dtype=np.intp)
        rows = np.repeat(np.arange(len(case)), lengths[case])
        chosen = cells[np.arange(len(rows)) + (np.cumsum(lengths)[case] - np.cumsum(lengths[case]))[rows]]
        return rows, chosen[:, 0].astype(np.int32), chosen[:, 1], chosen[:, 2].astype(np.int32)

    @functools.cached_property
    def counts(self) -> Integers:
        """[blocked jobs, jobs]: the shifts that fit. The last column holds for all longer queues."""
        facts = self.facts[: self.listed]
        blocked, jobs = facts[:, Fact.BLOCKED_BY_KIND :].sum(axis=1), facts[:, Fact.JOBS]
        exact, longer = np.zeros((2, blocked.max() + 1, jobs.max() + 2), dtype=np.int64)
        np.add.at(exact, (blocked, jobs), 1)
        np.add.at(longer, (blocked, jobs + 1), facts[:, Fact.TAKES_SPARE])
        counts: Integers = exact + longer.cumsum(axis=1)
        return counts

    @functools.cached_property
    def fitting(self) -> Numbers:
        """The shifts of `counts`, cell after cell."""
        facts, width = self.facts[: self.listed], self.counts.shape[1]
        lengths = np.where(facts[:, Fact.TAKES_SPARE], width - facts[:, Fact.JOBS], 1)
        shifts = np.repeat(np.arange(self.listed, dtype=np.int32), lengths)
        first = facts[:, Fact.BLOCKED_BY_KIND :].sum(axis=1) * width + facts[:, Fact.JOBS]
        cells = np.arange(len(shifts)) + (first + lengths - np.cumsum(lengths))[shifts]
        return shifts[np.argsort(cells, kind="stable")]

    def most_outcomes(self, *events: str) -> int:
        """Of each of these events in any listed shift, added up."""
        return sum(self._widest[event] for event in events)

    @functools.cached_property
    def _widest(self) -> dict[str, int]:
        widest: dict[str, int] = defaultdict(int)
        for (event, *_), outcomes in self._outcomes.items():
            widest[event] = max(widest[event], len(outcomes))
        return widest

    def _outcomes_of(self, event: str, kind: int, number: int, spare: int) -> list[tuple[int, float, int]]:
        key = event, kind, number, spare
        if key not in self._outcomes:
            weights: dict[tuple[int, int], float] = defaultdict(float)
            for shift, weight, job in getattr(self.rules, event)(self.shifts[number], spare, kind):
                tag = Tag.ABSENT if not (job and job.tagged) else Tag.LEFT if job.started else Tag.MISSED
                for target, share in self._at_rest(shift, spare) if weight else ():
                    weights[target, tag] += weight * share
            self._outcomes[key] = [(target, weight, tag) for (target, tag), weight in weights.items()]
        return self._outcomes[key]

    def _at_rest(self, shift: Shift, spare: int) -> list[tuple[int, float]]:
        known = None if spare else self._numbers.get(Shift(merged(shift.line), *shift[1:]))
        if known is not None:
            return [(known, 1.0)]
        return [(self._number(after), share) for after, share in self.rules.dispatch(shift, spare)]

    def _number(self, shift: Shift) -> int:
        number = self._numbers.setdefault(shift, len(self.shifts))
        if number == len(self.shifts):
            self.shifts.append(shift)
            if number == len(self.facts):
                self.facts = np.concatenate([self.facts, self.facts])
            self.facts[number] = self._facts_of(shift)
        return number

    def _facts_of(self, shift: Shift) -> list[int]:
        rules, (line, idle, shared, blocked) = self.rules, shift
        served = sum(many for job, many in line if shared or job.server != NOBODY)
        resting = (*idle, *((held.server, 1) for held in blocked))
        down = sum(many for server, many in resting if server.clock >= rules.up_phases)
        is_free, tag = bool(rules.free(shift)), Tag.AT_SERVER * any(held.tagged for held in blocked)
        for job in (job for job, _ in line if job.tagged):
            tag = Tag.AT_SERVER if shared or job.server != NOBODY else Tag.INTERRUPTED if job.started else Tag.FRESH
        has_server = is_free or (served > 0 and (rules.shares or rules.preempts))
        by_kind = [sum(held.kind == kind for held in blocked) for kind in range(self.kinds)]
        jobs, working = total(line) + len(blocked), total(shared) or served
        return [jobs, rules.has_spare and not is_free, working, down, served, has_server, tag, *by_kind]


def crew_of(station: Station, law: Distribution, patience: Distribution | None, bound: int, kinds: int) -> Crew:
    """For a station whose jobs can be blocked in so many `kinds` of ways."""
    crew = _listed_crew(station, law, patience, bound, kinds)
    if crew is None:
        raise TooLargeError(f'the jobs and servers at "{station.name}" have too many combinations of phases')
    _CACHED.add(crew)
    if sum(each.listed for each in _CACHED) > 2 * MOST_SHIFTS:  # they take some kilobytes each
        _listed_crew.cache_clear()
    return crew


@functools.lru_cache(maxsize=32)
def _listed_crew(
    station: Station, law: Distribution, patience: Distribution | None, bound: int, kinds: int
) -> Crew | None:
    rules = Rules(station, law, patience, bound)
    crew = Crew(rules, bound, kinds)
    return crew if _least_shifts(rules, bound) <= math.log(MOST_SHIFTS) and crew.list_shifts() else None


_CACHED: weakref.WeakSet[Crew] = weakref.WeakSet()


def _least_shifts(rules: Rules, bound: int) -> float:
    """The logarithm of a rough count from below, which spares the listing of most hopeless cases."""
    patience_phases = rules.patience.phases if rules.patience else 0
    in_line = max(bound - (0 if rules.fails else rules.count), 0)
    if rules.shares:
        return math.log(math.comb(bound + rules.job_phases + patience_phases, bound))
    if rules.preempts:
        return in_line * math.log(rules.job_phases + patience_phases * rules.fails)
    working = min(rules.count, bound)
    servers = math.comb(working + rules.job_phases + rules.fails, working)
    return max(math.log(servers), in_line * math.log(max(patience_phases, 1)))
