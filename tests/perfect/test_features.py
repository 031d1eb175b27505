"""Patience, batches, saturated sources and the metrics on request, against the tests' own chain.

Each interval and each law has a false-alarm rate of one in a million.
"""

import math

import numpy as np
import pytest

import psim
from psim.errors import UnsupportedError
from psim.perfect.method import PERFECT
from tests.perfect.helpers import enriched, given_extras, misses_of, numbers, planned, seeds, solved
from tests.perfect.oracle import Oracle
from tests.support.random_networks import MAPS, random_open_network
from tests.support.statistics import FALSE_ALARM, chi_square_p, misses

CASES = {
    "monotone": ("monotone", ()),
    "bursty": ("monotone", ("bursty",)),
    "dominated": ("dominated", ("infinite",)),
    "envelope": ("envelope", ("nonmonotone", "infinite")),
    "bursty_envelope": ("envelope", ("nonmonotone", "bursty")),
    "all_states": ("all_states", ("nonmonotone", "bursty")),
}


def patience(mean):
    return {"dist": "exponential", "mean": mean}


def queue(arrival, **station):
    return psim.Network.from_dict({"stations": {"q": station}, "arrivals": {"in": arrival | {"to": "q"}}})


def check(network, algorithm, seed=1, longest=30):
    oracle, metrics = Oracle(network, longest), given_extras(network)
    request, plan = planned(network, seed, metrics, algorithm=algorithm, window=0)
    draws, layout = PERFECT.draw(request, plan, 0, 300), PERFECT.layout(request, plan)
    assert ((layout.low <= draws.values) & (draws.values <= layout.high)).all()
    states = psim.sample(network, 10_000, seed, algorithm=algorithm).states
    assert np.array_equal(states[:300], draws.states)
    if max(oracle.law().values()) < 0.99:
        assert chi_square_p(states, oracle.law()) > FALSE_ALARM
    solution = solved(network, 1000, seed, metrics, algorithm=algorithm)
    assert set(metrics) <= set(map(str, solution.estimates))
    assert not misses_of(solution, oracle.metric)
    return solution


@pytest.mark.parametrize("seed", seeds(2, 40))
@pytest.mark.parametrize("case", CASES)
def test_random_networks_match_the_chain(case, seed):
    algorithm, features = CASES[case]
    check(enriched(random_open_network(seed, *features), seed), algorithm, seed)


@pytest.mark.parametrize("load", [0.3, 1.0, 3.0])
def test_an_unlimited_queue_of_impatient_jobs_at_any_load(load):
    network = queue({"rate": 5 * load}, rate=1, servers=5, patience=patience(1), answer_within=0.3)
    assert check(network, "auto", longest=50).algorithm == "dominated"


def test_the_call_centre_of_thirteen_agents():
    network = queue({"rate": 100 / 1800}, rate=1 / 180, servers=13, patience=patience(300))
    solution = solved(network, 4000)
    assert not misses(solution, dict.fromkeys(["q.abandon_probability", "network.abandon_probability"], 0.0249633))
    assert solution["q.abandon_probability"].std_error < 5e-4


@pytest.mark.parametrize("when_full", ["reject", "repeat_service"])
def test_an_overloaded_impatient_queue_passes_on_no_more_than_it_serves(when_full):
    stations = {"a": {"rate": 1, "patience": patience(1)}, "b": {"rate": 2}, "c": {"rate": 0.3, "capacity": 1}}
    routes = [{"from": "a", "to": "b", "p": 0.6}, {"from": "a", "to": "c", "p": 0.4, "when_full": when_full}]
    data = {"stations": stations, "arrivals": {"in": {"rate": 5, "to": "a"}}, "routes": routes}
    check(psim.Network.from_dict(data), "dominated")


def test_a_large_capacity_does_not_give_each_place_an_event():
    network = queue({"rate": 3}, rate=1, servers=2, capacity=10**9, patience=patience(1))
    assert check(network, "auto").algorithm == "dominated"


@pytest.mark.parametrize("algorithm", ["monotone", "dominated", "all_states"])
def test_a_station_that_is_always_full_has_nothing_to_couple(algorithm):
    network = queue({"rate": "inf"}, rate=1, servers=2, capacity=5, patience=patience(2), answer_within=1)
    solution = check(network, algorithm)
    assert solution["q.mean_jobs"][:4] == (5, 0, 5, 5)
    assert not PERFECT.coupling_times(*planned(network, algorithm=algorithm), 0, 5).steps.any()


def test_capacities_together_give_the_numbers_of_each_alone():
    def network(capacity):
        stations = {"a": {"rate": 0.5, "servers": 2, "capacity": 4, "patience": patience(2)}}
        stations["b"] = {"rate": 3, "capacity": capacity, "answer_within": 1}
        arrivals = {"stock": {"rate": "inf", "to": "a"}, "in": {"rate": 0.5, "to": "b", "batch": 3}}
        return psim.Network.from_dict(
            {"stations": stations, "arrivals": arrivals, "routes": [{"from": "a", "to": "b"}]}
        )

    metrics = ["b.service_level", "b.waiting_time_p95", "a.response_time_p50", "b.p_wait"]
    members = [planned(network(capacity), 2, metrics) for capacity in (2, 5, 6, 9)]
    requests = [request for request, _ in members]
    assert len(set(map(PERFECT.family, requests))) == 1
    assert PERFECT.plan_together(requests) == [plan for _, plan in members]
    together = PERFECT.draw_together(members, 3, 200)
    assert list(map(numbers, together)) == [numbers(PERFECT.draw(*member, 3, 200)) for member in members]


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (queue({"rate": 0.1, "batch": 2}, rate=1), '"q" is infinite and gets batches'),
        (queue({"rate": 0.5}, rate=1, patience={"dist": "deterministic", "value": 1}), '"q" is not exponential'),
        (queue({"rate": 2}, rate=1, patience=patience(1), discipline="ps"), '"q"'),
        (queue({"rate": 2}, rate=1, patience=patience(1e9)), "servers, routes and impatient jobs make"),
    ],
)
def test_what_no_algorithm_samples_is_refused(network, reason):
    with pytest.raises(UnsupportedError, match=reason):
        psim.solve(network, "perfect")


def test_bursts_of_impatient_jobs_need_no_stable_peak():
    check(queue({"interarrival": MAPS[0]}, rate=1, patience=patience(3), answer_within=1), "dominated", longest=50)


def test_an_unseen_abandonment_has_a_useful_upper_end():
    found = psim.solve(queue({"rate": 1}, rate=1, servers=20, patience=patience(1)), "perfect")["q.abandon_probability"]
    assert found.estimate == 0
    assert math.isfinite(found.ci_high)
    assert found.ci_high < 0.1


def test_very_patient_jobs_do_not_hide_a_rare_line_elsewhere():
    """Nearly all who abandon do so at b, where no run sees a job wait."""
    stations = {
        "a": {"rate": 1, "capacity": 3, "patience": patience(1e9)},
        "b": {"rate": 1, "servers": 9, "capacity": 12, "patience": patience(1)},
    }
    network = psim.Network.from_dict({"stations": stations, "arrivals": {k: {"rate": 1, "to": k} for k in stations}})
    found = psim.solve(network, "perfect", confidence=0.999)["network.abandon_probability"]
    assert found.ci_low <= 6.1432e-8 <= found.ci_high
