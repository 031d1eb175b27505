"""The columns of a replicate: which probes a window reads, how they add up, and the layout that names the sums."""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from psim.controls.linear import Linear
from psim.estimation.layout import Estimand, Layout
from psim.kernels.array_types import Floats, Integers
from psim.markov.events.dynamics import Dynamics
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import BLOCK
from psim.markov.windows.linear_forms import Placed, Terms, loss_leaps, share_columns
from psim.markov.windows.state_functions import UNLIMITED, Asked, Probe, probe_ratios
from psim.metrics.extras import Extras
from psim.metrics.keys import NETWORK
from psim.metrics.rows import rows
from psim.model.network import Network

# The columns of `Columns.probes`.
STATION, BASE, SPAN, TOP, ROOM, SPARED, FIRST, LAST, BATCH = range(9)

USUAL_ROWS = Asked()


@dataclass(frozen=True, eq=False)
class Columns:
    """Term t adds `weight[t]` times the mean of probe `probe[t]` to column `column[t]`. Equal forms share a column.

    A probe watches the stations `watched[FIRST:LAST]`. `peaks` bounds each column while no job waits. `placed` has an
    item for each row of a solution. The state is read every `stride` steps. No station holds over `most_jobs`.
    """

    probes: Integers
    watched: Integers
    column: Integers
    probe: Integers
    weight: Floats
    peaks: Floats
    placed: list[Placed]
    stride: int
    most_jobs: Floats
    terms: list[Terms[Probe]]

    @functools.cached_property
    def _waiting(self) -> tuple[Integers, Integers, Integers, Floats]:
        terms = np.flatnonzero(self.probes[self.probe, SPAN] == UNLIMITED)
        probes = self.probes[self.probe[terms]]
        return self.column[terms], probes[:, STATION], probes[:, BASE], self.weight[terms]

    @property
    def linear(self) -> Linear:
        """From the means of the probes to the columns."""
        return Linear(self.column, self.probe, self.weight, len(self.peaks))

    def highs(self, capacities: list[float]) -> Floats:
        """The largest value of each column. Capacities may be infinite."""
        column, station, base, weight = self._waiting
        most = np.minimum(np.array(capacities)[station], self.most_jobs[station])
        return self.peaks + np.bincount(column, weight * (most - base), len(self.peaks))

    def lows(self) -> Floats:
        """The smallest value of each column, which is that of its probes that are always 1."""
        own = self.probes[self.probe]
        is_constant = (own[:, BASE] < 0) & (own[:, TOP] == UNLIMITED) & (own[:, FIRST] == own[:, LAST])
        return np.bincount(self.column, self.weight * is_constant, len(self.peaks)).astype(float)


def asked_of(network: Network, extras: Extras) -> Asked:
    """For metrics on request that are means of the state."""
    named = {network.index[key.station]: network.station(key.station) for key in extras if key.station != NETWORK}
    return Asked(
        tuple(key._replace(station=str(network.index.get(key.station, NETWORK))) for key in extras),
        frozenset(s for s, each in named.items() if each.discipline == "fcfs" and each.capacity > each.servers),
        frozenset(s for s, each in named.items() if each.discipline == "ps"),
    )


def columns_of(dynamics: Dynamics, asked: Asked = USUAL_ROWS) -> Columns:
    """Metrics on request change neither the stride, nor the numbers of other rows."""
    return _columns(dynamics, asked)


@functools.lru_cache(maxsize=16)
def _columns(dynamics: Dynamics, asked: Asked) -> Columns:
    columns, placed = share_columns(probe_ratios(dynamics, asked))
    numbers: dict[Probe, int] = {}
    terms = [(c, numbers.setdefault(p, len(numbers)), w) for c, form in enumerate(columns) for p, w in form]
    probes: list[tuple[int, ...]] = []
    watched: list[int] = []
    for each in numbers:
        probes.append((*each[:4], each.room, each.spared, len(watched), len(watched) + len(each.watched), each.batch))
        watched += each.watched
    # A reading costs something for each station and probe; this keeps it a small part of the steps between two.
    stride = 2 * BLOCK * max(len(dynamics.speeds), (len(probes) + len(watched)) // 12)
    return Columns(
        np.array(probes, np.int64).reshape(-1, BATCH + 1),
        np.array(watched, np.int64),
        np.array([column for column, _, _ in terms], np.int64),
        np.array([probe for _, probe, _ in terms], np.int64),
        np.array([weight for _, _, weight in terms], np.float64),
        np.array([_peak(form) for form in columns]),
        placed,
        columns_of(dynamics).stride if asked.extras else stride,
        np.array([speed.top_level if speed.waiters else np.inf for speed in dynamics.speeds], float),
        columns,
    )


@functools.lru_cache(maxsize=64)
def layout_of(network: Network, extras: Extras = ()) -> Layout:
    columns, keys = columns_of(dynamics_of(network), asked_of(network, extras)), rows(network, extras=extras)
    estimands = tuple(Estimand(key, *place) for key, place in zip(keys, columns.placed, strict=True))
    high = columns.highs([station.capacity for station in network.stations])
    leap = loss_leaps(
        estimands, columns.terms, lambda probe: probe.batch * (probe.span if probe.span < UNLIMITED else 1)
    )
    return Layout(columns.lows(), high, estimands, leap=leap)


def _peak(terms: Terms[Probe]) -> float:
    """The probes of one station that hold for one number of jobs each exclude one another; the others add up."""
    by_level: dict[tuple[int, int], float] = defaultdict(float)
    constant = 0.0
    for probe, weight in terms:
        if probe.base < 0:
            constant += weight * probe.batch
        elif probe.span != UNLIMITED:
            by_level[probe.station, probe.top] += weight * probe.span * probe.batch
    by_station: dict[int, float] = defaultdict(float)
    for (station, _), value in by_level.items():
        by_station[station] = max(by_station[station], value)
    return constant + sum(by_station.values())
