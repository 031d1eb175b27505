"""`dominated`, `envelope` and bursty input against exact solutions. Each check has a false-alarm rate of 1e-6."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import psim
from psim.markov.events.general_events import tables_of
from psim.markov.windows.window import measure
from psim.perfect.enclosing import algorithm as enclosing
from psim.perfect.method import PERFECT
from tests.perfect.helpers import check_against_exact, planned, seeds, solved, topology
from tests.support.chain import chain_law, solved_metrics
from tests.support.random_networks import random_open_network
from tests.support.reference import reference_metrics, reference_network
from tests.support.statistics import FALSE_ALARM, SIGMAS, chi_square_p, misses

KINDS = [
    ("dominated",),
    ("dominated", "infinite"),
    ("dominated", "infinite", "bursty"),
    ("monotone", "bursty"),
    ("envelope", "nonmonotone"),
    ("envelope", "nonmonotone", "bursty"),
    ("envelope", "nonmonotone", "infinite"),
]


def geometric_law(loads, longest=60):
    states = itertools.product(range(longest), repeat=len(loads))
    return {state: math.prod((1 - load) * load**n for load, n in zip(loads, state, strict=True)) for state in states}


@pytest.mark.parametrize("seed", seeds(4, 60))
@pytest.mark.parametrize("kind", KINDS, ids="-".join)
def test_joint_law_and_every_metric_of_random_networks(kind, seed):
    check_against_exact(random_open_network(seed, *kind[1:]), kind[0], seed)


@pytest.mark.parametrize(
    ("name", "algorithm"), [("finite_and_infinite", "dominated"), ("negative_customers", "envelope")]
)
def test_reference_values(name, algorithm):
    solution = solved(reference_network(name), 10_000)
    assert solution.algorithm == algorithm
    assert not misses(solution, reference_metrics(name))


def test_jacksons_product_form():
    """Flows 1.25 and 0.5 solve the traffic equations."""
    stations, arrivals = {"a": {"rate": 1.6}, "b": {"rate": 1.0}}, {"in": {"rate": 1, "to": "a"}}
    routes = [{"from": "a", "to": "b", "p": 0.4}, {"from": "b", "to": "a", "p": 0.5}]
    network = psim.Network.from_dict({"stations": stations, "arrivals": arrivals, "routes": routes})
    states = psim.sample(network, 100_000, algorithm="dominated").states
    assert chi_square_p(states, geometric_law([1.25 / 1.6, 0.5], 90)) > FALSE_ALARM


@pytest.mark.parametrize("algorithm", ["envelope", "product_form"])
def test_gelenbes_product_form(algorithm):
    """The loads solve a = (1 + 0.2 b) / (2 + 0.3) and b = 0.7 / (1 + 0.5 * 2 a)."""
    stations = {"a": {"rate": 2}, "b": {"rate": 1}}
    arrivals = {
        "x": {"rate": 1, "to": "a"},
        "y": {"rate": 0.7, "to": "b"},
        "z": {"rate": 0.3, "to": "a", "negative": True},
    }
    routes = [{"from": "a", "to": "b", "p": 0.5, "negative": True}, {"from": "b", "to": "a", "p": 0.2}]
    a = max(np.roots([2.3, 1.3, -1.14]))
    network = psim.Network.from_dict({"stations": stations, "arrivals": arrivals, "routes": routes})
    check_against_exact(network, algorithm, 1, geometric_law([a, 0.7 / (1 + a)]), samples=100_000)


def test_a_delay_station_without_any_limit():
    stations = {"gate": {"rate": 5, "capacity": 2}, "think": {"rate": 0.5, "servers": "inf"}}
    data = {
        "stations": stations,
        "arrivals": {"in": {"rate": 6, "to": "gate"}},
        "routes": [{"from": "gate", "to": "think"}],
    }
    network = psim.Network.from_dict(data)
    check_against_exact(network, "dominated", 1, samples=5000)
    assert solved(network, 10)["think.response_time"] == psim.Estimate.exact(2)


@pytest.mark.parametrize("seed", range(12))
def test_columns_weighted_by_the_exact_law_give_the_exact_metrics(seed):
    network = random_open_network(seed, "nonmonotone", "bursty")
    law, layout = chain_law(network, phases=True), PERFECT.layout(*planned(network, algorithm="envelope"))
    kept = [True] * len(network.stations) + [arrival.interarrival is not None for arrival in network.arrivals]
    (draws,) = measure([network], [np.array(list(law))[:, kept]], [0], 1, 0)
    means, found = np.array(list(law.values())) @ draws.values, {}
    for key, column, denominator, scale, offset, *_ in layout.estimands:
        found[str(key)] = offset + scale * means[column] / (
            1 if denominator is None else means[denominator] or math.nan
        )
    assert found == pytest.approx(solved_metrics(network), rel=1e-8, abs=1e-13, nan_ok=True)


def test_mean_coupling_time_of_an_infinite_queue():
    """The bounds meet when Y empties: from its mean of 4 jobs, at a drift of 0.2 / 1.8 for each step."""
    network = topology("single_queue", capacity="inf")
    times = PERFECT.coupling_times(*planned(network, algorithm="dominated"), 0, 100_000)
    assert times.event_rate == 1.8
    assert abs(times.steps.mean() - 36) < SIGMAS * stats.sem(times.steps)


def test_the_checks_catch_a_y_that_is_not_stationary(monkeypatch):
    """Here Y(0) is drawn at a load of 0.7 instead of 0.8."""

    def biased(dynamics, dominated):
        tables = tables_of(dynamics, dominated)
        return tables._replace(laws=tables.laws._replace(log_ratios=tables.laws.log_ratios + math.log(0.7 / 0.8)))

    monkeypatch.setattr(enclosing, "tables_of", biased)
    network = topology("single_queue")
    assert chi_square_p(psim.sample(network, 20_000, algorithm="dominated").states, chain_law(network)) < FALSE_ALARM


def test_nothing_overflows_from_an_infinite_queue():
    stations = {"first": {"rate": 2}, "spare": {"rate": 1, "capacity": 1}}
    network = psim.Network.from_dict({"stations": stations, "arrivals": {"in": {"rate": 1, "to": list(stations)}}})
    solution = solved(network, 10)
    assert solution["spare.p_empty"] == psim.Estimate.exact(1)
    assert math.isnan(solution["spare.response_time"].estimate)


def test_the_cost_of_monotone_grows_with_the_capacity_and_that_of_dominated_levels_off():
    def mean_steps(algorithm, capacity):
        member = planned(topology("random_jackson", capacity=capacity), algorithm=algorithm)
        return PERFECT.coupling_times(*member, 0, 32).steps.mean()

    assert 9 < mean_steps("monotone", 10_000) / mean_steps("monotone", 1000) < 11
    assert mean_steps("dominated", 100_000) == mean_steps("dominated", 1000) < mean_steps("monotone", 1000) / 30
