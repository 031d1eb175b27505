"""Searches against a full scan, where values are unstable, undefined, or cannot be solved."""

from collections import Counter
from dataclasses import replace

import pytest

from psim.contract import Sampler
from psim.errors import ComputationError, UnstableError
from psim.exact.method import Exact
from psim.model.network import Network
from psim.model.traffic import station_loads
from sweeps.analysis.stability import at_the_edge
from sweeps.store.journal import Journal
from tests.analysis.search.searching import TOLERANCE, Problem, X, asking, search, side_by_side

AGENTS = side_by_side(agents=(10, {"rate": 1, "servers": X}))
SHARED = side_by_side(a=(20.5, {"rate": 1, "servers": X}), b=(78.5, {"rate": 1, "servers": f"${{sub:101,{X}}}"}))


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def blocking_line(rate):
    return {
        "stations": {"m1": {"rate": 1}, "m2": {"rate": 1, "capacity": X}},
        "arrivals": {"jobs": {"rate": rate, "to": "m1"}},
        "routes": [{"from": "m1", "to": "m2", "when_full": "block_after_service"}],
    }


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as opened:
        yield opened


def fail_where(monkeypatch, test, error):
    """Make the exact method fail on the networks that pass the test."""
    solve = Exact.solve

    def failing(self, network, options):
        if test(network):
            raise error
        return solve(self, network, options)

    monkeypatch.setattr(Exact, "solve", failing)


@pytest.mark.parametrize("seed", seeds(8, 160))
def test_an_exact_search_finds_what_a_scan_finds(journal, seed):
    problem = Problem(seed)
    for _ in range(25):
        study, feasible = problem.question()
        row = search(study, journal)
        if feasible:
            assert (row["status"], row["value"]) == ("ok", feasible[0]), study
        elif row["status"] != "infeasible":  # a rate between two of the scan may yet do
            assert not problem.is_whole and row["status"] == "undecided" and "were not tried" in row["message"], study


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_values_that_cannot_be_solved_never_make_a_wrong_answer(journal, monkeypatch, seed):
    problem = Problem(seed)
    fail_where(monkeypatch, lambda network: max(station_loads(network).values()) > 0.96, ComputationError("too long"))
    for _ in range(12):
        study, feasible = problem.question()
        row = search(study, journal)
        assert_not_wrong(row, feasible, problem)
        assert row["status"] in ("ok", "infeasible") or "too long" in row["message"] or not problem.is_whole


def assert_not_wrong(row, feasible, problem):
    assert row["status"] != "infeasible" or not feasible
    assert row["value"] is None or row["value"] in feasible
    if row["status"] == "ok":
        assert abs(row["value"] - feasible[0]) <= (0 if problem.is_whole else TOLERANCE * row["value"])


@pytest.mark.parametrize("first", [0, *(pytest.param(first, marks=pytest.mark.slow) for first in range(4, 40, 4))])
def test_a_sampled_search_is_never_wrong(journal, first):
    """Each search errs with probability below 1e-4, so this test with less than 2e-3."""
    statuses = Counter()
    for problem in map(Problem, range(first, first + 4)):
        for _ in range(4):
            study, feasible = problem.question("perfect")
            settings = {"confidence": 0.9999, "stop": {"max_samples": 2048}, "sampler": {"window": 0}}
            row = search(study | settings, journal)
            assert_not_wrong(row, feasible, problem)
            statuses[row["status"]] += 1
    assert statuses["ok"] and not statuses["failed"]


def test_the_most_servers_that_stay_busy(journal):
    row = search(asking(AGENTS, [1, 50], ["agents.utilization >= 0.8"], "largest"), journal)
    assert (row["status"], row["value"]) == ("ok", 12)


@pytest.mark.parametrize(("rate", "limit"), [(0.81, 16), (0.8, 15)])
def test_blocking_makes_the_first_values_unstable(journal, monkeypatch, rate, limit):
    """At 0.8 a capacity of 3 is critical: the chain would give up only at its largest size, and it is not needed."""
    fail_where(monkeypatch, lambda network: network.stations[1].capacity == 3, pytest.fail.Exception("3 was tried"))
    row = search(asking(blocking_line(rate), [1, 30], [f"network.response_time <= {limit}"], method="auto"), journal)
    assert (row["status"], row["value"], row["infeasible_value"]) == ("ok", 6, 5)


