"""The jobs of one line that are blocked after service: first blocked, first unblocked."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

from psim.coupled.blocked_lines import Line
from psim.coupled.code.program import Program
from psim.coupled.step.lists import Rows
from psim.coupled.step.queue import Queue
from psim.coupled.step.ticks import Tick
from psim.kernels.code.values import Value, Variable, either
from psim.markov.transitions import Transition


class _Held:
    """The jobs blocked on one route, from the first on.

    A listed one has its server's `slot`, its `rank` from 1 among the listed jobs, and the counted jobs `ahead` of it.
    """

    def __init__(self, code: Program, line: Line, route: Transition, queue: Queue) -> None:
        self.route, self.queue = route, queue
        self._own = code.row() if queue.site.blocking[1:] else None
        self.count: Value = queue.blocked if self._own is None else self._own
        places = 0 if route == line.counted else queue.site.servers
        self.slot = Rows(code, places if queue.site.form == "crew" else 0)
        self.rank = Rows(code, places if line.listed[1:] else 0)
        self.ahead = Rows(code, places if line.counted else 0)

    def add(self, mask: Value, tick: Tick, rank: Value, ahead: Value) -> None:
        for rows, value in ((self.slot, tick.slot), (self.rank, rank), (self.ahead, ahead)):
            rows.put(mask, self.count, value)
        self.queue.block(mask, tick)
        if self._own is not None:
            self._own.add(mask)

    def remove(self, mask: Value, place: Value) -> None:
        self.queue.unblock(mask, self.slot.get(place))
        for rows in (self.slot, self.rank, self.ahead):
            rows.remove(mask, place)
        if self._own is not None:
            self._own.subtract(mask)


class BlockedJobs:
    def __init__(self, code: Program, line: Line, queues: Sequence[Queue]) -> None:
        self.code, self.line = code, line
        self._held = {route: _Held(code, line, route, queues[route.origin]) for route in line.routes}
        self._listed = [self._held[route] for route in line.listed]
        self._counted = None if line.counted is None else self._held[line.counted]

    def counts(self) -> dict[Transition, Value]:
        return {route: each.count for route, each in self._held.items()}

    def add(self, route: Transition, mask: Value, tick: Tick) -> None:
        rank = sum((each.count for each in self._listed), self.code.number(1))
        self._held[route].add(mask, tick, rank, self.code.zero if self._counted is None else self._counted.count.now())

    def can_move(self, has_room: Callable[[Transition], Value]) -> Value:
        return either((each.count != 0) & has_room(route) for route, each in self._held.items())

    def release(self, has_room: Callable[[Transition], Value]) -> Iterator[tuple[Transition, Value]]:
        """Take out the first job that has room, and give the lanes in which it is of each route."""
        zero, ready = self.code.zero, {route: (each.count != 0) & has_room(route) for route, each in self._held.items()}
        chosen, rank, ahead = {}, self.code.number(self.code.largest), zero
        for each in self._listed:
            is_first = ready[each.route] & (each.rank.get(zero) < rank)
            rank, ahead = is_first.choose(each.rank.get(zero), rank), is_first.choose(each.ahead.get(zero), ahead)
        overtaken = self.code.never
        if self._counted is not None:
            overtaken = ready[self._counted.route] & ((ahead > 0) | (rank == self.code.largest))
            chosen[self._counted.route] = overtaken
            for row in self._all("ahead"):
                row.subtract(overtaken & (row > 0))
        chosen |= {e.route: ready[e.route] & ~overtaken & (e.rank.get(zero) == rank) for e in self._listed}
        for route, mask in chosen.items():
            self._held[route].remove(mask, zero)
        self._close_up(~overtaken, rank)
        yield from chosen.items()

    def remove_latest(self, origin: int, mask: Value) -> None:
        """A negative customer takes the job that was blocked last at this station."""
        if self._counted is not None and self._counted.route.origin == origin:
            self._counted.remove(mask, self.code.zero)
            for row in self._all("ahead"):
                row.set(row.at_most(self._counted.count))
            return
        own, latest = [each for each in self._listed if each.route.origin == origin], self.code.zero
        ranks = [each.rank.get(each.count - 1) for each in own]
        for rank in ranks:
            latest = latest.at_least(rank)
        for each, rank in zip(own, ranks, strict=True):
            each.remove(mask & (rank == latest), each.count - 1)
        self._close_up(mask, latest)

    def _close_up(self, mask: Value, rank: Value) -> None:
        for row in self._all("rank"):
            row.subtract(mask & (row > rank))

    def _all(self, name: str) -> list[Variable]:
        return [row for each in self._listed for row in getattr(each, name).items]
