"""The rows of a solution and their formulas: each station and then the network, and for those each group in turn.

Group 0 is all jobs together. In a network with classes, group r + 1 is class r.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats
from psim.metrics.definitions import NETWORK_METRICS, STATION_METRICS, Metric
from psim.metrics.keys import NETWORK, MetricKey
from psim.metrics.quantities import OF_NETWORK, USUAL, Quantity
from psim.model.network import Network

WHOLE = -1  # the network, among the numbers of stations

Term = tuple[Quantity, int, int]  # of a station or the `WHOLE`, and of a group


class Formula(NamedTuple):
    """A row is `above / below`, or NaN if `below` is 0. With no `below` it is `above / metric.divisor(offered)`."""

    metric: Metric
    above: Term
    below: Term | None


def rows(network: Network, measured: frozenset[Quantity] = USUAL) -> Mapping[MetricKey, Formula]:
    """The rows that follow from these quantities, in their order."""
    return rows_by_names(tuple(network.index), group_names(network), measured)


@functools.lru_cache(maxsize=16)
def rows_by_names(
    stations: tuple[str, ...], groups: tuple[str | None, ...] = (None,), measured: frozenset[Quantity] = USUAL
) -> Mapping[MetricKey, Formula]:
    found = {}
    for places, table in ((enumerate(stations), STATION_METRICS), ([(WHOLE, NETWORK)], NETWORK_METRICS)):
        given = [(g, name) for g in range(len(groups)) for name in table if table[name].follows_from(measured, g > 0)]
        for (place, station), (group, name) in itertools.product(places, given):
            metric, per = table[name], table[name].per
            below = None if per is None or per == "offered" else (per, WHOLE if per in OF_NETWORK else place, group)
            found[MetricKey(station, name, groups[group])] = Formula(metric, (metric.quantity, place, group), below)
    return found


def group_names(network: Network) -> tuple[str | None, ...]:
    return (None, *(each.name for each in network.classes))


def offered_rates(network: Network, add: Callable[..., float] = math.fsum) -> dict[str | None, float]:
    """The rate at which jobs of each group come from outside. Negative customers are not jobs."""
    streams = [(network.class_of(each), each.mean_rate) for each in network.arrivals if not each.negative]
    return {name: add(rate for own, rate in streams if name in (None, own)) for name in group_names(network)}


def grouped(network: Network, by_class: NDArray[Any]) -> Floats:
    """From a last axis of classes to one of groups."""
    total: Floats = by_class.sum(axis=-1, keepdims=True, dtype=np.float64)
    return np.concatenate([total, by_class], axis=-1) if network.classes else total


def look_up(blocks: Mapping[Any, NDArray[Any]], term: Term) -> Any:
    """In arrays by quantity, each of the shape (stations, groups), (stations,) or, for the network, (groups,)."""
    quantity, station, group = term
    block = blocks[quantity]
    return block.item(station, group) if block.ndim == 2 else block.item(group if station == WHOLE else station)
