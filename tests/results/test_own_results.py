"""A `Results` keeps what it had when a later run writes to its folder."""

import os
import pickle
import shutil

import pandas as pd
import psutil
import pytest

import sweeps
from psim import methods
from psim.errors import ComputationError
from sweeps.errors import StoreError
from sweeps.results import snapshot
from tests.results.write_folders import TABLES

STUDY = {
    "network": {"topology": "single_queue", "arrival_rate": 0.3},
    "grid": {"network.capacity": [2, 5]},
    "stop": {"samples": 40},
}
SMALL, LARGE = {"network.capacity": 2}, {"network.capacity": 5}


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(snapshot, "_HELD_BYTES", 0)


def assert_equal(results, twin):
    for table in (*TABLES, "points"):
        pd.testing.assert_frame_equal(getattr(results, table), getattr(twin, table), check_exact=True)
    pd.testing.assert_frame_equal(results.samples(SMALL), twin.samples(SMALL))
    assert results.manifest == twin.manifest


def with_twin(results, tmp_path):
    return results, sweeps.load(shutil.copytree(results.folder, tmp_path / "twin"))


@pytest.mark.parametrize("change", ["network.arrival_rate=0.9", "stop.samples=80", "sampler.coupling_samples=9"])
def test_tables_samples_and_differences_outlive_later_runs(sweep, tmp_path, any_size, change):
    first, twin = with_twin(sweep(STUDY), tmp_path)
    sweep(STUDY, change)
    sweep(STUDY, "seed=2", "save_samples=false")
    assert_equal(first, twin)
    assert first.difference("queue.mean_jobs", LARGE, SMALL) == twin.difference("queue.mean_jobs", LARGE, SMALL)
    assert_equal(sweeps.load(min((first.folder / "history").iterdir())), twin)


def test_results_with_a_failed_point_outlive_the_run_that_mends_it(sweep, tmp_path, any_size, monkeypatch):
    perfect = methods.load("perfect")
    honest = perfect.plan_together

    def failing(requests):
        if any(request.network.stations[0].capacity == 5 for request in requests):
            raise ComputationError("out of luck")
        return honest(requests)

    with monkeypatch.context() as patch:
        patch.setattr(perfect, "plan_together", failing)
        sweep(STUDY)
        first, twin = with_twin(sweep(STUDY), tmp_path)
    assert sweep(STUDY).manifest["counts"] == {"ok": 2} != first.manifest["counts"]
    assert_equal(first, twin)
    assert first.to_csv()[0].parts[-4] == "superseded" and not (first.folder / "csv").exists()


def test_old_results_write_beside_their_own_tables(sweep):
    brief = "method=exact", "report.metrics=[queue.p_full]", "network.capacity=2"
    first, second = sweep(STUDY, *brief), sweep(STUDY, *brief, "network.arrival_rate=0.9")
    own = second.to_csv()[0].read_bytes()
    (home,) = (first.folder / "history").iterdir()
    written = [first.write_report(), *first.to_csv(), *first.save_figures(format="svg")]
    assert all(path.is_relative_to(home) for path in written)
    assert (second.folder / "csv/summary.csv").read_bytes() == own != (home / "csv/summary.csv").read_bytes()


def test_an_old_report_quotes_its_own_study(sweep):
    from sweeps.report.view import View

    first = sweep(STUDY)
    sweep(STUDY, "network.arrival_rate=0.9")
    assert "arrival_rate: 0.3" in View(first, None).study_text


def test_an_equal_run_leaves_the_results_at_home(sweep):
    first = sweep(STUDY)
    sweep(first.folder / "study.yaml")
    assert first.to_csv()[0].parent == first.folder / "csv" and not (first.folder / "history").exists()


def test_a_deleted_folder_takes_only_large_tables_and_says_so(sweep, tmp_path, monkeypatch):
    small, twin = with_twin(sweep(STUDY), tmp_path)
    monkeypatch.setattr(snapshot, "_HELD_BYTES", 0)
    large = sweeps.load(small.folder)
    large.metric("queue.mean_jobs")
    shutil.rmtree(small.folder)
    sweep(STUDY, "seed=2")
    assert_equal(pickle.loads(pickle.dumps(small)), twin)
    with pytest.raises(StoreError, match="deleted or replaced"):
        large.metric("queue.mean_jobs")


def test_results_hold_no_file_open_and_survive_a_change_of_directory(sweep, tmp_path, any_size, monkeypatch):
    monkeypatch.chdir(sweep(STUDY).folder.parent)
    many = [sweeps.load("out") for _ in range(20)]
    os.chdir("out")
    assert all(len(each.samples(SMALL)) == 40 for each in many)
    assert not [file for file in psutil.Process().open_files() if file.path.startswith(str(tmp_path / "out"))]
    assert many[0].to_csv()[0] == tmp_path / "out/csv/summary.csv"
