"""Write result folders of every kind with whichever psim is on the path, and beside each the tables that it shows.

format_1/folders.tar.xz is the work of release f1f8dfb, and must never be written by another:

    git archive --prefix=release/ f1f8dfb | tar -x
    PYTHONPATH=release python tests/results/write_folders.py folders
    tar -cJf tests/results/format_1/folders.tar.xz --owner=0 --group=0 -C folders .

With `--cuts N`, each folder is also copied N times with its journal cut short, as by a kill at any other moment.
"""

import argparse
import json
import multiprocessing
import os
import platform
import shutil
import signal
from pathlib import Path

TABLES = ("summary", "distribution", "coupling", "scaling", "dimension", "cheapest")

QUEUE = {"topology": "single_queue", "arrival_rate": 0.7, "capacity": 3}
LINE = {"topology": "line", "length": 2, "arrival_rate": 0.4, "capacity": 2}
SMALL = {"stop": {"samples": 16}, "sampler": {"coupling_samples": 8}, "simulation": {"duration": 200}}
CLOSED = {
    "population": 2,
    "stations": {"a": {"rate": 1.5}, "b": {"capacity": 1, "service": {"dist": "erlang", "phases": 2, "mean": 1}}},
    "routes": [{"from": "a", "to": "b", "when_full": "block_after_service"}, {"from": "b", "to": "a"}],
}
OPEN = {
    "stations": {"a": {"service": {"dist": "exponential", "mean": 1}, "capacity": 2}, "b": {"rate": 2, "capacity": 1}},
    "arrivals": {"x": {"rate": 0.5, "to": "a"}},
    "routes": [{"from": "a", "to": "b"}],
}
GRID = SMALL | {"network": QUEUE, "grid": {"network.capacity": [2, 4, 8]}}
FAILING = SMALL | {
    "network": QUEUE | {"arrival_rate": 1},
    "sampler": {"coupling_samples": 8, "max_horizon": 5000},
    "grid": {"network.capacity": [3, 400, 5]},
}
CHEAPEST = GRID | {"cheapest": {"cost": {"network.capacity": 1}, "require": ["queue.p_full <= 0.2"]}}
SEARCH = {
    "network": QUEUE,
    "sampler": {"window": 20},
    "simulation": {"duration": 200},
    "stop": {"max_samples": 512},
    "save_samples": False,
    "dimension": {"find": "network.capacity", "between": [1, 9], "require": ["queue.p_full <= 0.16"]},
}
REAL = {"find": "network.arrival_rate", "between": [0.1, 4], "require": ["queue.p_full <= 0.3"]}
UNEVEN = GRID | {"grid": {"sizes": {"network.capacity": [2, 4, 8], "stop.samples": [16, 16, 160]}}}


def cases(*rows):
    return {"grid": {"cases": list(rows)}}


def algorithm(name, capacity, method="perfect"):
    return {"method": method, "sampler.algorithm": name, "network.capacity": capacity}


def service(dist, when_full, **more):
    return {"network.stations.a.service": {"dist": dist, "mean": 1, **more}, "network.routes[0].when_full": when_full}


