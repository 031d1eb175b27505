"""The stationary means that an exact solver finds, and the metrics that follow from them."""

from __future__ import annotations

import math

import numpy as np

from psim.metrics import NETWORK, STATION_METRICS, MetricKey
from psim.model.network import Network
from psim.model.saturation import Floats


class Measures:
    """A solver fills these in. The first five are (stations, classes), and the last two are by class.

    `visits` and `entries` are the rates at which jobs get into a station and into the network (or begin a cycle), and
    `completions` is the network's throughput. `switches` is the rate at which routes turn jobs into each class.
    `switched_cycles` is the rate of the cycles that end at `switched_references`, which count for no single class.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        shape = (len(network.stations), len(network.class_names))
        self.jobs, self.utilization, self.throughput, self.visits, self.losses = np.zeros((5, *shape))
        self.p_blocked = np.zeros(shape[0])
        self.laws: dict[str, Floats] = {name: np.ones(1) for name in network.index}
        self.completions, self.entries, self.switches = np.zeros((3, shape[1]))
        self.switched_cycles = 0.0

    def metrics(self) -> dict[MetricKey, float]:
        """Every row: for each station, then for the network, all classes together and then each alone."""
        network = self.network
        found: dict[MetricKey, float] = {}
        by_class = np.stack([self.jobs, self.utilization, self.throughput, self.visits, self.losses], axis=2)
        for i, (station, together) in enumerate(zip(network.stations, by_class.sum(axis=1).tolist(), strict=True)):
            law = self.laws[station.name]
            values = _station_means(*together) | {
                "p_empty": float(law[0]),
                "p_full": float(law[-1]) if len(law) - 1 == station.capacity else 0.0,
                "p_blocked": float(self.p_blocked[i]),
            }
            found |= {MetricKey(station.name, metric): values[metric] for metric in STATION_METRICS}
            for job_class, alone in zip(network.classes, by_class[i].tolist(), strict=False):
                found |= _keyed(station.name, job_class.name, _station_means(*alone))
        offered = np.zeros(len(network.class_names))
        for arrival in network.arrivals:
            offered[network.class_names.index(network.class_of(arrival))] += arrival.mean_rate * (not arrival.negative)
        totals = np.array([self.jobs.sum(axis=0), self.completions, self.entries, self.losses.sum(axis=0), offered])
        overall = totals.sum(axis=1)
        overall[1:3] += self.switched_cycles
        found |= _keyed(NETWORK, None, _network_means(*overall.tolist()))
        totals[2] += self.switches * [each.population is None for each in network.classes] if network.classes else 0
        for job_class, alone in zip(network.classes, totals.T.tolist(), strict=False):
            found |= _keyed(NETWORK, job_class.name, _network_means(*alone))
        return found


def _station_means(jobs: float, busy: float, throughput: float, visits: float, losses: float) -> dict[str, float]:
    time = jobs / visits if visits else math.nan
    return {
        "mean_jobs": jobs,
        "utilization": busy,
        "throughput": throughput,
        "response_time": time,
        "loss_rate": losses,
    }


def _network_means(jobs: float, throughput: float, entries: float, losses: float, offered: float) -> dict[str, float]:
    return {
        "mean_jobs": jobs,
        "throughput": throughput,
        "response_time": jobs / entries if entries else math.nan,
        "loss_rate": losses,
        "loss_probability": losses / offered if offered else 0.0,
    }


def _keyed(station: str, job_class: str | None, values: dict[str, float]) -> dict[MetricKey, float]:
    return {MetricKey(station, metric, job_class): value for metric, value in values.items()}
