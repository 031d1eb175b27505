"""This tree against a commit, on one workload for each method and algorithm: `against_commit COMMIT [NAME ..]`.

Both trees run in a process of their own and take turns, and each turn gives a ratio, since the speed of a shared
machine drifts. Workloads use the public interface alone.
"""

from __future__ import annotations

import io
import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import psim

ROOT = Path(__file__).resolve().parents[1]
TURNS = 15

_ERLANG = {"dist": "erlang", "phases": 2, "mean": 0.8}
_MAP = {"dist": "map", "mean": 1, "scv": 4, "decay": 0.5}


def _cycle(stations: list[dict[str, Any]], jobs: int, when_full: str = "repeat_service") -> dict[str, Any]:
    names = [f"q{k}" for k in range(len(stations))]
    routes = [{"from": a, "to": b, "when_full": when_full} for a, b in zip(names, names[1:] + names[:1], strict=True)]
    return {"stations": dict(zip(names, stations, strict=True)), "routes": routes, "population": jobs}


def _tandem(stations: list[dict[str, Any]], **route: Any) -> dict[str, Any]:
    closed = _cycle(stations, 1, "reject")
    routes = [each | route for each in closed["routes"][:-1]]
    return {"stations": closed["stations"], "routes": routes, "arrivals": {"x": {"rate": 0.8, "to": "q0"}}}


def _solve(network: dict[str, Any], method: str, **options: Any) -> None:
    psim.solve(psim.Network.from_dict(network), method, **options)


def _sweep(study: dict[str, Any]) -> None:
    import sweeps

    with tempfile.TemporaryDirectory() as folder:
        sweeps.run(study | {"output": folder, "cluster": {"workers": 1}}, progress=False)


def _perfect(network: dict[str, Any], samples: int, algorithm: str = "auto") -> Callable[[], None]:
    return partial(_solve, network, "perfect", samples=samples, sampler={"algorithm": algorithm})


WORKLOADS: dict[str, Callable[[], None]] = {
    "two_queues": _perfect({"topology": "two_queues"}, 600),
    "overflow": _perfect({"topology": "overflow"}, 8000),
    "line": _perfect({"topology": "line"}, 1000),
    "delta": _perfect({"topology": "delta"}, 200),
    "delta of 1,024": _perfect({"topology": "delta", "stages": 8, "width": 128, "capacity": 4}, 8),
    "dominated": _perfect({"topology": "random_jackson", "capacity": 10_000}, 5000, "dominated"),
    "envelope": _perfect(_tandem([{"rate": 1, "capacity": 20}] * 3, negative=True, p=0.5), 10_000, "envelope"),
    "product_form": _perfect(_cycle([{"rate": 1 + k / 10} for k in range(5)], 50), 10_000),
    "all_states": _perfect(_tandem([{"service": _ERLANG, "capacity": 3}] * 2), 5000, "all_states"),
    "simulate": partial(_solve, _tandem([{"service": _ERLANG, "capacity": 10}] * 3), "simulate"),
    "simulate delta": partial(_solve, {"topology": "delta", "capacity": 10}, "simulate", samples=50),
    "simulate rich": partial(_solve, _tandem([{"rate": 1, "patience": _ERLANG}] * 3), "simulate"),
    "coupled": partial(_solve, _tandem([{"service": _ERLANG, "capacity": 10}] * 3), "coupled", samples=20_000),
    "exact product form": partial(_solve, _cycle([{"rate": 1 + k, "servers": 3} for k in range(100)], 8000), "exact"),
    "exact elimination": partial(_solve, {"topology": "two_queues"}, "exact"),
    "exact aggregation": partial(_solve, {"topology": "line", "length": 5, "capacity": 8}, "exact"),
    "bounds": partial(_solve, _cycle([{"service": _MAP, "capacity": 5}] * 3, 8), "bounds"),
    "splitting": partial(_solve, _tandem([{"rate": 2, "capacity": 20}] * 2), "splitting", samples=30),
    "importance": partial(_solve, _tandem([{"rate": 3}, {"rate": 2}]), "importance", overflow={"level": 25}),
    "sweep of a family": partial(
        _sweep,
        {"network": {"topology": "line"}, "grid": {"network.capacity": "range(3, 51, 3)"}, "report": {"html": False}},
    ),
    "sweep of 1,000 points": partial(
        _sweep,
        {
            "network": {"topology": "single_queue"},
            "grid": {"network.capacity": "range(1, 21)", "network.arrival_rate": "linspace(0.2, 0.9, 50)"},
            "stop": {"samples": 100},
            "report": {"html": False},
        },
    ),
}


def serve() -> None:
    for line in sys.stdin:
        before = time.process_time()
        try:
            WORKLOADS[json.loads(line)]()
        except psim.PsimError as error:  # a commit from before the method or the key
            print(error, file=sys.stderr)
            before = math.nan
        print(time.process_time() - before, flush=True)


@contextmanager
def checkout(commit: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def start(root: object, script: str = __file__, /, **variables: str) -> subprocess.Popen[str]:
    environment, pipe = os.environ | {"PYTHONPATH": str(root)} | variables, subprocess.PIPE
    return subprocess.Popen([sys.executable, "-P", script], stdin=pipe, stdout=pipe, text=True, env=environment)


def seconds(tree: subprocess.Popen[str], name: str) -> float:
    assert tree.stdin and tree.stdout
    print(json.dumps(name), file=tree.stdin, flush=True)
    return float(tree.stdout.readline())


def main(commit: str, *names: str) -> None:
    from benchmarks.measure import print_table

    def row(name: str) -> tuple[str, float, float, float]:
        turns = [{tree: seconds(tree, name) for tree in (old, new)[:: (-1) ** turn]} for turn in range(TURNS)]
        before, now = (median(turn[tree] for turn in turns) for tree in (old, new))
        return name, before, now, median(turn[new] / turn[old] for turn in turns)

    with checkout(commit) as folder, start(folder) as old, start(ROOT) as new:
        header = ("Workload", f"{commit}, CPU s", "This tree", "Ratio")
        print_table(f"The median of {TURNS} turns", header, map(row, names or WORKLOADS))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
