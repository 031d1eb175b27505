"""Each search is wrong with probability below 5% by a union bound that is loose by orders of magnitude."""

import itertools

import pytest

import psim
from sweeps.analysis.search.lattice import Lattice
from tests.support.sweeping import assert_same_results, erlang_b, queue_law, stored_replicates


def question(find, between, require, goal="smallest", **network):
    dimension = {"find": find, "between": between, "require": require, "goal": goal}
    return {"network": {"topology": "single_queue", **network}, "dimension": dimension, "save_samples": False}


def only(results):
    (row,) = results.dimension.to_dict("records")
    return row


@pytest.mark.parametrize("method", ["perfect", "exact"])
def test_the_smallest_buffer_of_a_queue(sweep, method):
    study = question("network.capacity", [1, 500], "network.loss_probability <= 1e-2")
    results = sweep(study | {"method": method, "grid": {"network.arrival_rate": [0.5, 0.7, 0.8]}})
    for row in results.dimension.to_dict("records"):
        exact = next(c for c in itertools.count(1) if queue_law(row["network.arrival_rate"], c)[-1] <= 1e-2)
        assert (row["status"], row["value"], row["infeasible_value"]) == ("ok", exact, exact - 1)
        assert row["feasible_ci_high"] <= 1e-2 < row["infeasible_ci_low"]
        assert row["probes"] <= 12
    assert set(results.summary["point_id"]) == {
        *results.dimension["feasible_point_id"],
        *results.dimension["infeasible_point_id"],
    }
    assert results.summary["network.capacity"].dtype == "int64"


@pytest.mark.parametrize("method", ["perfect", "exact"])
def test_the_fewest_servers_of_erlang_b(sweep, method):
    study = question(
        "params.n",
        [1, 300],
        ["network.loss_probability <= 0.01"],
        arrival_rate=20,
        servers="${params.n}",
        capacity="${params.n}",
    )
    row = only(sweep(study | {"method": method}))
    assert (row["status"], row["value"]) == ("ok", next(n for n in itertools.count(1) if erlang_b(20, n) <= 0.01))


@pytest.mark.parametrize(("method", "gap"), [("perfect", 0.02), ("exact", 0.002)])
def test_the_largest_rate_is_bracketed_within_the_tolerance(sweep, method, gap):
    study = question("network.arrival_rate", [0, 3], ["queue.p_full <= 0.05"], "largest", capacity=5)
    row = only(sweep(study | {"method": method}, "dimension.between=[0.1,3]"))
    assert row["status"] == "ok"
    assert queue_law(row["value"], 5)[-1] <= 0.05 < queue_law(row["infeasible_value"], 5)[-1]
    assert row["infeasible_value"] - row["value"] <= gap * row["value"]


def test_a_rate_between_whole_numbers_is_not_rounded(sweep):
    study = question("network.service_rate", [1, 9], ["queue.response_time <= 0.8"], arrival_rate=2, capacity="inf")
    row = only(sweep(study | {"method": "exact"}))
    assert (row["status"], row["value"]) == ("ok", 3.25)  # 1 / (3.25 - 2); the rates up to 2 are unstable


def test_a_search_is_the_same_for_any_batches_and_resumes(sweep):
    study = question("network.capacity", [1, 100], ["queue.p_full <= 0.02"])
    first = sweep(study)
    assert_same_results(first, sweep(study, "cluster.batch_size=100", folder="other"))
    assert stored_replicates(first.folder) == only(first)["total_samples"]
    assert sweep(study).manifest["runs"][-1]["tasks"] == 0


def test_opposed_requirements_leave_a_narrow_window_or_none(sweep):
    def answer(most_jobs):
        require = ["network.loss_probability <= 0.02", f"queue.mean_jobs <= {most_jobs}"]
        return only(sweep(question("network.capacity", [1, 500], require) | {"method": "exact"}))

    assert (answer(3.2)["status"], answer(3.2)["value"]) == ("ok", 11)  # 3.11 jobs at 11, and 3.24 at 12
    assert answer(3.0)["status"] == "infeasible"


