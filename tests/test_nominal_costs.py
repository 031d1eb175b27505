"""What a method forecasts from the model alone, against what its pilot then plans. Both are nominal seconds."""

import math

import pytest

import psim
from psim import methods
from psim.contract import Request
from psim.metrics import MetricKey
from tests.support.networks import EVERYTHING, seeds

LOSS = (MetricKey.parse("network.loss_probability"),)


def line(length, capacity, when_full="reject"):
    sizes = {"length": length, "capacity": capacity, "when_full": when_full}
    return psim.Network.from_dict({"topology": "line", "service_rate": 1.0, "arrival_rate": 0.6, **sizes})


def trunks(lines):
    sizes = {"servers": lines, "capacity": lines}
    return psim.Network.from_dict({"topology": "single_queue", "arrival_rate": 1000, **sizes})


@pytest.mark.parametrize(
    ("name", "network"),
    [
        ("perfect", line(3, 40)),
        ("perfect", line(30, 5, "repeat_service")),
        ("perfect", trunks(1000)),
        ("perfect", trunks(1029)),
        ("coupled", line(4, 12, "block_after_service")),
        ("splitting", line(2, 25)),
    ],
)
def test_a_replicate_costs_about_what_was_forecast(name, network):
    method, options = methods.choose(name, network, {}, LOSS)
    assert 0.1 < method.forecast(network, options).replicate / method.plan(Request(network, options, 1)).seconds < 10


@pytest.mark.parametrize("network", [line(3, 40), line(60, 10), line(40, 10, "repeat_service"), trunks(1029)])
def test_the_forecast_counts_the_controls_and_the_length_of_a_line(network):
    method, options = methods.choose("perfect", network, {}, LOSS)
    forecast, plan = method.forecast(network, options), method.plan(Request(network, options, 1))
    assert 1 / 4 < forecast.setup / plan.pilot_seconds < 4 and 1 / 4 < forecast.replicate / plan.seconds < 4


@pytest.mark.parametrize(("capacity", "is_quick"), [(57, True), (58, False)])
def test_a_chain_is_quick_up_to_200000_states(capacity, is_quick):
    method, options = methods.choose("exact", line(3, capacity), {})
    assert method.forecast(line(3, capacity), options).is_quick == is_quick


@pytest.mark.parametrize("seed", seeds(10, 100))
def test_every_rival_of_a_random_network_has_a_forecast(seed):
    network = EVERYTHING.network(seed).present
    for method, options in methods.rivals(network, {}, LOSS):
        assert not math.isnan(method.forecast(network, options).seconds())
