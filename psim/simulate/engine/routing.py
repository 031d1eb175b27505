"""Which station takes a job."""

from __future__ import annotations

from typing import Any

from psim.kernels.jit import helper
from psim.simulate.engine import records
from psim.simulate.engine.pointers import if_rich, if_rich_apart, is_rich, keep_apart
from psim.simulate.engine.records import NOWHERE, World
from psim.simulate.engine.variates import uniform


@helper
def destination(world: World, taken: int, origin: int, job: int, goes: bool) -> int:
    """A station, the line outside a region, FORKED or NOWHERE. The job does not count at its own origin.

    An arrival has no `job` yet. Unless it `goes`, this is only a look, and takes no turn.
    """
    route = world.routes[taken]
    if is_rich(world) and route.turn:
        if route.choice == records.ALL:
            return _fork_destination(world, taken, origin, job)
        return _destination(world, route, origin, job, goes)
    if route.target_count == 1:
        first = world.stations[route.first_target]
        return int(route.first_target) if first.jobs < first.capacity or route.first_target == origin else NOWHERE
    best, fewest = NOWHERE, records.UNLIMITED
    for place in range(route.targets, route.targets + route.target_count):
        number = world.links[place]
        jobs = world.stations[number].jobs - (number == origin)
        if jobs < world.stations[number].capacity and jobs < fewest:
            best, fewest = number, jobs
            if route.choice == records.FIRST_FREE:
                break
    return best


@if_rich_apart
def _destination(world: World, route: Any, origin: int, job: int, goes: bool) -> int:
    """For any choice, through regions and into joins. A job waits for a region only if no station takes it."""
    keep_apart()
    best, line, fewest, ties, turn = NOWHERE, NOWHERE, records.UNLIMITED, 0, world.links[route.turn]
    for _ in range(route.target_count):
        number = world.links[route.targets + turn]
        turn = turn + 1 if turn + 1 < route.target_count else 0
        way = _way_in(world, number, origin, job, False)
        if way != number:
            line = way if way != NOWHERE and (line == NOWHERE or way == origin) else line
            continue
        jobs = world.stations[number].jobs - (number == origin)
        ties = 1 if jobs < fewest else ties + (jobs == fewest)
        is_tie = jobs == fewest and route.choice == records.ANY_SHORTEST and goes
        if jobs < fewest or (is_tie and uniform(world, route.owner) * ties < 1):
            best, fewest = number, jobs
        if route.choice == records.ROUND_ROBIN and goes:
            world.links[route.turn] = turn
        if route.choice in (records.FIRST_FREE, records.ROUND_ROBIN):
            break
    return line if best == NOWHERE else best


@if_rich_apart
def _fork_destination(world: World, taken: int, origin: int, job: int) -> int:
    """Leaves the route in `run.fork`, and the first station without room in `run.refused`."""
    keep_apart()
    route, run, found = world.routes[taken], world.run[0], records.FORKED
    run.fork = taken
    for place in range(route.targets, route.targets + route.target_count):
        way = _way_in(world, world.links[place], origin, job, True)
        if way == NOWHERE and found == records.FORKED:
            found, run.refused = NOWHERE, world.links[place]
        elif way not in (NOWHERE, world.links[place]):
            return way
    return found


@if_rich
def _way_in(world: World, number: int, origin: int, job: int, forks: bool) -> int:
    """The station itself if it has room; else the line outside the first region that has none, or NOWHERE."""
    fitting, track = world.fittings[number], world.tracks[job]
    for place in range(fitting.regions, fitting.regions + fitting.region_count):
        region = world.regions[world.links[place]]
        if region.jobs >= region.capacity and not world.inside[track.root * world.run[0].regions + world.links[place]]:
            return int(region.line)
    has_place = number == origin or (fitting.joins and not forks and world.tracks[track.parent].gathering)
    return number if has_place or world.stations[number].jobs < world.stations[number].capacity else NOWHERE


@helper
def longest_blocked(world: World, number: int) -> int:
    """Of the jobs that wait for this station and can move now, the one that was blocked first; or 0."""
    found, earliest, vacant = 0, records.UNLIMITED, world.stations[number]
    if vacant.jobs == vacant.capacity and not _shares_places(world, number):
        return 0
    for feeder in range(vacant.feeders, vacant.feeders + vacant.feeder_count):
        origin = world.links[feeder]
        held = world.stations[origin].held
        job = world.jobs[held].after
        while job != held and world.jobs[job].rank < earliest and not _is_shut_out(world, origin, job):
            target = destination(world, world.jobs[job].route, origin, job, False)
            if is_rich(world) and world.stations[origin].discipline == records.OUTSIDE_LINE:
                if _leaves_line(world, origin, job, target):
                    found, earliest = job, world.jobs[job].rank
                elif not _holds_tasks(world, origin):
                    break
            elif target != NOWHERE:
                found, earliest = job, world.jobs[job].rank
            job = world.jobs[job].after
    return found


@if_rich
def _shares_places(world: World, number: int) -> int:
    return int(world.fittings[number].region_count or world.fittings[number].joins)


@if_rich
def _is_shut_out(world: World, origin: int, job: int) -> int:
    """A quick answer for most looks at a region's line: the region is full, and the job has nowhere else to go."""
    if world.stations[origin].discipline != records.OUTSIDE_LINE or world.fittings[origin].tasks:
        return 0
    region = world.regions[world.fittings[origin].awaits]
    return int(region.jobs >= region.capacity and world.routes[world.jobs[job].route].target_count == 1)


@if_rich
def _holds_tasks(world: World, number: int) -> int:
    return int(world.fittings[number].tasks)


@if_rich_apart
def _leaves_line(world: World, line: int, job: int, target: int) -> bool:
    """Only the first may, or a task whose job is inside already. Until its own region has room, only for a station."""
    run, own = world.run[0], world.fittings[line].awaits
    is_inside = world.inside[world.tracks[job].root * run.regions + own] > 0
    if target == line or not (is_inside or world.jobs[job].before == world.stations[line].held):
        return False
    if target == records.FORKED or (target >= 0 and world.stations[target].discipline != records.OUTSIDE_LINE):
        return True
    has_room = is_inside or world.regions[own].jobs < world.regions[own].capacity
    return bool(has_room and (target >= 0 or world.routes[world.jobs[job].route].action == records.REJECT))


@if_rich
def open_source(world: World, number: int) -> int:
    """1 + the number of a saturated stream that waits for this station and has room; or 0."""
    fitting = world.fittings[number]
    for place in range(fitting.sources, fitting.sources + fitting.source_count):
        target = destination(world, world.links[place], NOWHERE, 0, False)
        if target == records.FORKED or (target >= 0 and world.stations[target].discipline != records.OUTSIDE_LINE):
            return int(1 + world.links[place])
    return 0
