"""The loads of the stations, from mean rates alone: of the fluid of open jobs, and of the closed ones."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from psim.kernels.array_types import Floats
from psim.model import structure
from psim.model.fluid import open_flows as open_flows
from psim.model.limits import least_time, regions_with_a_line, turns_away
from psim.model.limits import peak_rate as peak_rate
from psim.model.network import Network
from psim.model.phases import stationary_phases
from psim.model.saturation import Link, solve_traffic
from psim.model.structure import Node
from psim.model.tasks import Place, destinations, places_from

# A load that rounding alone keeps below 1 counts as 1.
CRITICAL_LOAD = 1 - 1e-12

_SUBTRACTION_FREE_UP_TO = 300


@dataclass(frozen=True)
class ClosedChain:
    """Closed jobs that share their routes: `visits` is (stations, classes), and 1 at the first reference.

    It counts tasks. In `job_visits`, a task counts as its share of a job.
    """

    population: int
    visits: Floats
    references: tuple[Node, ...]
    job_visits: Floats


def station_loads(network: Network) -> dict[str, float]:
    """The work offered to each station over the most that it can do; 0 for a delay station.

    Where only closed jobs come, it is the asymptotic bound on the utilization, at most 1, and says nothing about
    stability: `unstable_stations` knows the difference.
    """
    loads = open_flows(network).load
    closed = np.zeros(len(loads))
    for chain in closed_chains(network):
        work, times = np.zeros_like(chain.visits), []
        for i, r in np.argwhere(chain.visits).tolist():
            station, job_class = network.stations[i], network.class_names[r]
            work[i, r] = chain.visits[i, r] / peak_rate(station, job_class)
            times.append(chain.job_visits[i, r] * least_time(station, job_class))
        closed += work.sum(axis=1) / (max(work.sum(axis=1).max(), math.fsum(times) / chain.population) or 1.0)
    return dict(zip(network.index, np.where(loads > 0, loads, np.minimum(closed, 1)).tolist(), strict=True))


def unstable_stations(network: Network) -> dict[str, float]:
    """The stations that turn no job away, and that jobs which will wait for ever load to 1 or more, with those loads.

    The stations of a region that cannot pass its flow have the region's load. The line that grows is then outside.
    """
    flows = open_flows(network)
    loads = dict(zip(network.index, flows.patient_load.tolist(), strict=True))
    unlimited = {name for name in network.index if network.room(name) == math.inf}
    for region in regions_with_a_line(network):
        for name in region.stations:
            if flows.offered[network.index[name]].any() and not turns_away(network, name):
                loads[name] = max(loads[name], flows.region_load[region.name])
                unlimited.add(name)
    return {name: load for name, load in loads.items() if load >= CRITICAL_LOAD and name in unlimited}


def describe_overload(station: str, load: float) -> str:
    return f'station "{station}" is unstable: its queue has no limit, and its load is {load:.6g}'


def closed_chains(network: Network) -> list[ClosedChain]:
    """The visit ratios of each set of closed classes that turn into one another. A list shares its jobs evenly."""
    starts = structure.populations(network)
    chains: list[ClosedChain] = []
    for start in starts:
        if any(start in chain.references for chain in chains):
            continue
        # Jobs that start within a fork come back there only as tasks.
        first = max(place for place in places_from(network, [Place(*start)]) if place.node == start)
        places = [first, *sorted(places_from(network, [first]) - {first}, key=lambda each: (str(each.node), each[2]))]
        number = {place: k for k, place in enumerate(places)}
        links = [
            (number[place], number[target], route.p / len(route.to))
            for place in places
            for route in network.routes_from(*place.node)
            for target, _ in destinations(network, route, place)
        ]
        visits, job_visits = np.zeros((2, len(network.stations), len(network.class_names)))
        for place, ratio in zip(places, _visit_ratios(len(places), links).tolist(), strict=True):
            cell = network.index[place.station], network.class_names.index(place.job_class)
            visits[cell] += ratio * place.tasks
            job_visits[cell] += ratio
        nodes = {place.node for place in places}
        references = tuple(node for node in starts if node in nodes)
        unit = visits[network.index[start[0]], network.class_names.index(start[1])]
        chains.append(
            ClosedChain(sum(map(starts.__getitem__, references)), visits / unit, references, job_visits / unit)
        )
    return chains


def _visit_ratios(size: int, links: list[Link]) -> Floats:
    """Visits to each node between two visits to node 0."""
    if size > _SUBTRACTION_FREE_UP_TO:
        return solve_traffic([1.0] + [0.0] * (size - 1), [math.inf] * size, [link for link in links if link[1]])
    routing = np.zeros((size, size))
    for origin, target, share in links:
        routing[origin, target] += share
    law = stationary_phases(routing)
    return law / float(law[0])
