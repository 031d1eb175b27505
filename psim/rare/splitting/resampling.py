"""The kernel helper that splits and merges particles without changing any expectation."""

from __future__ import annotations

import numpy as np

from psim.kernels.array_types import Floats
from psim.kernels.jit import subroutine
from psim.kernels.vectors import flat
from psim.rare.splitting.arrays import AHEAD, COUNT, ENTRY, SHARE, WANTED, WEIGHT, Particles
from psim.rare.splitting.walking import draw_bits


@subroutine
def resample(particles: Particles, quotas: Floats, seed: np.uint64, index: np.uint64) -> None:
    """Replace the particles of each bin by WANTED of them, a whole number, which share the bin's WEIGHT equally.

    This is systematic sampling: marks one SHARE apart, from a uniform start, fall on the particles' weights laid end
    to end, and each mark makes a copy. So a particle's copies have its own weight on average, and each bin keeps its
    total (the weighted ensemble of Huber and Kim). WEIGHT and WANTED are left at 0.
    """
    rows, bins, bits, counters = flat(quotas), flat(particles.bins), flat(particles.bits), flat(particles.counters)
    jobs, weights = flat(particles.states), flat(particles.weights)
    new_jobs, new_weights = flat(particles.spare_states), flat(particles.spare_weights)
    size, count, made, occupied = particles.states.shape[1], counters[COUNT], 0, 0
    draw_bits(bits, min(count, len(quotas)), seed, index, counters)
    for particle in range(count):
        row = bins[particle] * ENTRY
        if rows[row + WEIGHT] > 0:
            rows[row + SHARE], rows[row + WEIGHT] = rows[row + WEIGHT] / rows[row + WANTED], 0.0
            rows[row + AHEAD] = rows[row + SHARE] * (bits[occupied] * 2.0**-63)
            occupied += 1
    for particle in range(count):
        row = bins[particle] * ENTRY
        ahead = rows[row + AHEAD] - weights[particle]
        while ahead < 0 and rows[row + WANTED] > 0:
            for item in range(size):
                new_jobs[made * size + item] = jobs[particle * size + item]
            new_weights[made] = rows[row + SHARE]
            rows[row + WANTED] -= 1
            made, ahead = made + 1, ahead + rows[row + SHARE]
        rows[row + AHEAD] = ahead
    for particle in range(count):
        rows[bins[particle] * ENTRY + WANTED] = 0.0
    for particle in range(made):
        weights[particle] = new_weights[particle]
    for item in range(made * size):
        jobs[item] = new_jobs[item]
    counters[COUNT] = made
