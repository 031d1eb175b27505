"""A target metric as a sum of parts. A part is the mean of something that is 0 while certain stations have room."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from psim.coupled.sites import sites_of
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.lowering import refilled_stations
from psim.markov.transitions import OUTSIDE, steady_from, transitions_of
from psim.metrics import NETWORK, MetricKey
from psim.model import structure
from psim.model.network import Network
from psim.rare.splitting.state_rows import speed_of

Sizes = tuple[tuple[int, float], ...]  # of batches, with their probabilities

_MANY_SERVERS = 1000  # stands in for no limit, where losses are counted and the peak only scales them


class Term(NamedTuple):
    """Batches that come at `weight` times the rate of a row of the state, or of 1 if that is `OUTSIDE`."""

    row: int
    weight: float
    sizes: Sizes = ((1, 1.0),)

    def overflow(self, rooms: Integers) -> Floats:
        """The mean jobs of a batch that do not fit into so many places."""
        return sum((chance * np.maximum(jobs - rooms, 0) for jobs, chance in self.sizes), np.zeros(len(rooms)))


class Part(NamedTuple):
    """The rate of the jobs of the `terms` that find no room in any of `full`, scaled to a largest value of 1."""

    full: tuple[int, ...]
    terms: tuple[Term, ...] = (Term(OUTSIDE, 1.0),)


@functools.lru_cache(maxsize=256)
def parts_of(network: Network, key: MetricKey) -> dict[Part, float]:
    """The parts of a metric, with their factors; with a saturated source, those of its numerator.

    There are none if the metric is certainly 0, or is no rare event since a saturated source keeps its stations full.
    """
    metric, refilled = key.declaration, refilled_stations(network)
    if metric.quantity == "full":
        station = network.index[key.station]
        return {Part((station,)): 1.0} if _can_fill(network, station) and station not in refilled else {}
    if not network.is_open:  # a closed network loses no job
        return {}
    weights: dict[tuple[int, ...], dict[tuple[int, Sizes], float]] = defaultdict(lambda: defaultdict(float))
    for each in transitions_of(network):
        is_counted = each.lost_at is not None and (key.station == NETWORK or network.index[key.station] == each.lost_at)
        if is_counted and all(_can_fill(network, station) for station in each.to):
            weights[tuple(sorted(set(each.to) - refilled))][each.row, each.sizes] += each.weight
    parts = {}
    for full, by_row in weights.items() if () not in weights else ():
        terms = [Term(row, weight, sizes) for (row, sizes), weight in by_row.items()]
        peak = sum(_peak(network, term) for term in terms)
        part = Part(full, tuple(term._replace(weight=term.weight / peak) for term in terms))
        parts[part] = peak if refilled else peak / metric.divisor(network.arrival_rate)
    return parts


def _peak(network: Network, term: Term) -> float:
    is_service = 0 <= term.row < len(network.stations)
    if is_service and not (
        network.stations[term.row].is_exponential and steady_from(network.stations[term.row]) < math.inf
    ):
        site = sites_of(network)[term.row]
        fastest = min(site.servers, _MANY_SERVERS) / site.law.mean_time
    else:
        fastest = 1.0 if term.row == OUTSIDE else max(speed_of(network, term.row))
    return term.weight * fastest * sum(jobs * chance for jobs, chance in term.sizes)


def shared_parts(network: Network, keys: tuple[MetricKey, ...]) -> list[Part]:
    """The parts of all these metrics, each once."""
    return list(dict.fromkeys(part for key in keys for part in parts_of(network, key)))


def is_possible(network: Network, part: Part) -> bool:
    """Whether jobs reach all the stations that must be full, and any of those that it counts the jobs of."""
    unvisited = _unvisited(network)
    return unvisited.isdisjoint(part.full) and any(term.row not in unvisited for term in part.terms)


@functools.lru_cache(maxsize=16)
def _unvisited(network: Network) -> set[int]:
    return set(network.index.values()) - {network.index[name] for name in structure.used_stations(network)}


def _can_fill(network: Network, station: int) -> bool:
    capacity = network.stations[station].capacity
    return network.stations[station].is_finite and capacity <= (network.population or capacity)
