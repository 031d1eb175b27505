"""What can happen in a state of the Markov chain, worked out for many states at once."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Flags, Floats
from psim.markov.chain.blocked_jobs import Blocked
from psim.markov.chain.service_phases import Table
from psim.markov.chain.space import Space, States
from psim.markov.transitions import OUTSIDE, Transition, known_transitions

_EFFECTS = ("exit", "remove", "reject", "repeat_service", "block_after_service")
KINDS = ("poisson", "phases", "service", *_EFFECTS, "first_free", "shortest")


class Event(NamedTuple):
    """`arrival` or `arrival_phase` of a stream, `service` or `service_phase` at a station, by their numbers.

    `route` is the `Transition.number` of the route that a served job draws; -1 for the exit and for other kinds.
    """

    kind: str
    place: int
    route: int = -1


@dataclass
class Batch:
    """Transitions in the making: from state number `source`, at `rate`, to the row of `state`, which is edited."""

    source: NDArray[np.int32]
    rate: Floats
    state: States

    def __len__(self) -> int:
        return len(self.source)

    def where(self, chosen: Flags) -> Batch:
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: NDArray[np.intp]) -> Batch:
        return Batch(self.source[rows], self.rate[rows], self.state.take(rows, axis=0))

    def scaled(self, factor: float | Floats) -> Batch:
        return Batch(self.source, self.rate * factor, self.state.copy())

    def step(self, column: int, table: Table, servers: NDArray[Any] | int = 1) -> Batch:
        """Each row takes every step of its automaton that so many unblocked servers allow."""
        now = self.state[:, column]
        rows, steps = np.nonzero((table.weight[now] > 0) & (table.servers_needed[now] <= np.reshape(servers, (-1, 1))))
        after = self.take(rows)
        after.rate *= table.weight[now[rows], steps]
        after.state[:, column] = table.target[now[rows], steps]
        return after


class Moves:
    """The transitions of a space. On the way it adds up, in `counts`, how fast things happen in each state.

    Its keys are the (kind, station) of `Transition.counts`, with `removals` for the jobs that negative customers take,
    and `dropped` for those that meet the ceiling of an infinite queue.
    """

    def __init__(self, space: Space, size: int) -> None:
        self.space, self.network, self.size = space, space.network, size
        self._transitions = known_transitions(self.network, KINDS)
        self.counts: dict[tuple[str, int], Floats] = {}
        self._line_of = {kind: (line, column) for line, column in space.line_columns for kind in line.kinds}
        self._awaited = {j: (line, column) for line, column in space.line_columns for j in line.destinations}

    def out_of(self, states: States, first: int) -> Iterator[tuple[Event, Batch]]:
        """Every transition out of consecutive states, those that change nothing included."""
        here = Batch(np.arange(first, first + len(states), dtype=np.int32), np.ones(len(states)), states)
        for event, batch in self._events(here):
            if len(batch):
                for settled in self._start_services(batch):
                    yield event, settled

    def _events(self, here: Batch) -> Iterator[tuple[Event, Batch]]:
        triggers = {"poisson": self._arrive, "phases": self._arrive, "service": self._serve}
        for (trigger, _), shared in itertools.groupby(self._transitions, lambda each: (each.trigger, each.row)):
            yield from triggers[trigger](here, list(shared))

    def _arrive(self, here: Batch, arrivals: list[Transition]) -> Iterator[tuple[Event, Batch]]:
        for each in arrivals:
            if source := self.space.sources.get(each.number):
                column = self.space.source_column[each.number]
                yield Event("arrival_phase", each.number), here.step(column, source.tables["changes"])
                arrived = here.step(column, source.tables["finishes"])
            else:
                arrived = here.scaled(each.weight)
            yield from ((Event("arrival", each.number), batch) for batch in self._apply(arrived, each))

    def _serve(self, here: Batch, ways: list[Transition]) -> Iterator[tuple[Event, Batch]]:
        """The transitions that share the services of one station."""
        i = ways[0].origin
        station, job_class = self.network.stations[i], self.space.job_class
        blocked = self.space.blocked(here.state, i)
        working = np.minimum(here.state[:, i], self.space.servers[i]) > blocked
        busy, blocked = here.where(working), blocked[working]
        if not len(busy):
            return
        able, servers = busy.state[:, i] - blocked, self.space.servers[i] - blocked
        if i in self.space.services:
            column, tables = self.space.service_column[i], self.space.services[i].tables
            if station.discipline == "ps":
                busy.rate *= np.minimum(servers / able, 1)
            yield Event("service_phase", i), busy.step(column, tables["changes"], servers)
            finished, repeated = (busy.step(column, tables[step], servers) for step in ("finishes", "repeats"))
        elif station.rates is not None:
            finished = repeated = busy.scaled(np.array(station.rates)[np.minimum(able, len(station.rates)) - 1])
        else:
            finished = repeated = busy.scaled(np.minimum(able, servers) / station.service_time(job_class).mean_time)
        for each in ways:
            event = Event("service", i, each.number)
            yield from ((event, batch) for batch in self._apply(finished.scaled(each.weight), each))
            if each.effect == "repeat_service" and repeated is not finished:
                yield event, repeated.where(self._destination(repeated, each) < 0).scaled(each.weight)

    def _apply(self, batch: Batch, transition: Transition) -> Iterator[Batch]:
        """The effect of a transition whose trigger has just gone off."""
        i, effect = transition.origin, transition.effect
        if i != OUTSIDE:
            batch.state[:, i] -= 1
        if effect in ("exit", "remove"):
            for kind, station, _ in transition.counts:
                self._count(kind, station, batch)
            for freed in self._fill_vacancy(batch, i):
                if effect == "exit":
                    yield freed
                else:
                    for settled in self._start_services(freed):
                        yield from self._strike(settled, transition.to[0])
            return
        chosen = self._destination(batch, transition)
        if effect != "reject" and (refused := chosen < 0).any():
            if effect == "block_after_service":
                blocked = Blocked(i, frozenset(transition.to))
                held, (line, column) = batch.where(refused), self._line_of[blocked]
                held.state[:, i] += 1
                held.state[:, column] = line.joined[blocked][held.state[:, column]]
                yield held
            batch, chosen = batch.where(~refused), chosen[~refused]
        for kind, station, placed in transition.counts:
            self._count(kind, station, batch, None if placed is None else chosen >= 0 if placed else chosen < 0)
        self._enter(batch, chosen)
        if i in transition.to:
            yield batch.where(chosen == i)
            batch = batch.where(chosen != i)
        yield from self._fill_vacancy(batch, i)

    def _destination(self, batch: Batch, transition: Transition) -> NDArray[np.int32]:
        """The station that takes the job in each row, or -1."""
        chosen = np.full(len(batch), -1, dtype=np.int32)
        fewest = np.full(len(batch), np.inf)
        for j in transition.to:
            jobs, room = batch.state[:, j], np.inf if j == transition.origin else self.network.stations[j].capacity
            better = (jobs < room) & (jobs < fewest if transition.choice == "shortest" else chosen < 0)
            chosen[better], fewest[better] = j, jobs[better]
        return chosen

    def _enter(self, batch: Batch, chosen: NDArray[np.int32]) -> None:
        entering = chosen >= 0
        for i, ceiling in self.space.ceilings.items():
            dropped = (chosen == i) & (batch.state[:, i] >= ceiling)
            self._count("dropped", i, batch, dropped)
            entering &= ~dropped
        batch.state[entering, chosen[entering]] += 1

    def _fill_vacancy(self, batch: Batch, j: int) -> Iterator[Batch]:
        """A job has left station j. The first that waits for it moves in, which frees a place in turn, and so on."""
        pending = [(batch, j)]
        while pending:
            batch, j = pending.pop()
            if j not in self._awaited:
                yield batch
                continue
            line, column = self._awaited[j]
            batch.state[:, column], origins = line.released[j][batch.state[:, column]].T
            yield batch.where(origins < 0)
            for origin in np.unique(origins[origins >= 0]).tolist():
                moved = batch.where(origins == origin)
                moved.state[:, j] += 1
                moved.state[:, origin] -= 1
                self._count("departures", origin, moved)
                pending.append((moved, origin))

    def _strike(self, batch: Batch, j: int) -> Iterator[Batch]:
        """A negative customer takes the last waiting job, or else one in service, or else the latest blocked."""
        yield batch.where(batch.state[:, j] == 0)
        hit = batch.where(batch.state[:, j] > 0)
        self._count("removals", j, hit)
        all_blocked = hit.state[:, j] == self.space.blocked(hit.state, j)
        held, hit = hit.where(all_blocked), hit.where(~all_blocked)
        for line, column in self.space.line_columns:
            if j in line.origins:
                held.state[:, column] = line.without_latest(j)[held.state[:, column]]
        parts = [held, hit]
        if service := self.space.services.get(j):
            has_phase = hit.state[:, j] <= max(service.most, 1)
            aborted = hit.where(has_phase).step(self.space.service_column[j], service.tables["removals"])
            parts = [held, hit.where(~has_phase), aborted]
        for part in parts:
            part.state[:, j] -= 1
            yield from self._fill_vacancy(part, j)

    def _start_services(self, batch: Batch) -> list[Batch]:
        """Draw a phase for every job that has just reached a server."""
        ready = [batch]
        for i, service in self.space.services.items():
            column = self.space.service_column[i]
            pending, ready = (ready, []) if service.most else ([], ready)
            while pending:
                batch = pending.pop()
                wanted = self.space.started(i, batch.state[:, i], self.space.blocked(batch.state, i))
                short = batch.state[:, column] < service.first[wanted]
                if short.any():
                    pending.append(batch.where(short).step(column, service.tables["starts"]))
                    batch = batch.where(~short)
                ready.append(batch)
        return ready

    def _count(self, kind: str, station: int, batch: Batch, chosen: Flags | None = None) -> None:
        source, rate = (batch.source, batch.rate) if chosen is None else (batch.source[chosen], batch.rate[chosen])
        if len(source):
            if (kind, station) not in self.counts:
                self.counts[kind, station] = np.zeros(self.size)
            np.add.at(self.counts[kind, station], source, rate)