def test_instability_that_a_solver_finds_is_proof(journal):
    row = search(asking(blocking_line(0.81), [1, 30], ["m2.utilization <= 0.9"]), journal)
    assert (row["status"], row["value"], row["infeasible_requirement"]) == ("ok", 4, "stability")
    assert search(asking(blocking_line(0.95), [1, 4], ["m2.utilization <= 1"]), journal)["status"] == "infeasible"


def test_instability_that_a_sampler_suspects_is_not(journal, monkeypatch):
    tally = Sampler.tally

    def suspicious(self, members, *span, **keys):
        if members[0][0].network.stations[0].servers == 11:
            raise UnstableError("unstable, or too nearly so")
        return tally(self, members, *span, **keys)

    monkeypatch.setattr(Sampler, "tally", suspicious)
    row = search(asking(AGENTS, [1, 50], ["agents.utilization <= 0.99"], method="perfect"), journal)
    assert (row["status"], row["value"], row["infeasible_value"]) == ("undecided", 12, 10)
    assert "params.x=11: unstable, or too nearly so" in row["message"]
    row = search(asking(AGENTS, [1, 50], ["agents.utilization <= 0.52"], method="perfect"), journal)
    assert (row["status"], row["value"]) == ("ok", 20)


@pytest.mark.parametrize(("goal", "value"), [("smallest", 21), ("largest", 22)])
def test_a_narrow_stable_stretch_between_unstable_ends(journal, goal, value):
    row = search(asking(SHARED, [1, 100], ["a.utilization <= 1"], goal), journal)
    assert (row["status"], row["value"]) == ("ok", value)


def test_unstable_values_alone_do_not_rule_out_those_between(journal, monkeypatch):
    fail_where(monkeypatch, lambda network: network.stations[0].servers != 777, UnstableError("it piles up"))
    row = search(asking(AGENTS, [11, 1000], ["agents.utilization <= 1"]), journal)
    assert row["status"] == "undecided" and "all 50 values tried" in row["message"]


def test_a_search_whose_values_all_fail_has_failed(journal, monkeypatch):
    fail_where(monkeypatch, lambda network: True, ComputationError("out of memory"))
    row = search(asking(AGENTS, [1, 20], ["agents.utilization <= 1"]), journal)
    assert row["status"] == "failed" and "out of memory" in row["message"]


@pytest.mark.parametrize(
    ("between", "require", "gap"),
    [
        ([2, 50], ["q.utilization >= 0.999"], "10.0 and 10.1"),
        ([11, 50], ["q.utilization <= 0.4995", "q.utilization >= 0.499"], "20.0 and 20.1"),
    ],
)
def test_feasible_rates_between_two_of_the_lattice_are_not_denied(journal, between, require, gap):
    row = search(asking(side_by_side(q=(10, {"rate": X})), between, require), journal)
    assert row["status"] == "undecided" and gap in row["message"]


@pytest.mark.parametrize("method", ["exact", "perfect"])
@pytest.mark.parametrize("goal", ["smallest", "largest"])
@pytest.mark.parametrize("require", ["q.throughput >= 1.5", "next.mean_jobs >= 2", "other.response_time <= 0.5"])
def test_what_the_edge_of_stability_misses_is_infeasible(journal, method, goal, require):
    """As the arrival rate nears 1, these tend to 1, 1 and 1."""
    network = side_by_side(q=(X, {"rate": 1}), other=(1, {"rate": 2})) | {"routes": [{"from": "q", "to": "next"}]}
    network["stations"]["next"] = {"rate": 2}
    row = search(asking(network, [0.1, 5], [require], goal, method), journal)
    assert (row["status"], row["message"]) == ("infeasible", f"At the edge of stability, {require.split()[0]} is 1.")


