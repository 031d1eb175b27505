"""Lagged pairs in a study."""

import pytest

import psim
from tests.coupled.support import exact_values, line
from tests.support.statistics import FALSE_ALARM, SIGMAS
from tests.support.sweeping import assert_same_results

CAPACITY = "network.stations.m1.capacity"
STUDY = {"network": line(3), "method": "coupled", "sampler": {"coupling_samples": 70}, "confidence": 1 - FALSE_ALARM}


def truth(capacity):
    data = line(3)
    data["stations"]["m1"]["capacity"] = capacity
    return exact_values(psim.Network.from_dict(data))["network.throughput"]


@pytest.mark.parametrize("controls", [False, True])
def test_a_grid_resumes_and_gives_meeting_times_and_paired_differences(sweep, controls):
    study = STUDY | {"grid": {CAPACITY: [2, 4, 5]}, "sampler": STUDY["sampler"] | {"controls": controls}}
    sweep(study, "stop.samples=50")
    resumed, fresh = (sweep(study, "stop.samples=200", folder=name) for name in ("out", "fresh"))
    assert_same_results(resumed, fresh)
    rows = fresh.metric("network.throughput")
    alone, plain = (
        psim.solve(psim.Network.from_dict(line(3)), "coupled", samples=200, sampler={"controls": each})[
            "network.throughput"
        ]
        for each in (controls, False)
    )
    assert rows["estimate"][1] == alone.estimate and set(rows["guarantee"]) == {"unbiased"}
    assert set(fresh.coupling["measure"]) == set(fresh.scaling["measure"]) == {"meeting time"}
    assert fresh.coupling["samples"].tolist() == [70] * 3 and not fresh.distribution.empty
    found = fresh.difference("network.throughput", {CAPACITY: 5}, {CAPACITY: 4})
    assert abs(found.estimate - truth(5) + truth(4)) < SIGMAS * found.std_error < SIGMAS * plain.std_error


def test_a_precision_target_is_met(sweep):
    results = sweep(STUDY | {"stop": {"rel_error": 0.0003, "metrics": ["network.throughput"]}})
    (row,) = results.metric("network.throughput").itertuples()
    assert row.samples > 128 and row.ci_low <= truth(4) <= row.ci_high <= 1.0003 * row.estimate


def test_a_search_finds_the_least_buffer(sweep):
    require = [f"network.throughput >= {(truth(3) + truth(4)) / 2}"]
    results = sweep(STUDY | {"dimension": {"find": CAPACITY, "between": [1, 12], "require": require}})
    assert results.dimension[["value", "status", "method"]].to_numpy().tolist() == [[4, "ok", "coupled"]]


def test_pairs_that_do_not_meet_fail_their_point(sweep):
    results = sweep(STUDY, "sampler.max_horizon=10")
    assert set(results.summary["status"]) == {"failed"} and results.summary["estimate"].isna().all()
    assert "did not meet" in results.summary["message"][0]
