"""Networks on which a rare cause once gave a wrong number. A check of an interval has a false-alarm rate of 1e-4."""

import pytest

import psim
from psim import methods
from psim.metrics import MetricKey
from psim.perfect.method import PERFECT
from tests.causes.networks import modulated, one_queue, pollaczek_khinchine, rare_class
from tests.support.statistics import misses

LOSS = "network.loss_probability"
BURSTS = modulated(0.5, 3, 1e-6, 1e-3)
SLOW_BURST = one_queue(BURSTS, rate=1, capacity=8)


def solve(data, method="auto", **options):
    return psim.solve(psim.Network.from_dict(data), method, confidence=1 - 1e-4, **options)


def two_regimes(fast, capacity):
    return one_queue(1, rates=[3] * fast + [0.3], capacity=capacity)


@pytest.mark.slow
def test_windows_are_lengthened_to_meet_a_slow_burst():
    solution = solve(SLOW_BURST, seed=14)
    assert (solution.method, solution.status) == ("perfect", "ok")
    assert not misses(solution, {LOSS: 0.00591081})
    assert solution[LOSS].ci_low > 0.003  # without the burst the loss is 0.002


def test_short_windows_name_the_burst_that_they_miss():
    solution = solve(SLOW_BURST, seed=14, sampler={"window": 2000})
    assert solution.status == "imprecise" and not misses(solution, {LOSS: 0.00591081})
    assert 'a burst of arrival "x"' in solution.message and "sampler.window" in solution.message


def test_longer_windows_are_other_work_and_the_rest_is_not():
    options = PERFECT.read_options({}, ())
    common = one_queue(modulated(0.5, 3, 1e-2, 1e-1), rate=1, capacity=8)
    versions = [PERFECT.version_for(psim.Network.from_dict(data), options) for data in (common, SLOW_BURST)]
    assert versions[0] == PERFECT.version != versions[1]


def test_splitting_forces_a_burst_that_other_phases_would_hide():
    data = one_queue(modulated(0.2, 3, 1e-8, 0.05), rate=1, capacity=20)
    data["arrivals"]["steady"] = {"interarrival": {"dist": "erlang", "phases": 6, "mean": 5}, "to": "q"}
    solution = solve(data, "splitting", seed=2, samples=40)
    assert solution.status == "ok" and not misses(solution, {LOSS: 7.33429e-7})
    assert solution[LOSS].ci_high < 2 * solution[LOSS].ci_low


def test_a_search_finds_the_buffer_that_a_slow_burst_needs(sweep):
    dimension = {"find": "network.stations.q.capacity", "between": [1, 400], "require": [f"{LOSS} <= 3e-4"]}
    study = {"network": one_queue(modulated(0.5, 3, 1e-6, 0.01), rate=1, capacity=12), "dimension": dimension}
    (row,) = sweep(study).dimension.itertuples()
    assert (row.value, row.status, row.method) == (61, "ok", "exact")
    (row,) = sweep(study, "method=perfect", "sampler.window=2000", "stop.max_samples=512").dimension.itertuples()
    assert row.status == "undecided" and "a burst" in row.message


def test_a_paired_difference_allows_for_the_burst_too(sweep):
    grid = {"network.stations.q.capacity": [8, 30]}
    results = sweep({"network": SLOW_BURST, "grid": grid, "seed": 14, "sampler": {"window": 2000}})
    found = results.difference("q.mean_jobs", *({"network.stations.q.capacity": each} for each in (30, 8)))
    exact = [solve(one_queue(BURSTS, rate=1, capacity=each), "exact")["q.mean_jobs"].estimate for each in (30, 8)]
    assert found.ci_low < exact[0] - exact[1] < found.ci_high and "a burst" in found.message


@pytest.mark.slow
def test_runs_are_lengthened_to_meet_a_rare_class():
    solution = solve(rare_class(0.5, 1e-6, 1000), seed=3)
    assert (solution.method, solution.status) == ("simulate", "ok")
    assert not misses(solution, {"cpu.mean_jobs": pollaczek_khinchine(0.5, 1e-6, 1000)})
    assert solution["cpu.mean_jobs"].estimate > 1.1  # without the class it is 1


@pytest.mark.parametrize(
    ("method", "data", "jobs"), [("simulate", two_regimes(15, 25), 0.767562), ("perfect", two_regimes(14, 20), 0.5052)]
)
def test_a_second_regime_out_of_reach_is_named_and_allowed_for(method, data, jobs):
    solution = solve(data, method, samples=100)
    assert solution.status == "imprecise" and 'the regime in which station "q" holds over' in solution.message
    assert not misses(solution, {"q.mean_jobs": jobs})
    chosen = solve(data)
    assert chosen.status == "ok" and not misses(chosen, {"q.mean_jobs": jobs}, rounding=1e-4)


@pytest.mark.parametrize(("slower", "status"), [(0.2, "imprecise"), (0.8, "ok")])
def test_the_simulator_finds_a_regime_of_agents_who_take_each_others_calls(slower, status):
    agents = {"servers": 100, "capacity": 100}
    data = {
        "classes": {"a": {}, "b": {}},
        "stations": {"A": {"rate": {"a": 1, "b": slower}} | agents, "B": {"rate": {"a": slower, "b": 1}} | agents},
        "arrivals": {
            "a": {"rate": 70, "to": ["A", "B"], "class": "a"},
            "b": {"rate": 70, "to": ["B", "A"], "class": "b"},
        },
    }
    solution = solve(data, "simulate")
    assert solution.status == status and ("a second regime" in solution.message) == (status != "ok")


