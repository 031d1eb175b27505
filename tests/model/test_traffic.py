import math

import numpy as np
import pytest

import psim
from psim.model.saturation import solve_traffic
from psim.model.traffic import closed_chains, open_flows, station_loads, unstable_stations
from tests.exact.networks import build, cycle
from tests.support.networks import ANY
from tests.support.reference import reference_network


@pytest.mark.parametrize("size", [1, 2, 5, 12, 40, 300])
@pytest.mark.parametrize("seed", range(4))
def test_the_solution_satisfies_the_equations_with_saturation(size, seed):
    rng = np.random.default_rng([seed, size])
    routing = rng.random((size, size)) * (rng.random((size, size)) < 2.5 / size)
    routing *= rng.choice([0.5, 0.999], (size, 1)) / np.maximum(routing.sum(axis=1, keepdims=True), 1e-9)
    external = rng.random(size) * (rng.random(size) < 0.7)
    limits = np.where(rng.random(size) < 0.1, math.inf, 3 * rng.random(size))
    offered = solve_traffic(external, limits, [(i, j, routing[i, j]) for i, j in np.argwhere(routing).tolist()])
    np.testing.assert_allclose(offered, external + np.minimum(offered, limits) @ routing, rtol=1e-11, atol=1e-14)


def test_a_long_loop_with_strong_feedback():
    network = psim.Network.from_dict({"topology": "ring", "length": 400, "p": 0.9999, "arrival_rate": 5e-5})
    assert list(station_loads(network).values()) == pytest.approx([0.5] * 400, rel=1e-10)


def test_an_overloaded_station_passes_on_only_what_it_serves():
    loads = station_loads(reference_network("finite_and_infinite"))
    assert loads == pytest.approx({"edge": 1.5 / 0.9, "core": 0.9 / 0.8 / 2, "cache": 0.4 * 0.9 / 0.8 / 0.8})


def test_only_infinite_open_stations_are_unstable():
    stations = {"a": {"rate": 1, "capacity": 5}, "b": {"rate": 0.25, "servers": 2}, "c": {"rate": 1, "servers": "inf"}}
    assert unstable_stations(build(stations, [("a", "b"), ("b", "c")], {"a": 3})) == {"b": 2}
    assert unstable_stations(cycle({"a": {"rate": 1}, "b": {"rate": 2}}, 50)) == {}


def test_a_load_that_rounds_to_just_under_one_is_unstable():
    network = build({"a": {"rate": 0.1 + 0.2}}, arrivals={"a": 0.3})
    assert station_loads(network)["a"] < 1
    assert list(unstable_stations(network)) == ["a"]


def test_general_laws_and_rates_count_by_their_means():
    stations = {"a": {"service": {"dist": "uniform", "low": 0, "high": 1}}, "b": {"rates": [1, 2, 8], "capacity": 2}}
    stream = {"to": "a", "interarrival": {"dist": "deterministic", "value": 2}}
    assert station_loads(build(stations, [("a", "b")], {"x": stream})) == pytest.approx({"a": 0.25, "b": 0.25})


def test_negative_customers_follow_gelenbe():
    network = build({"a": {"rate": 1}}, [("a", "a", {"p": 0.5, "negative": True})], {"a": 1.2})
    assert station_loads(network)["a"] == pytest.approx(math.sqrt(1 + 2 * 1.2) - 1)  # q (1 + q / 2) = 1.2
    assert open_flows(network).offered[0, 0] == pytest.approx(1.2)


@pytest.mark.parametrize(("choose", "expected"), [("first_free", [1, 0.25]), ("shortest", [0.5, 0.5])])
def test_a_list_is_filled_in_order_or_levelled(choose, expected):
    stations = {"a": {"rate": 1, "capacity": 3}, "b": {"rate": 2}}
    network = build(stations, arrivals={"x": {"rate": 1.5, "to": ["a", "b"], "choose": choose}})
    assert list(station_loads(network).values()) == pytest.approx(expected)


def test_an_overloaded_station_serves_its_classes_in_proportion():
    stations = {"a": {"rate": {"x": 1, "y": 4}, "discipline": "ps"}, "b": {"rate": 2}}
    arrivals = {name: {"rate": rate, "to": "a", "class": name} for name, rate in (("x", 1), ("y", 4))}
    network = build(stations, [("a", "b", {"class": "y"})], arrivals, classes={"x": {}, "y": {}})
    assert station_loads(network) == pytest.approx({"a": 2, "b": 1})


@pytest.mark.parametrize(("population", "expected"), [(1, [1 / 6, 1 / 12, 0]), (50, [1, 0.5, 0])])
def test_closed_loads_are_the_asymptotic_bound(population, expected):
    network = cycle({"a": {"rate": 1}, "b": {"rate": 2}, "c": {"rate": 1 / 4.5, "servers": "inf"}}, population)
    assert list(station_loads(network).values()) == pytest.approx(expected)


def test_visit_ratios_of_a_long_cycle():
    (chain,) = closed_chains(cycle({f"s{i}": {"rate": 1} for i in range(400)}, 3))
    assert chain.visits.ravel().tolist() == [1.0] * 400


@pytest.mark.filterwarnings("error")
def test_a_list_that_next_to_no_job_takes_overflows_no_number():
    stations = {"a": {"rate": 1}, "b": {"rate": 1, "servers": math.inf}, "c": {"rate": 1}}
    network = build(stations, [("a", ["b", "c"], {"p": 1e-150, "choose": "shortest"})], {"a": 0.5})
    assert station_loads(network) == pytest.approx({"a": 0.5, "b": 0, "c": 0})


def test_every_valid_network_has_loads():
    for seed in range(100):
        assert all(0 <= load < math.inf for load in station_loads(ANY.network(seed)).values())
