"""A replicate is a function of the request and its index, whatever computes it."""

import dataclasses
import os
import subprocess
import sys

import numpy as np
import pytest

import psim
from psim import interrupt
from psim.contract import Request
from psim.markov.walks import walkers
from psim.markov.windows import length_counts as lengths
from psim.markov.windows.options import SamplerOptions
from psim.perfect.method import PERFECT
from tests.perfect.helpers import numbers, planned, topology
from tests.support.random_networks import random_monotone_data, random_monotone_network


@pytest.mark.parametrize("seed", range(6))
def test_a_sample_does_not_depend_on_the_horizon_schedule(seed):
    request, plan = planned(random_monotone_network(seed))
    expected = numbers(PERFECT.draw(request, plan, 0, 200))
    for horizon in (1, 77, 5000):
        other = dataclasses.replace(plan, settings=plan.settings | {"schedule": {"horizon": horizon}})
        assert numbers(PERFECT.draw(request, other, 0, 200)) == expected


@pytest.mark.parametrize("seed", range(6))
def test_any_split_gives_the_same_replicates(seed, every_leg):
    member, ranges = planned(random_monotone_network(seed)), [(0, 1), (1, 34), (34, 333), (333, 700)]
    whole = PERFECT.draw(*member, 0, 700)
    assert np.array_equal(np.concatenate([PERFECT.draw(*member, *each).values for each in ranges]), whole.values)
    times = np.concatenate([PERFECT.coupling_times(*member, *each).steps for each in ranges])
    assert np.array_equal(times, PERFECT.coupling_times(*member, 0, 700).steps)


@pytest.mark.parametrize("seed", range(6))
def test_kernel_call_length_and_table_of_lengths_change_nothing(seed, monkeypatch):
    member = planned(random_monotone_network(seed))
    expected = numbers(PERFECT.draw(*member, 5, 75))
    chosen = walkers.prefers_masks
    monkeypatch.setattr(walkers, "prefers_masks", lambda *arguments: not chosen(*arguments))
    monkeypatch.setattr(walkers, "_CALL_SECONDS", 1e-5)
    monkeypatch.setattr(lengths, "_FEW_ROWS", 0)
    monkeypatch.setattr(lengths, "_SHORT_QUEUE", -(10**9))
    assert numbers(PERFECT.draw(*member, 5, 75)) == expected


@pytest.mark.parametrize("window", [0, None])
@pytest.mark.parametrize(("seed", "size"), [(0, 16), (1, 16), (2, 9), (3, 5), (4, 2), (5, 16)])
def test_members_of_a_family_get_the_numbers_that_they_get_alone(seed, size, window, monkeypatch):
    monkeypatch.setattr(walkers, "step_seconds", lambda events, copies: 1.0)  # so that all walk together
    data, requests = random_monotone_data(seed), []
    for member in range(size):
        for place, station in enumerate(data["stations"].values()):
            station |= {"capacity": 3 + (7 * member + place) % 23, "servers": min(station.get("servers", 1), 3)}
        requests.append(Request(psim.Network.from_dict(data), SamplerOptions(window=window), seed))
    assert len({PERFECT.family(request) for request in requests}) == 1
    plans = PERFECT.plan_together(requests)
    assert plans == [PERFECT.plan(request) for request in requests]
    if window is None:
        plans = [dataclasses.replace(p, settings=p.settings | {"window": 960 * (i % 4)}) for i, p in enumerate(plans)]
    members = list(zip(requests, plans, strict=True))
    together = zip(
        members, PERFECT.draw_together(members, 3, 44), PERFECT.coupling_together(members, 3, 44), strict=True
    )
    for member, draws, times in together:
        assert numbers(draws) == numbers(PERFECT.draw(*member, 3, 44))
        assert np.array_equal(times.steps, PERFECT.coupling_times(*member, 3, 44).steps)


def test_points_with_other_events_are_no_family():
    variants = [{}, {"arrival_rate": 0.7}, {"servers": "inf"}, {"servers": "inf", "capacity": 11}]
    requests = [Request(topology("single_queue", **variant), SamplerOptions(), 1) for variant in variants]
    requests.append(dataclasses.replace(requests[0], seed=2))
    assert len({PERFECT.family(request) for request in requests}) == len(requests)


def test_a_long_draw_can_be_interrupted():
    member, calls = planned(topology("single_queue"), window=10**14), iter(range(10))
    with pytest.raises(interrupt.Interrupted), interrupt.interruptible(lambda: next(calls) == 9):
        PERFECT.draw(*member, 0, 1)


@pytest.mark.parametrize("names", ["overflow", pytest.param("two_queues delta", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_cpu_without_vector_extensions_gives_the_same_samples(names):
    script = f"""
import psim
from psim.sampling import sample
print([sample(psim.Network.from_dict({{"topology": name}}), 40).states.tolist() for name in "{names}".split()])
"""
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    found = subprocess.run([sys.executable, "-c", script], env=generic, capture_output=True, text=True, check=True)
    assert found.stdout.strip() == str(
        [PERFECT.draw(*planned(topology(n)), 0, 40).states.tolist() for n in names.split()]
    )
