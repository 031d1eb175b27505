"""The simulator against LINE's LDES, in CPU time for each service. The target is 5 times as fast on every model.

psim is timed over whole replications, with their set-up, warm-up and summing. LDES is timed by the difference between
a long run and a very short one, so that starting its process and reading the model cost it nothing. The last column
shows that both simulate the same thing.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import psim
from benchmarks import peers
from benchmarks.measure import print_table, timed
from psim.contract import Request
from psim.simulate.engine.replication import stagger
from psim.simulate.method import SIMULATE, Options
from psim.solving import run

SERVICES = 2_000_000
FEW_SERVICES = 1000
REPLICATIONS = 8
REPEATS = 3

MODELS: dict[str, dict[str, Any]] = {
    "M/M/1": {"topology": "single_queue", "capacity": "inf"},
    "tandem of 3 with losses": {"topology": "line", "length": 3, "arrival_rate": 0.9, "service_rate": 1, "capacity": 10}
    | {"when_full": "reject"},
    "general tandem, several servers": {
        "stations": {
            "a": {"service": {"dist": "erlang", "phases": 3, "mean": 3.0}, "servers": 4},
            "b": {"service": {"dist": "lognormal", "mean": 0.7, "scv": 2}},
            "c": {"service": {"dist": "deterministic", "value": 0.8}},
        },
        "arrivals": {"in": {"rate": 1, "to": "a"}},
        "routes": [{"from": "a", "to": "b"}, {"from": "b", "to": "c"}],
    },
    "closed, 2 classes, ps and delay": {
        "classes": {"a": {"population": 10, "reference": "think"}, "b": {"population": 5, "reference": "think"}},
        "stations": {
            "think": {"rate": {"a": 0.2, "b": 0.1}, "servers": "inf"},
            "cpu": {"rate": {"a": 6, "b": 3}, "discipline": "ps"},
            "disk": {"rate": 3},
        },
        "routes": [
            {"from": "think", "to": "cpu"},
            {"from": "cpu", "to": "disk", "p": 0.5},
            {"from": "cpu", "to": "think", "p": 0.5},
            {"from": "disk", "to": "cpu"},
        ],
    },
    "delta, 64 queues": {"topology": "delta"},
}


def psim_cost(network: psim.Network) -> tuple[float, float]:
    """Seconds a service, and the mean jobs."""
    rough = run(SIMULATE, Request(network, Options(), 1), 2)
    service_rate = sum(rough[f"{name}.throughput"].estimate for name in network.index)
    span = SERVICES / REPLICATIONS / service_rate
    request = Request(network, Options(warmup=span / 10, duration=span * 9 / 10), 1)
    plan = SIMULATE.plan(request)
    seconds, ((tally, _),) = timed(lambda: SIMULATE.tally([(request, plan)], 0, REPLICATIONS), REPEATS)
    solution = SIMULATE.conclude(request, plan, tally, 0.95)
    time = sum(span + span / 10 * stagger(request.seed, index) for index in range(REPLICATIONS))
    services = time * sum(solution[f"{name}.throughput"].estimate for name in network.index)
    return seconds / services, solution["network.mean_jobs"].estimate


def ldes_cost(network: psim.Network) -> tuple[float, float]:
    model = peers.to_line(network)
    start_up, _ = timed(lambda: peers.run_ldes(network, model, FEW_SERVICES, seed=1), REPEATS)
    seconds, found = timed(lambda: peers.run_ldes(network, model, SERVICES, seed=1), REPEATS)
    return (seconds - start_up) / (SERVICES - FEW_SERVICES), found["network.mean_jobs"]


def rows() -> Iterator[list[object]]:
    for name, data in MODELS.items():
        network = psim.Network.from_dict(data)
        (ours, our_jobs), (theirs, their_jobs) = psim_cost(network), ldes_cost(network)
        yield [name, ours * 1e9, theirs * 1e9, theirs / ours, f"{our_jobs:.4g}, {their_jobs:.4g}"]


if __name__ == "__main__":
    header = ["Model", "psim, ns a service", "LDES, ns a service", "Times as fast", "Mean jobs (psim, LDES)"]
    print_table("The simulator against LINE's LDES", header, rows())
