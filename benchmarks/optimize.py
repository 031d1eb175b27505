"""How long `optimize` takes to share places among the machines of a line, and what it saves against equal buffers.

Arguments name other numbers of machines.
"""

from __future__ import annotations

import itertools
import sys
import tempfile
import time
from functools import partial
from typing import Any

import sweeps
from benchmarks.measure import print_table, timed

_RATES = (1.4, 1.5, 1.0, 1.3, 1.6, 1.05, 1.0, 1.5, 1.7, 1.2, 1.4, 1.6)  # repeated along a longer line
_MACHINES = (5, 12, 20, 30)
_THROUGHPUT = 0.85


def _optimum(machines: int, throughput: float) -> Any:
    names = [f"m{number}" for number in range(1, machines + 1)]
    network = {
        "stations": {name: {"rate": rate, "capacity": 1} for name, rate in zip(names, itertools.cycle(_RATES))},
        "arrivals": {"blanks": {"rate": "inf", "to": names[0]}},
        "routes": [{"from": a, "to": b, "when_full": "block_after_service"} for a, b in itertools.pairwise(names)],
    }
    between = {f"network.stations.{name}.capacity": [1, 50] for name in names[1:]}
    with tempfile.TemporaryDirectory() as folder:
        question = {"between": between, "require": [f"network.throughput >= {throughput}"]}
        study = {"network": network, "optimize": question, "output": folder, "report": {"html": False}}
        return sweeps.run(study, progress=False).optimum.iloc[0]


def _row(machines: int) -> tuple[object, ...]:
    began = time.monotonic()
    seconds, row = timed(partial(_optimum, machines, _THROUGHPUT))
    saving = f"{1 - row['cost'] / row['equal_cost']:.0%}"
    found = (f"{row['cost']:g}", f"{row['equal_cost']:g}", saving, row["optimality"], row["method"], int(row["probes"]))
    return machines, *found, seconds, time.monotonic() - began


def main() -> None:
    _optimum(12, 0.53)  # compiles, if need be
    header = [
        "machines",
        "places",
        "with equal buffers",
        "saving",
        "optimality",
        "method",
        "designs",
        "CPU s",
        "wall s",
    ]
    machines = [int(word) for word in sys.argv[1:]] or _MACHINES
    print_table(f"The fewest places for a throughput of {_THROUGHPUT:g}", header, map(_row, machines))


if __name__ == "__main__":
    main()
