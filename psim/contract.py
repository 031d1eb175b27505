"""What a method must provide. `sweeps` and `psim.solve` use methods through this contract alone.

A module that defines a method must import quickly: it imports its kernels inside the functions that need them.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from psim.estimation.intervals import Intervals, intervals
from psim.estimation.laws import Occupancy
from psim.estimation.layout import Layout
from psim.estimation.sums import Sums
from psim.metrics import MetricKey
from psim.metrics.extras import Extras
from psim.metrics.quantities import USUAL
from psim.model.network import Network
from psim.solution import Estimate, Solution

Options = TypeVar("Options")

QUICK_SECONDS = 2.0

_BATCH_VALUES = 1 << 21


@dataclass(frozen=True)
class Request(Generic[Options]):
    """Everything that determines a method's numbers. The seed is below 2**64."""

    network: Network
    options: Options
    seed: int = 0


@dataclass(frozen=True)
class Forecast:
    """Seconds on a nominal core, never a measured time: of a solution or a pilot, and of each replicate after that.

    An infinite `setup` stands for a cost that is not known.
    """

    setup: float
    replicate: float = 0.0

    def seconds(self, samples: float = 0) -> float:
        return self.setup + (samples and samples * self.replicate)

    @property
    def is_quick(self) -> bool:
        return self.setup <= QUICK_SECONDS


class Standing(Enum):
    """`auto` starts with the first method that covers a network; unless that is `FIRM`, a quick solver goes before it.

    A method that may take minutes or fail is `LAST`, and all others are tried first.
    """

    FIRM = auto()
    YIELDING = auto()
    LAST = auto()


class Method(ABC, Generic[Options]):
    """`version` must rise with any change that alters the numbers of a request: stored work is found by it."""

    name: str
    guarantee: str
    version: int
    quantities = USUAL  # those that it measures
    gives_extras = False  # whether it keeps the `extras_among` its targets as `options.extras`, and adds their rows

    def read_options(self, blocks: Mapping[str, Any], targets: tuple[MetricKey, ...]) -> Options:
        """Validate the study's blocks that the method's row in `psim.methods` names; a missing one is None.

        `targets` holds `stop.metrics`, the metrics of requirements, and all others that are given only on request.
        The result is None or a frozen dataclass of plain values, and is part of a
        point's identity, except for fields declared with `compare=False`. Raise `InputError` for a bad value. A key
        that is missing but needed belongs in `refusal`, since options are also read for methods that are not in use.
        """
        return cast(Options, None)

    @abstractmethod
    def refusal(self, network: Network, options: Options) -> str | None:
        """Why the method does not cover this network, or None if it does. Cheap: no kernel, no large array."""

    @abstractmethod
    def algorithm(self, network: Network, options: Options) -> str:
        """The name of the algorithm for a network that is not refused. Cheap."""

    def is_demanded(self, options: Options) -> bool:
        """Whether the options ask for this method in particular, so that `auto` must not pass over it."""
        return False

    def version_for(self, network: Network, options: Options) -> int:
        """`version`, unless the numbers of this request have changed since, while those of others have not. Cheap."""
        return self.version

    def forecast(self, network: Network, options: Options) -> Forecast:
        """What a network that is not refused will cost, from the model alone: no kernel, no large array."""
        return Forecast(math.inf)

    def standing(self, network: Network, options: Options, has_targets: bool) -> Standing:
        """How `auto` is to treat the method for this network, which it may yet refuse. Cheap."""
        return Standing.FIRM

    def sees_rare(self, key: MetricKey, options: Options) -> bool:
        """Whether its relative error in this metric stays small, however rare the event."""
        return False

    def gives(self, key: MetricKey, options: Options) -> bool:
        """Whether solutions hold this metric, so that a study that asks for another is refused before it runs."""
        metric, for_a_class = key.declaration, key.job_class is not None
        return metric.follows_from(self.quantities, for_a_class) and (self.gives_extras or not metric.on_request)

    def extras(self, options: Options) -> Extras:
        """The metrics on request that these options ask for."""
        return cast(Extras, getattr(options, "extras", ()))

    def extra_refusal(self, network: Network, options: Options, key: MetricKey) -> str | None:
        """Why it cannot give a metric on request, for all classes, in a network that it does not refuse. Cheap."""
        return None


class Solver(Method[Options]):
    """A method without randomness: one task for each network."""

    def sees_rare(self, key: MetricKey, options: Options) -> bool:
        return self.guarantee == "exact"

    @abstractmethod
    def solve(self, network: Network, options: Options) -> Solution:
        """Raise `ComputationError` rather than return a doubtful answer."""


@dataclass(frozen=True)
class Plan:
    """What a pilot decided; a pure function of the request, from a random stream that no replicate uses.

    `steps` (the expected work of a replicate, in events) and `seconds` (the same on a nominal core, never a
    measured time) size the tasks. Ranges are cut at multiples of `grain` where possible. `settings` is the method's
    own, of plain lists, numbers, text and bytes. `pilot_seconds` is what fitting its controls took on that core.
    """

    steps: float
    seconds: float
    grain: int = 1
    settings: dict[str, Any] = field(default_factory=dict)
    pilot_seconds: float = 0.0


Planned = tuple[Request[Options], Plan]


