"""What happens inside a station: its clocks, and which jobs its servers work on.

The jobs in service form a heap by `due`. Under processor sharing all of them advance at one speed, so a change of
speed moves the station's clock and touches no job.
"""

from __future__ import annotations

import math
from typing import Any

from psim.kernels.jit import helper, subroutine
from psim.simulate.engine import records
from psim.simulate.engine.lines import hold, line_up, next_in_line, take_from_line
from psim.simulate.engine.lives import end_task, switch_class
from psim.simulate.engine.pointers import if_rich, if_rich_apart, is_rich, keep_apart
from psim.simulate.engine.records import World
from psim.simulate.engine.servers import come_up, free_server, go_down, share_servers, take_server
from psim.simulate.engine.timers import place_in_heap, set_timer, take_from_heap
from psim.simulate.engine.variates import choose, draw_time, exponential, uniform
from psim.simulate.engine.visits import begin_service, begin_visit, end_of_service, end_visit, pass_time


@helper
def catch_up(world: World, number: int, now: float) -> None:
    """Account for the time since the station last changed. Comes before any change."""
    station = world.stations[number]
    elapsed = now - station.since
    station.since = now
    world.histogram[station.offset + station.jobs] += elapsed
    pass_time(world, number, elapsed)
    if station.blocked:
        station.blocked_time += elapsed
    if station.paced:
        station.clock += station.speed * elapsed
        station.effort += station.share * elapsed
    else:
        station.clock = station.effort = now


@helper
def reschedule(world: World, number: int, station: Any) -> None:
    """Set the station's timer to its next end of service. Comes after any change."""
    time = math.inf
    if station.paced:
        share_servers(world, number)
    if station.serving:
        time = world.serving[station.offset].due
        if station.paced:
            station.share = station.speed = min(1.0, (station.servers - station.blocked) / station.serving)
            if station.rate_count:
                jobs = station.serving + station.waiting + station.blocked
                station.speed *= world.rates[station.rates + min(jobs, station.rate_count) - 1]
            time = station.since + max(time - station.clock, 0.0) / station.speed if station.speed else math.inf
    set_timer(world, number, time)


@helper
def enter(world: World, number: int, job_class: int, job: int) -> None:
    """A job comes to a station that has room, or a task to the join at which its job holds a place."""
    run, station = world.run[0], world.stations[number]
    catch_up(world, number, run.now)
    if _is_task_at_join(world, number, job):
        job = _gather(world, number, job_class, job)
    else:
        _count_in(world, number, job_class, job)
    if is_rich(world) and station.discipline == records.OUTSIDE_LINE:
        hold(world, station, job)
    elif job:
        run.order += 1
        record = world.jobs[job]
        record.rank = world.nodes[record.node].rank + station.direction * run.order
        starts = _has_server(station) or (station.discipline == records.PREEMPTIVE and _preempt(world, number, job))
        if starts:
            _start_service(world, number, job)
        else:
            line_up(world, station, job)
        if starts or station.paced or station.discipline == records.PREEMPTIVE:
            reschedule(world, number, station)


@helper
def leave(world: World, number: int, job: int) -> None:
    """A job that is no longer in service, in line or blocked goes. A server that it frees takes the next in line."""
    station, record = world.stations[number], world.jobs[job]
    if (station.feeder_count and station.jobs == station.capacity) or _is_awaited(world, number):
        note_vacancy(world, number)
    station.jobs -= 1
    world.nodes[record.node].jobs -= 1
    world.nodes[record.node].area += station.since
    if record.phase >= 0:
        world.phases[record.phase].idle += 1
    end_visit(world, number, job)
    free_server(world, number, job)
    _serve_line(world, number, station)


@helper
def note_vacancy(world: World, number: int) -> None:
    if not world.stations[number].stacked:
        world.stations[number].stacked = 1
        world.vacancies[world.run[0].vacancies] = number
        world.run[0].vacancies += 1


@helper
def stop_service(world: World, number: int, place: int) -> int:
    """Returns the job, which still has its server."""
    station = world.stations[number]
    job: int = world.serving[station.offset + place].job
    node = world.nodes[world.jobs[job].node]
    node.serving -= 1
    node.work += station.effort
    station.serving -= 1
    take_from_heap(world, world.serving, station.offset, station.serving, place)
    end_of_service(world, number, job)
    return job


@helper
def last_in_service(world: World, station: Any) -> int:
    """The place in the heap of the job that ranks behind all others."""
    last, heap = 0, world.serving
    for place in range(1, station.serving):
        if world.jobs[heap[station.offset + place].job].rank > world.jobs[heap[station.offset + last].job].rank:
            last = place
    return last


