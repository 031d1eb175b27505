"""The engine's random times against scipy's laws. Each Kolmogorov-Smirnov test has a false-alarm rate of 1e-6."""

import math

import numba
import numpy as np
import pytest
from scipy import linalg, stats

import psim
from psim.model.distributions import DISTRIBUTIONS, read_distribution
from psim.simulate.engine.lowering import lower
from psim.simulate.engine.pointers import borrow
from psim.simulate.engine.replication import REPLICATES, Replication
from psim.simulate.engine.variates import draw_time, minus_log
from tests.simulate.support import ERLANG, HYPEREXPONENTIAL, MAP, PHASE_TYPE, one_queue

DRAWS = 200_000


def phases_cdf(law):
    d0, d1 = read_distribution(law).as_map()
    start = linalg.null_space((d0 + d1).T)[:, 0] @ d1
    decays, vectors = np.linalg.eig(d0)
    weights = (start / start.sum()) @ vectors * np.linalg.solve(vectors, np.ones(len(d0)))
    return lambda times: 1 - (np.exp(np.outer(times, decays)) @ weights).real


CONTINUOUS = [
    ({"dist": "exponential", "rate": 4}, stats.expon(scale=0.25).cdf),
    (ERLANG, stats.gamma(3, scale=1 / 3).cdf),
    ({"dist": "erlang", "phases": 40, "mean": 2}, stats.gamma(40, scale=0.05).cdf),
    ({"dist": "gamma", "shape": 0.3, "mean": 0.6}, stats.gamma(0.3, scale=2).cdf),
    ({"dist": "gamma", "shape": 1.5, "mean": 3}, stats.gamma(1.5, scale=2).cdf),
    ({"dist": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3).cdf),
    ({"dist": "lognormal", "mean": 2, "scv": 3}, stats.lognorm(math.sqrt(math.log(4)), scale=1).cdf),
    ({"dist": "weibull", "shape": 0.5, "mean": 6}, stats.weibull_min(0.5, scale=3).cdf),
    ({"dist": "pareto", "shape": 2.5, "mean": 5}, stats.pareto(2.5, scale=3).cdf),
    ({"dist": "normal", "mean": 1, "sd": 2}, stats.truncnorm(-0.5, math.inf, 1, 2).cdf),
    ({"dist": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4).cdf),
    ({"dist": "triangular", "low": 0, "mode": 0, "high": 5}, stats.triang(0, 0, 5).cdf),
    (HYPEREXPONENTIAL, phases_cdf(HYPEREXPONENTIAL)),
    (PHASE_TYPE, phases_cdf(PHASE_TYPE)),
]


@numba.njit
def fill(arrays, times):
    world = borrow(arrays)
    for place in range(len(times)):
        times[place] = draw_time(world, 1)


def times_of(law):
    model = lower(psim.Network.from_dict(one_queue(law, rate=1, capacity=1)))
    times = np.empty(DRAWS)
    fill(Replication(model, [0], [0], 1, REPLICATES, 0).world, times)
    return times / model.ticks


def test_every_distribution_is_tested():
    assert {law["dist"] for law, _ in CONTINUOUS} | {"map", "discrete", "deterministic"} == set(DISTRIBUTIONS)


@pytest.mark.parametrize(("law", "cdf"), CONTINUOUS, ids=[law["dist"] for law, _ in CONTINUOUS])
def test_times_follow_their_law_and_a_stretch_would_show(law, cdf):
    times = times_of(law)
    assert stats.kstest(times, cdf).pvalue > 1e-6
    assert stats.kstest(times * 1.08, cdf).pvalue < 1e-6
    assert stats.spearmanr(times[1:], times[:-1]).pvalue > 1e-6


def test_fixed_times_are_exact():
    assert set(times_of({"dist": "deterministic", "value": 0.3})) == {0.3}
    law = {"dist": "discrete", "values": [0.1, 7, math.pi, 1 / 3], "probabilities": [0.2, 0, 0.3, 0.5]}
    values, counts = np.unique(times_of(law), return_counts=True)
    assert values == pytest.approx([0.1, 1 / 3, math.pi], rel=1e-15)
    assert stats.chisquare(counts, DRAWS * np.array([0.2, 0.5, 0.3])).pvalue > 1e-6


def test_times_of_a_map_have_its_correlation():
    times = times_of({"dist": "map", "mean": 1, "scv": 4, "decay": 0.5})
    for lag in (1, 2, 3):
        products = (times[lag:] * times[:-lag])[: DRAWS - 1000].reshape(199, -1).mean(axis=1)
        assert stats.ttest_1samp(products, 1 + 0.5**lag * (4 - 1) / 2).pvalue > 1e-6
    assert stats.kstest(times_of(MAP)[::50], phases_cdf(MAP)).pvalue > 1e-6


def test_logarithm_is_accurate_over_the_range_of_uniform_numbers():
    points = [2.0**-53, 1 - 2.0**-53, math.sqrt(0.5), 0.5, *np.random.default_rng(1).random(2000) ** 4]
    assert [minus_log(x) for x in points] == pytest.approx([-math.log(x) for x in points], rel=1e-15, abs=0)
