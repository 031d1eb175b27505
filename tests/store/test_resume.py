"""Resuming, extending and editing a study on one folder."""

import json
import shutil

import pandas as pd
import pytest

import psim
import sweeps
from psim import methods
from sweeps.errors import StoreError
from sweeps.results.verify import verify
from sweeps.store import folder as store
from sweeps.store.journal import Kind
from sweeps.study.study import Study
from tests.support.sweeping import assert_same_results, stored_replicates

STUDY = {"network": {"topology": "line", "length": 2}, "grid": {"network.capacity": [2, 4]}, "stop": {"samples": 200}}


def test_a_rerun_computes_nothing(sweep):
    first = sweep(STUDY)
    summary = first.summary
    again = sweep(STUDY)
    assert again.manifest["runs"][-1]["tasks"] == 0
    pd.testing.assert_frame_equal(again.summary, summary)
    assert not (first.folder / "history").exists()


@pytest.mark.parametrize(
    ("change", "new_samples", "new_couplings"),
    [
        ("network.capacity=2,3,4", 200, 200),
        ("stop.samples=500", 600, 0),
        ("sampler.coupling_samples=250", 0, 100),
        ("confidence=0.99", 0, 0),
        ("stop.samples=50", 100, 0),
        ("seed=2", 400, 400),
        ("network.arrival_rate=1.2000001", 400, 400),
        ("sampler.window=0", 400, 400),
    ],
)
def test_an_edit_computes_only_what_is_missing_and_deletes_nothing(sweep, change, new_samples, new_couplings):
    before = sweep(STUDY).summary
    edited = sweep(STUDY, change)
    assert stored_replicates(edited.folder) == 400 + new_samples
    assert stored_replicates(edited.folder, Kind.COUPLINGS) == 400 + new_couplings
    assert_same_results(edited, sweep(STUDY, change, folder="fresh"))
    back = sweep(STUDY)
    assert back.manifest["runs"][-1]["tasks"] == 0
    pd.testing.assert_frame_equal(back.summary, before)


def test_the_tables_of_an_earlier_study_move_to_the_history(sweep):
    before = sweep(STUDY).summary
    (earlier,) = (sweep(STUDY, "seed=2").folder / "history").iterdir()
    pd.testing.assert_frame_equal(sweeps.load(earlier).summary, before)


def test_work_of_another_sampler_version_is_not_reused(sweep, monkeypatch):
    old_ids = set(sweep(STUDY).summary["point_id"])
    monkeypatch.setattr(methods.load("perfect"), "version", 10**6)
    results = sweep(STUDY)
    assert stored_replicates(results.folder) == 800
    assert not old_ids & set(results.summary["point_id"])


def test_equal_points_are_computed_once(sweep):
    results = sweep(STUDY, "network.capacity=2,2,4")
    assert stored_replicates(results.folder) == 400
    assert len(results.metric("network.mean_jobs")) == 3


def test_states_that_were_not_kept_are_drawn_when_asked_for(sweep):
    assert not (sweep(STUDY, "save_samples=false").folder / "samples").exists()
    assert_same_results(sweep(STUDY), sweep(STUDY, folder="fresh"))


@pytest.mark.parametrize(
    "name", ["summary.parquet", "samples/states.parquet", "manifest.json", "study.yaml", "work/*.journal"]
)
def test_a_truncated_file_is_noticed_and_a_rerun_mends_it(sweep, name):
    folder = sweep(STUDY).folder
    (path,) = folder.glob(name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if name == "manifest.json":
        with pytest.raises(StoreError, match="damaged"):
            sweeps.load(folder)
    else:
        assert verify(folder, 2).problems
    if name == "summary.parquet":
        with pytest.raises(StoreError, match="run the study again"):
            sweeps.load(folder).summary  # noqa: B018
    assert_same_results(sweep(STUDY), sweep(STUDY, folder="fresh"))
    assert not verify(folder, 4).problems


def test_verify_catches_work_that_does_not_reproduce(sweep, monkeypatch):
    perfect = methods.load("perfect")
    honest = perfect.draw_together
    with monkeypatch.context() as patch:
        patch.setattr(perfect, "draw_together", lambda members, start, stop: honest(members, start + 1, stop + 1))
        folder = sweep(STUDY).folder
    assert "did not reproduce" in verify(folder, 4).problems[0]


def test_a_moved_folder_opens_and_its_study_runs_as_it_is(sweep, tmp_path):
    shutil.move(sweep(STUDY).folder, tmp_path / "moved")
    assert_same_results(sweeps.load(tmp_path / "moved"), sweep(tmp_path / "moved/study.yaml", folder="again"))


def test_a_newer_format_is_refused_and_left_alone(sweep):
    path = sweep(STUDY).folder / "manifest.json"
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"format_version": store.FORMAT_VERSION + 1}))
    for attempt in (lambda: sweeps.load(path.parent), lambda: sweep(STUDY)):
        with pytest.raises(psim.InputError, match="Upgrade psim"):
            attempt()
    assert path.read_text() == newer


def test_a_second_run_on_a_folder_is_turned_away(sweep, tmp_path):
    with store.locked(tmp_path / "out"), pytest.raises(psim.InputError, match="another run is writing"):
        sweep(STUDY)


def test_files_that_are_not_ours_are_never_overwritten(sweep, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/study.yaml").write_text("# mine")
    with pytest.raises(psim.InputError, match="psim did not write"):
        sweep(STUDY)
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["# mine"]


def test_editing_the_stored_study_keeps_the_old_one_in_the_history(sweep):
    stored = sweep(STUDY).folder / "study.yaml"
    original = stored.read_text()
    stored.write_text(original.replace("seed: 1", "seed: 2"))
    (earlier,) = (sweep(stored).folder / "history").iterdir()
    assert (earlier / "study.yaml").read_text() == original != stored.read_text()


def test_an_option_that_changes_only_the_algorithm_changes_the_work():
    study = {"network": {"topology": "single_queue", "arrival_rate": 0.2, "capacity": 900}}
    usual, limited = (Study(study, [f"sampler.max_horizon={steps}"]).point(0) for steps in (10**9, 800))
    assert usual.algorithm != limited.algorithm and usual.work_id != limited.work_id
