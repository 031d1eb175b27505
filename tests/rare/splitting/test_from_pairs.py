"""Splitting from lagged pairs. Comparisons allow 5 standard errors, a false alarm about once in 50,000."""

import dataclasses
import math

import numpy as np
import pytest

import psim
from psim.coupled.method import COUPLED
from psim.rare.splitting.lane_chain import START_STREAM, lane_chain
from psim.rare.splitting.method import SPLITTING
from tests.coupled.support import line, request_for
from tests.rare.splitting.test_splitting import LIMIT, assert_agrees, exact, planned, solve

LOSS = "network.loss_probability"
ERLANG = {"dist": "erlang", "phases": 2, "mean": 1.0}
MIXED = {"dist": "hyperexponential", "probabilities": [0.7, 0.3], "rates": [2.5, 0.5]}
FAILING = {"up": {"dist": "exponential", "mean": 20}, "down": {"dist": "exponential", "mean": 1}}
CASES = {
    "blocking": (line(3, source=0.3, capacity=14), LOSS),
    "blocking downstream": (line(3, source=0.3, capacity=12), "m2.p_full"),
    "mixed times": (line(2, source=0.3, capacity=20, service=MIXED), LOSS),
    "lost after phases": (
        line(2, 0.4, capacity=14, service=ERLANG) | {"routes": [{"from": "m0", "to": "m1"}]},
        "m1.loss_rate",
    ),
    "two servers": (line(2, source=0.6, capacity=12, servers=2, service=ERLANG), LOSS),
    "breakdowns": (line(2, source=0.3, capacity=16, breakdowns=FAILING), LOSS),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_matches_the_exact_chain(name):
    data, target = CASES[name]
    model = psim.Network.from_dict(data)
    solution, expected = solve(model, target), exact(model, target)
    print(f"\n{name}: {expected:.3g}, found {solution[target].estimate:.3g} ± {solution[target].std_error:.2g}")
    assert_agrees(solution, target, expected)


@pytest.mark.slow
def test_any_split_gives_the_same_numbers():
    request, plan = planned(psim.Network.from_dict(line(2, source=0.3, capacity=5)), LOSS)
    parts = [SPLITTING.draw(request, plan, *cut).values for cut in ((0, 1), (1, 4))]
    assert np.array_equal(SPLITTING.draw(request, plan, 0, 4).values, np.concatenate(parts))


@pytest.mark.slow
def test_the_signs_make_early_states_stationary():
    model, count = psim.Network.from_dict(line(3, source=0.6, capacity=8, service=ERLANG)), 20_000
    chain = dataclasses.replace(lane_chain(model, COUPLED.plan(request_for(model))), lag=64)
    sums, firsts = np.zeros(count), {}
    for replicate, sign, state in chain.starts(1, START_STREAM, 0, count, 10**6):
        sums[replicate] += sign * state[:3].sum()
        firsts.setdefault(replicate, state[:3].sum())
    truth, allowed = exact(model, "network.mean_jobs"), LIMIT * sums.std() / math.sqrt(count)
    assert abs(sums.mean() - truth) < allowed < abs(np.mean(list(firsts.values())) - truth) / 2
