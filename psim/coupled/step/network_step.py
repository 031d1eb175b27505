"""The whole step of a network: its timers, from the shared transitions, and the program that runs them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from psim.coupled.code.program import Program
from psim.coupled.columns import Tally
from psim.coupled.coverage import KINDS
from psim.coupled.events import Clock, Events
from psim.coupled.phases import process_phases
from psim.coupled.sites import Form, sites_of
from psim.coupled.step.crew import Crew
from psim.coupled.step.moves import Moves
from psim.coupled.step.phased import Pool, Single, Stack
from psim.coupled.step.queue import Free, Mark, Queue
from psim.coupled.step.ticks import Tick, Timer, dispatch
from psim.kernels.code.values import Value, either
from psim.markov.transitions import OUTSIDE, Transition, known_transitions
from psim.model.network import Network

_FORMS: dict[Form, type[Queue]] = {"count": Queue, "single": Single, "pool": Pool, "stack": Stack, "crew": Crew}
READINGS: dict[str, Callable[[Queue], Value]] = {
    "jobs": lambda queue: queue.jobs,
    "working": lambda queue: queue.working(),
    "waiting": lambda queue: queue.waiting(),
    "down": lambda queue: queue.down(),
    "empty": lambda queue: queue.jobs == 0,
    "full": lambda queue: queue.jobs == queue.code.constant(queue.site.station.capacity),
    "blocked": lambda queue: queue.blocked != 0,
}


class Slots(NamedTuple):
    """For each station, how many servers and how many impatient jobs have events in the table."""

    servers: tuple[int, ...]
    patience: tuple[int, ...]


class Step:
    """The rows that the program gives out are the `counted` tallies, the `read` ones, and the loads of elastic clocks.

    Row `beyond` is added to the slot of an event. `free_rows` are the `Free` ones, by number. `held` has the row that
    counts the jobs blocked on each route.
    """

    def __init__(
        self, network: Network, slots: Slots, counted: Sequence[Tally], read: Sequence[Tally], bits: int
    ) -> None:
        self.code = code = Program(bits)
        queues = [_FORMS[site.form](code, site) for site in sites_of(network)]
        moves = Moves(code, network, queues, counted)
        self._free = [each for queue in queues for each in queue.free_rows]
        self.owners: list[tuple[str, int]] = []
        self.marks = [each for queue in queues for each in queue.marks()]
        self.counted = counted
        self.held = {route: code.number_of(row) for route, row in moves.held.items()}
        timers = list(self._timers(network, slots, moves))
        elastic = {number: timer for number, timer in enumerate(timers) if timer.clock.elastic}
        beyond = code.row() if elastic else code.zero
        reach = {number: code.constant(len(timer.clock.slots)) for number, timer in elastic.items()}
        self.events = Events([timer.clock for timer in timers])
        pauses: list[Value] = []
        with code.steps(self.events.bits, pauses) as event:
            dispatch(code, self.events, timers, event, beyond)
            moves.settle()
            pauses += [either(timer.load() > reach[n] for n, timer in elastic.items() if timer.load)] if elastic else []
        for tally in counted:
            code.output(moves.counters[tally])
        for kind, station in read:
            code.output(READINGS[kind](queues[station]))
        self.loads = {number: code.output(timer.load()) for number, timer in elastic.items() if timer.load}
        self.beyond = code.number_of(beyond) if elastic else -1
        self.jobs = [code.number_of(queue.jobs) for queue in queues]
        self.free_rows = [(code.number_of(row), count, job_at) for row, count, job_at in self._free]

    def _timers(self, network: Network, slots: Slots, moves: Moves) -> Iterator[Timer]:
        """`owners` gets the field of `Slots` and the station of each."""
        transitions, ways = known_transitions(network, KINDS), dict[int, list[Transition]]()
        for each in transitions:
            if each.trigger == "service":
                ways.setdefault(each.origin, []).append(each)
        for each in transitions:
            if each.origin == OUTSIDE:
                found = [] if each.trigger == "saturated" else [self._arrival(each, moves)]
            else:
                found = _at_station(each, ways.get(each.origin, []), slots, moves)
            self.owners += [("patience" if each.trigger == "patience" else "servers", each.origin)] * len(found)
            yield from found

    def _arrival(self, arrival: Transition, moves: Moves) -> Timer:
        ways, zero = tuple(p for _, p in arrival.sizes), self.code.zero
        if arrival.law is None:
            clock = Clock((arrival.weight,), None, ways)
            return Timer(clock, lambda lanes, slot: (lanes, zero), functools.partial(moves.arrive, arrival))
        phases, phase = process_phases(arrival.law), self.code.row()
        self._free.append(Free(phase, phases.size))
        self.marks.append(Mark([phase], phases.size, phases.pace, arrival.to))

        def act(tick: Tick) -> None:
            phase.set(tick.next, tick.fired)
            moves.arrive(arrival, tick)

        return Timer(Clock((1.0,), phases, ways), lambda lanes, slot: (lanes, phase.now()), act)


def _at_station(transition: Transition, ways: list[Transition], slots: Slots, moves: Moves) -> list[Timer]:
    queue = moves.queues[transition.origin]
    site = queue.site
    if transition.trigger == "breakdowns":
        return list(queue.breakdown_timers())
    if transition.trigger == "patience" and site.is_impatient:
        count = slots.patience[site.number]
        clock = Clock((transition.weight,) * count, elastic=count < site.most_impatient)
        act = functools.partial(moves.abandon, transition)
        return [Timer(clock, lambda lanes, slot: (lanes & (slot < queue.unstarted()), slot), act, queue.unstarted)]
    if site.bound and transition in ways[:1]:
        clock = queue.service_clock(slots.servers[site.number], tuple(each.weight for each in ways))
        return [Timer(clock, queue.serves, functools.partial(moves.serve, ways), queue.working)]
    return []