@if_rich_apart
def change_server(world: World, server: int) -> None:
    """A server fails, or its repair ends."""
    record = world.servers[server]
    number, job = record.station, record.job
    station = world.stations[number]
    catch_up(world, number, world.run[0].now)
    if record.down:
        come_up(world, server)
    else:
        if job:
            own = world.jobs[job]
            if station.discipline != records.PREEMPTIVE and own.rank > -records.UNLIMITED >> 1:
                own.rank = abs(own.rank - world.nodes[own.node].rank) - records.UNLIMITED
            _suspend(world, number, world.tracks[job].place)
        if not record.down:  # freeing it may have found it worn out
            go_down(world, server)
        if job and station.discipline == records.PREEMPTIVE and not _has_server(station):
            _preempt(world, number, job)
    _serve_line(world, number, station)


@helper
def _has_server(station: Any) -> bool:
    return bool(station.blocked + (0 if station.discipline == records.PS else station.serving) < station.servers)


@helper
def _count_in(world: World, number: int, job_class: int, job: int) -> None:
    run, station, record = world.run[0], world.stations[number], world.jobs[job]
    switch_class(world, job, job_class)
    record.node, record.phase, record.work = number * run.classes + job_class, -1, 0.0
    counts = world.nodes[record.node]
    station.jobs += 1
    counts.jobs += 1
    counts.entered += 1
    counts.area -= run.now
    if station.jobs + 1 == station.room:
        run.crowded = 1
    begin_visit(world, number, job)
    _call_siblings(world, number, job)


@helper
def _serve_line(world: World, number: int, station: Any) -> None:
    while station.waiting and _has_server(station):
        job = next_in_line(world, station)
        take_from_line(world, station, job)
        _start_service(world, number, job)
        if station.discipline != records.PS:  # one server came free, and a second look at the line is hard to predict
            break
    reschedule(world, number, station)


@helper
def _start_service(world: World, number: int, job: int) -> None:
    station, record = world.stations[number], world.jobs[job]
    node, work = record.node, record.work
    law = take_server(world, number, job) or node
    if world.laws[law].kind == records.SERVER_MAP:
        record.phase = _idle_phase(world, node)
        work = world.phases[record.phase].sojourn * exponential(world, node)
    elif work == 0:
        work = draw_time(world, law)
    world.nodes[node].serving += 1
    world.nodes[node].work -= station.effort
    station.serving += 1
    place_in_heap(world, world.serving, station.offset, station.serving, station.serving - 1, job, station.clock + work)
    begin_service(world, number, job)


@subroutine
def _idle_phase(world: World, node: int) -> Any:
    """The phase of an idle server, chosen uniformly. One that has not worked yet starts as in the long run."""
    keep_apart()
    law = world.laws[node]
    idle = law.unused
    for phase in range(law.phases, law.phases + law.phase_count):
        idle += world.phases[phase].idle
    rank = int(uniform(world, node) * idle) if idle > 1 else 0
    for phase in range(law.phases, law.phases + law.phase_count):
        rank -= world.phases[phase].idle
        if rank < 0:
            world.phases[phase].idle -= 1
            return phase
    law.unused -= 1
    return choose(world, node, law.choices, law.choice_count).phase


@helper
def _preempt(world: World, number: int, job: int) -> bool:
    """Free a server for the job, if one serves a job that ranks behind it."""
    station = world.stations[number]
    last = last_in_service(world, station)
    if station.serving and world.jobs[world.serving[station.offset + last].job].rank > world.jobs[job].rank:
        _suspend(world, number, last)
    return _has_server(station)


@subroutine
def _suspend(world: World, number: int, place: int) -> None:
    """Send a job in service back to the line, with the work that it has left."""
    keep_apart()
    station = world.stations[number]
    work = max(world.serving[station.offset + place].due - station.clock, 1e-300)
    job = stop_service(world, number, place)
    world.jobs[job].work = work
    free_server(world, number, job)
    line_up(world, station, job)


@if_rich
def _is_awaited(world: World, number: int) -> int:
    """Whether a departure may let in a job, though the station itself was not full."""
    fitting = world.fittings[number]
    return int(fitting.source_count or (fitting.region_count and world.run[0].blocked))


@if_rich
def _call_siblings(world: World, number: int, job: int) -> None:
    """The place that a task takes in a region, or its job at a join, is one for all the job's tasks."""
    track = world.tracks[job]
    if world.stations[number].feeder_count and (track.gathering or (track.parent and world.run[0].regions)):
        note_vacancy(world, number)


@if_rich
def _is_task_at_join(world: World, number: int, job: int) -> int:
    return int(world.fittings[number].joins and world.tracks[job].parent)


@if_rich_apart
def _gather(world: World, number: int, job_class: int, task: int) -> int:
    """Returns the task's job if that is now whole, and else 0."""
    parent: int = world.tracks[task].parent
    family = world.tracks[parent]
    if not family.gathering:
        family.gathering = 1
        _count_in(world, number, job_class, parent)
    end_task(world, task, records.DONE)
    if family.pending or parent in (world.run[0].forking, world.run[0].ended):
        return 0
    family.gathering = 0
    return parent
