"""A network is called unstable only if it is. Sampled values must lie in intervals that miss once in a million."""

import math

import pytest

import psim
from psim.errors import UnstableError
from psim.markov.chain import coverage
from psim.model.stability import proven_overload, sure_instability
from psim.simulate.steady_state import is_surely_stable, no_steady_state, unbounded_stations
from tests.exact.networks import build
from tests.support.statistics import FALSE_ALARM, misses

REPEAT = {"when_full": "repeat_service"}


def retrial(calls, retries=0.01, lines=("line",)):
    stations = {name: {"rate": 1, "capacity": 1} for name in lines} | {"orbit": {"rate": retries, "servers": math.inf}}
    return build(stations, [("orbit", lines, REPEAT)], {"calls": {"rate": calls, "to": [*lines, "orbit"]}})


@pytest.mark.parametrize(("calls", "retries"), [(0.9, 0.01), (0.5, 1e-4), (0.99, 0.1)])
def test_a_stable_retrial_queue_has_its_known_orbit(calls, retries):
    """The first has 818.1 jobs in its orbit."""
    solution = psim.solve(retrial(calls, retries))
    assert (solution.method, solution.status) == ("exact", "ok")
    assert solution["orbit.mean_jobs"].estimate == pytest.approx(calls**2 * (1 + 1 / retries) / (1 - calls), rel=1e-9)


@pytest.mark.parametrize(("calls", "lines"), [(1, ["a"]), (1.001, ["a"]), (50, ["a"]), (2.1, ["a", "b"])])
def test_a_retrial_queue_with_more_calls_than_its_lines_take_is_unstable(calls, lines):
    with pytest.raises(UnstableError, match=f'load of {calls / len(lines):g} on "a"'):
        psim.solve(retrial(calls, lines=lines))


def test_a_queue_that_speeds_up_far_beyond_its_first_cut_is_stable():
    """Blocking wastes nearly all the work of the first few hundred of its 5,000 servers."""
    data = retrial(0.9).to_dict()
    data["stations"]["orbit"]["servers"] = 5000
    assert psim.solve(psim.Network.from_dict(data))["orbit.mean_jobs"].estimate == pytest.approx(818.1, rel=1e-9)


def test_a_queue_that_is_emptied_in_rare_bursts_is_not_called_unstable(monkeypatch):
    """The server rests for 1e8 at a time, and then has room for 1e10 jobs. No chain that fits can show that."""
    monkeypatch.setattr(coverage, "MEMORY", 10**7)
    service = {"dist": "map", "d0": [[-1e-8, 1e-8], [1, -1 - 1e10]], "d1": [[0, 0], [0, 1e10]]}
    with pytest.raises(psim.ComputationError, match="unstable or very long") as caught:
        psim.solve(build({"a": {"service": service}}, arrivals={"a": 1}), "exact")
    assert not isinstance(caught.value, UnstableError)


def test_blocking_that_the_loads_do_not_show_makes_a_queue_unstable():
    """Both loads are 0.8, but the pair passes on at most 5/3."""
    stations = {"a": {"rate": 2.5}, "b": {"rate": 2.5, "capacity": 1}}
    with pytest.raises(UnstableError, match='"a" is unstable'):
        psim.solve(build(stations, [("a", "b", {"when_full": "block_after_service"})], {"a": 2}), "exact")


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_negative_customers_that_only_an_overflow_sends_can_keep_a_queue_stable(method):
    """By mean rates nothing overflows from the first station. In fact 4/9 of its jobs do, and then strike."""
    stations = {"first": {"rate": 10, "capacity": 1}, "second": {"rate": 1e3, "capacity": 3}, "q": {"rate": 1}}
    arrivals = {"x": {"rate": 8, "to": ["first", "second"]}, "q": 1.2}
    network = build(stations, [("second", "q", {"negative": True})], arrivals)
    solution = psim.solve(network, method, confidence=1 - FALSE_ALARM)
    assert not misses(solution, {"first.p_full": 4 / 9})
    assert solution["q.mean_jobs"].estimate < 1


def test_fixed_times_keep_up_with_a_load_of_one():
    fixed = {"dist": "deterministic", "value": 0.5}
    network = build({"q": {"service": fixed}}, arrivals={"x": {"interarrival": fixed, "to": "q"}})
    assert psim.solve(network, samples=4)["q.mean_jobs"].estimate == pytest.approx(1)


@pytest.mark.parametrize(
    ("stations", "routes", "arrivals", "limit"),
    [
        ({"a": {"rate": 1, "servers": 3}}, [("a", "a", {"p": 0.5})], {}, 1.5),
        ({"a": {"rate": 1}}, [], {"z": {"rate": 0.5, "to": "a", "negative": True}}, 1.5),
        ({"a": {"rate": 9}, "b": {"rate": 1, "capacity": 2}}, [("a", "b", REPEAT)], {}, 1),
        ({"a": {"rate": 9}, "b": {"rate": 1, "capacity": 2}}, [("a", "b")], {}, 9),
        (
            {"a": {"rate": 9}, "b": {"rate": 1}, "c": {"rate": 2}},
            [("a", ["b", "c"], {"choose": "shortest"})],
            {},
            3,
        ),
    ],
)
def test_the_proof_starts_at_the_rate_that_the_bottleneck_takes(stations, routes, arrivals, limit):
    assert proven_overload(build(stations, routes, arrivals | {"a": limit * 0.999})) is None
    assert "unstable" in proven_overload(build(stations, routes, arrivals | {"a": limit}))


