"""CPU time to an interval width: `method: coupled` against `simulate` of release f1f8dfb (target 5 times) and LDES.

Each method is timed once with two replicates and once with many. The first is its fixed cost, which for `coupled`
includes writing and compiling the network's step; the rest shrinks the interval as one over its square root. LDES pays
neither for starting up nor for a warm-up. It has no run with blocking: it does not finish on the line, and refuses the
rings, whose jobs do not fit into one station.

A second table has the gain from control variates. `python -m benchmarks.coupled controls` prints it alone.
"""

from __future__ import annotations

import functools
import importlib.util
import itertools
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from statistics import geometric_mean, stdev
from typing import Any

import psim

RELEASE, ROOT = "f1f8dfb", Path(__file__).resolve().parents[1]
WIDTHS = {"network.throughput": 0.001, "q5.mean_jobs": 0.003}  # half of a 95% interval, over the estimate
SAMPLES = {"coupled": 4096, "simulate": 400}
LDES_RUNS, LDES_SERVICES = 30, 300_000

_MAP = {"service": {"dist": "map", "mean": 1, "scv": 4, "decay": 0.5}}
_BREAKDOWNS = {"up": {"dist": "exponential", "mean": 100}, "down": {"dist": "exponential", "mean": 10}}


def chain(count: int, station: dict[str, Any], when_full: str, jobs: int = 0, source: float = 1.0) -> dict[str, Any]:
    """A line, or with `jobs` a closed ring."""
    names = [f"q{place}" for place in range(count)]
    links = itertools.pairwise(names + names[:1] * bool(jobs))
    routes = [{"from": a, "to": b, "when_full": when_full} for a, b in links]
    feed = {"population": jobs} if jobs else {"arrivals": {"in": {"rate": source, "to": "q0"}}}
    return {"stations": dict.fromkeys(names, station), "routes": routes} | feed


BLOCKING = {
    "line of 10, blocking after service": chain(10, {"rate": 1, "capacity": 10}, "block_after_service"),
    "ring of 10 MAPs, blocking after service": chain(10, _MAP | {"capacity": 10}, "block_after_service", 50),
    "ring of 10 MAPs, repeated service": chain(10, _MAP | {"capacity": 10}, "repeat_service", 50),
}
UNLIMITED = {"ring of 10 MAPs, no limits": chain(10, _MAP, "reject", 50)}
LONG_LINE = chain(50, {"rate": 1, "capacity": 10, "breakdowns": _BREAKDOWNS}, "block_after_service", source=math.inf)


def twelve_machines(capacities: list[int]) -> dict[str, Any]:
    """A saturated line, as an optimiser of buffers would try it."""
    data, rates = (
        chain(12, {}, "block_after_service", source=math.inf),
        [14, 15, 10, 13, 16, 10.5, 10, 15, 17, 12, 14, 16],
    )
    machines = zip(data["stations"], rates, [1, *capacities], strict=True)
    return data | {"stations": {name: {"rate": rate / 10, "capacity": room} for name, rate, room in machines}}


def _saturated(count: int, **station: Any) -> dict[str, Any]:
    return chain(count, {"rate": 1, "capacity": 10} | station, "block_after_service", source=math.inf)


CONTROLLED = {
    "12 machines, 22 places": twelve_machines([2] * 11),
    "12 machines, 62 places": twelve_machines([3, 6, 9, 5, 6, 12, 7, 3, 4, 5, 2]),
    "12 machines, 88 places": twelve_machines([8] * 11),
    "12 machines, 275 places": twelve_machines([25] * 11),
    "5 machines": _saturated(5),
    "5 machines that break down": _saturated(5, breakdowns=_BREAKDOWNS),
    "10 machines that break down": _saturated(10, breakdowns=_BREAKDOWNS),
    "30 machines": _saturated(30, capacity=4),
    **BLOCKING,
    **UNLIMITED,
}


def _control_rows() -> Iterator[list[object]]:
    """Default runs, with their pilots. The step is compiled before, as it is for most points of a sweep."""
    from benchmarks.measure import timed

    for name, data in CONTROLLED.items():
        network = psim.Network.from_dict(data)
        keys = ["network.throughput", f"q{len(network.stations) // 2}.mean_jobs"]
        solve = functools.partial(psim.solve, network, "coupled")
        (before, plain), (after, found) = (
            timed(functools.partial(solve, sampler={"controls": c}), 3) for c in (False, True)
        )
        gains = [(plain[key].std_error / found[key].std_error) ** 2 * before / after for key in keys]
        yield [name, before, after, *gains]


