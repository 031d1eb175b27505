"""Events of any kind, monotone or not, and those of the time-reversed dominating network, as arrays for the kernels.

A state has a row for each station, then for the phase of each stream, and last for the outside, which never runs out.

In reverse, a Jackson network is a Jackson network (Kelly, 1979). Where forward a flow of rate f leads from i to j, in
reverse a share f / (all flow into j) of j's services leads to i. If such a service finds a job, the forward event of
that step was the flow's, by one of the servers that were busy at i. If not, it was a service at an idle server of j.
That does nothing in any state below Y, so its route need not be drawn.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.kernels.array_types import Floats, Integers
from psim.kernels.discrete_laws import ALWAYS_ZERO, Law, LawTable
from psim.markov.events.arrival_clocks import Clock
from psim.markov.events.dominating import Bounding, bounding_of, counts_removals, leaving_share
from psim.markov.events.dynamics import Dynamics, Flow
from psim.markov.events.uniformization import boundaries_of, lookup_of
from psim.markov.transitions import OUTSIDE

PLENTY = 2**60  # jobs outside, and in Y at a station that it does not track
NO_LIMIT = 2**62
NO_EVENT = 0
WORDS = 128  # random words that a kernel draws at once, of four steps each
RUN = 1024  # forward steps that it draws at once

# The columns of `Rules.rules`, and the flags of KIND. An event of kind 0 is monotone, and has one target.
ORIGIN, TARGET, LOW, HIGH, REJECTS, KIND, FIRST, LAST, CLOCK, PHASE_ROW, JOBS = range(11)
RULE_SIZE = 11
LISTED, SHORTEST, NEGATIVE, BANDED, BATCH = 1, 2, 4, 8, 16
# The columns of `Rules.reversals`.
LOSES, IDLE, GAINS, EVENT, LEVELS, BACKWARD_CLOCK, WIDTH = range(7)
REVERSAL_SIZE = 7


class Rules(NamedTuple):
    """Row e of `rules` acts while its ORIGIN holds over LOW and up to HIGH jobs, as in `uniformization.Events`.

    With a CLOCK, law CLOCK + phase of `laws` picks one of `outcomes`: twice the next phase, plus 1 if the event acts.
    Row r of `reversals` moves a job of Y from LOSES to GAINS if LOSES holds over IDLE jobs. The forward event is then
    one of the LEVELS from EVENT on, each of WIDTH events, whose rates add up to `reached`. The first `laws` are those
    of Y's rows, to which `floors` are added.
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
        if speed.waiters and not builder.follows_services(station):
            builder.add_abandonments(station)
    return builder.finish()


def limits_of(dynamics: Dynamics, capacities: list[float]) -> Integers:
    """The capacity of each row, once for each bound."""
    rows = [*(min(capacity, NO_LIMIT) for capacity in capacities), *[NO_LIMIT] * (len(dynamics.phases) + 1)]
    return np.array(rows, np.int64).repeat(2).reshape(-1, 2)


