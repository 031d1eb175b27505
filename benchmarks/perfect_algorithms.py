"""The cost of an exact sample: `dominated` against `monotone`, and `product_form` against LINE's `pfqn_cftp`.

Each time is that of one call of `psim.sample`, pilot included. The second table needs the `peers` extra.
"""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Iterator
from typing import Any

import numpy as np

import psim
from benchmarks.measure import print_table, timed
from benchmarks.peers import import_line

OPEN_NETWORKS: dict[str, dict[str, Any]] = {
    "one queue": {"topology": "single_queue", "arrival_rate": 0.8},
    "line of 3": {"topology": "line", "length": 3, "arrival_rate": 0.8, "service_rate": 1, "when_full": "reject"},
    "5 queues with feedback": {"topology": "random_jackson", "size": 5, "load": 0.8},
    "20 queues, acyclic": {"topology": "random_jackson", "size": 20, "load": 0.8, "acyclic": True},
}
DEMANDS, POPULATION, LINE_SAMPLES = (1.0, 0.9, 0.8, 0.7, 0.6), 50, 40


def microseconds(network: psim.Network, algorithm: str, samples: int) -> tuple[float, Any]:
    """For one sample, and the mean jobs at each station."""
    psim.sample(network, 1, algorithm=algorithm)
    seconds, drawn = timed(lambda: psim.sample(network, samples, algorithm=algorithm), repeats=2)
    return 1e6 * seconds / samples, drawn.states.mean(axis=0)


def open_rows() -> Iterator[list[object]]:
    for name, data in OPEN_NETWORKS.items():
        network = psim.Network.from_dict(data | {"capacity": 10_000})
        samples = 2560 // len(network.stations)
        (monotone, _), (dominated, means) = (
            microseconds(network, *run) for run in (("monotone", samples), ("dominated", 20 * samples))
        )
        yield [name, monotone, dominated, monotone / dominated, float(means.mean())]


def closed_rows() -> Iterator[list[object]]:
    import_line()
    cftp = importlib.import_module("line_solver.api.pfqn.cftp").pfqn_cftp
    names = [f"q{place}" for place in range(len(DEMANDS))]
    stations = {name: {"rate": 1 / demand} for name, demand in zip(names, DEMANDS, strict=True)}
    routes = [{"from": name, "to": after} for name, after in zip(names, names[1:] + names[:1], strict=True)]
    network = psim.Network.from_dict({"stations": stations, "routes": routes, "population": POPULATION})
    exact = psim.solve(network, "exact")["q0.mean_jobs"].estimate
    seconds, (_, states, _) = timed(lambda: cftp(np.array(DEMANDS), POPULATION, nsamples=LINE_SAMPLES))
    line, (ours, means) = 1e6 * seconds / LINE_SAMPLES, microseconds(network, "product_form", 100_000)
    yield ["LINE `pfqn_cftp`", LINE_SAMPLES, line, 1.0, float(states[:, 0].mean()), exact]
    yield ["`product_form`", "100,000", ours, line / ours, float(means[0]), exact]


def main() -> None:
    header = ["Network", "`monotone`, µs", "`dominated`, µs", "Ratio", "Mean queue (exact: 4)"]
    print_table("One sample at capacity 10,000 and load 0.8", header, open_rows())
    if importlib.util.find_spec("line_solver") is None:
        print("\nLINE is not installed, so the closed network is left out. Install the `peers` extra.")
        return
    header = ["Sampler", "Samples", "µs for one", "Ratio", "Mean jobs at the bottleneck", "Exact"]
    print_table(f"One sample of {len(DEMANDS)} closed stations with {POPULATION} jobs", header, closed_rows())


if __name__ == "__main__":
    main()
