"""`cheapest` samples on where a winner hangs on it, and nowhere for ever."""

import itertools
import random

import pytest

from sweeps.analysis import cheapest, contest
from sweeps.analysis.jobs import Agenda, replayed
from sweeps.execution.in_process import compute
from sweeps.store.journal import Journal
from sweeps.study.study import Study
from tests.support.sweeping import assert_same_results, queue_law, stored_replicates

CAPACITY, RATE = "network.capacity", "network.arrival_rate"


def full(load, capacity):
    return float(queue_law(load, capacity)[-1])


def priced(grid, limit, **keys):
    return {
        "network": {"topology": "single_queue", "arrival_rate": 0.8, "service_rate": 1.0},
        "grid": grid,
        "cheapest": {"cost": {CAPACITY: 1}, "require": [f"queue.p_full <= {limit}"]},
        "method": "perfect",
        "stop": {"samples": 16},
        "sampler": {"window": 0, "coupling_samples": 0},  # a replicate is 0 or 1, so the intervals are binomial
        "save_samples": False,
    } | keys


def decide(study, folder, order=None):
    """The ranked rows, each with the samples of its point."""
    study = Study(study)
    with Journal(folder) as journal:
        found = compute(Agenda(study, journal, order).whole())
        rows = (
            cheapest.candidate(each, len(study)) | {"samples": each.work.samples} for _, each in sorted(found.items())
        )
        return cheapest.rank(list(rows))


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
def test_the_winners_are_the_true_ones_in_any_order(seed, tmp_path):
    """The verdicts of a study are all right but for a chance of 1e-4."""
    rng = random.Random(seed)
    loads, best = [0.7, 0.9], rng.randint(3, 6)
    limit = (full(0.7, best) * full(0.7, best - 1)) ** 0.5
    study = priced({RATE: loads, CAPACITY: list(range(1, 9))}, limit, seed=seed, confidence=0.9999)
    study["stop"]["max_samples"] = 2**16
    rows = decide(study, tmp_path / "a")
    assert rows == decide(study, tmp_path / "b", rng.sample(range(16), 16))
    assert [row[CAPACITY] for row in rows if row["cheapest"] and row[RATE] == 0.7] == [best]
    assert max(row["samples"] for row in rows) > 16
    for row in rows:
        assert row["status"] in ("undecided", "feasible" if full(row[RATE], row[CAPACITY]) <= limit else "infeasible")


def test_a_point_on_the_limit_is_given_up_and_the_winner_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(contest, "_SECONDS_OF_A_POINT", 0.01)
    on_it, winner = decide(priced({CAPACITY: [3, 9]}, full(0.8, 3), confidence=0.9999), tmp_path)
    assert (on_it["status"], winner["cheapest"]) == ("undecided", True) and 16 < on_it["samples"] < 1_000_000
    assert "stop.max_samples" in on_it["message"] and "At cost 3: Deciding it would take minutes" in winner["message"]


def test_a_solver_stands_in_where_the_first_look_fails(tmp_path):
    study = priced({CAPACITY: [40, 60]}, full(0.8, 50), method="auto", sampler={"max_horizon": 61})
    rows = decide(study, tmp_path / "auto")
    assert [(row["status"], row["method"]) for row in rows] == [("infeasible", "exact"), ("feasible", "exact")]
    assert {row["status"] for row in decide(study | {"method": "perfect"}, tmp_path / "named")} == {"undecided"}


def test_max_samples_keeps_a_study_to_its_first_looks(tmp_path):
    rows = decide(priced({CAPACITY: [3, 4]}, full(0.8, 3), stop={"samples": 16, "max_samples": 16}), tmp_path)
    assert [row["samples"] for row in rows] == [16, 16] and rows[0]["status"] == "undecided"


def test_a_point_that_cannot_win_gets_only_spare_time(tmp_path, monkeypatch):
    monkeypatch.setattr(contest, "_SPARE_SECONDS", 0.0)
    grid = {f"{CAPACITY}, {RATE}": [[2, 0.01], [3, 0.8]]}
    study = priced(grid, full(0.8, 3), confidence=0.9999, stop={"samples": 256})
    study["cheapest"]["cost"][RATE] = 0
    winner, idle = decide(study, tmp_path)
    assert winner["cheapest"] and not winner["message"]
    assert (idle["status"], idle["samples"]) == ("undecided", 256) and "costs no more" in idle["message"]


def test_it_is_the_same_on_any_cluster_and_after_a_stop(sweep, tmp_path, psim_command):
    study = priced({"params.limit": [0.3, 0.11], CAPACITY: [1, 2, 4, 5]}, "${params.limit}", params={"limit": 1})
    whole = sweep(study)
    assert whole.cheapest.query("cheapest")[CAPACITY].tolist() == [2, 5]
    for _, rows in whole.summary.groupby("point_id"):  # one network under two limits
        assert rows["samples"].nunique() == 1
    with Journal(tmp_path / "halted") as journal:
        for job in itertools.islice(Agenda(Study(study), journal).jobs, 8):
            compute(job)
        assert None in replayed(Study(study), journal)
    resumed = sweep(study, "cluster.batch_size=1000", folder="halted")
    assert_same_results(whole, resumed)
    assert whole.cheapest.equals(resumed.cheapest)
    assert stored_replicates(whole.folder) == stored_replicates(resumed.folder)
    assert psim_command("verify", whole.folder)[0] == 0


def test_the_default_method_decides_losses_too_rare_to_see(sweep):
    study = priced({CAPACITY: [60, 80, 100, 120]}, 1e-9, method="auto", sampler={})
    table = sweep(study).cheapest
    assert table["status"].tolist() == ["infeasible", "infeasible", "feasible", "feasible"]
    assert table["estimate"].tolist() == pytest.approx([full(0.8, capacity) for capacity in table[CAPACITY]])
