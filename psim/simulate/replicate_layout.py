"""The numbers of one replication: a block of columns for each quantity of `psim.metrics`, and two blocks more.

A block has the shape (stations, groups), (stations,) or (groups,). Each is a time average over the measured span.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from psim.estimation.layout import Estimand, Layout
from psim.kernels.array_types import Floats
from psim.metrics.rows import grouped, look_up, offered_rates, rows
from psim.model import structure
from psim.model.network import Network
from psim.model.structure import Node, can_be_refused, closed_reach, open_nodes
from psim.simulate.engine.records import World

# Where a replication is read, as shares of its measured span. `drift` is the last quarter's jobs less the first's.
MARKS = np.array([0, 0.25, 0.75, 1])


class Columns:
    def __init__(self, network: Network) -> None:
        self.network, self._grouped = network, functools.partial(grouped, network)
        self._shape = (len(network.stations), len(network.class_names))
        self._capacity = np.array([station.capacity for station in network.stations], dtype=np.float64)
        self._servers = np.array([station.servers for station in network.stations], dtype=np.float64)
        self._seats = np.array([[station.counted_servers] for station in network.stations], dtype=np.float64)
        self._reference = self._mask(set(structure.populations(network)))
        self._switched = self._mask(set(structure.switched_references(network)))
        low, high = self._limits()
        sizes = np.cumsum([0, *(block.size for block in high.values())])
        self.places = {
            name: first + np.arange(block.size).reshape(block.shape)
            for (name, block), first in zip(high.items(), sizes, strict=False)
        }
        lows = {name: low.get(name, np.zeros(block.shape)) for name, block in high.items()}
        self.layout = Layout(self._join(lows), self._join(high), tuple(self._estimands()))
        unlimited = {name: np.full(high[name].shape, math.inf) for name in ("losses", "all_losses")}
        self._ceiling = self._join(high | unlimited)

    def read(self, world: World, areas: Floats, duration: float, ticks: int) -> Floats:
        """The row of a finished replication; `areas` holds its integrals of jobs at the `MARKS`."""
        nodes, stations, span = world.nodes.reshape(self._shape), world.stations, duration * ticks
        means = areas.reshape(-1, *self._shape) / duration
        work = nodes["work"] + nodes["serving"] * stations["effort"][:, None]
        cycles = nodes["departed"] * self._reference
        fits = self._capacity < stations["room"]
        begun = self._grouped((nodes["admitted"] + cycles).sum(axis=0))
        begun[1:] += (nodes["switched"].sum(axis=0) * ~self._reference.any(axis=0))[: len(begun) - 1]
        done = self._grouped((nodes["exited"] + cycles).sum(axis=0))
        for counts in (begun, done):
            counts[0] += nodes["departed"][self._switched].sum()
        blocks = {
            "jobs": self._grouped(means[3]),
            "busy": self._grouped(work / span / self._seats),
            "departures": self._grouped(nodes["departed"] / duration),
            "visits": self._grouped(nodes["entered"] / duration),
            "losses": self._grouped(nodes["lost"] / duration),
            "drift": self._grouped(4 * (means[3] - means[2] - means[1])),
            "empty": world.histogram[stations["offset"]] / span,
            "full": world.histogram[stations["offset"] + np.where(fits, self._capacity, 0).astype(int)] * fits / span,
            "blocked": stations["blocked_time"] / span,
            "population": self._grouped(means[3].sum(axis=0)),
            "completions": done / duration,
            "entries": begun / duration,
            "all_losses": self._grouped(nodes["lost"].sum(axis=0) / duration),
            "zero": np.zeros(1),
        }
        return np.clip(self._join(blocks), self.layout.low, self._ceiling)

    def _limits(self) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """The ends of each block; a lower end that is left out is 0.

        Losses are held to the arrival rate. That bounds their mean, which is what an unseen loss needs for its
        interval, though a replication that loses nearly all can exceed it.
        """
        network, arriving = self.network, self._mask(open_nodes(self.network))
        most, fewest = np.where(self._grouped(arriving) > 0, math.inf, 0), self._grouped(np.zeros(self._shape[1]))
        all_most = most.max(axis=0)
        for jobs, nodes in closed_reach(network):
            present = self._grouped(self._mask(nodes)) > 0
            most += jobs * present
            all_most += jobs * present.any(axis=0)
            fewest[0] += jobs
            fewest[1:] += jobs * present[:, 1:].any(axis=0) * (present[:, 1:].any(axis=0).sum() == 1)
        most = np.minimum(most, self._capacity[:, None])
        rate = np.where(most > 0, math.inf, 0)
        losing, blocking, leaving = self._ways()
        lost = np.where(self._grouped(arriving & losing[:, None]) > 0, network.arrival_rate, 0)
        done = self._grouped((arriving & leaving | self._reference).sum(axis=0))
        high = {
            "jobs": most,
            "busy": np.minimum(most, self._servers[:, None]) / self._seats,
            "departures": rate,
            "visits": rate,
            "losses": lost,
            "drift": most,
            "empty": np.ones(len(most)),
            "full": 1.0 * (most[:, 0] == self._capacity) * np.isfinite(self._capacity),
            "blocked": 1.0 * blocking * (most[:, 0] > 0),
            "population": np.minimum(all_most, most.sum(axis=0)),
            "completions": np.where(done > 0, math.inf, 0),
            "entries": rate.max(axis=0),
            "all_losses": lost.max(axis=0),
            "zero": np.zeros(1),
        }
        return {"drift": -np.minimum(most, 1e100), "empty": 1.0 * (most[:, 0] == 0), "population": fewest}, high

    def _ways(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.bool_]]:
        """The stations that can lose a job, those that can be blocked, and the nodes from which a job can leave."""
        network = self.network
        refusing = [route for route in network.routes if can_be_refused(network, route)]
        losing = {arrival.to[-1] for arrival in network.arrivals if can_be_refused(network, arrival)}
        losing |= {route.to[-1] for route in refusing if route.when_full == "reject"}
        blocking = {route.origin for route in refusing if route.when_full == "block_after_service"}
        leaving = {
            node
            for node in open_nodes(network)
            if network.exit_probability(*node) or any(route.negative for route in network.routes_from(*node))
        }
        names = list(network.index)
        return np.isin(names, list(losing)), np.isin(names, list(blocking)), self._mask(leaving)

    def _estimands(self) -> Iterator[Estimand]:
        offered, places = offered_rates(self.network), self.places
        for key, (metric, above, below) in rows(self.network).items():
            if scale := 1 / metric.divisor(offered[key.job_class]):
                yield Estimand(key, look_up(places, above), look_up(places, below) if below else None, scale)
            else:
                yield Estimand(key, places["zero"].item())

    def _mask(self, nodes: set[Node]) -> NDArray[np.bool_]:
        return np.array([[(name, each) in nodes for each in self.network.class_names] for name in self.network.index])

    def _join(self, blocks: dict[str, Floats]) -> Floats:
        return np.concatenate([blocks[name].ravel() for name in self.places])
