"""Infinite queues in a Markov chain: cut them off, further and further out, until the cut no longer shows."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from psim.errors import ComputationError, UnstableError
from psim.exact.chain import Chain, chain_of
from psim.exact.coverage import chain_refusal, feature_refusal, unbounded_stations
from psim.exact.measures import Measures
from psim.exact.rewards import chain_measures
from psim.exact.saturation import Floats
from psim.exact.space import Space
from psim.exact.traffic import CRITICAL_LOAD, describe_overload, open_flows
from psim.model.network import Network

# The most probability that a ceiling may hold, and the most that a metric may move, relatively, as all are raised.
TAIL = 1e-12
AGREEMENT = 1e-9

_GROWTH = 1.25


def truncation_refusal(network: Network) -> str | None:
    """Why the chain is out of reach. For infinite queues the loads predict the size, so it may yet prove too large."""
    if reason := feature_refusal(network):
        return reason
    if not unbounded_stations(network):
        return chain_refusal(network)
    ceilings = {i: _raised(ceiling) for i, ceiling in _first_ceilings(network).items()}
    reason = chain_refusal(network, ceilings)
    return reason and f"with its infinite queues cut off where they become negligible, {reason}"


def solve_truncated(network: Network, beyond: Mapping[int, int] | None = None) -> tuple[Chain, Measures]:
    """The last of a sequence of ever larger chains; the only one if the network is finite.

    `beyond` adds to the first ceilings, by station number.
    """
    ceilings = {i: ceiling + (beyond or {}).get(i, 0) for i, ceiling in _first_ceilings(network).items()}
    if reason := beyond and chain_refusal(network, ceilings):
        raise ComputationError(reason)
    before: Floats | None = None
    piled_up: set[int] = set()
    allowed = dict.fromkeys(ceilings, TAIL)
    while True:
        chain = chain_of(Space(network, ceilings))
        measures = chain_measures(chain)
        if not ceilings:
            return chain, measures
        laws = {i: measures.laws[network.stations[i].name] for i in ceilings}
        tails = {i: float(law[ceilings[i] :].sum()) for i, law in laws.items()}
        heavy = {i: law for i, law in laws.items() if tails[i] > allowed[i]}
        # However light it still is, a tail that grows with its ceiling belongs to an unstable queue.
        allowed |= {i: min(tail, TAIL) if not heavy or i in heavy else TAIL for i, tail in tails.items()}
        values = np.array(list(measures.metrics().values()))
        if not heavy and before is not None and np.allclose(values, before, AGREEMENT, 0, equal_nan=True):
            return chain, measures
        del chain
        before, piled_up = None if heavy else values, _piled_up(network, heavy, piled_up)
        larger = {i: _further(law) for i, law in heavy.items()} or {i: _raised(each) for i, each in ceilings.items()}
        if reason := chain_refusal(network, ceilings | larger):
            names = ", ".join(f'"{network.stations[i].name}" at {ceilings[i]:,} jobs' for i in larger)
            raise ComputationError(
                f"a queue is unstable or very long: a cut of {names} shows, and further out {reason}"
            )
        ceilings |= larger


def _piled_up(network: Network, laws: Mapping[int, Floats], last_time: set[int]) -> set[int]:
    """The long queues that are almost never half empty. One that is so twice running drifts upward."""
    found = {i for i, law in laws.items() if len(law) > 256 and law[: len(law) // 2].sum() < 1e-6}
    for i in sorted(found & last_time):
        name, ceiling = network.stations[i].name, len(laws[i]) - 1
        raise UnstableError(f'station "{name}" is unstable: cut off at {ceiling:,} jobs, it stays nearly full')
    return found


def _first_ceilings(network: Network) -> dict[int, int]:
    """Where the queue of an M/M/c station with the same load would become negligible."""
    if not (unbounded := unbounded_stations(network)):
        return {}
    flows, ceilings = open_flows(network), {}
    for i in unbounded:
        station, load = network.stations[i], float(flows.load[i])
        busy = float(flows.offered[i, 0]) * station.service_time(network.class_names[0]).mean_time
        head = len(station.rates) if station.rates else min(station.servers, busy + 8 * math.sqrt(busy) + 8)
        tail = math.log(TAIL / (1 - load)) / math.log(load) if 0 < load < CRITICAL_LOAD else 32 * (load > 0)
        ceilings[i] = math.ceil(head + max(tail, 2))
    return ceilings


def _raised(ceiling: int) -> int:
    return math.ceil(_GROWTH * ceiling) + 1


def _further(law: Floats) -> int:
    """Where a geometric tail, fitted short of the ceiling, falls below `TAIL`; at most 4 times as far out."""
    ceiling = len(law) - 1
    near, far = ceiling // 2, 3 * ceiling // 4
    if not 0 < law[far] < law[near]:
        return 2 * ceiling
    missing = math.log(TAIL / 2 / law[-1]) * (far - near) / math.log(law[far] / law[near])
    return min(max(ceiling + math.ceil(missing), _raised(ceiling)), 4 * ceiling)


def sure_instability(network: Network) -> str | None:
    """Loads settle stability only if no job is lost, held back, steered or removed on its way to the station."""
    if not (unbounded := unbounded_stations(network)) or (flows := open_flows(network)).negative.any():
        return None
    steered = network.routes and any(len(flow.to) > 1 for part in (network.arrivals, network.routes) for flow in part)
    lossless = flows.settled and not steered and not any(station.is_finite for station in network.stations)
    for i in unbounded:
        name = network.stations[i].name
        direct = math.fsum(arrival.mean_rate for arrival in network.arrivals if arrival.to == (name,))
        load = float(flows.load[i])
        if load >= CRITICAL_LOAD and (lossless or load * direct / flows.offered[i, 0] >= CRITICAL_LOAD):
            return describe_overload(name, load)
    return None
