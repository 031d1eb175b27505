"""A target metric as a sum of parts. A part is the mean of something that is 0 unless certain stations are full."""

from __future__ import annotations

import functools
from collections import defaultdict
from typing import NamedTuple

from psim.markov.transitions import OUTSIDE, transitions_of
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.model.network import Network
from psim.rare.splitting.state_rows import speed_of


class Part(NamedTuple):
    """While all of `full` are full: `constant`, plus `weight` times the rate of each `(origin, weight)`.

    It is scaled to a largest value of 1.
    """

    full: tuple[int, ...]
    constant: float
    origins: tuple[tuple[int, float], ...] = ()


@functools.lru_cache(maxsize=256)
def parts_of(network: Network, key: MetricKey) -> dict[Part, float]:
    """The parts of a metric, with their factors. There are none if the metric is certainly 0."""
    metric = (NETWORK_METRICS if key.station == NETWORK else STATION_METRICS)[key.metric]
    if metric.quantity == "full":
        return {Part((network.index[key.station],), 1.0): 1.0} if _can_fill(network, network.index[key.station]) else {}
    if not network.is_open:  # a closed network loses no job
        return {}
    weights: dict[tuple[int, ...], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for each in transitions_of(network):
        is_counted = each.lost_at is not None and (key.station == NETWORK or network.index[key.station] == each.lost_at)
        if is_counted and all(_can_fill(network, station) for station in each.to):
            weights[tuple(sorted(each.to))][each.row] += each.weight
    parts = {}
    for full, by_row in weights.items():
        peak = sum(weight * (1.0 if row == OUTSIDE else max(speed_of(network, row))) for row, weight in by_row.items())
        origins = tuple((row, weight / peak) for row, weight in by_row.items() if row != OUTSIDE)
        part = Part(full, by_row.get(OUTSIDE, 0.0) / peak, origins)
        parts[part] = peak / metric.divisor(network.arrival_rate)
    return parts


def shared_parts(network: Network, keys: tuple[MetricKey, ...]) -> list[Part]:
    """The parts of all these metrics, each once."""
    return list(dict.fromkeys(part for key in keys for part in parts_of(network, key)))


def _can_fill(network: Network, station: int) -> bool:
    capacity = network.stations[station].capacity
    return network.stations[station].is_finite and capacity <= (network.population or capacity)
