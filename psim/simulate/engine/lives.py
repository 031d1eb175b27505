"""How jobs begin, change class, fork into tasks and end."""

from __future__ import annotations

from psim.kernels.jit import helper
from psim.simulate.engine import records
from psim.simulate.engine.pointers import if_rich
from psim.simulate.engine.records import World
from psim.simulate.engine.visits import begin_class, end_class, end_sojourn


@helper
def new_job(world: World, job_class: int, parent: int) -> int:
    """With a `parent`, a task. A step takes one record at most, and the run pauses once there is none left."""
    run = world.run[0]
    job: int = run.free
    if job:
        run.free = world.jobs[job].after
    else:
        job = run.fresh
        run.fresh += 1
        run.crowded |= run.fresh == run.pool
    world.jobs[job].job_class = job_class
    _begin(world, job, parent)
    return job


@helper
def discard(world: World, job: int) -> None:
    world.jobs[job].after, world.run[0].free = world.run[0].free, job


@helper
def switch_class(world: World, job: int, job_class: int) -> None:
    """The network counts a forked job in the class that it had at the fork."""
    if world.jobs[job].job_class != job_class and not parent_of(world, job):
        world.classes[job_class].switched += 1
        end_class(world, job)
        world.jobs[job].job_class = job_class
        begin_class(world, job)


@helper
def finish(world: World, job: int, fate: int, job_class: int) -> None:
    """A job or a task that is at no station ends. A lost job counts in the class that it was to have."""
    if parent_of(world, job):
        end_task(world, job, fate)
        return
    counts = world.classes[job_class]
    counts.exited += fate == records.DONE
    counts.lost += fate == records.LOST
    counts.abandoned += fate == records.ABANDONED
    end_class(world, job)
    end_sojourn(world, job)
    discard(world, job)


@if_rich
def parent_of(world: World, job: int) -> int:
    return int(world.tracks[job].parent)


@if_rich
def fork(world: World, job: int, job_class: int) -> None:
    """The route is `run.fork`. Its tasks set out in the next steps."""
    switch_class(world, job, job_class)
    world.run[0].forking = job
    world.tracks[job].pending, world.tracks[job].fate = 0, records.DONE


@if_rich
def end_task(world: World, task: int, fate: int) -> None:
    """A job's fate is its tasks' first mishap. After the last task it is `run.ended`, unless it is to be served."""
    run, parent = world.run[0], world.tracks[task].parent
    family = world.tracks[parent]
    discard(world, task)
    family.pending -= 1
    if family.fate == records.DONE:
        family.fate = fate
    if not family.pending and run.forking != parent and not (family.gathering and family.fate == records.DONE):
        run.ended = parent


@if_rich
def _begin(world: World, job: int, parent: int) -> None:
    track = world.tracks[job]
    track.place = track.server = -1
    track.parent, track.gathering, track.born, track.queued = parent, 0, world.run[0].now, -1.0
    if parent:
        track.root = world.tracks[parent].root
        world.tracks[parent].pending += 1
    else:
        track.root, track.is_closed = job, world.run[0].unplaced > 0
        begin_class(world, job)
