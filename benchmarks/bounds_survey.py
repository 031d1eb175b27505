"""How wide the bounds and how wrong the approximations are, against the exact chain of 50 random networks a policy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

import psim
from benchmarks.bounds_networks import POLICIES, survey_network
from benchmarks.measure import print_table

NETWORKS = 50


def misses(network: psim.Network) -> Iterator[tuple[str, str, float]]:
    """Metric, what is measured, and its size. Mean jobs are a share of the population, throughput of its true value."""
    exact = psim.solve(network, "exact")
    units = {f"{name}.utilization": 1.0 for name in network.index}
    units |= {"q1.mean_jobs": float(network.population or 0), "q1.throughput": exact["q1.throughput"].estimate}
    bounds = psim.solve(network, "bounds", metrics=list(units))
    points = {method: psim.solve(network, method) for method in ("max_entropy", "min_information")}
    for key, unit in units.items():
        truth, metric = exact[key].estimate, key.split(".")[1]
        if bounds.status != "ok" or not bounds[key].ci_low - 1e-12 <= truth <= bounds[key].ci_high + 1e-12:
            raise SystemExit(f"{key} is {truth}, but {bounds[key]} ({bounds.status}) in {network.to_dict()}")
        yield metric, "width of bounds", (bounds[key].ci_high - bounds[key].ci_low) / unit
        for method, point in points.items():
            yield metric, f"error of {method}", abs(point[key].estimate - truth) / unit


def survey(policy: str) -> Iterator[list[object]]:
    found: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for seed in range(NETWORKS):
        for metric, measured, size in misses(survey_network(policy, seed)):
            found[metric][measured].append(size)
    for metric, columns in found.items():
        yield [policy, metric, *(f"{np.mean(sizes):.4f} / {max(sizes):.3f}" for sizes in columns.values())]


def main() -> None:
    header = ["Policy", "Metric", "Width of bounds", "Error of max_entropy", "Error of min_information"]
    rows = (row for policy in POLICIES for row in survey(policy))
    print_table(f"Mean / worst over {NETWORKS} random networks for each policy", header, rows)


if __name__ == "__main__":
    main()
