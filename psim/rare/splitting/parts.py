"""A target metric as a sum of parts. A part is the mean of something that is 0 unless certain stations are full."""

from __future__ import annotations

import functools
from collections import defaultdict
from typing import NamedTuple

from psim.metrics import NETWORK, MetricKey
from psim.model.network import Network
from psim.rare.splitting.moves import moves_of, speed_of

METRICS = ("p_full", "loss_rate", "loss_probability")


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
    if key.metric == "p_full":
        return {Part((network.index[key.station],), 1.0): 1.0} if _can_fill(network, network.index[key.station]) else {}
    if not network.is_open:  # a closed network loses no job
        return {}
    weights: dict[tuple[int, ...], dict[int | None, float]] = defaultdict(lambda: defaultdict(float))
    for move in moves_of(network):
        is_counted = move.can_lose and (key.station == NETWORK or network.index[key.station] == move.to[-1])
        if is_counted and all(_can_fill(network, station) for station in move.to):
            weights[tuple(sorted(move.to))][move.origin] += move.weight
    parts = {}
    for full, by_origin in weights.items():
        peak = sum(weight * _top_speed(network, origin) for origin, weight in by_origin.items())
        origins = tuple((origin, weight / peak) for origin, weight in by_origin.items() if origin is not None)
        part = Part(full, by_origin.get(None, 0.0) / peak, origins)
        parts[part] = peak / network.arrival_rate if key.metric == "loss_probability" else peak
    return parts


def shared_parts(network: Network, keys: tuple[MetricKey, ...]) -> list[Part]:
    """The parts of all these metrics, each once."""
    return list(dict.fromkeys(part for key in keys for part in parts_of(network, key)))


def _can_fill(network: Network, station: int) -> bool:
    capacity = network.stations[station].capacity
    return network.stations[station].is_finite and capacity <= (network.population or capacity)


def _top_speed(network: Network, origin: int | None) -> float:
    return 1.0 if origin is None else max(speed_of(network, origin))