INF = math.inf
BREAKS = {"up": {"dist": "exponential", "mean": 9}, "down": {"dist": "exponential", "mean": 1}}
PATIENCE = {"dist": "exponential", "mean": 3}
PARETO = {"dist": "pareto", "shape": 1.8, "mean": 1}
DELAY, JOIN = {"rate": 1, "servers": INF}, {"rate": 1, "join": True}
FORK = [("a", ["b", "c"], {"choose": "all"}), ("b", "j"), ("c", "j")]


def pool(stations, capacity, when_full="wait"):
    return {"regions": {"pool": {"stations": list(stations), "capacity": capacity, "when_full": when_full}}}


@pytest.mark.parametrize(
    ("stations", "routes", "rest", "limit"),
    [
        ({"a": {"rate": 1, "servers": 2, "breakdowns": BREAKS}}, [], {}, 1.8),
        ({"a": {"rate": INF}, "b": {"rate": 2}}, [("a", "b")], {}, 2),
        ({"a": {"rate": 1, "discipline": "ps", "patience": PATIENCE}}, [], {}, 1),
        ({"a": DELAY, "b": {"rate": 3}, "c": {"rate": 2}, "j": JOIN | {"rate": 9}}, FORK, {}, 2),
        ({"a": DELAY, "b": DELAY, "c": DELAY, "j": JOIN}, FORK, {}, 1),
        ({"a": DELAY, "b": DELAY}, [("a", "b")], pool("ab", 5), 2.5),
        ({"a": DELAY, "b": {"rate": 2}}, [("a", "b")], pool("ab", 50), 2),
        ({"a": DELAY, "b": DELAY, "c": DELAY, "j": JOIN | DELAY}, FORK, pool("abcj", 6), 2),
    ],
)
def test_the_proof_knows_breakdowns_forks_and_regions(stations, routes, rest, limit):
    assert sure_instability(build(stations, routes, {"a": limit * 0.999}, **rest)) is None
    assert "unstable" in sure_instability(build(stations, routes, {"a": limit}, **rest))


@pytest.mark.parametrize(
    ("stations", "routes", "rest"),
    [
        ({"a": {"rate": 1, "patience": PATIENCE}}, [], {}),
        ({"a": {"rate": 1}}, [], pool("a", 5, "reject")),
        ({"a": DELAY, "b": {"rate": 3}}, [("a", "b")], pool("a", 2, "reject")),
        ({"a": DELAY, "b": {"rate": 0.5, "patience": PATIENCE}, "c": DELAY, "j": JOIN}, FORK, {}),
        ({"a": DELAY, "b": {"rate": 0.5, "capacity": 2}, "c": DELAY, "j": JOIN}, FORK, {}),
    ],
)
def test_what_sheds_jobs_is_stable_at_any_load(stations, routes, rest):
    network = build(stations, routes, {"a": 100}, **rest)
    assert proven_overload(network) is None and no_steady_state(network) is None


@pytest.mark.parametrize(("rate", "is_unstable"), [(0.999, False), (1, True)])
def test_the_classes_that_stay_can_overload_a_station(rate, is_unstable):
    arrivals = {name: {"rate": each, "to": "a", "class": name} for name, each in (("x", rate), ("y", 50))}
    network = build({"a": {"rate": 1, "patience": {"y": PATIENCE}}}, [], arrivals, classes={"x": {}, "y": {}})
    assert bool(sure_instability(network)) == is_unstable


@pytest.mark.parametrize(("rate", "is_unstable"), [(0.901, False), (0.9, True)])
def test_a_saturated_machine_can_overload_the_next(rate, is_unstable):
    stations = {"a": {"rate": 1, "capacity": 1, "breakdowns": BREAKS}, "b": {"rate": rate}}
    assert bool(sure_instability(build(stations, [("a", "b")], {"a": INF}))) == is_unstable
    assert not no_steady_state(build(stations, [("a", "b")], {"a": INF}, **pool("ab", 5)))


@pytest.mark.parametrize(
    ("keys", "is_infinite"),
    [
        *(({"service": PARETO, "discipline": each}, True) for each in ("lcfs", "random", "priority", "priority_pr")),
        ({"service": PARETO, "discipline": "ps"}, False),
        ({"service": PARETO, "patience": PATIENCE}, False),
        ({"rate": 1, "discipline": "ps", "breakdowns": BREAKS | {"down": PARETO}}, True),
        ({"rate": 1, "servers": 2, "breakdowns": BREAKS | {"down": PARETO}}, False),
        ({"rate": 1, "breakdowns": BREAKS | {"up": PARETO}}, False),
    ],
)
def test_a_time_without_a_variance_that_stops_the_line_makes_its_mean_infinite(keys, is_infinite):
    assert ("is infinite" in (no_steady_state(build({"a": keys}, [], {"a": 0.1})) or "")) == is_infinite


def test_jobs_that_take_the_shorter_queue_get_round_a_long_service():
    stream = {"rate": 0.1, "to": ["a", "b"], "choose": "shortest"}
    assert no_steady_state(build({"a": {"service": PARETO}, "b": {"service": PARETO}}, [], {"x": stream})) is None


def test_loads_prove_a_fork_stable_but_not_a_region_with_a_line():
    stations = {"a": DELAY, "b": {"rate": 1}, "c": {"rate": 1, "patience": PATIENCE}, "j": JOIN}
    free, pooled = build(stations, FORK, {"a": 0.9}), build(stations, FORK, {"a": 0.9}, **pool("bc", 2))
    assert is_surely_stable(free) and unbounded_stations(free) == {"a", "b", "j"}
    assert not is_surely_stable(pooled) and unbounded_stations(pooled) == set(stations)
