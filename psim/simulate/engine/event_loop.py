"""The event loop. Each step makes one move: a job leaves a station, enters one, or both."""

from __future__ import annotations

import numpy as np

from psim.kernels.array_types import Floats
from psim.kernels.jit import helper, kernel
from psim.simulate.engine import records
from psim.simulate.engine.gauges import settle_gauges
from psim.simulate.engine.lives import finish, fork, new_job
from psim.simulate.engine.moves import abandon, arrive, end_family, end_service, next_task, release, strike
from psim.simulate.engine.pointers import borrow, if_rich, is_rich
from psim.simulate.engine.records import NOWHERE, World
from psim.simulate.engine.servers import install
from psim.simulate.engine.stations import catch_up, change_server, enter, leave, note_vacancy
from psim.simulate.engine.timers import set_timer
from psim.simulate.engine.visits import count_wait


@kernel
def advance(arrays: World, marks: Floats, areas: Floats, budget: int) -> None:
    """Run until the last mark, or for `budget` events, or until it is short of slots or of job records.

    Row m of `areas` gets each node's integral of jobs from the first mark to `marks[m]`. At the first mark all
    counters start again from 0. What a move sets off at the same instant comes before the next timer.
    """
    world = borrow(arrays)
    run = world.run[0]
    if run.events == 0:
        _begin(world)
    last, mark = run.events + budget, marks[run.mark]
    while run.events < last and not run.crowded:
        run.events += 1
        if run.unplaced:
            node = world.nodes[world.newcomers[run.unplaced - 1]]
            job, origin, target, job_class = new_job(world, node.job_class, 0), NOWHERE, node.station, node.job_class
            world.jobs[job].route = node.routes  # which matters in the line outside a region
            run.unplaced -= 1
        elif is_rich(world) and run.forking:
            job, origin, target, job_class = next_task(world)
        elif is_rich(world) and run.ended:
            job, origin, target, job_class = end_family(world)
        elif run.vacancies:
            job, origin, target, job_class = release(world)
        elif run.struck != NOWHERE:
            job, origin, target, job_class = strike(world)
        else:
            run.now, timer = np.int64(world.timer_times[1]).view(np.float64), world.timer_numbers[1]
            if run.now >= mark:
                _take_reading(world, mark, areas)
                if run.mark == len(marks):
                    return
                mark = marks[run.mark]
                continue
            if timer < run.stations:
                job, origin, target, job_class = end_service(world, timer)
            elif not is_rich(world) or timer >= run.first_stream:
                job, origin, target, job_class = arrive(world, timer - run.first_stream)
            elif timer >= run.first_patience:
                job, origin, target, job_class = abandon(world, timer - run.first_patience)
            else:
                change_server(world, timer - run.first_server)
                continue
        if origin != NOWHERE:
            leave(world, origin, job)
        if target >= 0:
            enter(world, target, job_class, job)
        elif target == records.FORKED:
            fork(world, job, job_class)
        elif job:
            finish(world, job, target, job_class)


@helper
def _begin(world: World) -> None:
    """Every stream has an arrival at time 0. A saturated one has no timer, and fills its stations instead."""
    run = world.run[0]
    for stream in range(run.streams):
        if world.laws[run.stations * run.classes + stream].scale:
            set_timer(world, run.first_stream + stream, 0.0)
        else:
            note_vacancy(world, world.routes[stream].first_target)
    for number in range(run.stations):
        install(world, number)


@helper
def _take_reading(world: World, now: float, areas: Floats) -> None:
    run = world.run[0]
    for number in range(run.stations):
        station = world.stations[number]
        catch_up(world, number, now)
        for place in range(number * run.classes, (number + 1) * run.classes):
            node = world.nodes[place]
            if run.mark == 0:
                node.area, node.work = -node.jobs * now, -node.serving * station.effort
                node.entered = node.departed = node.lost = 0
            areas[run.mark, place] = node.area + node.jobs * now
        if run.mark == 0:
            station.blocked_time = 0.0
            for place in range(station.offset, station.offset + station.room):
                world.histogram[place] = 0.0
    if run.mark in (0, len(areas) - 1):
        last = world.stations[run.stations - 1]
        for job in range(last.held + last.line_count + 1, run.fresh):
            count_wait(world, job, now)
        settle_gauges(world, run.mark == 0)
    if run.mark == 0:
        for job_class in range(run.classes):
            counts = world.classes[job_class]
            counts.offered = counts.admitted = counts.switched = counts.exited = counts.lost = counts.abandoned = 0
            counts.area = -counts.jobs * now
        _clear_tallies(world)
    run.mark += 1


@if_rich
def _clear_tallies(world: World) -> None:
    run = world.run[0]
    for place in range(run.stations * run.classes):
        tally = world.tallies[place]
        tally.ended = tally.delayed = tally.answered = tally.abandoned = 0
        tally.waited = world.fittings[place // run.classes].down_time = 0.0
