"""The exact solvers against LINE's, and Markov chains of a million states.

Both tools are timed from a built model to its mean queue lengths, after a first call that loads their code. LINE's
time is that of its fastest exact solver whose answer agrees with psim's, or of its fastest if none does.
Each large chain runs in a process of its own, for its peak memory.
Name `line` or `large` to run one half; `all` adds slower chains to the second.
"""

from __future__ import annotations

import contextlib
import functools
import importlib.util
import io
import multiprocessing
import resource
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import psim
from benchmarks import peers
from benchmarks.measure import print_table, timed
from psim.exact.markov_chain.stationary import solve_balance
from psim.markov.chain.generator import build_chain
from psim.markov.chain.rewards import chain_measures

Data = dict[str, Any]

AGREEMENT = 1e-6
PRODUCT_FORM, CHAIN = ("SolverMVA", "SolverNC"), ("SolverCTMC",)


def central_server(stations: Data, **rest: Any) -> Data:
    """The first station sends its jobs evenly to the others, which send them back."""
    hub, *others = stations
    routes: list[Data] = [{"from": hub, "to": name, "p": 1 / len(others)} for name in others]
    return {"stations": stations, "routes": routes + [{"from": name, "to": hub} for name in others], **rest}


def several_classes(count: int, jobs: int) -> Data:
    names = [f"class{k}" for k in range(count)]
    stations: Data = {
        f"s{i}": {"rate": {name: 1 + (i + 2 * k) % 5 for k, name in enumerate(names)}, "discipline": "ps"}
        for i in range(4)
    }
    stations["think"] = {"rate": dict.fromkeys(names, 0.05), "servers": "inf"}
    return central_server(stations, classes={name: {"population": jobs, "reference": "s0"} for name in names})


def tandem(length: int, capacity: int, **rest: Any) -> Data:
    plain = {"topology": "line", "arrival_rate": 0.9, "service_rate": 1, "when_full": "reject"}
    return plain | {"length": length, "capacity": capacity} | rest


SINGLE_SERVERS = {f"s{i}": {"rate": 4 / (1 + i)} for i in range(5)}
EIGHT_SERVERS = SINGLE_SERVERS | {"s0": {"rate": 0.4, "servers": 8}}
MIXED = {
    "classes": {"batch": {"population": 20, "reference": "cpu"}, "web": {}},
    "stations": {
        "cpu": {"rate": {"batch": 2, "web": 8}, "discipline": "ps"},
        "disk": {"rate": 3},
        "think": {"rate": {"batch": 0.1}, "servers": "inf"},
    },
    "arrivals": {"requests": {"rate": 1.5, "to": "cpu", "class": "web"}},
    "routes": [
        {"from": "cpu", "to": "disk", "p": 0.4},
        {"from": "disk", "to": "cpu"},
        {"from": "cpu", "to": "think", "p": 0.6, "class": "batch"},
        {"from": "think", "to": "cpu"},
    ],
}
ERLANG = {"service": {"dist": "erlang", "phases": 2, "mean": 1}}

SHARED: dict[str, tuple[Data, tuple[str, ...]]] = {
    "Jackson, 50 stations": ({"topology": "random_jackson", "size": 50, "capacity": "inf"}, PRODUCT_FORM),
    "closed, 5 stations, 50 jobs": (central_server(SINGLE_SERVERS, population=50), PRODUCT_FORM),
    "closed, 5 stations, 10,000 jobs": (central_server(SINGLE_SERVERS, population=10_000), PRODUCT_FORM),
    "closed, 8 servers, 20 jobs": (central_server(EIGHT_SERVERS, population=20), PRODUCT_FORM),
    "closed, 8 servers, 100 jobs": (central_server(EIGHT_SERVERS, population=100), PRODUCT_FORM),
    "3 classes of 20 jobs": (several_classes(3, 20), PRODUCT_FORM),
    "5 classes of 5 jobs": (several_classes(5, 5), PRODUCT_FORM),
    "mixed, 20 closed jobs": (MIXED, PRODUCT_FORM),
    "chain: 2 queues of 20, losses": (tandem(2, 20), CHAIN),
    "chain: 3 queues of 8, losses": (tandem(3, 8), CHAIN),
    "chain: closed, Erlang service, 12 jobs": (central_server(dict.fromkeys("abc", ERLANG), population=12), CHAIN),
}

