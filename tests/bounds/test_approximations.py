import math

import numpy as np
import pytest
from scipy import optimize, sparse, special

import psim
from psim import interrupt
from psim.bounds.approximations import entropy, projection
from psim.errors import ComputationError
from tests.bounds.support import KINDS, exact_point, polytope_of, random_network
from tests.support.reference import reference_metrics, reference_network

METHODS = ["max_entropy", "min_information"]


def steepest_fall(polytope, point, gradient):
    """How far a linear function can fall from the point, by another solver: 0 at a first-order optimum.

    No unknown may grow more than tenfold, since logarithms say nothing about moves far larger than the unknown.
    """
    limits = np.stack([np.zeros_like(point), 10 * point + 1e-9], axis=1)
    best = optimize.linprog(gradient, A_eq=sparse.csr_matrix(polytope.matrix), b_eq=polytope.right, bounds=limits)
    return gradient @ point - best.fun


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_each_point_is_feasible_and_optimal(kind, seed):
    network = random_network(kind, seed, stations=(3, 3), jobs=(4, 6))
    polytope = polytope_of(network)
    widest, loosest = entropy.max_entropy(polytope), entropy.min_information(polytope)
    for point in (widest, loosest):
        assert np.abs(polytope.matrix @ point - polytope.right).max() <= 1e-10
    assert special.entr(widest).sum() >= special.entr(exact_point(network, polytope)).sum() - 1e-7
    assert entropy.information(polytope, np.log(loosest)) <= entropy.information(polytope, np.log(widest)) + 1e-7
    assert steepest_fall(polytope, widest, np.log(widest)) < 1e-4
    gradient = np.log(loosest) - entropy._product(polytope, np.log(loosest))
    assert steepest_fall(polytope, loosest, gradient) < 1e-3


def test_information_is_that_of_the_textbook():
    network = reference_network("closed_map_rsrd")
    polytope = polytope_of(network)
    point, cells, pairs = exact_point(network, polytope), polytope.unknowns.cells, polytope.unknowns.pairs
    expected = 2 * special.entr(point[:cells]).sum() - special.entr(point[pairs]).sum()  # each station is in 2 pairs
    assert entropy.information(polytope, np.log(point + 1e-300)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["closed_map_rsrd", "closed_map_bas"])
def test_estimates_lie_within_the_bounds_and_claim_no_interval(name):
    network = reference_network(name)
    bounds = psim.solve(network, "bounds")
    for method in METHODS:
        found = psim.solve(network, method)
        assert found.guarantee == "approximate"
        for key, (estimate, *interval, _) in found.estimates.items():
            assert bounds[key].ci_low - 1e-7 <= estimate <= bounds[key].ci_high + 1e-7
            assert all(map(math.isnan, interval))
        for station in "abc":
            key, law = f"{station}.utilization", found.distribution(station)
            assert found[key].estimate == pytest.approx(reference_metrics(name)[key], abs=0.02)
            assert law @ np.arange(len(law)) == pytest.approx(found[f"{station}.mean_jobs"].estimate)
        assert np.isnan([found.laws.low, found.laws.high]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("policy", KINDS[:2])
def test_a_station_far_slower_than_the_rest(method, policy):
    stations = {"a": {"capacity": 3, "service": {"dist": "map", "mean": 1, "scv": 16, "decay": 0.9}}}
    stations |= {"b": {"rate": 1e-4}, "c": {"rate": 1}}
    routes = [{"from": origin, "to": to, "when_full": policy} for origin, to in ("ab", "bc", "ca")]
    network = psim.Network.from_dict({"population": 8, "stations": stations, "routes": routes})
    assert psim.solve(network, method)["a.utilization"].estimate == pytest.approx(1e-4, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_large_population_is_thinned(method):
    data = reference_network("closed_map_rsrd").to_dict() | {"population": 120}
    data["stations"]["a"]["capacity"] = 80
    network = psim.Network.from_dict(data)
    found, exact = psim.solve(network, method), psim.solve(network, "exact")
    assert found.algorithm == "thinned_quadratic_reduction"
    assert found["a.utilization"].estimate == pytest.approx(exact["a.utilization"].estimate, abs=0.02)


@pytest.mark.parametrize(
    ("method", "module", "limit"),
    [
        ("max_entropy", projection, "MAX_STEPS"),
        ("min_information", projection, "MAX_STEPS"),
        ("min_information", entropy, "MAX_ROUNDS"),
    ],
)
def test_a_solve_that_does_not_converge_fails(monkeypatch, method, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(ComputationError, match="did not converge: after 3"):
        psim.solve(reference_network("closed_map_rsrd"), method)


def test_the_search_can_be_interrupted():
    polytope = polytope_of(reference_network("closed_map_rsrd"))
    with interrupt.interruptible(lambda: True), pytest.raises(interrupt.Interrupted):
        entropy.min_information(polytope)
