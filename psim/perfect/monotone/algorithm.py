"""Monotone coupling from the past for open networks of finite queues (Vincent, 2005, Algorithm 2)."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from psim.contract import CouplingTimes
from psim.kernels.array_types import Integers
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import COUPLING_STREAM, PILOT_STREAM, Events, events_of
from psim.markov.walks.walkers import parties, step_seconds
from psim.model.network import Network
from psim.perfect.algorithm import Algorithm, Pilot, Requests, from_excesses, spans_of, too_slow
from psim.perfect.enclosing.algorithm import AUTOMATIC_STEPS, BURSTY_MONOTONE, DOMINATED
from psim.perfect.forecast import coupling_steps, event_rate, expected_steps
from psim.perfect.monotone.coupling import couple_from_the_past, meeting_times
from psim.perfect.obstacles import event_obstacle, order_obstacle, table_obstacle

PILOT_SAMPLES = 8
LARGE_CAPACITY = 1000
_AUTOMATIC_STEPS = 1e8  # for each station
_VECTOR_SAVING = 12  # a step of coupling time costs about this many times as much in `dominated`
_PILOT_DOUBT = 1.3


class Monotone(Algorithm):
    name = "monotone"

    def refusal(self, network: Network) -> str | None:
        if reason := event_obstacle(network):
            return reason
        for station in network.stations:
            if not station.is_finite:
                return f'"{station.name}" has no finite capacity, so there is no full state to start from'
        return order_obstacle(network) or table_obstacle(dynamics_of(network))

    def reluctance(self, network: Network) -> str | None:
        """Moderate capacities stay here even where `dominated` makes fewer steps, since they run 16 at a time."""
        dynamics, capacities = dynamics_of(network), spans_of(network)
        most = len(capacities) * (_AUTOMATIC_STEPS if dynamics.is_plain else AUTOMATIC_STEPS)
        is_large = max(capacities) >= LARGE_CAPACITY
        slowest = min(speed.rate for speed in dynamics.speeds)
        if not is_large and event_rate(dynamics) / slowest * max(capacities) ** 2 < most:
            return None
        steps = coupling_steps(dynamics, capacities)
        saving = _VECTOR_SAVING if dynamics.is_plain else 2
        has_rival = is_large and not (DOMINATED.refusal(network) or DOMINATED.reluctance(network))
        if has_rival and saving * DOMINATED.forecast(network) < steps:
            return "dominated is cheaper"
        return too_slow(steps) if steps > most else None

    def variant(self, network: Network) -> Algorithm:
        return self if dynamics_of(network).is_plain else BURSTY_MONOTONE

    def fewest_steps(self, network: Network) -> float:
        return sum(spans_of(network)) // dynamics_of(network).largest_batch

    def family(self, network: Network) -> Hashable:
        return dynamics_of(network)

    def expected_pilot(self, network: Network) -> Pilot:
        dynamics = dynamics_of(network)
        steps = math.ceil(expected_steps(dynamics, spans_of(network)))
        return _pilot([steps, steps], step_seconds(events_of(dynamics), 2))

    def pilots(self, requests: Requests) -> list[Pilot]:
        room = [float(sum(spans_of(request.network))) for request in requests]
        seconds = step_seconds(_events(requests), 2)
        return [_pilot(times.tolist(), seconds) for times in _times(requests, room, PILOT_STREAM, 0, PILOT_SAMPLES)]

    def states(self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int) -> list[Integers]:
        def couple(events: Events, capacities: Integers, longest: int, limit: int) -> Integers:
            replicates, horizon = np.arange(start, stop), schedules[longest]["horizon"]
            return couple_from_the_past(events, capacities, requests[0].seed, replicates, horizon, limit)

        found = _by_party(requests, [schedule["horizon"] for schedule in schedules], couple)
        return [from_excesses(each.network, states) for each, states in zip(requests, found, strict=True)]

    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        found = _times(requests, [schedule["horizon"] for schedule in schedules], COUPLING_STREAM, start, stop)
        return [CouplingTimes(steps, _events(requests).rate) for steps in found]


def _pilot(times: list[int], seconds: float) -> Pilot:
    """Start where about five samples in six have coupled, which keeps the expected work near its least."""
    mean = sum(times) / len(times)
    spread = max(0.2 * mean, math.sqrt(math.fsum((time - mean) ** 2 for time in times) / (len(times) - 1)))
    horizon = math.ceil(mean + 0.9 * spread) or 1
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
        capacities = [spans_of(requests[member].network) for member in party]
        found = work(events, np.array(capacities, np.int64), party[-1], requests[0].options.max_horizon)
        results |= {member: np.ascontiguousarray(found[:, place]) for place, member in enumerate(party)}
    return [results[member] for member in range(len(requests))]


MONOTONE = Monotone()