LARGE: dict[str, Data] = {
    "2 queues of 999, feedback": {"topology": "two_queues", "capacity": 999},
    "3 queues of 99 at load 1": tandem(3, 99, arrival_rate=1, when_full="repeat_service"),
    "3 queues of 99 at load 0.2": tandem(3, 99, arrival_rate=0.2),
    "20 servers with overflow": {"topology": "overflow", "service_rate": [1, 0.5], "arrival_rate": 12},
}
SLOWER: dict[str, Data] = {
    "ring of 6 queues of 9": {"topology": "ring", "length": 6, "capacity": 9},
    "9 queues of 3, blocking after service": tandem(9, 3, when_full="block_after_service"),
}


def line_queues(solver: str, network: psim.Network) -> tuple[float, Any]:
    """The least time of LINE's solver on a fresh model, and its mean jobs by station and class."""
    cutoff = network.population or sum(station.capacity for station in network.stations)
    options = {"cutoff": cutoff} if solver in CHAIN else {"method": "exact"}
    make = getattr(peers.import_line(), solver)

    def solve(model: Any) -> Any:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            return make(model, verbose=False, **options).getAvgQLen()

    best, jobs = float("inf"), None
    for _ in range(4):
        seconds, jobs = timed(functools.partial(solve, peers.to_line(network)))
        best = min(best, seconds)
        if best > 1:
            break
    return best, np.array(jobs)[bool(network.arrivals) :]


def mean_jobs(network: psim.Network) -> Any:
    solution = psim.solve(network, "exact")
    owners = [f".{each.name}" for each in network.classes] or [""]
    return np.array([[solution[f"{name}{owner}.mean_jobs"].estimate for owner in owners] for name in network.index])


def against_line() -> Iterator[list[object]]:
    for title, (data, solvers) in SHARED.items():
        network = psim.Network.from_dict(data)
        ours, jobs = timed(functools.partial(mean_jobs, network), repeats=5)
        results = []
        for solver in solvers:
            seconds, theirs = line_queues(solver, network)
            gap = float(np.abs((theirs - jobs) / np.where(jobs > 0, jobs, 1)).max())
            results.append((not gap <= AGREEMENT, seconds, solver, gap))
        _, seconds, solver, gap = min(results)
        yield [title, 1e3 * ours, solver, 1e3 * seconds, seconds / ours, f"{gap:.0e}"]


def large_chain(data: Data) -> list[object]:
    def solve(network: psim.Network) -> Any:
        chain = build_chain(network)
        found = solve_balance(chain)
        chain_measures(chain, found.probabilities)
        return chain, found

    solve(psim.Network.from_dict(tandem(4, 9)))  # loads the kernels
    seconds, (chain, found) = timed(functools.partial(solve, psim.Network.from_dict(data)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return [
        f"{len(chain.states):,}",
        found.solver,
        seconds,
        peak,
        f"{found.probabilities.min():.0e}",
        f"{found.residual:.0e}",
    ]


def large_chains(models: dict[str, Data]) -> Iterator[list[object]]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for title, data in models.items():
            yield [title, *pool.submit(large_chain, data).result()]


def main(parts: list[str]) -> None:
    if parts != ["large"]:
        if importlib.util.find_spec("line_solver") is None:
            print("LINE is not installed (pip install line-solver), so the comparison is left out.")
        else:
            header = ["Model", "psim (ms)", "LINE's solver", "LINE (ms)", "LINE / psim", "Largest relative gap"]
            print_table("Exact solvers against LINE", header, against_line())
    if parts != ["line"]:
        header = ["Chain", "States", "Solver", "CPU (s)", "Peak memory (GB)", "Least probability", "Residual"]
        print_table("A million states", header, large_chains(LARGE | SLOWER if "all" in parts else LARGE))


if __name__ == "__main__":
    main(sys.argv[1:])
