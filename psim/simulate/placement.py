"""Where the jobs of closed classes are at time 0."""

from __future__ import annotations

import numpy as np

from psim.errors import ComputationError
from psim.model.network import Network
from psim.model.structure import Node, closed_reach, populations


def place_jobs(network: Network) -> list[int]:
    """The jobs at each node: all at their reference station or, if they do not fit, spread over those they visit."""
    placed = populations(network)
    crowds = dict.fromkeys(network.index, 0)
    for (name, _), jobs in placed.items():
        crowds[name] += jobs
    if any(jobs > network.station(name).capacity for name, jobs in crowds.items()):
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
