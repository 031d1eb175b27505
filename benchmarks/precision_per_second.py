"""CPU time to a given interval width: `method: perfect` against LINE's LDES and Ciw.

The cost of a method is the variance of its estimate times its CPU time. psim pays for all of `psim.solve`, its pilot
included. A peer's variance comes from independent runs, and it pays neither for starting up nor for a warm-up.

LDES reports no losses. To count them, arrivals pass through an added delay station, which leaves them Poisson. Its
variance is taken from that model and its time from the model without the addition.

`--without-avx512` keeps psim to AVX2.
"""

from __future__ import annotations

import dataclasses
import math
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

import psim
from benchmarks import peers
from benchmarks.measure import print_table, timed
from benchmarks.yardstick import without_avx512
from psim.kernels.array_types import Floats

METRICS = ("network.mean_jobs", "network.loss_probability")

TANDEM = {"topology": "line", "length": 3, "arrival_rate": 0.9, "service_rate": 1, "when_full": "reject"}

# The seconds of one run, and each run's metrics as (runs, metrics).
Runs = tuple[float, Floats]


class Case(NamedTuple):
    name: str
    network: dict[str, Any]
    samples: int
    peer: str
    runs: int
    duration: float


CASES = [
    Case("tandem of 3, capacity 10", TANDEM | {"capacity": 10}, 200_000, "LDES", 100, 30_000),
    Case("delta, 64 queues", {"topology": "delta"}, 2000, "LDES", 40, 20_000),
    Case("M/M/1/10", {"topology": "single_queue", "arrival_rate": 0.9}, 200_000, "Ciw", 80, 4000),
    Case("tandem of 3, only the first finite", TANDEM | {"capacity": [10, "inf", "inf"]}, 100_000, "Ciw", 60, 4000),
]


def ldes_runs(network: psim.Network, runs: int, duration: float) -> Runs:
    gated = _with_gates(network)
    model, plain = peers.to_line(gated), peers.to_line(network)
    rough = peers.run_ldes(network, plain, 200_000, seed=1)
    services = round(duration * sum(rough[f"{name}.throughput"] for name in network.index))
    found = []
    for seed in range(1, runs + 1):
        run = peers.run_ldes(gated, model, services + round(duration * network.arrival_rate), seed, admissions=True)
        offered = math.fsum(route.p * run[f"{route.origin}.throughput"] for route in gated.routes)
        lost = offered - math.fsum(run[f"{name}.admissions"] for name in network.index)
        jobs = math.fsum(run[f"{name}.mean_jobs"] for name in network.index)
        found.append([jobs, round(lost / run["gate.throughput"], 12)])
    start_up, _ = timed(lambda: peers.run_ldes(network, plain, 1000, 1, admissions=True), 3)
    seconds, _ = timed(lambda: peers.run_ldes(network, plain, 2_001_000, 1, admissions=True), 2)
    return (seconds - start_up) * services / 2_000_000, np.array(found)


def _with_gates(network: psim.Network) -> psim.Network:
    rate = network.arrival_rate
    gate = psim.Station("gate", rate=rate, servers=math.inf)
    routes = [psim.Route("gate", arrival.to, arrival.mean_rate / rate) for arrival in network.arrivals]
    return dataclasses.replace(
        network,
        stations=(*network.stations, gate),
        arrivals=(psim.Arrival("outside", ("gate",), rate),),
        routes=(*network.routes, *routes),
    )


def ciw_runs(network: psim.Network, runs: int, duration: float) -> Runs:
    warmup = duration / 10
    peers.run_ciw(network, 0, 100, seed=0)  # imports Ciw
    seconds, found = timed(lambda: [peers.run_ciw(network, warmup, duration, seed) for seed in range(runs)])
    return seconds / runs * duration / (warmup + duration), np.array([[run[key] for key in METRICS] for run in found])


PEERS: dict[str, Callable[[psim.Network, int, float], Runs]] = {"LDES": ldes_runs, "Ciw": ciw_runs}


def compare(case: Case) -> Iterator[list[object]]:
    network = psim.Network.from_dict(case.network)
    try:
        psim.solve(network, "perfect", samples=2)
    except psim.UnsupportedError as error:
        yield [case.name, case.peer, "", "", "", "", f"not measured: {error.cause}"]
        return
    seconds, solution = timed(lambda: psim.solve(network, "perfect", samples=case.samples))
    peer_seconds, found = PEERS[case.peer](network, case.runs, case.duration)
    resamples = np.random.default_rng(1).integers(case.runs, size=(2000, case.runs))
    for key, values in zip(METRICS, found.T, strict=True):
        ours, theirs = solution[key].std_error ** 2 * seconds, values.var(ddof=1) * peer_seconds
        low, high = np.quantile(values[resamples].var(axis=1, ddof=1), [0.025, 0.975]) * peer_seconds / ours
        estimates = f"{solution[key].estimate:.4g}, {values.mean():.4g}"
        yield [case.name, case.peer, key, estimates, ours, theirs, f"{theirs / ours:,.1f} ({low:,.1f} to {high:,.1f})"]


if __name__ == "__main__":
    if "--without-avx512" in sys.argv:
        raise SystemExit(subprocess.call([sys.executable, "-m", __spec__.name], env=without_avx512()))
    header = ["Network", "Peer", "Metric", "Estimates (psim, peer)", "psim, variance × s", "Peer, variance × s"]
    header.append("Times better (95% bootstrap of the peer's runs)")
    print_table("Precision for CPU time", header, (row for case in CASES for row in compare(case)))