# Each folder's runs: a study, and the signal that ends the run when so many of its points have finished.
KILL, INTERRUPT = signal.SIGKILL, signal.SIGINT
FOLDERS = {
    "algorithms": [
        (
            SMALL
            | {"network": LINE}
            | cases(
                *(algorithm(name, 2) for name in ("auto", "envelope", "all_states")),
                *(algorithm(name, "inf") for name in ("auto", "dominated")),
                *(algorithm("auto", capacity, "exact") for capacity in (2, "inf")),
                *(algorithm("auto", 2, method) for method in ("simulate", "splitting")),
            ),
            KILL,
            9,
        )
    ],
    "bounds": [({"network": CLOSED, "grid": {"method": ["bounds", "max_entropy", "min_information"]}}, KILL, 3)],
    "importance": [
        (
            {"network": LINE | {"capacity": "inf"}, "method": "importance", "overflow": {"level": 6}}
            | {"stop": {"rel_error": 0.2}, "grid": {"overflow.twist": ["theta", "parameters"]}},
            KILL,
            2,
        )
    ],
    "auto": [
        (
            SMALL
            | {"network": OPEN}
            | cases(
                service("exponential", "reject"),
                service("exponential", "block_after_service"),
                service("erlang", "reject", phases=2) | {"network.stations.a.capacity": "inf"},
                service("lognormal", "reject", scv=2),
            ),
            KILL,
            4,
        )
    ],
    "killed": [(UNEVEN, KILL, 2)],
    "interrupted": [(UNEVEN, INTERRUPT, 2)],
    "failed": [(FAILING, KILL, 3)],
    "stopped": [(FAILING | {"fail_fast": True}, None, 0)],
    "cheapest": [(CHEAPEST, KILL, 3)],
    "targets": [
        (
            SMALL
            | {"network": QUEUE, "sampler": {"coupling_samples": 0, "window": 20}, "save_samples": False}
            | {"stop": {"samples": 8, "max_samples": 600}, "simulation": {"duration": 200, "warmup": "auto"}}
            | cases(
                *({"method": method, "stop.rel_error": 0.1} for method in ("perfect", "simulate", "splitting")),
                {"method": "perfect", "stop.rel_error": 0.001},
                {"method": "simulate", "stop.rel_error": 0.5, "simulation.warmup": 0.01},
                {"method": "perfect", "stop.rel_error": 0.001, "stop.max_samples": 100_000},
            ),
            KILL,
            5,
        )
    ],
    "searches": [
        (
            SEARCH
            | cases(
                *({"method": method, "network.arrival_rate": 0.5} for method in ("auto", "exact", "simulate")),
                {"method": "auto", "network.arrival_rate": 0.75},  # undecided
                {"method": "auto", "network.arrival_rate": 2},  # infeasible
                {"method": "auto", "network.arrival_rate": 0.75, "stop.max_samples": 10**6},
            ),
            KILL,
            5,
        )
    ],
    "unstable_search": [
        (
            {"network": QUEUE | {"capacity": "inf"}, "method": "exact", "grid": {"network.arrival_rate": [1.2, 4.1]}}
            | {"dimension": {"find": "network.servers", "between": [1, 9], "require": "queue.response_time <= 2"}},
            KILL,
            2,
        )
    ],
    "real_search": [
        (
            SEARCH
            | {"grid": {"method": ["exact", "perfect"]}, "save_samples": True, "stop": {"max_samples": 128}}
            | {"dimension": REAL | {"goal": "largest", "tolerance": 0.3}},
            KILL,
            2,
        )
    ],
    "failed_search": [(FAILING | {"grid": {}, "dimension": SEARCH["dimension"] | {"between": [400, 500]}}, KILL, 1)],
    "edited": [
        (CHEAPEST, None, 0),
        (GRID | {"method": "exact"}, KILL, 3),
        (GRID | {"grid": {"network.capacity": [2, 4, 6, 8]}, "stop": {"samples": 24}}, KILL, 2),
    ],
}


def run(name, study, number, count):
    import sweeps
    from sweeps.execution.driver import Driver

    start, ended = Driver.__init__, []

    def watched(driver, jobs, journal, connect, settings, finished, progress):
        def counted(result):
            go_on = finished(result)
            ended.append(result)
            if len(ended) == count:
                os.kill(os.getpid(), number)
            return go_on

        start(driver, jobs, journal, connect, settings, counted, progress)

    Driver.__init__, platform.node = watched, lambda: "node"
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cluster = {"workers": 1, "batch_size": 16 if study == UNEVEN else None}
    own = {"name": name, "output": name, "cluster": cluster, "report": {"html": False}}
    try:
        sweeps.run(study | own, progress=False)
    except KeyboardInterrupt:
        os._exit(0)


def cut_short(folder, copy, share):
    shutil.copytree(folder, copy)
    manifest = json.loads((copy / "manifest.json").read_text())
    (copy / "manifest.json").write_text(json.dumps(manifest | {"state": "running", "files": {}}))
    journal = max(copy.glob("work/*.journal"))
    journal.write_bytes(journal.read_bytes()[: int(share * journal.stat().st_size)])


def record(folder):
    """As JSON, which keeps every digit and packs far smaller than parquet."""
    import sweeps

    results = sweeps.load(folder)
    shown = {table: getattr(results, table).to_dict("list") for table in TABLES}
    shown |= {"counts": results.manifest["counts"], "states": {}}
    if "samples/states.parquet" in results.manifest["files"]:
        points = results.points.query("method in ('perfect', 'splitting') and status != 'failed'")
        shown["states"] = {each: results.samples(each).to_numpy() for each in points["point_id"]}
    (folder / "shown.json").write_text(json.dumps(shown, default=lambda array: array.tolist()))


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("target", type=Path)
    parser.add_argument("--cuts", type=int, default=0)
    options = parser.parse_args()
    options.target.mkdir()
    os.chdir(options.target)
    for name, runs in FOLDERS.items():
        for study, number, count in runs:
            process = multiprocessing.get_context("spawn").Process(target=run, args=(name, study, number, count))
            process.start()
            process.join()
            assert process.exitcode == (-KILL if number == KILL else 0), name
        for cut in range(options.cuts):
            cut_short(Path(name), Path(f"{name}-{cut}"), (cut + 1) / (options.cuts + 1))
    for manifest in Path().rglob("manifest.json"):
        record(manifest.parent)


if __name__ == "__main__":
    main()
