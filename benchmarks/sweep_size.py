"""What a sweep costs beyond its kernels: a small study, very many cheap points, two workers, and the task rate."""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.commands import psim_run
from benchmarks.measure import print_table

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def small_study() -> None:
    psim_run("capacity_by_load")  # compiles, if need be
    rows = [
        (label, min(psim_run("capacity_by_load", *words).wall for _ in range(3)))
        for label, words in (("with the report", []), ("without", ["report.html=false"]))
    ]
    print_table("psim run capacity_by_load, kernels cached, best of 3", ["", "seconds"], rows)


def many_points(sizes: list[int]) -> None:
    rows, base = [], None
    for size in sizes:
        grid = [f"network.arrival_rate=linspace(0.3,0.9,{size // 10})", "network.capacity=range(1,11)"]
        run = psim_run("network=single_queue", *grid, "stop.samples=100", "cluster.workers=2")
        base = base or run.wall
        rows.append(
            (f"{size:,}", run.wall, run.wall / base, 1000 * run.wall / size, run.first_result, run.memory, run.files)
        )
    header = ["points", "seconds", "times the first", "ms a point", "first result, s", "peak MB", "files"]
    print_table("M/M/1/C, 100 samples and 200 coupling times a point, report included", header, rows)


def two_workers() -> None:
    one, two = (psim_run("delta", "stop.samples=40000", "report.html=false", f"cluster.workers={n}") for n in (1, 2))
    print_table(
        "One delta network, whole command",
        ["1 worker, s", "2 workers, s", "ratio"],
        [(one.wall, two.wall, one.wall / two.wall)],
    )


def task_rate(tasks: int = 4000) -> None:
    """CPU time for each task in the scheduler and in the client. The slower of the two limits the task rate."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "scheduler.json"
        dask, common = [sys.executable, "-m", "dask"], ["--scheduler-file", str(file), *_LOOPBACK]
        commands = (
            [*dask, "scheduler", "--port", "0", *common],
            [*dask, "worker", "--no-nanny", "--nthreads", "8", *common],
        )
        started = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for command in commands]
        try:
            time.sleep(3)
            costs = []
            for count in (1, 1, tasks + 1):  # the first run warms the worker up; the second is the baseline
                before = sum(psutil.Process(started[0].pid).cpu_times()[:2])
                run = psim_run(
                    *("network=line", "network.capacity=3", f"stop.samples={count}", "sampler.coupling_samples=0"),
                    *("cluster=remote", f"cluster.scheduler_file={file}", "cluster.batch_size=1", "report.html=false"),
                    inspect=lambda folder: json.loads((folder / "manifest.json").read_text())["runs"][0]["tasks"],
                )
                costs.append((sum(psutil.Process(started[0].pid).cpu_times()[:2]) - before, run.cpu, run.found))
        finally:
            for process in started:
                process.kill()
                process.wait()
    scheduler, client, sent = (large - small for small, large in zip(costs[1], costs[2], strict=True))
    row = (sent, 1000 * scheduler / sent, 1000 * client / sent, sent / max(scheduler, client))
    print_table("A remote scheduler", ["tasks", "scheduler, ms a task", "client, ms a task", "tasks a second"], [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the sweep of 100,000 points (minutes)")
    quick = parser.parse_args().quick
    small_study()
    many_points([10_000] if quick else [10_000, 100_000])
    two_workers()
    task_rate()


if __name__ == "__main__":
    main()
