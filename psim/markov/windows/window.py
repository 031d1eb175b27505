"""Forward windows from given states, and what they measure.

A run from an exact sample is stationary at every step, so the mean of its readings is unbiased, with no warm-up.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psim.contract import Draws
from psim.controls.fit import BATCHES, Batches, Fit, Settings
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.dynamics import Dynamics
from psim.markov.events.general_events import tables_of
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import LANES, SAMPLE_STREAM, events_of
from psim.markov.transitions import arrivals_of
from psim.markov.walks.walkers import Tiles, Trajectories, Walkers, batch_size, parties, step_seconds
from psim.markov.windows.drifts import Drifts
from psim.markov.windows.length_counts import LengthCounts
from psim.markov.windows.replicate_layout import BASE, Columns, asked_of, columns_of
from psim.markov.windows.watcher import Watcher
from psim.metrics.extras import Extras
from psim.model.network import Network

_STEPS_FOR_A_COLUMN = 256
_COLUMN_SECONDS = 2e-8
_READING_SECONDS = 2e-9


class _Member(NamedTuple):
    """`states` is [replicate, row]."""

    capacities: list[float]
    states: Integers
    readings: int
    watcher: Watcher | None = None
    fit: Fit | None = None


class _Party(NamedTuple):
    """The members that walk together, and are read after every `stride` steps."""

    dynamics: Dynamics
    columns: Columns
    stride: int
    members: list[_Member]


def window_steps(network: Network, wanted: int | None, memory: float) -> int:
    """The wanted window in whole strides. Left open, it spans the chain's memory and outweighs summing its columns."""
    columns = columns_of(dynamics_of(network))
    steps = max(int(memory), _STEPS_FOR_A_COLUMN * len(columns.peaks)) if wanted is None else wanted
    return -(-steps // columns.stride) * columns.stride


def window_seconds(network: Network, steps: int, stride: int | None = None) -> float:
    """The cost of one replicate's window and columns on a nominal core."""
    dynamics = dynamics_of(network)
    columns = columns_of(dynamics)
    readings = (steps // (stride or columns.stride) + 1) * len(network.stations)
    walking = steps * (step_seconds(events_of(dynamics), 1) if dynamics.is_plain else Trajectories.seconds)
    return walking + readings * _READING_SECONDS + len(columns.peaks) * _COLUMN_SECONDS


def measure(
    networks: Sequence[Network],
    states: Sequence[Integers],
    windows: Sequence[int],
    seed: int,
    start: int,
    extras: Extras = (),
    watchers: Sequence[Watcher | None] = (),
    controls: Sequence[Settings | None] = (),
) -> list[Draws]:
    """Replicates `start` and up of networks with equal `Dynamics`, each from its `states[replicate, row]`.

    The rows are the stations and then the phases of arrivals. Each replicate is read at time 0, and after every
    stride of its window. Capacities may be infinite. The `extras` must ask the same of all networks, and each may have
    one of the `watchers` and of the `controls`.
    """
    dynamics, nothing = dynamics_of(networks[0]), [None] * len(networks)
    columns, controls, watchers = (
        columns_of(dynamics, asked_of(networks[0], extras)),
        controls or nothing,
        watchers or nothing,
    )
    strides = [each["stride"] if each else columns.stride for each in controls]
    members = [
        _Member(_capacities(network), own, window // stride + 1, watcher, Fit.of(each) if each else None)
        for network, own, window, stride, watcher, each in zip(
            networks, states, windows, strides, watchers, controls, strict=True
        )
    ]
    draws: dict[int, Draws] = {}
    for stride in set(strides):
        alike = [member for member, own in enumerate(strides) if own == stride]
        groups = [[place] for place in range(len(alike))]
        if dynamics.is_plain:
            groups = parties(events_of(dynamics), len(dynamics.speeds), [windows[m] + stride for m in alike], copies=1)
        for party in ([alike[place] for place in group] for group in groups):
            found = _measure_party(_Party(dynamics, columns, stride, [members[m] for m in party]), seed, start)
            draws |= zip(party, found, strict=True)
    return [with_phases(each, draws[m]) if dynamics.phases else draws[m] for m, each in enumerate(networks)]


def measure_batches(
    network: Network,
    columns: Columns,
    states: Integers,
    scales: Floats,
    lengths: tuple[int, int],
    seed: int,
    start: int,
) -> Batches:
    """A pilot's windows, cut into batches. `lengths` has the steps of a batch and of a stride."""
    dynamics, (batch, stride), capacities = dynamics_of(network), lengths, _capacities(network)
    readings = batch // stride + 1
    party = _Party(dynamics, columns, stride, [_Member(capacities, states, readings)])
    walkers = _walkers(party, _limits(party, BATCHES * batch), seed, start, 0, len(states))
    controls, measures = [], []
    for number in range(BATCHES):
        drifts = Drifts(dynamics, capacities, scales, walkers, 0)
        measures.append(_read(walkers, party, {0: drifts}, number * batch)[:, 0].T / readings)
        controls.append(drifts.means())
    return Batches(np.stack(controls, axis=1), np.stack(measures, axis=1), batch, readings)


def with_phases(network: Network, draws: Draws) -> Draws:
    """Move the rows after the stations from `states` to `phases`, where a Poisson stream has phase 0."""
    arrivals = arrivals_of(network)
    streams = [each.number for each in arrivals if each.law]
    if not streams:
        return draws
    assert draws.states is not None and draws.occupancy is not None
    stations, phases = len(network.stations), np.zeros((len(draws.states), len(arrivals)), np.int64)
    phases[:, streams] = draws.states[:, stations:]
    seen = draws.occupancy.of_stations(0, stations)
    return Draws(draws.values, seen, np.ascontiguousarray(draws.states[:, :stations]), phases)


def _capacities(network: Network) -> list[float]:
    """Of each row."""
    return [station.capacity for station in network.stations] + [count - 1 for count in dynamics_of(network).phases]


def _measure_party(party: _Party, seed: int, start: int) -> list[Draws]:
    from psim.markov.windows.summing_kernels import combine

    dynamics, columns, stride, members = party
    (count, rows), longest = members[0].states.shape, max(each.readings for each in members)
    limits, lengths = _limits(party, longest * stride), LengthCounts()
    highs = [columns.highs(each.capacities) for each in members]
    values = np.zeros((len(members), count, len(columns.peaks)))
    size = batch_size(rows, len(members), longest + 16)
    for first in range(0, count, size):
        stop = min(first + size, count)
        walkers = _walkers(party, limits, seed, start, first, stop)
        fits = {m: each.fit for m, each in enumerate(members) if each.fit}
        drifts = {m: Drifts(dynamics, members[m].capacities, fit.scales, walkers, m) for m, fit in fits.items()}
        totals = _read(walkers, party, drifts, 0, lengths, first)
        for m, member in enumerate(members):
            own, terms = np.ascontiguousarray(totals[:, m]), (columns.column, columns.probe, columns.weight)
            combine(own, member.readings, *terms, highs[m], values[m, first:stop])
        for m, fit in fits.items():
            values[m, first:stop] -= fit.corrections(drifts[m].means(), columns.linear)
    seen = lengths.occupancy()
    return [Draws(values[m], seen.of_stations(m * rows, (m + 1) * rows), each.states) for m, each in enumerate(members)]


def _limits(party: _Party, steps: int) -> Integers:
    """A capacity beyond reach acts like any other beyond reach; these are finite, and above every level of service."""
    dynamics, columns, _, members = party
    longest = max(int(each.states.max()) for each in members) + steps * dynamics.largest_batch
    levels = (speed.top_level for speed in dynamics.speeds)
    reach = 1 + max(longest, *dynamics.phases, *levels, int(columns.probes[:, BASE].max(initial=0)))
    return np.array([[min(capacity, reach) for capacity in each.capacities] for each in members], np.int64)


def _walkers(party: _Party, limits: Integers, seed: int, start: int, first: int, stop: int) -> Tiles:
    """For the states from `first` up to `stop`, of which number 0 is that of replicate `start`."""
    states = np.stack([each.states[first:stop] for each in party.members], axis=1)
    replicates = np.arange(first, stop) + start
    if party.dynamics.is_plain:
        return Walkers(events_of(party.dynamics), limits, states, seed, SAMPLE_STREAM, replicates)
    return Trajectories(tables_of(party.dynamics, False), limits, states, seed, SAMPLE_STREAM, replicates)


def _read(
    walkers: Tiles,
    party: _Party,
    drifts: Mapping[int, Drifts],
    step: int,
    lengths: LengthCounts | None = None,
    owner: int = 0,
) -> Integers:
    """Walk from this step on, and return the sums of the probes as [replicate, member, probe].

    To a watcher, the first of these replicates is number `owner`.
    """
    from psim.markov.windows.summing_kernels import add_probes

    (replicates, copies), (_, columns, stride, _) = walkers.lane_owners(), party
    readings = [each.readings for each in party.members]
    members = np.minimum(copies, len(readings) - 1)
    wanted = np.array(readings)[members] * ((replicates < walkers.count) & (copies == members))
    totals = np.zeros((len(walkers.tiles), len(columns.probes), LANES), np.int64)
    ceiling, legs, done = int(walkers.capacities[0, -1, 0]), max(readings) - 1, 0
    while True:
        trail = walkers.record(step + done * stride, stride, legs - done)
        first = min(done, 1)  # a trail begins where the last one ended
        stops = np.minimum(np.maximum(wanted - done, 0), trail.shape[2]).astype(np.int16)
        add_probes(trail, walkers.capacities, first, stops, (columns.probes, columns.watched), ceiling, totals)
        if lengths:
            lengths.add(trail, first, stops)
        for m, member in enumerate(party.members):
            stop = min(member.readings - done, trail.shape[2])
            if m in drifts and stop > first:
                drifts[m].add(trail, first, stop)
            if member.watcher and stop > first:
                own = walkers.by_replicate(trail)[:, :, :, m, :, first:stop]
                for station in member.watcher.stations:
                    seen = np.array(own[:, :, :, station], np.int64, order="C").reshape(-1, own.shape[-1])
                    member.watcher.add(station, owner + np.arange(walkers.count), seen[: walkers.count])
        done += trail.shape[2] - 1
        if done == legs:
            if lengths:
                lengths.close(members[:, None] * walkers.stations + np.arange(walkers.stations)[:, None])
            return walkers.unpack(totals)
