"""Comparisons allow 5 standard errors: with 32 normal replicates, a false alarm about once in 50,000."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import psim
from benchmarks.rare_networks import CASES, LOSS, blocking, network, route
from psim.contract import Request
from psim.errors import UnsupportedError
from psim.metrics import MetricKey
from psim.rare.splitting import ensemble
from psim.rare.splitting.method import SPLITTING
from tests.rare.splitting.networks import OTHER_WAYS

LIMIT = 5
QUICK_WAYS = ("whole list full", "infinite feeder", "negative route", "bursty input")
SINGLE = network([(2, 20)], [(1, "a")])


def solve(model, *targets, samples=32, seed=1, **sampler):
    return psim.solve(model, "splitting", samples=samples, seed=seed, metrics=targets, sampler=sampler)


def exact(model, target):
    return psim.solve(model, "exact")[target].estimate


def assert_agrees(solution, target, expected):
    found = solution[target]
    assert abs(found.estimate - expected) < LIMIT * found.std_error
    assert found.std_error < 0.2 * expected


def planned(model, *targets):
    request = Request(model, SPLITTING.read_options({}, tuple(map(MetricKey.parse, targets))), 3)
    return request, SPLITTING.plan(request)


def conclude(request, plan, samples=40):
    ((tally, _),) = SPLITTING.tally([(request, plan)], 0, samples)
    return SPLITTING.conclude(request, plan, tally, 0.95)


def slow_unless(is_quick, *values):
    return pytest.param(*values, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize(
    ("name", "depth"),
    [slow_unless(depth == (0, 2, 1, 0, 1, 0)[k], name, depth) for k, name in enumerate(CASES) for depth in range(3)],
)
def test_it_matches_the_exact_chain(name, depth):
    build, target, sizes = CASES[name]
    model = build(sizes[depth])
    assert_agrees(solve(model, target), target, exact(model, target))


@pytest.mark.parametrize(
    "name",
    [slow_unless(name in QUICK_WAYS, name) for name in OTHER_WAYS],
)
def test_other_ways_to_fill(name):
    model, target = OTHER_WAYS[name]
    assert_agrees(solve(model, target), target, exact(model, target))


@pytest.mark.slow
def test_the_end_of_a_long_line_is_an_isolated_queue():
    """By Burke's theorem, up to the losses before it, which are below 1e-13."""
    line = [route(origin, to) for origin, to in zip("abcdefg", "bcdefgh", strict=True)]
    model = network([(rate, 90) for rate in (2, 1.5, 3, 2, 1.6, 4, 2)] + [(2.5, 22)], [(1, "a")], *line)
    assert_agrees(solve(model, "h.p_full", samples=64), "h.p_full", 0.6 * 0.4**22 / (1 - 0.4**23))


@pytest.mark.parametrize("seeds", [6, pytest.param(200, marks=pytest.mark.slow)])
def test_intervals_cover(seeds):
    """Fails one time in 1,000 at a true coverage of 95%."""
    model = network([(1.6, 12), (4, 10)], [(1, "a")], route("a", "b"))
    expected, runs = (
        exact(model, "b.p_full"),
        [solve(model, "b.p_full", seed=seed)["b.p_full"] for seed in range(seeds)],
    )
    assert sum(run.ci_low <= expected <= run.ci_high for run in runs) >= stats.binom.ppf(0.001, seeds, 0.95)


def test_several_targets_share_a_run_with_the_ordinary_metrics():
    model = network([(3, 14), (2, 16)], [(1, "a")], route("a", "b", 0.8))
    targets = (LOSS, "network.loss_rate", "a.p_full", "a.loss_rate", "b.p_full", "b.loss_rate", "b.mean_jobs")
    solution, expected = solve(model, *targets), psim.solve(model, "exact")
    for target in targets:
        assert_agrees(solution, target, expected[target].estimate)
    assert list(solution.estimates) == list(expected.estimates)
    assert solution[LOSS].estimate == pytest.approx(solution["a.loss_rate"].estimate + solution["b.loss_rate"].estimate)
    assert (
        solution["b.mean_jobs"] == psim.solve(model, "perfect", samples=32, sampler={"controls": False})["b.mean_jobs"]
    )


def test_the_default_target_is_the_loss_probability_and_others_point_to_stop_metrics():
    solution = solve(network([(2, 30)], [(1, "a")]))
    assert_agrees(solution, LOSS, 0.5**31 / (1 - 0.5**31))
    assert "stop.metrics" in solution["a.p_full"].message


def test_targets_are_part_of_the_options_in_any_order():
    def options(*targets):
        return SPLITTING.read_options({}, tuple(map(MetricKey.parse, targets)))

    assert options("a.p_full", LOSS) == options(LOSS, "a.mean_jobs", "a.p_full") != options(LOSS) == options()


