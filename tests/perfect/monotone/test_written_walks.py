"""Each variant of the written code against the twin: tables of events, widths, integer types and CPUs."""

import bisect
import ctypes
import random

import numpy as np
import pytest

import psim
from psim.kernels.code import compiler
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import events_of
from psim.markov.walks import engine, legs
from psim.markov.walks.job import Job
from psim.markov.walks.walkers import Walkers
from tests.perfect.helpers import seeds, topology
from tests.perfect.monotone.test_twin import SEED, monotone_network, walked
from tests.perfect.monotone.twin import Twin, number


def walkers_of(network, replicates, copies=1):
    full = np.array([[station.capacity for station in network.stations]] * copies)
    return Walkers(events_of(dynamics_of(network)), full, full[None], SEED, 0, np.array(replicates))


@pytest.mark.parametrize(
    ("count", "crowding", "depth"),
    [(2, 1, 1), (14, 2, 2), (16, 1, 1), (30, 3, 3), (8, 4, 4), (10, 5, 0), (100, 2, 0), (300, 3, 0)],
)
def test_cells_that_hold_boundaries_give_the_events_of_the_twin(count, crowding, depth):
    """The boundaries are put, so many together, just below and above numbers that are drawn."""
    replicates, steps = range(2**32 - 5, 2**32 + 27), range(-64, 0)
    numbers = [[number(SEED, 0, replicate, step) for replicate in replicates] for step in steps]
    chosen = sorted(each / 2**144 for row in numbers for each in row)[20 :: 2028 * crowding // count]
    ends = [near + (k - place % 3 + 0.5) * 1e-9 for place, near in enumerate(chosen) for k in range(crowding)]
    *rates, last = np.diff([0, *ends[:count], 1]).tolist()
    arrivals = {f"a{place}": {"rate": rate, "to": "q"} for place, rate in enumerate(rates)}
    network = psim.Network.from_dict({"stations": {"q": {"rate": last, "capacity": 1}}, "arrivals": arrivals})
    walkers, twin = walkers_of(network, replicates), Twin(network, SEED)
    assert (len(walkers.events.rules), walkers.events.depth) == (count + 1, depth)
    job = Job(*(ctypes.c_uint64 * len(Job._fields)).from_address(walkers.engine.job))
    found = np.zeros((64, 32), walkers.events.lookup.dtype)
    compiler.Compiled(job.draw, None)(walkers.engine.job, job.indices, 32, -64, 64, found.ctypes.data)
    assert found.tolist() == [[bisect.bisect_right(twin.ends, each) for each in row] for row in numbers]


@pytest.mark.parametrize("seed", seeds(8, 150))
def test_any_copies_of_any_type_follow_the_twin(seed, every_leg, monkeypatch):
    network, draw = monotone_network(seed, seed % 2), random.Random(seed)
    monkeypatch.setattr(Walkers, "least_range", draw.choice([0, 0, 2**7, 2**15, 2**31]))
    copies = draw.choice([1, 1, 2, 2, 3, 17])
    if any(Twin(network, SEED).empty):  # saturated sources refill what a random state leaves empty
        network = monotone_network(seed, False)
    starts = [tuple(draw.randint(0, station.capacity) for station in network.stations) for _ in range(copies)]
    walked(network, starts, range(2**32 - 3, 2**32 + draw.choice([2, 31])), -72, 24)


@pytest.mark.parametrize("copies", [1, 2, 3])
@pytest.mark.parametrize("keys", [{"servers": 3}, {"when_full": "reject"}, {"capacity": [2, 5, 1]}])
def test_each_need_of_a_step_without_lists(keys, copies, every_leg):
    network = topology("line", **{"length": 3, "capacity": 4, "arrival_rate": 2} | keys)
    walked(network, [(0, 0, 0), (2, 4, 1), (1, 1, 1)][:copies], range(9), 0, 136)


def test_more_events_than_a_state_can_number(every_leg):
    network = topology("line", length=3, servers=60, capacity=70, arrival_rate=50)
    walked(network, [(0, 0, 0), (70, 55, 70)], range(3), 0, 200)


def test_a_shape_gets_its_own_code_only_for_a_long_walk(monkeypatch):
    shapes, write = [], legs.shaped_text
    monkeypatch.setattr(legs, "shaped_text", lambda *arguments: shapes.append(arguments) or write(*arguments))
    engine._seconds_spent.cache_clear()
    walkers_of(topology("line"), range(32)).advance(0, 1000)
    assert not shapes
    for rate in (1, 2):
        walkers_of(topology("line", arrival_rate=rate), range(32)).advance(0, 1_000_000)
    assert len(shapes) == 1


@pytest.mark.parametrize("stations", [300, 1000, 3000])
def test_a_long_list_that_most_steps_go_through_is_walked_with_masks(stations):
    """By index, such a step takes over four times as long."""
    network = topology("overflow", service_rate=1, group_size=stations, arrival_rate=0.8 * stations)
    assert walkers_of(network, range(32), copies=2).masked


def test_a_cpu_without_wide_vectors_gives_the_same_states(every_leg, monkeypatch):
    monkeypatch.setattr(engine, "written", compiler.written.__wrapped__)
    monkeypatch.setattr(compiler, "_cpu", lambda: ("generic", ""))
    walked(topology("two_queues"), [(0, 0), (300, 299)], range(33), -40, 40)
