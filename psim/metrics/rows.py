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
from psim.metrics.extras import Extras
from psim.metrics.keys import NETWORK, MetricKey
from psim.metrics.quantities import ALL, OF_NETWORK, USUAL, Quantity
from psim.model.network import Network

WHOLE = -1  # the network, among the numbers of stations

Term = tuple[Quantity, int, int]  # of a station or the `WHOLE`, and of a group


class Formula(NamedTuple):
    """A row is `above / below`, or NaN if `below` is 0. With no `below` it is `above / metric.divisor(offered)`.

    For a percentile, `above` names the law and `below` the jobs that it is over.
    """

    metric: Metric
    above: Term
    below: Term | None


def rows(network: Network, measured: frozenset[Quantity] = USUAL, extras: Extras = ()) -> Mapping[MetricKey, Formula]:
    """The usual rows that follow from these quantities, and the `extras`, in their order."""
    saturated = {name for each in network.arrivals if each.is_saturated for name in (None, network.class_of(each))}
    switched = frozenset(route.becomes for route in network.routes if route.becomes)
    return rows_by_names(tuple(network.index), group_names(network), measured, extras, frozenset(saturated), switched)


@functools.lru_cache(maxsize=16)
def rows_by_names(
    stations: tuple[str, ...],
    groups: tuple[str | None, ...] = (None,),
    measured: frozenset[Quantity] = USUAL,
    extras: Extras = (),
    saturated: frozenset[str | None] = frozenset(),
    switched: frozenset[str] = frozenset(),
) -> Mapping[MetricKey, Formula]:
    """The rate offered to the `saturated` groups is measured, and not known.

    Jobs turn into the `switched` classes inside the network, so those that abandon are a share of all that enter one.
    """
    asked: dict[str, dict[str, Metric]] = {}
    for key in extras:
        asked.setdefault(key.station, {})[key.metric] = key.declaration
    found = {}
    for places, table in ((enumerate(stations), STATION_METRICS), ([(WHOLE, NETWORK)], NETWORK_METRICS)):
        usual = {
            name: each for name, each in table.items() if not each.on_request and each.follows_from(measured, False)
        }
        for (place, station), (group, job_class) in itertools.product(places, enumerate(groups)):
            for name, metric in (usual | asked.get(station, {})).items():
                if not group or metric.follows_from(ALL, True):
                    per = metric.per if metric.per != "offered" else "all_offers" if job_class in saturated else None
                    per = "entries" if metric.quantity == "all_abandons" and job_class in switched else per
                    below = None if per is None else (per, WHOLE if per in OF_NETWORK else place, group)
                    found[MetricKey(station, name, job_class)] = Formula(metric, (metric.quantity, place, group), below)
    return found


def group_names(network: Network) -> tuple[str | None, ...]:
    return (None, *(each.name for each in network.classes))


def offered_rates(network: Network, add: Callable[..., float] = math.fsum) -> dict[str | None, float]:
    """The rate at which jobs of each group come from outside, perhaps infinite. Negative customers are not jobs."""
    streams = [(network.class_of(each), each.job_rate) for each in network.arrivals if not each.negative]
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
