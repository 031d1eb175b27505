"""The search against the exact solution of every design."""

import pytest

from sweeps.analysis.optimize import proof
from tests.analysis.optimize.problems import Problem, optimize

# A sampled answer is infeasible, or wrongly proven, with a chance of at most this.
RISK = 1e-4


def solved(seed, folder, most=12, **more):
    problem = Problem(seed, most)
    row = optimize(problem.study | more, folder / str(seed))
    if row["status"] == "ok":
        assert problem.is_feasible(problem.design(row)), seed
    assert row["status"] in ("ok", "undecided"), seed
    is_optimal = row["status"] == "ok" and problem.is_optimal(problem.design(row))
    assert is_optimal or row["optimality"] != "proven", seed
    return is_optimal


@pytest.mark.parametrize("seed", [1, 3])
def test_opposed_limits_and_unstable_designs_hide_no_optimum(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(proof, "SECONDS_TO_ASSUME_NOTHING", 0)  # or all would simply be tried
    assert solved(seed, tmp_path, most=4 + seed // 2)


@pytest.mark.slow
def test_a_hundred_random_problems(tmp_path, monkeypatch):
    """By trends alone. These are so small that the proof would else try every rival, and could hardly go wrong."""
    monkeypatch.setattr(proof, "SECONDS_TO_ASSUME_NOTHING", 0)
    assert sum(solved(seed, tmp_path) for seed in range(100)) >= 95


@pytest.mark.slow
def test_random_problems_by_a_sampler(tmp_path):
    """A design too near a limit cannot be proven, so some answers cost a little more than the optimum."""
    seeds = [seed for seed in range(16) if seed % 4 in (1, 2)]
    assert sum(solved(seed, tmp_path, method="perfect", confidence=1 - RISK) for seed in seeds) >= len(seeds) / 2
