"""After each fault the results equal an undisturbed run's, and no stored work was done twice."""

import os
import random
import resource
import shutil
import signal

import pandas as pd
import pytest
from distributed import Client

import sweeps
from tests.support.processes import ROOT, journal_bytes, wait_until
from tests.support.sweeping import stored_replicates


@pytest.mark.slow
def test_the_client_is_killed_at_random_moments(trial, processes):
    scheduler = processes.scheduler()
    processes.worker(scheduler)
    chance = random.Random(5)
    for share in (0, chance.uniform(0.1, 0.3), chance.uniform(0.4, 0.6)):
        run = trial.start(scheduler=scheduler)
        trial.wait_for_share(share) if share else wait_until(trial.folder.exists)
        run.kill()
        assert run.wait() == -signal.SIGKILL
    partial = sweeps.load(trial.folder)
    assert 0 < partial.manifest["counts"]["unfinished"] < 8
    finished = trial.undisturbed.summary[trial.undisturbed.summary["point_id"].isin(partial.summary["point_id"])]
    pd.testing.assert_frame_equal(partial.summary, finished.reset_index(drop=True), check_exact=True)
    run = trial.start(scheduler=scheduler)
    wait_until(lambda: run.poll() is not None or list(trial.folder.glob(".*.parquet.draft")))
    run.kill()  # while it writes the tables
    run.wait()
    trial.assert_finishes_identically(trial.start(scheduler=scheduler))


def test_a_worker_is_killed_mid_task_and_another_joins_late(trial, processes):
    scheduler = processes.scheduler()
    first = processes.worker(scheduler)
    run = trial.start(f"cluster.scheduler_file={scheduler.file}", "cluster=remote")
    trial.wait_for_share(0.2)
    with Client(scheduler.address) as watcher:
        wait_until(lambda: any(watcher.processing().values()))
        first.kill()
    assert run.poll() is None
    processes.worker(scheduler)
    trial.assert_finishes_identically(run)
    assert not list(first.log.parent.rglob("*.journal"))


@pytest.mark.slow
def test_the_scheduler_is_lost_and_the_study_is_run_again(trial, processes):
    scheduler = processes.scheduler()
    processes.worker(scheduler)
    run = trial.start(scheduler=scheduler)
    trial.wait_for_share(0.3)
    scheduler.kill()
    assert run.wait(60) == 1
    assert "connection to the scheduler was lost" in run.log.read_text() and "Traceback" not in run.log.read_text()
    trial.assert_finishes_identically(trial.start())


@pytest.mark.slow
def test_the_disk_fills_and_the_study_is_run_again(trial):
    """A limit on file size makes a write stop part-way and fail, as a full disk does."""
    room = journal_bytes(trial.undisturbed.folder) // 3
    run = trial.start(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert run.wait(120) == 1
    assert "cannot write" in run.log.read_text() and "Traceback" not in run.log.read_text()
    assert journal_bytes(trial.folder) == room
    trial.assert_finishes_identically(trial.start())


def test_a_truncated_journal_is_completed(trial):
    shutil.copytree(trial.undisturbed.folder, trial.folder)
    (journal,) = trial.folder.glob("work/*.journal")
    journal.write_bytes(journal.read_bytes()[: journal.stat().st_size * 3 // 4])
    (trial.folder / "summary.parquet").write_bytes(b"PAR1")
    run = trial.start()
    assert run.wait(120) == 0
    pd.testing.assert_frame_equal(sweeps.load(trial.folder).summary, trial.undisturbed.summary, check_exact=True)
    assert stored_replicates(trial.folder) <= stored_replicates(trial.undisturbed.folder) + 64


@pytest.mark.parametrize(("number", "use_processes"), [(signal.SIGINT, True), (signal.SIGTERM, False)])
@pytest.mark.slow
def test_an_interrupt_saves_and_a_second_run_meanwhile_is_refused(trial, psim_command, number, use_processes):
    run = trial.start("stop.samples=1e9", f"cluster.processes={use_processes}", start_new_session=True)
    trial.wait_for_share(0.2)
    status, _, error = psim_command(*trial.words)
    assert status == 2 and "another run is writing" in error
    assert "running" in psim_command("show", trial.folder)[1]
    os.killpg(run.pid, number)  # the whole group, as a terminal does
    assert run.wait(30) == 130
    assert "run the same command to resume" in run.log.read_text() and "Traceback" not in run.log.read_text()
    assert "interrupted" in psim_command("show", trial.folder)[1]
    saved = stored_replicates(trial.folder)
    assert psim_command(*trial.words)[0] == 0
    pd.testing.assert_frame_equal(sweeps.load(trial.folder).summary, trial.undisturbed.summary, check_exact=True)
    assert stored_replicates(trial.folder) < saved + stored_replicates(trial.undisturbed.folder)


@pytest.mark.slow
def test_a_worker_with_other_code_computes_nothing(trial, processes, tmp_path):
    for package in ("psim", "sweeps"):
        shutil.copytree(ROOT / package, tmp_path / "other" / package)
    with (tmp_path / "other/psim/contract.py").open("a") as file:
        file.write("\nSampler.tally = None  # would fail any point that it got\n")
    (tmp_path / "none").mkdir()
    (tmp_path / "none/sweeps.py").write_text("raise ModuleNotFoundError('psim is not installed')")
    scheduler = processes.scheduler(code=tmp_path / "none")
    strangers = [processes.worker(scheduler, code=tmp_path / name) for name in ("other", "none")]
    alone = trial.start(scheduler=scheduler)
    assert alone.wait(60) == 1 and "every worker has other psim code" in alone.log.read_text()
    assert journal_bytes(trial.folder) == 0
    processes.worker(scheduler)
    run = trial.start(scheduler=scheduler)
    trial.assert_finishes_identically(run)
    assert run.log.read_text().count("so it gets no work") == 2
    assert [worker.poll() for worker in strangers] == [None, None]
