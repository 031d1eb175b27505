"""Where a job goes in an instant of the Markov chain, and which others move up behind it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Numbers
from psim.markov.chain.batch import Batch
from psim.markov.chain.blocked_jobs import Blocked, WaitingLine
from psim.markov.chain.space import Space
from psim.markov.transitions import OUTSIDE, Transition


class Placement:
    """On the way it adds up, in `counts`, how fast things happen in each of `size` states.

    Its keys are the (kind, station) of `Transition.counts`, with `removals` for the jobs that negative customers take,
    `delays` for those that cannot start at once, `refills` for those of saturated sources, and `dropped` for those
    that meet the ceiling of an infinite queue.

    Rows have `width` columns. After those of a state come, for each station that can be blocked, its newcomers that
    have found no server: one may yet be freed in the same instant.
    """

    def __init__(self, space: Space, size: int, transitions: Sequence[Transition]) -> None:
        self.space, self.network, self.size, self.crews = space, space.network, size, space.crews
        self.counts: dict[tuple[str, int], Floats] = {}
        self._saturated = [each for each in transitions if each.trigger == "saturated"]
        self._newcomers = {i: column for column, i in enumerate(space.kinds, space.width)}
        self.width = space.width + len(self._newcomers)
        self._awaited: dict[int, list[tuple[WaitingLine, int]]] = {}
        for line, column in space.line_columns:
            for j in line.awaited:
                self._awaited.setdefault(j, []).append((line, column))

    def _step(self, batch: Batch, i: int, event: str, kind: int = 0) -> Batch:
        """An event of a station with a crew. Its queue length changes afterwards."""
        column = self.space.service_column[i]
        rows, shifts, weights, tags = self.crews[i].outcomes(event, kind, batch.state[:, column], batch.state[:, i])
        after = batch.take(rows)
        after.rate *= weights
        after.state[:, column] = shifts
        self._note_leaving(after, tags)
        return after

    def _note_leaving(self, batch: Batch, tags: Numbers) -> None:
        """Only of interest where a job is tagged."""

    def _admit(self, batch: Batch, j: int, origin: int) -> Batch:
        """Let the crew of station j take in a job."""
        return self._step(batch, j, "enter")

    def _enter(self, batch: Batch, chosen: Numbers, way: Transition | Blocked) -> Batch:
        """Put the job of each row into its `chosen` station, if it has one."""
        admitted, is_plain = [], np.ones(len(batch), dtype=bool)
        for j in way.to:
            entering = chosen == j
            if j in self.space.ceilings:
                dropped = entering & (batch.state[:, j] >= self.space.ceilings[j])
                self._count("dropped", j, batch, dropped)
                entering &= ~dropped
            delayed = entering & ~self.space.has_server(batch.state, j, self.crews)
            if j in self._newcomers:
                batch.state[:, self._newcomers[j]] += delayed
            else:
                self._count("delays", j, batch, delayed)
            if j in self.crews:
                admitted.append(self._admit(batch.where(entering), j, way.origin))
                admitted[-1].state[:, j] += 1
                is_plain &= ~entering
            else:
                batch.state[:, j] += entering
        return Batch.joined([batch.where(is_plain), *admitted]) if admitted else batch

    def _fill_vacancy(self, batch: Batch, j: int) -> Iterator[Batch]:
        """A job has left station j. The first blocked job with room moves, which frees a place in turn, and so on."""
        pending = [(batch, self._awaited.get(j, []))]
        while pending:
            batch, lines = pending.pop()
            if not len(batch):
                continue
            if not lines:
                yield self._refill(batch)
                continue
            line, column = lines[0]
            chosen = [self.space.destination(batch.state, kind) for kind in line.kinds]
            places = np.where(np.array(chosen) >= 0, line.first[:, batch.state[:, column]], line.NOWHERE)
            mover = np.where(places.min(axis=0) < line.NOWHERE, places.argmin(axis=0), -1)
            pending.append((batch.where(mover < 0), lines[1:]))
            for k in np.unique(mover[mover >= 0]).tolist():
                kind, moved = line.kinds[k], batch.where(mover == k)
                i = kind.origin
                moved.state[:, column] = line.released[k, moved.state[:, column]]
                self._count("departures", i, moved)
                if i in self.crews:
                    moved = self._step(moved, i, "release", self.space.kinds[i].index(kind))
                moved.state[:, i] -= 1
                further = lines[0 if self.space.regions else 1 :] + self._awaited.get(i, [])
                moved = self._enter(moved, self.space.destination(moved.state, kind), kind)
                pending.append((moved, list(dict.fromkeys(further))))

    def _refill(self, batch: Batch) -> Batch:
        """Saturated sources take the places that are left, one source after the other."""
        for source in self._saturated:
            full = []
            while (has_room := (chosen := self.space.destination(batch.state, source)) >= 0).any():
                full.append(batch.where(~has_room))
                batch = batch.where(has_room)
                self._count("admissions", OUTSIDE, batch)
                self._count("refills", OUTSIDE, batch)
                batch = self._enter(batch, chosen[has_room], source)
                batch = batch.merged() if full[1:] else batch
            batch = Batch.joined([*full, batch])
        return batch

    def _strike(self, batch: Batch, j: int) -> Iterator[Batch]:
        """A negative customer takes the last waiting job, or else one in service, or else the latest blocked."""
        yield batch.where(batch.state[:, j] == 0)
        hit = batch.where(batch.state[:, j] > 0)
        self._count("removals", j, hit)
        all_blocked = hit.state[:, j] == self.space.blocked(hit.state, j)
        held, hit = hit.where(all_blocked), hit.where(~all_blocked)
        parts = []
        for line, column in self.space.line_columns:
            if j in line.origins:
                held.state[:, column], kinds = line.without_latest(j)[held.state[:, column]].T
                for k, kind in enumerate(self.space.kinds[j] if j in self.crews else ()):
                    parts.append(self._step(held.where(kinds == line.kinds.index(kind)), j, "strike_blocked", k))
        if j in self.crews:
            parts.append(self._step(hit, j, "strike"))
        elif service := self.space.services.get(j):
            has_phase = hit.state[:, j] <= max(service.most, 1)
            aborted = hit.where(has_phase).step(self.space.service_column[j], service.tables["removals"])
            parts = [held, hit.where(~has_phase), aborted]
        else:
            parts = [held, hit]
        for part in parts:
            part.state[:, j] -= 1
            yield from self._fill_vacancy(part, j)

    def _settle(self, batch: Batch) -> list[Batch]:
        """Count the newcomers that are left without a server, and draw a phase for every job that has reached one."""
        for i, column in self._newcomers.items():
            if (delayed := batch.state[:, column]).any():
                if self.network.stations[i].discipline == "fcfs":
                    delayed = np.minimum(delayed, self.space.waiting(batch.state, i, self.crews))
                else:
                    delayed = delayed * ~self.space.has_server(batch.state, i, self.crews)
                self._count("delays", i, batch, delayed)
                batch.state[:, column] = 0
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

    def _count(self, kind: str, station: int, batch: Batch, times: NDArray[Any] | float = 1.0) -> None:
        """It happens so many `times` in each row."""
        if self.size and len(batch) and np.any(times):
            if (kind, station) not in self.counts:
                self.counts[kind, station] = np.zeros(self.size)
            np.add.at(self.counts[kind, station], batch.source, batch.rate * times)
