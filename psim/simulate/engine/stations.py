"""What happens inside a station: its clocks, its servers and its line.

The jobs in service form a binary heap by `due`. Under processor sharing all of them advance at one speed, so a
change of speed moves the station's clock and touches no job. Waiting and blocked jobs stand in rings.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from psim.kernels.jit import helper, subroutine
from psim.simulate.engine import records
from psim.simulate.engine.pointers import keep_apart
from psim.simulate.engine.records import World
from psim.simulate.engine.variates import choose, draw_time, exponential, uniform


@helper
def set_timer(world: World, timer: int, time: float) -> None:
    """Replay the timer's matches in a tournament tree whose root, at 1, is the next event. Ties go to the lower timer.

    Times are not negative, so their bits compare as integers do, and no step needs a branch.
    """
    times, numbers = world.timer_times, world.timer_numbers
    place, bits = world.run[0].leaves + timer, np.float64(time).view(np.int64)
    times[place] = bits
    while place > 1:
        rival = times[place ^ 1]
        beaten = (rival - bits - (place & 1)) >> 63
        bits ^= (bits ^ rival) & beaten
        timer ^= (timer ^ numbers[place ^ 1]) & beaten
        place >>= 1
        times[place], numbers[place] = bits, timer


@helper
def catch_up(world: World, station: Any, now: float) -> None:
    """Account for the time since the station last changed. Comes before any change."""
    elapsed = now - station.since
    station.since = now
    world.histogram[station.offset + station.jobs] += elapsed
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
    if station.serving:
        time = world.serving[station.offset].due
        if station.paced:
            station.share = station.speed = min(1.0, (station.servers - station.blocked) / station.serving)
            if station.rate_count:
                station.speed *= world.rates[station.rates + min(station.jobs, station.rate_count) - 1]
            time = station.since + max(time - station.clock, 0.0) / station.speed if station.speed else math.inf
    set_timer(world, number, time)


@helper
def slot(station: Any, position: int) -> int:
    """Where a position of one of the station's rings is stored."""
    return int(station.offset + (position & (station.room - 1)))


@helper
def store(job: Any, node: int, order: int, phase: int, due: float) -> None:
    job.node, job.order, job.phase, job.due = node, order, phase, due


@helper
def place_in_heap(world: World, station: Any, hole: int, node: int, order: int, phase: int, due: float) -> None:
    """Fill a hole among the jobs in service."""
    heap, base, size = world.serving, station.offset, station.serving
    while size > 1:
        other = (hole - 1) >> 1
        if hole == 0 or heap[base + other].due <= due:
            other = 2 * hole + 1
            if other >= size:
                break
            other += heap[base + min(other + 1, size - 1)].due < heap[base + other].due
            if heap[base + other].due >= due:
                break
        job = heap[base + other]
        store(heap[base + hole], job.node, job.order, job.phase, job.due)
        hole = other
    store(heap[base + hole], node, order, phase, due)


@helper
def start_service(world: World, station: Any, node: int, order: int, work: float) -> None:
    law, phase = world.laws[node], -1
    if law.kind == records.SERVER_MAP:
        phase = _take_server(world, node, law)
        work = world.phases[phase].sojourn * exponential(world, node)
    elif work == 0:
        work = draw_time(world, node)
    world.nodes[node].serving += 1
    world.nodes[node].work -= station.effort
    station.serving += 1
    place_in_heap(world, station, station.serving - 1, node, order, phase, station.clock + work)


@helper
def stop_service(world: World, station: Any, place: int) -> None:
    node = world.nodes[world.serving[station.offset + place].node]
    node.serving -= 1
    node.work += station.effort
    station.serving -= 1
    if place < station.serving:
        last = world.serving[station.offset + station.serving]
        place_in_heap(world, station, place, last.node, last.order, last.phase, last.due)


@subroutine
def _take_server(world: World, node: int, law: Any) -> Any:
    """The phase of an idle server, chosen uniformly. One that has not worked yet starts as in the long run."""
    keep_apart()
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
def enter(world: World, number: int, node: int) -> None:
    """A job comes to a station that has room."""
    run, station, counts = world.run[0], world.stations[number], world.nodes[node]
    catch_up(world, station, run.now)
    station.jobs += 1
    counts.jobs += 1
    counts.entered += 1
    counts.area -= run.now
    run.order += 1
    if station.jobs + 1 == station.room:
        run.crowded = 1
    starts = station.serving + station.blocked < station.servers
    if station.discipline != records.FCFS and not starts:
        starts = station.discipline == records.PS or _preempt(world, station, node)
    elif not starts:
        store(world.waiting[slot(station, station.first_waiting + station.waiting)], node, run.order, -1, 0.0)
        station.waiting += 1
    if starts:
        start_service(world, station, node, run.order, 0.0)
    if starts or station.paced:
        reschedule(world, number, station)


@helper
def oldest_in_service(world: World, station: Any) -> int:
    oldest = 0
    for place in range(1, station.serving):
        if world.serving[station.offset + place].order < world.serving[station.offset + oldest].order:
            oldest = place
    return oldest


@helper
def _preempt(world: World, station: Any, node: int) -> bool:
    """Send the oldest job in service to the head of the line. If all servers are blocked, the newcomer goes there."""
    station.first_waiting -= 1
    station.waiting += 1
    head = world.waiting[slot(station, station.first_waiting)]
    if station.serving == 0:
        store(head, node, world.run[0].order, -1, 0.0)
        return False
    oldest = oldest_in_service(world, station)
    job = world.serving[station.offset + oldest]
    store(head, job.node, job.order, -1, max(job.due - station.clock, 1e-300))
    stop_service(world, station, oldest)
    return True


@helper
def leave(world: World, number: int, node: int, phase: int) -> None:
    """A job that is no longer in service, in line or blocked goes. A server that it frees takes the next in line."""
    station = world.stations[number]
    if station.feeder_count and station.jobs == station.capacity:
        world.run[0].vacancy = number
    station.jobs -= 1
    world.nodes[node].jobs -= 1
    world.nodes[node].area += station.since
    if phase >= 0:
        world.phases[phase].idle += 1
    if station.waiting and station.serving + station.blocked < station.servers:
        job = world.waiting[slot(station, station.first_waiting)]
        station.first_waiting += 1
        station.waiting -= 1
        start_service(world, station, job.node, job.order, job.due)
    reschedule(world, number, station)
