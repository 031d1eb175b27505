"""Against closed formulas and reference values. See support.py for the false-alarm rate."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.simulate.support import (
    ERLANG,
    HYPEREXPONENTIAL,
    MAP,
    assert_agrees,
    misses,
    one_queue,
    simulate,
)
from tests.support.reference import EXACT, OTHER, reference_metrics, reference_network

# Laws of mean 1, with their second moments.
LAWS = {
    "deterministic": ({"dist": "deterministic", "value": 1}, 1),
    "erlang": (ERLANG, 4 / 3),
    "uniform": ({"dist": "uniform", "low": 0, "high": 2}, 4 / 3),
    "discrete": ({"dist": "discrete", "values": [0.5, 3], "probabilities": [0.8, 0.2]}, 2),
    "hyperexponential": (HYPEREXPONENTIAL, 3.5),
    "gamma": ({"dist": "gamma", "shape": 0.5, "mean": 1}, 3),
    "lognormal": ({"dist": "lognormal", "mean": 1, "scv": 2}, 3),
    "weibull": ({"dist": "weibull", "shape": 2, "mean": 1}, 4 / math.pi),
    "pareto": ({"dist": "pareto", "shape": 5, "mean": 1}, 16 / 15),
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "two_queues")) for n in EXACT])
def test_reference_cases(name):
    assert_agrees(simulate(reference_network(name)), reference_metrics(name))


def test_a_server_that_is_3_percent_fast_would_show():
    data = reference_network("open_bas").to_dict()
    data["stations"]["b"]["rate"] *= 1.03
    assert misses(simulate(data), reference_metrics("open_bas"))


def test_overflow_group_of_thirty():
    expected = {f"network.{metric}": value for metric, value in OTHER["erlang_overflow"].items()}
    assert_agrees(simulate({"topology": "overflow"}), expected)


@pytest.mark.parametrize("name", LAWS)
def test_pollaczek_khinchine(name):
    (law, second_moment), load = LAWS[name], 0.7
    jobs = load + load**2 * second_moment / (2 * (1 - load))
    expected = {"q.mean_jobs": jobs, "q.response_time": jobs / load, "q.utilization": load, "q.p_empty": 1 - load}
    assert_agrees(simulate(one_queue(load, service=law)), expected)


@pytest.mark.parametrize("discipline", ["ps", "lcfs_pr"])
@pytest.mark.parametrize("name", ["deterministic", "lognormal"])
def test_queue_length_is_insensitive_to_the_law(name, discipline):
    solution = simulate(one_queue(0.7, service=LAWS[name][0], discipline=discipline))
    assert_agrees(solution, {"q.mean_jobs": 0.7 / 0.3, "q.utilization": 0.7})
    laws, geometric = solution.laws, 0.3 * 0.7**solution.laws.jobs
    assert np.all((laws.low <= geometric) & (geometric <= laws.high))
    assert solution.distribution("q")[0] == pytest.approx(solution["q.p_empty"].estimate, abs=1e-7)
    assert laws.probability @ laws.jobs == pytest.approx(solution["q.mean_jobs"].estimate, abs=1e-5)


def test_processor_sharing_with_several_servers_is_erlang_c():
    waiting = 4 / 9  # three servers, offered load 2
    solution = simulate(one_queue(2, service=LAWS["discrete"][0], servers=3, discipline="ps"))
    assert_agrees(solution, {"q.mean_jobs": 2 + 2 * waiting, "q.utilization": 2 / 3})


@pytest.mark.parametrize("servers", [5, 9, "inf"])
def test_erlang_b_is_insensitive_and_spare_servers_stay_idle(servers):
    loss = stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)
    solution = simulate(one_queue(4, service=LAWS["lognormal"][0], servers=servers, capacity=5))
    busy = 4 * (1 - loss) / (1 if servers == "inf" else servers)
    assert_agrees(solution, {"network.loss_probability": loss, "q.p_full": loss, "q.utilization": busy})


def test_evenly_spaced_arrivals():
    seen_busy = optimize.brentq(lambda x: math.exp(-1.25 * (1 - x)) - x, 0, 0.99)
    solution = simulate(one_queue({"dist": "deterministic", "value": 1.25}, rate=1))
    assert_agrees(solution, {"q.response_time": 1 / (1 - seen_busy)})


def test_a_map_gives_one_sequence_of_work_under_ps_and_lcfs():
    """The same work comes in the same order, so the server is busy at the very same times."""
    span = {"warmup": 3000, "duration": 10_000, "samples": 2}
    shared, stacked = (simulate(one_queue(0.5, service=MAP, discipline=each), **span) for each in ("ps", "lcfs_pr"))
    assert shared["q.p_empty"].estimate == pytest.approx(stacked["q.p_empty"].estimate, rel=1e-9)
    assert shared["q.mean_jobs"].estimate != stacked["q.mean_jobs"].estimate


def test_a_departure_comes_before_an_arrival_at_the_same_instant():
    """In floating point, 0.1 + 0.1 + 0.1 is not 0.3."""
    data = one_queue(
        {"dist": "deterministic", "value": 0.1}, service={"dist": "deterministic", "value": 0.3}, capacity=1
    )
    solution = simulate(data, samples=4)
    assert solution["q.p_empty"].estimate == 0
    assert solution["network.loss_probability"].estimate == pytest.approx(2 / 3, abs=1e-3)


def test_a_periodic_network_is_measured_from_random_points_of_its_cycle():
    data = one_queue({"dist": "deterministic", "value": 1}, service={"dist": "deterministic", "value": 0.25})
    assert_agrees(simulate(data, warmup=4000, duration=2.5, samples=200), {"q.utilization": 0.25})
