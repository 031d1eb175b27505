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
    is_crowded = any(jobs > network.station(name).capacity for name, jobs in crowds.items())
    if is_crowded or any(sum(map(crowds.__getitem__, each.stations)) > each.capacity for each in network.regions):
        placed = _spread_over_regions(network) if network.limiting_regions else _spread(network)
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


def _spread_over_regions(network: Network) -> dict[Node, int]:
    """Regions may overlap, which makes it an integer program."""
    from scipy.optimize import LinearConstraint, milp

    groups = closed_reach(network)
    ways = [(group, node) for group, (_, nodes) in enumerate(groups) for node in sorted(nodes, key=str)]
    limits: list[tuple[tuple[str, ...], float]]
    limits = [((each.name,), each.capacity) for each in network.stations if each.is_finite]
    limits += [(each.stations, each.capacity) for each in network.limiting_regions]
    jobs = [count for count, _ in groups]
    placing = LinearConstraint([[group == own for own, _ in ways] for group in range(len(groups))], jobs, jobs)
    fitting = LinearConstraint(
        [[node[0] in names for _, node in ways] for names, _ in limits], 0, [most for _, most in limits]
    )
    found = milp(np.zeros(len(ways)), integrality=1, constraints=[placing, fitting])
    if not found.success:
        raise ComputationError(f"the {sum(jobs)} closed jobs do not fit in the stations and regions that they visit")
    placed: dict[Node, int] = {}
    for (_, node), count in zip(ways, found.x.round().astype(int).tolist(), strict=True):
        placed[node] = placed.get(node, 0) + count
    return placed