@pytest.mark.parametrize(
    "require", ["q.throughput >= 0.995", "next.mean_jobs >= 0.995", "q.p_empty <= 1e-3", "network.mean_jobs >= 1e6"]
)
def test_what_only_the_edge_of_stability_meets_is_not_denied(journal, require):
    network = side_by_side(q=(X, {"rate": 1})) | {"routes": [{"from": "q", "to": "next"}]}
    network["stations"]["next"] = {"rate": 2}
    row = search(asking(network, [0.1, 5], [require], tolerance=TOLERANCE), journal)
    assert row["status"] == "undecided" and "between 0.99 and 1.0" in row["message"]


def test_the_edge_of_stability_is_known_only_where_stations_are_independent():
    def line(rate, **more):
        network = side_by_side(q=(rate, {"rate": 1})) | {"routes": [{"from": "q", "to": "next"}]}
        network["stations"]["next"] = {"rate": 4} | more
        return Network.from_dict(network)

    known = {str(key): value for key, value in at_the_edge(line, 0.5, 3).items()}
    assert [known["next.mean_jobs"], known["network.throughput"]] == pytest.approx([1 / 3, 1], rel=1e-10)
    assert not {"q.mean_jobs", "q.response_time", "network.mean_jobs"} & set(known)
    assert not at_the_edge(lambda rate: line(rate, capacity=2), 0.5, 3)


def test_an_answer_below_the_least_rate_of_the_lattice_is_not_rounded_up(journal):
    network = side_by_side(q=(1, {"rate": 2})) | {"routes": [{"from": "q", "to": "next", "p": X}]}
    network["stations"]["next"] = {"rate": 2}
    row = search(asking(network, [0, 1], ["next.throughput >= 1e-9"]), journal)
    assert row["status"] == "undecided" and "between 0.0 and 1.01e-06" in row["message"]


def test_a_delay_that_is_infinite_at_both_ends_is_not_taken_for_monotone(journal):
    network = side_by_side(a=(1, {"rate": X}), b=(1, {"rate": f"${{sub:10,{X}}}"}))
    row = search(asking(network, [0.5, 9.5], ["network.response_time <= 0.25001"]), journal)  # 0.25 at 5
    assert row["status"] == "undecided" and "not monotone" in row["message"]


@pytest.fixture
def doubting(monkeypatch):
    conclude = Sampler.conclude
    doubt = {"status": "imprecise", "message": "A rare burst may hold most of the loss."}
    monkeypatch.setattr(Sampler, "conclude", lambda *given: replace(conclude(*given), **doubt))
    return doubt["message"]


def test_a_search_passes_on_the_doubts_of_its_method(journal, doubting):
    study = asking({"topology": "single_queue", "capacity": X}, [1, 9], ["queue.p_full <= 0.1"], method="perfect")
    row = search(study | {"stop": {"max_samples": 128}}, journal)
    assert (row["status"], row["value"]) == ("undecided", None) and doubting in row["message"]


def priced(network, values, require, method):
    cheapest = {"cost": {"params.x": 1}, "require": [require]}
    return {
        "params": {"x": 1},
        "network": network,
        "grid": {"params.x": values},
        "cheapest": cheapest,
        "method": method,
    }


def test_cheapest_passes_on_the_doubts_of_its_method(sweep, doubting, psim_command):
    study = priced({"topology": "single_queue", "capacity": X}, [9], "queue.p_full <= 0.5", "perfect")
    results = sweep(study, "stop.max_samples=2000")
    assert results.cheapest["status"][0] == "undecided" and results.cheapest["message"][0].endswith(doubting)
    assert doubting in psim_command("show", results.folder)[1].partition("No point is proven")[2]


def test_cheapest_counts_unstable_and_undefined_points_as_infeasible(sweep):
    table = sweep(priced(blocking_line(0.81), [1, 6], "network.response_time <= 16", "exact")).cheapest
    assert table["status"].tolist() == ["infeasible", "feasible"] and table["message"][1] == ""
    network = side_by_side(q=(1, {"rate": 2})) | {"routes": [{"from": "q", "to": "next", "p": X}]}
    network["stations"]["next"] = {"rate": 2}
    table = sweep(priced(network, [0, 0.5], "next.response_time <= 9", "exact"), folder="other").cheapest
    assert table["status"].tolist() == ["infeasible", "feasible"]
