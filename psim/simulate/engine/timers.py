"""What happens next: the tree of timers, and the heaps of jobs behind a station's timers."""

from __future__ import annotations

import math

import numpy as np

from psim.kernels.jit import helper
from psim.simulate.engine.pointers import if_rich
from psim.simulate.engine.records import Records, World

# Sums of fixed times that coincide on paper differ by less than this share of the clock.
ROUNDING = 2.0**-47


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
def just_after(time: float) -> float:
    """Late enough that a service which ends then on paper ends first. Whole ticks add up exactly."""
    return time if time < 2.0**53 and time == math.floor(time) else time * (1 + ROUNDING)


@helper
def place_in_heap(world: World, heap: Records, base: int, size: int, hole: int, job: int, due: float) -> None:
    """Fill a hole in a binary heap by `due`."""
    while size > 1:
        other = (hole - 1) >> 1
        if hole == 0 or heap[base + other].due <= due:
            other = 2 * hole + 1
            if other >= size:
                break
            other += heap[base + min(other + 1, size - 1)].due < heap[base + other].due
            if heap[base + other].due >= due:
                break
        heap[base + hole].job, heap[base + hole].due = heap[base + other].job, heap[base + other].due
        _note_place(world, heap[base + hole].job, hole)
        hole = other
    heap[base + hole].job, heap[base + hole].due = job, due
    _note_place(world, job, hole)


@helper
def take_from_heap(world: World, heap: Records, base: int, size: int, place: int) -> None:
    """`size` is that without the item."""
    _note_place(world, heap[base + place].job, -1)
    if place < size:
        place_in_heap(world, heap, base, size, place, heap[base + size].job, heap[base + size].due)


@if_rich
def _note_place(world: World, job: int, place: int) -> None:
    world.tracks[job].place = place
