"""What can happen in a state of the Markov chain, worked out for many states at once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psim.interrupt import checkpoint
from psim.markov.chain.batch import Batch
from psim.markov.chain.blocked_jobs import blocked_by
from psim.markov.chain.crew import Fact
from psim.markov.chain.layout import States
from psim.markov.chain.placement import Placement
from psim.markov.chain.space import Space
from psim.markov.transitions import OUTSIDE, Transition, known_transitions

_TRIGGERS = ("poisson", "phases", "service", "saturated", "patience", "breakdowns")
_EFFECTS = ("exit", "remove", "reject", "repeat_service", "block_after_service", "none")
KINDS = (*_TRIGGERS, *_EFFECTS, "first_free", "shortest", "batch", "rejecting_region")


class Event(NamedTuple):
    """`arrival` or `arrival_phase` of a stream; `service`, `service_phase`, `abandon`, `patience_phase` or `wear` (a
    step towards failure or repair) at a station. `place` is the number of either.

    `route` is the `Transition.number` of the route that a served job draws; -1 for the exit and for other kinds.
    """

    kind: str
    place: int
    route: int = -1


Labelled = Iterator[tuple[Event, Batch]]


class Moves(Placement):
    """The transitions of a space: those of its network, unless others are given."""

    def __init__(self, space: Space, size: int, transitions: Sequence[Transition] | None = None) -> None:
        self._transitions = transitions or known_transitions(space.network, KINDS)
        super().__init__(space, size, self._transitions)
        self._line_of = {kind: (line, column) for line, column in space.line_columns for kind in line.kinds}

    def out_of(self, states: States, first: int) -> Labelled:
        """Every transition out of consecutive states, those that change nothing included."""
        if extra := self.width - states.shape[1]:
            states = np.hstack([states, np.zeros((len(states), extra), dtype=np.int32)])
        here = Batch(np.arange(first, first + len(states), dtype=np.int32), np.ones(len(states)), states)
        triggers = {"service": self._serve, "patience": self._abandon, "breakdowns": self._wear}
        for (trigger, _), shared in itertools.groupby(self._transitions, lambda each: (each.trigger, each.row)):
            for event, batch in triggers.get(trigger, self._arrive)(here, list(shared)):
                if len(batch):
                    yield from ((event, settled) for settled in self._settle(batch))

    def _arrive(self, here: Batch, arrivals: list[Transition]) -> Labelled:
        for each in arrivals:
            if each.trigger == "saturated":
                continue
            if source := self.space.sources.get(each.number):
                column = self.space.source_column[each.number]
                yield Event("arrival_phase", each.number), here.step(column, source.tables["changes"])
                arrived = here.step(column, source.tables["finishes"])
            else:
                arrived = here.scaled(each.weight)
            effects = self._apply(arrived, each) if each.sizes == ((1, 1.0),) else self._one_by_one(arrived, each)
            yield from ((Event("arrival", each.number), batch) for batch in effects)

    def _one_by_one(self, arrived: Batch, arrival: Transition) -> Iterator[Batch]:
        """A batch of jobs. Once one of them changes nothing, neither do the rest."""
        sizes, done = sorted(arrival.sizes), 0
        for place, (size, chance) in enumerate(sizes):
            if not len(arrived):
                return
            reach = math.fsum(p for _, p in sizes[place:])
            mean = math.fsum(jobs * p for jobs, p in sizes[place:]) / reach
            while done < size and len(arrived):
                checkpoint()
                if arrival.effect == "remove":
                    is_over = arrived.state[:, arrival.to[0]] == 0
                else:
                    is_over = self.space.destination(arrived.state, arrival) < 0
                    self._count("losses", arrival.to[-1], arrived, is_over * (mean - done))
                yield arrived.where(is_over)
                arrived, done = arrived.where(~is_over), done + 1
                parts = [part for each in self._apply(arrived, arrival) for part in self._settle(each)]
                after = Batch.joined(parts or [arrived])
                arrived = after.merged() if len(after) > len(arrived) else after
            yield arrived.scaled(chance / reach)
            arrived = arrived.scaled(math.fsum(p for _, p in sizes[place + 1 :]) / reach)

    def _serve(self, here: Batch, ways: list[Transition]) -> Labelled:
        """The transitions that share the services of one station."""
        i = ways[0].origin
        station, job_class = self.network.stations[i], self.space.job_class
        busy = here.where(self.space.working(here.state, i, self.crews) > 0)
        if not len(busy):
            return
        blocked = self.space.blocked(busy.state, i)
        able, servers = busy.state[:, i] - blocked, self.space.servers[i] - blocked
        if station.rates is not None:
            busy.rate *= np.array(station.rates)[np.minimum(able, len(station.rates)) - 1]
        if i in self.crews:
            yield from self._serve_by_crew(busy, ways)
            return
        finished = repeated = busy
        if i in self.space.services:
            column, tables = self.space.service_column[i], self.space.services[i].tables
            if station.discipline == "ps":
                busy.rate *= np.minimum(servers / able, 1)
            yield Event("service_phase", i), busy.step(column, tables["changes"], servers)
            finished, repeated = (busy.step(column, tables[step], servers) for step in ("finishes", "repeats"))
        elif station.rates is None:
            busy.rate *= np.minimum(able, servers) / station.service_time(job_class).mean_time
        for each in ways:
            event = Event("service", i, each.number)
            yield from ((event, batch) for batch in self._apply(finished.scaled(each.weight), each))
            if each.effect == "repeat_service" and repeated is not finished:
                yield event, repeated.where(self.space.destination(repeated.state, each) < 0).scaled(each.weight)

    def _serve_by_crew(self, busy: Batch, ways: list[Transition]) -> Labelled:
        i = ways[0].origin
        if self.crews[i].rules.service.phases > 1:
            yield Event("service_phase", i), self._step(busy, i, "progress")
        for each in ways:
            event, going = Event("service", i, each.number), busy.scaled(each.weight)
            ended = []
            if each.effect in ("repeat_service", "block_after_service"):
                refused = self.space.destination(going.state, each) < 0
                staying, going = going.where(refused), going.where(~refused)
                if each.effect == "repeat_service":
                    yield event, self._step(staying, i, "repeat")
                elif len(staying):
                    kind = self.space.kinds[i].index(blocked_by(self.network, each))
                    ended.append(self._step(staying, i, "block", kind))
            for part in (*ended, self._step(going, i, "finish")):
                yield from ((event, batch) for batch in self._apply(part, each))

    def _abandon(self, here: Batch, ways: list[Transition]) -> Labelled:
        (way,), i = ways, ways[0].origin
        if i not in self.space.patience:
            return
        if crew := self.crews.get(i):
            yield Event("patience_phase", i), self._step(here, i, "age")
            yield from ((Event("abandon", i), batch) for batch in self._apply(self._step(here, i, "abandon"), way))
            spare = here.state[:, i] - crew.facts[here.state[:, self.space.service_column[i]], Fact.JOBS]
        else:
            spare = self.space.waiting(here.state, i)
        leaving = here.where(spare > 0).scaled(spare[spare > 0] * way.weight)
        yield from ((Event("abandon", i), batch) for batch in self._apply(leaving, way))

    def _wear(self, here: Batch, ways: list[Transition]) -> Labelled:
        yield Event("wear", ways[0].origin), self._step(here, ways[0].origin, "wear")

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
                    for settled in self._settle(freed):
                        yield from self._strike(settled, transition.to[0])
            return
        chosen = self.space.destination(batch.state, transition)
        if effect != "reject" and (refused := chosen < 0).any():
            if effect == "block_after_service":
                blocked = blocked_by(self.network, transition)
                held, (line, column) = batch.where(refused), self._line_of[blocked]
                held.state[:, i] += 1
                held.state[:, column] = line.joined[blocked][held.state[:, column]]
                yield held
            batch, chosen = batch.where(~refused), chosen[~refused]
        for kind, station, placed in transition.counts:
            self._count(kind, station, batch, 1.0 if placed is None else chosen >= 0 if placed else chosen < 0)
        if i in transition.to:
            yield self._enter(batch.where(chosen == i), chosen[chosen == i], transition)
            batch, chosen = batch.where(chosen != i), chosen[chosen != i]
        yield from self._fill_vacancy(self._enter(batch, chosen, transition), i)

    def first_jobs(self) -> States:
        """The queue lengths of an open network at the start, when its saturated sources have filled it."""
        empty = Batch(np.zeros(1, dtype=np.int32), np.zeros(1), np.zeros((1, self.width), dtype=np.int32))
        return self._refill(empty).state[0, : len(self.space.bounds)]
