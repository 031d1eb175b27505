"""Lower and upper bounds on every utilization under RS-RD, beside the quadratic reduction of LINE."""

from __future__ import annotations

import importlib

import numpy as np

import psim
from benchmarks.bounds_networks import bursty_network
from benchmarks.measure import print_table, timed
from benchmarks.peers import import_line
from psim.kernels.array_types import Floats

# Queues, jobs and the capacity of each queue.
SIZES = ((3, 10, 5), (4, 12, 5), (5, 15, 5))


def line_bounds(network: psim.Network) -> Floats:
    import_line()
    module = importlib.import_module("line_solver.api.mapqn.qr_bounds_rsrd")
    count, population = len(network.stations), network.population or 0
    maps = [matrices for station in network.stations if (matrices := station.service_time().as_map()) is not None]
    routing = np.zeros((count, count))
    for route in network.routes:
        routing[network.index[route.origin], network.index[route.to[0]]] += route.p
    parameters = module.QRBoundsRsrdParameters(
        count,
        population,
        F=[min(station.capacity, population) for station in network.stations],
        K=[len(d0) for d0, _ in maps],
        mu=[d1 for _, d1 in maps],
        v=[d0 - np.diag(d0.diagonal()) for d0, _ in maps],
        alpha=np.ones((count, population)),
        r=routing,
    )
    solve = module.mapqn_qr_bounds_rsrd
    return np.array([[solve(parameters, i + 1, end).objective_value for end in ("min", "max")] for i in range(count)])


def psim_bounds(network: psim.Network) -> Floats:
    keys = [f"{name}.utilization" for name in network.index]
    found = psim.solve(network, "bounds", metrics=keys)
    return np.array([[found[key].ci_low, found[key].ci_high] for key in keys])


def compare(queues: int, jobs: int, capacity: int) -> list[object]:
    network = bursty_network(np.random.default_rng(1), jobs, [capacity] * queues, "repeat_service")
    our_seconds, ours = timed(lambda: psim_bounds(network))
    their_seconds, theirs = timed(lambda: line_bounds(network))
    inside = (ours[:, 0] >= theirs[:, 0] - 1e-5) & (ours[:, 1] <= theirs[:, 1] + 1e-5)
    widths = [float(np.diff(bounds).mean()) for bounds in (ours, theirs)]
    times = [our_seconds, their_seconds, their_seconds / our_seconds]
    return [queues, jobs, capacity, *times, *widths, f"{inside.sum()} of {queues}"]


def main() -> None:
    warm_up = bursty_network(np.random.default_rng(1), 3, [2] * 3, "repeat_service")
    psim_bounds(warm_up)
    line_bounds(warm_up)
    header = ["Queues", "Jobs", "Capacity", "psim CPU s", "LINE CPU s", "LINE / psim"]
    header += ["psim mean width", "LINE mean width", "Inside LINE's"]
    print_table("Bounds on all utilizations under RS-RD", header, (compare(*size) for size in SIZES))


if __name__ == "__main__":
    main()
