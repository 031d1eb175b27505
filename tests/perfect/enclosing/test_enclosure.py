"""The dominating network and the envelope contain every trajectory, and the kernels agree with plain Python."""

import bisect
import itertools
import math
import tracemalloc

import numpy as np
import pytest

from psim.markov.events import general_events as columns
from psim.markov.events.dynamics import Speed
from psim.markov.events.general_events import limits_of, tables_of
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import stream_indices
from psim.markov.walks.kernel_arrays import Room
from psim.perfect.algorithm import spans_of
from psim.perfect.enclosing import coupling, kernels
from psim.perfect.enclosing.coupling import LongPast, couple_from_the_past
from psim.perfect.method import PERFECT
from tests.perfect.helpers import enriched, planned, seeds, topology
from tests.perfect.monotone.twin import number
from tests.perfect.oracle import Oracle
from tests.support.chain import changed
from tests.support.random_networks import random_open_network
from tests.support.statistics import FALSE_ALARM, chi_square_p

SEED = np.uint64(2**64 - 7)
FEATURES = [("infinite",), ("nonmonotone",), ("nonmonotone", "infinite"), ("nonmonotone", "infinite", "bursty")]
FEATURES += [("infinite", "enriched"), ("nonmonotone", "infinite", "bursty", "enriched")]


def random_network(seed, *features):
    network = random_open_network(seed, *features)
    return enriched(network, seed) if "enriched" in features else network


def lowered(network, dominated=True):
    dynamics = dynamics_of(network)
    return tables_of(dynamics, dominated), limits_of(dynamics, spans_of(network))


def apply(network, tables, event, state):
    """What an event does to one state, with no bounds in mind. A state is its excess over the lowest."""
    spans = spans_of(network)
    for _ in range(tables.rules[event, columns.JOBS]):
        state = _apply_once(spans, tables, event, state)
    return state


def _apply_once(spans, tables, event, state):
    rule, inside = tables.rules[event].tolist(), range(len(state))
    origin, listed = rule[columns.ORIGIN], tables.lists[rule[columns.FIRST] : rule[columns.LAST]].tolist()
    if event == columns.NO_EVENT or (origin in inside and not rule[columns.LOW] < state[origin] <= rule[columns.HIGH]):
        return state
    left = changed(state, origin, -1) if origin in inside else state
    if listed[0] not in inside:
        return left
    if rule[columns.KIND] & columns.NEGATIVE:
        return changed(left, listed[0], -1)
    free = [place for place in listed if left[place] < spans[place]]
    if not free:
        return left if rule[columns.REJECTS] else state
    return changed(left, min(free, key=left.__getitem__) if rule[columns.KIND] & columns.SHORTEST else free[0], 1)


def some_states(network, top):
    return list(itertools.product(*(range(min(span, top) + 1) for span in spans_of(network))))


def past(tables, limits, replicate, steps):
    """Y at every 8th step, from the earliest to time 0, and the forward events."""
    room, indices = Room.of(tables), stream_indices(0, np.array([replicate]))
    kernels.starts(tables, SEED, indices, room.state[None])
    path, events = [room.state.copy()], []
    for stop in range(0, -steps, -8):
        kernels.replay(tables, limits, room, SEED, indices[0], stop - 8, stop, False)
        path, events = [room.state.copy(), *path], [*room.events[:8].tolist(), *events]
    return [state[: tables.stations] for state in path], events


@pytest.mark.parametrize("seed", seeds(15, 100))
@pytest.mark.parametrize(
    "features", [("nonmonotone",), ("nonmonotone", "enriched"), ("infinite", "enriched")], ids="-".join
)
def test_the_events_have_the_rates_of_the_model(features, seed):
    network = random_network(seed, *features)
    (tables, _), oracle = lowered(network), Oracle(network)
    ends = [(cell << 128 | high << 64 | low) / 2**144 for cell, high, low in tables.boundaries.tolist()]
    for state in some_states(network, 5):
        rates = {}
        for event, share in enumerate(np.diff([0, *ends, 1])):
            after = apply(network, tables, event, state)
            rates[after] = rates.get(after, 0) + share * tables.rate
        for rate, jobs, _ in oracle.jumps(tuple(np.add(state, oracle.lowest).tolist())):
            after = tuple(np.subtract(jobs, oracle.lowest).tolist())
            rates[after] = rates.get(after, 0) - rate
        assert all(abs(rate) < 1e-12 for after, rate in rates.items() if after != state)


@pytest.mark.parametrize("seed", seeds(6, 60))
@pytest.mark.parametrize("features", FEATURES, ids="-".join)
def test_y_and_the_envelope_contain_every_trajectory(features, seed):
    """All states below Y walk along the events of its past. They end in the sample once the bounds have met."""
    network = random_network(seed, *features)
    tables, limits = lowered(network)
    for replicate in range(3):
        path, events = past(tables, limits, replicate, 240)
        index = stream_indices(0, np.array([replicate]))
        room, top = Room.of(tables), np.minimum(path[0], limits[: tables.stations, 0])
        states = set(itertools.product(*(range(jobs + 1) for jobs in top)))
        room.bounds[:] = columns.PLENTY
        room.bounds[: tables.stations] = np.column_stack([0 * top, top])
        for block, ceiling in enumerate(path[1:]):
            for event in events[8 * block : 8 * block + 8]:
                states = {apply(network, tables, event, state) for state in states}
            stop = 8 * block + 8 - 240
            kernels.starts(tables, SEED, index, room.state[None])
            kernels.replay(tables, limits, room, SEED, index[0], stop, 0, False)
            kernels.replay(tables, limits, room, SEED, index[0], stop - 8, stop, True)
            (lower, upper), found = room.bounds[: tables.stations].T, np.array(list(states))
            assert ((lower <= found) & (found <= upper) & (upper <= ceiling)).all()
        if np.array_equal(lower, upper):
            sample = couple_from_the_past(tables, limits, SEED, np.array([replicate]), 8, 10**6)
            assert sample[0, : tables.stations].tolist() == lower.tolist()


