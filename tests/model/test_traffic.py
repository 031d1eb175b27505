import math

import numpy as np
import pytest

import psim
from psim.model.saturation import solve_traffic
from psim.model.traffic import closed_chains, open_flows, station_loads, unstable_stations
from tests.exact.networks import build, cycle
from tests.support.networks import EVERYTHING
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
        assert all(0 <= load < math.inf for load in station_loads(EVERYTHING.network(seed)).values())


INF = math.inf
BREAKS = {"up": {"dist": "exponential", "mean": 9}, "down": {"dist": "deterministic", "value": 1}}
PATIENCE = {"dist": "exponential", "mean": 3}
HOLD = {"when_full": "block_after_service"}
FORK = {"choose": "all"}


def loads(*parts, **rest):
    return list(station_loads(build(*parts, **rest)).values())


def test_batches_breakdowns_and_instant_stations():
    batch = {"dist": "discrete", "values": [1, 5], "probabilities": [0.75, 0.25]}
    stations = {"a": {"rate": INF}, "b": {"rate": 1, "servers": 2, "breakdowns": BREAKS}}
    assert loads(stations, [("a", "b")], {"x": {"rate": 0.45, "batch": batch, "to": "a"}}) == pytest.approx([0, 0.5])


@pytest.mark.parametrize(
    ("first", "route", "regions", "expected"),
    [
        ({"rate": 3, "capacity": 1}, {}, {}, [1, 1.5, 0.5]),
        ({"rate": 3, "capacity": 1}, HOLD, {}, [2 / 3, 1, 0.5]),
        ({"rate": INF, "capacity": 1}, HOLD, {}, [0, 1, 0.5]),
        ({"rate": 2}, {}, {"cards": {"stations": ["a", "b", "c"], "capacity": 1}}, [0.4, 0.4, 0.2]),
    ],
)
def test_a_saturated_source_brings_what_its_bottleneck_passes(first, route, regions, expected):
    stations = {"a": first, "b": {"rate": 2, "capacity": 4}, "c": {"rate": 4}}
    assert loads(stations, [("a", "b", route), ("b", "c")], {"a": INF}, regions=regions) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("discipline", "unstable"), [("fcfs", {}), ("lcfs", {}), ("ps", {"a": 5}), ("lcfs_pr", {"a": 5})]
)
def test_impatient_jobs_pile_up_only_where_they_start_at_once(discipline, unstable):
    stations = {"a": {"rate": 1, "patience": PATIENCE, "discipline": discipline}, "b": {"rate": 2}}
    network = build(stations, [("a", "b")], {"a": 5})
    assert station_loads(network) == pytest.approx({"a": 5, "b": 0.5})
    assert unstable_stations(network) == pytest.approx(unstable)


@pytest.mark.parametrize("keys", [{"patience": {"y": PATIENCE}}, {"discipline": "priority"}])
def test_an_overloaded_station_first_serves_those_that_stay_or_rank_higher(keys):
    arrivals = {name: {"rate": rate, "to": "a", "class": name} for name, rate in (("x", 0.8), ("y", 4))}
    network = build({"a": {"rate": 1} | keys}, [], arrivals, classes={"x": {}, "y": {"priority": 1}})
    assert open_flows(network).served[0] == pytest.approx([0.8, 0.2])
    assert bool(unstable_stations(network)) == ("patience" not in keys)


def test_branches_get_the_whole_flow_and_each_join_gets_it_once():
    """Some jobs pass a branch whole, and one branch forks again."""
    stations = {
        name: {"rate": 10, "join": name in ("inner", "outer")} for name in ("a", "b", "c", "d", "inner", "outer")
    }
    routes = [("a", "outer"), ("b", ["c", "d", "inner"], FORK), ("c", "inner"), ("d", "inner"), ("inner", "outer")]
    arrivals = {"x": {"rate": 1, "to": ["a", "b"]} | FORK, "a": 2}
    assert loads(stations, routes, arrivals) == pytest.approx([0.3, 0.1, 0.1, 0.1, 0.1, 0.3])


@pytest.mark.parametrize(("population", "expected"), [(1, [0.5, 0.5, 0.5]), (9, [1, 1, 1])])
def test_the_branches_of_a_closed_fork_work_side_by_side(population, expected):
    stations = {"join": {"rate": 1, "join": True}, "a": {"rate": 1}, "b": {"rate": 1}}
    routes = [("join", ["a", "b"], FORK), ("a", "join"), ("b", "join")]
    assert loads(stations, routes, population=population) == pytest.approx(expected)


@pytest.mark.parametrize(("capacity", "expected"), [(INF, [2, 0.25]), (3, [1, 0.375])])
def test_turns_are_equal_but_for_a_station_without_room(capacity, expected):
    stations = {"a": {"rate": 1, "capacity": capacity}, "b": {"rate": 8}}
    stream = {"rate": 4, "to": ["a", "b"], "choose": "round_robin"}
    assert loads(stations, [], {"x": stream}) == pytest.approx(expected)


@pytest.mark.parametrize(("when_full", "unstable"), [("reject", {}), ("wait", {"a": 1.5, "b": 1.5})])
def test_a_region_bounds_its_stations_but_not_the_line_outside(when_full, unstable):
    region = {"stations": ["a", "b"], "capacity": 4, "when_full": when_full}
    network = build({name: {"rate": 1, "servers": INF} for name in "ab"}, [("a", "b")], {"a": 3}, regions={"r": region})
    assert unstable_stations(network) == pytest.approx(unstable)
