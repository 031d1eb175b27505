"""The features that only some methods take. Each method lists those that it knows, and refuses all others."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterator
from typing import Literal

from psim.model.flows import Arrival
from psim.model.network import Network

Feature = Literal[
    "patience",
    "breakdowns",
    "discipline",  # any but fcfs, ps and lcfs_pr
    "instant",
    "batch",
    "saturated",
    "fork",
    "round_robin",
    "random_ties",
    "rejecting_region",
    "waiting_region",
]


@functools.lru_cache(maxsize=64)
def features_of(network: Network) -> dict[Feature, str]:
    """Those that the network uses, each with a clause that says where it first does."""
    found: dict[Feature, str] = {}
    for feature, clause in _uses(network):
        found.setdefault(feature, clause)
    return found


def unknown_feature(network: Network, known: Collection[str] = ()) -> str | None:
    """The first feature that is not `known`, as a reason to refuse the network."""
    return next((clause for feature, clause in features_of(network).items() if feature not in known), None)


def _uses(network: Network) -> Iterator[tuple[Feature, str]]:
    """A join without a fork, a class's priority without a discipline and `answer_within` move no job."""
    for station in network.stations:
        if station.patience is not None:
            yield "patience", f'station "{station.name}" has patience'
        if station.breakdowns is not None:
            yield "breakdowns", f'station "{station.name}" has breakdowns'
        if station.discipline not in ("fcfs", "ps", "lcfs_pr"):
            yield "discipline", f'station "{station.name}" has the discipline {station.discipline}'
        if station.has_instant_service:
            yield "instant", f'station "{station.name}" takes no time'
    for flow in network.flows:
        owner = f'arrival "{flow.name}"' if isinstance(flow, Arrival) else f'the route from "{flow.origin}"'
        if isinstance(flow, Arrival) and flow.batch != 1:
            yield "batch", f"{owner} comes in batches"
        if isinstance(flow, Arrival) and flow.is_saturated:
            yield "saturated", f"{owner} is a saturated source"
        if flow.forks:
            yield "fork", f"{owner} forks"
        if flow.to[1:] and flow.choose == "round_robin":
            yield "round_robin", f"{owner} chooses by round_robin"
        if flow.to[1:] and flow.ties == "random":
            yield "random_ties", f"{owner} breaks ties at random"
    for region in network.limiting_regions:
        if region.waits:
            yield "waiting_region", f'jobs wait outside the region "{region.name}"'
        else:
            yield "rejecting_region", f'the region "{region.name}" limits several stations together'
