"""Intervals under the status `ok` cover where there is a rare cause, and ordinary networks keep that status."""

import contextlib
from collections import Counter

import pytest

import psim
from psim.perfect import method
from tests.causes.networks import KINDS, case
from tests.support.networks import ANY, seeds
from tests.support.statistics import misses

METHODS = ("perfect", "simulate", "splitting")


def count(networks, methods, **options):
    """The methods take turns, and one that refuses a network passes it to the next."""
    counts = Counter()
    for seed in range(networks):
        main, network, exact = case(seed)
        turn = seed // len(KINDS) % len(methods)
        for name in methods[turn:] + methods[:turn]:
            with contextlib.suppress(psim.UnsupportedError):
                solution = psim.solve(network, name, seed=seed, **options)
                counts.update([name, solution.status])
                sampled = {key: value for key, value in exact.items() if solution[key].ci_low < solution[key].ci_high}
                for key in sampled if solution.status == "ok" else ():
                    kinds = ["all", "main"] if key == main else ["all"]
                    counts.update(kinds + [f"{kind} missed" for kind in kinds if misses(solution, {key: exact[key]})])
                break
    print(dict(counts))
    return counts


def test_short_windows_give_no_false_intervals(monkeypatch):
    """At this confidence a sound method fails this test less than once in 100 seeds."""
    options = {"sampler": {"window": 2000, "coupling_samples": 0}, "confidence": 1 - 1e-4}
    counts = count(33, ("perfect",), **options)
    assert counts["ok"] >= 10 and not counts["all missed"]
    monkeypatch.setattr(method, "survey", lambda network: None)
    assert count(33, ("perfect",), **options)["all missed"]


@pytest.mark.slow
def test_at_most_seven_percent_of_the_intervals_marked_ok_miss():
    counts = count(220, METHODS)
    assert counts["ok"] > 2 * counts["imprecise"] and counts["ok"] + counts["imprecise"] == 220
    assert counts["all missed"] <= 0.07 * counts["all"] and counts["main missed"] <= 0.07 * counts["main"]


@pytest.mark.parametrize("seed", seeds(20, 500))
def test_an_ordinary_network_has_no_cause_that_is_too_rare(seed):
    """Rates and probabilities lie up to two orders apart."""
    network = ANY.within(orders=2).without("overload", "general_times").network(seed)
    try:
        solution = psim.solve(network, "perfect", seed=seed, samples=128)
    except psim.UnsupportedError:
        try:
            solution = psim.solve(network, "simulate", seed=seed, samples=20)
        except psim.PsimError:
            pytest.skip("it is unstable or deadlocks")
    assert "too rare" not in solution.message
