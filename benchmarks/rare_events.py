"""Rare events against exact answers, the published Table I, and the work of plain windows.

`python -m benchmarks.rare_events` compares the work; `... table` and `... coverage [seeds]` check the accuracy.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from typing import Any

import psim
from benchmarks.measure import print_table, timed
from benchmarks.rare_networks import CASES, TABLE_I, paper_tandem
from psim import methods
from psim.contract import Request, Sampler
from psim.metrics import MetricKey

Rows = Iterator[list[object]]

TEN_PERCENT = (1.96 / 0.1) ** 2  # replicates for ±10% at 95%, for each unit of their relative variance
FEWEST_REPLICATES = 32
COVERAGE_SEEDS = 5


def cost_of_ten_percent(name: str, network: psim.Network, target: str, samples: int) -> tuple[float, float, float]:
    """The estimate, and the steps and CPU seconds for ±10%. The seconds include the pilot."""
    method, options = methods.choose(name, network, {}, (MetricKey.parse(target),))
    assert isinstance(method, Sampler)
    request = Request(network, options, 1)
    pilot_seconds, plan = timed(lambda: method.plan(request))
    seconds, ((tally, _),) = timed(lambda: method.tally([(request, plan)], 0, samples))
    found = method.conclude(request, plan, tally, 0.95)[target]
    needed = max(FEWEST_REPLICATES, TEN_PERCENT * samples * (found.std_error / found.estimate) ** 2)
    return found.estimate, needed * plan.steps, pilot_seconds + needed * seconds / samples


def exact_value(network: psim.Network, target: str) -> float:
    return psim.solve(network, "exact")[target].estimate


def work() -> Rows:
    """Plain windows are measured with a smaller buffer, near 1e-5, and their work is scaled by 1 / probability."""
    for name, (build, target, sizes) in CASES.items():
        network = build(sizes[1])
        exact = exact_value(network, target)
        smaller = next(build(size) for size in range(sizes[0], 0, -1) if exact_value(build(size), target) > 1e-5)
        for method, each in (("perfect", smaller), ("splitting", smaller)):
            psim.solve(each, method, samples=2, metrics=[target])  # compile
        seen, plain_steps, plain_seconds = cost_of_ten_percent("perfect", smaller, target, 50_000)
        estimate, steps, seconds = cost_of_ten_percent("splitting", network, target, 64)
        gains = [seen / exact * plain / own for plain, own in ((plain_steps, steps), (plain_seconds, seconds))]
        yield [name, exact, estimate / exact, seconds, *gains]


def table() -> Rows:
    """With the paper's b at both nodes, and with the widths of the shipped study `tandem_table`."""
    for twist, entries in TABLE_I.items():
        for place, (level, (b, published, percent)) in enumerate(entries.items()):
            for widths in (b, [2, 3 + place]):
                overflow = {"level": level, "twist": twist, "b": widths}
                solution = psim.solve(paper_tandem(), "importance", samples=1_600_000, overflow=overflow)
                estimate, error = solution["network.overflow_probability"][:2]
                own = 100 * error / estimate
                distance = 100 * (estimate / published - 1) / (own**2 + percent**2) ** 0.5
                yield [twist, level, widths, f"{estimate:.4e}", f"{published:.4e}", distance, own, own / percent]


def coverage(seeds: int) -> Rows:
    for name, (build, target, sizes) in CASES.items():
        for size in sizes:
            network = build(size)
            exact = exact_value(network, target)
            solve = functools.partial(psim.solve, network, "splitting", samples=FEWEST_REPLICATES, metrics=[target])
            runs = [solve(seed=1000 * size + seed) for seed in range(seeds)]
            covered = sum(run[target].ci_low <= exact <= run[target].ci_high for run in runs)
            mean = sum(run[target].estimate for run in runs) / seeds
            yield [name, exact, mean / exact, f"{covered}/{seeds}", sum(run.status != "ok" for run in runs)]


def main(section: str = "work", seeds: Any = COVERAGE_SEEDS) -> None:
    if section == "table":
        header = ["twist", "level", "b", "estimate", "paper", "standard errors apart", "error, %", "over the paper's"]
        print_table("Table I with 1,600,000 paths", header, table())
    elif section == "coverage":
        header = ["network", "exact", "mean estimate / exact", "95% intervals that cover", "imprecise"]
        print_table(f"Splitting with {FEWEST_REPLICATES} replicates a seed", header, coverage(int(seeds)))
    elif section == "work":
        header = ["network", "exact", "estimate / exact", "CPU s", "times fewer steps", "times less CPU"]
        print_table("Splitting against plain windows, for ±10%", header, work())
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:3])
