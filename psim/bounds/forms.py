"""Every metric as a linear function of the unknowns, or as a ratio of two."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from psim.bounds.queues import Floats
from psim.bounds.unknowns import Unknowns
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.model.network import Network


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
    whole = key.station == NETWORK
    place = 0 if whole else network.index[key.station]
    here, nothing = unknowns.station == place, np.zeros(unknowns.count)

    def mean(values: np.ndarray) -> Floats:
        return np.concatenate([here * values, nothing[unknowns.cells :]])

    jobs = Linear(nothing, constant=unknowns.queues.population) if whole else Linear(mean(unknowns.jobs))
    throughput = Linear(mean(unknowns.working) - _wasted(unknowns, place), 1 / unknowns.queues.mean_service[place])
    forms: dict[str, Linear | Ratio] = {
        "mean_jobs": jobs,
        "utilization": Linear(mean(unknowns.working)),
        "throughput": throughput,
        "response_time": Ratio(jobs, throughput),
        "p_empty": Linear(mean(unknowns.jobs > 0), -1.0, 1.0) if unknowns.jobs[here].min() == 0 else Linear(nothing),
        "p_full": Linear(mean(unknowns.jobs == network.stations[place].capacity)),
        "p_blocked": Linear(mean(unknowns.blocked)),
        "loss_rate": Linear(nothing),
        "loss_probability": Linear(nothing),
    }
    return forms[key.metric]


def _wasted(unknowns: Unknowns, place: int) -> Floats:
    """The rate of a station's repeated services, times its mean service time."""
    queues, weights = unknowns.queues, np.zeros(unknowns.count)
    columns, own, other = unknowns.views
    found = (unknowns.station[own] == place) & unknowns.working[own] & unknowns.full[other]
    rates = queues.completion_rate[place, unknowns.phase[own[found]]]
    weights[columns[found]] = (
        queues.mean_service[place] * rates * queues.repeating[place, unknowns.station[other[found]]]
    )
    return weights
