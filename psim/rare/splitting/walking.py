"""Kernel helpers that move particles, and place them in the cells of the views."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.kernels.array_types import Integers
from psim.kernels.jit import helper, subroutine
from psim.kernels.philox import philox
from psim.kernels.vectors import flat
from psim.rare.splitting.arrays import BLOCK, COUNT, STEPS, Events, Grid, PartArrays, Particles
from psim.rare.splitting.event_arrays import (
    CHANGE,
    EDGE,
    JOBS,
    LEAST,
    LISTED,
    MOST,
    ORIGIN,
    RETURNS,
    RULE,
    SHIFT,
    TARGET,
)

U64 = np.uint64


@subroutine
def draw_bits(bits: Any, count: int, seed: U64, index: U64, counters: Any) -> None:
    """Fill at least `count` items with 63 random bits, from the replicate's next Philox blocks."""
    blocks, first = (count + 1) >> 1, counters[BLOCK]
    for block in range(blocks):
        one, other = philox(seed, U64(first + block), index)
        bits[2 * block], bits[2 * block + 1] = one >> U64(1), other >> U64(1)
    counters[BLOCK] += blocks


@subroutine
def walk(events: Events, reading: PartArrays, particles: Particles, steps: int, seed: U64, index: U64) -> float:
    """Move every particle on by itself. Return the weighted sum of the part, over the states that the steps leave."""
    rules, lists = flat(events.rules), flat(events.lists)
    aliases, limits = flat(events.aliases), flat(events.capacities)
    jobs, bits, counters = flat(particles.states), flat(particles.bits), flat(particles.counters)
    full, origins, rates = flat(reading.full), flat(reading.origins), flat(reading.rates)
    size, count, levels, shift = particles.states.shape[1], counters[COUNT], reading.rates.shape[1], 63
    while 1 << (63 - shift) < len(events.aliases):
        shift -= 1
    watched, overflows, rooms, total = full[0], flat(reading.overflows), reading.overflows.shape[1], 0.0
    nearly = limits[watched] - (rooms - 1)  # from here on, a batch can lose jobs
    first_forced = len(events.rules) - len(events.shares)
    for particle in range(count):
        particles.bins[particle] = particle
    for _ in range(steps):
        count = counters[COUNT]
        counters[STEPS] += count
        draw_bits(bits, count, seed, index, counters)
        for particle in range(count):
            base = particle * size
            room = _room(jobs, base, limits, full, len(reading.full)) if jobs[base + watched] >= nearly else rooms
            if room < rooms:
                value = overflows[room]
                for term in range(len(reading.origins)):
                    rate = rates[term * levels + min(jobs[base + origins[term]], levels - 1)]
                    value += rate * overflows[(term + 1) * rooms + room]
                total += value * particles.weights[particle]
            column = bits[particle] >> shift
            is_own = bits[particle] - (column << shift) < aliases[2 * column]
            event = aliases[2 * column + 1] + is_own * (column - aliases[2 * column + 1])
            if event >= first_forced:
                if jobs[base + rules[event * RULE + ORIGIN]] != rules[event * RULE + LEAST]:
                    continue
                base = size * _branch(particles, particle, events.shares[event - first_forced], seed, index)
                if base < 0:
                    continue
            _apply(rules, event * RULE, lists, limits, jobs, base)
    return total


@subroutine
def _branch(particles: Particles, parent: int, share: float, seed: U64, index: U64) -> int:
    """A new particle with this share of the parent's weight. Without room, the parent with that chance, or else -1."""
    child, weights = particles.counters[COUNT], particles.weights
    if child == len(weights):
        particles.counters[BLOCK] += 1
        return parent if philox(seed, U64(particles.counters[BLOCK] - 1), index)[0] < share * 2.0**64 else -1
    for item in range(particles.states.shape[1]):
        particles.states[child, item] = particles.states[parent, item]
    weights[child] = share * weights[parent]
    weights[parent] -= weights[child]
    particles.bins[child] = particles.bins[parent]
    particles.counters[COUNT] += 1
    return int(child)


@helper
def _room(jobs: Any, base: int, limits: Any, stations: Any, count: int) -> int:
    room = 0
    for place in range(count):
        room += limits[stations[place]] - jobs[base + stations[place]]
    return room


@helper
def _apply(rules: Any, rule: int, lists: Any, limits: Any, jobs: Any, base: int) -> None:
    """The job leaves first, then chooses, and goes back if it finds no room and repeats its service."""
    origin, target, edge = base + rules[rule + ORIGIN], rules[rule + TARGET], rules[rule + EDGE]
    happens = np.int64(rules[rule + LEAST] <= jobs[origin]) & np.int64(jobs[origin] <= rules[rule + MOST])
    jobs[origin] += happens * rules[rule + SHIFT]
    if rules[rule + LISTED]:
        target = _choose(lists, rules[rule + LISTED], limits, jobs, base)
        for _ in range(happens * (rules[rule + JOBS] - 1)):  # a batch, but for its last job
            if jobs[base + target] == (limits[target] if rules[rule + CHANGE] > 0 else 0):
                break
            jobs[base + target] += rules[rule + CHANGE]
            target = _choose(lists, rules[rule + LISTED], limits, jobs, base)
        edge = limits[target] if rules[rule + CHANGE] > 0 else 0
    enters = happens & np.int64(jobs[base + target] != edge)
    jobs[base + target] += enters * rules[rule + CHANGE]
    jobs[origin] += (happens - enters) * rules[rule + RETURNS]


@helper
def _choose(lists: Any, start: int, limits: Any, jobs: Any, base: int) -> int:
    """The first or the shortest station with room; a full one if there is none."""
    chosen, fewest = lists[start + 2], -1
    for place in range(start + 2, start + 2 + lists[start]):
        station = lists[place]
        if jobs[base + station] < limits[station] and (fewest < 0 or jobs[base + station] < fewest):
            chosen, fewest = station, jobs[base + station]
            if not lists[start + 1]:
                break
    return int(chosen)


@subroutine
def locate(grid: Grid, states: Integers, count: int, cells: Integers) -> None:
    """Fill `cells[particle, view]`."""
    (coordinates, items), size, width = grid.axes.shape, states.shape[1], grid.columns // grid.layers
    axes, offsets, jobs, found = flat(grid.axes), flat(grid.offsets), flat(states), flat(cells)
    for particle in range(count):
        shared = 0
        for coordinate in range(coordinates):
            position = offsets[coordinate]
            for item in range(items):
                position += axes[coordinate * items + item] * jobs[particle * size + item]
            if coordinate == 0:
                shared = int(min(max(position, 0.0), grid.rows - 1.0)) * grid.columns
            elif coordinate == 1:
                shared += int(position) * width
            else:
                found[particle * (coordinates - 2) + coordinate - 2] = shared + int(
                    min(max(position, 0.0), width - 1.0)
                )
