"""Which job goes where: after an arrival, a service, a freed place, a negative customer or the end of patience.

Each function takes the job out of service, the line or the blocked, and returns a `Move` for the engine to make.
"""

from __future__ import annotations

from psim.kernels.jit import helper
from psim.simulate.engine import records
from psim.simulate.engine.lines import hold, last_in_line, let_go, take_from_line
from psim.simulate.engine.lives import new_job
from psim.simulate.engine.pointers import if_rich, is_rich
from psim.simulate.engine.records import NOWHERE, World
from psim.simulate.engine.routing import destination, longest_blocked, open_source
from psim.simulate.engine.servers import hold_server, take_server
from psim.simulate.engine.stations import catch_up, last_in_service, reschedule, stop_service
from psim.simulate.engine.timers import place_in_heap, set_timer
from psim.simulate.engine.variates import choose, draw_time, exponential, pick, uniform
from psim.simulate.engine.visits import end_cycle

# The job, or 0 for none; the station that it leaves, or NOWHERE; the one that it enters, FORKED or how it ends; and
# its class there.
Move = tuple[int, int, int, int]

STAY = (0, NOWHERE, NOWHERE, 0)


@helper
def arrive(world: World, stream: int) -> Move:
    """The jobs of a batch come one by one, so that a station which takes no time is free for each."""
    run = world.run[0]
    if not _batch_goes_on(world, stream):
        set_timer(world, run.first_stream + stream, run.now + draw_time(world, run.stations * run.classes + stream))
    return _admit(world, stream)


@helper
def end_service(world: World, number: int) -> Move:
    """The time of the first job in service is up. Under a SERVER_MAP that may only be the end of a phase."""
    station = world.stations[number]
    catch_up(world, number, world.run[0].now)
    job = world.serving[station.offset].job
    record = world.jobs[job]
    node, counts, ends = record.node, world.nodes[record.node], 1
    if record.phase >= 0:
        change = choose(world, node, world.phases[record.phase].choices, world.phases[record.phase].choice_count)
        record.phase, ends = change.phase, change.ends
    if ends:
        record.route = pick(world, node, world.route_odds, counts.routes, counts.route_count)
        action = world.routes[record.route].action
        target = destination(world, record.route, number, job, True)
        if target != NOWHERE or action != records.REPEAT:
            stop_service(world, number, 0)
            if target != NOWHERE or action != records.BLOCK:
                return _depart(world, number, job, target)
            hold(world, station, job)
            hold_server(world, number, job)
            reschedule(world, number, station)
            return STAY
    if record.phase >= 0:
        work = world.phases[record.phase].sojourn * exponential(world, node)
    else:
        work = draw_time(world, take_server(world, number, job) or node)
    place_in_heap(world, world.serving, station.offset, station.serving, 0, job, station.clock + work)
    reschedule(world, number, station)
    return STAY


@helper
def release(world: World) -> Move:
    """Give the latest vacancy to the job that has been blocked longest, or else to a saturated source.

    In a rich world one departure can let in several jobs, so the vacancy stands until none comes.
    """
    run = world.run[0]
    number = world.vacancies[run.vacancies - 1]
    job = longest_blocked(world, number)
    source = 0 if job else open_source(world, number)
    if not (is_rich(world) and (job or source)):
        run.vacancies -= 1
        world.stations[number].stacked = 0
    if not job:
        return _admit(world, source - 1) if source else STAY
    origin = world.nodes[world.jobs[job].node].station
    catch_up(world, origin, run.now)
    let_go(world, world.stations[origin], job)
    return _depart(world, origin, job, destination(world, world.jobs[job].route, origin, job, True))


