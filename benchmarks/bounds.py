"""Bounds and approximations for 10 queues and 50 jobs with two phases each, far beyond the exact chain.

By default the utilization of one station is bounded. `--all` bounds every metric of every station, which takes minutes.
"""

from __future__ import annotations

import functools
import math
import resource
import sys
from collections.abc import Iterator, Sequence

import numpy as np

import psim
from benchmarks.bounds_networks import bursty_network
from benchmarks.measure import print_table, timed

CAPACITIES = {"all 10": [10.0] * 10, "10 at every other station": [10, math.inf] * 5, "none": [math.inf] * 10}


def measure(capacities: Sequence[float], metrics: list[str]) -> Iterator[object]:
    network = bursty_network(np.random.default_rng(1), 50, capacities, "repeat_service")
    placements = functools.reduce(np.convolve, (np.ones(int(min(room, 50)) + 1) for room in capacities))[50]
    yield f"{placements * 2 ** len(capacities):.1e}"
    seconds, bounds = timed(lambda: psim.solve(network, "bounds", metrics=metrics))
    yield from ("thinned" if "thinned" in bounds.algorithm else "whole", bounds.status, seconds)
    yield f"{bounds['q1.utilization'].ci_low:.3f} to {bounds['q1.utilization'].ci_high:.3f}"
    simulated = psim.solve(network, "simulate")
    yield f"{simulated['q1.utilization'].estimate:.3f} ± {simulated['q1.utilization'].std_error:.3f}"
    for method in ("max_entropy", "min_information"):
        seconds, found = timed(lambda: psim.solve(network, method))  # noqa: B023
        keys = [f"{name}.utilization" for name in network.index]
        yield f"{np.mean([abs(found[key].estimate - simulated[key].estimate) for key in keys]):.3f} in {seconds:.0f} s"
    yield round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def main() -> None:
    metrics = [] if "--all" in sys.argv else ["q1.utilization"]
    header = ["Capacities", "States", "Pair laws", "Status", "CPU s", "Bounds on q1.utilization", "Simulated"]
    header += ["max_entropy: mean utilization error", "min_information", "Peak MB so far"]
    title = f"Bounding {'one metric' if metrics else 'all metrics'} of 10 queues with 50 jobs under RS-RD"
    print_table(title, header, ([name, *measure(capacities, metrics)] for name, capacities in CAPACITIES.items()))


if __name__ == "__main__":
    main()
