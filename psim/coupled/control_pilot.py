"""Whether a point's pairs get controls, and with them a new lag and stride. None of this can bias an estimate.

A count of events has noise of its own that no drift explains. So a column with controls has, in place of each count,
its expected rate in the states that are read; and it gets them only if it then beats the column that counts.
"""

from __future__ import annotations

import dataclasses
import math
import statistics

import numpy as np

from psim.causes.cause import Exposure, are_met
from psim.causes.finding import causes_of
from psim.contract import Plan
from psim.controls import fit
from psim.controls.basis import MOST_FITTED
from psim.controls.fit import BATCHES, REPLICATES, Batches, Fit
from psim.coupled.code.program import LANES
from psim.coupled.columns import Columns
from psim.coupled.controls.drifts import Drifts
from psim.coupled.controls.features import features_of
from psim.coupled.forecast import step_seconds
from psim.coupled.machine import LEG, Model
from psim.coupled.pairs import ORIGIN, Pairs
from psim.coupled.pilot import ladder
from psim.kernels.array_types import Floats
from psim.markov.events.uniformization import PILOT_STREAM

_FIRST_REPLICATE = 2 * LANES  # after those of the pilot proper
_PILOT_BURN_INS, _FEWEST_READINGS = 1.5, 12  # in a replicate of the pilot, and in one of its batches
_STEPS_FOR_READINGS = 2.0  # the cost of the steps over that of the readings, unless a burn-in would then span
_READINGS_IN_A_BURN_IN = 16  # fewer than these
_CONTROL_SECONDS, _FIT_SECONDS = 3e-10, 2e-7  # on a nominal core: for a control in a reading, and for two in a fit
_MOST_PILOT = 2.0  # in default runs
_LONGEST_LINE = 16  # beyond it, most of a station's noise comes from too far away for its fit
_LEAST_GAIN, _LEAST_NET_GAIN = 1.2, 1.5  # of a column, and of a point for the same nominal time


def with_controls(model: Model, columns: Columns, seed: int, plan: Plan, replicates: int) -> Plan:
    """For a default run of so many replicates. A plan that gets none gives the numbers of `controls: false`."""
    if model.step.loads:  # some events are beyond the table
        return plan
    basis = features_of(model).basis
    if not basis.rows or basis.depth > _LONGEST_LINE:
        return plan
    network, size, rate = model.network, basis.size, plan.settings["event_rate"]
    step, burn_in, lag = step_seconds(network), plan.settings["burn_in"], plan.settings["lag"]
    reading = len(model.step.events.codes) * step + size * _CONTROL_SECONDS
    legs = min(ladder(_STEPS_FOR_READINGS * reading / step / LEG), burn_in // (_READINGS_IN_A_BURN_IN * LEG))
    stride = LEG * max(legs, ladder(reading / step / LEG / _STEPS_FOR_READINGS))
    batch = stride * max(_FEWEST_READINGS, round(_PILOT_BURN_INS * burn_in / BATCHES / stride))
    span, burn_in, lag = BATCHES * batch, *(stride * -(-each // stride) for each in (burn_in, lag))
    steps = plan.steps - plan.settings["burn_in"] - plan.settings["lag"] + burn_in + lag
    seconds = steps * step + lag / stride * reading
    pilot = (
        REPLICATES * ((burn_in + span) * step + span / stride * reading) + _FIT_SECONDS * min(size, MOST_FITTED) ** 2
    )
    is_cheap = lag < batch or pilot > _MOST_PILOT * replicates * plan.seconds
    if is_cheap or not are_met(causes_of(network), Exposure(span / rate, span / stride), REPLICATES):
        return plan
    fitted, gains = _fit(model, columns, seed, (burn_in, batch, stride), lag)
    if _usual_gain(columns, gains) < _LEAST_NET_GAIN * seconds / plan.seconds:
        return dataclasses.replace(plan, pilot_seconds=pilot)
    settings = {"burn_in": burn_in, "lag": lag, "stride": stride, "controls": fitted.settings()}
    return Plan(steps, seconds, plan.grain, plan.settings | settings, pilot)


def controlled_values(columns: Columns, fitted: Fit, means: Floats, controls: Floats, expected: Floats) -> Floats:
    """[replicate, column], from the means of the tallies and controls, and the `expected` rates of those counted."""
    read = columns.values(np.concatenate([expected, means[len(expected) :]]))
    return np.where(fitted.unseen > 0, read - fitted.corrections(controls, columns.linear), columns.values(means))


def _usual_gain(columns: Columns, gains: Floats) -> float:
    """Between those of a typical throughput and a typical queue. Every other metric pays for the readings too."""
    layout, found = columns.layout, 1.0
    for metric in ("throughput", "mean_jobs"):
        own = [each.column for each in layout.estimands if each.key.metric == metric]
        found *= statistics.median_low([gains[c] for c in own if layout.low[c] < layout.high[c]] or [1.0])
    return math.sqrt(found)


def _fit(model: Model, columns: Columns, seed: int, lengths: tuple[int, int, int], lag: int) -> tuple[Fit, Floats]:
    """And by how much it divides the variance of each column. `lengths` has the burn-in, a batch and the stride."""
    burn_in, batch, stride = lengths
    features, origin, readings = features_of(model), ORIGIN - ORIGIN % stride, batch // stride
    starts = range(_FIRST_REPLICATE, _FIRST_REPLICATE + REPLICATES, LANES)
    tiles = [Pairs(model, seed, PILOT_STREAM, first, first + LANES, 0) for first in starts]
    for pairs in tiles:
        pairs.begin(0)
        pairs.walk(origin - burn_in, origin, 1)
    scales = fit.scales_of(np.concatenate([features.of_states(pairs.tile.rows[0]) for pairs in tiles]))
    drifts, found = Drifts(model, scales), []
    for pairs in tiles:
        pairs.watch(readings, None, drifts)
    for first in range(origin, origin + BATCHES * batch, batch):
        for pairs in tiles:
            pairs.walk(first, first + batch, 1, 1, stride)
            found.append((pairs.take_means(readings, stride), *drifts.take_means(readings)))
    means, controls, expected = (np.hstack(each).reshape(-1, BATCHES, REPLICATES) for each in zip(*found, strict=True))
    measures = np.concatenate([expected, means[len(expected) :]])
    homes = [features.homes[0 if kind == "admissions" else station] for kind, station in columns.counted + columns.read]
    pilot = Batches(controls, measures, batch, readings)
    fitted, gains = fit.fit(features.basis, scales, pilot, np.array(homes), columns.linear, lag)
    plain, read = (columns.linear(each.mean(axis=1)).std(axis=1) for each in (means, measures))
    ratio = np.divide(plain, read, out=np.zeros_like(read), where=fitted.unseen > 0)
    gains = gains * ratio * ratio
    is_kept = gains > _LEAST_GAIN
    return fitted._replace(unseen=fitted.unseen * ratio * is_kept), np.where(is_kept, gains, 1.0)
