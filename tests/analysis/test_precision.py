"""Coverage against the closed form of M/M/1/C, through whole sweeps over seeds.

Nominal 95% intervals must cover at least 93%. With 1,200 seeds, an interval that covers exactly 95% falls below that
with probability 0.001.
"""

import numpy as np
import pytest

import sweeps
from tests.support.sweeping import assert_same_results, queue_law

SEEDS = 1200


def queue(load, capacity, **rest):
    network = {"topology": "single_queue", "arrival_rate": load, "capacity": capacity}
    return {"network": network, "sampler": {"coupling_samples": 0}, "save_samples": False, **rest}


def exact_metrics(load, capacity):
    law = queue_law(load, capacity)
    jobs = law @ np.arange(capacity + 1)
    return {"queue.mean_jobs": jobs, "network.loss_probability": law[-1], "queue.response_time": jobs / (1 - law[0])}


def coverage(results, metric, truth):
    rows = results.metric(metric)
    return np.mean((rows["ci_low"] <= truth) & (truth <= rows["ci_high"]))


@pytest.mark.parametrize(
    ("load", "capacity", "stop", "share_without_hits"),
    [
        (0.8, 10, {"samples": 100}, (0, 0)),
        (0.8, 10, {"rel_error": 0.05, "metrics": ["network.loss_probability"]}, (0, 0)),
        (0.5, 12, {"samples": 100}, (0.02, 0.7)),
        (0.5, 17, {"samples": 100}, (0.7, 1)),
    ],
    ids=["fixed", "target", "few hits", "mostly no hits"],
)
@pytest.mark.slow
def test_intervals_cover(sweep, load, capacity, stop, share_without_hits):
    results = sweep(queue(load, capacity, stop=stop, grid={"seed": f"range({SEEDS})"}, method="perfect"))
    covered = {metric: coverage(results, metric, truth) for metric, truth in exact_metrics(load, capacity).items()}
    print(covered, "runs without a loss:", np.mean(results.metric("network.loss_probability")["estimate"] == 0))
    assert min(covered.values()) >= 0.93
    truth = exact_metrics(load, capacity)["queue.mean_jobs"]
    assert coverage(results, "queue.mean_jobs", 1.2 * truth) < 0.93  # and they are no wider than is useful
    losses = results.metric("network.loss_probability")
    assert share_without_hits[0] <= np.mean(losses["estimate"] == 0) <= share_without_hits[1]
    assert (losses["ci_high"] > 0).all() and (losses["std_error"] > 0).all()


def test_work_goes_to_the_points_that_need_it_on_any_cluster(sweep, tmp_path):
    stop = {"rel_error": 0.05, "metrics": ["queue.p_full"], "max_samples": 30_000}
    study = queue(0.6, 1, stop=stop, grid={"network.capacity": [2, 8, 40]}, report={"html": False}, method="perfect")
    results = sweep(study)
    rows = results.metric("queue.p_full")
    assert rows["status"].tolist() == ["ok", "ok", "imprecise"]
    assert rows["samples"][0] < rows["samples"][1] <= 30_000 and rows["samples"][2] < 1000
    assert ((rows["ci_high"] - rows["estimate"]) <= 0.05 * rows["estimate"])[:2].all()
    assert rows["ci_high"][2] > queue_law(0.6, 40)[-1] and "max_samples" in rows["message"][2]
    other = study | {"cluster": {"workers": 1, "batch_size": 1001}, "output": tmp_path / "other"}
    assert_same_results(sweeps.run(other), results)


def test_an_absolute_target_suits_an_event_that_is_never_seen(sweep):
    (row,) = (
        sweep(queue(0.5, 60, stop={"abs_error": 1e-3, "metrics": "queue.p_full"}, method="perfect"))
        .metric("queue.p_full")
        .to_dict("records")
    )
    assert (row["status"], row["estimate"]) == ("ok", 0) and 0 < row["ci_high"] <= 1e-3


def test_a_time_budget_ends_on_a_prefix_of_the_samples(sweep):
    study = queue(0.8, 10, stop={"rel_error": 1e-6, "max_seconds": 0.02, "max_samples": 1e9}, method="perfect")
    timed = sweep(study).summary
    assert set(timed["status"]) == {"imprecise"} and "max_seconds" in timed["message"][0]
    assert sweep(study).manifest["runs"][-1]["tasks"] == 0
    fixed = sweep(queue(0.8, 10, stop={"samples": timed["samples"][0]}), folder="fixed").summary
    assert fixed["ci_high"].tolist() == timed["ci_high"].tolist()


@pytest.mark.parametrize("metric", ["queue.mean_jobs", "queue.response_time"])
@pytest.mark.slow
def test_paired_differences_cover_and_are_tighter_than_unpaired_ones(sweep, metric):
    """Of 60 intervals that cover 95%, more than 10 miss with probability 2e-4."""
    study = queue(0.8, 10, stop={"samples": 256}, grid={"seed": "range(60)", "network.capacity": [10, 11]})
    results = sweep(study, "sampler.window=400")
    truth = exact_metrics(0.8, 11)[metric] - exact_metrics(0.8, 10)[metric]
    found = [
        results.difference(metric, *({"seed": seed, "network.capacity": c} for c in (11, 10))) for seed in range(60)
    ]
    assert sum(each.ci_low <= truth <= each.ci_high for each in found) >= 50
    rows = results.metric(metric)
    assert found[0].estimate == pytest.approx(rows["estimate"][1] - rows["estimate"][0])
    assert found[0].std_error < 0.5 * np.hypot(*rows["std_error"][:2])


def test_a_difference_from_an_exact_value_has_the_samples_interval(sweep):
    results = sweep(queue(0.8, 10, grid={"method": ["perfect", "exact"]}))
    rows = results.metric("queue.mean_jobs")
    found = results.difference("queue.mean_jobs", {"method": "perfect"}, {"method": "exact"})
    assert found.ci_high == pytest.approx(rows["ci_high"][0] - exact_metrics(0.8, 10)["queue.mean_jobs"])