@dataclass(frozen=True)
class Draws:
    """Consecutive replicates: `values` is (replicates, columns of the layout), `states` is (replicates, stations).

    With phase-type or MAP input, `phases` is (replicates, arrivals): each stream's phase, numbered as in `as_map`.
    """

    values: NDArray[np.float64]
    occupancy: Occupancy | None = None
    states: NDArray[np.integer] | None = None
    phases: NDArray[np.integer] | None = None


@dataclass(frozen=True)
class Tally:
    """The mergeable summary of any number of replicates."""

    sums: Sums
    occupancy: Occupancy | None

    @classmethod
    def merge(cls, pieces: Sequence[Tally]) -> Tally:
        seen = [piece.occupancy for piece in pieces if piece.occupancy is not None]
        return cls(Sums.merge([piece.sums for piece in pieces]), Occupancy.merge(seen) if seen else None)


@dataclass(frozen=True)
class CouplingTimes:
    """True coupling or meeting times in steps, of a chain that makes `event_rate` steps per unit of model time."""

    steps: NDArray[np.int64]
    event_rate: float


def batches(layouts: Sequence[Layout], grain: int, start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Cut a range of replicates into ranges of whole grains whose values take bounded memory."""
    size = max(1, _BATCH_VALUES // sum(len(layout.low) for layout in layouts) // grain) * grain
    for first in range(start, stop, size):
        yield first, min(first + size, stop)


class Sampler(Method[Options]):
    """A method that averages independent replicates, each a pure function of (request, its index)."""

    default_samples = 1000
    family_size = 1
    measure = "coupling time"  # what its `coupling_times` are called in tables and reports

    @abstractmethod
    def plan(self, request: Request[Options]) -> Plan:
        """Run the pilot."""

    @abstractmethod
    def layout(self, request: Request[Options], plan: Plan) -> Layout:
        """The meaning of the columns. Cheap, and without kernels: the client calls it for every point."""

    @abstractmethod
    def draw(self, request: Request[Options], plan: Plan, start: int, stop: int) -> Draws:
        """Replicates `start` to `stop - 1`, all of them or a `ComputationError`.

        Kernels return within about 50 ms, and `psim.interrupt.checkpoint()` is called between them.
        """

    def brief(self, request: Request[Options], plan: Plan) -> Options | None:
        """Options to rank networks like this one by: short replicates that all run alike, and no pilot. Cheap."""
        return None

    def coupling_samples(self, request: Request[Options]) -> int:
        """How many coupling times the request asks for."""
        return 0

    def coupling_times(self, request: Request[Options], plan: Plan, start: int, stop: int) -> CouplingTimes:
        """Coupling times number `start` to `stop - 1`. Only called if `coupling_samples` is above 0."""
        raise NotImplementedError(f"method {self.name} has no coupling times")

    def review(
        self, request: Request[Options], plan: Plan, tally: Tally, found: Intervals, draft: Solution
    ) -> Solution:
        """Add the method's own messages, or its doubts as `status="imprecise"`; see `psim.causes.review` too."""
        return draft

    def family(self, request: Request[Options]) -> Hashable | None:
        """Requests with equal families are cheaper together than alone; None if there is no such gain. Cheap.

        The three `..._together` methods get up to `family_size` requests of one family, and give each exactly the
        numbers that it gets alone. If one raises, the caller tries its requests one by one to find the culprit.
        """
        return None

    def plan_together(self, requests: Sequence[Request[Options]]) -> list[Plan]:
        return [self.plan(request) for request in requests]

    def draw_together(self, members: Sequence[Planned[Options]], start: int, stop: int) -> list[Draws]:
        return [self.draw(request, plan, start, stop) for request, plan in members]

    def coupling_together(self, members: Sequence[Planned[Options]], start: int, stop: int) -> list[CouplingTimes]:
        return [self.coupling_times(request, plan, start, stop) for request, plan in members]

    def tally(
        self, members: Sequence[Planned[Options]], start: int, stop: int, keep_states: bool = False
    ) -> list[tuple[Tally, NDArray[np.integer] | None]]:
        """Draw and sum a range of replicates in bounded memory, for one request or one family.

        The states come too if they are asked for and the method has any.
        """
        layouts = [self.layout(request, plan) for request, plan in members]
        totals: list[list[Tally]] = [[] for _ in members]
        states: list[list[NDArray[np.integer]]] = [[] for _ in members]
        for batch in batches(layouts, max(plan.grain for _, plan in members), start, stop):
            drawn = self.draw_together(members, *batch)
            for total, kept, layout, draws in zip(totals, states, layouts, drawn, strict=True):
                total[:] = [Tally.merge([*total, Tally(Sums.of(draws.values, layout), draws.occupancy)])]
                if keep_states and draws.states is not None:
                    kept.append(draws.states)
        return [(total[0], np.concatenate(kept) if kept else None) for total, kept in zip(totals, states, strict=True)]

    def conclude(self, request: Request[Options], plan: Plan, tally: Tally, confidence: float) -> Solution:
        """Turn the tally of replicates 0 to n - 1 into estimates."""
        layout, network, count = self.layout(request, plan), request.network, tally.sums.count
        found = intervals(tally.sums, layout, confidence)
        columns = (column.tolist() for column in (found.estimate, found.std_error, found.low, found.high))
        estimates = {each.key: Estimate(*row) for each, *row in zip(layout.estimands, *columns, strict=True)}
        laws = None if tally.occupancy is None else tally.occupancy.laws(tuple(network.index), count, confidence)
        draft = Solution(estimates, self.name, self.algorithm(network, request.options), self.guarantee, laws, count)
        return self.review(request, plan, tally, found, draft)
