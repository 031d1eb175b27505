"""The forecast of `psim check` against the CPU time of the run: `python -m benchmarks.forecasts [NAME ...]`.

The run has two workers in this process, warm kernels and no report. A study whose cost is unknown is not run.
"""

from __future__ import annotations

import itertools
import logging
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from typing import Any

import sweeps
from benchmarks.measure import print_table, timed
from sweeps.analysis.cost import estimate_cost
from sweeps.execution.clusters import open_client
from sweeps.study import shipped
from sweeps.study.cluster_settings import ClusterSettings
from sweeps.study.study import Study

FACTOR = 5
LOSS = "network.loss_probability"


def line(length: int, load: float = 0.8, **keys: Any) -> dict[str, Any]:
    return {"topology": "line", "length": length, "service_rate": 1.0, "arrival_rate": load, **keys}


def sized(network: dict[str, Any], limit: float, find: str = "network.capacity", **keys: Any) -> dict[str, Any]:
    dimension = {"find": find, "between": [1, 200], "require": [f"{LOSS} <= {limit}"]}
    return {"network": network, "dimension": dimension | keys.pop("dimension", {}), **keys}


def priced(network: dict[str, Any], limit: float, **keys: Any) -> dict[str, Any]:
    grid = {"network.capacity": "range(2, 20, 2)", "network.service_rate": [1.0, 1.2, 1.5]}
    cheapest = {"cost": {"network.capacity": 1, "network.service_rate": 20}, "require": [f"{LOSS} <= {limit}"]}
    return {"network": network, "grid": grid, "cheapest": cheapest, **keys}


def designed(length: int, **keys: Any) -> dict[str, Any]:
    names = [f"m{place}" for place in range(length)]
    network = {
        "stations": {name: {"rate": 1 + place % 3 / 5, "capacity": 1} for place, name in enumerate(names)},
        "arrivals": {"parts": {"rate": 0.7, "to": names[0]}},
        "routes": [{"from": one, "to": other} for one, other in itertools.pairwise(names)],
    }
    between = {f"network.stations.{name}.capacity": [1, 30] for name in names}
    return {"network": network, "optimize": {"between": between, "require": [f"{LOSS} <= 0.05"]}, **keys}


TRUNKS = {"topology": "single_queue", "arrival_rate": 1000, "servers": "${params.n}", "capacity": "${params.n}"}
AWKWARD: dict[str, dict[str, Any]] = {
    "line of 500": {"network": line(500, capacity=5), "stop": {"samples": 64}, "sampler": {"coupling_samples": 0}},
    "line of 5,000": {"network": line(5000, capacity=2), "stop": {"samples": 64}, "sampler": {"coupling_samples": 0}},
    "1,000 small points": {"network": line(2), "grid": {"network.capacity": "range(1, 21)", "seed": "range(50)"}},
    "one dear point of 40": {
        "network": line(3, 1.0),
        "grid": {"network.capacity": [*range(2, 20), 400, *range(20, 41)]},
    },
    "large chain": {"network": line(4, capacity=28), "method": "exact"},
    "flat chain": {"network": line(2, 1.0, capacity=750), "method": "exact"},
    "target": {"network": line(8, capacity=20), "stop": {"rel_error": 0.0005}},
    "target on a grid": {
        "network": line(6),
        "grid": {"network.capacity": [3, 6, 12, 24]},
        "stop": {"rel_error": 0.02, "metrics": [LOSS]},
        "method": "perfect",
    },
    "target, rare": {"network": line(6, 0.6, capacity=25), "stop": {"rel_error": 0.1, "metrics": [LOSS]}},
    "target, simulate": {"network": line(4, capacity=10), "stop": {"rel_error": 0.001}, "method": "simulate"},
    "time limit": {"network": line(8, capacity=20), "stop": {"rel_error": 1e-5, "max_seconds": 5}, "method": "perfect"},
    "search, trunks": sized(TRUNKS, 0.01, "params.n", params={"n": 1000}, dimension={"between": [1, 2000]}),
    "search, 1e-9": sized(line(3, 0.6), 1e-9),
    "search, 1e-9, six queues": sized(line(6, 0.6), 1e-9),
    "search, perfect": sized(line(6), 1e-3, method="perfect"),
    "search, exact": sized(line(3), 1e-5, method="exact"),
    "search, simulate": sized(line(4), 1e-2, method="simulate"),
    "search for a rate": sized(
        line(6, capacity=10), 0.01, "network.arrival_rate", dimension={"between": [0.1, 2], "goal": "largest"}
    ),
    "cheapest": priced(line(3), 1e-3),
    "cheapest, perfect": priced(line(8), 1e-2, method="perfect"),
    "optimize": designed(3),
    "optimize, perfect": designed(3, method="perfect"),
    "optimize, eight keys": designed(8),
}


def rows(names: list[str], ratios: list[float | None]) -> Iterator[list[object]]:
    with open_client(ClusterSettings(workers=2)) as client:
        for name in names:
            source = AWKWARD.get(name, name)
            pilot, cost = timed(partial(estimate_cost, Study(source)))
            if cost.unknown or cost.is_first_looks:
                ratios.append(None)
                yield [name, pilot, "unknown", "", cost.unknown]
                continue
            with tempfile.TemporaryDirectory(prefix="psim-") as folder:
                words = [f"output={folder}/out", "report.html=false"]
                measured = timed(partial(sweeps.run, source, words, client, progress=False))[0]
            ratios.append(cost.total / measured)
            yield [name, pilot, cost.total, measured, cost.total / measured]


def main() -> None:
    logging.getLogger("psim").setLevel(logging.ERROR)
    ratios: list[float | None] = []
    names = sys.argv[1:] or [*shipped.options("study"), *AWKWARD]
    header = ["study", "the forecast took", "forecast", "measured", "ratio"]
    print_table("CPU seconds", header, rows(names, ratios))
    known = [ratio for ratio in ratios if ratio is not None]
    good = sum(1 / FACTOR <= ratio <= FACTOR for ratio in known)
    print(f"\nOf {len(ratios)}: {good} within a factor of {FACTOR}, {len(known) - good} beyond it, ", end="")
    print(f"{len(ratios) - len(known)} unknown.")


if __name__ == "__main__":
    main()
