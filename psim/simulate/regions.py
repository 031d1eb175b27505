"""The lines outside regions, which the engine keeps as stations without servers."""

from __future__ import annotations

import itertools

from psim.model import structure
from psim.model.flows import Arrival, Route
from psim.model.network import Network
from psim.model.region import Region
from psim.model.structure import Node


def outside_lines(network: Network) -> list[Region]:
    """The regions that have a line, in the order of the engine's stations for them."""
    return [region for region in network.limiting_regions if region.waits]


def awaited(network: Network, flow: Arrival | Route) -> set[int]:
    """The engine's stations at which a departure may make room for a job of this flow."""
    regions = {region for name in flow.to for region in network.regions_entered(name)}
    found = {network.index[name] for name in (*flow.to, *(name for each in regions for name in each.stations))}
    lines = enumerate(outside_lines(network), len(network.stations))
    return found | {number for number, line in lines if regions.intersection(enclosing(network, line))}


def enclosing(network: Network, region: Region) -> list[Region]:
    """Those in which a job keeps its place while it waits for this one."""
    earlier = itertools.takewhile(lambda each: each is not region, network.limiting_regions)
    return [each for each in earlier if set(each.stations) >= set(region.stations)]


def ways_into_lines(network: Network) -> dict[tuple[Region, str | None], tuple[Node, Route]]:
    """For each line and class in it: a node of closed jobs, and its route that leads there."""
    closed = {node for _, nodes in structure.closed_reach(network) for node in nodes} if network.regions else set()
    return {
        (region, route.becomes or node[1]): (node, route)
        for node in sorted(closed, key=str)
        for route in network.routes_from(*node)
        for name in route.to
        for region in network.regions_entered(name, node[0])
        if region.waits
    }
