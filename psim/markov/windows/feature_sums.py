"""Metrics as weighted sums of features of the state, for the algorithms that read states without following events.

Its rows are those of `method: exact`: for each station and then the network, all classes together and then each alone.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psim import interrupt
from psim.contract import Draws
from psim.estimation.laws import Occupancy
from psim.estimation.layout import Estimand, Layout
from psim.markov.events.uniformization import BLOCK
from psim.metrics import NETWORK, NETWORK_METRICS, STATION_METRICS, MetricKey
from psim.model.network import Network

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Form = dict[int, float]
Terms = tuple[tuple[int, float], ...]

ONE = 0  # the feature that is always 1
ROUNDING = 1e-14

_CALL_SECONDS = 0.02
_CALL_VALUES = 1 << 18


class Sheet(NamedTuple):
    """Term t adds `weight[t]` times the mean of `feature[t]` to `column[t]` of the layout."""

    layout: Layout
    column: Integers
    feature: Integers
    weight: Floats


class Ledger:
    """Entries are the metrics' own names, and `visits` for the rate at which jobs get in.

    The form of all classes is the sum of theirs, unless it is entered itself. A station's `stay` is its `mean_jobs`
    again, as a multiple of the features of its `visits` plus a rest, which is 0 while no job is delayed.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._forms: dict[tuple[str, str, str | None], Form] = defaultdict(dict)

    def add(self, station: str, entry: str, job_class: str | None, form: Form, factor: float = 1.0) -> None:
        _accumulate(self._forms[station, entry, job_class], form, factor)

    def form(self, station: str, entry: str, job_class: str | None) -> Form:
        if job_class is not None or (station, entry, None) in self._forms:
            return self._forms.get((station, entry, job_class), {})
        total: Form = {}
        for each in self.network.classes:
            _accumulate(total, self.form(station, entry, each.name), 1.0)
        return total

    def sheet(self, lows: Sequence[float], highs: Sequence[float]) -> Sheet:
        """For features within these ranges. Forms that differ by a factor share a column."""
        columns: dict[Terms, int] = {}

        def place(form: Form) -> tuple[int, float]:
            scale = max(form.values(), default=1.0)
            terms = tuple((feature, weight / scale) for feature, weight in sorted(form.items()) if highs[feature])
            return columns.setdefault(terms, len(columns)), scale

        estimands = []
        for key, above, below in self._rows():
            offset, excess = _split(above, below or {})
            (column, scale), (denominator, unit) = place(excess), (None, 1.0) if below is None else place(below)
            estimands.append(Estimand(key, column, denominator, scale / unit, offset))
        low, high = (
            np.array([sum(w * ends[f] for f, w in terms) for terms in columns], float) for ends in (lows, highs)
        )
        column_of, features, weights = zip(
            *((c, *term) for c, terms in enumerate(columns) for term in terms), strict=True
        )
        return Sheet(Layout(low, high, tuple(estimands)), np.array(column_of), np.array(features), np.array(weights))

    def _rows(self) -> Iterator[tuple[MetricKey, Form, Form | None]]:
        network = self.network
        for station in (*network.index, NETWORK):
            for job_class in (None, *(each.name for each in network.classes)):
                for metric in NETWORK_METRICS if station == NETWORK else STATION_METRICS:
                    key = MetricKey(station, metric, job_class)
                    if metric == "response_time":
                        yield (
                            key,
                            self.form(station, "mean_jobs" if station == NETWORK else "stay", job_class),
                            self.form(station, "visits", job_class),
                        )
                    elif metric == "loss_probability":
                        lost, offered = self.form(station, "loss_rate", job_class), _offered(network, job_class)
                        yield key, {feature: rate / offered for feature, rate in lost.items() if offered}, None
                    elif metric != "overflow_probability" and not (job_class and metric.startswith("p_")):
                        yield key, self.form(station, metric, job_class), None


def stride_of(network: Network) -> int:
    """The steps that a window counts for each reading after the first."""
    return 2 * BLOCK * len(network.stations)


def read_windows(
    read: Callable[[int, Floats, Integers], None], sheet: Sheet, shape: tuple[int, int, int, int], seconds: float
) -> Draws:
    """Replicates from a kernel. `shape` is (replicates, readings of each, features, stations).

    Readings are numbered through all replicates. `read(first, totals, jobs)` fills `jobs[reading - first, station]`
    and adds the features to `totals[replicate]`, at a cost of `seconds` for each reading.
    """
    from psim.markov.windows.summing_kernels import combine

    count, readings, features, stations = shape
    totals, states = np.zeros((count, features)), np.empty((count, stations), np.int64)
    size, seen = max(1, min(int(_CALL_SECONDS / seconds), _CALL_VALUES // stations)), list[Occupancy]()
    for first in range(0, count * readings, size):
        interrupt.checkpoint()
        jobs = np.empty((min(size, count * readings - first), stations), np.int64)
        read(first, totals, jobs)
        starts, replicate = jobs[-first % readings :: readings], -(-first // readings)
        states[replicate : replicate + len(starts)] = starts
        is_short = jobs.max() < len(jobs)
        found = Occupancy.of_histograms([np.bincount(own) for own in jobs.T]) if is_short else Occupancy.of_states(jobs)
        seen = [Occupancy.merge([*seen, found])]
    values = np.zeros((count, len(sheet.layout.low)))
    combine(totals, readings, sheet.column, sheet.feature, sheet.weight, sheet.layout.high, values)
    return Draws(np.maximum(values, sheet.layout.low), seen[0], states)


def _split(above: Form, below: Form) -> tuple[float, Form]:
    """The certain part of a ratio, and what is left above the line. So its interval sees that a delay is rare."""
    least = min((above.get(feature, 0.0) / weight for feature, weight in below.items()), default=0.0)
    rest = {feature: weight - least * below.get(feature, 0.0) for feature, weight in above.items()}
    return least, {feature: weight for feature, weight in rest.items() if weight > ROUNDING * above[feature]}


def _accumulate(total: Form, form: Form, factor: float) -> None:
    for feature, weight in form.items():
        if weight * factor:
            total[feature] = total.get(feature, 0.0) + float(weight * factor)


def _offered(network: Network, job_class: str | None) -> float:
    own = [flow for flow in network.arrivals if job_class in (None, network.class_of(flow)) and not flow.negative]
    return sum(flow.mean_rate for flow in own)