class _Builder:
    def __init__(self, dynamics: Dynamics, bounding: Bounding) -> None:
        self.dynamics, self.bounding = dynamics, bounding
        self.outside = outside = len(dynamics.speeds) + len(dynamics.phases)
        self.rules: list[tuple[int, ...]] = [(outside, outside, NO_LIMIT, NO_LIMIT, 1, 0, 0, 0, 0, 0, 1)]
        self.rates, self.reached = [0.0], [0.0]
        self.reversals: list[tuple[int, ...]] = []
        self.reversed_rates: list[float] = []
        self.lists: list[int] = []
        self.laws = [self._queue_law(s) if tracked else ALWAYS_ZERO for s, tracked in enumerate(bounding.tracked)]
        self.laws += [ALWAYS_ZERO] * (len(dynamics.phases) + 1)
        self.outcomes: list[int] = []

    def follows_services(self, station: int) -> bool:
        """Whether a service there takes a job from Y."""
        return self.bounding.tracked[station] and station not in self.bounding.abandoning

    def add_source(self, flow: Flow, low: int, high: int, rate: float) -> None:
        """An event that Y takes for an arrival, whatever the state."""
        self._add_reversal(flow, rate, self.outside, len(self.rules), 1)
        self._add_rules([flow], [(low, high, rate)])

    def add_services(self, flow: Flow, increments: list[float]) -> None:
        """An event for each level of service, and beside it one for the abandonments that Y sends the same way."""
        origin, is_followed = flow.origin, self.follows_services(flow.origin)
        if is_followed and self.dynamics.speeds[origin].waiters:
            self._add_levels([flow, Flow(origin, flow.weight)], self._with_abandonments(origin), is_followed)
        else:
            self._add_levels([flow], [(each,) for each in increments], is_followed)

    def add_abandonments(self, station: int) -> None:
        levels = [(each,) for each in self.dynamics.speeds[station].abandonments()]
        self._add_levels([Flow(station, 1.0)], levels, self.bounding.tracked[station])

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

    def _add_levels(self, flows: list[Flow], levels: Sequence[tuple[float, ...]], is_followed: bool) -> None:
        """Each level has an increment for each of the flows. Y takes all for the first flow."""
        flow, first = flows[0], len(self.rules)
        events = [(low, NO_LIMIT, flow.weight * each) for low, level in enumerate(levels) for each in level]
        self._add_rules(flows, events)
        total = math.fsum(rate for _, _, rate in events)
        if not is_followed:
            self._add_reversal(flow, total, self.outside, first, len(levels))
        elif load := self._load(flow.origin):
            self._add_reversal(flow, total * load, flow.origin, first, len(levels), len(flows))
        else:
            self._add_reversal(Flow(flow.origin, 1.0), total, self.outside, NO_EVENT, 1)

    def _add_rules(self, flows: list[Flow], events: list[tuple[int, int, float]]) -> None:
        """The events belong to the flows in turn."""
        shared, reached = [], 0.0
        for flow in flows:
            origin = self.outside if flow.origin == OUTSIDE else flow.origin
            target = flow.destinations[0] if flow.destinations else self.outside
            kind = LISTED * (len(flow.destinations) > 1) + SHORTEST * flow.shortest + NEGATIVE * flow.negative
            kind += BATCH * (flow.jobs > 1 and bool(flow.destinations))
            listed = (len(self.lists), len(self.lists) + (len(flow.destinations) or 1))
            self.lists += flow.destinations or [self.outside]
            clock = self._add_clock(flow.clock, flow.phase_row) if flow.clock else 0
            shared.append((origin, target, not flow.blocks, kind, (*listed, clock, flow.phase_row, flow.jobs)))
        for (low, high, rate), (origin, target, rejects, kind, rest) in zip(events, itertools.cycle(shared)):
            self.rules.append((origin, target, low, high, rejects, kind + BANDED * (high < NO_LIMIT), *rest))
            self.rates.append(rate)
            self.reached.append(reached := reached + rate)

    def _add_reversal(self, flow: Flow, rate: float, origin: int, event: int, levels: int, width: int = 1) -> None:
        """The reverse of a flow of Y. Call it before a clock is added: the laws of its reverse come next."""
        target = next((s for s in flow.receivers if self.bounding.tracked[s]), None)
        rest = (origin, event, levels, len(self.laws) + len(flow.clock.law) if flow.clock else 0, width)
        if target is None:
            self.reversals.append((self.outside, 0, *rest))
            self.reversed_rates.append(rate)
            return
        increments = self._increments(target)
        services = rate / self._load(target) / math.fsum(increments)
        self.reversals += [(target, idle, *rest) for idle in range(len(increments))]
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

    def _with_abandonments(self, station: int) -> list[tuple[float, float]]:
        """The increments of service, and those of a service that would take as many jobs away as abandon."""
        speed, leaving = self.dynamics.speeds[station], leaving_share(self.dynamics, station) or 1
        abandonments = (each / leaving for each in speed.abandonments())
        return list(itertools.zip_longest(speed.increments(), abandonments, fillvalue=0.0))

    def _increments(self, station: int) -> list[float]:
        """Of the rate at which a tracked station serves in Y."""
        speed = self.dynamics.speeds[station]
        if station in self.bounding.abandoning:
            return speed.abandonments()
        return list(map(sum, self._with_abandonments(station))) if speed.waiters else speed.increments()

    def _load(self, station: int) -> float:
        """Of a tracked station, with the servers and the impatient jobs that its events have."""
        speed, offered = self.dynamics.speeds[station], self.bounding.offered[station]
        if speed.waiters:
            served = self.bounding.peaks[station] * self.follows_services(station)
            return offered / (served + speed.patience * speed.waiters)
        if not speed.endless:
            return self.bounding.load(station)
        return offered and offered / (leaving_share(self.dynamics, station) * speed.rate * speed.levels)

    def _queue_law(self, station: int) -> Law:
        """Jackson's product form: each further job multiplies the weight by the arrival over the service rate.

        A station that only abandonments leave keeps the jobs in service for good.
        """
        if not (load := self._load(station)):
            return ALWAYS_ZERO
        rates = np.cumsum(self._increments(station))
        logs = np.cumsum(np.log(np.append(1.0, load * rates[-1] / rates[rates > 0][:-1])))
        return Law.of_logs(np.append(np.full(len(rates) - len(logs), -np.inf), logs), load)
