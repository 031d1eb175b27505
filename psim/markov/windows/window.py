"""Forward windows from given states, and what they measure.

A run from an exact sample is stationary at every step, so the mean of its readings is unbiased, with no warm-up.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psim.contract import Draws
from psim.kernels.array_types import Integers
from psim.markov.events.dynamics import Dynamics
from psim.markov.events.general_events import tables_of
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import LANES, SAMPLE_STREAM, events_of
from psim.markov.transitions import arrivals_of
from psim.markov.walks.walkers import Tiles, Trajectories, Walkers, batch_size, parties, step_seconds
from psim.markov.windows.length_counts import LengthCounts
from psim.markov.windows.replicate_layout import BASE, Columns, asked_of, columns_of
from psim.markov.windows.watcher import Watcher
from psim.metrics.extras import Extras
from psim.model.network import Network

_STEPS_FOR_A_COLUMN = 256
_COLUMN_SECONDS = 2e-8
_READING_SECONDS = 2e-9


class _Party(NamedTuple):
    """The members that walk together. `states` is [replicate, member, row]."""

    capacities: list[list[float]]
    states: Integers
    readings: list[int]
    watchers: list[Watcher | None]


def window_steps(network: Network, wanted: int | None, memory: float) -> int:
    """The wanted window in whole strides. Left open, it spans the chain's memory and outweighs summing its columns."""
    columns = columns_of(dynamics_of(network))
    steps = max(int(memory), _STEPS_FOR_A_COLUMN * len(columns.peaks)) if wanted is None else wanted
    return -(-steps // columns.stride) * columns.stride


def window_seconds(network: Network, steps: int) -> float:
    """The cost of one replicate's window and columns on a nominal core."""
    dynamics = dynamics_of(network)
    columns = columns_of(dynamics)
    readings = (steps // columns.stride + 1) * len(network.stations)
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
) -> list[Draws]:
    """Replicates `start` and up of networks with equal `Dynamics`, each from its `states[replicate, row]`.

    The rows are the stations and then the phases of arrivals. Each replicate is read at time 0, and after every
    stride of its window. Capacities may be infinite. The `extras` must ask the same of all networks, and each may have
    one of the `watchers`.
    """
    dynamics = dynamics_of(networks[0])
    columns, last_phases = columns_of(dynamics, asked_of(networks[0], extras)), [count - 1 for count in dynamics.phases]
    groups = [[member] for member in range(len(networks))]
    if dynamics.is_plain:
        groups = parties(events_of(dynamics), len(dynamics.speeds), [w + columns.stride for w in windows], copies=1)
    draws: dict[int, Draws] = {}
    for party in groups:
        capacities = [[station.capacity for station in networks[member].stations] + last_phases for member in party]
        starts = np.stack([states[member] for member in party], axis=1)
        readings = [windows[member] // columns.stride + 1 for member in party]
        own = [watchers[member] for member in party if watchers]
        found = _measure_party(dynamics, columns, _Party(capacities, starts, readings, own), seed, start)
        draws |= zip(party, found, strict=True)
    return [with_phases(each, draws[member]) if last_phases else draws[member] for member, each in enumerate(networks)]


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


def _measure_party(dynamics: Dynamics, columns: Columns, party: _Party, seed: int, start: int) -> list[Draws]:
    from psim.markov.windows.summing_kernels import combine

    capacities, states, readings, _ = party
    count, members, stations = states.shape
    # A capacity beyond reach acts like any other beyond reach; this one is finite, and above every level of service.
    longest = int(states.max()) + max(readings) * columns.stride * dynamics.largest_batch
    levels = (speed.top_level for speed in dynamics.speeds)
    reach = 1 + max(longest, *dynamics.phases, *levels, int(columns.probes[:, BASE].max(initial=0)))
    limits = np.array([[min(capacity, reach) for capacity in own] for own in capacities], np.int64)
    lengths = LengthCounts()
    highs = [columns.highs(own) for own in capacities]
    values = np.zeros((members, count, len(columns.peaks)))
    size = batch_size(stations, members, max(readings) + 16)
    for first in range(0, count, size):
        stop = min(first + size, count)
        walkers = _walkers(dynamics, limits, states[first:stop], seed, np.arange(first, stop) + start)
        totals = _read(walkers, columns, party, lengths, first)
        for member in range(members):
            own, terms = np.ascontiguousarray(totals[:, member]), (columns.column, columns.probe, columns.weight)
            combine(own, readings[member], *terms, highs[member], values[member, first:stop])
    seen = lengths.occupancy()
    return [Draws(values[m], seen.of_stations(m * stations, (m + 1) * stations), states[:, m]) for m in range(members)]


def _walkers(dynamics: Dynamics, limits: Integers, states: Integers, seed: int, replicates: Integers) -> Tiles:
    if dynamics.is_plain:
        return Walkers(events_of(dynamics), limits, states, seed, SAMPLE_STREAM, replicates)
    return Trajectories(tables_of(dynamics, False), limits, states, seed, SAMPLE_STREAM, replicates)


def _read(walkers: Tiles, columns: Columns, party: _Party, lengths: LengthCounts, owner: int) -> Integers:
    """Walk the party's replicates from `owner` on, and return the sums of the probes as [replicate, member, probe]."""
    from psim.markov.windows.summing_kernels import add_probes

    (replicates, copies), readings = walkers.lane_owners(), party.readings
    members = np.minimum(copies, len(readings) - 1)
    wanted = np.array(readings)[members] * ((replicates < walkers.count) & (copies == members))
    totals = np.zeros((len(walkers.tiles), len(columns.probes), LANES), np.int64)
    ceiling, legs, done = int(walkers.capacities[0, -1, 0]), max(readings) - 1, 0
    while True:
        trail = walkers.record(done * columns.stride, columns.stride, legs - done)
        first = min(done, 1)  # a trail begins where the last one ended
        stops = np.minimum(np.maximum(wanted - done, 0), trail.shape[2]).astype(np.int16)
        add_probes(trail, walkers.capacities, first, stops, (columns.probes, columns.watched), ceiling, totals)
        lengths.add(trail, first, stops)
        for member, watcher in enumerate(party.watchers):
            if watcher and readings[member] - done > first:
                own = walkers.by_replicate(trail)[:, :, :, member, :, first : readings[member] - done]
                for station in watcher.stations:
                    seen = np.array(own[:, :, :, station], np.int64, order="C").reshape(-1, own.shape[-1])
                    watcher.add(station, owner + np.arange(walkers.count), seen[: walkers.count])
        done += trail.shape[2] - 1
        if done == legs:
            lengths.close(members[:, None] * walkers.stations + np.arange(walkers.stations)[:, None])
            return walkers.unpack(totals)
