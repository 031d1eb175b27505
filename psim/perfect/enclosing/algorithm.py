"""`dominated` and `envelope` (Bušić, Durand, Gaujal and Perronnin, 2015), and `monotone` with bursty arrivals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from psim.contract import CouplingTimes, Request
from psim.kernels.array_types import Integers
from psim.markov.events.dominating import bounding_of
from psim.markov.events.general_events import Rules, limits_of, tables_of
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import COUPLING_STREAM, PILOT_STREAM
from psim.markov.walks.walkers import PAIR_SECONDS
from psim.markov.windows.options import SamplerOptions
from psim.model.network import Network
from psim.perfect.algorithm import Algorithm, Pilot, Requests, from_excesses, spans_of, too_slow
from psim.perfect.enclosing.coupling import KEPT_STEPS, couple_from_the_past, meeting_times
from psim.perfect.forecast import coupling_steps, dominated_heights, expected_steps
from psim.perfect.obstacles import (
    domination_obstacle,
    event_obstacle,
    order_obstacle,
    reversal_obstacle,
    table_obstacle,
)

PILOT_SAMPLES = 16
PASSES = 4  # steps made, forward and backward, for each step of the coupling time
AUTOMATIC_STEPS = 2e6  # for each station


@dataclass(frozen=True)
class Enclosing(Algorithm):
    """Unless it is `dominated`, the upper bound starts from the full network. Only `any_event` allows an envelope."""

    name: str
    dominated: bool
    any_event: bool

    def refusal(self, network: Network) -> str | None:
        return (
            event_obstacle(network)
            or (None if self.any_event else order_obstacle(network))
            or domination_obstacle(network)
            or table_obstacle(dynamics_of(network))
            or reversal_obstacle(dynamics_of(network))
        )

    def reluctance(self, network: Network) -> str | None:
        most = AUTOMATIC_STEPS * len(network.stations)
        steps = self.forecast(network, most)
        return too_slow(steps) if steps > most else None

    def forecast(self, network: Network, enough: float = 0.0) -> float:
        """Roughly the coupling time."""
        return coupling_steps(dynamics_of(network), self._heights(network), enough)

    def _heights(self, network: Network) -> list[float]:
        capacities = spans_of(network)
        return dominated_heights(dynamics_of(network), capacities) if self.dominated else capacities

    def fewest_steps(self, network: Network) -> float:
        dynamics = dynamics_of(network)
        tracked = bounding_of(dynamics).tracked if self.dominated else [False] * len(network.stations)
        return (
            max(0 if own else span for span, own in zip(spans_of(network), tracked, strict=True))
            // dynamics.largest_batch
        )

    def expected_pilot(self, network: Network) -> Pilot:
        return _pilot(network, expected_steps(dynamics_of(network), self._heights(network)))

    def pilots(self, requests: Requests) -> list[Pilot]:
        return [
            _pilot(each.network, float(self._times(each, PILOT_STREAM, 0, PILOT_SAMPLES).mean())) for each in requests
        ]

    def states(self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int) -> list[Integers]:
        replicates, horizons = np.arange(start, stop), [schedule["horizon"] for schedule in schedules]
        found = [
            couple_from_the_past(*self._lower(each.network), each.seed, replicates, horizon, each.options.max_horizon)
            for each, horizon in zip(requests, horizons, strict=True)
        ]
        return [from_excesses(each.network, states) for each, states in zip(requests, found, strict=True)]

    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        return [
            CouplingTimes(self._times(request, COUPLING_STREAM, start, stop), self._lower(request.network)[0].rate)
            for request in requests
        ]

    def _times(self, request: Request[SamplerOptions], stream: int, start: int, stop: int) -> Integers:
        replicates, limit = np.arange(start, stop), request.options.max_horizon
        return meeting_times(*self._lower(request.network), request.seed, stream, replicates, limit)

    def _lower(self, network: Network) -> tuple[Rules, Integers]:
        dynamics = dynamics_of(network)
        return tables_of(dynamics, self.dominated), limits_of(dynamics, spans_of(network))


def _pilot(network: Network, mean: float) -> Pilot:
    """Going backward, a service at a station with several servers draws one more number, and searches among them."""
    speeds = dynamics_of(network).speeds
    searches = sum(each.final_rate * (1 + math.log2(each.levels) / 5) for each in speeds if each.levels > 1)
    seconds = PAIR_SECONDS * (1 + searches / (sum(each.final_rate for each in speeds) or 1))
    steps = PASSES * (mean or 1) * (1 if mean < KEPT_STEPS else 2)
    return Pilot(mean, steps, steps * seconds, {"horizon": int(1.2 * mean) + 1})


DOMINATED = Enclosing("dominated", dominated=True, any_event=False)
ENVELOPE = Enclosing("envelope", dominated=True, any_event=True)
BURSTY_MONOTONE = Enclosing("monotone", dominated=False, any_event=False)
