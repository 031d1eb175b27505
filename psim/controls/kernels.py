"""The arithmetic of controls. Every sum has a fixed order and no operation is fused, so all CPUs round alike."""

from __future__ import annotations

from typing import Any

import numpy as np

from psim.controls.basis import SINGLES, SQUASH, WIDTH
from psim.kernels.array_types import Floats, Integers
from psim.kernels.jit import helper, kernel
from psim.kernels.vectors import fill, lanes, minimum

_TILE = 64  # replicates that a linear map takes at once


@helper
def add_drifts(tables: Any, rows: int, pairs: int, scales: Any, jobs: Any, rates: Any, room: Any, totals: Any) -> None:
    """Add the controls of one reading to `totals[control]`.

    `tables` and `scales` are flat. The others hold vectors of `WIDTH` replicates: `jobs` by row, `rates` as
    probabilities in a step. `room` gets three functions and their drifts for each row, then their changes by shift.
    """
    changes, zero = 6 * rows * WIDTH, fill(jobs[0], 0)
    for row in range(rows):
        here, unit = jobs[row * WIDTH] - scales[2 * row], scales[2 * row + 1]
        g1, g2, g3, g4, g5, g6 = _functions(here * unit)
        q1 = q2 = q3 = q4 = q5 = q6 = zero
        for shift in range(tables.starts[row], tables.starts[row + 1]):
            h1, h2, h3, h4, h5, h6 = _functions((here + tables.sizes[shift]) * unit)
            rate, h1, h2, h3 = rates[shift * WIDTH], h1 - g1, h2 - g2, h3 - g3
            _store(room, changes + 3 * shift * WIDTH, h1, h2, h3)
            q1, q2, q3 = q1 + rate * h1, q2 + rate * h2, q3 + rate * h3
            q4, q5, q6 = q4 + rate * (h4 - g4), q5 + rate * (h5 - g5), q6 + rate * (h6 - g6)
        _store(room, 6 * row * WIDTH, g1, g2, g3)
        _store(room, (6 * row + 3) * WIDTH, q1, q2, q3)
        _add(totals, SINGLES * row * WIDTH, (q1, q2, q3, q4, q5, q6))
    for pair in range(pairs):
        one, other = 6 * tables.pairs[4 * pair] * WIDTH, 6 * tables.pairs[4 * pair + 1] * WIDTH
        drifts = _products((zero, zero, zero, zero, zero, zero), _load(room, one), _load(room, other + 3 * WIDTH))
        drifts = _products(drifts, _load(room, one + 3 * WIDTH), _load(room, other))
        for joint in range(tables.pairs[4 * pair + 2], tables.pairs[4 * pair + 3]):
            rate = rates[(tables.starts[rows] + joint) * WIDTH]
            h1, h2, h3 = _load(room, changes + 3 * tables.joints[2 * joint] * WIDTH)
            second = _load(room, changes + 3 * tables.joints[2 * joint + 1] * WIDTH)
            drifts = _products(drifts, (rate * h1, rate * h2, rate * h3), second)
        _add(totals, SINGLES * (rows + pair) * WIDTH, drifts)


@helper
def _functions(y: Any) -> Any:
    z, square = y / (fill(y, 1) - minimum(y, fill(y, 0) - y) * SQUASH), y * y
    third, both = square * z, z * z
    return y, square, third, square * both, third * both, square * both * both


@helper
def _products(sums: Any, left: Any, right: Any) -> Any:
    """Add those of `PRODUCTS`."""
    (s1, s2, s3, s4, s5, s6), (a1, a2, a3), (b1, b2, b3) = sums, left, right
    return s1 + a1 * b1, s2 + a1 * b2, s3 + a2 * b1, s4 + a1 * b3, s5 + a2 * b2, s6 + a3 * b1


@helper
def _load(room: Any, at: int) -> Any:
    return room[at], room[at + WIDTH], room[at + 2 * WIDTH]


@helper
def _store(room: Any, at: int, first: Any, second: Any, third: Any) -> None:
    room[at], room[at + WIDTH], room[at + 2 * WIDTH] = first, second, third


@helper
def _add(totals: Any, at: int, terms: Any) -> None:
    for k in range(6):
        totals[at + k * WIDTH] = totals[at + k * WIDTH] + terms[k]


@kernel
def add_terms(outputs: Integers, inputs: Integers, weights: Floats, given: Floats, found: Floats) -> None:
    """Add `weights[t] * given[inputs[t]]` to `found[outputs[t]]` for each t. Rows are whole vectors long."""
    source, target, count = lanes(given, WIDTH), lanes(found, WIDTH), given.shape[1]
    for first in range(0, count, _TILE):
        for term in range(len(weights)):
            into, out_of, weight = outputs[term] * count, inputs[term] * count, weights[term]
            for at in range(first, min(first + _TILE, count), WIDTH):
                target[into + at] = target[into + at] + source[out_of + at] * weight


@kernel
def project(table: Floats, controls: int, fewest: float, leverage: Floats, room: Floats) -> None:
    """Gram-Schmidt: take each of the first `controls` rows out of all later rows, unless `fewest` items carry it.

    `leverage` gets the squares of the unit vectors. Rows are a multiple of 32 long, as `room` is.
    """
    rows, count = table.shape
    items, squares, partial = lanes(table, 32), lanes(leverage, 32), lanes(room, 32)
    for control in range(controls):
        own = control * count
        second = fourth = fill(items[0], 0)
        for at in range(own, own + count, 32):
            square = items[at] * items[at]
            second, fourth = second + square, fourth + square * square
        norm = _total(second, partial, room)
        if not norm * norm > fewest * _total(fourth, partial, room):
            continue
        for at in range(0, count, 32):
            squares[at] = squares[at] + items[own + at] * items[own + at] * (1 / norm)
        for later in range(own + count, rows * count, count):
            product = fill(second, 0)
            for at in range(0, count, 32):
                product = product + items[own + at] * items[later + at]
            share = _total(product, partial, room) / norm
            for at in range(0, count, 32):
                items[later + at] = items[later + at] - items[own + at] * share


@helper
def _total(vector: Any, partial: Any, room: Floats) -> float:
    partial[0] = vector
    total = np.float64(0)
    for lane in range(32):
        total += room[lane]
    return float(total)
