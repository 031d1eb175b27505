"""What an algorithm of perfect sampling provides: exact states at time 0, and the replicates that follow from them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from psim.causes.cause import Exposure
from psim.contract import CouplingTimes, Draws, Plan, Request
from psim.estimation.layout import Layout
from psim.kernels.array_types import Integers
from psim.markov.events.lowering import dynamics_of
from psim.markov.walks.walkers import GRAIN
from psim.markov.windows.options import SamplerOptions
from psim.markov.windows.replicate_layout import columns_of, layout_of
from psim.markov.windows.watcher import Watcher
from psim.markov.windows.window import measure, window_seconds, window_steps
from psim.metrics.extras import Extras
from psim.model.network import Network
from psim.perfect.forecast import event_rate
from psim.perfect.waits.conditions import state_extras

Requests = Sequence[Request[SamplerOptions]]
Watchers = Sequence[Watcher | None]

PILOT_START = 2**47  # the first of the replicates that pilots draw, which no run reaches
_GRAIN_SECONDS = 1.0


class Pilot(NamedTuple):
    """`memory` is about how many steps the chain takes to forget its state, which is the length of a good window.

    `steps` and `seconds` are the expected cost of one exact state. `schedule` is the algorithm's own, of plain values.
    """

    memory: float
    steps: float
    seconds: float
    schedule: dict[str, Any]

    def plan(self, window: int, seconds: float, **settings: Any) -> Plan:
        """With a window of so many steps and seconds."""
        seconds += self.seconds
        grain = GRAIN if seconds * GRAIN < _GRAIN_SECONDS else GRAIN // 4
        return Plan(self.steps + window, seconds, grain, {"window": window, "schedule": self.schedule, **settings})


class Algorithm(ABC):
    """Methods that take several requests get those of one family, and give each the numbers that it gets alone.

    The defaults of `window`, `exposure`, `layout` and `draws` follow the events of the network's `Dynamics`.
    """

    name: str
    follows_events = True  # whether it keeps those defaults, and so can have controls

    @abstractmethod
    def refusal(self, network: Network) -> str | None:
        """Why the algorithm does not cover this network, or None if it does. Cheap."""

    @abstractmethod
    def reluctance(self, network: Network) -> str | None:
        """Why `auto` should pass over the algorithm for a network that it covers, or None. Cheap."""

    def variant(self, network: Network) -> Algorithm:
        """What does the work for this network, under the same name."""
        return self

    def fewest_steps(self, network: Network) -> float:
        """A lower bound on the coupling time."""
        return 0

    def family(self, network: Network) -> Hashable | None:
        """Equal for networks that are cheaper together than alone; they must have equal `Dynamics`."""
        return None

    @abstractmethod
    def expected_pilot(self, network: Network) -> Pilot:
        """Roughly what the pilot will find, from the model alone. Its schedule is not used."""

    @abstractmethod
    def pilots(self, requests: Requests) -> list[Pilot]:
        """From `PILOT_STREAM`."""

    @abstractmethod
    def states(self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int) -> list[Integers]:
        """`states[replicate, row]` for each request: the jobs at each station, then any phases of arrivals.

        Steps 0 and up of `SAMPLE_STREAM` belong to the window.
        """

    @abstractmethod
    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        """True coupling times, from `COUPLING_STREAM`."""

    def window(self, network: Network, wanted: int | None, pilot: Pilot) -> tuple[int, float]:
        """The steps of a window, and their cost in seconds on a nominal core."""
        steps = window_steps(network, wanted, pilot.memory)
        return steps, window_seconds(network, steps)

    def exposure(self, network: Network, window: int) -> Exposure:
        """What a replicate with a window of so many steps sees, roughly. Cheap."""
        dynamics = dynamics_of(network)
        return Exposure(window / event_rate(dynamics), 1 + window // columns_of(dynamics).stride)

    def layout(self, network: Network, plan: Plan, extras: Extras) -> Layout:
        """With the rows of these `state_extras`."""
        return layout_of(network, extras)

    def draws(
        self, requests: Requests, plans: Sequence[Plan], start: int, stop: int, watchers: Watchers
    ) -> list[Draws]:
        """For the layout with the requests' `state_extras`. Each request's watcher, if any, sees its readings."""
        states = self.states(requests, [plan.settings["schedule"] for plan in plans], start, stop)
        windows = [plan.settings["window"] for plan in plans]
        networks, extras = [request.network for request in requests], state_extras(requests[0].options.extras)
        controls = [plan.settings.get("controls") for plan in plans]
        return measure(networks, states, windows, requests[0].seed, start, extras, watchers, controls)


def spans_of(network: Network) -> list[float]:
    """How far each queue length can be above its lowest. The bounds couple these excesses, as capacities."""
    return [each.capacity - least for each, least in zip(network.stations, dynamics_of(network).lowest, strict=True)]


def from_excesses(network: Network, states: Integers) -> Integers:
    """Add the lowest state to `states[replicate, row]`, in place."""
    if (dynamics := dynamics_of(network)).given:
        states[:, : len(network.stations)] += dynamics.lowest
    return states


def too_slow(steps: float) -> str:
    return f"a sample would take {'over 1e+15' if steps > 1e15 else f'about {steps:.0e}'} steps"
