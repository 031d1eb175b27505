"""Rates and populations of 0, and closed jobs that leave their start for good, against the networks that remain."""

import math

import pytest

import psim
from psim.methods import METHODS
from tests.support.answers import answers, conflicts, is_trusted

TIME = {"dist": "exponential", "mean": 1}


def mix(population, rate):
    return {
        "classes": {"batch": {"population": population, "reference": "cpu"}, "web": {}},
        "stations": {"cpu": {"rate": 2, "discipline": "ps"}, "disk": {"rate": 3, "discipline": "ps"}},
        "arrivals": {"hits": {"rate": rate, "to": "cpu", "class": "web"}},
        "routes": [{"from": "cpu", "to": "disk"}, {"from": "disk", "to": "cpu", "class": "batch"}],
    }


def loop(**more):
    stations = {"user": {"rate": 0.5, "servers": "inf"}, "cpu": {"rate": 1}}
    return {"stations": stations, "routes": [{"from": "user", "to": "cpu"}, {"from": "cpu", "to": "user"}]} | more


def with_setup(**classes):
    return loop(
        classes=classes, routes=[{"from": "user", "to": "cpu", "becomes": "work"}, {"from": "cpu", "to": "user"}]
    )


def after_boot(data):
    stations, routes = {"boot": {"rate": 3}} | data["stations"], data["routes"]
    return data | {"stations": stations, "routes": [routes[0] | {"from": "boot"}, *routes]}


def at_user(jobs):
    return {"population": jobs, "reference": "user"}


def two_streams(*rates):
    arrivals = {f"s{k}": {"rate": rate, "to": "a"} for k, rate in enumerate(rates)}
    return {"stations": {"a": {"rate": 1, "capacity": 7}}, "arrivals": arrivals}


BLOCKING = {
    "stations": {"user": {"rate": 0.5}, "cpu": {"rate": 1, "capacity": 2}},
    "routes": [{"from": "user", "to": "cpu", "when_full": "block_after_service"}, {"from": "cpu", "to": "user"}],
    "population": 3,
}
OPEN = {"topology": "line", "length": 2, "arrival_rate": 0.5, "service_rate": [2, 3], "capacity": "inf"}
CLOSED = {
    "stations": mix(2, 0)["stations"],
    "routes": [{"from": "cpu", "to": "disk"}, {"from": "disk", "to": "cpu"}],
    "population": 2,
}
SAMPLED = {"exact", "product_form", "simulate"}
# A network, the plain one that it comes to, and the ways that must answer.
SAME = {
    "no closed jobs": (mix(0, 0.5), OPEN, SAMPLED),
    "no arrivals": (mix(2, 0), CLOSED, SAMPLED),
    "no classes": (two_streams(0, 0.5), two_streams(0.5), {"exact", "monotone", "simulate"}),
    "joins a class": (with_setup(setup=at_user(1), work=at_user(1)), loop(population=2), SAMPLED),
    "founds a class": (with_setup(setup=at_user(2), work={}), loop(population=2), SAMPLED),
    "first station": (after_boot(loop(population=2)), loop(population=2), {*SAMPLED, "markov_chain"}),
    "one class": (
        after_boot(loop(classes={"work": {"population": 2, "reference": "boot"}})),
        loop(population=2),
        {*SAMPLED, "markov_chain"},
    ),
    "blocking": (after_boot(BLOCKING), BLOCKING, {"exact", "all_states", "simulate"}),
}


@pytest.mark.parametrize("case", SAME)
def test_every_method_answers_as_for_the_network_that_remains(case):
    data, plain, ways = SAME[case]
    found = answers(psim.Network.from_dict(data).present)
    assert {way for way, answer in found.items() if is_trusted(answer)} >= ways
    assert not conflicts(found | {"plain": psim.solve(psim.Network.from_dict(plain), "exact")})


@pytest.mark.parametrize("case", ["joins a class", "founds a class"])
def test_the_class_that_jobs_end_in_has_their_cycles(case):
    found = psim.solve(psim.Network.from_dict(SAME[case][0]), "exact")
    assert found["network.work.throughput"].estimate == pytest.approx(0.6)
    assert found["network.work.response_time"].estimate == pytest.approx(2 / 0.6)
    assert found["network.setup.throughput"].estimate == found["network.setup.mean_jobs"].estimate == 0


@pytest.mark.parametrize("data", [mix(0, 0), mix(2, 0), loop(population=0), two_streams(0, 1)])
def test_zeros_survive_plain_data(data):
    network = psim.Network.from_dict(data)
    assert psim.Network.from_dict(network.to_dict()) == network


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize("data", [mix(0, 0), loop(population=0), {"topology": "line", "arrival_rate": 0}])
def test_with_nothing_left_every_method_finds_the_network_empty(data, method):
    found = psim.solve(psim.Network.from_dict(data), method)
    assert found.estimates and found.guarantee == "exact"
    for key, value in found.estimates.items():
        if key.metric in ("response_time", "overflow_probability"):
            assert math.isnan(value.estimate)
        else:
            assert value.estimate == (key.metric == "p_empty")


def test_an_empty_network_has_one_state_and_its_idle_servers_still_fail():
    breakdowns = {"up": TIME | {"mean": 3}, "down": TIME, "when": "always"}
    network = psim.Network.from_dict({"topology": "single_queue", "arrival_rate": 0, "breakdowns": breakdowns})
    assert psim.solve(network)["queue.p_down"].estimate == 0.25
    assert psim.sample(network, 3).states.tolist() == [[0]] * 3
    assert [psim.state_probability(network, [jobs]) for jobs in (0, 1)] == [1, 0]
