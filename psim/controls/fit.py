"""Fit the controls to a pilot, by least squares on batch means, and keep them only where that is safe and pays.

A *measure* is a number that a window adds up, and each column is a weighted sum of measures. Fitting the measures keeps
true the sums that tie the columns together.

The danger is a state that the pilot never met: a control has mean 0 only with that state counted. So
- no measure and no combination of controls is used whose spread rests on few batches;
- each control gets an imagined batch in which it alone moves, by as much as one reading of such a state could move it.
  A control that the pilot hardly saw move then rests on that one batch;
- the intervals allow for a few replicates that meet such a state, although none did: see `Layout.unseen`.
"""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from psim.controls.basis import MOST_FITTED, Basis
from psim.controls.linear import Linear
from psim.estimation.layout import Layout
from psim.kernels.array_types import Floats, Integers

REPLICATES, BATCHES = 128, 8  # of a pilot, and in each of its replicates
_FEWEST = 12.0  # batches, counted as (sum of squares)^2 / sum of fourth powers; a normal law gives a third of all
_LEAST_GAIN = 1.2
_UNSEEN = 3.0  # standard deviations of a plain replicate
_LARGEST_SHIFT = 5.0  # standard errors of the pilot's plain mean

Settings = Mapping[str, Any]


class Batches(NamedTuple):
    """Means of a pilot, as [control or measure, batch, replicate]. A batch has so many `steps` and `readings`."""

    controls: Floats
    measures: Floats
    steps: int
    readings: int


class Fit(NamedTuple):
    """`noise` maps the controls to what they explain of each measure. Columns with no `unseen` are left alone."""

    scales: Floats
    noise: Linear
    unseen: Floats

    def corrections(self, controls: Floats, columns: Linear) -> Floats:
        """What to subtract from [replicate, column], given the means [control, replicate]."""
        return np.where(self.unseen > 0, columns(self.noise(controls)).T, 0.0)

    def settings(self) -> dict[str, Any]:
        """For a `Plan`. Any weights leave the mean unbiased, so they are stored in half the bytes."""
        outputs, inputs, weights, size = self.noise
        return {
            "scales": self.scales.astype("<f8").tobytes(),
            "terms": np.array([outputs, inputs], "<i4").tobytes(),
            "weights": weights.astype("<f4").tobytes(),
            "measures": size,
            "unseen": self.unseen.astype("<f8").tobytes(),
        }

    @classmethod
    def of(cls, settings: Settings) -> Fit:
        outputs, inputs = np.frombuffer(settings["terms"], "<i4").reshape(2, -1).astype(np.int64)
        noise = Linear(outputs, inputs, np.frombuffer(settings["weights"], "<f4").astype(float), settings["measures"])
        scales, unseen = (np.frombuffer(settings[key], "<f8").astype(float) for key in ("scales", "unseen"))
        return cls(scales.reshape(-1, 2), noise, unseen)


def controlled(layout: Layout, settings: Settings | None) -> Layout:
    """The layout of columns that the fit with these settings corrects, if there is one."""
    return dataclasses.replace(layout, unseen=np.frombuffer(settings["unseen"], "<f8")) if settings else layout


def scales_of(states: Integers) -> Floats:
    """For each row of `states[replicate, row]`, its mean and 1 over its standard deviation, taken as 1 at least."""
    values = np.ascontiguousarray(states.T, float)
    return np.column_stack([values.mean(axis=1), 1 / np.maximum(values.std(axis=1), 1)])


def fit(
    basis: Basis, scales: Floats, pilot: Batches, homes: Integers, columns: Linear, window: int
) -> tuple[Fit, Floats]:
    """For windows of so many steps; and by how much it divides the variance of each column.

    Measure m is about the row `homes[m]`. The gains are those of batches that are left out of the fit in turn.
    """
    controls, means = _centred(pilot.controls)
    measures, _ = _centred(pilot.measures)
    imagined = 2 * basis.largest(basis.pace * scales[:, 1]) / pilot.readings + 1 / pilot.steps
    # The work of a fit grows with the square of its controls. With so many it is about that of the pilot's walk.
    most = min(max(math.isqrt(2 * BATCHES * pilot.steps // basis.rows), MOST_FITTED // 4), MOST_FITTED)
    groups, around = defaultdict(list), {row: basis.around(row, most) for row in set(homes.tolist())}
    for measure in np.flatnonzero(_is_common(measures)).tolist():
        groups[around[homes[measure]]].append(measure)
    left, shifts = measures.copy(), np.zeros(len(measures))
    terms = [np.zeros((3, 0))]
    for chosen, own in groups.items():
        used = np.array(chosen)
        weights, left[own] = _least_squares(controls[used], imagined[used], measures[own])
        shifts[own] = (weights * means[used]).sum(axis=1)
        rows, places = np.nonzero(weights)
        terms.append(np.array([np.array(own)[rows], used[places], weights[rows, places]]))
    outputs, inputs, weights = np.concatenate(terms, axis=1)
    before, after = (columns(_windows(each)).std(axis=1) for each in (measures, left))
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.square(before / after)
    is_safe = np.abs(columns(shifts[:, None])[:, 0]) < _LARGEST_SHIFT * before / np.sqrt(REPLICATES)
    is_kept = is_safe & (gains > _LEAST_GAIN)
    noise = Linear(outputs.astype(np.int64), inputs.astype(np.int64), weights, len(measures))
    unseen = _UNSEEN * before * (BATCHES * pilot.steps / window) * is_kept
    return Fit(scales, noise, unseen), np.where(is_kept, gains, 1.0)


def _centred(batches: Floats) -> tuple[Floats, Floats]:
    """The rows less their means, and those means. A row that never changes becomes exactly 0."""
    rows = batches.reshape(len(batches), -1)
    moves = rows - rows[:, :1]
    means = moves.mean(axis=1)
    moves -= means[:, None]
    return moves, means + rows[:, 0]


def _is_common(rows: Floats) -> Any:
    squares = np.square(rows)
    return np.square(squares.sum(axis=1)) > _FEWEST * np.square(squares).sum(axis=1)


def _windows(rows: Floats) -> Floats:
    found: Floats = rows.reshape(len(rows), BATCHES, REPLICATES).mean(axis=1)
    return found


def _least_squares(controls: Floats, imagined: Floats, measures: Floats) -> tuple[Floats, Floats]:
    """The weights [measure, control], and what a fit without each batch leaves of that batch."""
    from psim.controls.kernels import project

    size, count = controls.shape
    table = np.zeros((size + len(measures), count + -(-size // 32) * 32))
    table[:size, :count], table[size:, :count] = controls, measures
    table[np.arange(size), count + np.arange(size)] = imagined
    leverage = np.zeros(table.shape[1])
    project(table, size, _FEWEST, leverage, np.empty(32))
    return -table[size:, count : count + size] / imagined, table[size:, :count] / (1 - 1 / count - leverage[:count])
