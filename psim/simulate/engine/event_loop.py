"""The event loop. Each step makes one move: a job leaves a station, enters one, or both."""

from __future__ import annotations

import numpy as np

from psim.kernels.array_types import Floats
from psim.kernels.jit import helper, kernel
from psim.simulate.engine.moves import arrive, end_service, release, strike
from psim.simulate.engine.pointers import borrow
from psim.simulate.engine.records import World
from psim.simulate.engine.stations import catch_up, enter, leave, set_timer


@kernel
def advance(arrays: World, marks: Floats, areas: Floats, budget: int) -> None:
    """Run until the last mark, or for `budget` events, or until a station is short of slots.

    Row m of `areas` gets each node's integral of jobs from the first mark to `marks[m]`. At the first mark all
    counters start again from 0. What a move sets off at the same instant, an unblocking and then a negative
    customer, comes before the next timer.
    """
    world = borrow(arrays)
    run = world.run[0]
    if run.events == 0:
        for timer in range(run.stations, run.stations + run.streams):
            set_timer(world, timer, 0.0)
    last, mark = run.events + budget, marks[run.mark]
    while run.events < last and not run.crowded:
        run.events += 1
        if run.vacancy >= 0:
            origin, leaving, phase, target, entering = release(world)
        elif run.struck >= 0:
            origin, leaving, phase, target, entering = strike(world)
        elif run.unplaced:
            run.unplaced -= 1
            entering = world.newcomers[run.unplaced]
            origin, leaving, phase, target = -1, -1, -1, entering // run.classes
        else:
            run.now, timer = np.int64(world.timer_times[1]).view(np.float64), world.timer_numbers[1]
            if run.now >= mark:
                _take_reading(world, mark, areas)
                if run.mark == len(marks):
                    return
                mark = marks[run.mark]
                continue
            if timer < run.stations:
                origin, leaving, phase, target, entering = end_service(world, timer)
            else:
                origin, leaving, phase, target, entering = arrive(world, timer)
        if origin >= 0:
            leave(world, origin, leaving, phase)
        if target >= 0:
            enter(world, target, entering)


@helper
def _take_reading(world: World, now: float, areas: Floats) -> None:
    run = world.run[0]
    for number in range(run.stations):
        station = world.stations[number]
        catch_up(world, station, now)
        for place in range(number * run.classes, (number + 1) * run.classes):
            node = world.nodes[place]
            if run.mark == 0:
                node.area, node.work = -node.jobs * now, -node.serving * station.effort
                node.entered = node.departed = node.exited = node.lost = node.admitted = node.switched = 0
            areas[run.mark, place] = node.area + node.jobs * now
        if run.mark == 0:
            station.blocked_time = 0.0
            for place in range(station.offset, station.offset + station.room):
                world.histogram[place] = 0.0
    run.mark += 1
