"""The jobs that wait: a station's lines, by rank, with the patience of those in them, and its blocked jobs."""

from __future__ import annotations

import math
from typing import Any

from psim.kernels.jit import helper
from psim.simulate.engine import records
from psim.simulate.engine.pointers import if_rich, is_rich
from psim.simulate.engine.records import World
from psim.simulate.engine.timers import just_after, place_in_heap, set_timer, take_from_heap
from psim.simulate.engine.variates import draw_time, uniform


@helper
def line_up(world: World, station: Any, job: int) -> None:
    """A newcomer's place is at one end. That of a job which has started is near the head."""
    record = world.jobs[job]
    line = station.held + 1
    if is_rich(world) and record.rank > -records.UNLIMITED >> 1:  # an interrupted job goes before all priorities
        line = world.nodes[record.node].line
    behind = line
    if station.direction < 0 or record.work:
        behind = world.jobs[line].after
        while behind != line and world.jobs[behind].rank < record.rank:
            behind = world.jobs[behind].after
    _link(world, job, behind)
    station.waiting += 1
    _begin_waiting(world, station, job)


@helper
def next_in_line(world: World, station: Any) -> int:
    line = station.held + 1
    while is_rich(world) and world.jobs[line].after == line:
        line += 1
    job: int = world.jobs[line].after
    return _draw_lots(world, station, job) or job


@helper
def last_in_line(world: World, station: Any) -> int:
    line = station.held + station.line_count
    while world.jobs[line].before == line:
        line -= 1
    return int(world.jobs[line].before)


@helper
def take_from_line(world: World, station: Any, job: int) -> None:
    _unlink(world, job)
    station.waiting -= 1
    _end_waiting(world, station, job)


@helper
def hold(world: World, station: Any, job: int) -> None:
    """Block a job until there is room on its route."""
    world.run[0].order += 1
    world.jobs[job].rank = world.run[0].order
    _link(world, job, station.held)
    station.blocked += 1
    world.run[0].blocked += 1


@helper
def let_go(world: World, station: Any, job: int) -> None:
    _unlink(world, job)
    station.blocked -= 1
    world.run[0].blocked -= 1


@helper
def _link(world: World, job: int, behind: int) -> None:
    ahead = world.jobs[behind].before
    world.jobs[job].before, world.jobs[job].after = ahead, behind
    world.jobs[ahead].after = world.jobs[behind].before = job


@helper
def _unlink(world: World, job: int) -> None:
    ahead, behind = world.jobs[job].before, world.jobs[job].after
    world.jobs[ahead].after, world.jobs[behind].before = behind, ahead


@if_rich
def _begin_waiting(world: World, station: Any, job: int) -> None:
    track, node, now = world.tracks[job], world.jobs[job].node, world.run[0].now
    if track.started:
        track.queued = now
        return
    tally, number = world.tallies[node], world.nodes[node].station
    fitting = world.fittings[number]
    tally.delayed += 1
    track.mark = now
    if station.discipline == records.AT_RANDOM:
        track.ticket, world.lottery[station.offset + fitting.tickets] = fitting.tickets, job
        fitting.tickets += 1
    if tally.patience:
        fitting.impatient += 1
        due = just_after(now + draw_time(world, tally.patience))
        place_in_heap(world, world.impatient, station.offset, fitting.impatient, fitting.impatient - 1, job, due)
        if track.place == 0:
            set_timer(world, world.run[0].first_patience + number, due)


@if_rich
def _end_waiting(world: World, station: Any, job: int) -> None:
    track, number = world.tracks[job], world.nodes[world.jobs[job].node].station
    fitting, place = world.fittings[number], track.place
    if station.discipline == records.AT_RANDOM and not track.started:
        fitting.tickets -= 1
        last = world.lottery[station.offset + fitting.tickets]
        world.lottery[station.offset + track.ticket], world.tracks[last].ticket = last, track.ticket
    if place >= 0:
        fitting.impatient -= 1
        take_from_heap(world, world.impatient, station.offset, fitting.impatient, place)
        if place == 0:
            due = world.impatient[station.offset].due if fitting.impatient else math.inf
            set_timer(world, world.run[0].first_patience + number, due)


@if_rich
def _draw_lots(world: World, station: Any, first: int) -> int:
    """The job to serve in random order, unless the first in line was interrupted."""
    if station.discipline != records.AT_RANDOM or world.tracks[first].started:
        return 0
    number = world.nodes[world.jobs[first].node].station
    ticket = int(uniform(world, number * world.run[0].classes) * world.fittings[number].tickets)
    return int(world.lottery[station.offset + ticket])
