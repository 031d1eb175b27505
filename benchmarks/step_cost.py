"""What the perfect sampler's cost depends on: the size of the network, the capacities in a sweep, and Python."""

from __future__ import annotations

import argparse
import functools
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

import sweeps
from benchmarks.measure import print_table, timed
from benchmarks.yardstick import without_avx512
from psim import Network
from psim.contract import Request
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import SAMPLE_STREAM, events_of
from psim.markov.walks.walkers import GRAIN, Walkers
from psim.markov.windows.options import SamplerOptions
from psim.perfect.method import PERFECT

STEPS = 1 << 15
# A topology, 16 capacities up to its default one, and the samples.
SWEEPS = (
    ("two_queues", range(75, 301, 15), 2000),
    ("line", range(25, 101, 5), 4000),
    ("delta", range(25, 101, 5), 1000),
)


def step_rows() -> Iterator[list[object]]:
    """A step moves the lower and the upper state of one sample. The sizes take turns, to meet the same noise."""
    crowds = []
    for width in (16, 32, 64, 128, 256):
        network = Network.from_dict({"topology": "delta", "width": width})
        full = np.array([[station.capacity for station in network.stations]] * 2)
        extremes = full[None] * np.array([[0], [1]])
        crowds.append(Walkers(events_of(dynamics_of(network)), full, extremes, 1, SAMPLE_STREAM, np.arange(GRAIN)))
    rounds = [[timed(functools.partial(each.advance, 0, STEPS))[0] for each in crowds] for _ in range(20)]
    costs = np.min(rounds, axis=0) / (STEPS * GRAIN)
    for walkers, cost in zip(crowds, costs, strict=True):
        yield [walkers.stations, 1e9 * cost, cost / costs[0]]


def run_sweep(topology: str, capacities: list[int], samples: int, window: object) -> tuple[float, Any]:
    """The CPU time of a whole run, and the numbers of its last capacity."""
    with tempfile.TemporaryDirectory() as folder:
        study = {
            "network": {"topology": topology},
            "grid": {"network.capacity": capacities},
            "stop": {"samples": samples},
            "sampler": {"window": window},
            "cluster": {"workers": 1},
            "report": {"html": False},
            "output": f"{folder}/results",
        }
        seconds, results = timed(lambda: sweeps.run(study, progress=False))
        rows = results.summary[results.summary["network.capacity"] == capacities[-1]]
        return seconds, rows[["estimate", "std_error", "ci_low", "ci_high"]].to_numpy()


def sweep_rows() -> Iterator[list[object]]:
    for topology, capacities, samples in SWEEPS:
        for warm_up in ([capacities[-1]], list(capacities)):
            run_sweep(topology, warm_up, 4, "auto")
        for window in (0, "auto"):
            alone, numbers = run_sweep(topology, [capacities[-1]], samples, window)
            together, same = run_sweep(topology, list(capacities), samples, window)
            if not np.array_equal(numbers, same, equal_nan=True):
                raise SystemExit(f"{topology} has other numbers in a sweep than alone")
            yield [topology, f"{capacities[0]} to {capacities[-1]}", samples, window, alone, together, together / alone]


def cheap_point_rows() -> Iterator[list[object]]:
    """The pilot, 100 samples with windows and 200 coupling times, each time of a network not seen before."""
    networks = (Network.from_dict({"topology": "single_queue", "arrival_rate": 0.7 + k / 1e4}) for k in range(1000))
    requests = [Request(network, SamplerOptions(), 1) for network in networks]

    def hundred_points() -> None:
        for request in (requests.pop() for _ in range(100)):
            plan = PERFECT.plan(request)
            PERFECT.draw(request, plan, 0, 100)
            PERFECT.coupling_times(request, plan, 0, 200)

    yield ["M/M/1/10", 10 * timed(hundred_points, repeats=10)[0]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--without-avx512", action="store_true", help="measure with AVX-512 off instead")
    if parser.parse_args().without_avx512:
        raise SystemExit(subprocess.call([sys.executable, "-m", "benchmarks.step_cost"], env=without_avx512()))
    print_table("CPU time of a step in delta networks", ["queues", "ns", "against 64 queues"], step_rows())
    header = ["network", "capacities", "samples", "window", "largest alone, s", "all 16, s", "ratio"]
    print_table("CPU time of a whole run over 16 capacities", header, sweep_rows())
    print_table("CPU time of a cheap point", ["network", "ms"], cheap_point_rows())


if __name__ == "__main__":
    main()
