"""Run `optimize` in this process, and make small random problems whose answers a full enumeration gives."""

import itertools
import math
import random

import psim
from sweeps.analysis.jobs import job
from sweeps.execution.in_process import compute
from sweeps.store.journal import Journal
from sweeps.study.study import Study


def optimize(study, folder):
    """The row of the study's first search."""
    with Journal(folder) as journal:
        return compute(job(Study({"save_samples": False} | study), journal, 0)).row


def tandem(stations, arrival_rate, when_full="reject"):
    names = list(stations)
    routes = [{"from": one, "to": other, "when_full": when_full} for one, other in itertools.pairwise(names)]
    return {"stations": stations, "arrivals": {"jobs": {"rate": arrival_rate, "to": names[0]}}, "routes": routes}


def key(station, field="capacity"):
    return f"network.stations.{station}.{field}"


def _blocking_line(rng):
    names = "abcd"[: rng.choice([3, 4])]
    stations = {name: {"rate": round(rng.uniform(0.8, 1.6), 2), "capacity": 1} for name in names}
    network = tandem(stations, rng.choice([1.5, 3.0]), rng.choice(["repeat_service", "block_after_service"]))
    metrics = [("network.throughput", -1), *[("network.response_time", 1)] * (rng.random() < 0.3)]
    return network, {(name, "capacity"): 6 if len(names) == 4 else 12 for name in names[1:]}, metrics


def _losses(rng):
    """More room loses less, and keeps jobs longer."""
    stations = {name: {"rate": round(rng.uniform(1, 2), 2), "capacity": 1} for name in "abc"}
    metrics = [("network.loss_probability", 1), (rng.choice(["network.response_time", "b.mean_jobs"]), 1)]
    return tandem(stations, round(rng.uniform(0.7, 1.3), 2)), {(name, "capacity"): 6 for name in "abc"}, metrics


def _servers_and_room(rng):
    """A server without a place for its job is of no use."""
    stations = {name: {"rate": round(rng.uniform(0.7, 1.5), 2), "servers": 3, "capacity": 6} for name in "ab"}
    ends = {("a", "servers"): 6, ("a", "capacity"): 9, ("b", "servers"): 4}
    metrics = [("network.loss_probability", 1), ("network.response_time", 1)]
    return tandem(stations, round(rng.uniform(1.5, 3.5), 2)), ends, metrics


def _tiers(rng):
    """Designs with too few servers are unstable."""
    stations = {name: {"rate": round(rng.uniform(0.55, 1.9), 2) + 0.003, "servers": 1} for name in "abc"}
    metrics = [("network.response_time", 1), *[("b.utilization", -1)] * (rng.random() < 0.3)]
    return tandem(stations, 2.0), {(name, "servers"): 7 for name in "abc"}, metrics


class Problem:
    """`table` has the metrics of each design, signed so that less is better; None if it is unstable."""

    def __init__(self, seed, most=12):
        rng = random.Random(seed)
        network, ends, metrics = (_blocking_line, _losses, _servers_and_room, _tiers)[seed % 4](rng)
        ends = {name: min(high, most) for name, high in ends.items()}
        self.keys = [key(*each) for each in ends]
        self.prices = [rng.choice([1, 1, 1.5, 2, 3.25]) for _ in ends]
        if seed % 3 == 2:
            self.prices[seed // 3 % len(ends)] = rng.choice([0, -0.5, -2])
        designs = itertools.product(*(range(1, high + 1) for high in ends.values()))
        self.table = {design: _solve(network, ends, design, metrics) for design in designs}
        model = rng.choice([design for design, values in self.table.items() if values])
        self.limits = [value + abs(value) * rng.uniform(0.002, 0.03) for value in self.table[model]]
        require = [
            f"{name} {'<=' if sign > 0 else '>='} {sign * limit!r}"
            for (name, sign), limit in zip(metrics, self.limits, strict=True)
        ]
        block = {"between": {name: [1, high] for name, high in zip(self.keys, ends.values(), strict=True)}}
        block |= {"cost": dict(zip(self.keys, self.prices, strict=True)), "require": require}
        self.budget = None
        if rng.random() < 0.3:
            self.budget, self.limits[0], (name, sign) = self.cost(model), math.inf, metrics[0]
            block |= {
                "minimize" if sign > 0 else "maximize": name,
                "budget": self.budget,
                "require": require[1:] or None,
            }
        self.study = {"network": network, "optimize": block, "seed": seed}

    def cost(self, design):
        return sum(price * value for price, value in zip(self.prices, design, strict=True))

    def is_feasible(self, design):
        values, is_affordable = self.table[design], self.budget is None or self.cost(design) <= self.budget
        return is_affordable and bool(values) and all(map(float.__le__, values, self.limits))

    def is_optimal(self, design):
        measure = self.cost if self.budget is None else lambda each: self.table[each][0]
        best = min(map(measure, filter(self.is_feasible, self.table)))
        return self.is_feasible(design) and measure(design) <= best + 1e-8 * abs(best)

    def design(self, row):
        return tuple(row[name] for name in self.keys)


def _solve(network, ends, design, metrics):
    stations = {name: dict(own) for name, own in network["stations"].items()}
    for (name, field), value in zip(ends, design, strict=True):
        stations[name][field] = value
    try:
        solution = psim.solve(psim.Network.from_dict(network | {"stations": stations}), "exact")
    except psim.InputError:
        return None
    return [sign * solution[name].estimate for name, sign in metrics]