@helper
def strike(world: World) -> Move:
    """A negative customer takes the last job in line, else one in service, else the most recently blocked.

    Under processor sharing all unblocked jobs are alike. A job whose tasks are not all at its join is out of reach.
    """
    run = world.run[0]
    number, run.struck = run.struck, NOWHERE
    station = world.stations[number]
    if not station.waiting + station.serving + station.blocked:
        return STAY
    catch_up(world, number, run.now)
    place = station.serving
    if station.discipline == records.PREEMPTIVE and not station.waiting:
        place = last_in_service(world, station)
    elif station.serving + station.waiting and (station.discipline == records.PS or not station.waiting):
        place = int(uniform(world, number * run.classes) * (station.serving + station.waiting))
    if place < station.serving:
        job = stop_service(world, number, place)
    elif station.waiting:
        job = last_in_line(world, station)
        for _ in range(place - station.serving):
            job = world.jobs[job].before
        take_from_line(world, station, job)
    else:
        job = world.jobs[station.held].before
        let_go(world, station, job)
    return job, number, records.REMOVED, world.jobs[job].job_class


@helper
def abandon(world: World, number: int) -> Move:
    station = world.stations[number]
    job = _most_impatient(world, station.offset)
    catch_up(world, number, world.run[0].now)
    take_from_line(world, station, job)
    return job, number, records.ABANDONED, world.jobs[job].job_class


@helper
def next_task(world: World) -> Move:
    run = world.run[0]
    route, parent = world.routes[run.fork], run.forking
    target = world.links[route.targets + run.forked]
    run.forked += 1
    if run.forked == route.target_count:
        run.forking = run.forked = 0
    return new_job(world, route.job_class, parent), NOWHERE, target, route.job_class


@helper
def end_family(world: World) -> Move:
    """A forked job that will not be served goes, from its join if it holds a place there."""
    job, world.run[0].ended = world.run[0].ended, 0
    origin = world.nodes[world.jobs[job].node].station if _is_gathering(world, job) else NOWHERE
    if origin != NOWHERE:
        catch_up(world, origin, world.run[0].now)
    return job, origin, _fate(world, job), world.jobs[job].job_class


@helper
def _admit(world: World, stream: int) -> Move:
    route = world.routes[stream]
    counts, target = world.classes[route.job_class], destination(world, stream, NOWHERE, 0, True)
    counts.offered += route.action != records.NEGATIVE
    if target == NOWHERE:
        counts.lost += _turn_away(world, stream) == records.LOST
        return STAY
    counts.admitted += 1
    job = new_job(world, route.job_class, 0)
    world.jobs[job].route = stream
    return job, NOWHERE, target, route.job_class


@helper
def _depart(world: World, number: int, job: int, target: int) -> Move:
    record = world.jobs[job]
    world.nodes[record.node].departed += 1
    end_cycle(world, job)
    target = _turn_away(world, record.route) if target == NOWHERE else target
    return job, number, target, world.routes[record.route].job_class


@helper
def _turn_away(world: World, taken: int) -> int:
    """The job enters no station: it is lost, or is a negative customer, or simply leaves."""
    run, route = world.run[0], world.routes[taken]
    if route.action == records.REJECT:
        last = world.links[route.targets + route.target_count - 1]
        world.nodes[(run.refused if route.choice == records.ALL else last) * run.classes + route.job_class].lost += 1
        return records.LOST
    if route.action == records.NEGATIVE:
        run.struck = route.first_target
    return records.DONE


@if_rich
def _batch_goes_on(world: World, stream: int) -> int:
    """The jobs of this batch that are still to come after the present one."""
    run = world.run[0]
    if run.batch_laws:
        run.batch_left = (run.batch_left or int(draw_time(world, run.batch_laws + stream))) - 1
    return int(run.batch_left)


@if_rich
def _most_impatient(world: World, offset: int) -> int:
    job: int = world.impatient[offset].job
    world.tallies[world.jobs[job].node].abandoned += 1
    return job


@if_rich
def _is_gathering(world: World, job: int) -> int:
    return int(world.tracks[job].gathering)


@if_rich
def _fate(world: World, job: int) -> int:
    return int(world.tracks[job].fate)
