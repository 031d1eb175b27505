"""Phase-type times in a product form: a service without a wait, and the sojourn where no job overtakes another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from psim.exact.times.first_come import ErlangC
from psim.exact.times.percentiles import Survival
from psim.kernels.array_types import Floats
from psim.markov.chain.absorption import Transient
from psim.markov.chain.service_phases import OneProcess
from psim.model import structure
from psim.model.distributions import Distribution
from psim.model.graphs import reachable
from psim.model.network import Network


def phase_type_survival(law: Distribution) -> Survival:
    process = OneProcess(law)
    start, rates = np.zeros(process.phases + 1), np.zeros((process.phases + 1,) * 2)
    for phase, share in process.initial:
        start[phase] = share
    for phase, steps in enumerate(process.hidden):
        for to, rate in (*steps, (-1, process.ends[phase])):
            rates[phase, to] = rate
    return _until_last(start, rates)


def is_overtake_free(network: Network) -> bool:
    """Whether the stays of a job are independent (Burke; Walrand and Varaiya), given an open product form.

    They are if all stations are first-come and exponential, at most one path leads from any to any other, and those
    with several servers come first or last.
    """
    if not network.is_open or len(network.class_names) > 1 or any(flow.negative for flow in network.flows):
        return False
    graph = {node: set(targets) for node, targets in structure.successors(network).items()}
    nodes = structure.open_nodes(network)
    fed = {target for node in nodes for target in graph[node]}
    for node in nodes:
        station = network.station(node[0])
        if station.is_finite or station.rates or station.discipline != "fcfs" or not station.is_exponential:
            return False
        if station.servers > 1 and node in fed and graph[node]:
            return False
        ways_in = Counter(target for each in reachable([node], graph) for target in graph[each])
        if ways_in[node] or max(ways_in.values(), default=0) > 1:
            return False
    return True


def overtake_free_survival(network: Network, queues: Mapping[int, ErlangC]) -> Survival:
    """Each station that jobs visit has a phase for the wait and one for the service."""
    size, job_class = 2 * len(network.stations) + 1, network.class_names[0]
    start, rates = np.zeros(size), np.zeros((size, size))

    def enter(row: Floats, name: str, weight: float) -> None:
        j = network.index[name]
        row[2 * j : 2 * j + 2] += weight * queues[j].delayed, weight * queues[j].free

    for arrival in network.arrivals:
        enter(start, arrival.to[0], arrival.mean_rate / network.arrival_rate)
    for i, queue in queues.items():
        name = network.stations[i].name
        rates[2 * i, 2 * i + 1] = queue.slack
        rates[2 * i + 1, -1] = queue.rate * network.exit_probability(name, job_class)
        for route in network.routes_from(name, job_class):
            enter(rates[2 * i + 1], route.to[0], queue.rate * route.p)
    return _until_last(start, rates)


def _until_last(start: Floats, rates: Floats) -> Survival:
    from scipy import sparse

    return Transient(sparse.csr_array(rates)).mean_over(start, np.append(np.ones(len(start) - 1), 0.0))
