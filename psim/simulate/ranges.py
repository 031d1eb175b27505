"""The least and the most that each number of a replication can be, which give an unseen event its interval."""

from __future__ import annotations

import functools
import math

import numpy as np

from psim.kernels.array_types import Flags, Floats
from psim.metrics.rows import grouped
from psim.model import structure
from psim.model.flows import Route
from psim.model.network import Network
from psim.model.structure import Node, can_be_refused, closed_reach, open_nodes
from psim.model.traffic import peak_rate

Blocks = dict[str, Floats]


def node_mask(network: Network, nodes: set[Node]) -> Flags:
    return np.array([[(name, each) in nodes for each in network.class_names] for name in network.index])


def ranges(network: Network) -> tuple[Blocks, Blocks, Blocks]:
    """The lower ends, of which one that is left out is 0; the upper ends; and those of the quantities on request.

    Losses and abandons are held to the arrival rate. That bounds their mean, which is what an unseen one needs for its
    interval, though a replication that loses nearly all can exceed it.
    """
    group, stations = functools.partial(grouped, network), network.stations
    capacity, servers = (
        np.array([[getattr(each, key)] for each in stations], float) for key in ("capacity", "servers")
    )
    arriving = node_mask(network, open_nodes(network))
    tasks = math.prod(len(flow.to) for flow in network.flows if flow.forks) ** len(network.class_names)
    most, fewest = np.where(group(arriving) > 0, math.inf, 0), group(np.zeros(arriving.shape[1]))
    all_most = most.max(axis=0)
    for jobs, nodes in closed_reach(network):
        present = group(node_mask(network, nodes)) > 0
        most += jobs * float(min(tasks, 10**99)) * present
        all_most += jobs * present.any(axis=0)
        fewest[0] += jobs
        fewest[1:] += jobs * present[:, 1:].any(axis=0) * (present[:, 1:].any(axis=0).sum() == 1)
    most = np.minimum(most, capacity if tasks > 1 else [[network.room(name)] for name in network.index])
    rate = np.where(most > 0, math.inf, 0)
    losing, blocking, leaving = _ways(network)
    offered = _most_offered(network)
    lost = np.where(group(arriving & losing[:, None]) > 0, offered * float(min(tasks, 10**99)), 0)
    done = group((arriving & leaving | node_mask(network, set(structure.populations(network)))).sum(axis=0))
    is_full = np.isin(list(network.index), _always_full(network))
    has_lines = tasks > 1 or any(region.waits for region in network.limiting_regions)

    def of_jobs(by_group: Floats) -> Floats:
        """What happens to a task happens to its job, which may be in any class."""
        return np.where(all_most > 0, by_group.max(), 0) if tasks > 1 else by_group

    high = {
        "jobs": most,
        "busy": np.minimum(most, servers) / [[each.counted_servers] for each in stations],
        "departures": rate,
        "visits": rate,
        "losses": lost,
        "drift": most,
        "empty": 1.0 * ~is_full,
        "full": 1.0 * (most[:, 0] == capacity[:, 0]) * np.isfinite(capacity[:, 0]),
        "blocked": 1.0 * blocking * (most[:, 0] > 0),
        "population": all_most if has_lines else np.minimum(all_most, most.sum(axis=0)),
        "completions": of_jobs(np.where(done > 0, math.inf, 0)),
        "entries": rate.max(axis=0),
        "all_losses": of_jobs(np.minimum(lost.max(axis=0), offered)),
        "zero": np.zeros(1),
    }
    least = np.zeros(most.shape)
    least[is_full, : most.shape[1] if len(network.classes) < 2 else 1] = capacity[is_full]
    fewest[0] = max(fewest[0], least[:, 0].sum() * (tasks == 1))
    low = {"jobs": least, "drift": -np.minimum(most, 1e100), "population": fewest}
    low |= {"empty": 1.0 * (most[:, 0] == 0), "full": 1.0 * is_full}

    fails = np.array([each.breakdowns is not None for each in stations])
    shares = np.array([each.discipline == "ps" for each in stations])
    preempts = np.array([each.discipline == "lcfs_pr" for each in stations])
    lacks_server = fails | (most[:, 0] > servers[:, 0]) & (blocking | ~shares)
    impatient = np.array([[each.patience_of(name) is not None for name in network.class_names] for each in stations])
    abandons = np.where(group(impatient & lacks_server[:, None]) > 0, rate, 0)
    more = {
        "offers": rate,
        "waiting": np.where((lacks_server | [each.join for each in stations])[:, None], most, 0),
        "delays": np.where((lacks_server & (fails | blocking | ~preempts))[:, None], rate, 0),
        "answers": rate,
        "abandons": abandons,
        "down": 1.0 * fails,
        "all_offers": rate.max(axis=0),
        "all_abandons": of_jobs(np.minimum(abandons.max(axis=0), math.inf if _saturated(network) else offered)),
    }
    return low, high, more


def _saturated(network: Network) -> list[str]:
    return [name for arrival in network.arrivals if arrival.is_saturated for name in arrival.to]


def _always_full(network: Network) -> list[str]:
    single = (name for each in network.arrivals if each.is_saturated and not each.forks for name in each.to)
    return [name for name in single if not network.regions_entered(name)]


def _most_offered(network: Network) -> float:
    """The jobs of a saturated source can be lost only after their first service."""
    stations = map(network.station, _saturated(network))
    peaks = (max(each.rates or [peak_rate(each, name) for name in each.by_class or [None]]) for each in stations)
    return network.arrival_rate + sum(peaks)


def _ways(network: Network) -> tuple[Flags, Flags, Flags]:
    """The stations that can lose a job, those that can be blocked, and the nodes from which a job can leave."""
    losing, blocking = set[str](), set[str]()
    for flow in network.flows:
        when_full = flow.when_full if isinstance(flow, Route) else "reject"
        if when_full == "reject" and flow.forks:
            losing.update(name for name in flow.to if structure.can_refuse(network, name))
        elif when_full == "reject" and can_be_refused(network, flow):
            losing.add(flow.to[-1])
        elif isinstance(flow, Route) and when_full == "block_after_service" and can_be_refused(network, flow):
            blocking.add(flow.origin)
    leaving = {
        node
        for node in open_nodes(network)
        if network.exit_probability(*node) or any(route.negative for route in network.routes_from(*node))
    }
    names = list(network.index)
    return np.isin(names, list(losing)), np.isin(names, list(blocking)), node_mask(network, leaving)
