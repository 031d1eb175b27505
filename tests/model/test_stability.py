"""A network is called unstable only if it is. Sampled values must lie in intervals that miss once in a million."""

import math

import pytest

import psim
from psim.errors import UnstableError
from psim.markov.chain import coverage
from psim.model.stability import proven_overload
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
