"""The states that chains start from: extremes, so that two copies which meet have forgotten much.

An open network starts empty or full. A closed one has its jobs packed into the stations in a random order, or in the
reverse of it. Phases are uniform. If the long run depends on the start, some pairs then never meet.
"""

from __future__ import annotations

import math

import numpy as np

from psim.coupled.sites import Site, population_of, sites_of
from psim.errors import ComputationError
from psim.kernels.array_types import Floats, Integers
from psim.model.network import Network

# A longer line would only take long to drain. Without a limit, it is drained from the smaller number.
_LONGEST_LINE, _UNLIMITED_LINE = 512, 16


def fullest(site: Site) -> int:
    """The jobs at a station of an open network that starts full."""
    steady = len(site.station.rates or ()) or (site.servers if site.servers < math.inf else 0)
    return int(min(site.bound, steady + (_LONGEST_LINE if site.bound < math.inf else _UNLIMITED_LINE)))


def extreme_jobs(network: Network, uniforms: Floats, is_opposite: Floats | bool) -> Integers:
    """(stations, lanes), from as many uniform numbers, which give the order of the stations."""
    sites, population, lanes = sites_of(network), population_of(network), np.arange(uniforms.shape[1])
    room = np.array([fullest(site) if network.is_open else site.bound for site in sites], np.int64)
    if network.is_open:
        left = np.where(is_opposite, room.sum(), np.zeros(len(lanes), np.int64))
    else:
        left = np.full(len(lanes), int(population))
    order = np.argsort(np.where(is_opposite, -uniforms, uniforms), axis=0, kind="stable")
    regions = network.limiting_regions
    inside = np.array([[name in each.stations for name in network.index] for each in regions], np.int64)
    inside = inside.reshape(len(regions), len(sites))
    capacities = np.array([min(each.capacity, room.sum()) for each in regions], np.int64)[:, None]
    if not network.is_open:  # those in few regions first, or jobs could take the room that others need
        order = np.take_along_axis(order, np.argsort(inside.sum(axis=0)[order] > 1, axis=0, kind="stable"), axis=0)
    jobs = np.zeros(uniforms.shape, np.int64)
    for station in order:
        taken = np.minimum(room[station], left)
        if regions:
            taken = np.minimum(taken, np.where(inside[:, station], capacities - inside @ jobs, taken).min(axis=0))
        jobs[station, lanes] = taken
        left -= taken
    if not network.is_open and left.any():
        raise ComputationError(f"no way was found to place the {population:,.0f} jobs within the overlapping regions")
    return jobs
