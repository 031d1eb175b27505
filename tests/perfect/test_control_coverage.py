"""How often intervals with control variates cover, over many seeds, in the cases where that is hardest.

Each check passes unless the misses are too many for a coverage of 95%, with one false alarm in a million.
`-s` prints the coverage of the worst metric and of all.
"""

import numpy as np
import pytest
from scipy import stats

import psim
from psim.contract import Tally
from psim.estimation.sums import Sums
from psim.perfect.method import PERFECT
from sweeps.analysis.precision import next_look, shortfall
from sweeps.study.settings import Stop
from tests.perfect.helpers import planned, topology
from tests.perfect.test_controls import tandem
from tests.support.chain import solved_metrics
from tests.support.statistics import FALSE_ALARM, misses


def queue(load, capacity):
    return topology("single_queue", arrival_rate=load, capacity=capacity)


CASES = {
    "tandem": (tandem(), {}),
    "overloaded tandem": (tandem(3), {}),
    "M/M/1": (queue(0.9, "inf"), {"algorithm": "dominated", "window": 8000}),
    "M/M/1/60, often full": (queue(0.9, 60), {}),
    "M/M/1/95, seldom full": (queue(0.9, 95), {}),
    "M/M/1/130, hardly ever full": (queue(0.9, 130), {}),
    "M/M/1/90, hardly ever empty": (queue(1.15, 90), {}),
    "two queues, seldom full": (tandem(0.5, 12, 2), {}),
    "two queues, hardly ever full": (tandem(0.5, 16, 2), {}),
    "two queues, seldom blocked": (tandem(0.8, [40, 45], 2, "repeat_service"), {}),
    "load 0.05": (tandem(0.05, 4), {}),
    "load 0.01": (tandem(0.01, 2), {}),
    "load 0.003": (tandem(0.003, 1), {}),
}


TARGET = {"rel_error": 0.002, "abs_error": 3e-4, "metrics": ["network.mean_jobs"]}


def solutions(network, sampler, seed):
    """With 128 samples, with 1,024, and at the first look that meets the target."""
    (request, plan), stop = planned(network, seed, **sampler), Stop.read(TARGET, network)
    layout, values = PERFECT.layout(request, plan), PERFECT.draw(request, plan, 0, 1024).values

    def solution(count):
        nonlocal values
        if count > len(values):
            values = np.concatenate([values, PERFECT.draw(request, plan, len(values), count).values])
        return PERFECT.conclude(request, plan, Tally(Sums.of(values[:count], layout), None), 0.95)

    last = first = solution(128)
    while (gap := shortfall(last, stop)) > 1:
        last = solution(next_look(last.samples, gap))
    return {"128": first, "1,024": solution(1024), "target": last}


def check(network, sampler, seeds):
    expected = solved_metrics(network)
    runs = [solutions(network, sampler, seed) for seed in range(seeds)]
    for rule in runs[0]:
        wrong = [misses(run[rule], expected, 1e-9) for run in runs]
        missed = np.array([[name in own for name in expected] for own in wrong])
        print(f"{rule}: worst {1 - missed.mean(axis=0).max():.1%}, all {1 - missed.mean():.1%}", end="; ")
        assert missed.sum(axis=0).max() <= stats.binom.isf(FALSE_ALARM, seeds, 0.05), rule


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_coverage(name):
    check(*CASES[name], seeds=600)


@pytest.mark.parametrize("name", ["M/M/1/130, hardly ever full", "two queues, hardly ever full"])
def test_a_perfect_control_allows_for_the_boundary_that_it_never_met(name):
    check(*CASES[name], seeds=15)


@pytest.mark.parametrize("sampler", [{"controls": False}, {}, {"algorithm": "all_states"}])
def test_many_small_losses_do_not_hide_a_large_term(sampler):
    """The first station loses a job in about 45 readings, the others in 0.3 that weigh 300 times as much."""
    network = tandem(0.003, 1)
    expected = {"network.loss_rate": solved_metrics(network)["network.loss_rate"]}
    runs = [psim.solve(network, "perfect", samples=128, seed=seed, sampler=sampler) for seed in range(15)]
    assert sum(bool(misses(run, expected)) for run in runs) <= stats.binom.isf(FALSE_ALARM, 15, 0.05)