def test_infeasible_shows_the_end_of_the_range(sweep):
    row = only(sweep(question("network.capacity", [1, 50], ["queue.p_full <= 0.1"], arrival_rate=1.25)))
    assert (row["status"], row["infeasible_value"]) == ("infeasible", 50) and row["infeasible_ci_low"] > 0.1
    assert row["value"] != row["value"]


def test_a_limit_that_sampling_cannot_settle_is_undecided(sweep):
    study = question("network.capacity", [1, 50], ["queue.p_full <= 0.1"], arrival_rate=1)  # exactly 0.1 at 9
    row = only(sweep(study, "stop.max_samples=20000", "method=perfect"))
    assert (row["status"], row["infeasible_value"], row["value"]) == ("undecided", 8, 10)
    assert row["message"].count("Use method: exact") == 1
    assert only(sweep(study, "method=exact"))["value"] == only(sweep(study))["value"] == 9


def test_a_metric_that_is_not_monotone_is_reported(sweep):
    stations = {name: {"rate": 1, "capacity": 5} for name in "ab"}
    arrivals = {"x": {"rate": "${params.share}", "to": "a"}, "y": {"rate": "${sub:1,${params.share}}", "to": "b"}}
    study = question("params.share", [0.01, 0.99], ["network.loss_probability <= 0.001"])
    row = only(sweep(study | {"method": "exact", "network": {"stations": stations, "arrivals": arrivals}}))
    assert row["status"] == "undecided" and "not monotone" in row["message"]


def test_a_failing_probe_fails_the_search(sweep):
    study = question("network.capacity", [1, 500], ["queue.p_full <= 0.004"], arrival_rate=1)
    results = sweep(study, "sampler.max_horizon=5000", "method=perfect")
    assert only(results)["status"] == "failed" and "max_horizon" in only(results)["message"]
    assert set(results.summary["status"]) == {"failed"}


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("dimension.find=params.x", 'params has no key "x"'),
        ("dimension.between=[5,1]", "the least below the most"),
        ("dimension.between=[0,9]", "network.capacity: must be at least 1"),
        ("dimension.require=['queue.p_full = 1']", "expected a limit"),
        ("network.capacity=1,2", "also a grid axis"),
    ],
)
def test_bad_questions(sweep, override, message):
    with pytest.raises(psim.InputError, match=message):
        sweep(question("network.capacity", [1, 9], ["queue.p_full <= 0.1"]), override)


def test_a_lattice_has_its_ends_and_round_values_between():
    lattice = Lattice(0.0987, 0.1325, 2, downward=False)
    assert [lattice[place] for place in range(lattice.size)] == [0.0987, 0.099, 0.1, 0.11, 0.12, 0.13, 0.1325]


@pytest.mark.parametrize("method", ["perfect", "exact"])
def test_the_cheapest_feasible_point_of_a_grid(sweep, method):
    grid = {"network.capacity": "range(1, 9)", "network.service_rate": [1, 1.5, 2], "network.arrival_rate": [0.5, 1]}
    cheapest = {"cost": {"network.capacity": 1, "network.service_rate": 4.2}, "require": ["queue.p_full <= 0.04"]}
    study = {"network": "single_queue", "grid": grid, "cheapest": cheapest, "method": method, "stop": {"samples": 8000}}
    table = sweep(study | {"save_samples": False}).cheapest
    for load in (0.5, 1):
        pairs = itertools.product(range(1, 9), (1, 1.5, 2))
        best = min((c + 4.2 * rate, c, rate) for c, rate in pairs if queue_law(load / rate, c)[-1] <= 0.04)
        (row,) = table[table["cheapest"] & (table["network.arrival_rate"] == load)].to_dict("records")
        assert (row["cost"], row["network.capacity"], row["network.service_rate"]) == pytest.approx(best)
