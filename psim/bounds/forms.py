"""Every metric as a linear function of the unknowns, or as a ratio of two."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psim.bounds.polytope.unknowns import Unknowns
from psim.kernels.array_types import Flags, Floats, Integers
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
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


@dataclass(frozen=True)
class Ratio:
    """A time by Little's law. `jobs` is either constant or without a constant, and `throughput` has none."""

    jobs: Linear
    throughput: Linear

    def at(self, point: Floats) -> float:
        return self.jobs.at(point) / self.throughput.at(point)


def metric_keys(network: Network) -> list[MetricKey]:
    keys = [MetricKey(name, metric) for name in network.index for metric in STATION_METRICS]
    return keys + [MetricKey(NETWORK, metric) for metric in NETWORK_METRICS if metric != "overflow_probability"]


def form_of(key: MetricKey, network: Network, unknowns: Unknowns) -> Linear | Ratio:
    queues, whole = unknowns.queues, key.station == NETWORK
    place = 0 if whole else network.index[key.station]
    nothing = Linear(np.zeros(unknowns.count))
    jobs = Linear(nothing.weights, constant=queues.population) if whole else _mean(unknowns, place, unknowns.jobs)
    busy = _utilization(unknowns, place)
    throughput = Linear(busy.weights - _wasted(unknowns, place), busy.scale / queues.mean_service[place])
    empty = _mean(unknowns, place, unknowns.jobs == 0)
    if empty.weights.any() and not queues.holding[place]:
        empty = Linear(busy.weights, -busy.scale, 1.0)
    forms: dict[str, Linear | Ratio] = {
        "mean_jobs": jobs,
        "utilization": busy,
        "throughput": throughput,
        "response_time": Ratio(jobs, throughput),
        "p_empty": empty,
        "p_full": _mean(unknowns, place, unknowns.jobs == network.stations[place].capacity),
        "p_blocked": _mean(unknowns, place, unknowns.blocked),
        "loss_rate": nothing,
        "loss_probability": nothing,
    }
    return forms[key.metric]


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
