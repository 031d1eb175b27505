"""Kernel helpers for the state-dependent change of measure (Zaburnenko, de Boer and Haverkort, 2008, equation 8).

The last node has the share min(x / b, 1) of the measure, the node before it that share of what is left, and so on;
the rest is the original measure. The mix is linear either in theta or in the probabilities and rates of the branches.
"""

from __future__ import annotations

import math

from psim.kernels.jit import helper, subroutine
from psim.rare.importance.arrays import CONSTANT, ODDS, ROW, SCALE, SLOPE, Measure, Paths


@helper
def state_tag(measure: Measure, paths: Paths) -> int:
    """A number that only states with the same change of measure share."""
    tag = 0
    for node in range(measure.nodes):
        tag = tag * (measure.widths[node] + 1) + min(paths.jobs[node], measure.widths[node])
    return tag


@helper
def twisted_law(measure: Measure, paths: Paths, law: int, tag: int) -> int:
    """Where in `paths.twisted` the first branch of a law stands, as twisted by the present queue lengths."""
    slot = tag & (measure.slots - 1)
    start: int = (slot * measure.first[measure.nodes + 1] + measure.first[law]) * ROW
    if paths.tags[slot * (measure.nodes + 1) + law] != tag or not measure.remembers:
        paths.tags[slot * (measure.nodes + 1) + law] = tag
        _twist(measure, paths, law, start)
    return start


@helper
def log_ratio(measure: Measure, paths: Paths, law: int, start: int, row: int, time: float) -> float:
    """The log of the original over the twisted density, for a time from the branch at `row` of the law at `start`.

    Linear in the parameters, the branches of a hyperexponential law differ in that ratio. The ratio of the whole
    densities is its mean given the time, and so has less variance.
    """
    first, count, rows = measure.first[law], measure.first[law + 1] - measure.first[law], paths.twisted
    if count == 1 or not measure.in_parameters or measure.shapes[law] == 0:
        return float(rows[row + CONSTANT] + rows[row + SLOPE] * time)
    drawn, original, twisted, before = measure.values[first + (row - start) // ROW], 0.0, 0.0, 0.0
    for branch in range(count):
        rate, own = measure.values[first + branch], start + branch * ROW
        survival = math.exp((drawn - rate) * time)
        original += measure.probabilities[first + branch] * rate * survival
        twisted += (rows[own + ODDS] - before) / rows[own + SCALE] * survival
        before = rows[own + ODDS]
    return float(math.log(original / twisted) + rows[row + SLOPE] * time)


@subroutine
def _twist(measure: Measure, paths: Paths, law: int, start: int) -> None:
    first, shape, rows = measure.first[law], measure.shapes[law], paths.twisted
    count = measure.first[law + 1] - first
    for branch in range(count):
        rows[start + branch * ROW + ODDS] = 0.0
    theta, left = 0.0, 1.0
    for node in range(measure.nodes - 1, -1, -1):
        push, share = measure.pushes[law * measure.nodes + node], left * min(paths.jobs[node] / measure.widths[node], 1)
        theta, left = theta + share * push, left - share
        if measure.in_parameters and share > 0:
            _add_probabilities(measure, paths, law, start, push, share)
    in_theta = not measure.in_parameters
    _add_probabilities(measure, paths, law, start, theta if in_theta else 0.0, 1.0 if in_theta else left)
    total = 0.0
    for branch in range(count):
        row, value = start + branch * ROW, measure.values[first + branch]
        rows[row + CONSTANT] = math.log(measure.probabilities[first + branch] / rows[row + ODDS])
        total += rows[row + ODDS]
        rows[row + ODDS], rows[row + SCALE], rows[row + SLOPE] = total, value, 0.0
        if shape > 0:  # a twisted rate is linear in theta, so both forms agree on it
            rows[row + SCALE], rows[row + SLOPE] = 1 / (value - theta), -theta
            rows[row + CONSTANT] -= shape * math.log1p(-theta / value)


@subroutine
def _add_probabilities(measure: Measure, paths: Paths, law: int, start: int, theta: float, share: float) -> None:
    """Add a share of the branch probabilities under the twist theta, which are proportional to p_k M_k(theta).

    The column CONSTANT serves as scratch space.
    """
    first, shape, rows = measure.first[law], measure.shapes[law], paths.twisted
    count, top, total = measure.first[law + 1] - first, -math.inf, 0.0
    for branch in range(count):
        value, term = measure.values[first + branch], start + branch * ROW + CONSTANT
        rows[term] = -shape * math.log1p(-theta / value) if shape > 0 else theta * value
        top = max(top, rows[term])
    for branch in range(count):
        term = start + branch * ROW + CONSTANT
        rows[term] = measure.probabilities[first + branch] * math.exp(rows[term] - top)
        total += rows[term]
    for branch in range(count):
        rows[start + branch * ROW + ODDS] += share * rows[start + branch * ROW + CONSTANT] / total
