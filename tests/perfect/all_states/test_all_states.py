"""`all_states` against exact solutions and the paper's algorithm. Each check has a false-alarm rate of 1e-6."""

import itertools

import numpy as np
import pytest

import psim
from psim.markov.chain.generator import build_chain
from psim.perfect.all_states.random_maps import tables_of
from psim.perfect.method import PERFECT
from tests.exact.test_random_features import random_case
from tests.perfect.helpers import check_against_exact, given_extras, misses_of, planned, seeds, solved, topology
from tests.perfect.monotone.twin import philox
from tests.support.chain import chain_law, stationary_law
from tests.support.random_networks import random_markovian_network, random_monotone_network
from tests.support.reference import reference_metrics, reference_network
from tests.support.statistics import FALSE_ALARM, chi_square_p, misses


def random_map(maps, seed, stream, replicate, step):
    """The image of every state, in plain Python."""
    second, first = divmod(philox(seed, step, stream << 48 | replicate), 2**64)
    which, uniform = (((bits >> 12) + 0.5) / 2**52 for bits in (first, second))
    cells = np.searchsorted(maps.events[:-1], which, side="right") * maps.size
    outcomes = (range(*maps.firsts[cells + state : cells + state + 2]) for state in range(maps.size))
    return [next((maps.targets[k] for k in own if uniform < maps.thresholds[k]), s) for s, own in enumerate(outcomes)]


def forward_meeting(maps, seed, replicate):
    states = set(range(maps.size))
    for step in itertools.count():
        if len(states) == 1:
            return step, states.pop()
        image = random_map(maps, seed, 4, replicate, step)
        states = {image[state] for state in states}
    return None


@pytest.mark.parametrize("seed", seeds(6, 90))
def test_joint_law_and_every_metric_of_random_networks(seed):
    check_against_exact(random_markovian_network(seed), "all_states", seed, samples=5000)


@pytest.mark.parametrize("seed", seeds(2, 20))
def test_joint_law_against_an_oracle_that_shares_no_code(seed):
    network = random_monotone_network(seed, most_stations=3)
    check_against_exact(network, "all_states", seed, stationary_law(network), samples=5000)


@pytest.mark.parametrize("samples", [200, pytest.param(5000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["closed_map_rsrd", "closed_map_bas", "open_bas"])
def test_reference_values(name, samples):
    solution = solved(reference_network(name), samples)
    assert solution.algorithm == "all_states"
    assert not misses(solution, reference_metrics(name))


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_samples_equal_those_of_algorithm_1_as_printed(seed):
    network = random_markovian_network(seed)
    tables, (request, plan) = tables_of(network, ()), planned(network, 9, algorithm="all_states")
    for replicate, found in enumerate(PERFECT.draw(request, plan, 0, 3).states.tolist()):
        images, step = np.arange(tables.maps.size), 0
        while len(set(images)) > 1:
            step -= 1
            images = images[random_map(tables.maps, 9, 0, replicate, step)]
        assert tables.rows[images[0]].tolist() == found
    times = PERFECT.coupling_times(request, plan, 0, 3).steps.tolist()
    assert times == [forward_meeting(tables.maps, 9, replicate)[0] for replicate in range(3)]


def test_the_checks_catch_a_sampler_that_stops_at_the_meeting():
    network = topology("single_queue", capacity=4)
    tables = tables_of(network, ())
    states = [tables.rows[forward_meeting(tables.maps, 1, replicate)[1]] for replicate in range(300)]
    assert chi_square_p(states, chain_law(network)) < FALSE_ALARM


def test_phases_that_swap_at_equal_rates_still_merge():
    swapping = {"dist": "map", "d0": [[-3, 1], [1, -1.5]], "d1": [[2, 0], [0, 0.5]]}
    data = {"stations": {"q": {"rate": 1, "capacity": 2}}, "arrivals": {"in": {"interarrival": swapping, "to": "q"}}}
    check_against_exact(psim.Network.from_dict(data), "all_states", 1, samples=5000)


def test_a_named_class_has_rows_of_its_own():
    data = reference_network("closed_map_rsrd").to_dict()
    data["stations"]["a"]["service"] = {"dist": "erlang", "phases": 2, "mean": 1}
    data["classes"] = {"batch": {"population": data.pop("population") // 2, "reference": "b"}}
    check_against_exact(psim.Network.from_dict(data), "all_states", 1, samples=2000)


@pytest.mark.parametrize("algorithm", ["all_states", "product_form"])
def test_a_chain_of_one_state(algorithm):
    data = {"stations": {"q": {"rate": 2}}, "routes": [{"from": "q", "to": "q"}], "population": 3}
    solution = solved(psim.Network.from_dict(data), 5, algorithm=algorithm)
    assert [solution[f"q.{metric}"].estimate for metric in ("mean_jobs", "throughput", "response_time")] == [3, 2, 1.5]


@pytest.mark.parametrize("seed", seeds(6, 150))
def test_every_feature_of_the_chain_agrees_with_exact(seed):
    """Breakdowns, patience with phases, regions, batches and saturated sources, with every metric that is given."""
    network, _ = random_case(seed, 60)
    try:
        build_chain(network)
    except psim.ComputationError:
        pytest.skip("the chain has several closed classes, and exact took a product form")
    metrics = given_extras(network)
    expected = psim.solve(network, "exact", metrics=metrics).estimates
    solution = solved(network, 500, seed, metrics, algorithm="all_states", max_horizon=10**7)
    assert not misses_of(solution, lambda key: expected[key].estimate)


@pytest.mark.parametrize(("servers", "up", "down"), list(itertools.product([1, 2, 3], repeat=3)))
def test_servers_whose_phases_all_have_one_rate_still_merge(servers, up, down):
    times = {key: {"dist": "erlang", "phases": count, "mean": count} for key, count in (("up", up), ("down", down))}
    stations = {"a": {"rate": 1, "servers": servers, "capacity": 3, "breakdowns": times | {"when": "always"}}}
    network = psim.Network.from_dict({"stations": stations, "arrivals": {"in": {"rate": "inf", "to": "a"}}})
    solution = solved(network, 100, algorithm="all_states", max_horizon=10**6)
    assert not misses(solution, {"a.p_down": down / (up + down)})
