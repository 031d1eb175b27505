"""What an event does to vectors of states, as written code.

An event that is known while the code is written has plain numbers in its `Rule`, and leaves no loop or branch.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from psim.kernels.code.function import Function
from psim.kernels.code.values import Array, Number, Value, Variable, joined
from psim.markov.events.uniformization import (
    BATCH_FIRST_FREE,
    BATCH_SHORTEST,
    CHUNK,
    FIRST_FREE,
    REMOVE,
    RULE_SIZE,
    SHORTEST,
)
from psim.markov.walks.job import Job

# The outside is a station that needs no special case, if it is refilled before every chunk.
OUTSIDE_JOBS = CHUNK

Stations = Callable[[], Iterator[tuple[Variable, Value]]]  # the jobs and the capacity of each station in a list


class Rule(NamedTuple):
    """A row of `Events.rules`."""

    origin: Number
    target: Number
    idle: Number
    rejects: Number
    kind: Number
    first: Number
    last: Number
    jobs: Number


class Rules:
    """`Events.rules`, whose columns lie one after the other."""

    def __init__(self, code: Function, job: Job[Value]) -> None:
        self._columns = [code.array(job.rules, 32).after(job.events * column) for column in range(RULE_SIZE)]
        self.lists = code.array(job.lists, 32)

    def __getitem__(self, event: Value) -> Rule:
        return Rule(*(column.at(event.to(64, signed=False)).now() for column in self._columns))

    def column(self, column: int, events: list[Value], width: int, bits: int) -> Value:
        """A column of several events, each in `width` lanes."""
        found = joined([self._columns[column].at(event.to(64, signed=False)) for event in events]).to(bits)
        return found if len(events) == 1 else found.pick(lane // width for lane in range(width * len(events)))


def served_of(here: Value, idle: Number, chosen: Value) -> Value:
    """1 in the `chosen` lanes with more than `idle` jobs, and else 0. Such counts cost less to combine than masks."""
    if isinstance(idle, int) and not idle:
        return here.at_most(chosen)
    return (here <= _narrowed(idle, here)).choose(0, chosen)


def move(here: Variable, there: Variable, limit: Value, served: Value, rejects: Number, before: Value) -> None:
    """From an origin that held `before` to its one destination. If the two are the same, the job leaves."""
    found = there.now()
    if isinstance(rejects, int) and rejects:
        there.set((found + served).at_most(limit))
        here.set(before - served)
    else:
        enters = served.at_most(limit - found)
        there.set(found + enters)
        here.set(before - (enters | (served & _narrowed(rejects, here))))


def apply(code: Function, rule: Rule, tile: Array, limits: Array, lists: Array, chosen: Value, has_lists: bool) -> None:
    """Any event, in the lanes of a tile where `chosen` is 1."""

    def stations() -> Iterator[tuple[Variable, Value]]:
        for place in code.loop(rule.first, rule.last):
            yield tile.at(lists.at(place), chosen.lanes), limits.at(lists.at(place), chosen.lanes)

    here, there = tile.at(rule.origin, chosen.lanes), tile.at(rule.target, chosen.lanes)
    served = served_of(here, rule.idle, chosen)
    for _ in code.when(rule.kind < FIRST_FREE if has_lists else True):
        move(here, there, limits.at(rule.target, chosen.lanes), served, rule.rejects, here.now())
    for _ in code.when(has_lists and rule.kind >= FIRST_FREE):
        move_to_list(code, rule, here, served, stations)


def move_to_list(code: Function, rule: Rule, here: Variable, served: Value, stations: Stations) -> None:
    """The job leaves first, then chooses, and goes back if it is blocked. Batches come from outside alone."""
    moving = code.variable(served * _narrowed(rule.jobs, here))
    here.subtract(served)
    for _ in code.when(_is_either(rule.kind, FIRST_FREE, BATCH_FIRST_FREE)):
        for there, limit in stations():
            offered = there + moving
            there.set(offered.at_most(limit))
            moving.set(offered - there)
    for _ in code.when(_is_either(rule.kind, SHORTEST, BATCH_SHORTEST)):
        with code.repeat() as again:
            has_entered = _join_shortest(code, moving, stations)
            if isinstance(rule.kind, Value) or rule.kind == BATCH_SHORTEST:
                again.append(has_entered & (moving > 0))
    for _ in code.when(rule.kind == REMOVE):
        for there, _limit in stations():
            there.set((there - moving).at_least(0))
    for _ in code.when(rule.rejects == 0):
        here.add(moving)


def _narrowed(number: Number, like: Value) -> Number:
    return number.to(like.bits) if isinstance(number, Value) else number


def _is_either(kind: Number, one: int, other: int) -> Value | bool:
    return (kind == one) | (kind == other) if isinstance(kind, Value) else kind in (one, other)


def _join_shortest(code: Function, moving: Variable, stations: Stations) -> Value:
    """One of the moving jobs in each lane. Return the lanes in which it found room."""
    largest = code.literal((1 << moving.bits - 1) - 1, moving.bits, moving.lanes)
    shortest = code.variable(largest)
    for there, limit in stations():
        shortest.set((there < limit).choose(there, largest).at_most(shortest))
    enters = (moving > 0) & (shortest < largest)
    shortest.set(-1, ~enters)
    for there, limit in stations():
        is_first = (there < limit).choose(there, largest) == shortest
        there.add(is_first)
        shortest.set(-1, is_first)
    moving.subtract(enters)
    return enters
