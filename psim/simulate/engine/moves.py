"""Which job goes where: after an arrival, a service, a freed place or a negative customer.

Each function takes the job out of service, the line or the blocked, and returns a `Move` for the engine to make.
"""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper
from psim.simulate.engine import records
from psim.simulate.engine.records import World
from psim.simulate.engine.stations import (
    catch_up,
    oldest_in_service,
    place_in_heap,
    reschedule,
    set_timer,
    slot,
    stop_service,
    store,
)
from psim.simulate.engine.variates import choose, draw_time, exponential, pick, uniform

# The station left, the job's node there, the phase of the server that it frees, the station entered, and the job's
# node there. -1 stands for none.
Move = tuple[int, int, int, int, int]

STAY = (-1, -1, -1, -1, -1)


@helper
def arrive(world: World, timer: int) -> Move:
    run = world.run[0]
    route = world.routes[timer - run.stations]
    set_timer(world, timer, run.now + draw_time(world, run.stations * run.classes + timer - run.stations))
    target = _destination(world, route, timer)
    if target < 0:
        _turn_away(world, route)
        return STAY
    entering = target * run.classes + route.job_class
    world.nodes[entering].admitted += 1
    return -1, -1, -1, target, entering


@helper
def end_service(world: World, number: int) -> Move:
    """The time of the first job in service is up. Under a SERVER_MAP that may only be the end of a phase."""
    station = world.stations[number]
    catch_up(world, station, world.run[0].now)
    job = world.serving[station.offset]
    node, phase, counts, ends = job.node, job.phase, world.nodes[job.node], 1
    if phase >= 0:
        change = choose(world, node, world.phases[phase].choices, world.phases[phase].choice_count)
        phase, ends = change.phase, change.ends
    if ends:
        taken = pick(world, node, world.route_odds, counts.routes, counts.route_count)
        route = world.routes[taken]
        target = _destination(world, route, number)
        if target >= 0 or route.action != records.REPEAT:
            stop_service(world, station, 0)
            if target >= 0:
                return number, node, phase, target, _pass_on(world, node, route, target)
            if route.action == records.BLOCK:
                _block(world, number, node, phase, taken)
                return STAY
            counts.departed += 1
            counts.exited += route.target_count == 0
            _turn_away(world, route)
            return number, node, phase, -1, -1
    work = world.phases[phase].sojourn * exponential(world, node) if phase >= 0 else draw_time(world, node)
    place_in_heap(world, station, 0, node, job.order, phase, station.clock + work)
    reschedule(world, number, station)
    return STAY


@helper
def release(world: World) -> Move:
    """Give the free place at `run.vacancy` to the job that has been blocked on it longest."""
    run = world.run[0]
    target, run.vacancy = run.vacancy, -1
    if world.stations[target].jobs == world.stations[target].capacity:
        return STAY
    origin, rank = _longest_blocked(world, target)
    if origin < 0:
        return STAY
    station = world.stations[origin]
    catch_up(world, station, run.now)
    job = world.blocked[slot(station, station.first_blocked + rank)]
    node, phase, route = job.node, job.phase, world.routes[job.route]
    for place in range(station.first_blocked + rank, station.first_blocked, -1):
        ahead, behind = world.blocked[slot(station, place - 1)], world.blocked[slot(station, place)]
        store(behind, ahead.node, ahead.order, ahead.phase, 0.0)
        behind.route = ahead.route
    station.first_blocked += 1
    station.blocked -= 1
    return origin, node, phase, target, _pass_on(world, node, route, target)


@helper
def strike(world: World) -> Move:
    """A negative customer takes the last job in line, else one in service, else the most recently blocked."""
    run = world.run[0]
    number, run.struck = run.struck, -1
    station = world.stations[number]
    if station.jobs == 0:
        return STAY
    catch_up(world, station, run.now)
    if station.waiting:
        station.waiting -= 1
        job = world.waiting[slot(station, station.first_waiting + station.waiting)]
    elif station.serving:
        if station.discipline == records.LCFS_PR:
            place = oldest_in_service(world, station)
        else:
            place = int(uniform(world, number * run.classes) * station.serving)
        node, phase = world.serving[station.offset + place].node, world.serving[station.offset + place].phase
        stop_service(world, station, place)
        return number, node, phase, -1, -1
    else:
        station.blocked -= 1
        job = world.blocked[slot(station, station.first_blocked + station.blocked)]
    return number, job.node, job.phase, -1, -1


@helper
def _destination(world: World, route: Any, origin: int) -> int:
    """The station that takes the job, or -1 if none does. The job does not count at its own origin."""
    if route.target_count == 1:
        first = world.stations[route.first_target]
        return int(route.first_target) if first.jobs < first.capacity or route.first_target == origin else -1
    best, fewest = -1, records.UNLIMITED
    for place in range(route.targets, route.targets + route.target_count):
        number = world.links[place]
        jobs = world.stations[number].jobs - (number == origin)
        if jobs < world.stations[number].capacity and jobs < fewest:
            best, fewest = number, jobs
            if not route.shortest:
                break
    return best


@helper
def _pass_on(world: World, node: int, route: Any, target: int) -> int:
    """Count a job that goes from one station to another, and return its new node."""
    entering: int = target * world.run[0].classes + route.job_class
    world.nodes[node].departed += 1
    world.nodes[entering].switched += route.job_class != world.nodes[node].job_class
    return entering


@helper
def _turn_away(world: World, route: Any) -> None:
    """The job enters no station: it is lost, or is a negative customer, or simply leaves."""
    run = world.run[0]
    if route.action == records.REJECT:
        world.nodes[world.links[route.targets + route.target_count - 1] * run.classes + route.job_class].lost += 1
    elif route.action == records.NEGATIVE:
        run.struck = route.first_target


@helper
def _block(world: World, number: int, node: int, phase: int, route: int) -> None:
    run, station = world.run[0], world.stations[number]
    job = world.blocked[slot(station, station.first_blocked + station.blocked)]
    run.order += 1
    store(job, node, run.order, phase, 0.0)
    job.route = route
    station.blocked += 1
    reschedule(world, number, station)


@helper
def _longest_blocked(world: World, target: int) -> tuple[int, int]:
    """The station of the first job that was blocked on `target`, and its rank among the blocked jobs there."""
    origin, found, earliest = -1, -1, records.UNLIMITED
    feeders = world.stations[target].feeders
    for feeder in range(feeders, feeders + world.stations[target].feeder_count):
        station = world.stations[world.links[feeder]]
        for rank in range(station.blocked):
            job = world.blocked[slot(station, station.first_blocked + rank)]
            if job.order > earliest:
                break
            route = world.routes[job.route]
            for place in range(route.targets, route.targets + route.target_count):
                if world.links[place] == target:
                    origin, found, earliest = world.links[feeder], rank, job.order
    return origin, found
