"""Percentiles of the pooled jobs, and the coverage of their intervals."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import psim
from psim.contract import Request, Tally
from psim.methods import choose
from psim.metrics import MetricKey
from tests.simulate.support import SURE, assert_agrees, one_queue
from tests.simulate.test_features import call_centre, fixed, solve, tandem, two_classes


def planned(data, metrics, seed=1, **simulation):
    network = psim.Network.from_dict(data)
    method, options = choose("simulate", network, {"simulation": simulation}, tuple(map(MetricKey.parse, metrics)))
    request = Request(network, options, seed)
    return method, request, method.plan(request)


def test_any_split_gives_the_same_percentiles_and_no_sum_grows_with_the_jobs():
    method, request, plan = planned(two_classes("priority"), ["q.waiting_time_p90", "network.response_time_p99"])

    def summed(*cuts):
        return Tally.merge(
            [method.tally([(request, plan)], *span)[0][0] for span in itertools.pairwise((0, *cuts, 12))]
        )

    whole, pieces = summed(), summed(1, 2, 7)
    assert (
        method.conclude(request, plan, whole, 0.95).estimates == method.conclude(request, plan, pieces, 0.95).estimates
    )
    assert MetricKey("network", "response_time_p99", "gold") in method.conclude(request, plan, whole, 0.95).estimates
    assert whole.sums.parts.shape[1] < 3 * 6 * 1100


def test_replications_of_a_few_jobs_are_pooled_and_not_averaged():
    """The mean of each one's own 99th percentile would be that of the longest of about five times: 2.3."""
    network = psim.Network.from_dict(one_queue(1, rate=1, servers="inf"))
    keys = {"samples": 2000, "confidence": SURE, "simulation": {"warmup": 20, "duration": 5}}
    found = psim.solve(network, "simulate", metrics=["q.response_time_p99"], **keys)["q.response_time_p99"]
    assert 3.5 < found.ci_low < math.log(100) < found.ci_high


def test_atoms_are_found_exactly_and_a_wait_that_never_occurred_is_0():
    data = {"stations": {"q": {"service": fixed(0.3)}, "idle": {"rate": 1}, "roomy": {"rate": 1, "servers": 30}}}
    data["arrivals"] = {"in": {"rate": 0.01, "batch": 4, "to": "q"}, "few": {"rate": 1, "to": "roomy"}}
    data["stations"]["q"]["answer_within"] = 0.6
    metrics = ["q.waiting_time_p60", "q.response_time_p90", "idle.waiting_time_p50", "roomy.waiting_time_p99"]
    solution = psim.solve(psim.Network.from_dict(data), "simulate", samples=30, metrics=metrics)
    for key, time in zip(metrics, (0.6, 1.2, math.nan, 0), strict=True):
        estimate, _, low, high, _ = solution[key]
        assert [estimate, low, high] == pytest.approx([time] * 3, rel=1e-14, nan_ok=True)
    assert 0.73 < solution["q.service_level"].estimate < 0.75


def test_a_percentile_beyond_the_jobs_seen_has_no_upper_end():
    found = solve(one_queue(0.5, rate=1), ["q.response_time_p99999999"], samples=4)["q.response_time_p99999999"]
    assert found.ci_low < 2 * math.log(1e8) and found.ci_high == math.inf


def test_each_class_has_its_own_time_in_the_network():
    """A job is in each class for one exponential time."""
    data = one_queue(1, rate={"first": 1, "second": 0.25}, servers="inf") | {"classes": {"first": {}, "second": {}}}
    data["arrivals"]["in"]["class"] = "first"
    data["routes"] = [{"from": "q", "to": "q", "class": "first", "becomes": "second"}]
    expected = {"network.first.response_time_p90": math.log(10), "network.second.response_time_p90": 4 * math.log(10)}
    assert_agrees(solve(data, expected), expected)


COVERED = {
    "call centre": (
        call_centre(14),
        {"q.service_level": 0.88835, "q.waiting_time_p95": 45 * math.log(0.174132 / 0.05)}
        | {"q.waiting_time_p999": 45 * math.log(174.132)},
    ),
    "M/M/1 at 0.9": (
        one_queue(0.9, rate=1, answer_within=30),
        {"q.service_level": 1 - 0.9 * math.exp(-3), "q.response_time_p50": 10 * math.log(2)}
        | {"q.response_time_p99": 10 * math.log(100)},
    ),
    "tandem": (tandem(0.5), {"network.response_time_p99": stats.gamma(3, scale=2).ppf(0.99)}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", COVERED)
def test_intervals_cover(name):
    """With a true coverage of 95% or more, under 177 of 200 has a chance below 1e-4 for each metric."""
    (data, expected), seeds = COVERED[name], 200
    network = psim.Network.from_dict(data)
    found = [psim.solve(network, "simulate", samples=16, seed=seed, metrics=list(expected)) for seed in range(seeds)]
    for key, value in expected.items():
        estimate, error, low, high = np.array([each[key][:4] for each in found]).T
        covered, ratio = ((low <= value) & (value <= high)).sum(), estimate.std() / np.sqrt(np.mean(error**2))
        print(f"{name}, {key}: {covered} of {seeds} cover; scatter over standard error {ratio:.2f}")
        assert covered >= 177
        assert abs(ratio - 1) < 5 / math.sqrt(2 * seeds)


def test_a_ratio_has_both_ends_when_every_replication_counts_the_same_jobs():
    """D/M/1 at load 0.1: the time is exponential, with the rate 10 (1 - s) for s = exp(-10 (1 - s))."""
    network, mean = psim.Network.from_dict(one_queue(fixed(1), rate=10)), 0.1 / (1 - 4.542e-5)
    keys = {"simulation": {"warmup": 100, "duration": 1000}, "confidence": SURE, "samples": 400}
    solution = psim.solve(network, "simulate", metrics=["q.response_time_p90"], **keys)
    for key, value in (("q.response_time", mean), ("q.response_time_p90", mean * math.log(10))):
        estimate, error, low, high, _ = solution[key]
        assert 0 < error < high - low and low < min(value, estimate) and value < high