def test_a_rare_wait_is_allowed_for_in_a_response_time():
    blocking = {"when_full": "block_after_service"}
    data = {
        "stations": {
            "a": {"rate": 5.01, "servers": "inf", "capacity": 4},
            "b": {"rate": 0.211, "servers": 3, "capacity": 4},
            "c": {"rate": 0.2, "servers": "inf", "capacity": 1},
            "d": {"rate": 18.9, "capacity": 3},
        },
        "routes": [
            {"from": "a", "p": 0.1, "to": "c"} | blocking,
            {"from": "a", "p": 0.2, "to": "a"},
            {"from": "b", "p": 0.5, "to": "c"} | blocking,
            {"from": "c", "p": 0.1, "to": "d", "negative": True},
            {"from": "c", "p": 0.2, "to": ["d", "b"], "choose": "shortest"} | blocking,
            {"from": "d", "p": 0.3, "to": "b", "negative": True},
        ],
        "arrivals": {
            "x0": {"rate": 0.068, "to": ["d", "a"]},
            "x1": {"interarrival": {"dist": "erlang", "phases": 3, "mean": 1.0}, "to": ["b", "c"]},
        },
    }
    solution = solve(data, "perfect", seed=6, sampler={"algorithm": "all_states"})
    assert solution.status == "ok" and not misses(solution, {"d.response_time": 0.0531511})
    assert solution["d.response_time"].ci_high < 0.056


def test_importance_does_not_call_a_probability_tiny_because_its_pilot_missed_the_cause():
    law = {"dist": "hyperexponential", "rates": [1, 0.01], "probabilities": [1 - 1e-6, 1e-6]}
    with pytest.raises(psim.ComputationError, match="missed the likeliest way to overflow, which may be a slow phase"):
        solve(one_queue(0.3, service=law), "importance", overflow={"level": 25})


def two_closed_classes(fast):
    return {
        "classes": {name: {"population": 3, "reference": "u"} for name in "ab"},
        "stations": {"u": {"rate": 1, "servers": "inf"}, "q": {"rate": {"a": 1, "b": fast}, "discipline": "ps"}},
        "routes": [{"from": "u", "to": "q"}, {"from": "q", "to": "u"}],
    }


PAIRS = {"dist": "hyperexponential", "rates": [0.25, 1e4], "probabilities": [0.5, 0.5]}


@pytest.mark.parametrize(
    ("data", "window"),
    [
        (two_closed_classes(1e6), "auto"),
        (one_queue(1, rates=[0.1, 1e6]), "auto"),
        (one_queue(PAIRS, rate=1, capacity=2), 0),
        (one_queue(modulated(0.5, 2000, 0.02, 250), rate=1, capacity=2), 0),
        (one_queue(0.3, service=PAIRS, capacity=2), 0),
    ],
)
def test_a_brief_state_that_carries_many_jobs_is_allowed_for(data, window):
    exact = {key: found.estimate for key, found in solve(data, "exact").estimates.items()}
    assert not misses(solve(data, "perfect", sampler={"window": window}), exact)


def test_a_fast_station_leaves_a_closed_throughput_as_precise_as_it_was():
    stations = {"u": {"rate": 0.1, "servers": "inf"}, "cache": {"rate": 1e5}, "db": {"rate": 5}}
    routes = [{"from": "u", "to": "cache"}, {"from": "cache", "to": "u", "p": 0.9}]
    routes += [{"from": "cache", "to": "db", "p": 0.1}, {"from": "db", "to": "u"}]
    found = solve({"stations": stations, "routes": routes, "population": 50})["network.throughput"]
    assert found.ci_high - found.ci_low < 0.005


@pytest.mark.parametrize("bursts", [(1, 1, 1, 4), (3, 3, 3, 3)])
def test_splitting_is_right_or_in_doubt_with_more_bursts_than_it_can_follow(bursts):
    data = one_queue(1, rate=1, capacity=12)
    data["arrivals"] = {
        f"x{k}": {"interarrival": modulated(0.003, burst, 1e-9, 0.5), "to": "q"} for k, burst in enumerate(bursts)
    }
    solution, exact = solve(data, "splitting", samples=40), solve(data, "exact")[LOSS].estimate
    assert not misses(solution, {LOSS: exact})
    assert solution.status == "imprecise" or solution[LOSS].estimate == pytest.approx(exact, rel=0.2)


def test_auto_does_not_trade_a_sampler_for_a_large_chain():
    def chosen(capacity):
        data = {"topology": "line", "length": 4, "capacity": capacity, "service_rate": 1, "when_full": "reject"}
        data = psim.Network.from_dict(data).to_dict()
        data["arrivals"] = {"x": {"interarrival": modulated(0.5, 2, 1e-5, 1e-2), "to": "q1"}}
        return methods.choose("auto", psim.Network.from_dict(data), {}, (MetricKey.parse(LOSS),))[0].name

    assert (chosen(10), chosen(30)) == ("exact", "perfect")


def test_jobs_that_leave_from_a_fast_station_of_two_classes_are_allowed_for():
    data = {
        "classes": {"a": {}, "b": {}},
        "stations": {"q": {"rate": 1}, "fast": {"rate": 1e7, "discipline": "ps"}},
        "arrivals": {name: {"rate": 0.25, "to": "q", "class": name} for name in "ab"},
        "routes": [{"from": "q", "to": "fast", "p": 0.5}],
    }
    assert not misses(solve(data, "perfect"), {"network.throughput": 0.5, "network.a.throughput": 0.25})
