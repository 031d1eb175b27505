import math

import numpy as np
import pytest
from scipy import optimize

import psim
from benchmarks.bounds_networks import bursty_network
from psim import interrupt
from psim.bounds import linear_program
from psim.bounds.forms import form_of
from psim.bounds.linear_program import Program
from psim.metrics import MetricKey
from psim.metrics.rows import rows
from tests.bounds.support import KINDS, exact_point, polytope_of, random_network
from tests.support.reference import OTHER, reference_metrics, reference_network

REFERENCES = ["closed_map_rsrd", "closed_map_bas"]


def outside(bounds, exact):
    """The exact chain is itself solved only up to rounding."""
    return [
        str(key)
        for key, found in bounds.estimates.items()
        if not found.ci_low - 1e-11 <= exact[key].estimate <= found.ci_high + 1e-11
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("seeds", "stations"), [(range(5), (2, 3)), pytest.param(range(5, 35), (3, 4), marks=pytest.mark.slow)]
)
def test_exact_metrics_lie_within_the_bounds(kind, seeds, stations):
    for seed in seeds:
        network = random_network(kind, seed, stations)
        bounds, exact = psim.solve(network, "bounds"), psim.solve(network, "exact")
        assert list(bounds.estimates) == list(exact.estimates)
        assert (outside(bounds, exact), bounds.status) == ([], "ok")


@pytest.mark.parametrize("kind", KINDS)
def test_each_form_gives_its_metric_at_the_exact_laws(kind):
    for seed in range(10):
        network = random_network(kind, seed)
        polytope, exact = polytope_of(network, fine_pairs=seed % 2 * 10_000), psim.solve(network, "exact")
        point = exact_point(network, polytope)
        for key, formula in rows(network).items():
            assert form_of(formula, network, polytope.unknowns).at(point) == pytest.approx(
                exact[key].estimate, abs=1e-9
            )


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_values_lie_within_the_bounds(name):
    bounds = psim.solve(reference_network(name), "bounds")
    assert (bounds.guarantee, bounds.algorithm) == ("bounds", "quadratic_reduction")
    for key, value in reference_metrics(name).items():
        assert bounds[key].ci_low - 1e-7 <= value <= bounds[key].ci_high + 1e-7
    assert all(math.isnan(found.estimate) and math.isnan(found.std_error) for found in bounds.estimates.values())


def test_bounds_are_at_least_as_tight_as_those_of_line():
    bounds = psim.solve(reference_network("closed_map_rsrd"), "bounds", metrics=[f"{name}.p_empty" for name in "abc"])
    for name, (low, high) in zip("abc", OTHER["closed_map_rsrd_bounds"], strict=True):
        assert low <= 1 - bounds[f"{name}.p_empty"].ci_high < 1 - bounds[f"{name}.p_empty"].ci_low <= high


@pytest.mark.parametrize("kind", KINDS)
def test_two_stations_are_solved_exactly(kind):
    """Their one pair law is the whole law; with at most one MAP, the equations are all of its balance."""
    service = {"dist": "map", "mean": 1, "scv": 4, "decay": 0.5}
    shares = {"both": dict.fromkeys(KINDS[:2], 0.5)}.get(kind, {kind: 1})
    routes = [{"from": "b", "to": "a", "p": share, "when_full": policy} for policy, share in shares.items()]
    stations = {"a": {"service": service, "capacity": 3}, "b": {"rate": 1.2}}
    network = psim.Network.from_dict(
        {"population": 5, "stations": stations, "routes": [{"from": "a", "to": "b"}, *routes]}
    )
    exact = psim.solve(network, "exact")
    for key, found in psim.solve(network, "bounds").estimates.items():
        assert (found.ci_low, found.ci_high) == pytest.approx((exact[key].estimate,) * 2, abs=1e-5)


def test_a_response_time_is_bounded_as_a_ratio():
    """At the extreme t of jobs / throughput, the extreme of jobs - t * throughput is 0."""
    network = reference_network("closed_map_rsrd")
    polytope = polytope_of(network)
    form = form_of(rows(network)[MetricKey("a", "response_time")], network, polytope.unknowns)
    low, high, _ = Program(polytope).range_of(form)
    for sign, end in ((1, low), (-1, high)):
        costs = sign * (form.jobs.weights - end * form.throughput.scale * form.throughput.weights)
        assert optimize.linprog(costs, A_eq=polytope.matrix, b_eq=polytope.right).fun == pytest.approx(0, abs=1e-4)


def test_thinned_laws_give_wider_bounds():
    network = reference_network("closed_map_rsrd")
    for metric in ("utilization", "throughput", "mean_jobs", "response_time"):
        whole, thinned = (
            Program(polytope).range_of(form_of(rows(network)[MetricKey("b", metric)], network, polytope.unknowns))
            for polytope in (polytope_of(network), polytope_of(network, fine_pairs=0))
        )
        assert 0 < thinned.low < whole.low < whole.high < thinned.high + 1e-6


@pytest.mark.parametrize("iterations", [1, 6, 10])
def test_bounds_hold_when_the_solver_stops_short(monkeypatch, iterations):
    monkeypatch.setitem(linear_program._SETTINGS, "ipm_iteration_limit", iterations)
    network = reference_network("closed_map_rsrd")
    bounds = psim.solve(network, "bounds")
    assert outside(bounds, psim.solve(network, "exact")) == []
    assert bounds.status == "imprecise"
    assert "those bounds hold, but may be wider" in bounds.message


def test_bounds_hold_whatever_the_solver_claims(monkeypatch):
    solutions, rng = Program._solutions, np.random.default_rng(1)

    def spoilt(self, costs):
        for optimum, multipliers in solutions(self, costs):
            yield optimum + 1, multipliers + rng.normal(0, 1e-3, len(multipliers))

    monkeypatch.setattr(Program, "_solutions", spoilt)
    network = random_network("both", 1, stations=(2, 2))
    assert outside(psim.solve(network, "bounds"), psim.solve(network, "exact")) == []


def test_only_the_metrics_asked_for_are_solved():
    bounds = psim.solve(reference_network("closed_map_bas"), "bounds", metrics=["b.p_blocked"])
    assert 0 < bounds["b.p_blocked"].ci_low < bounds["b.p_blocked"].ci_high < 1
    assert math.isnan(bounds["a.utilization"].ci_low)
    assert bounds["a.utilization"].message == "not among stop.metrics"


@pytest.mark.parametrize("stop", [interrupt.Interrupted, KeyboardInterrupt])
def test_an_interrupt_stops_highs_in_the_middle_of_a_solve(stop):
    """The first checkpoint comes before the solve. The second comes in it: the program takes seconds."""
    network = bursty_network(np.random.default_rng(1), 50, [10] * 10, "repeat_service")
    polytope, calls = polytope_of(network), []
    form, solver = form_of(rows(network)[MetricKey("q1", "mean_jobs")], network, polytope.unknowns), Program(polytope)

    def wanted():
        calls.append(1)
        if len(calls) > 1:
            raise stop

    with interrupt.interruptible(wanted), pytest.raises(stop):
        solver.range_of(form)
    assert solver._highs.getModelStatus().name == "kInterrupt"
