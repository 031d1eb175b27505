"""Questions as a user asks them, with no method named: the answer, the methods behind it, and the time on two cores.

`python -m benchmarks.questions NAME ..` runs only some. Each is warmed up by a small search of the same kind.
"""

from __future__ import annotations

import sys
import tempfile
import time
from functools import partial
from typing import Any

import sweeps
from benchmarks.measure import print_table, timed


def line(length: int, limit: float = 1e-9) -> dict[str, Any]:
    network = {"topology": "line", "length": length, "service_rate": 1.0, "arrival_rate": 0.6, "when_full": "reject"}
    require = [f"network.loss_probability <= {limit}"]
    return {"network": network, "dimension": {"find": "network.capacity", "between": [1, 200], "require": require}}


def _tier(name: str, rate: float) -> dict[str, Any]:
    return {"rate": rate, "servers": f"${{params.{name}}}", "capacity": f"${{add:${{params.{name}}},${{params.q}}}}"}


TRUNK_GROUP = {
    "params": {"lines": 1000},
    "network": {"topology": "single_queue", "arrival_rate": 1000}
    | dict.fromkeys(("servers", "capacity"), "${params.lines}"),
    "dimension": {"find": "params.lines", "between": [1, 2000], "require": ["network.loss_probability <= 0.01"]},
}
WEB_TIERS = {
    "params": {"web": 2, "app": 4, "db": 2, "q": 10},
    "network": {
        "stations": {"web": _tier("web", 200), "app": _tier("app", 50), "db": _tier("db", 120)},
        "arrivals": {"users": {"rate": 300, "to": "web"}},
        "routes": [{"from": "web", "to": "app"}, {"from": "app", "to": "db", "p": 0.7}],
    },
    "grid": {"params.web": [2, 3], "params.app": [7, 8, 10], "params.db": [2, 3], "params.q": [10, 20, 40]},
    "cheapest": {
        "cost": {"params.web": 20, "params.app": 35, "params.db": 120},
        "require": ["network.loss_probability <= 0.001", "network.response_time <= 0.05"],
    },
}

# Each study, and its right answer: by Erlang's formula, the Markov chain, and the tails of the product form.
QUESTIONS: dict[str, tuple[dict[str, Any], str]] = {
    "trunk_group": (TRUNK_GROUP, "1029"),
    "one_in_a_billion": (line(3), "41"),
    "six_queues": (line(6), "43"),
    "web_tiers": (WEB_TIERS, "0 undecided"),
}


def _ask(study: dict[str, Any]) -> tuple[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        results = sweeps.run(study | {"output": folder}, ["cluster.workers=2"], progress=False)
        methods = ", ".join(results.manifest["methods"])
        if "cheapest" in study:
            return f"{(results.cheapest['status'] == 'undecided').sum()} undecided", methods
        (row,) = results.dimension.to_dict("records")
        return f"{row['value']:g}" + f" ({row['status']})" * (row["status"] != "ok"), methods


def main(names: list[str]) -> None:
    """The times hold everything: starting the workers, the tables and the report."""
    for method in ("auto", "exact", "splitting"):
        _ask(line(2, 0.2) | {"method": method})
    rows = []
    for name in names or QUESTIONS:
        study, right = QUESTIONS[name]
        began = time.monotonic()
        seconds, (answer, methods) = timed(partial(_ask, study))
        rows.append((name, answer, right, methods, time.monotonic() - began, seconds))
    print_table(
        "Questions under method: auto", ["question", "answer", "right", "methods", "seconds", "CPU seconds"], rows
    )


if __name__ == "__main__":
    main(sys.argv[1:])
