"""The kernels against a plain Python twin, draw for draw."""

import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import psim
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import events_of, integer_type
from psim.markov.walks.walkers import Walkers
from psim.perfect.method import PERFECT
from psim.sampling import sample
from tests.perfect.helpers import enriched, planned, topology
from tests.perfect.monotone.twin import Twin, philox
from tests.support.chain import all_states, changed
from tests.support.random_networks import random_monotone_network

SEED = 2**64 - 12345


def walked(network, starts, replicates, start, stop, seed=SEED):
    """The kernel's [replicate][copy] from the same `starts`, after checking them against the twin's."""
    capacities = np.array([[station.capacity for station in network.stations]] * len(starts))
    walkers = Walkers(events_of(dynamics_of(network)), capacities, np.array([starts]), seed, 0, np.array(replicates))
    walkers.advance(start, stop)
    found = [list(map(tuple, copies)) for copies in walkers.states.tolist()]
    twin = Twin(network, seed)
    assert found == [twin.run(starts, replicate, start, stop) for replicate in replicates]
    return found


def monotone_network(seed, is_enriched, **limits):
    network = random_monotone_network(seed, **limits)
    return enriched(network, seed) if is_enriched else network


@pytest.mark.parametrize("seed", range(25))
@pytest.mark.parametrize("is_enriched", [False, True])
def test_samples_coupling_times_and_windows_equal_the_twin(is_enriched, seed, every_leg):
    network = monotone_network(seed, is_enriched)
    twin, (request, plan), replicates = Twin(network, SEED), planned(network, SEED, window=100), range(2**39, 2**39 + 5)
    draws = PERFECT.draw(request, plan, replicates.start, replicates.stop)
    assert list(map(tuple, draws.states.tolist())) == [twin.sample(each) for each in replicates]
    times = PERFECT.coupling_times(request, plan, replicates.start, replicates.stop)
    assert times.steps.tolist() == [twin.meeting(each)[0] for each in replicates]

    readings = draws.occupancy.count.sum() // len(network.stations) // len(replicates)
    stride, seen = plan.settings["window"] // (readings - 1), Counter()
    for replicate, state in zip(replicates, map(tuple, draws.states.tolist()), strict=True):
        for reading in range(readings):
            seen.update(enumerate(state))
            (state,) = twin.run([state], replicate, reading * stride, (reading + 1) * stride)
    assert {
        (s, jobs): count for s, jobs, count, _ in zip(*(each.T for each in vars(draws.occupancy).values()), strict=True)
    } == seen


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("is_enriched", [False, True])
def test_every_event_is_monotone(is_enriched, seed):
    """One more job anywhere never gives fewer anywhere; by transitivity that covers all ordered pairs."""
    network = monotone_network(seed, is_enriched, most_capacity=3)
    twin = Twin(network, 0)
    for event, state, place in itertools.product(twin.events, all_states(network), range(len(network.stations))):
        if state[place] < twin.full[place]:
            lower, upper = twin.apply(event, state), twin.apply(event, changed(state, place, 1))
            assert all(low <= high for low, high in zip(lower, upper, strict=True))


@pytest.mark.parametrize("rare", [1e-5, 3e-6])
@pytest.mark.slow
def test_events_narrower_than_a_cell_happen_when_the_twin_says(rare, every_leg):
    """The rare arrivals share cell 0 with a common event, and only the fine bits tell them apart."""
    stations = {"rare": {"rate": 1e-20, "capacity": 9}, "busy": {"rate": 0.5, "capacity": 9}}
    arrivals = {"few": {"rate": rare, "to": "rare"}, "many": {"rate": 0.5, "to": "busy"}}
    network = psim.Network.from_dict({"stations": stations, "arrivals": arrivals})
    in_cell_0 = [each for each in range(100_000) if any(philox(3, 0, each) >> 16 * k & 0xFFFF == 0 for k in range(8))]
    found = walked(network, [(0, 0)], in_cell_0, 0, 8, seed=3)
    assert {copies[0][0] for copies in found} == {0, 1}


def test_boundaries_keep_tiny_rates():
    stations = {"queue": {"rate": 1e-22, "capacity": 1}}
    arrivals = {"a": {"rate": 1.0, "to": "queue"}, "b": {"rate": 1e-20, "to": "queue"}}
    rows = events_of(dynamics_of(psim.Network.from_dict({"stations": stations, "arrivals": arrivals}))).boundaries
    ends = [Fraction(cell << 128 | high << 64 | low, 2**144) for cell, high, low in rows.tolist()]
    assert [float(ends[1] - ends[0]), float(1 - ends[1])] == pytest.approx([1e-20, 1e-22], rel=1e-15, abs=0)


@pytest.mark.parametrize("capacity", [126, 127, 2**15 - 2, 2**15 - 1, pytest.param(2**31 - 1, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_capacities_at_the_edge_of_an_integer_type_do_not_wrap(capacity, every_leg):
    network = topology("line", length=2, capacity=capacity, arrival_rate=3)
    found = walked(network, [(0, capacity), (capacity, capacity - 1)], [0, 1, 2], -200, 104)
    assert np.max(found) == capacity


@pytest.mark.parametrize("choose", ["first_free", "shortest"])
@pytest.mark.parametrize(("capacity", "batch"), [(100, 27), (100, 28), (60, 300)])
def test_batches_at_the_edge_of_an_integer_type_do_not_wrap(capacity, batch, choose, every_leg):
    stations = {name: {"rate": 1, "capacity": capacity} for name in "ab"}
    arrivals = {"in": {"rate": 1, "to": ["a", "b"], "choose": choose, "batch": batch}}
    arrivals["out"] = {"rate": 0.2, "to": "b", "negative": True, "batch": batch}
    network = psim.Network.from_dict({"stations": stations, "arrivals": arrivals})
    walked(network, [(0, 0), (capacity, capacity)], [0, 1, 2], 0, 72)


def test_integer_types():
    assert [integer_type(n) for n in (127, 128, 2**15, 2**31)] == [np.int8, np.int16, np.int32, np.int64]


@pytest.mark.parametrize("rates", [(1e6, 1.0), (1.0, 1e6)])
def test_a_whole_chunk_of_arrivals_or_exits_does_not_exhaust_the_outside(rates, every_leg):
    network = topology("single_queue", arrival_rate=rates[0], service_rate=rates[1], capacity=126)
    for starts in ([(0,), (126,)], [(0,), (126,), (60,)]):
        walked(network, starts, [0], 0, 120)


@pytest.mark.parametrize("width", [16, 256])
def test_networks_with_a_table_of_events(width):
    network = topology("delta", width=width, capacity=2)
    walked(network, [(1,) * len(network.stations)], range(5), -400, 400)


@pytest.mark.slow
def test_more_stations_and_events_than_16_bits_can_number():
    network = topology("line", length=70_000, capacity=2)
    walked(network, [(1,) * 70_000], [0], 0, 200)


def test_a_sample_is_the_state_of_a_study():
    network = random_monotone_network(3)
    found = sample(network, 300, seed=7)
    assert found.states.dtype == np.int64
    assert found.stations == tuple(station.name for station in network.stations)
    assert np.array_equal(found.states, PERFECT.draw(*planned(network, 7), 0, 300).states)
