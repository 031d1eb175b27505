"""The simulator against LINE's LDES, in CPU time for each service. Arguments choose models by name.

The target is 5 times as fast on the plain models, and 4 times with each further feature.

psim is timed over whole replications, with their set-up, warm-up and summing. LDES is timed by the difference between
a long run and a very short one, so that starting its process and reading the model cost it nothing. The last column
shows that both simulate the same thing. LINE gives percentiles only with a JVM, so there psim alone measures them.
"""

from __future__ import annotations

import contextlib
import io
import sys
from collections.abc import Iterator, Sequence

import psim
from benchmarks import peers
from benchmarks.measure import print_table, timed
from benchmarks.simulator_networks import FEATURES, PLAIN
from psim.contract import Request
from psim.metrics import MetricKey
from psim.metrics.extras import extras_among, implied_by
from psim.simulate.engine.replication import staggers
from psim.simulate.method import SIMULATE, Options
from psim.solving import run

SERVICES = 2_000_000
FEW_SERVICES = 1000
REPLICATIONS = 8
REPEATS = 3

MODELS = PLAIN | FEATURES
ASKED = {"percentiles": ["network.response_time_p99", "a.waiting_time_p95", "b.waiting_time_p95", "c.waiting_time_p95"]}
# Where the network's jobs are fixed, or LDES counts them otherwise.
COMPARED = {
    "closed, 2 classes, ps and delay": "cpu.mean_jobs",
    "lcfs": "q.b.mean_jobs",
    "fork-join": "a.mean_jobs",
    "waiting region": "a.mean_jobs",
}


def psim_cost(network: psim.Network, asked: Sequence[str], compared: str) -> tuple[float, float]:
    """Seconds a service, and the compared metric."""
    extras = extras_among([*map(MetricKey.parse, asked), *implied_by(network)])
    rough = run(SIMULATE, Request(network, Options(), 1), 2)
    service_rate = sum(rough[f"{name}.throughput"].estimate for name in network.index)
    span = SERVICES / REPLICATIONS / service_rate
    request = Request(network, Options(warmup=span / 10, duration=span * 9 / 10, extras=extras), 1)
    plan = SIMULATE.plan(request)
    seconds, ((tally, _),) = timed(lambda: SIMULATE.tally([(request, plan)], 0, REPLICATIONS), REPEATS)
    solution = SIMULATE.conclude(request, plan, tally, 0.95)
    time = sum(span + span / 10 * stagger for stagger in staggers(request.seed, 0, REPLICATIONS).tolist())
    services = time * sum(solution[f"{name}.throughput"].estimate for name in network.index)
    return seconds / services, solution[compared].estimate


def ldes_cost(network: psim.Network, compared: str) -> tuple[float, float]:
    with contextlib.redirect_stdout(io.StringIO()):  # LINE prints the order of the priorities
        model = peers.to_line(network)
        start_up, _ = timed(lambda: peers.run_ldes(network, model, FEW_SERVICES, seed=1), REPEATS)
        seconds, found = timed(lambda: peers.run_ldes(network, model, SERVICES, seed=1), REPEATS)
    return (seconds - start_up) / (SERVICES - FEW_SERVICES), found[compared]


def rows(names: Sequence[str]) -> Iterator[list[object]]:
    for name in names:
        network, compared = psim.Network.from_dict(MODELS[name]), COMPARED.get(name, "network.mean_jobs")
        ours, our_jobs = psim_cost(network, ASKED.get(name, ()), compared)
        try:
            theirs, their_jobs = ldes_cost(network, compared)
        except RuntimeError as error:
            yield [name, ours * 1e9, "", "", f"LDES failed: {str(error).strip().splitlines()[-1]}"]
        else:
            yield [name, ours * 1e9, theirs * 1e9, theirs / ours, f"`{compared}` {our_jobs:.4g}, {their_jobs:.4g}"]


if __name__ == "__main__":
    if unknown := [name for name in sys.argv[1:] if name not in MODELS]:
        sys.exit(f'no model named "{unknown[0]}". Choose from: {"; ".join(MODELS)}')
    header = ["Model", "psim, ns a service", "LDES, ns a service", "Times as fast", "Mean jobs (psim, LDES)"]
    print_table("The simulator against LINE's LDES", header, rows(sys.argv[1:] or list(MODELS)))
