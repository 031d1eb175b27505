"""Paths of the twisted tandem, from a job entering the empty network until the population is 0 or `level`.

Each time is drawn when it starts, from its law as twisted by the state at that moment. An exponential time has no
memory, so what is left of it follows the state. A service that ends at the instant of an arrival comes first.
"""

from __future__ import annotations

import math

from psim.kernels.array_types import Floats
from psim.kernels.jit import helper, kernel
from psim.kernels.philox import U64, stream_index
from psim.kernels.vectors import flat_fields
from psim.rare.importance.arrays import BLOCK, EVENTS, PATH, POPULATION, SCALE, SLOPE, UNUSED, Measure, Paths
from psim.rare.importance.twisting import log_ratio, state_tag, twisted_law
from psim.rare.importance.variates import draw_time


@kernel
def follow(given: Measure, kept: Paths, seed: U64, stream: int, start: int, budget: int, log_weights: Floats) -> None:
    """Go on for `budget` events. `log_weights[k]` gets the log likelihood ratio of path `start + k`, or -inf."""
    measure, paths = flat_fields(given), flat_fields(kept)
    counters, events = paths.counters, 0
    while events < budget and counters[PATH] < len(log_weights):
        if counters[POPULATION] == 0:
            _begin(measure, paths)
        events += 1
        now = _end_next_time(measure, paths)
        if 0 < counters[POPULATION] < measure.level:
            _start_times(measure, paths, now, seed, stream_index(stream, start + counters[PATH]))
        else:
            log_weights[counters[PATH]] = paths.log_weight[0] if counters[POPULATION] else -math.inf
            counters[PATH] += 1
            counters[POPULATION] = 0
    counters[EVENTS] += events


@helper
def _begin(measure: Measure, paths: Paths) -> None:
    """An empty network, with an arrival due at time 0."""
    for node in range(measure.nodes):
        paths.jobs[node], paths.due[node] = 0, math.inf
    paths.due[measure.nodes], paths.log_weight[0], paths.counters[BLOCK], paths.counters[UNUSED] = 0.0, 0.0, 0, 0


@helper
def _end_next_time(measure: Measure, paths: Paths) -> float:
    """Move the job whose time ends first, and return that moment."""
    nodes, ended, now = measure.nodes, 0, paths.due[0]
    for law in range(1, nodes + 1):
        ended, now = (law, paths.due[law]) if paths.due[law] < now else (ended, now)
    entered = 0 if ended == nodes else ended + 1
    paths.due[ended] = math.inf
    paths.jobs[ended] -= 1
    paths.jobs[entered] += 1
    paths.counters[POPULATION] += (ended == nodes) - (entered == nodes)
    return float(now)


@helper
def _start_times(measure: Measure, paths: Paths, now: float, seed: U64, index: U64) -> None:
    tag, rows = state_tag(measure, paths), paths.twisted
    for law in range(measure.nodes + 1):
        if paths.due[law] < math.inf:
            if measure.shapes[law] == 1 and measure.first[law + 1] == measure.first[law] + 1:
                _twist_the_rest(paths, law, now, rows[twisted_law(measure, paths, law, tag) + SLOPE])
        elif law == measure.nodes or paths.jobs[law] > 0:
            start = twisted_law(measure, paths, law, tag)
            time, row = draw_time(measure, paths, law, start, seed, index)
            paths.due[law], paths.slopes[law], paths.scales[law] = now + time, rows[row + SLOPE], rows[row + SCALE]
            paths.log_weight[0] += log_ratio(measure, paths, law, start, row, time)


@helper
def _twist_the_rest(paths: Paths, law: int, now: float, slope: float) -> None:
    """What is left of an exponential time is independent of the past, so stretching it is drawing it anew."""
    if slope != paths.slopes[law]:
        rest, stretch = paths.due[law] - now, 1 / (1 + (slope - paths.slopes[law]) * paths.scales[law])
        paths.log_weight[0] += math.log(stretch) + (slope * stretch - paths.slopes[law]) * rest
        paths.due[law], paths.slopes[law] = now + stretch * rest, slope
        paths.scales[law] *= stretch
