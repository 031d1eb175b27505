"""Variance times CPU time of `perfect`, release f1f8dfb over this tree: `controls [networks | studies [NAME ..]]`.

Each tree runs in a process of its own, on one core, and pays for its pilots. The variance is the square of the reported
standard error, so it includes what the intervals allow for states that no replicate met. `networks` runs with and
without AVX-512. `studies` runs the shipped studies that both trees have, whole and as they are.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import yaml

import psim

RELEASE = "f1f8dfb"
METRICS = ("network.mean_jobs", "network.loss_probability")
TURNS, ENOUGH_SECONDS = 3, 40.0

_TANDEM = {"topology": "line", "length": 3, "arrival_rate": 0.9, "service_rate": 1, "when_full": "reject"}
_TIERS = {
    "stations": {
        "web": {"rate": 1, "servers": 4, "capacity": 12},
        "app": {"rate": 0.5, "servers": 8, "capacity": 20},
        "db": {"rate": 1.5, "servers": 2, "capacity": 10},
    },
    "arrivals": {"users": {"rate": 3.5, "to": "web"}},
    "routes": [{"from": "web", "to": "app"}, {"from": "app", "to": "db", "p": 0.7}],
}
# Each with the samples of a run of a second or so.
NETWORKS: dict[str, tuple[dict[str, Any], int]] = {
    "tandem of 2, capacity 40": (_TANDEM | {"length": 2, "capacity": 40, "arrival_rate": 0.95}, 50_000),
    "`two_queues`": ({"topology": "two_queues"}, 1000),
    "tandem of 3, capacity 10": (_TANDEM | {"capacity": 10}, 50_000),
    "tandem of 3, capacity 25": (_TANDEM | {"capacity": 25}, 50_000),
    "three tiers of servers": (_TIERS, 30_000),
    "blocking line of 5, capacity 8": (_TANDEM | {"length": 5, "capacity": 8, "when_full": "repeat_service"}, 30_000),
    "`line`": ({"topology": "line"}, 1000),
    "`delta`": ({"topology": "delta"}, 1000),
}

Found = tuple[float, dict[str, float]]  # CPU seconds, and standard errors by name


def _solve(name: str) -> dict[str, float]:
    network, samples = NETWORKS[name]
    solution = psim.solve(psim.Network.from_dict(network), "perfect", samples=samples)
    return {key: solution[key].std_error for key in METRICS}


def _sweep(name: str) -> dict[str, float]:
    """The errors of the metrics that the study shows, at each sampled point."""
    import sweeps

    with tempfile.TemporaryDirectory() as folder:
        results = sweeps.run(name, [f"output={folder}", "cluster.workers=1"], progress=False)
        rows = results.summary.query("std_error > 0")
        keys = [each for each in rows.columns if "." in each]
        rows = rows.assign(key=rows["station"] + "." + rows["metric"])
        study = yaml.safe_load(Path(folder, "study.yaml").read_text())
        rows = rows[rows["key"].isin((study.get("report") or {}).get("metrics") or METRICS)]
        return dict(zip(map(str, rows[[*keys, "key"]].values.tolist()), rows["std_error"].tolist(), strict=True))


def serve() -> None:
    for line in sys.stdin:
        name, before = json.loads(line), time.process_time()
        errors = _solve(name) if name in NETWORKS else _sweep(name)
        print(json.dumps([time.process_time() - before, errors]), flush=True)


def compare(trees: list[subprocess.Popen[str]], name: str) -> tuple[float, float, dict[str, float]]:
    """The least seconds of each tree, and the gain for each error that both report."""

    def ask(tree: subprocess.Popen[str]) -> Found:
        assert tree.stdin and tree.stdout
        print(json.dumps(name), file=tree.stdin, flush=True)
        seconds, errors = json.loads(tree.stdout.readline())
        return seconds, errors

    turns: list[list[Found]] = []
    while len(turns) < TURNS and sum(seconds for turn in turns for seconds, _ in turn) < ENOUGH_SECONDS:
        turns.append([ask(tree) for tree in trees])
    (before, old), (now, new) = (min(own, key=lambda found: found[0]) for own in zip(*turns, strict=True))
    return before, now, {key: (old[key] / new[key]) ** 2 * before / now for key in old if key in new}


def networks(trees: list[subprocess.Popen[str]]) -> Iterator[list[object]]:
    small: list[float] = []
    for name, (_, samples) in NETWORKS.items():
        before, now, gains = compare(trees, name)
        small += gains.values() if name != "`delta`" else ()
        yield [name, f"{samples:,}", before, now, *gains.values()]
    yield ["geometric mean of both metrics, without `delta`", "", "", "", geometric_mean(small), ""]


def studies(trees: list[subprocess.Popen[str]], names: list[str]) -> Iterator[list[object]]:
    for name in names:
        before, now, gains = compare(trees, name)
        summary = (geometric_mean(gains.values()), min(gains.values())) if gains else ("", "")
        yield [name, before, now, now / before, *summary]


def main(what: str = "networks", *names: str) -> None:
    from benchmarks.against_commit import ROOT, checkout, start
    from benchmarks.measure import print_table
    from benchmarks.yardstick import without_avx512

    with checkout(RELEASE) as folder:
        machines = {"Without AVX-512": without_avx512(), "With all that this CPU has": dict(os.environ)}
        for title, given in list(machines.items())[: 2 if what == "networks" else 1]:
            variables = {key: value for key, value in given.items() if key.startswith("NUMBA_")}
            with start(folder, __file__, **variables) as old, start(ROOT, __file__, **variables) as new:
                times = (f"{RELEASE}, CPU s", "This tree")
                if what == "networks":
                    print_table(title, ("Network", "Samples", *times, "Mean jobs", "Loss"), networks([old, new]))
                else:
                    shipped = sorted(path.stem for path in Path(folder, "conf", "study").glob("*.yaml"))
                    header = ("Study", *times, "Ratio", "Gain, geometric mean", "Least gain")
                    print_table(title, header, studies([old, new], list(names) or shipped))


if __name__ == "__main__":
    main(*sys.argv[1:]) if __package__ else serve()
