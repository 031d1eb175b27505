"""Three functions that move one group of replicates along drawn events. All give the same states.

    leg(job, tiles, events, steps, used)

It makes at most a chunk of steps, at least for the first `used` replicates.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

from psim.kernels.code.function import Function
from psim.kernels.code.values import Array, Number, Value, Variable, joined
from psim.markov.events.uniformization import ARRIVE, FIRST, IDLE, LANES, LAST, LEAVE, MOVE, ORIGIN, REJECTS, Shape
from psim.markov.walks.costs import MANY_EVENTS
from psim.markov.walks.draws import BAND
from psim.markov.walks.job import Job, job_at
from psim.markov.walks.moves import OUTSIDE_JOBS, Rule, Rules, apply, move, move_to_list, served_of


class Needs(NamedTuple):
    """What some event or station has, and the others must then pay for."""

    lists: bool
    idle: bool
    blocking: bool
    unequal_capacities: bool


class _Leg(Function):
    def __init__(self, bits: int, event_bits: int) -> None:
        super().__init__()
        address, tiles, events, self.steps, self.used = self.parameters(5)
        self.job: Job[Value] = job_at(self, address)
        self.tiles, self.events = self.array(tiles, bits), self.array(events, event_bits)
        self.limits = self.array(self.job.capacities, bits)
        self.rules = Rules(self, self.job)

    def refill_outside(self) -> None:
        for end in self.loop(self.job.size, self.job.size * self.job.width + 1, self.job.size):
            self.tiles.at(end - LANES, LANES).set(OUTSIDE_JOBS)

    def rows(self, lane: Number = 0) -> Iterator[Array]:
        """The events of each step, from this lane on."""
        events = self.events.after(lane)
        for at in self.loop(0, self.steps * LANES, LANES):
            yield events.after(at)


def masked_text(bits: int, event_bits: int, has_lists: bool) -> str:
    """For few events. The lanes of a tile are replicates, and each step applies every event in those that drew it."""
    code = _Leg(bits, event_bits)
    code.refill_outside()
    for row in code.rows():
        for event in code.loop(0, code.job.events):
            rule, drew = code.rules[event], row.at(0, LANES) == event.to(event_bits)
            is_worth = drew.any() | (code.job.events < MANY_EVENTS)  # among few events, a branch would be too random
            for copy in code.loop(0, is_worth.choose(code.job.width, code.literal(0))):
                tile = code.tiles.after(copy * code.job.size)
                apply(code, rule, tile, code.limits, code.rules.lists, drew.to(bits), has_lists)
    return code.text()


def shaped_text(bits: int, event_bits: int, shape: Shape, copies: int) -> str:
    """`masked_text` for the events of one shape of network, with the states of one or two copies in registers."""
    code, lanes, size = _Leg(bits, event_bits), copies * LANES, shape.outside + LANES
    homes = {
        at: [code.tiles.at(copy * size + at, LANES) for copy in range(copies)] for at in range(0, shape.outside, LANES)
    }
    jobs = {at: code.variable(own[0].pick(range(lanes), own[-1])) for at, own in homes.items()}
    jobs[shape.outside] = code.variable(code.literal(0, bits, lanes))  # what it holds has no effect

    def stations(columns: tuple[int, ...]) -> Iterator[tuple[Variable, Value]]:
        for at in shape.lists[columns[FIRST] : columns[LAST]]:
            yield jobs[at], code.limits.at(at, LANES).spread(lanes)

    for row in code.rows():
        drawn = row.at(0, LANES).to(max(bits, event_bits))
        for event, count, columns in shape.runs:
            rule, here, rank = Rule(*columns), jobs[columns[ORIGIN]], drawn - event
            served = (drawn == event if count == 1 else ~rank.exceeds(count - 1)).to(bits).spread(lanes)
            if columns[ORIGIN] != shape.outside:
                served = served_of(here, rule.idle if count == 1 else rank.to(bits) + rule.idle, served)
            if rule.kind in (ARRIVE, MOVE):
                ((there, limit),) = stations(columns)
                move(here, there, limit, served, rule.rejects, here.now())
            elif rule.kind == LEAVE:
                here.subtract(served)
            else:
                move_to_list(code, rule, here, served, functools.partial(stations, columns))
    for at, own in homes.items():
        for copy, home in enumerate(own):
            home.set(jobs[at].pick(range(copy * LANES, (copy + 1) * LANES)))
    return code.text()


def indexed_text(bits: int, event_bits: int, width: int, needs: Needs) -> str:
    """For many events, and for families. A vector holds the copies of one replicate, which share their events.

    A step touches only the stations of its event, so its cost does not grow with the network. A band of replicates
    advances together, so that none waits for its own last store.
    """
    code, band = _Leg(bits, event_bits), BAND if width <= 2 else BAND // 2
    code.refill_outside()
    together, limit = max(1, min(4, 128 // (bits * width))), code.limits.at(0, width).now()

    def tile_of(tiles: Array, replicate: Value) -> Array:
        return tiles.after((replicate * width >> 5) * code.job.size + (replicate * width & LANES - 1))

    for first in code.loop(0, code.used, band):
        own = tile_of(code.tiles, first)
        for row in code.rows(first):
            if needs.lists:
                for lane in code.loop(0, band):
                    rule, chosen = code.rules[row.at(lane)], code.literal(1, bits, width)
                    apply(code, rule, tile_of(own, lane), code.limits, code.rules.lists, chosen, True)
            else:
                for some in range(0, band, together):
                    lanes = [code.literal(some + lane) for lane in range(together)]
                    events, tiles = [row.at(lane).now() for lane in lanes], [tile_of(own, lane) for lane in lanes]
                    _plain_step(code, events, tiles, limit, needs)
    return code.text()


def _plain_step(code: _Leg, events: list[Value], tiles: list[Array], limit: Value, needs: Needs) -> None:
    """Of a few replicates in one vector. `limit` is the first station's capacity."""
    rules, width, bits = [code.rules[event] for event in events], limit.lanes, limit.bits
    here = joined([tile.at(rule.origin, width) for tile, rule in zip(tiles, rules, strict=True)])
    there = joined([tile.at(rule.target, width) for tile, rule in zip(tiles, rules, strict=True)])
    if needs.unequal_capacities:
        limit = joined([code.limits.at(rule.target, width) for rule in rules])
    idle = code.rules.column(IDLE, events, width, bits) if needs.idle else 0
    rejects = code.rules.column(REJECTS, events, width, bits) if needs.blocking else 1
    before = here.now()
    move(here, there, limit, served_of(before, idle, code.literal(1, bits, here.lanes)), rejects, before)
