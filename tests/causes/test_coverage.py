"""Intervals under the status `ok` cover where there is a rare cause, and ordinary networks keep that status."""

import contextlib
from collections import Counter

import pytest

import psim
from psim import methods
from psim.contract import Request
from psim.perfect import method
from tests.causes.networks import KINDS, case
from tests.support.networks import ANY, seeds
from tests.support.statistics import misses

METHODS = ("perfect", "simulate", "splitting")


def sampled(network, names, seed, samples=None, confidence=0.95, **blocks):
    """By the first method that covers the network and expects to take under a minute on a nominal core."""
    for name in names:
        with contextlib.suppress(psim.UnsupportedError):
            sampler, options = methods.choose(name, network, blocks)
            request, count = Request(network, options, seed), samples or sampler.default_samples
            plan = sampler.plan(request)
            if plan.seconds * count < 60:
                return sampler.conclude(request, plan, sampler.tally([(request, plan)], 0, count)[0][0], confidence)
    return None


def count(networks, names, **options):
    """The methods take turns."""
    counts = Counter()
    for seed in networks:
        (main, network, exact), turn = case(seed), seed // len(KINDS) % len(names)
        if solution := sampled(network, names[turn:] + names[:turn], seed, **options):
            counts.update([solution.method, solution.status])
            for key, value in exact.items() if solution.status == "ok" else ():
                kinds = ["all", "main"][: 1 + (key == main)] * (solution[key].ci_low < solution[key].ci_high)
                counts.update(kinds + [f"{kind} missed" for kind in kinds if misses(solution, {key: value})])
    print(dict(counts))
    return counts


@pytest.mark.slow
def test_short_windows_give_no_false_intervals(monkeypatch):
    """At this confidence a sound method fails this test less than once in 100 seeds."""
    options = {"sampler": {"window": 2000, "coupling_samples": 0}, "confidence": 1 - 1e-4}
    counts = count(range(33), ("perfect",), **options)
    assert counts["ok"] >= 10 and not counts["all missed"]
    monkeypatch.setattr(method, "survey", lambda network: None)
    assert count(range(33), ("perfect",), **options)["all missed"]


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 110])
def test_at_most_seven_percent_of_the_intervals_marked_ok_miss(first):
    counts = count(range(first, first + 110), METHODS)
    assert counts["ok"] > 2 * counts["imprecise"] and counts["ok"] + counts["imprecise"] >= 100
    assert counts["all missed"] <= 0.07 * counts["all"] and counts["main missed"] <= 0.07 * counts["main"]


@pytest.mark.parametrize("seed", seeds(20, 500))
def test_an_ordinary_network_has_no_cause_that_is_too_rare(seed):
    """Rates and probabilities lie up to two orders apart."""
    network = ANY.within(orders=2).without("overload", "general_times").network(seed)
    try:
        try:
            solution = psim.solve(network, "perfect", seed=seed, samples=128)
        except psim.UnsupportedError:
            solution = psim.solve(network, "simulate", seed=seed, samples=20)
    except psim.PsimError:
        pytest.skip("it is unstable or deadlocks")
    assert "too rare" not in solution.message
