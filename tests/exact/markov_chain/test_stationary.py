"""Both solvers of balance equations, on chains whose every probability is known."""

import numpy as np
import pytest
from scipy import sparse

import psim
from psim.exact.markov_chain import stationary
from psim.exact.markov_chain.aggregation import aggregate
from psim.exact.markov_chain.balance_kernels import SMALLEST
from psim.exact.markov_chain.elimination import eliminate
from psim.markov.chain.generator import build_chain
from tests.exact.networks import build, cycle

SOLVERS = {
    "elimination": lambda rates, states: eliminate(rates, states, 1e12),
    "aggregation": lambda rates, _: aggregate(rates),
}


def solve_with(solver, chain):
    size = len(chain.states)
    return SOLVERS[solver](sparse.csr_array((chain.rate, (chain.source, chain.target)), (size, size)), chain.states)


def assert_relative(law, logs):
    """Every probability that is given at all has nine digits."""
    expected = np.exp(logs - logs.max())
    expected /= expected.sum()
    np.testing.assert_allclose(law, expected, rtol=1e-9, atol=1e-9 * SMALLEST + SMALLEST * (law == 0).any())


def gordon_newell(rates, population):
    """An irreversible chain with a known law, and the logarithms of that law up to a constant."""
    chain = build_chain(cycle({f"s{i}": {"rate": rate} for i, rate in enumerate(rates)}, population))
    return chain, -chain.jobs @ np.log(rates)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("rates", "population"),
    [
        ([1, 1, 1], 80),
        ([1, 1.3, 2, 50], 25),
        ([1e-3, 1e3, 1, 1.1e-3], 25),
        ([1e6, 1, 1e3], 100),
        ([3, 1], 3000),
        ([1, 2, 3, 4, 5, 6], 9),
    ],
)
def test_small_probabilities_are_accurate_in_relative_terms(solver, rates, population):
    chain, logs = gordon_newell(rates, population)
    assert_relative(solve_with(solver, chain), logs)


@pytest.mark.parametrize("solver", SOLVERS)
def test_phases_that_change_a_trillion_times_slower_than_the_queues(solver):
    slow = {"dist": "map", "d0": [[-2 - 1e-12, 1e-12], [3e-12, -0.3 - 3e-12]], "d1": [[2, 0], [0, 0.3]]}
    stations = {name: {"rate": 1, "capacity": 11} for name in "abc"}
    chain = build_chain(build(stations, [("a", "b"), ("b", "c")], {"x": {"to": "a", "interarrival": slow}}))
    assert solve_with(solver, chain) @ chain.states[:, 3] == pytest.approx(0.25, rel=1e-10)


def two_wells(depth):
    """Independent queues. The first is nearly always empty or full, with a barrier of 10^-depth between."""
    rates = [10.0] * depth + [0.1] * depth + [0.5]
    stations = {"a": {"rates": rates, "capacity": len(rates)}} | {name: {"rate": 1, "capacity": 1} for name in "bc"}
    chain = build_chain(build(stations, arrivals=dict.fromkeys("abc", 1)))
    return chain, -np.cumsum(np.log([1, *rates]))[chain.jobs[:, 0]]


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_likely_regions_are_weighed_across_a_high_barrier(solver):
    chain, logs = two_wells(100)
    assert_relative(solve_with(solver, chain), logs)


@pytest.mark.parametrize("depth", [330, 420, 550, 800])
def test_a_barrier_beyond_double_precision_gives_no_answer(depth):
    chain, _ = two_wells(depth)
    assert solve_with("aggregation", chain) is None
    with pytest.raises(psim.ComputationError, match="too seldom"):
        solve_with("elimination", chain)


def test_the_residual_check_catches_an_error_in_one_tiny_probability(monkeypatch):
    def faulty(*arguments):
        law = eliminate(*arguments)
        law[law.argmin()] *= 1 + 1e-6
        return law

    monkeypatch.setattr(stationary, "eliminate", faulty)
    with pytest.raises(psim.ComputationError, match="misses its balance equations"):
        stationary.solve_balance(gordon_newell([1, 1000], 30)[0])


@pytest.mark.parametrize(
    ("rates", "population", "solver"),
    [
        ([1, 1.1, 1.2], 100, "elimination"),
        ([1, 1.1, 1.2, 1.3, 9], 22, "aggregation"),
        pytest.param([1, 1.01, 1.4], 1413, "elimination", marks=pytest.mark.slow),
        pytest.param([1, 1.01, 1.2, 9], 180, "aggregation", marks=pytest.mark.slow),
        pytest.param([1, 1.1, 1.2, 2, 5, 30, 1000], 27, "aggregation", marks=pytest.mark.slow),
    ],
)
def test_the_solver_suits_the_shape_of_the_chain(rates, population, solver):
    """The slow cases have a million states, in two, three and six dimensions."""
    chain, logs = gordon_newell(rates, population)
    found = stationary.solve_balance(chain)
    assert found.solver == solver
    assert_relative(found.probabilities, logs)
