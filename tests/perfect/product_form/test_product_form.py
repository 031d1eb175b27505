"""`product_form` against exact solutions. Each check has a false-alarm rate of 1e-6."""

import itertools
import math

import numpy as np
import pytest

import psim
from psim.perfect.method import PERFECT
from psim.perfect.product_form import algorithm
from psim.perfect.product_form.station_laws import tables_of
from tests.perfect.helpers import check_against_exact, planned, seeds, solved
from tests.support.chain import chain_law, solved_metrics
from tests.support.random_networks import random_product_form_network
from tests.support.statistics import FALSE_ALARM, chi_square_p, misses


def cycle(population, *stations):
    names = [f"q{place}" for place in range(len(stations))]
    routes = [{"from": name, "to": after} for name, after in zip(names, names[1:] + names[:1], strict=True)]
    stations = dict(zip(names, stations, strict=True))
    return psim.Network.from_dict({"stations": stations, "routes": routes, "population": population})


def classed_law(network, longest):
    """The BCMP weights of every way to spread the classes, from the formula alone, for a network from the generator."""
    nodes = list(itertools.product(network.index, network.class_names))
    routing, source = np.zeros((len(nodes), len(nodes))), np.zeros(len(nodes))
    for place, node in enumerate(nodes):
        for route in network.routes_from(*node):
            routing[place, nodes.index((route.to[0], route.becomes or node[1]))] += route.p
    for arrival in network.arrivals:
        source[nodes.index((arrival.to[0], arrival.job_class))] = arrival.rate
    for each in network.classes:
        if each.population:
            place = nodes.index((each.reference, each.name))
            source[place], routing[:, place] = 1, 0
    visits = np.linalg.solve(np.eye(len(nodes)) - routing.T, source)
    work = np.array([v * network.station(s).service_time(c).mean_time for v, (s, c) in zip(visits, nodes, strict=True)])
    first, second = work.reshape(3, 3)[:, 0], work.reshape(3, 3)[:, 1:].sum(axis=1)
    law, (x, y, _) = {}, network.classes
    for xs in (each for each in itertools.product(range(x.population + 1), repeat=3) if sum(each) == x.population):
        for ys in itertools.product(range(longest if y.population is None else y.population + 1), repeat=3):
            if y.population in (None, sum(ys)):
                weight = 1.0
                for station, m, n, a, b in zip(network.stations, xs, ys, first, second, strict=True):
                    speeds = (
                        station.total_rate(k) if station.rates else min(k, station.servers) for k in range(1, m + n + 1)
                    )
                    weight *= math.comb(m + n, m) * a**m * b**n / math.prod(speeds)
                state = tuple(np.add(xs, ys).tolist())
                law[state] = law.get(state, 0) + weight
    total = sum(law.values())
    return {state: weight / total for state, weight in law.items()}


@pytest.mark.parametrize("seed", seeds(12, 120))
def test_joint_law_and_every_row_of_random_networks(seed):
    """One class is checked against the Markov chain, and several against the formula written out."""
    network = random_product_form_network(seed)
    check_against_exact(network, "product_form", seed, classed_law(network, 16) if network.classes else None)


def test_a_loss_system_with_any_service_law():
    stations = {"lines": {"service": {"dist": "lognormal", "mean": 2, "scv": 3}, "servers": 4, "capacity": 4}}
    network = psim.Network.from_dict({"stations": stations, "arrivals": {"calls": {"rate": 1.5, "to": "lines"}}})
    weights = [3**jobs / math.factorial(jobs) for jobs in range(5)]
    check_against_exact(network, "product_form", 1, {(n,): weight / sum(weights) for n, weight in enumerate(weights)})


def test_thousands_of_jobs_and_a_load_near_one():
    closed = cycle(5000, {"rate": 0.001, "servers": "inf"}, {"rate": 4.0}, {"rate": 0.5, "servers": 8})
    heavy = psim.Network.from_dict({"topology": "single_queue", "arrival_rate": 1 - 1e-9, "capacity": "inf"})
    for network in (closed, heavy):
        solution = solved(network, 300)
        assert solution.algorithm == "product_form"
        assert not misses(solution, solved_metrics(network))


def test_what_is_certain_has_no_error():
    solution = solved(cycle(7, {"rate": 0.25, "servers": "inf"}, {"rate": 1.0}), 20)
    assert solution["network.mean_jobs"] == psim.Estimate.exact(7)
    assert solution["q0.response_time"] == psim.Estimate.exact(4)


def test_a_window_is_further_states_and_nothing_couples():
    network = cycle(7, {"rate": 2}, {"rate": 1})
    request, plan = planned(network, window=100)
    assert PERFECT.draw(request, plan, 0, 10).occupancy.count.sum() == 10 * 5 * 2
    assert not PERFECT.coupling_times(request, plan, 0, 5).steps.any()


def test_the_checks_catch_a_demand_that_is_three_percent_off(monkeypatch):
    network, biased = (cycle(6, {"rate": rate}, {"rate": 1}, {"rate": 1.5}) for rate in (1, 1.03))
    monkeypatch.setattr(algorithm, "tables_of", lambda _: tables_of(biased))
    assert chi_square_p(psim.sample(network, 200_000).states, chain_law(network)) < FALSE_ALARM
