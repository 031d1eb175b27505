"""Splitting where queue lengths are not the whole state: particles take the compiled step of `method: coupled`.

There are no exact samples to start from. But a lagged pair gives a few states with signs, whose signed sum of any
function has that function's stationary mean. The expected window of an ensemble is such a function of its start.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psim.contract import Plan
from psim.coupled import coverage
from psim.coupled.code.program import LANES
from psim.coupled.machine import Machine, Model, model_of
from psim.coupled.pairs import Pairs
from psim.coupled.sites import population_of
from psim.coupled.step.network_step import Slots
from psim.coupled.tile import Tile
from psim.kernels.array_types import Integers
from psim.markov.transitions import transitions_of
from psim.metrics import MetricKey
from psim.model.network import Network
from psim.rare.splitting.event_arrays import UNLIMITED, Chain
from psim.rare.splitting.parts import Part, parts_of

# Streams of Philox for the pairs, between those of the plain windows and those of the ensembles.
START_STREAM, PILOT_START_STREAM = 64, 128
LONGEST_QUEUE = 16383


class LaneEvents(NamedTuple):
    """Item k of a particle is row `order[k]` of the machine.

    The part is `factor` times the tally `counter`, or if that is -1, whether `station` holds `capacity` jobs.
    """

    machine: Machine
    tile: Tile
    order: Integers
    counter: int
    factor: float
    station: int
    capacity: int


def lane_refusal(network: Network) -> str | None:
    if reason := coverage.refusal(network):
        return f"it needs method: coupled, which does not apply: {reason}"
    transitions = transitions_of(network)
    if network.limiting_regions or any(
        each.trigger == "saturated" or (each.lost_at is not None and each.to[1:]) for each in transitions
    ):
        return "it takes no regions, no saturated sources and no lists that lose jobs"
    if LONGEST_QUEUE < population_of(network) < math.inf or any(
        LONGEST_QUEUE < each.capacity < math.inf for each in network.stations
    ):
        return f"it takes {LONGEST_QUEUE:,} jobs at a station at most"
    return None


@dataclass(frozen=True, eq=False)
class LaneChain(Chain):
    """A state is the jobs at each station and then the other rows of the step, which no view looks at."""

    network: Network
    model: Model
    lag: int

    @property
    def rate(self) -> float:
        return self.model.step.events.rate

    def share_of_steps(self, stations: tuple[int, ...]) -> float:
        step = self.model.step
        near = {*stations, *(move.origin for move in self.moves if set(move.to) & set(stations))}
        own = (
            sum(clock.slots) * step.events.of_a_slot(k)[1].sum()
            for k, clock in enumerate(step.events.clocks)
            if step.owners[k][1] in near
        )
        return math.fsum(own) / self.rate

    @functools.cached_property
    def order(self) -> Integers:
        jobs = self.model.machine.jobs
        return np.concatenate([jobs, np.setdiff1d(np.arange(self.model.machine.width), jobs)])

    def lane_events(self, part: Part, seed: int) -> LaneEvents:
        (j,), counter, factor = part.full, -1, 1.0
        station = self.network.stations[j]
        if part != Part(part.full):
            peak = parts_of(self.network, MetricKey(station.name, "loss_rate"))[part]
            counter, factor = _losses(self.network).index(("losses", j)), self.rate / peak
        tile = Pairs(self.model, seed, 0, 0, LANES, 0).tile
        return LaneEvents(self.model.machine, tile, self.order, counter, factor, j, int(station.capacity))

    def starts(self, seed: int, stream: int, start: int, stop: int, horizon: int) -> list[tuple[int, int, Integers]]:
        """(replicate, sign, state): one for each replicate, and two more for each lag by which its pair meets late."""
        found = []
        for first in range(start, stop, LANES):
            pairs = Pairs(self.model, seed, stream, first, min(first + LANES, stop), horizon)
            found += [(first + lane, sign, rows[self.order]) for lane, sign, rows in pairs.signed_states(self.lag)]
        return found


def lane_chain(network: Network, plain: Plan) -> LaneChain:
    """From the plan of `method: coupled`."""
    slots, none = Slots(*map(tuple, plain.settings["slots"])), np.zeros(0, np.int64)
    model = model_of(network, slots, _losses(network), (), LONGEST_QUEUE)
    capacities = np.zeros(model.machine.width, np.int64)
    capacities[: len(network.stations)] = [min(each.capacity, UNLIMITED) for each in network.stations]
    moves = tuple(each._replace(row=each.origin) for each in transitions_of(network))
    lag = plain.settings["burn_in"] + plain.settings["lag"]
    return LaneChain(len(network.stations), moves, (), (), capacities, none, none, none, (), network, model, lag)


def _losses(network: Network) -> tuple[tuple[str, int], ...]:
    return tuple(
        dict.fromkeys(("losses", each.lost_at) for each in transitions_of(network) if each.lost_at is not None)
    )