def test_a_certain_zero_needs_no_splitting():
    solution = solve(network([(2, 5), (2, 5)], [(1, "a")], blocking("a", "b")), "b.loss_rate")
    assert (solution.status, solution["b.loss_rate"][:4]) == ("ok", (0, 0, 0, 0))


@pytest.mark.parametrize(
    "model", [network([(1, 1)], [(1, "a")]), network([(1, 40), (3, 2)], [(2, "a")], route("a", "b"))]
)
def test_a_target_that_is_not_rare_is_right_too(model):
    assert_agrees(solve(model, LOSS), LOSS, exact(model, LOSS))


def test_a_target_beyond_reach_is_imprecise():
    solution = solve(network([(4, 2000)], [(1, "a")]), LOSS)
    assert (solution.status, solution[LOSS].ci_low) == ("imprecise", 0)
    assert solution[LOSS].ci_high > 0


def test_few_replicates_are_imprecise():
    solution = solve(SINGLE, LOSS, samples=5)
    assert solution.status == "imprecise"
    assert "take more samples" in solution.message


def test_a_window_that_starts_too_early_is_low_and_is_doubted():
    """This is the bias that the comparisons above must be able to see."""
    request, plan = planned(SINGLE, LOSS)
    (guide,) = plan.settings["guides"]
    guide |= {"lead": 0, "window": guide["lead"] // 2}
    solution = conclude(request, plan)
    assert solution.status == "imprecise"
    assert "still rising" in solution.message
    assert exact(SINGLE, LOSS) - solution[LOSS].estimate > LIMIT * solution[LOSS].std_error


def test_the_lead_waits_for_a_slow_way_with_a_small_share():
    """About 3% of this probability needs the second queue to fill first. That takes about 20 / 0.7 units of time."""
    build, target, sizes = CASES["two queues, filled by blocking"]
    (guide,) = planned(build(sizes[0]), target)[1].settings["guides"]
    assert guide["lead"] * guide["stride"] > (1 + 4 + 1.7) * 20 / 0.7


@pytest.mark.slow
def test_a_slow_way_with_a_small_share_is_in_the_estimate():
    build, target, sizes = CASES["two queues, filled by blocking"]
    assert_agrees(solve(build(sizes[0]), target, samples=2000), target, exact(build(sizes[0]), target))


def test_levels_that_miss_the_way_up_are_doubted():
    build, target, sizes = CASES["two queues, filled by blocking"]
    request, plan = planned(build(sizes[2]), target)
    (guide,) = plan.settings["guides"]
    _, _, rows, columns, _ = guide["grid"]
    guide |= {"levels": [np.repeat(np.arange(rows), columns).tolist()], "lead": 100, "window": 100}
    assert conclude(request, plan).status == "imprecise"


def test_numbers_depend_on_neither_batches_nor_pauses_nor_storage(monkeypatch):
    request, plan = planned(network([(3, 8), (2, 9)], [(1, "a")], route("a", "b")), LOSS)
    whole, layout = SPLITTING.draw(request, plan, 0, 5).values, SPLITTING.layout(request, plan)
    stored = dataclasses.replace(plan, settings=json.loads(json.dumps(plan.settings)))
    monkeypatch.setattr(ensemble, "_STEPS_OF_A_CALL", 1)
    assert np.array_equal(
        whole, np.vstack([SPLITTING.draw(request, stored, *ends).values for ends in ((0, 2), (2, 5))])
    )
    assert SPLITTING.plan(request) == plan
    assert ((layout.low <= whole) & (whole <= layout.high)).all()


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (network([{"service": {"dist": "deterministic", "value": 0.5}, "capacity": 5}], [(1, "a")]), "not exponential"),
        (
            network([(2, 5), (2, 5)], [(1, ["a", "b"])], route("a", "b", when_full="block_after_service")),
            "block_after_service, so it takes no regions, no saturated sources and no lists",
        ),
        (network([(2, 5), {"rate": 0.1}], [(1, "a")], route("a", "b")), "starts from exact samples"),
    ],
)
def test_refusals_give_the_reason(model, reason):
    with pytest.raises(UnsupportedError, match=f"splitting does not apply: [^;]*{reason}"):
        solve(model)


def test_a_closed_network_whose_full_station_nobody_can_find_loses_nothing():
    stations = {"a": {"rate": 1}, "b": {"rate": 2, "capacity": 1}}
    data = {"stations": stations, "routes": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}], "population": 1}
    assert psim.solve(psim.Network.from_dict(data), "splitting", samples=4)["network.loss_probability"].ci_high == 0
