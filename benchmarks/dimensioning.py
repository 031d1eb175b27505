"""A dimensioning search against the full grid that would prove the same answer, and both against the closed form."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import sweeps
from benchmarks.measure import print_table, timed

_LIMIT = 1e-3


def _queue_loss(capacity: int) -> float:
    return float(0.2 * 0.8**capacity / (1 - 0.8 ** (capacity + 1)))


def _erlang_b(servers: int) -> float:
    return 1.0 if servers == 0 else 1 / (1 + servers / (20 * _erlang_b(servers - 1)))


_CASES: dict[str, tuple[dict[str, Any], Callable[[int], float]]] = {
    "M/M/1/C, load 0.8": ({"capacity": "${params.n}"}, _queue_loss),
    "Erlang B, 20 erlangs": ({"arrival_rate": 20, "servers": "${params.n}", "capacity": "${params.n}"}, _erlang_b),
}


def _run(network: dict[str, Any], **rest: Any) -> sweeps.Results:
    with tempfile.TemporaryDirectory() as folder:
        quiet = {"save_samples": False, "sampler": {"coupling_samples": 0}, "report": {"html": False}}
        study = {
            "network": {"topology": "single_queue", **network},
            "method": "perfect",
            "output": folder,
            **quiet,
            **rest,
        }
        results = sweeps.run(study, ["cluster.workers=1"], progress=False)
        _ = results.dimension
        return results


def main() -> None:
    """The grid gives all of 1 to 100 the samples that the search needed at its hardest value."""
    rows = []
    for name, (network, loss) in _CASES.items():
        _run(network, grid={"params.n": [2, 3]}, stop={"samples": 64})  # compiles, if need be
        question = {"find": "params.n", "between": [1, 100], "require": [f"network.loss_probability <= {_LIMIT}"]}
        searching, results = timed(partial(_run, network, dimension=question, stop={"max_samples": 10**7}))
        row = results.dimension.iloc[0]
        samples = int(max(row["feasible_samples"], row["infeasible_samples"]))
        sweeping, _ = timed(partial(_run, network, grid={"params.n": "range(1, 101)"}, stop={"samples": samples}))
        exact = next(n for n in range(1, 101) if loss(n) <= _LIMIT)
        answer = f"{row['value']:g} ({row['status']})"
        rows.append(
            (name, answer, exact, int(row["probes"]), 100 * samples / float(row["total_samples"]), sweeping / searching)
        )
    header = ["model", "answer", "closed form", "values tried", "grid / search, samples", "grid / search, CPU time"]
    print_table(f"The smallest size with a loss of at most {_LIMIT:g}", header, rows)


if __name__ == "__main__":
    main()
