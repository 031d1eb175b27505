"""Options, reproducibility and the contract."""

import subprocess
import sys

import numpy as np
import pytest

import psim
from psim import interrupt
from psim.contract import Request
from psim.simulate.engine import replication
from psim.simulate.method import SIMULATE, Options
from tests.simulate.support import ERLANG, one_queue, simulate
from tests.support.reference import reference_network


def planned(name, seed=2**64 - 1):
    request = Request(reference_network(name), Options(duration=2000), seed)
    return request, SIMULATE.plan(request)


@pytest.mark.parametrize("name", ["closed_map_bas", "finite_and_infinite"])
def test_a_replication_depends_on_nothing_but_its_index(name, monkeypatch):
    request, plan = planned(name)
    together = SIMULATE.draw(request, plan, 0, 4)
    assert len(np.unique(together.values[:, 0])) == 4
    monkeypatch.setattr(replication, "_EVENTS_PER_CALL", 97)
    plan.settings["room"] = [0] * len(request.network.stations)
    assert np.array_equal(SIMULATE.draw(request, plan, 2, 4).values, together.values[2:])
    assert len(set(np.bincount(together.occupancy.station, together.occupancy.count))) == 1


def test_neighbouring_points_share_their_random_numbers():
    span = {"warmup": 1000, "duration": 5000, "samples": 10}
    one, other = (simulate(one_queue(0.7, rate=rate), **span)["q.mean_jobs"] for rate in (1, 1.0001))
    assert 0 < one.estimate - other.estimate < one.std_error / 10


def test_auto_falls_to_the_simulator_for_a_general_law():
    solution = psim.solve(
        psim.Network.from_dict(one_queue(0.5, service={"dist": "deterministic", "value": 1})), samples=2
    )
    assert (solution.method, solution.algorithm, solution.guarantee) == ("simulate", "replications", "approximate")


def test_an_unseen_loss_has_an_upper_end_and_an_impossible_one_is_zero():
    data = one_queue(0.1, service=ERLANG, capacity=50)
    data["stations"]["spare"] = {"rate": 1, "capacity": 1}
    solution = simulate(data, samples=10, confidence=0.95, duration=100)
    assert solution["network.loss_probability"].estimate == 0 < solution["network.loss_probability"].ci_high < 1
    assert solution["q.p_blocked"][:4] == solution["spare.loss_rate"][:4] == (0, 0, 0, 0)
    assert solution["spare.p_empty"][:4] == (1, 0, 1, 1)
    assert np.isnan(solution["spare.response_time"].estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"warm_up": 1}, 'simulation.warm_up: unknown key. Did you mean "warmup"'),
        ({"warmup": -1}, "simulation.warmup: must be at least 0"),
        ({"duration": 0}, "simulation.duration: must be above 0"),
        ({"duration": "inf"}, "simulation.duration: must be a finite number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(psim.InputError, match=message):
        simulate(one_queue(0.5, rate=1), **options)


def test_an_endless_replication_fails_at_once():
    with pytest.raises(psim.ComputationError, match="would take"):
        simulate(one_queue(0.5, rate=1), duration=1e15)


def test_a_long_replication_can_be_interrupted():
    calls = iter(range(1000))
    with interrupt.interruptible(lambda: next(calls) > 40), pytest.raises(interrupt.Interrupted):
        simulate(one_queue(0.5, rate=1), duration=1e10)


def test_choosing_the_method_loads_no_compiler():
    code = "import sys, psim.simulate.method; sys.exit(bool({'numba', 'scipy.sparse'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
