"""Ensembles that take turns: every particle walks `stride` steps, and then they are split and merged."""

from __future__ import annotations

import math

from psim.kernels.array_types import Floats, Integers
from psim.kernels.jit import kernel, subroutine
from psim.kernels.vectors import flat
from psim.rare.splitting.arrays import COUNT, WANTED, WEIGHT, Census, Course, Particles
from psim.rare.splitting.lane_walk import walk
from psim.rare.splitting.resampling import resample
from psim.rare.splitting.walking import locate


@kernel
def climb(course: Course, particles: Particles, quotas: Floats, levels: Integers, effort: int, totals: Floats) -> None:
    """One turn for each of `totals`, which get the sums of the part. Each level is kept at `effort` particles.

    A particle's level is the highest `levels[view, cell]` of its views.
    """
    events, reading, grid, stride, seed, index = course
    cells, bins, weights = particles.cells, particles.bins, particles.weights
    for turn in range(len(totals)):
        locate(grid, particles.states, particles.counters[COUNT], cells)
        for particle in range(particles.counters[COUNT]):
            level = 0
            for view in range(len(levels)):
                level = max(level, levels[view, cells[particle, view]])
            bins[particle] = level
            quotas[level, WEIGHT] += weights[particle]
            quotas[level, WANTED] = effort
        resample(particles, quotas, seed, index)
        totals[turn] = walk(events, reading, particles, stride, seed, index)


@kernel
def explore(
    course: Course, particles: Particles, quotas: Floats, census: Census, effort: int, floor: float, totals: Floats
) -> None:
    """Like `climb`, with about `effort` particles spread evenly over the cells of all views that weigh over `floor`."""
    events, reading, grid, stride, seed, index = course
    moves, occupancy, masses, sources = census
    cells, weights, views = particles.cells, particles.weights, len(masses)
    for turn in range(len(totals)):
        locate(grid, particles.states, particles.counters[COUNT], cells)
        _weigh_cells(particles, masses)
        _spread(particles, masses, quotas, effort, floor)
        resample(particles, quotas, seed, index)
        locate(grid, particles.states, particles.counters[COUNT], sources)
        totals[turn] = walk(events, reading, particles, stride, seed, index)
        count = particles.counters[COUNT]
        locate(grid, particles.states, count, cells)
        for particle in range(count):
            for view in range(views):
                source, weight = sources[particles.bins[particle], view], weights[particle]
                moves[view, source, cells[particle, view]] += weight / max(masses[view, source], weight)
                occupancy[view, source] += weight


@subroutine
def _weigh_cells(particles: Particles, masses: Floats) -> None:
    cells, weights, cleared = particles.cells, particles.weights, flat(masses)
    for place in range(masses.size):
        cleared[place] = 0.0
    for particle in range(particles.counters[COUNT]):
        for view in range(len(masses)):
            masses[view, cells[particle, view]] += weights[particle]


@subroutine
def _spread(particles: Particles, masses: Floats, quotas: Floats, effort: int, floor: float) -> None:
    """A particle's bin is the lightest of its cells, or the last bin if that is below `floor`."""
    cells, bins, weights, (views, size) = particles.cells, particles.bins, particles.weights, masses.shape
    claims = 0.0
    for particle in range(particles.counters[COUNT]):
        lightest, mass = 0, math.inf
        for view in range(views):
            if masses[view, cells[particle, view]] < mass:
                lightest, mass = view * size + cells[particle, view], masses[view, cells[particle, view]]
        bins[particle] = lightest if mass >= floor else views * size
        quotas[bins[particle], WEIGHT] += weights[particle]
        quotas[bins[particle], WANTED] += weights[particle] / max(mass, floor)
        claims += weights[particle] / max(mass, floor)
    for row in range(len(quotas)):
        if quotas[row, WEIGHT] > 0:
            quotas[row, WANTED] = max(1, int(quotas[row, WANTED] * effort / claims + 0.5))
