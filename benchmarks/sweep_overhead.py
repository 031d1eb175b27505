"""`psim run` against its kernels: a sweep over 16 capacities against its largest point, and a one-minute sweep."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import pandas as pd

from benchmarks.commands import psim_run
from benchmarks.measure import print_table, timed
from psim.contract import Sampler
from sweeps.study.study import Study

_ONE_WORKER = "cluster.workers=1"
# Topology, the step between its 16 capacities, and samples for a few seconds at the largest.
_FAMILIES = (("line", 6, 20_000), ("two_queues", 20, 8_000), ("delta", 6, 2_500))


def _summary(folder: Path) -> pd.DataFrame:
    return pd.read_parquet(folder / "summary.parquet")


def capacities() -> None:
    """CPU time of the whole command, less that of a run with no work to speak of."""
    rows = []
    for topology, step, samples in _FAMILIES:
        for window in ("auto", "0"):
            words = [f"network={topology}", f"sampler.window={window}", _ONE_WORKER, "report.html=false"]
            psim_run(*words, "network.capacity=2,3", "stop.samples=64")  # compiles, if need be
            idle = min(psim_run(*words, "network.capacity=2", "stop.samples=64").cpu for _ in range(2))
            words.append(f"stop.samples={samples}")
            alone = psim_run(*words, f"network.capacity={16 * step}", inspect=_summary)
            swept = psim_run(*words, f"network.capacity=range({step},{17 * step},{step})", inspect=_summary)
            same = swept.found.tail(len(alone.found))[alone.found.columns].reset_index(drop=True).equals(alone.found)
            seconds = (alone.cpu - idle, swept.cpu - idle)
            rows.append((topology, f"{step} to {16 * step}", window, *seconds, seconds[1] / seconds[0], same))
    header = ["network", "capacities", "window", "largest alone, s", "all 16, s", "ratio", "same numbers"]
    print_table("16 capacities through psim run, CPU time without start-up", header, rows)


def _kernels_only(study: Study, samples: int) -> None:
    for index in range(len(study)):
        point = study.point(index)
        assert isinstance(point.method, Sampler)
        plan = point.method.plan(point.request)
        point.method.draw(point.request, plan, 0, samples)
        point.method.coupling_times(point.request, plan, 0, point.method.coupling_samples(point.request))


def overhead(seconds: float) -> None:
    """The points differ in a rate, so the sweep shares no work between them."""
    words = ["network=line", "network.arrival_rate=linspace(0.9,1.4,12)", _ONE_WORKER]
    study = Study(None, words)
    _kernels_only(study, 64)
    few, more = (timed(partial(_kernels_only, study, count))[0] for count in (500, 1500))
    samples = round(1000 * seconds / (more - few), -3)
    kernels, _ = timed(lambda: _kernels_only(study, int(samples)))
    run = psim_run(*words, f"stop.samples={int(samples)}")
    row = (kernels, run.cpu, f"{run.cpu / kernels - 1:.1%}", run.wall, f"{run.wall / kernels - 1:.1%}")
    header = ["kernels alone, s", "psim run, CPU s", "added", "psim run, wall s", "added"]
    print_table(f"12 points of line, {samples:,.0f} samples each, one worker, report included", header, [row])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("capacities", "overhead"))
    only = parser.parse_args().only
    if only != "overhead":
        capacities()
    if only != "capacities":
        overhead(60)


if __name__ == "__main__":
    main()