def print_controls() -> None:
    from benchmarks.measure import print_table

    header = ["Network", "CPU s without", "CPU s with", "Throughput", "A middle station's mean jobs"]
    print_table("Variance times CPU time: without controls over with them", header, _control_rows())


def seconds_to_width(data: dict[str, Any], method: str) -> dict[str, float]:
    """Through the public interface alone, so that the release can run it."""
    for warm in (chain(2, {"rate": 1, "capacity": 2}, "reject"), chain(2, _MAP, "reject", 2)):
        psim.solve(psim.Network.from_dict(warm), method, samples=2)
    network, times = psim.Network.from_dict(data), []
    for samples in (2, 2, SAMPLES[method]):  # the first alone compiles
        before = time.process_time()
        solution = psim.solve(network, method, samples=samples)
        times.append(time.process_time() - before)
    halves = {key: (solution[key].ci_high - solution[key].ci_low) / 2 / solution[key].estimate for key in WIDTHS}
    return {key: times[0] + (times[2] - times[1]) * (halves[key] / width) ** 2 for key, width in WIDTHS.items()}


def _in_tree(root: object, data: dict[str, Any], method: str) -> dict[str, float]:
    command, environment = [sys.executable, "-P", __file__, json.dumps(data), method], {"PYTHONPATH": str(root)}
    found: dict[str, float] = json.loads(subprocess.check_output(command, env=os.environ | environment))
    return found


def _ldes(data: dict[str, Any]) -> dict[str, float]:
    from benchmarks import peers
    from benchmarks.measure import timed

    network = psim.Network.from_dict(data)
    model = peers.to_line(network)
    start_up, _ = timed(lambda: peers.run_ldes(network, model, 1000, 1, admissions=True), 3)
    seconds, runs = timed(
        lambda: [peers.run_ldes(network, model, LDES_SERVICES, k + 1, True) for k in range(LDES_RUNS)]
    )
    values = {key: [run[key.replace("network", "q0")] for run in runs] for key in WIDTHS}
    halves = {key: 1.96 * stdev(own) * len(own) / sum(own) for key, own in values.items()}
    return {key: (seconds / LDES_RUNS - start_up) * (halves[key] / width) ** 2 for key, width in WIDTHS.items()}


def _rows(release: str) -> Iterator[list[object]]:
    ratios = []
    for name, data in (BLOCKING | UNLIMITED).items():
        ours, theirs = _in_tree(ROOT, data, "coupled"), _in_tree(release, data, "simulate")
        peer = _ldes(data) if name in UNLIMITED and importlib.util.find_spec("line_solver") else {}
        for key, width in WIDTHS.items():
            ratios += [theirs[key] / ours[key]] * (name in BLOCKING)
            yield [name, f"{key} ± {width:.1%}", ours[key], theirs[key], theirs[key] / ours[key], peer.get(key, "")]
    yield ["geometric mean with blocking", "", "", "", geometric_mean(ratios), ""]


def main() -> None:
    from benchmarks.measure import print_table, timed

    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))) as files:
            files.extractall(folder, filter="data")
        header = ["Network", "Interval", "coupled", f"simulate of {RELEASE}", "Times sooner", "LDES"]
        print_table("CPU seconds to a 95% interval", header, _rows(folder))
    psim.solve(psim.Network.from_dict(chain(2, {"rate": 1, "capacity": 2}, "reject")), "coupled", samples=2)
    seconds, solution = timed(lambda: psim.solve(psim.Network.from_dict(LONG_LINE), "coupled", samples=128))
    found = solution["network.throughput"]
    row = [found.estimate, f"{(found.ci_high - found.ci_low) / 2 / found.estimate:.2%}", seconds]
    print_table("A saturated line of 50 machines with breakdowns, 128 replicates", ["Throughput", "±", "CPU s"], [row])
    print_controls()


if __name__ == "__main__":
    if sys.argv[2:]:
        print(json.dumps(seconds_to_width(json.loads(sys.argv[1]), sys.argv[2])))
    else:
        print_controls() if sys.argv[1:] == ["controls"] else main()
