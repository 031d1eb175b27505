"""Run searches in this process, and make random ones whose answers a full scan gives."""

import math
import random

import psim
from psim.errors import UnsupportedError
from sweeps.analysis.search.dimension import Search
from sweeps.analysis.search.lattice import Lattice
from sweeps.execution.in_process import compute
from sweeps.study.study import Study

X = "${params.x}"
TOLERANCE = 0.1  # a lattice of two digits, which is quick to scan


def search(study, journal, kind=Search):
    """The row of the study's first search."""
    return compute(kind(Study({"save_samples": False} | study), journal, 0).run()).row


def asking(network, between, require, goal="smallest", method="exact", tolerance=None):
    dimension = {"find": "params.x", "between": between, "require": require, "goal": goal, "tolerance": tolerance}
    return {"params": {"x": between[0]}, "network": network, "method": method, "dimension": dimension}


def side_by_side(**stations):
    """Stations that each have their own arrivals, given as (arrival rate, station)."""
    return {
        "stations": {name: station for name, (_, station) in stations.items()},
        "arrivals": {f"to_{name}": {"rate": rate, "to": name} for name, (rate, _) in stations.items()},
    }


class Problem:
    """A random network with a key, and its exact solution at every value; None where it is unstable.

    Station `up` gains from the key and `down` loses, so either end or both may be unstable. `calm` is stable
    throughout, and `rare` is not visited at one end.
    """

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.is_whole = rng.random() < 0.5
        top = rng.choice([12, 40, 90])
        self.between = [1, top] if self.is_whole else [top / 10 + 0.05, top]
        first = rng.uniform(0.15, 0.7) * top
        last = first + rng.choice([0.04, 0.1, 0.25]) * top + 1
        rest = f"${{sub:{top + 1},{X}}}"
        size = (lambda x: {"rate": 1, "servers": x}) if self.is_whole else (lambda x: {"rate": x})
        self.network = side_by_side(
            up=(first if seed % 2 else 0.7, size(X)),
            down=(top + 1 - last if seed // 2 % 2 else 0.6, size(rest)),
            calm=(1, {"rate": 2} if rng.random() < 0.3 else {"rate": f"${{add:1.5,${{div:{X},{top}}}}}"}),
        )
        share = f"${{div:{rng.choice([f'${{sub:{top},{X}}}', f'${{sub:{X},{self.between[0]}}}'])},{top}}}"
        self.network["stations"]["rare"] = {"rate": 1.3}
        self.network["routes"] = [{"from": "calm", "to": "rare", "p": share}]
        lattice = Lattice(*self.between, None if self.is_whole else 2, downward=False)
        study = Study(asking(self.network, self.between, ["calm.p_full <= 1"]))
        self.scan = {lattice[k]: _solve(study.network(0, lattice[k])) for k in range(lattice.size)}

    def question(self, method="exact"):
        """A study, and the values that meet its requirements, the best first."""
        rng, require, feasible = self.rng, [], [x for x, solution in self.scan.items() if solution]
        solutions = [self.scan[x] for x in feasible]
        for _ in range(rng.choice([1, 1, 2, 3])):
            metric = rng.choice(["utilization", "mean_jobs", "response_time", "p_empty"])
            key = f"{rng.choice(['up', 'down', 'calm', 'rare'])}.{metric}"
            values = [value for each in solutions if not math.isnan(value := each[key].estimate)]
            limit = rng.choice(values) * rng.choice([0.5, 0.99, 0.9999, 1.0001, 1.01, 2]) + 1e-9
            sign = rng.choice([1, -1])
            require.append(f"{key} {'<=' if sign > 0 else '>='} {limit!r}")
            feasible = [x for x in feasible if sign * self.scan[x][key].estimate <= sign * limit]
        goal = rng.choice(["smallest", "largest"])
        study = asking(self.network, self.between, require, goal, method, None if self.is_whole else TOLERANCE)
        return study, sorted(feasible, reverse=goal == "largest")


def _solve(network):
    try:
        return psim.solve(network, "exact")
    except UnsupportedError:
        return None
