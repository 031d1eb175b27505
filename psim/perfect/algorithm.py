"""What an algorithm of perfect sampling provides: exact states at time 0. Windows and metrics are not its concern."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim.contract import CouplingTimes, Request
from psim.model.network import Network
from psim.perfect.options import SamplerOptions

Requests = Sequence[Request[SamplerOptions]]


class Pilot(NamedTuple):
    """`memory` is about how many steps the chain takes to forget its state, which is the length of a good window.

    `steps` and `seconds` are the expected cost of one exact state. `schedule` is the algorithm's own, of plain values.
    """

    memory: float
    steps: float
    seconds: float
    schedule: dict[str, Any]


class Algorithm(ABC):
    """Methods that take several requests get those of one family, and give each the numbers that it gets alone."""

    name: str

    @abstractmethod
    def refusal(self, network: Network, options: SamplerOptions) -> str | None:
        """Why the algorithm does not cover this network, or None if it does. Cheap."""

    def family(self, network: Network) -> Hashable | None:
        """Equal for networks that are cheaper together than alone; they must have equal `Dynamics`."""
        return None

    @abstractmethod
    def pilots(self, requests: Requests) -> list[Pilot]:
        """From `PILOT_STREAM`."""

    @abstractmethod
    def states(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[NDArray[np.int64]]:
        """`states[replicate, station]` for each request. Steps 0 and up of `SAMPLE_STREAM` belong to the window."""

    @abstractmethod
    def coupling_times(
        self, requests: Requests, schedules: Sequence[dict[str, Any]], start: int, stop: int
    ) -> list[CouplingTimes]:
        """True coupling times, from `COUPLING_STREAM`."""