@pytest.mark.parametrize("seed", seeds(15, 100))
@pytest.mark.parametrize("features", [("nonmonotone",), ("nonmonotone", "enriched")], ids="-".join)
def test_one_event_maps_every_box_into_its_envelope(features, seed):
    """Each event is forced by a table in which all cells lead to it, from random pairs of bounds."""
    network = random_network(seed, *features)
    tables, limits = lowered(network, dominated=False)
    states, room, rng = np.array(some_states(network, 5)), Room.of(tables), np.random.default_rng(seed)
    for event in range(len(tables.rules)):
        after = np.array([apply(network, tables, event, tuple(state)) for state in states.tolist()])
        once = _forcing(tables, event)
        for pair in np.sort(states[rng.integers(len(states), size=(25, 2))], axis=1):
            room.bounds[:], room.state[:] = columns.PLENTY, columns.PLENTY
            room.bounds[: tables.stations], room.state[0] = pair.T, 1
            kernels.replay(once, limits, room, SEED, np.uint64(0), -8, 0, True)
            images, (lower, upper) = after[((pair[0] <= states) & (states <= pair[1])).all(axis=1)], room.bounds.T
            assert ((lower[: tables.stations] <= images) & (images <= upper[: tables.stations])).all()


def _forcing(tables, event):
    """Tables whose past is this event and then nothing: its reversal takes the one job of row 0."""
    reversal = [[0, 0, len(tables.floors) - 1, event, 1, 0, 1]]
    return tables._replace(reversals=np.array(reversal), reversed_lookup=0 * tables.reversed_lookup)


def test_y_is_stationary_in_the_past():
    """Two servers at load 0.75 and one at 0.5, 200 steps before time 0."""
    network = topology("line", length=2, arrival_rate=1.5, service_rate=[1, 3], servers=[2, 1], capacity="inf")
    tables, limits = lowered(network)
    room, indices, found = Room.of(tables), stream_indices(0, np.arange(20_000)), np.empty((20_000, 3), np.int64)
    kernels.starts(tables, SEED, indices, found)
    for state, index in zip(found, indices, strict=True):
        kernels.replay(tables, limits, room._replace(state=state), SEED, index, -200, 0, False)
    law = {(m, n): (2 if m else 1) / 7 * 0.75**m * 0.5 ** (n + 1) for m in range(99) for n in range(50)}
    assert chi_square_p(found[:, :2], law) > FALSE_ALARM


@pytest.mark.parametrize("features", FEATURES, ids="-".join)
def test_neither_the_first_horizon_nor_checkpoints_change_a_sample(features, monkeypatch):
    tables, limits = lowered(random_network(1, *features))
    plain = couple_from_the_past(tables, limits, 3, np.arange(40), 8, 10**6)
    assert np.array_equal(plain, couple_from_the_past(tables, limits, 3, np.arange(40), 5000, 10**6))
    monkeypatch.setattr(coupling, "KEPT_STEPS", 8)
    monkeypatch.setattr(coupling, "_CHECKPOINTS", 3)
    for horizon in (8, 104):
        assert np.array_equal(plain, couple_from_the_past(tables, limits, 3, np.arange(40), horizon, 10**6))


def test_a_long_past_is_replayed_in_little_memory():
    tables, limits = lowered(topology("single_queue", capacity="inf"))
    replayed = LongPast(tables, limits, Room.of(tables, 4096), 1, stream_indices(0, np.array([0])))
    expected = replayed.bounds_from(-8000).copy()
    tracemalloc.start()
    found = replayed.bounds_from(-4_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(found, expected)
    assert peak < 100_000


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("features", [("infinite",), ("infinite", "enriched")], ids="-".join)
def test_coupling_times_are_the_first_meeting_of_a_python_twin(features, seed):
    network = random_network(seed, *features)
    (tables, limits), (request, plan) = lowered(network), planned(network, 5, algorithm="dominated")
    ends = [cell << 128 | high << 64 | low for cell, high, low in tables.boundaries.tolist()]
    starts = np.empty((6, len(tables.floors)), np.int64)
    kernels.starts(tables, np.uint64(5), stream_indices(4, np.arange(6)), starts)
    for replicate, time in enumerate(PERFECT.coupling_times(request, plan, 0, 6).steps.tolist()):
        top = np.minimum(starts[replicate], limits[:, 0])[: tables.stations]
        step, bounds = 0, {(0,) * len(top), tuple(top.tolist())}
        while len(bounds) > 1:
            event = bisect.bisect_right(ends, number(5, 4, replicate, step))
            step, bounds = step + 1, {apply(network, tables, event, state) for state in bounds}
        assert step == time


def test_bands_and_increments_add_up_to_the_rates():
    for rates in itertools.product([1.0, 2.0, 3.5, 5.0], repeat=5):
        speed = Speed(5, rates[0], rates, 1, 0.0, True)
        for jobs in range(1, 8):
            extra = math.fsum(rate for low, high, rate in speed.bands() if low < jobs <= high)
            assert sum(speed.increments()[:jobs]) + extra == rates[min(jobs, 5) - 1]
