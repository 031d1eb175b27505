"""The kernel that adds up the controls along a trail."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.controls import basis
from psim.controls.basis import WIDTH
from psim.controls.kernels import add_drifts
from psim.kernels.array_types import Floats, Integers
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import fill, flat, flat_fields, lanes, minimum, where
from psim.markov.events.uniformization import LANES
from psim.markov.walks.kernel_arrays import States
from psim.markov.windows import jumps
from psim.markov.windows.jumps import ALWAYS, JOBS, SHORTEST


@kernel
def add_controls(
    trail: States,
    places: Integers,
    first: int,
    stop: int,
    tables: tuple[basis.Tables, jumps.Tables],
    member: tuple[Floats, Floats],
    scratch: tuple[Floats, Floats, Floats],
    totals: Floats,
) -> None:
    """Add to `totals[block, control, k]`, for the replicate at the (tile, lane) `places[block * WIDTH + k]`.

    `member` has the capacities and the scales of the rows. `scratch` is for their jobs, the rates, and `add_drifts`.
    """
    (functions, ways), (capacities, scales), (state, rates, room) = tables, member, scratch
    rows, length, pairs = trail.shape[1], trail.shape[2] * LANES, len(functions.pairs)
    jobs, chances, work = lanes(state, WIDTH), lanes(rates, WIDTH), lanes(room, WIDTH)
    for block in range(len(totals)):
        sums = lanes(totals[block], WIDTH)
        for entry in range(first, stop):
            for k in range(WIDTH):
                replicate = 2 * (block * WIDTH + k)
                at = flat(places)[replicate] * rows * length + flat(places)[replicate + 1] + entry * LANES
                for row in range(rows):
                    flat(state)[row * WIDTH + k] = flat(trail)[at + row * length]
            for rate in range(len(rates)):
                chances[rate * WIDTH] = 0
            for way in range(len(ways.ways)):
                _add_way(flat_fields(ways), way, jobs, flat(capacities), chances)
            add_drifts(flat_fields(functions), rows, pairs, flat(scales), jobs, chances, work, sums)


@helper
def _add_way(tables: Any, way: int, jobs: Any, capacities: Any, chances: Any) -> None:
    levels, outcomes, first, end = tables.levels, tables.outcomes, tables.ways[3 * way + 1], tables.ways[3 * way + 2]
    here = jobs[tables.ways[3 * way] * WIDTH]
    zero, above = fill(here, 0), here - levels[4 * way + 1]
    left = minimum(above, fill(here, levels[4 * way + 2])) * levels[4 * way]
    left = where((above > 0) & (here <= levels[4 * way + 3]), left, zero)
    fewest = fill(here, np.inf)
    for at in range(6 * first, 6 * end, 6):
        if outcomes[at] != SHORTEST:
            break
        there = jobs[outcomes[at + 1] * WIDTH] - outcomes[at + 3]
        fewest = where(there < capacities[outcomes[at + 1]], minimum(there, fewest), fewest)
    for at in range(6 * first, 6 * end, 6):
        taken = left
        if outcomes[at] != ALWAYS:
            there, least = jobs[outcomes[at + 1] * WIDTH] - outcomes[at + 3], outcomes[at + 2]
            if outcomes[at] == JOBS:
                taken = where(there >= least, left, zero)
            else:
                taken = where((there <= capacities[outcomes[at + 1]] - least) & (there <= fewest), left, zero)
            left = left - taken
        for place in range(outcomes[at + 4], outcomes[at + 5]):
            chances[tables.rates[place] * WIDTH] = chances[tables.rates[place] * WIDTH] + taken
