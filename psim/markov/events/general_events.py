"""Events of any kind, monotone or not, and those of the time-reversed dominating network, as arrays for the kernels.

A state has a row for each station, then for the phase of each stream, and last for the outside, which never runs out.

In reverse, a Jackson network is a Jackson network (Kelly, 1979). Where forward a flow of rate f leads from i to j, in
reverse a share f / (all flow into j) of j's services leads to i. If such a service finds a job, the forward event of
that step was the flow's, by one of the servers that were busy at i. If not, it was a service at an idle server of j.
That does nothing in any state below Y, so its route need not be drawn.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers
from psim.kernels.discrete_laws import ALWAYS_ZERO, Law, LawTable
from psim.markov.events.arrival_clocks import Clock
from psim.markov.events.dominating import Bounding, bounding_of, counts_removals
from psim.markov.events.dynamics import Dynamics, Flow
from psim.markov.events.uniformization import boundaries_of, lookup_of
from psim.markov.transitions import OUTSIDE

PLENTY = 2**60  # jobs outside, and in Y at a station that it does not track
NO_LIMIT = 2**62
NO_EVENT = 0
WORDS = 128  # random words that a kernel draws at once, of four steps each
RUN = 1024  # forward steps that it draws at once

# The columns of `Rules.rules`, and the flags of KIND. An event of kind 0 is monotone, and has one target.
ORIGIN, TARGET, LOW, HIGH, REJECTS, KIND, FIRST, LAST, CLOCK, PHASE_ROW = range(10)
RULE_SIZE = 10
LISTED, SHORTEST, NEGATIVE, BANDED = 1, 2, 4, 8
# The columns of `Rules.reversals`.
LOSES, IDLE, GAINS, EVENT, LEVELS, BACKWARD_CLOCK = range(6)
REVERSAL_SIZE = 6


class Rules(NamedTuple):
    """Row e of `rules` acts while its ORIGIN holds over LOW and up to HIGH jobs, as in `uniformization.Events`.

    With a CLOCK, law CLOCK + phase of `laws` picks one of `outcomes`: twice the next phase, plus 1 if the event acts.
    Row r of `reversals` moves a job of Y from LOSES to GAINS if LOSES holds over IDLE jobs. The forward event is then
    one of the LEVELS from EVENT on, whose rates add up to `reached`. The first `laws` are those of Y's rows, to which
    `floors` are added.
    """

    rules: Integers
    lists: Integers
    boundaries: NDArray[np.uint64]
    lookup: NDArray[np.signedinteger]
    reversals: Integers
    reversed_boundaries: NDArray[np.uint64]
    reversed_lookup: NDArray[np.signedinteger]
    reached: Floats
    floors: Integers
    laws: LawTable
    outcomes: Integers
    stations: int
    rate: float


@functools.lru_cache(maxsize=16)
def tables_of(dynamics: Dynamics, dominated: bool) -> Rules:
    """Unless `dominated`, Y tracks no station, and the past is a plain sequence of independent events."""
    untracked = (False,) * len(dynamics.speeds)
    builder = _Builder(dynamics, bounding_of(dynamics) if dominated else Bounding(untracked, (), ()))
    for flow in dynamics.flows:
        if flow.origin == OUTSIDE:
            builder.add_source(flow, -1, NO_LIMIT, flow.weight)
        elif not flow.is_loop:
            speed = dynamics.speeds[flow.origin]
            builder.add_services(flow, speed.increments())
            for low, high, rate in speed.bands():
                builder.add_source(flow, low, high, flow.weight * rate)
    for station, speed in enumerate(dynamics.speeds):
        if speed.removal_rate and counts_removals(speed):
            builder.add_services(Flow(station, 1.0), [speed.removal_rate])
        elif speed.removal_rate:
            builder.add_source(Flow(station, 1.0), 0, NO_LIMIT, speed.removal_rate)
    return builder.finish()


def limits_of(dynamics: Dynamics, capacities: list[float]) -> Integers:
    """The capacity of each row, once for each bound."""
    rows = [*(min(capacity, NO_LIMIT) for capacity in capacities), *[NO_LIMIT] * (len(dynamics.phases) + 1)]
    return np.array(rows, np.int64).repeat(2).reshape(-1, 2)


class _Builder:
    def __init__(self, dynamics: Dynamics, bounding: Bounding) -> None:
        self.dynamics, self.bounding = dynamics, bounding
        self.outside = outside = len(dynamics.speeds) + len(dynamics.phases)
        self.rules: list[tuple[int, ...]] = [(outside, outside, NO_LIMIT, NO_LIMIT, 1, 0, 0, 0, 0, 0)]
        self.rates, self.reached = [0.0], [0.0]
        self.reversals: list[tuple[int, ...]] = []
        self.reversed_rates: list[float] = []
        self.lists: list[int] = []
        self.laws = [self._queue_law(s) if tracked else ALWAYS_ZERO for s, tracked in enumerate(bounding.tracked)]
        self.laws += [ALWAYS_ZERO] * (len(dynamics.phases) + 1)
        self.outcomes: list[int] = []

    def add_source(self, flow: Flow, low: int, high: int, rate: float) -> None:
        """An event that Y takes for an arrival, whatever the state."""
        self._add_reversal(flow, rate, self.outside, len(self.rules), 1)
        self._add_rules(flow, [(low, high, rate)])

    def add_services(self, flow: Flow, increments: list[float]) -> None:
        """An event for each level of service."""
        origin, first, rates = flow.origin, len(self.rules), [flow.weight * each for each in increments]
        self._add_rules(flow, [(low, NO_LIMIT, rate) for low, rate in enumerate(rates)])
        if not self.bounding.tracked[origin]:
            self._add_reversal(flow, math.fsum(rates), self.outside, first, len(rates))
        elif load := self._load(origin):
            self._add_reversal(flow, math.fsum(rates) * load, origin, first, len(rates))
        else:
            self._add_reversal(Flow(origin, 1.0), math.fsum(rates), self.outside, NO_EVENT, 1)

    def finish(self) -> Rules:
        forward, backward = boundaries_of(self.rates), boundaries_of(self.reversed_rates)
        floors = [0 if tracked else PLENTY for tracked in self.bounding.tracked] + [0] * len(self.dynamics.phases)
        laws = LawTable.of(self.laws)
        return Rules(
            np.array(self.rules, np.int64),
            np.array(self.lists, np.int64),
            forward,
            lookup_of(forward, np.int32),
            np.array(self.reversals, np.int64),
            backward,
            lookup_of(backward, np.int32),
            np.array(self.reached),
            np.array([*floors, PLENTY], np.int64),
            laws,
            np.array([0] * (len(laws.cumulative) - len(self.outcomes)) + self.outcomes, np.int64),
            len(self.dynamics.speeds),
            math.fsum(self.rates),
        )

    def _add_rules(self, flow: Flow, levels: list[tuple[int, int, float]]) -> None:
        origin = self.outside if flow.origin == OUTSIDE else flow.origin
        target = flow.destinations[0] if flow.destinations else self.outside
        kind = LISTED * (len(flow.destinations) > 1) + SHORTEST * flow.shortest + NEGATIVE * flow.negative
        listed = (len(self.lists), len(self.lists) + (len(flow.destinations) or 1))
        self.lists += flow.destinations or [self.outside]
        clock = self._add_clock(flow.clock, flow.phase_row) if flow.clock else 0
        reached = 0.0
        for low, high, rate in levels:
            flags = kind + BANDED * (high < NO_LIMIT)
            self.rules.append((origin, target, low, high, not flow.blocks, flags, *listed, clock, flow.phase_row))
            self.rates.append(rate)
            self.reached.append(reached := reached + rate)

    def _add_reversal(self, flow: Flow, rate: float, origin: int, event: int, levels: int) -> None:
        """The reverse of a flow of Y. Call it before a clock is added: the laws of its reverse come next."""
        target = next((s for s in flow.receivers if self.bounding.tracked[s]), None)
        rest = (origin, event, levels, len(self.laws) + len(flow.clock.law) if flow.clock else 0)
        if target is None:
            self.reversals.append((self.outside, 0, *rest))
            self.reversed_rates.append(rate)
            return
        speed = self.dynamics.speeds[target]
        increments = speed.increments()
        services = rate / self._load(target) / math.fsum(increments)
        self.reversals += [(target, idle, *rest) for idle in range(speed.levels)]
        self.reversed_rates += [services * increment for increment in increments]

    def _add_clock(self, clock: Clock, row: int) -> int:
        """Add the laws of a tick from each phase, and then, by Bayes' rule, of the tick that led to each."""
        self.laws[row], first = Law(np.array(clock.law)), len(self.laws)
        forward: list[list[tuple[float, int]]] = [[] for _ in clock.law]
        backward: list[list[tuple[float, int]]] = [[] for _ in clock.law]
        for before, after, arrives, probability in clock.outcomes:
            forward[before].append((probability, 2 * after + arrives))
            backward[after].append((clock.law[before] * probability, 2 * before + arrives))
        for choices in forward + backward:
            self.laws.append(Law(np.array([weight for weight, _ in choices])))
            self.outcomes += [outcome for _, outcome in choices]
        return first

    def _load(self, station: int) -> float:
        """Of a tracked station, with the servers that its events have."""
        speed = self.dynamics.speeds[station]
        if not speed.endless:
            return self.bounding.load(station)
        leaving = sum(flow.weight for flow in self.dynamics.flows if flow.origin == station and not flow.is_loop)
        return self.bounding.offered[station] and self.bounding.offered[station] / (leaving * speed.rate * speed.levels)

    def _queue_law(self, station: int) -> Law:
        """Jackson's product form: each further job multiplies the weight by the arrival over the service rate."""
        if not (load := self._load(station)):
            return ALWAYS_ZERO
        rates = np.cumsum(self.dynamics.speeds[station].increments())
        return Law.of_logs(np.cumsum(np.log(np.append(1.0, load * rates[-1] / rates[:-1]))), load)
