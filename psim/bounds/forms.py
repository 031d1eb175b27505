"""Every quantity as a linear function of the unknowns, and so every metric as one or as a ratio of two."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from psim.bounds.polytope.unknowns import Unknowns
from psim.kernels.array_types import Flags, Floats, Integers
from psim.metrics.rows import Formula, Term
from psim.model.network import Network
from psim.model.phases import stationary_phases


@dataclass(frozen=True)
class Linear:
    """`constant` + `scale` * (`weights` . x). Metrics that share their weights share their linear programs."""

    weights: Floats
    scale: float = 1.0
    constant: float = 0.0

    def at(self, point: Floats) -> float:
        return self.constant + self.scale * float(self.weights @ point)

    def over(self, divisor: float) -> Linear:
        if not divisor:
            return Linear(0 * self.weights, constant=math.nan)
        return Linear(self.weights, self.scale / divisor, self.constant / divisor)


@dataclass(frozen=True)
class Ratio:
    """Such as a time by Little's law. `jobs` is either constant or without a constant, and `throughput` has none."""

    jobs: Linear
    throughput: Linear

    def at(self, point: Floats) -> float:
        return self.jobs.at(point) / self.throughput.at(point)


def form_of(formula: Formula, network: Network, unknowns: Unknowns) -> Linear | Ratio:
    above, (quantity, place, _) = _quantity(formula.above, network, unknowns), formula.above
    if formula.below:
        below = _quantity(formula.below, network, unknowns)
        return Ratio(above, below) if below.weights.any() else above.over(below.constant)
    if quantity == "empty" and above.weights.any() and not unknowns.queues.holding[place]:
        busy = _utilization(unknowns, place)
        above = Linear(busy.weights, -busy.scale, 1.0)
    return above.over(formula.metric.divisor(offered=0))


def _quantity(term: Term, network: Network, unknowns: Unknowns) -> Linear:
    """The network is closed: it loses no job, and counts its cycles at the first station."""
    queues, quantity, place = unknowns.queues, term[0], max(term[1], 0)
    if quantity in ("population", "losses", "all_losses"):
        return Linear(np.zeros(unknowns.count), constant=queues.population * (quantity == "population"))
    busy, jobs = _utilization(unknowns, place), unknowns.jobs
    if quantity in ("departures", "visits", "completions", "entries"):
        return Linear(busy.weights - _wasted(unknowns, place), busy.scale / queues.mean_service[place])
    full = jobs == network.stations[place].capacity
    by_cell: dict[str, Integers | Flags] = {"jobs": jobs, "empty": jobs == 0, "full": full, "blocked": unknowns.blocked}
    return busy if quantity == "busy" else _mean(unknowns, place, by_cell[quantity])


def _mean(unknowns: Unknowns, place: int, values: Integers | Flags) -> Linear:
    """The mean at one station of a value that is given for every cell."""
    weights = np.zeros(unknowns.count)
    weights[: unknowns.cells] = (unknowns.station == place) * values
    return Linear(weights)


def _utilization(unknowns: Unknowns, place: int) -> Linear:
    """If no service is ever repeated, utilizations are in the ratio of the demands, and the greatest stands for all."""
    queues = unknowns.queues
    if queues.repeating.any():
        return _mean(unknowns, place, unknowns.working)
    demands = stationary_phases(queues.routing) * queues.mean_service
    return Linear(_mean(unknowns, int(demands.argmax()), unknowns.working).weights, demands[place] / demands.max())


def _wasted(unknowns: Unknowns, place: int) -> Floats:
    """The rate of a station's repeated services, times its mean service time."""
    queues, weights = unknowns.queues, np.zeros(unknowns.count)
    columns, own, other = unknowns.views
    found = (unknowns.station[own] == place) & unknowns.working[own] & unknowns.full[other]
    rates = queues.completion_rate[place, unknowns.phase[own[found]]]
    shares = queues.repeating[place, unknowns.station[other[found]]]
    weights[columns[found]] = queues.mean_service[place] * rates * shares
    return weights
