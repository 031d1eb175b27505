"""The warm-up, and what is said when a run cannot be trusted."""

import dataclasses

import numpy as np
import pytest
from scipy import signal, stats

import psim
from psim.contract import Request
from psim.simulate.method import SIMULATE, Options
from psim.simulate.pilot import settling
from tests.simulate.support import assert_agrees, one_queue, simulate
from tests.support.reference import reference_network


@pytest.fixture
def short_pilot(monkeypatch):
    monkeypatch.setattr(settling, "MOST_EVENTS", 1 << 19)


def tandem(first, second, **route):
    routes = [{"from": "q", "to": "next"} | route]
    return one_queue(2, **first) | {"stations": {"q": first, "next": second}, "routes": routes}


def coverage(data, key, value, seeds, samples, **options):
    found = [simulate(data, samples, seed, 0.95, **options) for seed in range(seeds)]
    return sum(each[key].ci_low <= value <= each[key].ci_high for each in found), found


@pytest.mark.parametrize("seeds", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_intervals_cover_and_standard_errors_are_true(seeds):
    """Each of the two checks has a false-alarm rate of 1e-4."""
    covered, found = coverage(one_queue(0.8, rate=1), "q.mean_jobs", 4, seeds, samples=12, duration=4000)
    assert covered >= stats.binom.ppf(1e-4, seeds, 0.95)
    estimates, errors = np.array([each["q.mean_jobs"][:2] for each in found]).T
    ratio = estimates.var(ddof=1) / np.mean(errors**2)
    assert stats.f.ppf(5e-5, seeds - 1, seeds * 11) < ratio < stats.f.isf(5e-5, seeds - 1, seeds * 11)


HARD = {
    "M/M/1 at load 0.9": (one_queue(0.9, rate=1), "q.mean_jobs", 9),
    "lognormal, scv 8": (one_queue(0.5, service={"dist": "lognormal", "mean": 1, "scv": 8}), "q.mean_jobs", 2.75),
    "closed_map_rsrd": (reference_network("closed_map_rsrd"), "a.mean_jobs", 1.865793),
    "rare loss": (one_queue(0.5, rate=1, capacity=14), "q.p_full", 0.5**15 / (1 - 0.5**15)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_the_automatic_warm_up_leaves_no_visible_bias(name):
    """200 seeds, each with a pilot of its own. Each of the two checks has a false-alarm rate of 1e-4."""
    data, key, value = HARD[name]
    covered, found = coverage(data, key, value, 200, samples=30)
    estimates = np.array([each[key].estimate for each in found])
    doubted = sum(each.status != "ok" for each in found)
    print(
        f"{name}: {covered} cover, {doubted} doubted, {estimates.mean():.5g} ± {stats.sem(estimates):.2g}, {value:.5g}"
    )
    assert covered >= stats.binom.ppf(1e-4, 200, 0.95)
    assert stats.ttest_1samp(estimates, value).pvalue > 1e-4


def test_without_a_warm_up_they_would_not_cover():
    covered, found = coverage(one_queue(0.8, rate=1), "q.mean_jobs", 4, 10, samples=60, warmup=0, duration=30)
    assert covered < stats.binom.ppf(1e-4, 10, 0.95)
    assert all(each.status == "imprecise" and "too short" in each.message for each in found)


def test_autocorrelation_time_of_a_known_process():
    noise = np.random.default_rng(1).standard_normal((4000, 100))
    times = settling.autocorrelation_times(signal.lfilter([1], [1, -0.8], noise, axis=0))
    assert np.median(times) == pytest.approx(0.5 * 1.8 / 0.2, abs=5 * times.std() / 8)


def test_a_long_fill_is_waited_for():
    """The buffer takes a time of 5,000 to fill, and then forgets within about 5."""
    assert_agrees(simulate(one_queue(2, rate=1, capacity=5000), samples=20), {"q.mean_jobs": 4999})


def test_a_slow_phase_that_the_pilot_misses_sets_the_warm_up():
    law = {"dist": "map", "d0": [[-1, 1e-9], [1e-4, -5.0001]], "d1": [[1 - 1e-9, 0], [0, 5]]}
    network = psim.Network.from_dict(one_queue(law, rate=2, capacity=1000))
    assert SIMULATE.plan(Request(network, Options(), 1)).settings["warmup"] > 9e4


@pytest.mark.parametrize(
    "law",
    [
        {"dist": "discrete", "values": [1, 2000], "probabilities": [1 - 1e-8, 1e-8]},
        {"dist": "lognormal", "mean": 1, "scv": 30},
    ],
)
def test_an_outcome_too_rare_to_be_met_is_doubted(law):
    solution = simulate(one_queue(0.5, service=law), samples=4)
    assert solution.status == "imprecise" and "too rare" in solution.message


def test_drift_is_found_in_the_replications_themselves():
    request = Request(psim.Network.from_dict(one_queue(0.9, rate=1)), Options(), 1)
    plan = SIMULATE.plan(request)
    plan = dataclasses.replace(plan, settings=plan.settings | {"warmup": 0, "duration": 100})
    ((tally, _),) = SIMULATE.tally([(request, plan)], 0, 200)
    solution = SIMULATE.conclude(request, plan, tally, 0.95)
    assert solution.status == "imprecise" and 'have not settled: the jobs at station "q"' in solution.message


@pytest.mark.usefixtures("short_pilot")
@pytest.mark.parametrize("station", [{"rate": 1.001}, {"rate": 1, "capacity": 10**5}])
def test_a_stable_network_that_is_too_slow_is_imprecise(station):
    solution = simulate(one_queue(1, **station), samples=2)
    assert solution.status == "imprecise" and 'station "q" had not settled' in solution.message


@pytest.mark.usefixtures("short_pilot")
def test_a_long_warm_up_lets_the_pilot_go_on():
    assert simulate(one_queue(0.99, rate=1), samples=2).status == "imprecise"
    assert simulate(one_queue(0.99, rate=1), samples=2, warmup=1e6).status == "ok"


@pytest.mark.parametrize(("discipline", "shape"), [("fcfs", 2.5), ("ps", 1.8)])
def test_a_heavy_tail_is_doubted(short_pilot, discipline, shape):
    data = one_queue(0.3, service={"dist": "pareto", "shape": shape, "mean": 1}, discipline=discipline)
    solution = simulate(data, samples=2)
    assert solution.status == "imprecise" and "heavy a tail" in solution.message


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (one_queue(1, rate=1), '"q" is unstable: .* load is 1[.]'),
        (tandem({"rate": 9, "capacity": 9}, {"rates": [9] * 30 + [1]}), '"next" slows down as it fills'),
        (one_queue(0.1, service={"dist": "pareto", "shape": 2, "mean": 1}), 'mean queue at "q" is infinite'),
    ],
)
def test_networks_without_a_steady_state_are_refused(data, cause):
    with pytest.raises(psim.UnsupportedError, match=cause):
        simulate(data)


@pytest.mark.usefixtures("short_pilot")
@pytest.mark.parametrize("warmup", ["auto", 100])
def test_instability_that_loads_do_not_show_fails(warmup):
    """Both loads are 0.8, but blocking leaves the pair a throughput of 5/3."""
    data = tandem({"rate": 2.5}, {"rate": 2.5, "capacity": 1}, when_full="block_after_service")
    with pytest.raises(psim.ComputationError, match='station "q" is unstable'):
        simulate(data, warmup=warmup)


def test_a_queue_that_outgrows_the_memory_fails():
    with pytest.raises(psim.ComputationError, match=r'"next" holds .* unstable'):
        simulate(tandem({"rate": 9, "capacity": 9}, {"rate": 0.01}))


def test_losses_upstream_can_make_an_overloaded_queue_stable():
    assert_agrees(simulate(tandem({"rate": 1, "capacity": 1}, {"rate": 0.9})), {"next.utilization": 2 / 3 / 0.9})


@pytest.mark.parametrize("when_full", ["repeat_service", "block_after_service"])
def test_a_deadlock_is_reported_although_the_rest_runs_on(when_full):
    data = {
        "classes": {"a": {"population": 1, "reference": "x"}, "b": {"population": 1, "reference": "y"}, "c": {}},
        "stations": {"x": {"rate": 1, "capacity": 1}, "y": {"rate": 1, "capacity": 1}, "z": {"rate": 1}},
        "arrivals": {"in": {"rate": 0.5, "to": "z", "class": "c"}},
        "routes": [
            {"from": "x", "to": "y", "class": "a", "when_full": when_full},
            {"from": "y", "to": "z", "class": "a"},
            {"from": "z", "to": "x", "class": "a", "when_full": when_full},
            {"from": "y", "to": "x", "class": "b", "when_full": when_full},
            {"from": "x", "to": "z", "class": "b"},
            {"from": "z", "to": "y", "class": "b", "when_full": when_full},
        ],
    }
    with pytest.raises(psim.ComputationError, match='deadlocked: "x", "y" are full'):
        simulate(data)


def test_a_job_that_is_never_let_through_is_doubted():
    """The job at "b" always finds its own station the shorter, and so keeps the other blocked."""
    data = {
        "population": 2,
        "stations": {"a": {"rate": 1}, "b": {"rate": 1, "capacity": 1}},
        "routes": [
            {"from": "a", "to": "b", "when_full": "block_after_service"},
            {"from": "b", "to": ["a", "b"], "choose": "shortest"},
        ],
    }
    solution = simulate(data, samples=2)
    assert solution.status == "imprecise" and 'jobs stood at station "a"' in solution.message


@pytest.mark.usefixtures("short_pilot")
def test_a_clock_that_stalls_fails():
    with pytest.raises(psim.ComputationError, match="all but stopped"):
        simulate(one_queue({"dist": "gamma", "shape": 1e-30, "mean": 1}, rate=1, capacity=3))


def test_a_law_that_flickers_between_phases_is_refused():
    law = {"dist": "phase_type", "initial": [1, 0], "generator": [[-1e6, 1e6], [1e6, -1e6 - 2]]}
    with pytest.raises(psim.UnsupportedError, match="too many to follow"):
        simulate(one_queue(0.5, service=law))


def test_times_that_the_clock_cannot_resolve_fail():
    with pytest.raises(psim.ComputationError, match="time scales"):
        simulate(one_queue(1e-9, rate=1e6))
