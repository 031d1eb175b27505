"""Stand-ins for a method where the outcome needs no work: no job ever comes, or the network is overloaded."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from psim.contract import Method, Solver
from psim.errors import ComputationError, UnsupportedError
from psim.estimation.laws import Laws
from psim.metrics import MetricKey
from psim.metrics.extras import Extras
from psim.metrics.measures import Measures
from psim.metrics.quantities import ALL, OF_NETWORK
from psim.metrics.rows import group_names
from psim.model.network import Network
from psim.solution import Estimate, Solution


@dataclass(frozen=True)
class Options:
    extras: Extras


class Foregone(Solver[Options]):
    """It has the rows that `method` gives with its `options`, and any that are asked for."""

    def __init__(self, method: Method[Any], options: Any) -> None:
        self.name, self.version, self.guarantee = method.name, method.version, method.guarantee
        self._method, self._options = method, options

    def refusal(self, network: Network, options: Options) -> None:
        return None

    def gives(self, key: MetricKey, options: Options) -> bool:
        return key.declaration.on_request or self._method.gives(key, self._options)


class Empty(Foregone):
    """Every arrival rate and population is 0. Times and shares of jobs are undefined."""

    def algorithm(self, network: Network, options: Options) -> str:
        return "empty"

    def solve(self, network: Network, options: Options) -> Solution:
        shape = len(network.stations), len(group_names(network))
        means = {quantity: np.zeros(shape[1] if quantity in OF_NETWORK else shape) for quantity in ALL}
        failing = (station.breakdowns for station in network.stations)
        means["down"] = np.array([1 - each.availability if each and each.when == "always" else 0.0 for each in failing])
        means["empty"], means["overflow"] = np.ones(shape[0]), np.full(shape[1], math.nan)
        laws = {name: np.ones(1) for name in network.index}
        found = Measures(network, means, laws).metrics(options.extras)
        estimates = {key: Estimate.exact(value) for key, value in found.items() if self.gives(key, options)}
        return Solution(estimates, self.name, "empty", "exact", Laws.exact(laws))


class Overloaded(Foregone):
    """A point of a study that fails for this `cause`, where a lone network would be refused with the `error`."""

    def __init__(self, method: Method[Any], options: Any, name: str, cause: str, error: UnsupportedError) -> None:
        super().__init__(method, options)
        self.name, self.cause, self.error = name, cause, error

    def algorithm(self, network: Network, options: Options) -> str:
        return "none"

    def solve(self, network: Network, options: Options) -> Solution:
        raise ComputationError(self.cause)
