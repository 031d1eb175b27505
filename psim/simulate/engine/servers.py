"""The servers of a station with breakdowns, each on its own. Other stations only count theirs."""

from __future__ import annotations

import math
from typing import Any

from psim.simulate.engine import records
from psim.simulate.engine.pointers import if_rich, if_rich_apart
from psim.simulate.engine.records import World
from psim.simulate.engine.timers import ROUNDING, just_after, set_timer
from psim.simulate.engine.variates import draw_time, uniform


@if_rich_apart
def install(world: World, number: int) -> None:
    """Servers that always age start at random points of their cycle, or fixed times would keep them in step."""
    fitting = world.fittings[number]
    for server in range(fitting.roster, fitting.roster + fitting.crew):
        left = draw_time(world, fitting.up)
        if fitting.always:
            _age(world, server, (left + draw_time(world, fitting.up + 1)) * uniform(world, fitting.up))
        world.servers[server].left = left


@if_rich
def take_server(world: World, number: int, job: int) -> int:
    """Set a server to work on the job. Returns its law for that, if it has its own."""
    fitting, tally = world.fittings[number], world.tallies[world.jobs[job].node]
    if not fitting.crew or world.stations[number].discipline == records.PS:
        return 0
    server = world.tracks[job].server
    if server < 0:
        server = world.tracks[job].server = _employ(world, fitting)
        world.servers[server].job = job
    return int(tally.own_laws and tally.own_laws + server - fitting.roster)


@if_rich
def free_server(world: World, number: int, job: int) -> None:
    """The job's server becomes idle, if it is up."""
    track, fitting = world.tracks[job], world.fittings[number]
    if track.server < 0:
        return
    server, track.server = track.server, -1
    record = world.servers[server]
    if record.held:
        record.held = 0
        _rejoin(world, fitting, server)
    else:
        _rest(world, fitting, server)
        if not fitting.always and record.left <= ROUNDING * world.run[0].now:
            go_down(world, server)


@if_rich_apart
def hold_server(world: World, number: int, job: int) -> None:
    """The job is blocked. Under processor sharing it takes one of the servers at work."""
    track, fitting = world.tracks[job], world.fittings[number]
    if not fitting.crew:
        return
    if track.server < 0:
        track.server = _any_of(world, fitting, 0, fitting.working)
    record = world.servers[track.server]
    _rest(world, fitting, track.server)
    _withdraw(world, fitting, track.server)
    record.held = 1
    if not fitting.always and record.left <= ROUNDING * world.run[0].now:
        go_down(world, track.server)


@if_rich
def share_servers(world: World, number: int) -> None:
    """Under processor sharing, keep as many servers at work as the jobs can use."""
    station, fitting = world.stations[number], world.fittings[number]
    if fitting.crew and station.discipline == records.PS:
        while fitting.working > station.serving:
            _rest(world, fitting, _any_of(world, fitting, 0, fitting.working))
        while fitting.working < station.serving and fitting.idle:
            _employ(world, fitting)


@if_rich_apart
def go_down(world: World, server: int) -> None:
    """A job that it serves must have been stopped."""
    record, run = world.servers[server], world.run[0]
    fitting = world.fittings[record.station]
    if not record.held:
        if record.place < fitting.working:
            _rest(world, fitting, server)
        _withdraw(world, fitting, server)
        world.stations[record.station].servers -= 1
    record.down = 1
    fitting.down += 1
    set_timer(world, run.first_server + server, run.now + draw_time(world, fitting.up + 1))


@if_rich_apart
def come_up(world: World, server: int) -> None:
    record = world.servers[server]
    fitting = world.fittings[record.station]
    record.down, record.left = 0, draw_time(world, fitting.up)
    fitting.down -= 1
    _age(world, server, record.left if fitting.always else math.inf)
    if not record.held:
        world.stations[record.station].servers += 1
        _rejoin(world, fitting, server)


@if_rich_apart
def _age(world: World, server: int, left: float) -> None:
    due = world.servers[server].due = world.run[0].now + left
    set_timer(world, world.run[0].first_server + server, just_after(due))


@if_rich_apart
def _employ(world: World, fitting: Any) -> int:
    server = _any_of(world, fitting, fitting.working, fitting.idle)
    _put(world, fitting, server, fitting.working)
    fitting.working += 1
    fitting.idle -= 1
    if not fitting.always:
        _age(world, server, world.servers[server].left)
    return server


@if_rich_apart
def _rest(world: World, fitting: Any, server: int) -> None:
    record = world.servers[server]
    fitting.working -= 1
    fitting.idle += 1
    _put(world, fitting, server, fitting.working)
    record.job = 0
    if not fitting.always:
        record.left = max(record.due - world.run[0].now, 0.0)
        set_timer(world, world.run[0].first_server + server, math.inf)


@if_rich
def _withdraw(world: World, fitting: Any, server: int) -> None:
    fitting.idle -= 1
    _put(world, fitting, server, fitting.working + fitting.idle)


@if_rich_apart
def _rejoin(world: World, fitting: Any, server: int) -> None:
    if world.servers[server].down:
        world.stations[world.servers[server].station].servers -= 1
    else:
        _put(world, fitting, server, fitting.working + fitting.idle)
        fitting.idle += 1


@if_rich
def _any_of(world: World, fitting: Any, first: int, count: int) -> int:
    place = first + (int(uniform(world, fitting.up) * count) if count > 1 else 0)
    return int(world.roster[fitting.roster + place])


@if_rich
def _put(world: World, fitting: Any, server: int, place: int) -> None:
    """Swap it with the server at this place of the roster."""
    other, own = world.roster[fitting.roster + place], world.servers[server].place
    world.roster[fitting.roster + own], world.servers[other].place = other, own
    world.roster[fitting.roster + place], world.servers[server].place = server, place
