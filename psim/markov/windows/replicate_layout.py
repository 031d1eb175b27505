"""The columns of a replicate: which probes a window reads, how they add up, and the layout that names the sums."""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from psim.estimation.layout import Estimand, Layout
from psim.markov.events.dynamics import Dynamics
from psim.markov.events.lowering import dynamics_of
from psim.markov.events.uniformization import BLOCK
from psim.markov.transitions import OUTSIDE
from psim.markov.windows.state_functions import UNLIMITED, Form, Probe, formulas
from psim.metrics import NETWORK, MetricKey
from psim.model.network import Network

Terms = tuple[tuple[Probe, float], ...]

# The columns of `Columns.probes`.
STATION, BASE, SPAN, TOP, ROOM, SPARED, FIRST, LAST = range(8)


@dataclass(frozen=True, eq=False)
class Columns:
    """Term t adds `weight[t]` times the mean of probe `probe[t]` to column `column[t]`. Equal forms share a column.

    A probe watches the stations `watched[FIRST:LAST]`. `peaks` bounds each column while no job waits. `metrics` holds
    (station, metric, column, denominator, scale, offset). The state is read every `stride` steps.
    """

    probes: NDArray[np.int64]
    watched: NDArray[np.int64]
    column: NDArray[np.int64]
    probe: NDArray[np.int64]
    weight: NDArray[np.float64]
    peaks: NDArray[np.float64]
    metrics: tuple[tuple[int, str, int, int | None, float, float], ...]
    stride: int

    @functools.cached_property
    def _waiting(self) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
        terms = np.flatnonzero(self.probes[self.probe, SPAN] == UNLIMITED)
        probes = self.probes[self.probe[terms]]
        return self.column[terms], probes[:, STATION], probes[:, BASE], self.weight[terms]

    def highs(self, capacities: list[float]) -> NDArray[np.float64]:
        """The largest value of each column. Capacities may be infinite."""
        column, station, base, weight = self._waiting
        return self.peaks + np.bincount(column, weight * (np.array(capacities)[station] - base), len(self.peaks))


@functools.lru_cache(maxsize=16)
def columns_of(dynamics: Dynamics) -> Columns:
    columns: dict[Terms, int] = {}

    def place(form: Form) -> tuple[int, float]:
        """The column and scale of a form. Its largest weight becomes 1, so no unit of time can underflow."""
        scale = max(form.values(), default=1.0)
        terms = tuple((probe, weight / scale) for probe, weight in form.items())
        return columns.setdefault(terms, len(columns)), scale

    metrics = []
    for (station, name), formula in formulas(dynamics).items():
        above, scale = place(formula.above)
        below, unit = (None, 1.0) if formula.below is None else place(formula.below)
        metrics.append((station, name, above, below, scale / unit, formula.offset))
    numbers: dict[Probe, int] = {}
    terms = [(c, numbers.setdefault(p, len(numbers)), w) for c, form in enumerate(columns) for p, w in form]
    rows: list[tuple[int, ...]] = []
    watched: list[int] = []
    for each in numbers:
        rows.append((*each[:4], each.room, each.spared, len(watched), len(watched) + len(each.watched)))
        watched += each.watched
    return Columns(
        np.array(rows, np.int64).reshape(-1, LAST + 1),
        np.array(watched, np.int64),
        np.array([column for column, _, _ in terms], np.int64),
        np.array([probe for _, probe, _ in terms], np.int64),
        np.array([weight for _, _, weight in terms], np.float64),
        np.array([_peak(form) for form in columns]),
        tuple(metrics),
        # A reading costs something for each station and probe; this keeps it a small part of the steps between two.
        2 * BLOCK * max(len(dynamics.speeds), (len(rows) + len(watched)) // 12),
    )


@functools.lru_cache(maxsize=64)
def layout_of(network: Network) -> Layout:
    columns = columns_of(dynamics_of(network))
    names = dict(enumerate(network.index)) | {OUTSIDE: NETWORK}
    estimands = tuple(Estimand(MetricKey(names[each[0]], each[1]), *each[2:]) for each in columns.metrics)
    high = columns.highs([station.capacity for station in network.stations])
    return Layout(np.zeros(len(high)), high, estimands)


def _peak(terms: Terms) -> float:
    """The probes of one station that hold for one number of jobs each exclude one another; the others add up."""
    by_level: dict[tuple[int, int], float] = defaultdict(float)
    constant = 0.0
    for probe, weight in terms:
        if probe.base < 0:
            constant += weight
        elif probe.span != UNLIMITED:
            by_level[probe.station, probe.top] += weight * probe.span
    by_station: dict[int, float] = defaultdict(float)
    for (station, _), value in by_level.items():
        by_station[station] = max(by_station[station], value)
    return constant + sum(by_station.values())
