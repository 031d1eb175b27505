"""The numbers of one replication: a block of columns for each quantity of `psim.metrics`, and two blocks more.

A block has the shape (stations, groups), (stations,) or (groups,). Each is a time average over the measured span.
The blocks of the quantities on request are there only if a row needs them, and last come the counts of the gauges.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from psim.errors import ComputationError
from psim.estimation.layout import Curve, Estimand, Layout
from psim.estimation.percentiles import TIMES, times_around
from psim.kernels.array_types import Floats
from psim.metrics.extras import Extras
from psim.metrics.rows import WHOLE, Formula, grouped, look_up, offered_rates, rows
from psim.model import structure
from psim.model.network import Network
from psim.simulate.ranges import Blocks, node_mask, ranges

if TYPE_CHECKING:
    from psim.simulate.engine.replication import Replication

# Where a replication is read, as shares of its measured span. `drift` is the last quarter's jobs less the first's.
MARKS = np.array([0, 0.25, 0.75, 1])
_ROUNDING = 1e-3  # a long clock may resolve a time to no better than a tenth of this


class Columns:
    def __init__(self, network: Network, extras: Extras = ()) -> None:
        self.network, self._grouped = network, functools.partial(grouped, network)
        self._rows = rows(network, extras=extras)
        self._shape = (len(network.stations), len(network.class_names))
        self._capacity = np.array([station.capacity for station in network.stations], dtype=np.float64)
        self._seats = np.array([[station.counted_servers] for station in network.stations], dtype=np.float64)
        self._reference = node_mask(network, set(structure.populations(network)))
        self._switched = node_mask(network, set(structure.switched_references(network)))
        low, high, more = ranges(network)
        percentiles = [each for each in self._rows.values() if each.metric.tail]
        self.tails = [each.metric.tail or 0 for each in percentiles]
        gauges = np.array([_gauge_range(each, high | more) for each in percentiles]).reshape(-1, TIMES + 1)
        needed = {term[0] for each in self._rows.values() for term in (each.above, each.below) if term}
        high |= {name: block for name, block in more.items() if name in needed} | {"gauges": gauges}
        sizes = np.cumsum([0, *(block.size for block in high.values())])
        self.places = {
            name: first + np.arange(block.size).reshape(block.shape)
            for (name, block), first in zip(high.items(), sizes, strict=False)
        }
        self.low = self._join({name: low.get(name, np.zeros(block.shape)) for name, block in high.items()})
        self._high = self._join(high)
        rates = high.keys() & {"losses", "all_losses", "all_abandons"}
        self._ceiling = self._join(high | {name: np.where(high[name] > 0, math.inf, 0) for name in rates})
        self._layouts = functools.lru_cache(maxsize=2)(self._layout)

    def layout(self, settings: Mapping[str, Any]) -> Layout:
        """For a plan with these settings."""
        return self._layouts(tuple(settings.get("guesses", ())), settings.get("episode", 1.0))

    def read(self, run: Replication, areas: Floats, end: float, duration: float) -> Floats:
        """The row of a replication that has run to its `end`; `areas` holds its integrals of jobs at the `MARKS`."""
        (size, width), world, ticks = self._shape, run.world, run.model.ticks
        nodes, stations, span = (
            world.nodes[: size * width].reshape(size, width),
            world.stations[:size],
            duration * ticks,
        )
        means, classes = areas[:, : size * width].reshape(-1, size, width) / duration, world.classes[:width]
        work = nodes["work"] + nodes["serving"] * stations["effort"][:, None]
        cycles = (nodes["departed"] * self._reference).sum(axis=0)
        fits = self._capacity < stations["room"]
        begun = self._grouped(classes["admitted"] + cycles)
        begun[1:] += (classes["switched"] * ~self._reference.any(axis=0))[: len(begun) - 1]
        done = self._grouped(classes["exited"] + cycles)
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
            "all_losses": self._grouped(classes["lost"] / duration),
            "zero": np.zeros(1),
            "gauges": np.zeros(0),
        }
        if world.fittings.dtype.names:
            tallies = world.tallies[: size * width].reshape(size, width)
            blocks |= {
                "population": self._grouped((classes["area"] + classes["jobs"] * (end * ticks)) / span),
                "offers": self._grouped((tallies["ended"] + nodes["lost"]) / duration),
                "waiting": self._grouped(tallies["waited"] / span),
                "delays": self._grouped(tallies["delayed"] / duration),
                "answers": self._grouped(tallies["answered"] / duration),
                "abandons": self._grouped(tallies["abandoned"] / duration),
                "down": world.fittings["down_time"][:size] / span / self._seats[:, 0],
                "all_offers": self._grouped(classes["offered"] / duration),
                "all_abandons": self._grouped(classes["abandoned"] / duration),
                "gauges": run.beyond().astype(np.float64),
            }
        return self._within_ranges(self._join(blocks))

    def _within_ranges(self, row: Floats) -> Floats:
        """Undo rounding. Waits can overshoot by more, since some are counted only when their service ends."""
        clipped = np.clip(row, self.low, self._ceiling)
        if (is_off := np.abs(row - clipped) > _ROUNDING * (1 + np.abs(clipped))).any():
            for name in (name for name, places in self.places.items() if name != "waiting" and is_off[places].any()):
                raise ComputationError(f'a run gave "{name}" a value that the network rules out: a defect of psim')
        return clipped

    def _layout(self, guesses: tuple[float, ...], episode: float) -> Layout:
        return Layout(self.low, self._high, tuple(self._estimands(guesses)), episode)

    def _estimands(self, guesses: tuple[float, ...]) -> Iterator[Estimand]:
        offered, places = offered_rates(self.network), self.places
        gauges = zip(places["gauges"][:, 0].tolist(), guesses, strict=True)
        for key, (metric, above, below) in self._rows.items():
            if metric.tail:
                jobs, guess = next(gauges)
                yield Estimand(key, jobs + 1, jobs, curve=Curve(times_around(guess), metric.tail))
            elif below:
                # The network's losses of a class include jobs that came in another.
                is_share = metric.is_share and (above[1] != WHOLE or key.job_class is None)
                yield Estimand(key, look_up(places, above), look_up(places, below), is_share=is_share)
            elif scale := 1 / metric.divisor(offered[key.job_class]):
                yield Estimand(key, look_up(places, above), None, scale)
            else:
                yield Estimand(key, places["zero"].item())

    def _join(self, blocks: Blocks) -> Floats:
        return np.concatenate([blocks[name].ravel() for name in self.places])


def _gauge_range(formula: Formula, high: Blocks) -> Floats:
    """The most jobs that a gauge counts, and then the most beyond each of its times."""
    assert formula.below
    jobs = look_up(high, formula.below)
    can_last = formula.above[0] != "waits" or look_up(high, ("waiting", *formula.above[1:]))
    return np.array([jobs, *[jobs if can_last else 0.0] * TIMES])
