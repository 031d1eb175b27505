"""Monotone coupling from the past for open networks of finite queues (Vincent, 2005, Algorithm 2)."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from psim.contract import CouplingTimes
from psim.model.network import Network
from psim.perfect.algorithm import Algorithm, Pilot, Requests
from psim.perfect.coupling import Integers, couple_from_the_past, meeting_times
from psim.perfect.dynamics import OUTSIDE, Dynamics, dynamics_of
from psim.perfect.events import COUPLING_STREAM, PILOT_STREAM, SMALLEST_PROBABILITY, Events, events_of
from psim.perfect.options import SamplerOptions
from psim.perfect.walkers import parties, step_seconds

PILOT_SAMPLES = 8
MOST_EVENTS = 2_000_000
_PILOT_DOUBT = 1.3


class Monotone(Algorithm):
    name = "monotone"

    def refusal(self, network: Network, options: SamplerOptions) -> str | None:
        reason = _obstacle(network)
        if reason is None and (room := sum(station.capacity for station in network.stations)) > options.max_horizon:
            return (
                f"the capacities add up to {room:,}, and the empty and the full network need at least that many "
                f"steps to meet, which is over sampler.max_horizon ({options.max_horizon:,})"
            )
        return reason

    def family(self, network: Network) -> Hashable:
        return dynamics_of(network)

    def pilots(self, requests: Requests) -> list[Pilot]:
        room = [float(sum(station.capacity for station in request.network.stations)) for request in requests]
        seconds = step_seconds(_events(requests), 2)
        return [_pilot(times.tolist(), seconds) for times in _times(requests, room, PILOT_STREAM, 0, PILOT_SAMPLES)]

    def states(self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int) -> list[Integers]:
        def couple(events: Events, capacities: Integers, longest: int, limit: int) -> Integers:
            replicates, horizon = np.arange(start, stop), schedules[longest]["horizon"]
            return couple_from_the_past(events, capacities, requests[0].seed, replicates, horizon, limit)

        return _by_party(requests, [schedule["horizon"] for schedule in schedules], couple)

    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        found = _times(requests, [schedule["horizon"] for schedule in schedules], COUPLING_STREAM, start, stop)
        return [CouplingTimes(steps, _events(requests).rate) for steps in found]


def _pilot(times: list[int], seconds: float) -> Pilot:
    """Start where about five samples in six have coupled, which keeps the expected work near its least."""
    mean = sum(times) / len(times)
    spread = max(0.2 * mean, math.sqrt(math.fsum((time - mean) ** 2 for time in times) / (len(times) - 1)))
    horizon = math.ceil(mean + 0.9 * spread)
    steps = 1.35 * horizon
    return Pilot(mean, steps, steps * seconds, {"horizon": horizon})


def _events(requests: Requests) -> Events:
    return events_of(dynamics_of(requests[0].network))


def _times(requests: Requests, steps: list[float], stream: int, start: int, stop: int) -> list[Integers]:
    def meet(events: Events, capacities: Integers, longest: int, limit: int) -> Integers:
        return meeting_times(events, capacities, requests[0].seed, stream, np.arange(start, stop), limit)

    return _by_party(requests, steps, meet)


def _by_party(
    requests: Requests, steps: list[float], work: Callable[[Events, Integers, int, int], Integers]
) -> list[Integers]:
    """Do `work(events, capacities, the longest member, max_horizon)` for each party, and sort its [:, member] out."""
    events = _events(requests)
    results: dict[int, Integers] = {}
    for party in parties(events, len(requests[0].network.stations), steps, copies=2, doubt=_PILOT_DOUBT):
        capacities = [[station.capacity for station in requests[member].network.stations] for member in party]
        found = work(events, np.array(capacities, np.int64), party[-1], requests[0].options.max_horizon)
        results |= {member: np.ascontiguousarray(found[:, place]) for place, member in enumerate(party)}
    return [results[member] for member in range(len(requests))]


@functools.lru_cache(maxsize=64)
def _obstacle(network: Network) -> str | None:
    if not network.is_open:
        return "the network is closed, so it has no lowest and highest state"
    if network.classes:
        return "the network has job classes"
    for station in network.stations:
        if not station.is_exponential:
            return f'the service times of "{station.name}" are not exponential'
        if not station.is_finite:
            return f'"{station.name}" has no finite capacity, so there is no full state to start from'
    for arrival in network.arrivals:
        if arrival.interarrival is not None:
            return f'the arrivals "{arrival.name}" are not Poisson'
    for route in network.routes:
        if route.p and route.negative:
            return f'the negative route from "{route.origin}" is not monotone'
        if route.p and route.when_full == "block_after_service":
            return f'the route from "{route.origin}" has block_after_service, which is not monotone'
    dynamics = dynamics_of(network)
    for station, speed in zip(network.stations, dynamics.speeds, strict=True):
        if speed.rates and min(speed.increments()) < 0:
            return f'the rates of "{station.name}" decrease, which is not monotone'
    return _beyond_the_tables(dynamics)


def _beyond_the_tables(dynamics: Dynamics) -> str | None:
    rates = [speed.removal_rate for speed in dynamics.speeds if speed.removal_rate]
    count, total = len(rates), sum(rates)
    for flow in dynamics.flows:
        if flow.origin == OUTSIDE:
            levels, least, most = 1, 1.0, 1.0
        elif (speed := dynamics.speeds[flow.origin]).rates:
            levels, least, most = speed.levels, min(filter(None, speed.increments())), speed.rates[-1]
        else:
            levels, least, most = speed.levels, speed.rate, speed.rate * speed.levels
        rates.append(flow.weight * least)
        count, total = count + levels, total + flow.weight * most
    if count > MOST_EVENTS:
        return f"its servers and routes make {count:,} events, and the limit is {MOST_EVENTS:,}"
    if min(rates) <= SMALLEST_PROBABILITY * total:
        return f"one event has under {SMALLEST_PROBABILITY:.0e} of the total rate, which is too little to draw exactly"
    return None


MONOTONE = Monotone()
