"""Where the jobs of closed classes are at time 0."""

from __future__ import annotations

import numpy as np

from psim.errors import ComputationError
from psim.model.network import Network
from psim.model.structure import Node, closed_reach, populations
from psim.simulate.regions import enclosing, outside_lines, ways_into_lines


def place_jobs(network: Network) -> list[int]:
    """The jobs at each node: all at their reference station or, if they do not fit, spread over those they visit."""
    placed = populations(network)
    crowds = dict.fromkeys(network.index, 0)
    for (name, _), jobs in placed.items():
        crowds[name] += jobs
    is_crowded = any(jobs > network.station(name).capacity for name, jobs in crowds.items())
    if is_crowded or any(sum(map(crowds.__getitem__, each.stations)) > each.capacity for each in network.regions):
        if network.limiting_regions:
            return _spread_over_regions(network)
        placed = _spread(network)
    return [placed.get((name, job_class), 0) for name in network.index for job_class in network.class_names]


def _spread(network: Network) -> dict[Node, int]:
    """A maximum flow from the populations, over the stations that each can reach, to the stations' places."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    groups = closed_reach(network)
    total = sum(jobs for jobs, _ in groups)
    source, sink = len(network.stations) + len(groups), len(network.stations) + len(groups) + 1
    edges = {(number, sink): int(min(station.capacity, total)) for number, station in enumerate(network.stations)}
    ways: dict[tuple[int, int], Node] = {}
    for group, (jobs, nodes) in enumerate(groups, start=len(network.stations)):
        edges[source, group] = jobs
        ways |= {(group, network.index[node[0]]): node for node in sorted(nodes, key=str)}
    edges |= dict.fromkeys(ways, total)
    ends = np.array(list(edges), dtype=np.int32).T
    graph = csr_array((np.array(list(edges.values()), dtype=np.int32), tuple(ends)), shape=(sink + 1, sink + 1))
    found = maximum_flow(graph, source, sink)
    if found.flow_value < total:
        raise ComputationError(
            f"only {found.flow_value} of the {total} closed jobs fit in the stations that they visit"
        )
    placed: dict[Node, int] = {}
    for way, node in ways.items():
        placed[node] = placed.get(node, 0) + int(found.flow[way])
    return placed


def _spread_over_regions(network: Network) -> list[int]:
    """Regions may overlap, which makes it an integer program. As few jobs as can be start in their lines."""
    from scipy.optimize import LinearConstraint, milp

    groups, lines, classes = closed_reach(network), outside_lines(network), network.class_names
    places = [
        (group, network.index[name], job_class)
        for group, (_, nodes) in enumerate(groups)
        for name, job_class in sorted(nodes, key=str)
    ]
    for (line, job_class), (origin, _) in ways_into_lines(network).items():
        number = len(network.stations) + lines.index(line)
        places += [(group, number, job_class) for group, (_, nodes) in enumerate(groups) if origin in nodes]
    owner, station = np.array([place[:2] for place in places]).T
    limits = [([number], each.capacity) for number, each in enumerate(network.stations) if each.is_finite]
    for region in network.limiting_regions:
        within = [k for k, line in enumerate(lines, len(network.stations)) if region in enclosing(network, line)]
        limits.append(([network.index[name] for name in region.stations] + within, region.capacity))
    jobs = [count for count, _ in groups]
    placing = LinearConstraint([owner == group for group in range(len(groups))], jobs, jobs)
    fitting = LinearConstraint([np.isin(station, numbers) for numbers, _ in limits], 0, [most for _, most in limits])
    found = milp(1.0 * (station >= len(network.stations)), integrality=1, constraints=[placing, fitting])
    if not found.success:
        raise ComputationError(f"the {sum(jobs)} closed jobs do not fit in the stations and regions that they visit")
    nodes = [number * len(classes) + classes.index(job_class) for _, number, job_class in places]
    return list(
        np.bincount(nodes, found.x.round(), (len(network.stations) + len(lines)) * len(classes)).astype(int).tolist()
    )
