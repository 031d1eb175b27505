"""What a rich world notes of each job: its waits, its times at stations and in the network, and its regions."""

from __future__ import annotations

from psim.simulate.engine.gauges import record
from psim.simulate.engine.pointers import if_rich
from psim.simulate.engine.records import World
from psim.simulate.engine.timers import ROUNDING


@if_rich
def pass_time(world: World, number: int, elapsed: float) -> None:
    fitting, station = world.fittings[number], world.stations[number]
    fitting.down_time += fitting.down * elapsed
    if station.servers == station.blocked:
        fitting.stalled += elapsed


@if_rich
def begin_visit(world: World, number: int, job: int) -> None:
    track = world.tracks[job]
    track.entered = track.queued = world.run[0].now
    track.waited, track.started, track.mark = 0.0, 0, -1.0
    _count_in_regions(world, number, job, 1)


@if_rich
def begin_service(world: World, number: int, job: int) -> None:
    track, fitting, now = world.tracks[job], world.fittings[number], world.run[0].now
    count_wait(world, job, now)
    if not track.started:
        track.started = 1 + (now - track.entered <= fitting.answer_within + 4 * ROUNDING * now)
        world.tallies[world.jobs[job].node].delayed -= track.mark == now  # a server came free at the same instant
    track.queued, track.mark = -1.0, fitting.stalled


@if_rich
def end_of_service(world: World, number: int, job: int) -> None:
    """Under processor sharing, a job stays among those in service while no server can work."""
    stalled = world.fittings[number].stalled - world.tracks[job].mark
    world.tracks[job].waited += stalled
    world.tallies[world.jobs[job].node].waited += stalled


@if_rich
def count_wait(world: World, job: int, now: float) -> None:
    """Up to now, if it is waiting."""
    track = world.tracks[job]
    if track.queued >= 0:
        track.waited += now - track.queued
        world.tallies[world.jobs[job].node].waited += now - track.queued
        track.queued = now


@if_rich
def end_visit(world: World, number: int, job: int) -> None:
    track, tally, now = world.tracks[job], world.tallies[world.jobs[job].node], world.run[0].now
    count_wait(world, job, now)
    track.queued = -1.0
    tally.ended += 1
    tally.answered += track.started == 2
    record(world, tally.waits, tally.wait_count, track.waited)
    record(world, tally.stays, tally.stay_count, now - track.entered)
    _count_in_regions(world, number, job, -1)


@if_rich
def begin_class(world: World, job: int) -> None:
    counts, now = world.classes[world.jobs[job].job_class], world.run[0].now
    counts.jobs += 1
    counts.area -= now
    world.tracks[job].since = now


@if_rich
def end_class(world: World, job: int) -> None:
    """A closed job's time in a class with a reference station counts toward its next cycle."""
    job_class, now = world.jobs[job].job_class, world.run[0].now
    counts = world.classes[job_class]
    counts.jobs -= 1
    counts.area += now
    world.spent[job * world.run[0].classes + job_class] += now - world.tracks[job].since
    if not (counts.has_reference and world.tracks[job].is_closed):
        _record_class(world, job, job_class)


@if_rich
def end_sojourn(world: World, job: int) -> None:
    everyone, now = world.classes[world.run[0].classes], world.run[0].now
    record(world, everyone.sojourns, everyone.sojourn_count, now - world.tracks[job].born)
    world.tracks[job].born = now


@if_rich
def end_cycle(world: World, job: int) -> None:
    """If the job is leaving its reference station."""
    node, root = world.jobs[job].node, world.tracks[job].root
    if world.tallies[node].cycle:
        end_sojourn(world, root)
        if world.tallies[node].cycle == 2:
            end_class(world, root)
            begin_class(world, root)
            _record_class(world, root, world.nodes[node].job_class)


@if_rich
def _record_class(world: World, job: int, job_class: int) -> None:
    counts, place = world.classes[job_class], job * world.run[0].classes + job_class
    record(world, counts.sojourns, counts.sojourn_count, world.spent[place])
    world.spent[place] = 0.0


@if_rich
def _count_in_regions(world: World, number: int, job: int, step: int) -> None:
    fitting = world.fittings[number]
    fitting.tasks += step * (world.tracks[job].parent != 0)
    for place in range(fitting.regions, fitting.regions + fitting.region_count):
        own = world.tracks[job].root * world.run[0].regions + world.links[place]
        before = world.inside[own]
        world.inside[own] = before + step
        world.regions[world.links[place]].jobs += int(before == 0) - int(before + step == 0)
